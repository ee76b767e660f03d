from decimal import Decimal

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor, baselines
from tests.samples import distance, survey_table

TABLE = survey_table(900).sort_values("region", ignore_index=True)  # no partition has every level
FORMULAS = [
    "log(wage) ~ bs(age, df=5) + hours + region",
    "wage ~ region * hours + union",
    "wage ~ region:C(union) + I(age**2) + np.sqrt(hours)",
    "wage ~ poly(hours, 3):region + center(age) + I(scale(hours) ** 4)",
    "wage ~ cr(hours, df=4, constraints='center') + standardize(age)",
    "wage ~ bs(hours, df=5, include_intercept=True) + scale(age, center=40)",
    "wage ~ C(region, contr.sum) + C(age // 10) + {hours > 40}",
    "wage ~ C(region, contr.treatment('south')):hours + poly(age, 2, raw=True)",
    "wage ~ C(region, levels=['west', 'east', 'south', 'north']) + Q('hours')",
    "wage ~ I(union.astype(float) * age) + hours.clip(20, 60)",
    "wage ~ bs(hours, knots=[30, 50], degree=2) + bs(age, df=3, degree=0)",
    "scale(wage) ~ . - union",
]


def lazy(table, partitions=7):
    return dd.from_pandas(table, npartitions=partitions, sort=False)


@pytest.mark.parametrize("formula", FORMULAS)
def test_partitions_give_formulaics_matrix_for_the_whole_table(formula):
    y, X = formulaic.model_matrix(formula.replace(". - union", "age + hours + region"), TABLE)
    model = RankRegressor(formula).fit(lazy(TABLE))
    assert list(model.coef_table().index) == list(X.columns)
    np.testing.assert_allclose(model.subsample_.X, X.to_numpy(float)[:, 1:], atol=1e-10)
    np.testing.assert_allclose(model.subsample_.y, y.to_numpy()[:, 0], atol=1e-10)


def test_learned_state_is_exact_and_independent_of_partitions_on_many_rows():
    table = survey_table(200_000)
    formula = "wage ~ bs(age, df=7) + poly(hours, 2) + scale(log(hours))"
    formula += " + bs(hours, df=2, degree=1):union"
    expected = formulaic.model_matrix(formula, table).rhs.to_numpy(float)[:, 1:]
    fits = [BIPSRegressor(formula).fit(data) for data in (table, lazy(table.sort_values("hours")))]
    matrices = [fit._reader.design.matrix(table).toarray() for fit in fits]
    np.testing.assert_allclose(*matrices, atol=1e-9)
    # A continuous column's knots are placed within one of 2¹⁶ cells, here over four octaves.
    np.testing.assert_allclose(matrices[0][:, :-2], expected[:, :-2], atol=1e-7)
    np.testing.assert_allclose(matrices[0][:, -2:], expected[:, -2:], atol=2**-14)


@pytest.mark.parametrize(("formula", "passes"), [("wage ~ log(age) * hours", 0), (FORMULAS[0], 1)])
def test_learning_costs_at_most_one_pass(formula, passes):
    reads = []

    def note(part):
        reads.append(len(part))
        return part

    frame = lazy(TABLE)
    model = RankRegressor(formula).fit(frame.map_partitions(note, meta=frame.dtypes.to_dict()))
    assert sum(reads) / len(TABLE) == model.n_passes_ == 1 + passes


@pytest.mark.parametrize("dtype", ["object", "string", "string[pyarrow]", "category", "unknown"])
def test_text_in_any_dtype_with_missing_values_and_unused_levels(dtype):
    formula = "wage ~ region + center(age) + union"
    table = TABLE.astype({"age": "Int8", "union": "boolean", "region": object})
    table.loc[:4, "region"], table.loc[5, "age"], table.loc[6, "union"] = None, pd.NA, pd.NA
    table.loc[7, ["region", "wage"]] = "abroad", np.nan  # a level that only a dropped row has
    frame = (
        lazy(table).astype({"region": "category"})
        if dtype == "unknown"
        else table.astype({"region": dtype})
    )
    model = RankRegressor(formula, missing="drop").fit(frame)
    expected = RankRegressor(formula).fit(TABLE.iloc[8:])
    pd.testing.assert_frame_equal(model.coef_table(), expected.coef_table(), rtol=1e-5)
    with pytest.raises(
        ValueError, match=r"8 rows .*5 in 'region', 1 in 'center\(age\)', 1 in 'union'"
    ):
        RankRegressor(formula).fit(frame)


