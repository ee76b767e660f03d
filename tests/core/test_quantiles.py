"""Quantiles of the residuals after a step, from a sketch made before it."""

import numpy as np
import pytest

from daskbips.core.algebra.matrix import Matrix
from daskbips.core.algebra.rows import Rows
from daskbips.core.distributions.sketch import Grid, Sketch
from daskbips.core.rounds.quantiles import Quantiles


def quantiles_of(X, e, grid, held=None):
    rows = Rows(Matrix(X), e, np.ones(len(e))).normalised()
    sketch = Sketch.of(rows.X, e, rows.w, 0.0, np.zeros(X.shape[1]), grid)[1]
    held = None if held is None else rows[held]
    return Quantiles(grid, sketch, sketch.residuals(grid), held, rows.thinned(), len(e))


@pytest.mark.parametrize("step", [0.0, 0.05])
def test_distinct_residuals_need_only_the_sketch(step):
    rng = np.random.default_rng(0)
    X, e = rng.normal(1, size=(500_000, 1)), rng.normal(5, 2, 500_000)
    found = quantiles_of(X, e, Grid(np.array([5.0]), 2.0)).after(np.array([step])).quantile(0.75)
    assert found.value == pytest.approx(np.quantile(e - step * X[:, 0], 0.75), abs=1e-3)


def test_the_median_does_not_depend_on_where_the_nodes_fall():
    e = np.linspace(-1, 1, 200_001)
    for centre in np.linspace(0, 1 / 256, 7):
        quantiles = quantiles_of(e[:, None], e, Grid(np.array([centre]), 1.0))
        assert abs(quantiles.after(np.zeros(1)).quantile(0.5).value) < 1e-7


def test_equal_rows_are_followed_exactly_if_they_are_held():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (100_000, 2)).astype(float)
    e, step = rng.poisson(4, len(X)) - X @ [0.31, 0.47], np.array([0.02, -0.03])
    quantiles = quantiles_of(X, e, Grid(np.array([3.0]), 2.0), np.abs(e - np.median(e)) < 0.4)
    found = quantiles.after(step).quantile(0.5)
    assert found.value == pytest.approx(np.median(e - X @ step), abs=1e-9)
