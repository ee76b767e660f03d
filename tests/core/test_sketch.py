import numpy as np
import pytest

from daskbips.core.algebra.matrix import Matrix
from daskbips.core.algebra.products import weighted_grams
from daskbips.core.algebra.rows import Rows
from daskbips.core.distributions.distribution import Distribution
from daskbips.core.distributions.kernels import Kernel
from daskbips.core.distributions.sketch import Binning, Grid, Sketch
from tests import oracle

N = 2000


def sketch_of(X, e, grid):
    return Binning(np.zeros(X.shape[1]), 0.0, np.zeros(X.shape[1]), grid).sketch(
        Rows(Matrix(X), e, np.ones(len(e)))
    )


@pytest.mark.parametrize("law", ["normal", "cauchy", "ties", "outlier", "sentinel"])
def test_gradient_is_within_a_thousandth_of_its_standard_error(law):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 3))
    e = rng.standard_cauchy(N) if law == "cauchy" else rng.normal(size=N)
    if law == "ties":
        e = e.round()
    if law == "outlier":
        e[0] = 1e300
    if law == "sentinel":
        e[:200] = -9999 - X[:200].sum(axis=1)
    grid = Grid.covering(Distribution.of(e, np.ones(N)), 1.0)
    parts = [sketch_of(X[rows], e[rows], grid) for rows in np.array_split(np.arange(N), 7)]
    found = Sketch.merge(parts).residuals(grid).gradient(Kernel("epanechnikov", 1.0))
    exact = oracle.gradient(X, e, np.zeros(3), 1.0, oracle.all_pairs(np.ones(N)))
    assert np.abs(found - exact).max() < 1e-3 / np.sqrt(N)


def test_binning_keeps_the_mean_and_few_nodes():
    e = np.random.default_rng(0).normal(5, 2, 500_000)
    grid = Grid(np.array([5.0]), 2.0)
    points = sketch_of(e[:, None], e, grid).residuals(grid).points
    assert points.w @ points.e == pytest.approx(e.mean(), rel=1e-10)
    assert len(points.e) < 1500


@pytest.mark.parametrize("width", [1, 2, 3, 4, 7, 130])
def test_grams_match_numpy(width):
    rng = np.random.default_rng(width)
    X, centre, weights = (
        rng.normal(size=(2500, width)),
        rng.normal(size=width),
        rng.random((2, 2500)),
    )
    bordered = weighted_grams(X, centre, weights)
    sums, grams = bordered[:, 0, 1:], bordered[:, 1:, 1:]
    Z = X - centre
    np.testing.assert_allclose(sums, weights @ Z, atol=1e-9)
    np.testing.assert_allclose(grams, [Z.T * w @ Z for w in weights], atol=1e-9)


def test_whole_weights_give_the_quantiles_of_repeated_values():
    rng = np.random.default_rng(0)
    levels = np.array([0.25, 0.5, 0.75])
    for n in range(1, 40):
        values, counts = rng.normal(size=n), rng.integers(1, 4, n)
        expected = np.quantile(np.repeat(values, counts), levels, method="averaged_inverted_cdf")
        np.testing.assert_allclose(Distribution.of(values, counts * 0.1).quantile(levels), expected)
