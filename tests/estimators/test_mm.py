"""The MM estimator, against R's lmrob, plain formulas, and data that is spoilt on purpose."""

import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.base import clone

from daskbips import MMRegressor, RankRegressor, ReliabilityWarning
from tests.samples import distance, heteroscedastic, in_blocks, real_table, survey_table

pytestmark = pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")

CASES = json.loads((Path(__file__).parents[1] / "fixtures/lmrob_figures.json").read_text())["cases"]
HALF_BREAKDOWN = 1.54764


def column(model, name):
    return model.coef_table()[name].to_numpy()


def kinds(model):
    return set(model.diagnostics()["kind"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["table"])
def test_real_tables_give_the_fit_of_lmrob(case):
    model = MMRegressor(case["formula"]).fit(real_table(case["package"], case["table"]))
    assert (list(model.coef_table().index), model.n_samples_) == (case["terms"], case["rows"])
    # On more rows than the subsample both programs stop their search for the scale sooner.
    gap, scale = (0.01, 1e-4) if case["rows"] < 20_000 else (0.05, 1e-3)
    assert np.abs((column(model, "coef") - case["coef"]) / case["se"]).max() < gap
    assert model.scale_ == pytest.approx(case["scale"], rel=scale)
    assert model.r_squared_ == pytest.approx(case["r_squared"], abs=0.01)
    assert model.rejected_share_ == pytest.approx(case["rejected"] / case["rows"], abs=3e-4)
    if case["rows"] > 300:
        np.testing.assert_allclose(column(model, "se"), case["se"], rtol=0.1)


def test_the_years_that_were_counted_in_minutes_get_no_weight():
    phones = real_table("MASS", "phones")
    model = MMRegressor("calls ~ year").fit(phones)
    beyond = model.residuals(phones).abs() >= model.cutoff_
    assert phones["year"][beyond].tolist() == list(range(64, 71))
    assert model.rejected_share_ == pytest.approx(7 / 24)
    line = model.summary().facts["No weight"]
    assert line == "29.2% of the rows, with residuals beyond ±9.974"


# Resistance


def clean(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, X.sum(axis=1) + rng.normal(size=n)


def spoilt(n, kind, share):
    """Also the rows that are left as they were."""
    (X, y), rng, count = clean(n), np.random.default_rng(1), int(n * share)
    bad = rng.permutation(n)[:count]
    if kind == "leaning":
        bad = np.argsort(-X[:, 0] - rng.normal(size=n))[:count]
        y[bad] += 40
    elif kind == "scattered":
        y[bad] += rng.choice([-1, 1], count) * rng.uniform(20, 1000, count)
    elif kind == "clump":
        X[bad, 0], y[bad] = rng.normal(10, 0.5, count), rng.normal(-60, 3, count)
    elif kind == "code":
        X[bad, 0] = 999_999
    elif kind == "huge":
        X[bad[::2], 0], y[bad[1::2]] = 1e30, -1e300
    return X, y, ~np.isin(np.arange(n), bad)


@pytest.mark.parametrize(("n", "size"), [(400, None), (12_000, 2000)])
@pytest.mark.parametrize(
    ("kind", "share"),
    [("leaning", 0.45), ("scattered", 0.45), ("clump", 0.35), ("code", 0.35), ("huge", 0.3)],
)
def test_spoilt_rows_leave_the_fit_to_the_others(kind, share, n, size):
    X, y, good = spoilt(n, kind, share)
    model = MMRegressor(subsample_size=size).fit(*in_blocks(X, y, 5000))
    inverse = np.linalg.pinv(np.c_[np.ones(n), X][good])
    expected, error = inverse @ y[good], np.linalg.norm(inverse, axis=1)
    assert model.converged_
    assert np.abs((column(model, "coef") - expected) / error).max() < 0.5
    # A robust standard error is itself off by about √(2 / rows).
    np.testing.assert_allclose(column(model, "se"), error, rtol=4 * np.sqrt(2 / good.sum()))
    assert model.rejected_share_ == pytest.approx(share, abs=1e-3)
    assert ("nearly half" in kinds(model)) == (share > 0.4)
    if kind == "code":
        assert "far predictors" in kinds(model)


def test_a_few_bad_rows_of_high_leverage_cannot_capture_a_small_subsample():
    X, y = clean(40_000)
    X[:1600] *= 40
    y[:1600] = -X[:1600].sum(axis=1)
    model = MMRegressor(subsample_size=1000).fit(X, y)
    assert distance(MMRegressor().fit(X[1600:], y[1600:]), model) < 0.5
    assert kinds(model) == {"far predictors"}


@pytest.mark.parametrize("size", [None, 2000])
def test_scattered_wild_rows_near_the_fit_by_chance_get_no_weight(size):
    (X, y), rng = clean(10_000), np.random.default_rng(1)
    X[:3000], y[:3000] = rng.normal(0, 100, X[:3000].shape), rng.normal(0, 300, 3000)
    model, labels = MMRegressor(subsample_size=size), np.arange(len(y)) % 500
    expected = clone(model).fit(X[3000:], y[3000:], clusters=labels[3000:])
    assert distance(expected, model.fit(X, y, clusters=labels)) < 1
    np.testing.assert_allclose(column(model, "se"), column(expected, "se"), rtol=0.15)


@pytest.mark.parametrize(
    ("formula", "name", "code", "share"),
    [
        ("log(wage) ~ education * region", "education", 999, 0.002),
        ("log(wage) ~ education * region", "education", 999, 0.2),
        ("log(wage) ~ education:region + region", "education", 999, 0.2),
        ("log(wage) ~ education + bs(experience, df=5)", "education", 999, 0.3),
        ("log(wage) ~ education + part", "part", 99, 0.2),
    ],
)
def test_codes_in_interactions_dummies_and_beside_splines(formula, name, code, share):
    table = real_table("AER", "CPS1988").sample(4000, random_state=0)
    table, bad = table.assign(part=1 * (table["parttime"] == "yes")), round(share * len(table))
    table.iloc[:bad, table.columns.get_loc(name)] = code
    model = MMRegressor(formula).fit(table)
    # Other rows give a spline other knots, so only the coded column's terms compare.
    own = MMRegressor(formula).fit(table[bad:]).coef_table().filter(like=name, axis=0)
    assert ((model.coef_table()["coef"] - own["coef"]) / own["se"]).abs().max() < 1.5
    assert model.rejected_share_ == pytest.approx(share, abs=0.004)
    bounded = MMRegressor(formula, bounded_influence=True).fit(table)
    assert bounded.rejected_share_ == pytest.approx(share, abs=0.004)


def test_a_code_that_a_weak_slope_cannot_give_away_warns():
    (X, y), rng = clean(500), np.random.default_rng(1)
    dummy = rng.choice([0, 1, 99], 500, p=[0.8, 0.07, 0.13])
    with pytest.warns(ReliabilityWarning, match="typically at 99"):
        MMRegressor().fit(np.column_stack([X, dummy]), y)


@pytest.mark.parametrize(
    ("package", "table", "formula", "slope"),
    [("AER", "GoldSilver", "gold ~ silver", 0.1807), ("Ecdat", "PE", "price ~ earnings", 8.40)],
)
def test_true_far_predictors_keep_the_fit_of_lmrob(package, table, formula, slope):
    model = MMRegressor(formula).fit(real_table(package, table))
    assert model.coef_[0] == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_no_slope_is_left_to_rows_without_weight(seed):
    """The two predictors add up to 24 in all but two rows. The scale is lmrob's."""
    table = real_table("ggplot2", "msleep")
    model = MMRegressor("bodywt ~ sleep_total + awake", random_state=seed).fit(table)
    assert model.scale_ == pytest.approx(2.249, rel=1e-3)


def test_an_offset_of_the_response_leaves_the_errors():
    X, y = clean(5000)
    far, near = (MMRegressor().fit(X, y + 1e13 - back) for back in (0, 1e13))
    np.testing.assert_allclose(column(far, "se"), column(near, "se"), rtol=0.01)


def test_good_rows_of_high_leverage_count():
    X, y = clean(2000)
    y[:400] += 29 * X[:400, 0]
    X[:400, 0] *= 30
    model = MMRegressor().fit(X, y)
    assert model.rejected_share_ == 0 and kinds(model) == set()
    assert column(model, "se")[1] == pytest.approx(1 / np.linalg.norm(X[:, 0]), rel=0.2)


def test_rare_levels_are_fitted_beside_outliers():
    rng, level = np.random.default_rng(0), np.repeat(np.arange(30), [1000] * 4 + [3, 5] * 13)
    x, noise = rng.normal(size=(2, len(level)))
    wild = np.arange(len(level)) % 5 == 0  # at most one row of a rare level
    table = pd.DataFrame({"x": x, "g": level, "y": x + 30 * np.sin(level) + noise + 100 * wild})
    design = np.c_[np.ones(len(x)), x, level[:, None] == np.arange(1, 30)]
    y = table["y"].to_numpy()
    expected = np.linalg.lstsq(design[~wild], y[~wild], rcond=None)[0]
    for size in (None, 2000):
        model = MMRegressor("y ~ x + C(g)", subsample_size=size).fit(table)
        assert model.rejected_share_ == pytest.approx(wild.mean())
        for _ in range(30):  # from the clean rows' least squares to the nearest minimum
            weighted = design.T * weight(y - design @ expected, model.cutoff_)
            expected = np.linalg.solve(weighted @ design, weighted @ y)
        assert np.abs((column(model, "coef") - expected) / column(model, "se")).max() < 0.02


# Seeds, storage and rounds


def test_the_same_seed_gives_the_same_fit_and_another_the_same_minimum():
    data = in_blocks(*spoilt(6000, "clump", 0.3)[:2], 2000)
    first, again, other = (
        MMRegressor(subsample_size=1000, random_state=seed).fit(*data) for seed in (3, 3, 4)
    )
    assert first.coef_table().equals(again.coef_table())
    assert 0 < distance(first, other) < 0.02


def test_storage_does_not_choose_between_two_equal_minima():
    x, noise = np.random.default_rng(0).normal(size=(2, 150))
    X, y = np.tile(x, 2)[:, None], np.r_[10 * x + noise, -10 * x - noise]
    expected = MMRegressor().fit(X, y)
    assert abs(expected.coef_[0]) > 1
    for seed in range(4):
        order = np.random.default_rng(seed).permutation(300)
        assert distance(expected, MMRegressor().fit(*in_blocks(X[order], y[order], 70))) < 1e-4


def assert_same_fit(model, expected):
    assert model.converged_ and model.n_rounds_ > 0 and expected.n_rounds_ == 0
    assert distance(expected, model) < 0.02
    np.testing.assert_allclose(column(model, "se"), column(expected, "se"), rtol=0.02)
    assert model.scale_ == pytest.approx(expected.scale_, rel=2e-3)
    assert model.rejected_share_ == pytest.approx(expected.rejected_share_, abs=1e-3)


def test_rounds_reach_the_fit_in_memory_in_any_order():
    X, y, good = spoilt(15_000, "clump", 0.3)
    expected = MMRegressor().fit(X, y)
    for key in (y, X[:, 1], good):
        order = np.argsort(key, kind="stable")
        model = MMRegressor(subsample_size=2000).fit(*in_blocks(X[order], y[order], 2000))
        assert_same_fit(model, expected)


@pytest.mark.parametrize(
    ("cov_type", "roles"),
    [("robust", {"sample_weight": "w"}), ("iid", {}), ("robust", {"clusters": "user"})],
)
def test_rounds_reach_the_fit_in_memory_under_skewed_errors(cov_type, roles):
    rng = np.random.default_rng(0)
    table = survey_table(12_000).assign(w=rng.gamma(3, size=12_000), user=np.arange(12_000) % 300)
    expected = MMRegressor("wage ~ bs(age, df=4) + region", cov_type=cov_type).fit(table, **roles)
    model = clone(expected).set_params(subsample_size=4000)
    assert_same_fit(model.fit(dd.from_pandas(table, npartitions=3), **roles), expected)


@pytest.mark.parametrize("clusters", [None, np.arange(100_000) % 500], ids=["rows", "clusters"])
def test_a_fit_takes_at_most_one_read_more_than_ranks(clusters):
    X, y = heteroscedastic(100_000)
    y[::5] += 50
    model, ranks = (
        kind().fit(*in_blocks(X, y, 25_000), clusters=clusters)
        for kind in (MMRegressor, RankRegressor)
    )
    assert model.n_passes_ <= min(ranks.n_passes_ + 1, 3 if clusters is None else 4)


@pytest.mark.parametrize("size", [None, 1500])
def test_the_rejected_share_is_the_weight_beyond_the_cutoff(size):
    X, y = heteroscedastic(6000)
    w = 1 + 5 * np.abs(X[:, 0])
    model = MMRegressor(subsample_size=size).fit(X, y, w)
    beyond = np.abs(y - model.predict(X)) >= model.cutoff_
    assert model.rejected_share_ == pytest.approx(np.average(beyond, weights=w), abs=1e-3)
    assert model.rejected_share_ > beyond.mean() + 0.005


# The plain formulas


def loss(u, cutoff):
    """The bisquare, as a share of its greatest."""
    return 1 - np.maximum(1 - (u / cutoff) ** 2, 0) ** 3


def weight(u, cutoff):
    return 6 / cutoff**2 * np.maximum(1 - (u / cutoff) ** 2, 0) ** 2


def score(u, cutoff):
    return u * weight(u, cutoff)


def curvature(u, cutoff):
    return (score(u + 1e-6, cutoff) - score(u - 1e-6, cutoff)) / 2e-6


def least_scale(design, y, coef):
    """The S estimator near ``coef``, by reweighting: its residuals, in scales, and its scale."""
    share = (1 - design.shape[1] / len(y)) / 2

    def excess(scale, e):
        return loss(e / scale, HALF_BREAKDOWN).mean() - share

    for _ in range(150):
        e = y - design @ coef
        scale = optimize.brentq(excess, 1e-3, 1e3, args=e)
        weighted = design.T * weight(e / scale, HALF_BREAKDOWN)
        coef = np.linalg.solve(weighted @ design, weighted @ y)
    return e / scale, scale


@pytest.mark.numerical
@pytest.mark.parametrize("is_clustered", [False, True])
def test_errors_include_the_scales_influence(is_clustered):
    rng, n, users = np.random.default_rng(0), 4000, 400
    user = rng.integers(0, users, n)
    X = np.column_stack([rng.normal(size=n), rng.normal(size=users)[user]])
    y = X.sum(axis=1) + rng.lognormal(0.7 * rng.normal(size=users)[user] + X[:, 1] / 3, 0.7)
    clusters, cov_type = (user, "CRV1") if is_clustered else (None, "robust")
    model = MMRegressor(efficiency=0.85, cov_type=cov_type).fit(X, y, clusters=clusters)

    design = np.c_[np.ones(n), X]
    first, scale = least_scale(design, y, column(model, "coef"))
    u, cutoff = (y - model.predict(X)) / scale, model.cutoff_ / scale
    assert model.scale_ == pytest.approx(scale, rel=1e-5)
    np.testing.assert_allclose(score(u, cutoff) @ design / n, 0, atol=1e-6)

    direct, losses = design * score(u, cutoff)[:, None], loss(first, HALF_BREAKDOWN)
    effects = (curvature(u, cutoff) * u) @ design / (score(first, HALF_BREAKDOWN) @ first)
    bread = scale * np.linalg.inv(design.T * curvature(u, cutoff) @ design)

    def errors(influence):
        if not is_clustered:
            return np.linalg.norm(influence @ bread, axis=0)
        sums = pd.DataFrame(influence @ bread).groupby(user).sum()
        return np.linalg.norm(sums, axis=0) * np.sqrt(users / (users - 1) * (n - 1) / (n - 3))

    expected = errors(direct - np.outer(losses - losses.mean(), effects))
    np.testing.assert_allclose(column(model, "se"), expected, rtol=0.002 if is_clustered else 0.01)
    assert expected[0] > 1.05 * errors(direct)[0]  # so a scale taken as known would not pass


@pytest.mark.parametrize(("efficiency", "cutoff"), [(0.95, 4.685061), (0.85, 3.443689)])
def test_the_efficiency_sets_the_cutoff_and_the_errors(efficiency, cutoff):
    model = MMRegressor(efficiency=efficiency, cov_type="iid").fit(*clean(10_000))
    assert model.cutoff_ / model.scale_ == pytest.approx(cutoff, rel=1e-5)
    assert model.scale_ == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(column(model, "se"), (10_000 * efficiency) ** -0.5, rtol=0.04)
    assert kinds(model) == set()


@pytest.mark.parametrize("efficiency", [0.5, 0.999])
def test_the_least_and_the_greatest_efficiency_are_met(efficiency):
    model = MMRegressor(efficiency=efficiency).fit(*clean(200))
    u, cutoff = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), model.cutoff_ / model.scale_
    found = curvature(u, cutoff).mean() ** 2 / np.mean(score(u, cutoff) ** 2)
    assert found == pytest.approx(efficiency, abs=2e-4)


# Warnings and refusals


@pytest.mark.parametrize("size", [None, 1000])
@pytest.mark.parametrize(
    ("formula", "noisy", "name"),
    [
        ("y ~ x + g", "c", r"g\[T.c\]"),
        ("y ~ x + g", "a", "'g' = 'a'"),
        ("y ~ x + flag", "c", "'flag' = 1"),
    ],
)
def test_a_level_that_is_mostly_rejected_is_named(formula, noisy, name, size):
    x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    level = np.repeat([*"abc"], [300, 2400, 300])
    table = pd.DataFrame({"x": x, "g": level, "flag": 1.0 * (level == "c")})
    table["y"] = x + noise * np.where(level == noisy, 20, 1)
    with pytest.warns(ReliabilityWarning, match=rf"no weight: [78]\d% of '?{name}'?\. It may be"):
        model = MMRegressor(formula, subsample_size=size).fit(table)
    doubts = model.diagnostics().query("kind == 'rejected level'")
    assert doubts["term"].tolist() == [formula.split()[-1]]


@pytest.mark.parametrize("size", [None, 1000])
def test_mostly_zero_spending_is_an_exact_fit_and_says_so(size):
    X, y = clean(3000)
    y = np.exp(y) * (np.arange(3000) % 10 < 3)
    with pytest.warns(ReliabilityWarning, match=r"exact for \d\d% .* of the response is 0\)"):
        model = MMRegressor(subsample_size=size).fit(X, y)
    assert "exact fit" in kinds(model)
    np.testing.assert_allclose(column(model, "coef"), 0, atol=1e-9)
    assert model.rejected_share_ == pytest.approx(0.3)


def test_heavy_tails_and_a_fifth_of_outliers_are_no_cause_for_doubt():
    table = survey_table(3000)
    table.loc[::5, "wage"] *= 1000
    assert kinds(MMRegressor("log(wage) ~ age + hours + region + union").fit(table)) == set()


def test_a_plane_through_most_rows_is_found_and_warns():
    X, y = clean(500)
    y[:300] = 2 + X[:300] @ [1, -2, 3]
    with pytest.warns(ReliabilityWarning, match="exact for 60% of the rows, so the scale is zero"):
        model = MMRegressor().fit(X, y)
    np.testing.assert_allclose(column(model, "coef"), [2, 1, -2, 3], atol=1e-9)


def test_a_tie_of_under_half_that_takes_most_of_the_weight_warns():
    X, y = clean(3000)
    y = np.exp(3 + y / 2) * (np.arange(3000) % 100 >= 46)
    with pytest.warns(ReliabilityWarning, match="weight is on one value: 46% of the response is 0"):
        assert "tied response" in kinds(MMRegressor().fit(X, y))


@pytest.mark.parametrize("efficiency", [95, 1, 0.3, -1, np.nan, "high", True, None])
def test_a_bad_efficiency_is_refused(efficiency):
    with pytest.raises((TypeError, ValueError), match="efficiency must be"):
        MMRegressor(efficiency=efficiency).fit(*clean(50))


def test_absorbed_effects_are_refused():
    with pytest.raises(ValueError, match="absorb"):
        MMRegressor("wage ~ age | region").fit(survey_table(200))
