import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from sklearn.exceptions import NotFittedError

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor
from tests import oracle
from tests.samples import heteroscedastic, survey_table

TABLE = survey_table(2000).assign(person=np.arange(2000) // 10)
MODEL = RankRegressor("log(wage) ~ age + hours + region").fit(TABLE, clusters="person")


def assert_is_wald(found, rows, target=0):
    """The p-value is Hotelling's, on degrees of freedom among those of the coefficients."""
    R = np.atleast_2d(rows)
    gap = R @ MODEL.coef_table()["coef"].to_numpy() - target
    statistic, q = gap @ np.linalg.solve(R @ MODEL.covariance_ @ R.T, gap), len(R)
    np.testing.assert_allclose(tuple(found)[:2], [statistic, q], rtol=1e-8)
    df = MODEL.df_[R.any(axis=0)]
    ends = stats.f.sf(statistic * (df - q + 1) / (df * q), q, df - q + 1)
    assert ends.min() * (1 - 1e-8) <= tuple(found)[2] <= ends.max() * (1 + 1e-8)


def test_the_table_follows_from_the_covariance():
    table = MODEL.coef_table(level=0.8)
    assert list(table) == ["coef", "se", "z", "p_value", "ci_lower", "ci_upper"]
    errors = np.sqrt(np.diag(MODEL.covariance_))
    law = stats.t(MODEL.df_, np.append(MODEL.intercept_, MODEL.coef_), errors)
    np.testing.assert_allclose(table[["ci_lower", "ci_upper"]].T, law.interval(0.8))
    np.testing.assert_allclose(table["p_value"], 2 * np.minimum(law.cdf(0), law.sf(0)))
    with pytest.raises(ValueError, match="level == 95, must be < 1"):
        MODEL.coef_table(95)
    with pytest.raises(NotFittedError):
        RankRegressor().coef_table()


EYE = np.eye(6)


@pytest.mark.parametrize(
    ("arguments", "rows", "target"),
    [
        ((), EYE[1:], 0),
        (("region",), EYE[3:], 0),
        ((["hours", "region[T.south]"],), EYE[[2, 4]], 0),
        (("age", 0.02), EYE[1], 0.02),
        (
            ("`region[T.north]` = `region[T.south]`, 2 * age = 0.04",),
            [EYE[3] - EYE[4], EYE[1]],
            [0, 0.02],
        ),
        (([[1, 40, 0, 0, 0, 0]], [0.9]), [1, 40, 0, 0, 0, 0], 0.9),
        ((["region", "region[T.west]"],), EYE[3:], 0),
        (("region[T.north] = region[T.south] = 1e-2",), EYE[3:5], 0.01),
        (({"hours": 1, "age": -2},), EYE[2] - 2 * EYE[1], 0),
        ((pd.Series([1, 0, 0, 0, 0, 0], MODEL.coef_table().index[::-1]),), EYE[5], 0),
        ((pd.DataFrame({"hours": [1, 0], "age": [0, 1]}), [0, 0.02]), EYE[[2, 1]], [0, 0.02]),
    ],
)
def test_wald_tests(arguments, rows, target):
    assert_is_wald(MODEL.wald_test(*arguments), rows, target)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("regoin", "closest names are 'region'"),
        ([1, 0], "6 entries"),
        ("age = 0, age = 1", "contradicts"),
        ([], "empty"),
        ("", "empty"),
        ("age / 0", "not a term"),
        ("age - age", "non-zero"),
        ("age, region", "several in a list"),
        ("region[T.west] = region[T.east]", "'east' is the reference level"),
        ({"age": 1, "huors": 1}, "closest names are 'hours'"),
    ],
)
def test_bad_hypotheses(hypothesis, message):
    with pytest.raises(ValueError, match=message):
        MODEL.wald_test(hypothesis)


def test_robust_r_squared_is_hettmansperger_and_mckeans():
    X, y = heteroscedastic(3000)
    y = X @ [1, -1, 0.5, 2] + np.random.default_rng(0).normal(size=3000)
    model = RankRegressor(bandwidth=0).fit(X, y)
    drop = (
        np.sqrt(3)
        / 2
        * np.subtract(*map(oracle.mean_absolute_difference, (y, y - X @ model.coef_)))
    )
    tau = np.sqrt(np.pi / 3)  # for standard normal errors
    assert model.r_squared_ == pytest.approx(drop / (drop + tau / 2), abs=0.01)
    assert f"{model.r_squared_:.3f}" in str(model.summary())
    assert model.scale_ == pytest.approx(stats.iqr(y - model.predict(X)) / 1.349, rel=0.01)


