"""The default errors and their degrees of freedom, against clubSandwich and the plain formulas."""

import json
from functools import cache
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from daskbips import LeastSquaresRegressor, RankRegressor, load
from examples.reliability import placebos
from tests import oracle
from tests.samples import in_blocks, real_table
from tests.simulations import simulated

pytestmark = [
    pytest.mark.numerical,
    pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning"),
]

CASES = {  # a table, a formula, its weights and its clusters
    "rows": ("midwest", "percollege ~ inmetro + percblack", None, None),
    "weighted rows": ("schools", "math ~ income + english", "students", None),
    "panel": ("guns", "y ~ treated + income + state + period", None, "state"),
    "weighted panel": ("guns", "y ~ treated + income + state + period", "population", "state"),
    "uneven clusters": ("schools", "math ~ treated + income", None, "county"),
    "weighted clusters": ("schools", "math ~ english + income", "students", "county"),
}


@cache
def table_of(name):
    if name == "midwest":
        return real_table("ggplot2", "midwest")
    if name == "schools":
        table = real_table("AER", "CASchools")
        return table.assign(treated=1.0 * table["county"].isin(sorted(set(table["county"]))[::9]))
    table = real_table("AER", "Guns")
    treated = table["state"].isin(sorted(set(table["state"]))[::10]) & (table["year"] >= 1988)
    period = table["year"].map("year {}".format)
    return table.assign(treated=1.0 * treated, y=np.log(table["violent"]), period=period)


def beside_clubsandwich(name):
    """Our errors and degrees of freedom, over theirs."""
    path = Path(__file__).parents[1] / "fixtures" / "clubsandwich_figures.json"
    theirs, (table, formula, w, clusters) = json.loads(path.read_text("utf-8"))[name], CASES[name]
    model = LeastSquaresRegressor(formula).fit(table_of(table), sample_weight=w, clusters=clusters)
    return model.coef_table()["se"].iloc[1:3] / theirs["se"], model.df_[1:3] / theirs["df"]


@pytest.mark.parametrize("name", ["rows", "panel", "uneven clusters"])
def test_errors_equal_those_of_clubsandwich(name):
    np.testing.assert_allclose(beside_clubsandwich(name)[0], 1, rtol=1e-6)


@pytest.mark.parametrize("name", ["weighted rows", "weighted panel", "weighted clusters"])
def test_weighted_errors_are_near_clubsandwich(name):
    """It has no pooled floor, and stretches a cluster's residuals where we have their sums."""
    np.testing.assert_allclose(beside_clubsandwich(name)[0], 1, rtol=0.05)


@pytest.mark.parametrize(("name", "rtol"), [("rows", 1e-7), ("panel", 1e-3)])
def test_degrees_of_freedom_equal_those_of_clubsandwich(name, rtol):
    np.testing.assert_allclose(beside_clubsandwich(name)[1], 1, rtol=rtol)


def test_the_test_of_all_slopes_is_that_of_clubsandwich(tmp_path):
    """The figure is from its ``Wald_test``, with ``test="HTZ"``."""
    model = LeastSquaresRegressor("mpg ~ wt + qsec + am + drat")
    model.fit(real_table("datasets", "mtcars")).save(tmp_path / "model.json")
    assert load(tmp_path / "model.json").wald_test().p_value == pytest.approx(
        2.33824019e-05, rel=1e-6
    )


