"""The steps of ``compare``, for one model or for several in one read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..core.reliability import about
from ..data.arms import Arms, not_levels
from ..data.opening.inputs import open_predictors
from ..data.opening.source import Source
from ..data.piece import Parts
from ..fitting.arguments import check_number
from ..fitting.preparing.data_checks import check_weight_signs, missing_values
from ..passes.averages import totals_by_level
from ..results.comparison import Means, comparison
from ..running.driver import driving
from ..running.requests import Steps
from ..running.sharing import side_by_side

if TYPE_CHECKING:
    from .model import Model


def compared(
    models: Sequence[tuple[str | None, Model]],
    X: Any,
    column: Any,
    level: float,
    w: Any,
    unknown: str | None,
    owner: str,
) -> list[pd.DataFrame]:
    """Each model comes with the subject that its errors and warnings will name."""
    check_number(level, "level", 0, 1, closed="neither")
    arms = []
    for subject, model in models:
        with about(subject):
            arms.append(_arms(model, column))
    designs = [(model._reader.design, subject) for subject, model in models]
    with driving() as driver:
        sources = open_predictors(Parts(X, None, w), designs, owner, driver.compute)
        each = zip(models, arms, sources, strict=True)
        steps = [
            (subject, _steps(model, own, source, level, unknown))
            for (subject, model), own, source in each
        ]
        return [own.result.rename_axis(column) for own in driver.run(side_by_side(steps))]


def _arms(model: Model, column: Any) -> Arms:
    fit = model._result()
    if fit.covariance is None:
        raise ValueError(
            "A penalised fit has no standard errors to compare levels with. Use RankRegressor."
        )
    arms = Arms.of(fit.reader.design, column)
    if arms.is_flag and not {*(fit.profiles or {}).get(arms.column, ())} <= {0, 1}:
        raise not_levels(arms.column)
    return arms


def _steps(
    model: Model, arms: Arms, source: Source, level: float, unknown: str | None
) -> Steps[pd.DataFrame]:
    fit, skips = model._result(), model._unknown(unknown) == "nan"
    found = yield from totals_by_level(source, fit.reader.design, arms, skips)
    if found is not None:
        check_weight_signs(found.negative_weight)
        if found.incomplete and model.missing == "raise":
            raise missing_values(found.incomplete)
        if found.not_flags:
            raise not_levels(arms.column)
    if found is None or not found.weight:
        raise ValueError("There are no usable rows to average over (0 samples). Pass others.")
    count = found.weight if getattr(model, "weight_kind", None) == "frequency" else found.count
    means = Means(found.columns / found.weight, found.effects / found.weight, count)
    return comparison(fit, arms, means, level)
