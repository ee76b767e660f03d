"""`compare`, against averages of predictions, statsmodels and marginaleffects."""

import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests

from daskbips import (
    Fits,
    LeastSquaresRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    ReliabilityWarning,
    SparseRankRegressor,
    fit_many,
    load,
)
from tests.many.tables import TABLE, counted
from tests.samples import real_table

pytestmark = pytest.mark.filterwarnings("error:.*The lift is NaN")

FIGURES = json.loads(
    (Path(__file__).parents[1] / "fixtures/marginaleffects_figures.json").read_text("utf-8")
)["fits"]
LIFTS = ["lift", "lift_lower", "lift_upper"]


def assert_averages(model, table, column, levels, weights=None):
    """``levels`` has the reference first."""
    found = model.compare(table, column, sample_weight=weights)
    w = None if weights is None else table[weights]
    each = [model.predict(table.assign(**{column: level})) for level in levels]
    baseline, *others = (np.average(own, weights=w) for own in each)
    assert list(found.index) == levels[1:] and found.index.name == column
    np.testing.assert_allclose(found["baseline"], baseline, rtol=1e-9)
    np.testing.assert_allclose(found["coef"], np.array(others) - baseline, rtol=1e-9)
    np.testing.assert_allclose(found["lift"], np.array(others) / baseline - 1, rtol=1e-9)
    assert (found["lift_lower"] < found["lift"]).all()
    assert (found["lift"] < found["lift_upper"]).all()
    return found


@pytest.fixture(scope="module")
def mean():
    return LeastSquaresRegressor("y ~ arm * x + flag").fit(TABLE)


@pytest.mark.parametrize(
    "model",
    [
        LeastSquaresRegressor("y ~ arm * (bs(x, df=4) + flag)"),
        LeastSquaresRegressor("y ~ C(arm, contr.sum) * x"),
        LeastSquaresRegressor("y ~ arm * x | shop"),
        RankRegressor("y ~ arm * x + I((arm == 'c') * z)"),
        RankRegressor("y ~ arm * x | shop + flag"),
        QuantileRegressor("y ~ arm * x", quantile=0.8),
        MMRegressor("y ~ arm * center(x)"),
    ],
    ids=repr,
)
def test_it_averages_the_predictions_at_each_level(model):
    model.fit(TABLE, sample_weight="w", clusters="user")
    found = assert_averages(model, TABLE, "arm", ["a", "b", "c"], "w")
    assert list(found) == ["baseline", *model.coef_table(), *LIFTS]
    assert_averages(model, TABLE.query("x > 1 and arm == 'b'"), "arm", ["a", "b", "c"])


@pytest.mark.parametrize(
    ("term", "values", "levels"),
    [
        ("t", TABLE["flag"], [0, 1]),
        ("t", 1.0 * TABLE["flag"], [0, 1]),
        ("t", TABLE["flag"] == 1, [False, True]),
        ("t", (TABLE["flag"] == 1).astype("boolean"), [False, True]),
        ("t", pd.Categorical(TABLE["arm"], ["c", "unused", "a", "b"]), ["c", "a", "b"]),
        ("C(t)", 25 * (TABLE["user"] % 3), [0, 25, 50]),
        ("C(t, contr.treatment('b'))", TABLE["arm"], ["b", "a", "c"]),
        ("C(t, contr.treatment(1))", TABLE["flag"], [1, 0]),
    ],
    ids=["int", "float", "bool", "nullable", "categorical", "C", "reference", "reference 1"],
)
def test_each_kind_of_column(term, values, levels):
    table = TABLE.assign(t=values)
    assert_averages(LeastSquaresRegressor(f"y ~ {term} * x").fit(table), table, "t", levels)


def test_without_interactions_it_is_the_coefficients_own_row():
    X = TABLE[["x", "flag"]].to_numpy()
    model = RankRegressor().fit(X, TABLE["y"], clusters=TABLE["shop"])
    found, own = model.compare(X, 1, 0.9), model.coef_table(0.9)
    np.testing.assert_allclose(found[own.columns], own.loc[["x1"]], rtol=1e-6)
    np.testing.assert_allclose(found["baseline"], model.predict(X * [1, 0]).mean())


