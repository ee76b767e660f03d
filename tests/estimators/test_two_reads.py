"""A default fit reads the data twice, and loses no accuracy for it."""

import pickle
from functools import cache

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback

from daskbips import RankRegressor, datasets
from tests.samples import heteroscedastic, in_blocks, real_table, survey_table
from tests.simulations import simulated, sized


def exact_fit(*data, formula=None):
    return RankRegressor(formula, subsample_size=10**9).fit(*data)


def assert_accurate(model, exact):
    found, expected = model.coef_table(), exact.coef_table()
    gaps = ((found["coef"] - expected["coef"]) / found["se"]).abs()
    assert model.converged_
    assert gaps.iloc[1:].max() < 0.02
    assert gaps.iloc[0] < 0.3
    np.testing.assert_allclose(found["se"], expected["se"], rtol=0.03)


@cache
def plain_data():
    X, y = heteroscedastic(300_000)
    return X, y, exact_fit(X, y)


@pytest.mark.parametrize("layout", ["random", "predictor", "dummy", "response", "uneven"])
def test_plain_data_is_read_twice_on_any_layout(layout):
    X, y, exact = plain_data()
    key = {"predictor": X[:, 0], "dummy": X[:, 3], "response": y}.get(layout, np.arange(len(y)))
    sizes = (250_000, 49_000, *[10] * 100) if layout == "uneven" else 10_000
    reads = []

    def note(block):
        reads.append(len(block))
        return block

    source = da.from_array(np.c_[X, y][np.argsort(key, kind="stable")], chunks=(sizes, -1))
    source = source.map_blocks(note, meta=np.empty((0, 0)))
    model = RankRegressor().fit(source[:, :-1], source[:, -1])
    assert sum(reads) / len(y) == model.n_passes_ == 2
    assert_accurate(model, exact)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [("log(wage) ~ age + log(hours)", 2), ("log(wage) ~ bs(age, df=5) + region * union", 3)],
)
def test_a_formula_that_learns_costs_one_more(formula, expected):
    table, reads = survey_table(200_000), []

    def note(part):
        reads.append(len(part))
        return part

    frame = dd.from_pandas(table.sort_values("region", ignore_index=True), npartitions=9)
    model = RankRegressor(formula).fit(frame.map_partitions(note, meta=frame.dtypes.to_dict()))
    assert sum(reads) / len(table) == model.n_passes_ == expected
    assert_accurate(model, exact_fit(table, formula=formula))


def test_a_tied_response_on_discrete_predictors():
    """Most mothers work 0 or 52 weeks, and equal rows jump across a quartile together."""
    table = real_table("AER", "Fertility")
    X = np.column_stack([table["morekids"] == "yes", table["age"], table["afam"] == "yes"])
    y = table["work"].to_numpy(float)
    model, exact = RankRegressor().fit(np.tile(X, (16, 1)), np.tile(y, 16)), exact_fit(X, y)
    assert np.abs((model.coef_ - exact.coef_) / model.coef_table()["se"].iloc[1:]).max() < 0.02
    assert model.bandwidth_ == pytest.approx(exact.bandwidth_, rel=1e-3)


@pytest.mark.parametrize("seed", [3, 5, 7, 25])
def test_very_skewed_predictors_take_more_rounds(seed):
    rng = np.random.default_rng(seed)
    X = rng.lognormal(sigma=3, size=(60_000, 3))
    y = X.sum(axis=1) * rng.lognormal(sigma=0.5, size=len(X))
    assert_accurate(RankRegressor().fit(X, y), exact_fit(X, y))


@pytest.mark.parametrize("kind", ["binary", "counts", "two modes"])
def test_the_intercepts_error_uses_the_density_after_the_step(kind):
    """Residuals that lie in lumps, or beside a gap, look quite different before it."""
    rng = np.random.default_rng(14)
    level = rng.integers(0, 12, 100_000)
    y = {
        "binary": rng.random(len(level)) < 0.3 + 0.03 * level,
        "counts": rng.poisson(np.exp(0.1 * level - 0.3)),
        "two modes": rng.normal(level + 20 * rng.integers(0, 2, len(level))),
    }[kind]
    table, formula = pd.DataFrame({"level": level, "y": 1.0 * y}), "y ~ C(level)"
    exact = exact_fit(table, formula=formula)
    for seed in range(3):
        assert_accurate(RankRegressor(formula, random_state=seed).fit(table), exact)


def test_a_tolerance_below_the_sketchs_resolution_still_converges():
    X, y, exact = plain_data()
    model = RankRegressor(tol=1e-8).fit(X, y)
    assert_accurate(model, exact)
    assert model.n_passes_ <= 5


@pytest.mark.parametrize("known", [True, False], ids=["known lengths", "unknown lengths"])
@pytest.mark.parametrize("n", sized(100, 300))
def test_many_blocks_send_a_small_multiple_of_the_subsample_between_them(
    known, n, synchronous, monkeypatch
):
    monkeypatch.setattr("daskbips.data.bundles.FEW_PIECES", n)
    X, y = datasets.make_example1(10_000 * n, 4, n_blocks=n)
    if not known:
        X, y = X[y == y], y[y == y]

    def typical_message(size):
        sizes = []

        def weigh(key, result, *_):
            if key[0].startswith("daskbips-survey") and "aggregate" not in key[0]:
                sizes.append(len(pickle.dumps(result)))

        with Callback(posttask=weigh):
            RankRegressor(subsample_size=size).fit(X, y)
        return np.median(sizes)

    # The extra rows take 48 bytes each, and each of the n blocks has its share.
    assert typical_message(100_000) - typical_message(20_000) < 4 * 48 * 80_000 / n


@pytest.mark.parametrize("sizes", [(60_000,), (1000,) * 60, (59_000, *[10] * 100)], ids=len)
@simulated(quick=2, full=20)
def test_the_subsample_is_a_poisson_sample_with_its_stated_probabilities(sizes, runs):
    """Weighting by one over them must estimate any total without bias."""
    X, y = heteroscedastic(60_000)
    order = np.argsort(X[:, 0])
    data, totals, variances = in_blocks(X[order], y[order], sizes), [], []
    for seed in runs:
        drawn = RankRegressor(subsample_size=3000, random_state=seed).fit(*data).subsample_
        values, p = np.c_[np.ones(len(drawn)), drawn.X**2], drawn.probability
        totals.append((1 / p) @ values)
        variances.append((1 - p) / p**2 @ values**2)
    # A few totals cannot show their scatter, but a Poisson sample estimates its own.
    variance = np.var(totals, axis=0, ddof=1) if runs.are_full else np.mean(variances, axis=0)
    errors = np.sqrt(variance / runs.count)
    truth = np.append(len(y), (X**2).sum(axis=0))
    assert (np.abs(np.mean(totals, axis=0) - truth) < 4 * errors).all()