def test_shared_noise_lowers_the_degrees_of_freedom_as_imbens_and_kolesar_have_it():
    table, formula = table_of("schools"), "math ~ treated + income"
    y, X = (np.asarray(side) for side in formulaic.model_matrix(formula, table))
    expected = oracle.degrees_of_freedom(X[:, 1:], table["county"], y[:, 0])
    assert (expected < 0.95 * oracle.degrees_of_freedom(X[:, 1:], table["county"])).any()
    model = LeastSquaresRegressor(formula).fit(table, clusters="county")
    np.testing.assert_allclose(model.df_, expected, rtol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_draw_finds_the_errors_and_degrees_of_all_rows(seed):
    """The intercept lies far from the rows, so a few drawn ones say little of a cluster's total."""
    rng, day = np.random.default_rng(0), np.repeat(np.arange(120), 160)
    X = np.column_stack([day < 4, 3 + rng.normal(size=len(day))])
    y = rng.normal(size=120)[day] + rng.normal(size=len(day))
    exact = LeastSquaresRegressor().fit(X, y, clusters=day)
    drawn = LeastSquaresRegressor(subsample_size=6000, random_state=seed)
    drawn.fit(*in_blocks(X, y, 5000), clusters=day)
    np.testing.assert_allclose(drawn.coef_table()["se"], exact.coef_table()["se"], rtol=0.01)
    np.testing.assert_allclose(drawn.df_[:2], exact.df_[:2], rtol=0.3)


@pytest.mark.parametrize("rows", [4, 150])
def test_a_wide_model_still_corrects_its_few_treated_clusters(rows):
    """There are too many clusters to correct all, and each has leverage from the factor."""
    rng, n = np.random.default_rng(0), 15_000
    table = pd.DataFrame({"user": np.arange(n) // rows, "level": rng.integers(0, 200, n)})
    table = table.assign(treated=1.0 * (table["user"] < 3), y=rng.normal(size=n))
    robust, plain = (
        LeastSquaresRegressor("y ~ treated + C(level)", cov_type=cov_type)
        .fit(table, clusters="user")
        .coef_table()["se"]["treated"]
        for cov_type in ("robust", "CRV1")
    )
    assert robust / plain == pytest.approx(np.sqrt(3 / 2), rel=0.04)


@pytest.mark.parametrize("kind", [RankRegressor, LeastSquaresRegressor])
def test_dummies_nested_in_clusters_give_the_error_of_differences(kind):
    wages = real_table("wooldridge", "wagepan").query("year in (1980, 1987) and nr < 4000")
    steps = wages.groupby("nr")[["lwage", "union"]].diff().dropna()
    options = {"bandwidth": 1e4} if kind is RankRegressor else {}
    dummies = kind("lwage ~ union + C(year) + C(nr)", **options).fit(wages, clusters="nr")
    differences = kind("lwage ~ union", **options).fit(steps)
    found, expected = (model.coef_table().loc["union"] for model in (dummies, differences))
    np.testing.assert_allclose(found, expected, rtol=0.005)


def test_two_treated_clusters_give_one_degree_to_tables_contrasts_and_tests():
    rng, firm = np.random.default_rng(0), np.arange(2000) // 10
    table = pd.DataFrame({"year": rng.integers(2000, 2010, 2000), "y": rng.normal(size=2000)})
    table["treated"] = 1.0 * (firm < 2)
    model = RankRegressor("y ~ treated + year").fit(table, clusters=firm)
    row = model.coef_table().loc["treated"]
    assert model.df_resid_ == 199 and model.df_[1] == pytest.approx(1, abs=0.05)
    assert row["p_value"] == pytest.approx(2 * stats.t.sf(abs(row["z"]), model.df_[1]))
    assert model.wald_test("treated").p_value == pytest.approx(row["p_value"])
    assert model.contrast("3 * treated")["p_value"].item() == pytest.approx(row["p_value"])
    # The year and the intercept have the larger variances here, but those cancel.
    new = pd.DataFrame({"treated": [1.0, 0.0], "year": 2005})
    bands = model.predict_interval(new, kind="confidence")
    found = model.contrast(new.assign(Intercept=1.0))
    for upper in (found["ci_upper"], bands["upper"]):
        critical = (upper - found["coef"]) / found["se"]
        assert critical[0] > 10 and critical[1] < 2.1


@pytest.mark.parametrize("kind", [RankRegressor, LeastSquaresRegressor])
def test_no_events_in_a_group_give_about_the_p_value_of_fishers_test(kind):
    table = pd.DataFrame({"treated": np.arange(2000) < 200, "y": np.arange(2000) >= 1934}) * 1.0
    exact = stats.fisher_exact(pd.crosstab(table["treated"], table["y"])).pvalue
    found = kind("y ~ treated").fit(table).coef_table()["p_value"]["treated"]
    assert exact / 10 < found < 10 * exact


def test_raising_a_weighted_slopes_error_leaves_that_of_the_intercept():
    """One county has a tenth of the weight, and is far out in ``percblack``."""
    table, formula = table_of("midwest"), "percollege ~ inmetro + percblack"
    y, X = (np.asarray(side) for side in formulaic.model_matrix(formula, table))
    w = table["poptotal"].to_numpy()
    solver = np.linalg.solve(X.T * w @ X, X.T * w)
    maker = np.eye(len(X)) - X @ solver
    unbiased = np.sqrt(solver**2 @ ((maker @ y[:, 0]) ** 2 / np.sum(maker**2, axis=1)))
    ratios = (
        LeastSquaresRegressor(formula).fit(table, sample_weight=w).coef_table()["se"] / unbiased
    )
    assert ratios["percblack"] > 1.1 and 1 <= ratios["Intercept"] < 1.2


def test_a_skewed_response_costs_a_small_group_degrees_of_freedom():
    rng, rows = np.random.default_rng(0), np.arange(4000)
    X, y = np.column_stack([rows < 30, rows % 2]), rng.exponential(size=4000)
    even = LeastSquaresRegressor().fit(X, y * rng.choice([-1, 1], 4000)).df_
    skewed = LeastSquaresRegressor().fit(X, y).df_
    assert even[1] == pytest.approx(30, abs=1) and skewed[2] == even[2]
    assert 1 / skewed[1] - 1 / even[1] == pytest.approx(0.85 * 2**2 / 30, rel=0.3)
    assert RankRegressor().fit(X, y).df_[1] == pytest.approx(even[1])


def test_a_way_of_few_clusters_that_adds_no_variance_costs_few_degrees():
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(600), 6)
    x, y = firm[:, None] % 2, rng.normal(size=100)[firm] + 0.3 * rng.normal(size=600)
    one, two = (RankRegressor().fit(x, y, clusters=ways) for ways in (firm, [firm, year]))
    assert two.df_resid_ == 5 and two.df_[1] == pytest.approx(one.df_[1], rel=0.1)
    assert two.coef_table()["se"]["x0"] == pytest.approx(one.coef_table()["se"]["x0"])


PLACEBOS = {placebo.name: placebo for placebo in placebos.PLACEBOS}


@pytest.mark.parametrize("kind", [RankRegressor, LeastSquaresRegressor])
@pytest.mark.parametrize("name", ["`CASchools`: 2 of 45", "`CASchools`: 5 of 45"])
@simulated(quick=25, full=500)
def test_placebos_on_few_counties_are_seldom_significant(name, kind, runs):
    """Under "CRV1" they are 40% and 17%."""
    count = np.sum(placebos.p_values(PLACEBOS[name], kind, runs.count) < 0.05)
    assert stats.binom.sf(count - 1, runs.count, 0.05) > 0.01