@pytest.mark.parametrize("figures", FIGURES, ids=lambda own: own["formula"])
def test_against_marginaleffects(figures):
    table, formula = real_table(*figures["table"].split("/")), figures["formula"]
    table = table.eval("wage = exp(lwage)") if "lwage" in table else table.dropna(subset="readk")
    clusters, weights = figures["clusters"], figures["weights"]
    model = LeastSquaresRegressor(
        formula, cov_type="CRV1" if clusters else "robust", missing="drop"
    )
    model.fit(table, sample_weight=weights, clusters=clusters)
    found = model.compare(table, figures["column"], sample_weight=weights)
    assert model.n_samples_ == figures["rows"]
    assert [own.split(" - ")[0] for own in figures["contrast"]] == list(map(str, found.index))
    for name in ("baseline", "coef", "se"):
        np.testing.assert_allclose(found[name], figures[name], rtol=1e-5)
    if not formula.startswith("log("):
        np.testing.assert_allclose(found["lift"] + 1, figures["ratio"], rtol=1e-9)
        # For so precise a baseline, Fieller's interval is nearly the delta method's.
        widths = (found["lift_upper"] - found["lift_lower"]) / (
            found["ci_upper"] - found["ci_lower"]
        )
        np.testing.assert_allclose(widths * found["se"], figures["ratio_se"], rtol=0.005)


def test_the_lifts_ends_are_the_ratios_that_a_test_just_rejects():
    table = TABLE[:200]
    found = LeastSquaresRegressor("rare ~ flag * x", cov_type="iid").fit(table)
    found = found.compare(table, "flag", 0.9).loc[1]
    theirs, x = smf.ols("rare ~ flag * x", table).fit(), table["x"].mean()
    baseline, difference = np.array([[1, 0, x, 0], [0, 1, 0, x]])
    ends = [theirs.t_test(difference - found[end] * baseline).tvalue.item() for end in LIFTS[1:]]
    np.testing.assert_allclose(ends, stats.t.ppf([0.95, 0.05], theirs.df_resid), rtol=1e-6)
    assert found["lift_upper"] - found["lift"] > 1.2 * (found["lift"] - found["lift_lower"])


@pytest.mark.parametrize("response", ["log(spend)", "np.log2(spend)", "np.log10(spend / 100)"])
def test_the_lift_of_a_logarithm_is_that_of_the_amount(response):
    table = TABLE.dropna(subset="spend")
    found = LeastSquaresRegressor(f"{response} ~ arm + x", cov_type="iid").fit(table)
    theirs = smf.ols("np.log(spend) ~ arm + x", table).fit()
    expected = np.expm1(np.column_stack([theirs.params, theirs.conf_int()])[1:3])
    np.testing.assert_allclose(found.compare(table, "arm")[LIFTS], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LeastSquaresRegressor("z ~ arm"), "not clearly above zero"),
        (LeastSquaresRegressor("I(-y) ~ arm"), "not clearly above zero"),
        (LeastSquaresRegressor("np.sqrt(rare) ~ arm"), r"percent change in np.sqrt\(rare\)"),
        (LeastSquaresRegressor("np.log1p(rare) ~ arm"), "percent change"),
        (LeastSquaresRegressor("log(rare + 1) ~ arm"), "percent change"),
        (RankRegressor("rare ~ arm + x"), "one value.*LeastSquaresRegressor"),
        (RankRegressor("rare ~ arm + x | shop"), "one value.*LeastSquaresRegressor"),
        (QuantileRegressor("rare ~ arm + x"), "one value.*beyond the tie"),
        (MMRegressor("rare ~ arm + x"), "one value.*LeastSquaresRegressor"),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")
def test_a_lift_that_means_nothing_is_nan(model, message, tmp_path):
    table = TABLE.assign(rare=TABLE["rare"] + 5 * isinstance(model, MMRegressor))
    model.fit(table).save(tmp_path / "model")
    for own in (model, load(tmp_path / "model")):
        with pytest.warns(ReliabilityWarning, match=f"The lift is NaN.*{message}"):
            found = own.compare(table, "arm")
        assert found[LIFTS].isna().all(axis=None) and found["coef"].notna().all()


@pytest.mark.parametrize(
    "model",
    [
        LeastSquaresRegressor("rare ~ flag"),
        LeastSquaresRegressor("I(rare > 0) ~ flag"),
        QuantileRegressor("rare ~ flag", quantile=0.9),
    ],
    ids=repr,
)
def test_a_mostly_zero_metric_has_a_lift_of_its_mean_and_its_tail(model):
    assert_averages(model.fit(TABLE), TABLE, "flag", [0, 1])


