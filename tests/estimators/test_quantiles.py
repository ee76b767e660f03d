"""Quantile regression in memory: its minimum, bandwidth, errors, warnings and score."""

import json
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats
from sklearn.base import clone
from sklearn.metrics import d2_pinball_score

from daskbips import QuantileRegressor, ReliabilityWarning
from tests.samples import distance, heteroscedastic, in_blocks, real_table, survey_table

pytestmark = pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")

FIGURES = Path(__file__).parents[1] / "fixtures/quantreg_figures.json"
CASES = json.loads(FIGURES.read_text())["cases"]


def check_loss(e, quantile):
    return e * (quantile - (e < 0))


def bordered(X):
    return np.column_stack([np.ones(len(X)), X])


def column(model, name):
    return model.coef_table()[name].to_numpy()


def kinds(model):
    table = model.diagnostics()
    return list(zip(table["term"], table["kind"], strict=True))


def linear_program(X, y, w, quantile):
    """Each residual is the difference of two parts that are not negative."""
    n, p = len(y), X.shape[1] + 1
    found = optimize.linprog(
        np.concatenate([np.zeros(p), quantile * w, (1 - quantile) * w]),
        A_eq=sparse.hstack([bordered(X), sparse.eye(n), -sparse.eye(n)]),
        b_eq=y,
        bounds=[(None, None)] * p + [(0, None)] * (2 * n),
    )
    return found.x[:p], found.fun


@pytest.mark.parametrize("quantile", [0.01, 0.3, 0.5, 0.95])
def test_small_samples_reach_the_linear_programs_minimum(quantile):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(rng.integers(12, 200), rng.integers(1, 5)))
        y = X.sum(axis=1) + rng.standard_cauchy(len(X))
        w = rng.gamma(2, size=len(y)) if seed % 2 else np.ones(len(y))
        model = QuantileRegressor(quantile=quantile).fit(X, y, w)
        coef, least = linear_program(X, y, w, quantile)
        assert w @ check_loss(y - model.predict(X), quantile) == pytest.approx(least, rel=1e-7)
        np.testing.assert_allclose(column(model, "coef"), coef, atol=1e-4)


@pytest.mark.parametrize("quantile", [0.25, 0.5, 0.9])
def test_tied_counts_reach_the_linear_programs_minimum(quantile):
    rng = np.random.default_rng(0)
    X = 1.0 * rng.integers(0, 3, (500, 3))
    y = 1.0 * rng.poisson(1 + X.sum(axis=1))
    model = QuantileRegressor(quantile=quantile, bandwidth=0).fit(X, y)
    least = linear_program(X, y, np.ones(500), quantile)[1]
    assert check_loss(y - model.predict(X), quantile).sum() == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['table']}-{case['quantile']}")
def test_real_tables_reach_the_minimum_of_quantreg(case):
    table, quantile = real_table(case["package"], case["table"]), case["quantile"]
    model = QuantileRegressor(case["formula"], quantile=quantile, bandwidth=0)
    model.fit(dd.from_pandas(table, npartitions=3))
    y, X = (part.to_numpy(float) for part in formulaic.model_matrix(case["formula"], table))
    assert (list(model.coef_table().index), model.n_samples_) == (case["terms"], case["rows"])
    reached = check_loss(y[:, 0] - X @ column(model, "coef"), quantile).mean()
    assert reached == pytest.approx(case["objective"], rel=1e-7)
    if case["table"] != "CPS1988":  # whose minimum is not unique
        assert np.abs((column(model, "coef") - case["coef"]) / column(model, "se")).max() < 0.01
    if case["se"]:
        # In the tail both are measured from about a hundred rows.
        tolerance = 0.1 if quantile == 0.5 else 0.25
        np.testing.assert_allclose(column(model, "se"), case["se"], rtol=tolerance)