def test_a_contrast_is_the_coefficient_of_a_refit_with_another_reference():
    refit = RankRegressor("log(wage) ~ age + hours + C(region, contr.treatment('south'))")
    expected = refit.fit(TABLE, clusters="person").coef_table(0.9).iloc[[-1]]
    found = MODEL.contrast("region[T.west] - region[T.south]", level=0.9)
    assert list(found) == list(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-12)
    np.testing.assert_allclose(
        MODEL.contrast(["10 * age", "hours + 1"])["coef"], MODEL.coef_[:2] * [10, 1] + [0, 1]
    )
    with pytest.raises(ValueError, match="3 coefficients"):
        MODEL.contrast("region")


def test_anova_tests_each_term():
    table = MODEL.anova()
    assert list(table.index) == ["age", "hours", "region"]
    assert list(table) == ["statistic", "df", "p_value"]
    for found, rows in zip(table.to_numpy(), (EYE[1], EYE[2], EYE[3:]), strict=True):
        assert_is_wald(found, rows)


def test_an_interaction_is_one_term_in_either_order():
    model = RankRegressor("log(wage) ~ age * region + region:age").fit(TABLE)
    assert list(model.anova().index) == ["age", "region", "age:region"]
    assert model.wald_test("region : age") == model.wald_test("age:region")
    np.testing.assert_allclose(
        model.contrast("age + region[T.west]:age")["coef"], model.coef_[[0, -1]].sum()
    )


def test_the_summary_shows_references_aligned_decimals_and_the_rows_used():
    summary = RankRegressor("wage ~ hours + region", subsample_size=500).fit(TABLE).summary()
    assert summary.facts["Reference levels"] == "region = east"
    assert "on all rows" in summary.facts["Fit"]
    numbers = pd.concat([summary.table[name] for name in ("coef", "se", "ci_lower", "ci_upper")])
    assert numbers.str.split(".").str[1].str.len().nunique() == 1
    drawn = BIPSRegressor("wage ~ hours", subsample_size=500).fit(TABLE)
    assert f"on a subsample of {len(drawn.subsample_)} rows" in str(drawn.summary())


def test_users_text_stays_text():
    hostile = "z<script>alert(1)</script>"
    table = TABLE.replace({"west": hostile, "south": "x\x1b[2J" + "long" * 30})
    summary = RankRegressor("`<b>y` ~ region").fit(table.rename(columns={"wage": "<b>y"})).summary()
    html = summary._repr_html_()
    assert hostile in str(summary)
    assert "\x1b" not in str(summary)
    assert "<script>" not in html
    assert "&lt;script&gt;alert(1)" in html
    assert "&lt;b&gt;y" in html
    assert "long" * 30 in html


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("kind", [RankRegressor, SparseRankRegressor])
def test_results_round_trip_through_zarr(kind, tmp_path):
    model = kind("wage ~ age + region").fit(TABLE)
    model.to_xarray().to_zarr(tmp_path / "fit.zarr")
    stored = xr.open_zarr(tmp_path / "fit.zarr").load()
    assert stored["coef"].sel(term="region[T.west]") == model.coef_[-1]
    if kind is RankRegressor:
        np.testing.assert_array_equal(stored["covariance"], model.covariance_)


def test_a_name_does_not_shadow_arithmetic():
    X, y = heteroscedastic(200)
    model = RankRegressor().fit(pd.DataFrame(X, columns=["a", "b", "a-b", "c"]), y)
    np.testing.assert_allclose(
        model.contrast(["a - b", "a-b"])["coef"], [model.coef_[0] - model.coef_[1], model.coef_[2]]
    )


def test_a_sign_may_follow_an_operator():
    age, hours = MODEL.coef_[:2]
    expected = {
        "age = -1": age + 1,
        "age = - hours": age + hours,
        "age - -hours": age + hours,
        "2 * -age + +1e-3": 1e-3 - 2 * age,
        "age / -4 * 3": -0.75 * age,
    }
    np.testing.assert_allclose(MODEL.contrast(list(expected))["coef"], list(expected.values()))
    assert MODEL.wald_test("age = -1, -hours = 2") == MODEL.wald_test(EYE[1:3], [-1, -2])