def test_an_absorbed_rank_fit_notes_a_large_tie_by_weight():
    model = RankRegressor("rare ~ x | shop").fit(dd.from_pandas(TABLE, 3), sample_weight="w")
    share = np.average(TABLE["rare"] == 0, weights=TABLE["w"])
    assert model.diagnostics()["message"].str.contains(f"by weight, {share:.0%} is 0").any()
    assert RankRegressor("y ~ x | shop").fit(TABLE).diagnostics().empty


def test_unusable_rows_follow_the_models_options(mean):
    gaps = TABLE.assign(x=TABLE["x"].mask(TABLE.index < 50))
    new = TABLE.assign(arm=TABLE["arm"].mask(TABLE.index < 50, "new"))
    lenient = LeastSquaresRegressor(mean.formula, missing="drop", unknown="nan").fit(TABLE)
    for table, message in ((gaps, "missing"), (new, "new")):
        with pytest.raises(ValueError, match=message):
            mean.compare(table, "flag")
        found = lenient.compare(table.drop(columns="y"), "flag")
        pd.testing.assert_frame_equal(found, mean.compare(TABLE[50:], "flag"))


@pytest.mark.parametrize(
    ("table", "column", "options", "message"),
    [
        (TABLE, "x", {}, r"needs a factor.*C\(x\)"),
        (TABLE, "arms", {}, "no predictor 'arms'.*'arm'"),
        (TABLE.assign(flag=2), "flag", {}, "needs a factor"),
        (TABLE[:0], "arm", {}, "no usable rows"),
        (TABLE, "arm", {"sample_weight": "z"}, "negative"),
        (TABLE, "arm", {"level": 95}, "level"),
    ],
)
def test_bad_arguments(table, column, options, message, mean):
    with pytest.raises(ValueError, match=message):
        mean.compare(table, column, **options)


def test_models_without_errors_for_the_column_are_refused(mean):
    with pytest.raises(ValueError, match="absorbed"):
        LeastSquaresRegressor("y ~ x | arm").fit(TABLE).compare(TABLE, "arm")
    fits = Fits({"mean": mean, "lasso": SparseRankRegressor("y ~ arm + x").fit(TABLE)})
    with pytest.raises(ValueError, match=r"^Model 'lasso': .*no standard errors"):
        fits.compare(TABLE, "arm")


@pytest.mark.filterwarnings("ignore:.*does not vary within")
@pytest.mark.parametrize("terms", ["arm + t", "arm * t"])
def test_a_column_that_the_effects_stand_in_for_is_refused(terms):
    """A user has one arm, and both values of t."""
    table = TABLE.assign(t=TABLE.index % 2).groupby("user").filter(lambda own: len(own) > 1)
    model = LeastSquaresRegressor(f"y ~ {terms} | user").fit(table)
    with pytest.raises(ValueError, match="cannot tell what a change of 'arm' does"):
        model.compare(table, "arm")
    assert_averages(model, table, "t", [0, 1])


@pytest.fixture(scope="module")
def fits():
    responses = {"y": "y", "rare": "rare", "weight": "w", "any": "I(rare > 0)"}
    return fit_many(
        {n: LeastSquaresRegressor(f"{y} ~ arm * x") for n, y in responses.items()}, TABLE
    )


def test_the_readout_stacks_each_models_own_in_one_read(fits):
    reads = []
    found = fits.compare(counted(TABLE, lambda: reads.append(1)), "arm", 0.9, sample_weight="w")
    assert len(reads) == 1 and found.index.names == ["model", "arm"]
    for name, model in fits.items():
        own = model.compare(TABLE, "arm", 0.9, sample_weight="w")
        pd.testing.assert_frame_equal(found.loc[name].drop(columns="p_adjusted"), own, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "method"),
    [({}, "holm"), ({"adjust": "bonferroni"}, "bonferroni"), ({"adjust": "fdr"}, "fdr_bh")],
)
def test_adjusted_p_values_against_statsmodels(options, method, fits):
    found = fits.compare(TABLE, "arm", **options)
    expected = multipletests(found["p_value"], method=method)[1]
    np.testing.assert_allclose(found["p_adjusted"], expected, rtol=1e-12)


def test_a_readouts_warning_names_its_model_and_spares_the_others(mean):
    fits = Fits({"mean": mean, "noise": LeastSquaresRegressor("z ~ arm").fit(TABLE)})
    with pytest.warns(ReliabilityWarning, match="^Model 'noise': The lift is NaN"):
        found = fits.compare(TABLE, "arm", adjust=None)
    assert found["lift"].isna().tolist() == [False, False, True, True]
    assert found["p_adjusted"].equals(found["p_value"])
    with pytest.raises(ValueError, match="holm"):
        fits.compare(TABLE, "arm", adjust="sidak")


