"""Intervals and tests on few rows, and on levels of few rows."""

import warnings

import numpy as np
import pytest

from daskbips import RankRegressor, ReliabilityWarning, load
from tests.simulations import simulated

pytestmark = pytest.mark.usefixtures("synchronous")


def dummies(*sizes):
    return 1.0 * (np.repeat(np.arange(len(sizes)), sizes)[:, None] == np.arange(1, len(sizes)))


@pytest.mark.parametrize(
    ("shape", "options"),
    [((30, 1), {}), ((30, 5), {}), ((60, 10), {}), ((30, 5), {"cov_type": "iid"})],
)
@simulated(quick=50, full=400)
def test_coverage_and_the_overall_test(shape, options, runs):
    rng = np.random.default_rng(0)
    fits = [
        RankRegressor(**options).fit(rng.normal(size=shape), rng.normal(size=shape[0]))
        for _ in runs
    ]
    assert fits[-1].df_resid_ == shape[0] - shape[1] - 1
    rates = runs.coverage(fits, 0)
    assert 0.92 < rates[1:].mean() < 0.98
    assert 0.92 < rates[0] < 0.98
    runs.assert_rejects_under_a_tenth(fits)
    if runs.are_full:
        assert 0.01 < np.mean([fit.wald_test().p_value < 0.05 for fit in fits]) < 0.1


@pytest.mark.parametrize("rows", [1, 2, 3, 5])
@simulated(quick=20, full=150)
def test_levels_of_a_few_rows_are_covered(rows, runs):
    rng, X = np.random.default_rng(rows), dummies(300, *[rows] * 10)
    fits = [RankRegressor().fit(X, rng.normal(size=len(X))) for _ in runs]
    runs.assert_errors_hold(fits, 0, terms=slice(1, None))
    # On about one degree of freedom, Student's law allows for more noise than there is.
    assert 0.92 < runs.coverage(fits, 0, terms=slice(1, None)).mean() <= (0.98 if rows > 2 else 1)


def test_a_test_of_many_small_levels_is_not_passed_as_fact(tmp_path):
    X = dummies(600, *[3] * 20)
    RankRegressor().fit(X, np.random.default_rng(0).normal(size=660)).save(tmp_path / "model.json")
    model = load(tmp_path / "model.json")
    with pytest.warns(ReliabilityWarning, match="20 restrictions rest on .* Merge rare levels"):
        model.wald_test()
    with warnings.catch_warnings(action="error"):
        assert model.summary().facts["All slopes zero"].startswith("no reliable test")
        assert model.wald_test("x3").p_value == pytest.approx(model.coef_table()["p_value"]["x3"])


def test_a_test_does_not_depend_on_the_reference_level():
    X, y = dummies(4, 60, 50, 8), np.random.default_rng(0).normal(size=122)
    other = np.column_stack([1 - X.sum(axis=1), X[:, 1:]])
    tests = [RankRegressor().fit(columns, y).wald_test() for columns in (X, other)]
    np.testing.assert_allclose(*tests, rtol=1e-6)


@pytest.mark.parametrize("size", [None, 700])
def test_one_row_levels_leave_the_bandwidth_to_the_other_rows(size):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=1000), dummies(850, *[1] * 150)])
    y = X[:, 0] + rng.normal(size=1000)
    model = RankRegressor(subsample_size=size).fit(X, y)
    others = (y - model.predict(X))[:850]
    assert model.bandwidth_ == pytest.approx(
        np.ptp(np.quantile(others, [0.25, 0.75])) / 1.349, 0.01
    )
    assert "Only a row or two determine 'x1'" in model.summary().notes[0]


@simulated(quick=20, full=100)
def test_a_majority_of_one_row_levels(runs):
    rng, fits = np.random.default_rng(0), []
    for _ in runs:
        X = np.column_stack([rng.normal(size=140), dummies(*[4] * 15, *[1] * 80)])
        fits.append(RankRegressor().fit(X, rng.normal(size=140)))
    runs.assert_intervals_cover(fits, 0, terms=[1])
