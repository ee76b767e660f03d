"""The paper's distributed pass: each block's gradient over its own pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.algebra.basis import Basis
from ..core.algebra.rows import Rows, predictor_covariance
from ..core.distributions.kernels import Kernel
from ..core.distributions.sketch import Binning, Sketch
from ..core.ranks.bandwidths import Bandwidths
from ..core.ranks.moments import RankMoments, row_moments, sorted_with_variances
from ..core.ranks.rank_loss import RankLoss
from ..core.types import Array
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows


@dataclass(frozen=True)
class WithinRequest:
    """``median`` is given if the moments are wanted as well as the gradient."""

    basis: Basis
    coef: Array
    bandwidths: Bandwidths
    cov_type: str
    median: float | None


@dataclass(frozen=True)
class WithinSums:
    """Sums over blocks, each weighted by its share of the total weight.

    ``spread`` is the predictors' covariance within blocks.
    """

    sketch: Sketch
    gradient: Array
    moments: RankMoments | None
    spread: Array


def within_pass(
    name: str, blocks: Blocks, binning: Binning, request: WithinRequest, count: int
) -> Steps[WithinSums]:
    per_block = partial(_within_block, binning, request, count)
    return over_rows(name, blocks, per_block, _merge, whole_blocks=True)


def block_gradient(rows: Rows, coef: Array, kernel: Kernel) -> Array:
    """The gradient of the paper's ``Q_{n,m}``, the mean loss over pairs of different rows."""
    rows = rows.normalised()
    return RankLoss(rows, kernel).gradient(coef) * _without_self_pairs(rows)


def _without_self_pairs(rows: Rows) -> float:
    """The factor ``n / (n - 1)``, for weights that sum to one; zero if there is no pair."""
    others = 1 - 1 / rows.effective_size
    return 1 / others if others > 1e-12 else 0.0


def _within_block(binning: Binning, request: WithinRequest, count: int, rows: Rows) -> WithinSums:
    share = rows.w.sum() / count
    working = request.basis.to_working(rows)
    gradient = share * block_gradient(working, request.coef, request.bandwidths.working)
    spread = share * predictor_covariance(working)
    if request.median is None:
        return WithinSums(binning.sketch(rows), gradient, None, spread)
    residuals, v = sorted_with_variances(working, request.coef)
    local = row_moments(residuals, request.bandwidths, request.cov_type, request.median, v)
    moments = local.scaled(share * _without_self_pairs(working), share)
    return WithinSums(binning.sketch(rows), gradient, moments, spread)


def _merge(parts: Sequence[WithinSums]) -> WithinSums:
    moments = [part.moments for part in parts if part.moments is not None]
    return WithinSums(
        Sketch.merge([part.sketch for part in parts]),
        np.sum([part.gradient for part in parts], axis=0),
        RankMoments.total(moments) if moments else None,
        np.sum([part.spread for part in parts], axis=0),
    )