@pytest.fixture(scope="module")
def rand():
    years = real_table("sampleSelection", "RandHIE").query("idp == 0")
    return years.assign(pays=(years["coins"] > 0) * 1)


@pytest.mark.parametrize("rates", [(0.5, 0.95), (0.95, 0.5)])
def test_a_lift_has_the_same_interval_with_absorbed_effects_as_with_dummies(rates, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"arm": rng.integers(2, size=2000), "site": rng.integers(6, size=2000)})
    table["y"] = 1.0 * (rng.random(2000) < np.take(rates, table["arm"]))
    LeastSquaresRegressor("y ~ arm | site").fit(table).save(tmp_path / "model.json")
    dummies = LeastSquaresRegressor("y ~ arm + C(site)").fit(table).compare(table, "arm")
    found = load(tmp_path / "model.json").compare(table, "arm")
    np.testing.assert_allclose(found[LIFTS], dummies[LIFTS], atol=5e-4)


def test_a_quantile_that_is_in_a_tie_in_one_arm_alone_has_no_lift(rand):
    with pytest.warns(ReliabilityWarning, match="falls inside a tie"):
        model = QuantileRegressor("inpdol ~ pays", quantile=0.92).fit(rand)
    with pytest.warns(ReliabilityWarning, match="lift is NaN"):
        assert model.compare(rand, "pays")[LIFTS].isna().all(axis=None)


@pytest.mark.parametrize("kind", [RankRegressor, MMRegressor])
def test_a_shift_that_understates_a_multiplied_amount_is_warned_of(kind, rand):
    some = rand[rand["meddol"] > 0][::4]
    table = pd.concat([some.assign(arm=0), some.assign(arm=1, meddol=1.3 * some["meddol"])])
    with pytest.warns(ReliabilityWarning, match="falls short"):
        assert kind("meddol ~ arm").fit(table).compare(table, "arm")["lift"].item() < 0.28
    logged = kind("log(meddol) ~ arm").fit(table).compare(table, "arm")
    assert logged["lift"].item() == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize(
    "amount",
    ["rare.clip(lower=1)", "rare.replace(0, 1)", "np.maximum(rare, 1)", "rare + (rare == 0)"],
)
def test_a_floor_inside_a_logarithm_leaves_no_lift(amount):
    model = LeastSquaresRegressor(f"log({amount}) ~ flag").fit(TABLE)
    with pytest.warns(ReliabilityWarning, match="lift is NaN"):
        assert model.compare(TABLE, "flag")[LIFTS].isna().all(axis=None)


def test_a_difference_of_logarithms_is_that_of_a_ratio():
    first, second = (
        LeastSquaresRegressor(f"{y} ~ flag", missing="drop").fit(TABLE).compare(TABLE, "flag")
        for y in ("I(log(spend) - log(w))", "log(spend / w)")
    )
    pd.testing.assert_frame_equal(first, second)


def test_rows_of_a_level_that_had_no_response_can_be_left_out():
    table = TABLE.assign(y=TABLE["y"].mask(TABLE["shop"] == 3))
    model = LeastSquaresRegressor("y ~ flag | shop", missing="drop").fit(table)
    with pytest.raises(ValueError, match='unknown="nan"'):
        model.compare(table, "flag")
    expected = model.compare(table[table["shop"] != 3], "flag")
    pd.testing.assert_frame_equal(model.compare(table, "flag", unknown="nan"), expected)


def test_a_few_units_lift_allows_for_the_noise_in_their_own_effects():
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(30), 40)
    table = pd.DataFrame({"unit": unit, "arm": rng.integers(2, size=1200)})
    table["y"] = 8 + 5 * table["arm"] + 3 * rng.normal(size=1200)
    absorbed, dummies = (
        LeastSquaresRegressor(f"y ~ arm {own}").fit(table).compare(table[unit < 2], "arm")
        for own in ("| unit", "+ C(unit)")
    )
    widths = [(own["lift_upper"] - own["lift_lower"]).item() for own in (absorbed, dummies)]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


def test_a_numbered_column_serves_models_with_and_without_a_formula():
    table = TABLE[["x", "z"]].rename(columns={"z": 5})
    fits = fit_many({"a": RankRegressor(), "b": RankRegressor("~ x")}, table, TABLE["y"])
    np.testing.assert_allclose(fits.predict(table)["a"], fits["a"].predict(table))
