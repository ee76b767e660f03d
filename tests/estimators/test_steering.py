"""The warning about rows that steer a fit through their predictors."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from daskbips import (
    BIPSRegressor,
    LeastSquaresRegressor,
    RankRegressor,
    ReliabilityWarning,
    SparseRankRegressor,
    load,
)
from examples.reliability.real_models import MODELS
from examples.reliability.steering import WARNINGS
from tests.samples import in_blocks, real_table

pytestmark = pytest.mark.filterwarnings("error::daskbips.ReliabilityWarning")

FORMULA = "log(wage) ~ education + experience + region"
STEERED = {"Guns", "brain ~ body", "price ~ carat + depth + table + x + y + z", "hprice1", "k401k"}


@pytest.mark.parametrize(
    ("kind", "more_rounds"), [(RankRegressor, 1), (BIPSRegressor, 0), (SparseRankRegressor, 0)]
)
@pytest.mark.parametrize(
    ("count", "value", "finding"),
    [
        (1, 9999, "1 row has 'education' .* at 9999"),
        (28, 999, "2[5-9] rows have 'education' .* at 999"),
    ],
)
def test_mistyped_values_are_named(kind, more_rounds, count, value, finding, tmp_path):
    table = real_table("AER", "CPS1988")
    reads = kind(FORMULA).fit(dd.from_pandas(table, npartitions=4)).n_passes_
    table.loc[100 : 99 + count, "education"] = value
    with pytest.warns(
        ReliabilityWarning, match=f"{finding}.*logarithm.*bounded_influence=True"
    ) as got:
        model = kind(FORMULA).fit(dd.from_pandas(table, npartitions=4))
    assert got[0].filename == __file__
    assert reads <= model.n_passes_ <= reads + more_rounds  # the warning takes no read
    model.save(tmp_path / "model.json")
    assert str(got[0].message) in load(tmp_path / "model.json").summary().notes


@pytest.mark.parametrize("share", [1e-5, 0.05, 0.2])
@pytest.mark.parametrize("column", ["normal", "mostly zero", "dummy"])
def test_a_code_for_missing_at_any_share(column, share):
    rng, n = np.random.default_rng(0), 100_000
    X = rng.normal(size=(n, 2))
    X[:, 1] = {"normal": X[:, 1], "mostly zero": X[:, 1] * (X[:, 0] > 0), "dummy": X[:, 1] > 0}[
        column
    ]
    y = X.sum(axis=1) + rng.normal(size=n)
    X[: max(int(n * share * (1 if column == "normal" else 0.5)), 1), 1] = -999_999
    with pytest.warns(ReliabilityWarning, match="'x1' far from its other values.* -999999"):
        RankRegressor().fit(*in_blocks(X, y, 30_000))


def test_a_wild_value_among_sparse_entries():
    rng, n = np.random.default_rng(0), 5000
    table = pd.DataFrame({"g": rng.choice(list("abcde"), n), "x": rng.normal(size=n)})
    table["y"] = table["x"] + rng.normal(size=n)
    table.loc[0, ["g", "x"]] = "c", 1e5
    with pytest.warns(ReliabilityWarning, match=r"1 row has 'g\[c\]:x'"):
        RankRegressor("y ~ g + g:x").fit(table)
    X = sparse.csr_array(pd.get_dummies(table["g"]).mul(table["x"], axis=0))
    with pytest.warns(ReliabilityWarning, match="1 row has 'x2'"):
        RankRegressor().fit(X, table["y"])


def test_a_clean_skewed_column_whose_error_one_row_sets():
    with pytest.warns(ReliabilityWarning, match="1 row, with 'totemp' at 144387, sets 9"):
        RankRegressor("totpart ~ totemp").fit(real_table("wooldridge", "k401k"))


def test_far_rows_that_agree_with_the_rest_are_no_fault():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000) * np.where(np.arange(5000) < 200, 100, 1)
    assert not RankRegressor().fit(x[:, None], x + rng.normal(size=5000)).summary().notes


@pytest.mark.parametrize(
    ("package", "name", "formula"), [model for model in MODELS if not STEERED & set(model)]
)
def test_ordinary_tables_stay_quiet(package, name, formula):
    model = RankRegressor(formula, missing="drop").fit(real_table(package, name))
    assert not any(note.startswith(WARNINGS) for note in model.summary().notes)


@pytest.mark.parametrize(
    ("package", "name", "formula"),
    [model for model in MODELS if not (STEERED | {"weather"}) & set(model)],
)
def test_ordinary_tables_stay_quiet_under_least_squares(package, name, formula):
    model = LeastSquaresRegressor(formula, missing="drop").fit(real_table(package, name))
    assert not any(note.startswith(WARNINGS) for note in model.summary().notes)


def test_a_group_too_noisy_for_the_bandwidth_is_not_passed_as_fact():
    rng, group = np.random.default_rng(0), 1.0 * (np.arange(3000) < 150)
    for _ in range(10):
        with pytest.warns(ReliabilityWarning, match="behind 'x0' scatter so widely"):
            model = RankRegressor().fit(group[:, None], rng.normal(size=3000) * (1 + 999 * group))
    with pytest.warns(ReliabilityWarning, match="'x0' are unreliable"):
        model.wald_test()


def test_a_code_in_a_third_of_a_rare_columns_other_rows():
    rng = np.random.default_rng(0)
    x = 1.0 * (np.arange(10_000) % 50 == 1)
    y = 2 * x + rng.normal(size=10_000)
    x[::100] = -999
    with pytest.warns(ReliabilityWarning, match="100 rows have 'x0'"):
        RankRegressor().fit(x[:, None], y)


def test_a_real_row_that_is_wild_in_two_columns():
    with pytest.warns(ReliabilityWarning, match="'giftlast' far from"):
        RankRegressor("gift ~ giftlast + avggift + mailsyear").fit(
            real_table("wooldridge", "charity")
        )


@pytest.mark.parametrize(
    "formula", ["y ~ bs(x, df=6)", "y ~ cr(exp(x), df=4, constraints='center')", "y ~ x * g"]
)
def test_the_end_of_a_spline_or_a_rare_levels_slope_is_no_fault(formula):
    rng = np.random.default_rng(0)
    for _ in range(8):
        x, g = rng.normal(size=1000), np.where(np.arange(1000) < 6, "rare", "usual")
        model = RankRegressor(formula).fit(
            pd.DataFrame({"x": x, "g": g, "y": x + rng.normal(size=1000)})
        )
        assert not any("steer" in note for note in model.summary().notes)
