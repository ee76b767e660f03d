"""Standard errors with absorbed effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from daskbips import LeastSquaresRegressor, RankRegressor, ReliabilityWarning
from examples.reliability import absorbed
from tests.absorbed.panels import real, simulated
from tests.samples import real_table

pytestmark = pytest.mark.numerical


def balanced(units, years, seed=0):
    rng, n = np.random.default_rng(seed), units * years
    table = pd.DataFrame({"unit": np.arange(n) // years, "year": np.arange(n) % years})
    table["x"], table["state"] = rng.normal(size=n), table["unit"] // (units // 8)
    return table.assign(y=table["x"] + table["unit"] + rng.normal(size=n))


@pytest.mark.parametrize("weights", [None, "w"])
def test_iid_errors_are_the_classical_ones(weights):
    table = simulated()
    model = LeastSquaresRegressor("y ~ x + z | unit + year + shop", cov_type="iid")
    model.fit(table, None, weights)
    w = 1.0 if weights is None else table[weights]
    plain = smf.wls("y ~ x + z + C(unit) + C(year) + C(shop)", table, weights=w).fit()
    np.testing.assert_allclose(model.coef_table()["se"], plain.bse[["x", "z"]], rtol=1e-8)
    assert model.df_resid_ == plain.df_resid


def test_two_rows_a_group_are_hc2_on_their_differences():
    table = balanced(24, 2)
    model = LeastSquaresRegressor("y ~ x | unit").fit(table)
    plain = smf.ols("y ~ x - 1", table.groupby("unit")[["x", "y"]].diff().dropna()).fit(
        cov_type="HC2"
    )
    # The engine also allows for an intercept, which adds one part in the number of rows.
    assert model.coef_table()["se"].item() == pytest.approx(plain.bse.item(), 0.03)


@pytest.mark.parametrize(("formula", "clusters"), [("unit", "unit"), ("unit + year", "state")])
def test_clustered_errors_are_close_to_cr2_with_dummies(formula, clusters):
    table = balanced(40, 4).assign(x=lambda t: (t["state"] < 3) * (t["year"] > 1) * 1.0)
    model = LeastSquaresRegressor(f"y ~ x | {formula}").fit(table, clusters=clusters)
    dummies = " + ".join(f"C({name})" for name in formula.split(" + "))
    plain = LeastSquaresRegressor(f"y ~ x + {dummies}").fit(table, clusters=clusters)
    assert model.coef_table()["se"].item() == pytest.approx(plain.coef_table()["se"]["x"], 0.03)


@pytest.mark.filterwarnings("error")
def test_a_few_huge_groups_are_like_dummies_under_unequal_noise():
    """There a row also counts through its partners' scores."""
    rng, table = np.random.default_rng(0), balanced(8, 1500)
    table["x"] = 1.0 * (rng.random(len(table)) < 0.2)
    table["y"] = table["unit"] + rng.normal(size=len(table)) * (1 + 5 * table["x"])
    model, plain = (
        RankRegressor(f"y ~ x {own}", bandwidth=1.0).fit(table) for own in ("| unit", "+ C(unit)")
    )
    assert model.coef_table()["se"].item() == pytest.approx(plain.coef_table()["se"]["x"], 0.01)


@pytest.mark.parametrize("kind", [RankRegressor, LeastSquaresRegressor])
def test_one_treated_cluster_gets_a_warning_and_several_get_none(kind, recwarn):
    table, formula = real("wagepan"), "lwage ~ treated | nr + year"
    people = pd.factorize(table["nr"])[0]
    kind(formula).fit(table.assign(treated=(people < 12) & (table["year"] > 1984)), clusters="nr")
    assert not recwarn
    with pytest.warns(ReliabilityWarning, match="cluster.*'treated'"):
        kind(formula).fit(
            table.assign(treated=(people < 1) & (table["year"] > 1984)), clusters="nr"
        )


