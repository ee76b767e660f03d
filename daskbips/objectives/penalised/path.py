"""Choosing alpha by cross-validation: a path of ever weaker penalties, each from the last fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core.distributions.kernels import Kernel
from ...core.solvers.penalties import Penalty
from ...core.types import Array
from ...data.design import MAX_TERMS
from ...results.doubts import Doubt
from ...results.fit import PenaltyPath
from ...running.requests import Steps
from .candidates import TooManySlopes
from .settings import Penalising
from .working_sets import TooManyCells, WorkingSets

FOLDS = 5
_MOST_STEPS = 60
_STEP, _RIDGE_STEP = 0.85, 0.7  # a ridge has more decades to cover, and changes little over each
_LEAST_L1_RATIO = 1e-3  # below it the path starts where it would for this one, as glmnet's does
_GAIN = 1e-4  # a smaller share of the loss is no improvement

Validate = Callable[[Penalty], Steps[tuple[Array, float]]]
"""Fits each fold's other rows, and gives the folds' losses and the mean count of slopes."""


def walked(
    settings: Penalising, steepest: float, validate: Validate
) -> Steps[tuple[PenaltyPath, list[Doubt]]]:
    """From the alpha at which the ``steepest`` column enters, until the best is well behind.

    A loss can stay level for a long way before it falls again, as on spectra. So the path ends
    only when the slopes have also multiplied, or after a long stretch.
    """
    first = max(steepest, 1e-12) / max(settings.l1_ratio, _LEAST_L1_RATIO)
    alphas = first * (_STEP if settings.l1_ratio >= 0.01 else _RIDGE_STEP) ** np.arange(_MOST_STEPS)
    losses, counts, best, limit = list[Array](), list[float](), 0, None
    for step, alpha in enumerate(alphas):
        try:
            own, count = yield from validate(settings.at(alpha))
        except (TooManySlopes, TooManyCells) as error:
            if not losses:
                raise
            limit = (
                f"{MAX_TERMS:,} slopes"
                if isinstance(error, TooManySlopes)
                else "the coordinator's memory"
            )
            break
        losses.append(own)
        counts.append(count)
        best = step if own.mean() < (1 - _GAIN) * losses[best].mean() else best
        growth = count / (counts[best] + 8)
        if step - best >= (3 if growth > 3 else 6 if growth > 1.5 else 25):
            break
    table = np.array(losses)
    errors = (table - table[best]).std(axis=1, ddof=1) / np.sqrt(table.shape[1])
    path = PenaltyPath(alphas[: len(table)], table.mean(axis=1), errors, np.array(counts), best)
    if limit is None or best < len(table) - 1:
        return path, []
    message = (
        f"The held-out loss was still falling at alpha={path.alphas[-1]:.3g}, and at the next step "
        f"a fold's fit passed the limit of {limit}. So a smaller alpha may predict better. Many "
        "rare columns can enter at once: leave out the rarest."
    )
    return path, [Doubt("path cut short", message, warns=True)]


def path_of_working_sets(
    sets: WorkingSets, settings: Penalising, steepest: float, kernel: Kernel
) -> Steps[tuple[PenaltyPath, list[Doubt]]]:
    """Each fold's fit is exact on all columns, so that none has a look at its held-out rows.

    Those are scored under one ``kernel``. Unsmoothed, a tied response would favour slopes of zero.
    """
    if sets.fold_sizes.min() < 2:
        raise too_few_for_folds(sets.fold_sizes.sum())
    trials = yield from sets.at_zero(range(FOLDS))

    def validate(penalty: Penalty) -> Steps[tuple[Array, float]]:
        trials[:] = yield from sets.solved(trials, penalty, is_exact=False)
        losses = []
        for trial in trials:
            losses.append((yield from sets.held_out_loss(trial, kernel)))
        return np.array(losses), float(np.mean([len(trial.support) for trial in trials]))

    steepest = max(steepest, *(float(np.abs(trial.gradient).max()) for trial in trials))
    return (yield from walked(settings, steepest, validate))


def too_few_for_folds(rows: int) -> ValueError:
    return ValueError(
        f"Cross-validation needs two rows in each of {FOLDS} folds, and the data has {rows} rows "
        f"({rows} samples), or too few clusters to fill them. Give alpha as a number."
    )