@pytest.mark.parametrize("size", [None, 500])
@pytest.mark.parametrize(("quantile", "bandwidth"), [(0.5, 0.3), (0.9, 1.0), (0.2, 6.0)])
def test_a_bandwidth_minimises_the_loss_averaged_over_a_jitter(quantile, bandwidth, size):
    X, y = heteroscedastic(2000)
    w, design = np.random.default_rng(0).gamma(4, size=2000), bordered(X)

    def jittered(coef):
        """The mean over the jitter is a difference of the loss's integral, ``e ρ(e) / 2``."""
        high, low = (y - design @ coef + side * bandwidth for side in (0.5, -0.5))
        above, below = check_loss(high, quantile), check_loss(low, quantile)
        value = w @ (high * above - low * below) / 2 / bandwidth
        return value, -(w * (above - below) / bandwidth) @ design

    expected = optimize.minimize(jittered, np.zeros(5), jac=True, options={"gtol": 1e-7}).x
    model = QuantileRegressor(quantile=quantile, bandwidth=bandwidth, subsample_size=size)
    model.fit(X, y, w)
    assert model.bandwidth_ == bandwidth
    gaps = np.abs(column(model, "coef") - expected) / column(model, "se")
    assert gaps.max() < (0.01 if size else 1e-4)


@pytest.mark.parametrize("bandwidth", [0, 1.0])
def test_whole_weights_are_repeated_rows(bandwidth):
    X, y = heteroscedastic(600)
    counts = np.random.default_rng(0).integers(0, 5, 600)
    model = QuantileRegressor(quantile=0.7, bandwidth=bandwidth).fit(X, y, counts)
    expected = QuantileRegressor(quantile=0.7, bandwidth=bandwidth)
    expected.fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert distance(model, expected) < 1e-4
    assert model.r_squared_ == pytest.approx(expected.r_squared_)


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9), (-1, 0)])
def test_the_fit_follows_the_responses_units(unit, offset):
    X, y = heteroscedastic(2000)
    plain = QuantileRegressor(quantile=0.8).fit(X, y)
    model = QuantileRegressor(quantile=0.8 if unit > 0 else 0.2).fit(X, unit * y + offset)
    np.testing.assert_allclose(model.coef_ / unit, plain.coef_, atol=1e-4)
    assert (model.intercept_ - offset) / unit == pytest.approx(plain.intercept_, abs=1e-4)
    np.testing.assert_allclose(column(model, "se") / abs(unit), column(plain, "se"), rtol=0.02)


# The bandwidth