def test_a_pair_that_is_fitted_exactly_is_given_the_usual_noise():
    table = balanced(200, 2).assign(x=lambda t: 1.0 * (t.index == 1))
    assert LeastSquaresRegressor("y ~ x | unit").fit(table).coef_table()[
        "se"
    ].item() == pytest.approx(2, 0.15)


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")
@pytest.mark.parametrize("design", [absorbed.DESIGNS[k] for k in (0, 2, 4)], ids=lambda d: d.name)
@pytest.mark.parametrize("noise", ["normal", "5% wild", "skewed"])
def test_coverage(design, noise):
    """Three Monte Carlo errors are two points."""
    found = absorbed.fits(design, RankRegressor(design.formula), noise, 1000)
    assert 0.93 <= ((found["ci_lower"] < 1) & (found["ci_upper"] > 1)).mean() <= 0.97


def cells(groups, periods):
    rng, n = np.random.default_rng(1), 40 * groups * periods
    table = pd.DataFrame(
        {"group": rng.integers(groups, size=n), "period": rng.integers(periods, size=n)}
    )
    table["cell"] = table["group"] * periods + table["period"]
    table["x"] = (table["group"] < groups / 2) & (table["period"] >= periods / 2)
    return table.assign(y=rng.normal(size=n) + rng.normal(size=n)[table["cell"]])


@pytest.mark.parametrize("shape", [(4, 2), (6, 3), (10, 4)])
def test_clusters_that_are_a_few_cells_are_as_with_dummies(shape):
    model, plain = (
        LeastSquaresRegressor(f"y ~ x {own}").fit(cells(*shape), clusters="cell")
        for own in ("| group + period", "+ C(group) + C(period)")
    )
    assert model.coef_table()["se"].item() == pytest.approx(plain.coef_table()["se"]["x"], 0.05)
    assert model.df_[1] == pytest.approx(plain.df_[1], 0.25)


@pytest.mark.parametrize("cov_type", ["robust", "CRV1"])
@pytest.mark.parametrize("kind", [RankRegressor, LeastSquaresRegressor])
@pytest.mark.parametrize("case", ["four cells", "one state"])
def test_where_residuals_cannot_show_a_clusters_noise(case, kind, cov_type):
    if case == "four cells":
        table = real("injury").assign(cell=lambda t: 2 * t["highearn"] + t["afchnge"])
        formula, clusters = "ldurat ~ afhigh | highearn + afchnge", "cell"
    else:
        table = balanced(24, 6).assign(x=lambda t: (t["unit"] == 0) & (t["year"] > 2))
        formula, clusters = "y ~ x | unit + year", "unit"
    with pytest.warns(ReliabilityWarning, match="A single cluster determines"):
        model = kind(formula, cov_type=cov_type).fit(table, clusters=clusters)
    if cov_type == "robust":
        iid = kind(formula, cov_type="iid").fit(table).coef_table()["se"].item()
        assert 0.7 < model.coef_table()["se"].item() / iid < 1.4


@pytest.mark.parametrize("kind", [RankRegressor, LeastSquaresRegressor])
def test_a_term_that_one_cluster_nearly_has_alone_casts_no_doubt_on_the_others(kind):
    """The District of Columbia has 99% of the variation in density."""
    formula = "log(violent) ~ law + density + log(income) + log(prisoners) | state + year"
    with pytest.warns(ReliabilityWarning):
        model = kind(formula).fit(real_table("AER", "Guns"), clusters="state")
    assert model.diagnostics().query("kind == 'one cluster'")["term"].tolist() == ["density"]
    if kind is LeastSquaresRegressor:
        of_club_sandwich = [0.04011200, 0.11699244, 0.27797529, 0.06904609]  # 0.5.8, CR2
        np.testing.assert_allclose(model.coef_table()["se"], of_club_sandwich, rtol=1e-3)


@pytest.mark.parametrize("kind", [RankRegressor, LeastSquaresRegressor])
@pytest.mark.parametrize(
    "formula",
    ["union ~ married + lwage | nr + year", "lwage ~ union + educ:i(year, ref=1980) | nr + year"],
)
def test_ordinary_models_get_no_warning(kind, formula, recwarn):
    kind(formula).fit(real("wagepan"), clusters="nr")
    assert not [str(own.message) for own in recwarn]


def test_a_code_for_missing_still_does():
    table = real("wagepan")
    with pytest.warns(ReliabilityWarning, match="Far responses move the fit: without some rows"):
        LeastSquaresRegressor("y ~ union | nr + year").fit(
            table.assign(y=table["lwage"].mask(table.index == 1, 9999))
        )