def test_a_declared_category_order_picks_the_reference_and_predict_goes_by_label():
    ordered = TABLE.astype(
        {"region": pd.CategoricalDtype(["west", "unused", "south", "north", "east"])}
    )
    model = RankRegressor("wage ~ region").fit(lazy(ordered))
    assert list(model.coef_table().index[1:]) == [
        f"region[T.{name}]" for name in ("south", "north", "east")
    ]
    np.testing.assert_allclose(
        model.predict(ordered), model.predict(TABLE.astype({"region": "category"}))
    )
    np.testing.assert_allclose(
        model.predict(TABLE), RankRegressor("wage ~ region").fit(TABLE).predict(TABLE), 1e-6
    )


def test_splines_continue_beyond_their_range_as_formulaics_do():
    spec = formulaic.model_matrix("bs(hours, df=6, extrapolation='extend')", TABLE).model_spec
    model, new = (
        RankRegressor("wage ~ bs(hours, df=6)").fit(TABLE),
        pd.DataFrame({"hours": [-5, 500.0]}),
    )
    np.testing.assert_allclose(
        model.predict(new), spec.get_model_matrix(new) @ model.coef_table()["coef"].to_numpy()
    )


def test_decimals_are_numbers():
    decimals = TABLE["age"].map(Decimal)
    expected = RankRegressor("wage ~ log(age)").fit(TABLE)
    for column in (decimals, decimals.astype(pd.ArrowDtype(pa.decimal128(25, 1)))):
        assert (
            distance(RankRegressor("wage ~ log(age)").fit(TABLE.assign(age=column)), expected)
            < 1e-9
        )


def test_narrow_integers_do_not_overflow():
    fits = [
        RankRegressor("wage ~ I(age**3)").fit(TABLE.astype({"age": t})) for t in ("int8", float)
    ]
    assert distance(*fits) < 1e-9


@pytest.mark.parametrize(
    "kind",
    [BIPSRegressor, SparseRankRegressor, *(getattr(baselines, name) for name in baselines.__all__)],
)
def test_every_regressor_takes_a_formula_and_named_weights(kind):
    table = survey_table(900).assign(w=np.arange(900) % 3)
    # A penalty treats a factor's reference like its other levels, and a matrix has no such column.
    formula = "wage ~ age * hours + union" if kind is SparseRankRegressor else FORMULAS[1]
    y, X = formulaic.model_matrix(formula, table)
    expected = kind().fit(X.to_numpy(float)[:, 1:], y.to_numpy()[:, 0], table["w"].to_numpy())
    np.testing.assert_allclose(
        kind(formula).fit(table, sample_weight="w").coef_, expected.coef_, atol=1e-8
    )


def test_predict_on_missing_unseen_and_out_of_range_values():
    model = RankRegressor(
        "wage ~ bs(age, df=4) + cr(hours, df=3, constraints='center') + region + I(hours > 9)"
    ).fit(TABLE)
    new = TABLE.head(4).astype({"age": float})
    new.loc[0, "region"], new.loc[1, "hours"], new.loc[2, "age"] = None, np.nan, 66
    assert model.predict(new).isna().tolist() == [True, True, False, False]
    assert model.predict(new.assign(region=None, age=np.nan)).isna().all()
    with pytest.raises(ValueError, match="'region' has the level 'mars'"):
        model.predict(lazy(new.assign(region="mars"), 2)).compute()


DIRTY = TABLE.assign(
    comma=lambda t: t["hours"].round(1).astype(str).str.replace(".", ","),
    gaps=lambda t: t["age"].astype(str).where(t.index != 800, "n/a"),
    when=pd.date_range("2020", periods=900),
    day=lambda t: t["when"].dt.strftime("%Y-%m-%d"),
    wait=pd.to_timedelta(np.arange(900), "s"),
    one="same",
    first=[f"a{k % 60}" for k in range(900)],
    second=[f"b{k % 59}" for k in range(900)],
)


