"""The paper's Algorithm 3."""

import dask.array as da
import numpy as np
import pytest

from daskbips import RankRegressor, datasets
from tests import oracle
from tests.samples import heteroscedastic, in_blocks
from tests.simulations import simulated

SIZES = (900, 40, 560, 500)
BLOCK = np.repeat(np.arange(4), SIZES)
PAPER = {"pairs": "within", "criterion": "L", "bandwidth": 1.0, "pilot_size": 200}


def test_one_round_is_the_algorithm_as_printed():
    X, y = heteroscedastic(2000)
    model = RankRegressor(**PAPER, subsample_size=400, max_rounds=1, tol=None)
    drawn = model.fit(*in_blocks(X, y, SIZES)).subsample_
    pairs = np.outer(drawn.weight, drawn.weight) / (2000 * 1999)
    start = oracle.fit(drawn.X, drawn.y, 1.0, model.coef_, pairs)
    shift = -oracle.gradient(X, y, start, 1.0, oracle.within_pairs(BLOCK))
    np.testing.assert_allclose(
        model.coef_, oracle.fit(drawn.X, drawn.y, 1.0, start, pairs, shift=shift), atol=1e-5
    )
    assert model.intercept_ == pytest.approx(np.median(y - X @ model.coef_), abs=0.005)


@pytest.mark.filterwarnings("ignore:The blocks differ")
@pytest.mark.parametrize("ordered", [False, True])
def test_rounds_converge_to_the_within_block_minimum(ordered):
    X, y = heteroscedastic(2000)
    order = np.argsort(X[:, 1]) if ordered else np.arange(2000)
    X, y = X[order], y[order]
    model = RankRegressor(**PAPER, subsample_size=400).fit(*in_blocks(X, y, SIZES))
    pairs = oracle.within_pairs(BLOCK)
    coef = oracle.fit(X, y, 1.0, model.coef_, pairs)
    se = oracle.standard_errors(X, y, coef, 1.0, pairs)
    assert np.abs((model.coef_ - coef) / se).max() < 0.02
    np.testing.assert_allclose(model.coef_table()["se"].iloc[1:], se, rtol=0.03)


def test_blocks_that_differ_are_reported_and_widen_the_interval(recwarn):
    X, y = heteroscedastic(20_000)
    model = RankRegressor(**PAPER, subsample_size=1000)
    mixed = model.fit(*in_blocks(X, y, 2000)).coef_table()["se"]
    assert not recwarn.list
    order, ones = np.argsort(X[:, 3]), int(X[:, 3].sum())
    with pytest.warns(UserWarning, match=r"blocks differ, most of all in 'x3'.*pairs=\"all\""):
        split = model.fit(*in_blocks(X[order], y[order], (20_000 - ones, ones))).coef_table()
    assert split.loc["x3", "se"] > 3 * mixed["x3"]
    assert abs(split.loc["x3", "coef"] - 2) < 3 * split.loc["x3", "se"]


@pytest.mark.filterwarnings("ignore:The blocks differ")
@pytest.mark.parametrize(
    ("storage", "options"),
    [
        ("random", {"max_rounds": 1, "tol": None}),
        ("sorted", {"max_rounds": 3, "tol": None}),
        ("sorted", {}),
        ("sorted", {"max_rounds": 1, "tol": None, "pairs": "all"}),
    ],
    ids=str,
)
@simulated(quick=5, full=200)
def test_intervals_cover(storage, options, runs):
    fits, truth = [], np.append(0, [datasets.EXAMPLE1_COEF] * 3)
    for seed in runs:
        data = da.compute(*datasets.make_example1(8000, 3, storage=storage, random_state=seed))
        model = RankRegressor(**PAPER | options, subsample_size=300, random_state=seed)
        fits.append(model.fit(*in_blocks(*data, 2000)))
    runs.assert_intervals_cover(fits, truth)


@simulated(quick=2, full=12)
def test_three_rounds_are_as_good_as_the_full_data_on_random_blocks(runs):
    errors = np.zeros(2)
    for seed in runs:
        X, y = da.compute(*datasets.make_example1(random_state=seed))
        within = RankRegressor(**PAPER, subsample_size=1000, max_rounds=3, tol=None)
        fits = within.fit(*in_blocks(X, y, 1000)), RankRegressor(bandwidth=1.0).fit(X, y)
        errors += [np.sum((fit.coef_ - datasets.EXAMPLE1_COEF) ** 2) for fit in fits]
    assert errors[0] == pytest.approx(errors[1], rel=0.1 * runs.noise)


@pytest.mark.parametrize("bandwidth", [0.7, 0])
def test_block_gradients_are_lazy_and_the_papers(bandwidth):
    X, y = heteroscedastic(2000)
    model, coef = RankRegressor(bandwidth=bandwidth).fit(X, y), np.array([0.5, 0, 1, 1])
    found = model.block_gradients(*in_blocks(X, y, (*SIZES[:3], 499, 1, 0)), coef)
    assert isinstance(found, da.Array)
    assert found.shape == (6, 4)
    for k, size in enumerate(SIZES[:3]):
        rows = k == BLOCK
        expected = oracle.gradient(X[rows], y[rows], coef, bandwidth, 1 / (size * (size - 1)))
        np.testing.assert_allclose(found[k], expected, atol=1e-12)
    assert not found[4:].any().compute()


@pytest.mark.parametrize("options", [{}, {"max_rounds": 1, "tol": None}], ids=repr)
@simulated(quick=2, full=4)
def test_the_intercept_and_the_bandwidth_are_those_of_all_the_residuals(options, runs):
    for seed in runs:
        X, y = datasets.make_example1(100_000, errors="t", n_blocks=20, random_state=seed)
        model = RankRegressor(pairs="within", subsample_size=1000, **options).fit(X, y)
        low, median, high = np.quantile((y - X @ model.coef_).compute(), [0.25, 0.5, 0.75])
        assert abs(model.intercept_ - median) < 0.2 * model.coef_table()["se"].iloc[0]
        assert options or model.bandwidth_ == pytest.approx((high - low) / 1.349, rel=0.002)
