"""Weights that fall for rows whose predictors lie far from the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtr, chdtri

from ..algebra.basis import whitening
from ..algebra.column_quantiles import SortedColumns, typical_distances
from ..algebra.matrix import Matrix
from ..algebra.products import mapped_squares
from ..types import Array

_INSIDE = 0.975
_CORE = 0.75  # the share of the rows whose scatter starts the search
_MOSTLY = 0.25
_RADIUS = 4.0  # median distances from a column's commonest value
_FAR = 400.0
_RIDGE = 0.01
_MOST_STEPS = 30


@dataclass(frozen=True)
class InfluenceBounds:
    """A row's weight is the product of ``min(1, 1 / d²)²`` over some distances ``d``.

    One is ``‖(x - centre) @ root‖`` over the ``joint`` columns. A column that is mostly one value
    has no usable scatter, so each other column has its own: ``|x - centre| * scales``.
    """

    centre: Array
    scales: Array
    joint: Array
    root: Array

    @staticmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(X: Matrix, w: Array) -> InfluenceBounds:
        """From a sample of rows."""
        w, width = w / w.sum(), X.shape[1]
        centre, typical, filled = np.zeros(width), np.zeros(width), np.arange(width)
        dense = X.dense
        if X.entries is not None:
            whole = _as_sparse(X)
            filled, typical = np.flatnonzero(w @ (whole != 0) > 0.5), _median_sizes(whole, w)
            dense = whole[:, filled].toarray()
        columns = SortedColumns.of(dense, w)
        centre[filled], share = columns.commonest()
        typical[filled] = np.where(
            share > _MOSTLY, typical_distances(dense, w, centre[filled]), 0.0
        )
        scales = np.divide(1 / _RADIUS, typical, out=np.zeros(width), where=typical > 1e-300)
        joint, root = np.flatnonzero(share <= _MOSTLY), np.empty((0, 0))
        if len(joint):
            low, middle, high = columns.quantiles(0.25, 0.5, 0.75)[:, joint]
            spread = np.maximum(high - low, 1e-300) / 1.349
            mean, root = _robust_scatter(np.clip((dense[:, joint] - middle) / spread, -1e9, 1e9), w)
            centre[filled[joint]], root = middle + spread * mean, root / spread[:, None]
        return InfluenceBounds(centre, scales, filled[joint], root)

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, X: Matrix) -> Array:
        """One for a row with a missing value, which is left for others to report."""
        excess = self._dense_excess(X.dense) if X.entries is None else self._sparse_excess(X)
        if not np.isfinite(excess).all():
            excess = np.where(X.is_finite(), np.nan_to_num(excess, nan=np.inf), 1.0)
        # Far out the weights fall faster, so that they also outweigh a cube or a spline of x.
        far = np.maximum(excess / _FAR, 1.0)
        return 1 / np.square(excess * far * far * far)

    def _dense_excess(self, X: Array) -> Array:
        excess = np.ones(len(X))
        if len(self.joint):
            joint = X if len(self.joint) == X.shape[1] else X[:, self.joint]
            excess = np.maximum(mapped_squares(joint, self.centre[self.joint], self.root), 1.0)
        for j in np.flatnonzero(self.scales):
            excess *= np.maximum(((X[:, j] - self.centre[j]) * self.scales[j]) ** 2, 1.0)
        return excess

    def _sparse_excess(self, X: Matrix) -> Array:
        """Only the columns in which a zero is not the centre are filled in."""
        whole, filled = _as_sparse(X), np.union1d(self.joint, np.flatnonzero(self.centre))
        joint, scales = np.searchsorted(filled, self.joint), self.scales.copy()
        own = InfluenceBounds(self.centre[filled], self.scales[filled], joint, self.root)
        excess, scales[filled] = own._dense_excess(whole[:, filled].toarray()), 0.0
        squares = (whole.data * scales[whole.indices]) ** 2
        far = np.flatnonzero(squares > 1)
        np.multiply.at(excess, np.searchsorted(whole.indptr, far, "right") - 1, squares[far])
        return excess


def _as_sparse(X: Matrix) -> sparse.csr_array:
    assert X.coding.layout is not None
    stored = sparse.hstack([sparse.csr_array(X.dense), X.entries], "csr")
    return stored @ sparse.csr_array(X.coding.layout.mapping)


def _median_sizes(X: sparse.csr_array, w: Array) -> Array:
    """Of each column's entries."""
    columns, sizes = X.tocsc(), np.zeros(X.shape[1])
    for j in np.flatnonzero(np.diff(columns.indptr)):
        span = slice(*columns.indptr[j : j + 2])
        values, own = columns.data[span, None], w[columns.indices[span]]
        sizes[j] = typical_distances(values, own, np.zeros(1)).item()
    return sizes


def _robust_scatter(Z: Array, w: Array) -> tuple[Array, Array]:
    """The centre of standardised columns, and a map under which usual rows are within one of it.

    It is a reweighted minimum covariance determinant, from one start that needs no random numbers:
    take the mean and covariance of the nearest rows, and repeat. scikit-learn's takes no weights,
    and its random starts take minutes on many columns.
    """
    width, limit = Z.shape[1], chdtri(Z.shape[1], 1 - _INSIDE)
    # Few rows understate the spread, as the rows that look outlying by chance are left out.
    caution = (1 + 2 * (width + 1) * (w @ w)) ** 2
    mean, root = np.zeros(width), np.eye(width)
    squares = mapped_squares(Z, mean, root)
    for share in (_CORE, _INSIDE):
        kept = np.zeros(len(w), bool)
        for _ in range(_MOST_STEPS):
            cut = limit
            if share == _CORE:
                cut = SortedColumns.of(squares[:, None], w).quantiles(share).item()
            before, kept = kept, squares <= cut
            if w @ (kept != before) < 1e-4:
                break
            own = w * kept / (w @ kept)
            mean = own @ Z
            # What cutting off the rest takes from the covariance of normal columns.
            scatter = (
                Matrix(Z).about(mean).gram(own) * share / chdtr(width + 2, chdtri(width, 1 - share))
            )
            scatter += _RIDGE * np.diag(np.maximum(scatter.diagonal(), _RIDGE))
            root = whitening(caution * scatter)
            squares = mapped_squares(Z, mean, root)
    return mean, root / np.sqrt(limit)