@pytest.mark.parametrize("partitioned", [False, True])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("wage ~ log(age - 20)", r"in 'log\(age - 20\)'.*missing=\"drop\""),
        ("wage ~ bs(log(age - 20), df=4)", r"in 'bs\(log.*missing=\"drop\""),
        ("wage ~ comma", r"'comma' looks like numbers read as text, such as '\d+,\d'"),
        ("wage ~ gaps", "'gaps' looks like numbers.*'n/a'"),
        ("wage ~ log(comma)", "'comma' .*holds text"),
        ("comma ~ age", "'comma' holds text"),
        ("wage ~ day", "'day' looks like dates"),
        ("wage ~ when", "'when' is a datetime.*Timedelta"),
        ("wage ~ bs(when, df=4)", "when.* is a datetime"),
        ("wage ~ wait", "'wait' is a timedelta.*Timedelta"),
        ("wage ~ huors", "no column 'huors'.*'hours'"),
        ("wage ~ bs(Age, df=4)", "no column 'Age'.*'age'"),
        ("wage ~ I(age * N)", "no column 'N'"),
        ("wage ~ sqrt(age)", r"np\.sqrt"),
        ("wage ~ I(age - age.mean())", r"age\.mean\(\).*center\(x\)"),
        ("wage ~ lag(age)", "depends on other rows"),
        ("wage ~ I(age / np.linalg.norm(age))", "depends on other rows"),
        ("wage ~ bs(scale(age), df=4)", "nests"),
        ("wage ~ cr(age, df=4)", 'collinear.*constraints="center"'),
        ("wage ~ one + age", "'one' is constant"),
        ("wage ~ first:second", "limit of 2000.*'first:second'"),
        ("wage ~ bs(age, df=100000)", "limit of 2000"),
        ("wage ~ C(1 / (age - 20))", "missing.*infinite"),
        ("wage ~ age - 1", "intercept"),
        ("wage ~ 1", "no predictors"),
        ("wage + age ~ hours", "must have the form"),
        ("wage ~ (age", "Cannot parse"),
        ("wage ~ C(region, contr.treatment('mars'))", "mars"),
        ("age + hours", "requires y"),
    ],
)
def test_bad_formulas_and_columns_are_named(formula, message, partitioned):
    with pytest.raises((ValueError, TypeError), match=message):
        RankRegressor(formula).fit(lazy(DIRTY) if partitioned else DIRTY)


def test_tables_without_a_formula_refuse_text_and_times():
    for column, message in (("region", "'region' holds text.*formula"), ("when", "is a datetime")):
        with pytest.raises((ValueError, TypeError), match=message):
            RankRegressor().fit(DIRTY[["wage", "age", column]], "wage")
    with pytest.raises(TypeError, match="'age' is categorical"):
        RankRegressor().fit(TABLE[["wage", "age"]].astype({"age": "category"}), "wage")


def test_an_identifier_is_refused_in_the_first_block_that_shows_it():
    table = survey_table(30_000).assign(person=[f"id{k}" for k in range(30_000)])
    with pytest.raises(ValueError, match="'person' has more than 2000 levels"):
        RankRegressor("wage ~ person").fit(lazy(table, 40))


def test_y_must_agree_with_a_formulas_response():
    expected = RankRegressor("log(wage) ~ age").fit(TABLE)
    for formula in ("log(wage) ~ age", "age"):
        assert distance(RankRegressor(formula).fit(TABLE, np.log(TABLE["wage"])), expected) < 1e-9
    with pytest.raises(ValueError, match="differs from the formula's response"):
        expected.score(TABLE, TABLE["wage"])


def test_csv_partitions_that_repeat_their_index(tmp_path):
    table = TABLE.rename(columns={"hours": "hours (weekly)"})
    table.to_csv(tmp_path / "survey.csv", index=False)
    frame = dd.read_csv(tmp_path / "survey.csv", blocksize=8000)
    model = RankRegressor("wage ~ log(`hours (weekly)`) + region").fit(
        frame[frame["region"] != "north"]
    )
    expected = RankRegressor("wage ~ log(hours) + region").fit(TABLE[TABLE["region"] != "north"])
    assert distance(model, expected) < 1e-6