def linear(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    return X, X.sum(axis=1) + rng.normal(size=n)


@pytest.mark.parametrize("size", [None, 1500])
@pytest.mark.parametrize("step", [0, 1, 0.01, 5])
def test_the_bandwidth_is_the_step_of_a_rounded_response(step, size):
    X, y = linear(5000)
    y = step * (10 * y / step).round() if step else y
    model = QuantileRegressor(quantile=0.9, subsample_size=size).fit(X, y)
    assert model.bandwidth_ == pytest.approx(step, rel=1e-9, abs=0)
    assert kinds(model) == []


@pytest.mark.parametrize("quantile", [0.2, 0.9])
def test_the_bandwidth_of_logged_counts_spans_their_gap_near_the_fit(quantile):
    rng = np.random.default_rng(0)
    X, counts = rng.normal(size=(5000, 1)), 1 + rng.poisson(10, 5000)
    count = np.quantile(counts, quantile)
    model = QuantileRegressor(quantile=quantile).fit(X, np.log(counts))
    assert 0.999 * np.log(1 + 1 / count) < model.bandwidth_ < 1.5 * np.log(count / (count - 1))


def test_stray_values_and_an_offset_do_not_hide_the_step():
    X, y = linear(5000)
    y = (10 * y).round()
    assert QuantileRegressor().fit(X, y + 1.7e12).bandwidth_ == 1
    y[:50] += np.random.default_rng(0).random(50)
    assert QuantileRegressor().fit(X, y).bandwidth_ == 1


def test_placebos_on_heaped_wages_have_true_errors():
    """Unsmoothed, the errors are two thirds of the spread, and a fifth of the tests reject."""
    wages, rng, found = real_table("AER", "CPS1988")["wage"], np.random.default_rng(0), []
    for _ in range(40):
        X, y = rng.integers(2, size=(20_000, 1)), rng.choice(wages, 20_000)
        model = QuantileRegressor(quantile=0.9).fit(X, y)
        found.append(column(model, "z")[1])
    assert 0.65 < np.sqrt(np.mean(np.square(found))) < 1.3  # three times its own error
    assert kinds(model) == [(None, "tied response")]
    with pytest.warns(ReliabilityWarning, match='Use bandwidth="auto"'):
        model.set_params(bandwidth=0).fit(X, y)


def test_the_bandwidth_for_heaps_does_not_depend_on_the_draw():
    diamonds, model = real_table("ggplot2", "diamonds"), QuantileRegressor("log(carat) ~ cut")
    exact = clone(model).set_params(subsample_size=len(diamonds)).fit(diamonds)
    for seed in range(3):
        model.set_params(random_state=seed).fit(diamonds)
        assert model.bandwidth_ == pytest.approx(exact.bandwidth_, rel=0.005)
        assert distance(exact, model) < 0.02


def test_a_quantile_just_above_many_zeros_warns():
    rng = np.random.default_rng(0)
    X, y = rng.integers(2, size=(4000, 1)), rng.exponential(size=4000) * (rng.random(4000) < 0.52)
    with pytest.warns(ReliabilityWarning, match="beside a tie .4[89]% of the response is 0"):
        QuantileRegressor().fit(X, y)
    assert kinds(QuantileRegressor(quantile=0.7).fit(X, y)) == []


@pytest.mark.parametrize(("rows", "weight"), [(3, 1), (4, 1), (200, 1e4), (200, 1e6)])
def test_intervals_cover_where_the_fitted_rows_dominate(rows, weight):
    rng, w, covered = np.random.default_rng(0), np.append(weight, np.ones(rows - 1)), 0
    for _ in range(30):
        x, y = rng.normal(size=(2, rows))
        covered += column(QuantileRegressor().fit(x[:, None], y, w), "p_value")[1] > 0.05
    assert covered >= 25  # at 95%, fewer have a chance of 0.3%


def test_a_fit_at_the_floor_of_counts_is_not_smoothed():
    table = real_table("AER", "DoctorVisits")
    assert QuantileRegressor("reduced ~ health + income + illness").fit(table).bandwidth_ == 0


def test_a_weight_that_drowns_all_others_is_refused():
    with pytest.raises(ValueError, match="nearly all of sample_weight"):
        QuantileRegressor().fit(*linear(200), np.append(1e15, np.ones(199)))


def test_one_far_predictor_does_not_make_the_rows_beyond_too_few():
    engel = real_table("quantreg", "engel")
    model = QuantileRegressor("foodexp ~ income", quantile=0.9).fit(engel)
    assert "few beyond" not in {kind for _, kind in kinds(model)}


def test_a_smoothed_quantile_of_whole_numbers_lies_between_them():
    rng = np.random.default_rng(0)
    flag = rng.integers(0, 2, 4000)
    y = rng.poisson(20 + flag / 2)
    model = QuantileRegressor(quantile=0.75).fit(flag[:, None], y)
    for level, found in enumerate(model.predict(np.array([[0], [1]]))):
        share_below = np.clip(found - y[flag == level] + 0.5, 0, 1).mean()
        assert share_below == pytest.approx(0.75, abs=1e-5)


# Warnings


def spending(n):
    """Seven in ten spend nothing, and the others whole cents."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    return X, (rng.random(n) < 0.3) * rng.lognormal(3 + X[:, 0] / 5).round(2)


@pytest.mark.parametrize("size", [None, 1000])
def test_a_quantile_inside_a_floor_of_zeros_is_zero_and_warns(size):
    X, y = spending(4000)
    with pytest.warns(ReliabilityWarning, match=r"inside a tie \(\d\d% of the response is 0\)"):
        model = QuantileRegressor(subsample_size=size).fit(X, y)
    assert model.bandwidth_ == 0 and model.converged_
    np.testing.assert_allclose(column(model, "coef"), 0, atol=1e-9)
    assert {kind for _, kind in kinds(model)} == {"tied response"}
    assert (column(model, "p_value") > 0.5).all()
    assert kinds(QuantileRegressor(quantile=0.9, subsample_size=size).fit(X, y)) == []


def test_whole_numbers_without_smoothing_are_told_to_use_it():
    rng = np.random.default_rng(0)
    X, y = rng.integers(0, 2, (3000, 2)), rng.poisson(20, 3000)
    with pytest.warns(ReliabilityWarning, match='inside a tie.*Use bandwidth="auto"'):
        QuantileRegressor(bandwidth=0).fit(X, y)
    assert kinds(QuantileRegressor().fit(X, y)) == []


@pytest.mark.parametrize("size", [None, 500])
def test_a_bandwidth_makes_no_tie_of_a_continuous_response(size):
    assert kinds(QuantileRegressor(bandwidth=0.3, subsample_size=size).fit(*linear(2000))) == []


def test_ratings_get_a_note_from_a_quarter_and_a_warning_from_a_half():
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(3000, 1)), rng.normal(size=3000)
    assert kinds(QuantileRegressor().fit(X, (3 + noise).round())) == [(None, "tied response")]
    with pytest.warns(ReliabilityWarning, match=r"large tie \(6\d% of the response is 3\b"):
        QuantileRegressor().fit(X, (3 + noise / 2).round())


@pytest.mark.parametrize(("quantile", "side"), [(0.995, "above"), (0.005, "below")])
def test_too_few_rows_beyond_the_quantile_warn(quantile, side):
    with pytest.warns(ReliabilityWarning, match=f"Too few rows lie {side} the {quantile} quantile"):
        model = QuantileRegressor(quantile=quantile).fit(*linear(300))
    assert {kind for _, kind in kinds(model)} == {"few beyond"}
    assert kinds(QuantileRegressor(quantile=quantile).fit(*linear(10_000))) == []


@pytest.mark.parametrize("size", [None, 3000])
def test_a_level_with_too_few_rows_beyond_is_named_alone(size):
    X, y = linear(10_000)
    table = pd.DataFrame({"x": X[:, 0], "g": np.repeat([*"abc"], [5000, 4940, 60]), "y": y})
    with pytest.warns(ReliabilityWarning, match=r"above .* 'g' \(1 of its 2 .* about 1.2 among"):
        model = QuantileRegressor("y ~ x + g", quantile=0.98, subsample_size=size).fit(table)
    assert kinds(model) == [("g", "few beyond")]
    assert kinds(QuantileRegressor("y ~ x + g", subsample_size=size).fit(table)) == []


@pytest.mark.parametrize("quantile", [0.05, 0.5, 0.95])
def test_a_long_tail_is_no_cause_for_doubt(quantile):
    model = QuantileRegressor("wage ~ age + hours + region", quantile=quantile)
    facts = model.fit(survey_table(3000)).summary().facts
    assert kinds(model) == []
    assert facts["Quantile"] == str(quantile)
    assert facts["Pinball D²"] == f"{model.r_squared_:.3f}"


# Standard errors


@pytest.mark.numerical
@pytest.mark.parametrize(
    ("quantile", "fanning", "cov_type", "weighted"),
    [
        (0.5, 0, "iid", False),
        (0.9, 0, "iid", True),
        (0.5, 4, "robust", False),
        (0.9, 4, "robust", False),
        (0.25, 4, "robust", True),
    ],
)
def test_errors_are_the_asymptotic_sandwich(quantile, fanning, cov_type, weighted):
    rng, n = np.random.default_rng(0), 200_000
    X, w = rng.random((n, 2)), rng.gamma(2, size=n) if weighted else np.ones(n)
    spread, design = 1 + fanning * X[:, 0], bordered(X)
    y = X.sum(axis=1) + spread * rng.normal(size=n)
    model = QuantileRegressor(quantile=quantile, cov_type=cov_type)
    model.fit(X, y, w if weighted else None)
    z = stats.norm.ppf(quantile)
    bread = np.linalg.inv(design.T * (w * stats.norm.pdf(z) / spread) @ design)
    expected = quantile * (1 - quantile) * bread @ (design.T * w**2 @ design) @ bread
    # The density is counted from some 2,000 rows, which leaves an error of about 3%.
    np.testing.assert_allclose(column(model, "se"), np.sqrt(expected.diagonal()), rtol=0.1)
    gaps = (column(model, "coef") - [z, 1 + fanning * z, 1]) / column(model, "se")
    assert np.abs(gaps).max() < 3.5


@pytest.mark.numerical
def test_errors_on_whole_numbers_are_the_sandwich_of_the_jittered_loss():
    rng, n, law = np.random.default_rng(0), 40_000, stats.poisson(12)
    X, y = rng.integers(0, 2, (n, 2)), law.rvs(n, random_state=rng)
    model, value = QuantileRegressor(quantile=0.72).fit(X, y), law.ppf(0.72)
    # A row at the quantile's own value lies below the fit for this part of its jitter.
    part = (0.72 - law.cdf(value - 1)) / law.pmf(value)
    variance = law.cdf(value - 1) + law.pmf(value) * part**2 - 0.72**2
    expected = variance / law.pmf(value) ** 2 * np.linalg.inv(bordered(X).T @ bordered(X))
    np.testing.assert_allclose(column(model, "se"), np.sqrt(expected.diagonal()), rtol=0.08)


@pytest.mark.numerical
@pytest.mark.parametrize(("cov_type", "size"), [("CRV1", None), ("robust", 3000)])
def test_clustered_errors_are_the_plain_formula_at_the_true_density(cov_type, size):
    rng, n, users = np.random.default_rng(0), 60_000, 3000
    user = rng.integers(0, users, n)
    X = np.column_stack([rng.normal(size=n), rng.normal(size=users)[user]])
    y = X.sum(axis=1) + 0.6 * rng.normal(size=users)[user] + 0.8 * rng.normal(size=n)
    model = QuantileRegressor(quantile=0.75, cov_type=cov_type, subsample_size=size)
    model.fit(*in_blocks(X, y, 16_000), clusters=user)
    design, scores = bordered(X), 0.75 - (y < model.predict(X))
    sums = pd.DataFrame(design * scores[:, None]).groupby(user).sum().to_numpy()
    bread = np.linalg.inv(stats.norm.pdf(stats.norm.ppf(0.75)) * design.T @ design)
    expected = np.linalg.norm(sums @ bread, axis=0)
    np.testing.assert_allclose(column(model, "se"), expected, rtol=0.1)
    assert model.df_resid_ == users - 1
    assert expected[2] > 1.8 * expected[1]  # so errors without the clusters would not pass


# The score


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("quantile", [0.02, 0.5, 0.9])
def test_score_is_the_pinball_d_squared(quantile, weighted):
    model = QuantileRegressor(quantile=quantile).fit(*heteroscedastic(3000))
    X, y = heteroscedastic(20_000, seed=1)
    w = np.random.default_rng(0).random(len(y)) if weighted else None
    expected = d2_pinball_score(y, model.predict(X), sample_weight=w, alpha=quantile)
    assert model.score(X, y, w) == pytest.approx(expected, abs=1e-4)
    lazy = *in_blocks(X, y, 3000), da.from_array(w, 7000) if weighted else None
    assert model.score(*lazy) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("size", [None, 1000])
def test_r_squared_is_the_score_of_the_fitted_rows_without_smoothing(size):
    X, y = heteroscedastic(5000)
    model = QuantileRegressor(quantile=0.8, subsample_size=size).fit(X, y := y.round())
    expected = d2_pinball_score(y, model.predict(X), alpha=0.8)
    assert model.bandwidth_ == 1
    assert [model.r_squared_, model.score(X, y)] == pytest.approx([expected] * 2, abs=1e-4)


# Refusals


@pytest.mark.parametrize(
    ("quantile", "error", "message"),
    [
        (90, ValueError, "below 1; got 90. For percentile 90, pass 0.9"),
        (0, ValueError, r"above 0 and below 1; got 0\.$"),
        (1, ValueError, r"above 0 and below 1; got 1\.$"),
        (-0.5, ValueError, "above 0 and below 1"),
        (np.nan, ValueError, "above 0 and below 1"),
        ([0.1, 0.9], ValueError, "one number.*fit_quantiles"),
        ("0.9", TypeError, "a number between 0 and 1"),
        (True, TypeError, "a number between 0 and 1"),
        (None, TypeError, "a number between 0 and 1"),
    ],
)
def test_a_bad_quantile_is_refused(quantile, error, message):
    with pytest.raises(error, match=message):
        QuantileRegressor(quantile=quantile).fit(*linear(50))


@pytest.mark.parametrize("settings", [{"bandwidth": -1}, {"bandwidth": "wide"}, {"tol": None}])
def test_other_bad_settings_are_named(settings):
    with pytest.raises((TypeError, ValueError), match=next(iter(settings))):
        QuantileRegressor(**settings).fit(*linear(50))


def test_absorbed_effects_are_refused():
    with pytest.raises(ValueError, match="absorb"):
        QuantileRegressor("wage ~ age | region").fit(survey_table(200))
