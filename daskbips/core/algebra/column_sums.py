"""Means and covariances, in a form that merges over blocks without losing digits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..types import Array
from .coding import Coding, Layout
from .gram import Gram
from .matrix import Matrix


@dataclass(frozen=True)
class ColumnSums:
    """Sums over rows whose weights total one, with the dense columns taken about their ``mean``."""

    mean: Array
    gram: Gram

    @staticmethod
    def of(X: Matrix, w: Array) -> ColumnSums:
        # Summing about a point within the data keeps large offsets from cancelling digits, and
        # leaves a constant column exactly zero. Rows of slight weight may lie anywhere.
        heaviest = w.argmax()
        some = np.append(heaviest, np.arange(0, len(w), max(len(w) // 64, 1)))
        anchor = X.dense[heaviest]
        shift = anchor + np.average(X.dense[some] - anchor, axis=0, weights=w[some])
        gram = Matrix(X.dense, X.entries, Coding(shift=shift)).stored_grams(w[None])[0]
        gram = gram * (1 / gram.weight)
        return ColumnSums(shift + gram.corner[1:, 0], gram.shifted(gram.corner[1:, 0]))

    @staticmethod
    def merge(parts: Sequence[ColumnSums], shares: Array) -> ColumnSums:
        anchor = parts[int(shares.argmax())].mean
        offsets = np.array([part.mean for part in parts]) - anchor
        shift = shares @ offsets
        grams = [
            part.gram.shifted(shift - offset) * share
            for part, offset, share in zip(parts, offsets, shares, strict=True)
        ]
        return ColumnSums(anchor + shift, Gram.total(grams))

    def moments(self, layout: Layout | None) -> tuple[Array, Array]:
        """The mean and the covariance of the model's columns."""
        if layout is None:
            return self.mean, self.gram.products
        mean = self.gram.side[:, 0] @ layout.table
        mean[layout.dense] = self.mean
        covariance = Coding(layout).about(mean).gram(self.gram)
        return mean, (covariance + covariance.T) / 2


@dataclass(frozen=True)
class ResponseSums:
    """The response's mean, ``anchor + offset``, and its covariance with each stored column."""

    anchor: float
    offset: float
    covariances: Array

    @staticmethod
    def of(X: Matrix, y: Array, w: Array, columns: ColumnSums) -> ResponseSums:
        anchor, total = y[w.argmax()], w.sum()
        deviations = y - anchor
        deviations -= (offset := w @ deviations / total)
        deviations *= w
        centred = Matrix(X.dense, X.entries, Coding(shift=columns.mean))
        return ResponseSums(anchor, offset, centred.stored_total(deviations) / total)

    @staticmethod
    def merge(
        parts: Sequence[ResponseSums], columns: Sequence[ColumnSums], shares: Array
    ) -> ResponseSums:
        anchor = parts[int(shares.argmax())].anchor
        offsets = np.array([part.anchor - anchor + part.offset for part in parts])
        means = np.array([np.append(own.mean, own.gram.side[:, 0]) for own in columns])
        offset = shares @ offsets
        between = (shares * (offsets - offset)) @ (means - means[shares.argmax()])
        within = shares @ np.array([part.covariances for part in parts])
        return ResponseSums(anchor, offset, within + between)
