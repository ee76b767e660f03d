"""Finding a large tie in the response of a rank fit with absorbed effects."""

from __future__ import annotations

from collections.abc import Sequence

from ...core.distributions.distribution import Distribution
from ...core.panels.panel import Panel
from ...core.ranks.ties import LARGE, common_values
from ...results.doubts import Doubt
from ...running.requests import Steps
from ..ranks.tie_notes import tie_note
from .panels import Panels

_SOME = 5000  # of a panel's rows show which values are common


def tie_notes(panels: Panels, weighted: bool, unsmoothed: bool) -> Steps[list[Doubt]]:
    weights = yield from panels.merged("ties", _common_weights, _added)
    shares = {y: w / panels.weight for y, w in sorted(weights.items()) if w > LARGE * panels.weight}
    return [tie_note(shares, weighted, unsmoothed)] if shares else []


def _common_weights(panel: Panel) -> dict[float, float]:
    y, w, step = panel.rows.y, panel.rows.w, len(panel) // _SOME + 1
    values = common_values(Distribution.of(y[::step], w[::step]), LARGE / 10)
    return {value: float(w @ (y == value)) for value in values.tolist()}


def _added(parts: Sequence[dict[float, float]]) -> dict[float, float]:
    values = {value for part in parts for value in part}
    return {value: sum(part.get(value, 0.0) for part in parts) for value in values}
