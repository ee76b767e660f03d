"""A matrix with sparse columns does what the plain array of its predictors does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from daskbips.core.algebra.coding import Coding, Layout
from daskbips.core.algebra.column_sums import ColumnSums
from daskbips.core.algebra.matrix import Matrix, Norm
from daskbips.core.algebra.products import congruent, weighted_grams
from daskbips.core.algebra.rows import Rows
from daskbips.core.distributions.distribution import Distribution
from daskbips.core.distributions.kernels import Kernel
from daskbips.core.distributions.sketch import Binning, Grid, Sketch
from daskbips.core.ranks import partners
from daskbips.core.ranks.bandwidths import Bandwidths, Smoothing
from daskbips.core.ranks.moments import fitted_covariance
from daskbips.core.ranks.rank_loss import RankLoss
from tests import oracle

SHAPES = st.tuples(st.sampled_from([1, 40, 3000]), st.integers(0, 3), st.sampled_from([3, 400]))


def example(height, dense, levels, offset=1e6):
    """A matrix with two entries a row and sum contrasts, and the array that it stands for."""
    rng = np.random.default_rng(height + dense + levels)
    numbers = offset + rng.normal(size=(height, dense))
    stored = np.zeros((height, levels))
    for _ in range(2):
        stored[np.arange(height), rng.integers(0, levels, height)] = rng.normal(1, 1, height)
    order = rng.permutation(dense + levels - 1)
    table = np.zeros((levels, len(order)))
    table[:, order[dense:]] = np.vstack([np.eye(levels - 1), -np.ones(levels - 1)])
    X = stored @ table
    X[:, order[:dense]] = numbers
    layout = Layout(order[:dense], sparse.csr_array(table), np.full(levels, order[-1]))
    return Matrix(numbers, sparse.csr_array(stored), Coding(layout)), X, rng


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-9 * (1 + np.abs(expected).max()), rtol=0)


@given(SHAPES, st.booleans())
def test_products(shape, transformed):
    matrix, X, rng = example(*shape)
    height, width = X.shape
    centre, root = X.mean(axis=0), rng.normal(size=(width, width))
    coef, w, rows = rng.normal(size=width), rng.random(height), rng.integers(0, height, 7)
    assert_close(matrix.predictions(coef), X @ coef)
    assert_close(matrix.about(centre).squares(Norm(root)), (((X - centre) @ root) ** 2).sum(axis=1))
    view = matrix.about(centre, root if transformed else None)
    Z = (X - centre) @ root if transformed else X - centre
    for each in (view, view.for_reuse()):
        assert_close(each.toarray(), Z)
        assert_close(each[rows].toarray(), Z[rows])
        assert_close(each @ coef, Z @ coef)
        assert_close(each.residuals(w, 2.0, coef), w - 2 - Z @ coef)
        assert_close(w @ each, w @ Z)
        assert_close(each.gram(w), Z.T * w @ Z)


@pytest.mark.parametrize("counts", [[2] * 30, [1, 3] * 15, [0] * 30])
def test_rows_are_taken_however_many_entries_each_has(counts):
    rng = np.random.default_rng(0)
    X = np.array([rng.permutation(np.arange(5) < count) * rng.normal(size=5) for count in counts])
    rows = rng.integers(-30, 30, 40)
    taken = Matrix(np.empty((30, 0)), sparse.csr_array(X))[rows]
    np.testing.assert_array_equal(taken.entries.toarray(), X[rows])


def test_pooling_many_dense_rows_keeps_their_covariance(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 8))
    rows = Rows(Matrix(X), rng.standard_t(2, 3000) * (1 + X[:, 0] ** 2), np.full(3000, 1 / 3000))
    bandwidths = Smoothing.for_response("epanechnikov", "auto", Distribution.of(rows.y, rows.w))
    at = rows, np.zeros(8), bandwidths.at(2.0, 3000), "robust"
    by_row = fitted_covariance(*at)
    monkeypatch.setattr(partners, "_CELLS_BY_ROW", 0)
    pooled = fitted_covariance(*at)
    assert (pooled != by_row).any()
    np.testing.assert_allclose(pooled.diagonal(), by_row.diagonal(), rtol=2e-3)


@given(SHAPES)
def test_blocks_sums_merge(shape):
    matrix, X, rng = example(*shape)
    rows = Rows(matrix, rng.standard_t(2, len(X)), rng.random(len(X)))
    blocks = [rows[part] for part in np.array_split(np.arange(len(X)), min(len(X), 3))]
    shares = np.array([block.w.sum() for block in blocks]) / rows.w.sum()
    merged = ColumnSums.merge([ColumnSums.of(block.X, block.w) for block in blocks], shares)
    mean, covariance = merged.moments(matrix.coding.layout)
    np.testing.assert_allclose(mean, np.average(X, axis=0, weights=rows.w), 1e-12, 1e-12)
    assert_close(covariance, np.cov(X.T, aweights=rows.w, bias=True))

    grid = Grid(np.zeros(1), 1.0)
    binning = Binning(mean, 0.0, rng.normal(size=len(mean)), grid)
    found = Sketch.merge([binning.sketch(block) for block in blocks])
    expected = binning.sketch(Rows(Matrix(X), rows.y, rows.w))
    assert_close(matrix.coding.about(mean).sums(found.wx, found.w), expected.wx)


def test_a_missing_entry_is_found_even_where_its_contrast_is_zero():
    matrix, _, _ = example(40, 2, 3)
    matrix.entries.data[matrix.entries.indptr[5]] = np.nan
    matrix.dense[9, 1] = np.inf
    for finite in (matrix.is_finite(), np.isfinite(matrix.toarray()).all(axis=1)):
        assert np.flatnonzero(~finite).tolist() == [5, 9]
    assert matrix.missing().nonzero()[0].tolist() == [5, 9]


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
@pytest.mark.parametrize("h", [1.0, 1e-3])
def test_pooled_sums_match_the_double_sum(kernel, h):
    matrix, X, rng = example(3500, 2, 700, offset=0)
    y = rng.standard_cauchy(len(X)) * (1 + np.abs(matrix.dense[:, 0]))
    y[0] = 1e300
    rows = Rows(matrix.about(X.mean(axis=0)), y, np.full(len(y), 1 / len(y)))
    coef, pairs = np.zeros(X.shape[1]), oracle.all_pairs(rows.w)
    found = RankLoss(rows, Kernel(kernel, h)).hessian(coef)
    expected = oracle.hessian(X, y, coef, h, pairs, kernel)
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)
    assert np.linalg.eigvalsh(found)[0] > -1e-12


def test_pooled_standard_errors_match_the_double_sum():
    matrix, X, rng = example(3500, 2, 160, offset=0)
    y = rng.standard_t(3, len(X)) * (1 + np.abs(matrix.dense[:, 0]))
    rows = Rows(matrix.about(X.mean(axis=0)), y, np.full(len(y), 1 / len(y)))
    assert not rows.X.is_cheap_dense
    coef, kernel = np.zeros(X.shape[1]), Kernel("epanechnikov", 2.0)
    covariance = fitted_covariance(rows, coef, Bandwidths(2.0, kernel, kernel, kernel), "robust")
    expected = oracle.standard_errors(X, y, coef, 2.0)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance))[1:], expected, rtol=0.01)


@pytest.mark.parametrize("width", [5, 127, 128, 150])
def test_grams_take_weights_of_either_sign(width):
    rng = np.random.default_rng(0)
    X, centre = rng.normal(3, 1, (2500, width)), rng.normal(3, 1, width)
    weights = np.array([rng.normal(size=2500), rng.random(2500), -rng.random(2500)])
    bordered = np.column_stack([np.ones(2500), X - centre])
    expected = np.array([bordered.T * w @ bordered for w in weights])
    assert_close(weighted_grams(X, centre, weights), expected)


@pytest.mark.parametrize("shape", [np.triu, np.tril, np.asarray])
def test_a_wide_congruence_is_the_plain_product(shape):
    matrix, transform = np.random.default_rng(0).normal(size=(2, 150, 150))
    transform = shape(transform)
    expected = transform.T @ matrix @ transform
    np.testing.assert_allclose(congruent(matrix, transform), expected, atol=1e-9)
