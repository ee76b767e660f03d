"""A fit with absorbed effects, from the opened data to the result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.inference.leverage import RowScores
from ...core.panels.panel import Panel
from ...core.types import Array
from ...data.blocks import Blocks, Reader
from ...data.formula.evaluation.design import FormulaDesign
from ...data.formula.evaluation.omissions import Omitted
from ...data.formula.parsing import ParsedFormula
from ...data.opening.inputs import Opened
from ...fitting.finishing import finish
from ...fitting.preparing.drawing import Drawing, Purpose
from ...fitting.preparing.preparation import Prepared, Reading
from ...fitting.rounds.loop import fit_by_rounds
from ...fitting.rounds.schedule import Schedule
from ...passes.levels import learn_formula
from ...passes.spellings import check_spellings
from ...results.doubts import Doubt
from ...results.fit import AboutMeans, Absorption, Fit, Inference
from ...running.requests import Steps, together
from ..ranks.settings import RankSettings
from .bandwidth import Bandwidth
from .estimating import Estimating
from .links import Links
from .mean_fit import about_means
from .objective import WithinGroups
from .panels import Panels, as_panels, explained_response
from .projection import Projected, project
from .ties import tie_notes

_ROUNDS_TO_NARROW = 20  # times as many, as each of a dozen bandwidths takes several


@dataclass(frozen=True)
class Absorbing:
    """The settings of that fit. Without ``ranks`` it is least squares."""

    method: str
    ranks: RankSettings | None
    cov_type: str
    schedule: Schedule

    def __call__(
        self, opened: Opened, reading: Reading, drawing: Drawing
    ) -> Steps[tuple[Prepared, Fit]]:
        assert isinstance(opened.plan, ParsedFormula)
        columns = [name for factor in opened.plan.absorbed for name in factor.columns]
        learning = learn_formula(opened, opened.plan), check_spellings(opened.source, columns)
        (blocks, scan), _ = yield from together(*learning)
        reader = replace(
            blocks.reader, expands=True, counts_rows=reading.weight_kind == "frequency"
        )
        blocks = replace(blocks, reader=reader)
        panels = yield from as_panels(blocks, scan, reading.missing, drawing.seed)
        unit = yield from _response_unit(panels, blocks)
        projected = yield from project(panels, reader.design)
        fitted = _share_fitted(panels, projected)
        bandwidth = Bandwidth(panels, self.ranks, unit, fitted) if self.ranks else None
        schedule = self.schedule
        if self.ranks is not None and self.ranks.bandwidth != "auto":
            schedule = replace(schedule, max_rounds=_ROUNDS_TO_NARROW * schedule.max_rounds)
        drawing = replace(drawing, purpose=Purpose.ROUNDS, criterion="leverage")
        estimating = Estimating(panels, projected, bandwidth, blocks, drawing, self.cov_type)
        objective = WithinGroups(panels, projected, bandwidth, schedule.tol, estimating)
        estimate = yield from fit_by_rounds(objective, schedule)
        if self.ranks is not None:
            notes = yield from tie_notes(panels, blocks.weighted, self.ranks.bandwidth == 0)
            estimate = replace(estimate, doubts=tuple(notes))
        fit = finish(estimating.problem, estimate, self.method, self.cov_type)
        fit = _with_effects(fit, estimating, estimate.drawn, scan.heaviest)
        return estimating.problem.data, fit


def _response_unit(panels: Panels, blocks: Blocks) -> Steps[float]:
    """A number that changes with the response's unit, and with nothing else."""
    widest = yield from panels.merged("ranges", _widest_range, partial(np.max, axis=0))
    if not widest > 0:
        raise explained_response(panels, blocks, 1)
    return float(np.frexp(widest)[0])


def _widest_range(panel: Panel) -> Array:
    y, starts = panel.rows.y / 2, panel.starts[:-1]
    return np.max(np.maximum.reduceat(y, starts) - np.minimum.reduceat(y, starts))


def _share_fitted(panels: Panels, projected: Projected) -> float:
    """Of the rows beyond one in each group."""
    slopes, effects = len(projected.kept), panels.parts + projected.links.free
    if panels.count <= slopes + effects:
        raise ValueError(
            f"The data has {panels.count} rows that are not singletons, for {slopes + effects} "
            "slopes and effects. A fit needs more rows than coefficients: add rows, or absorb "
            f"less.{panels.left_out}"
        )
    return (slopes + projected.links.free) / (panels.count - panels.parts)


def _with_effects(fit: Fit, estimating: Estimating, drawn: RowScores, weight_unit: float) -> Fit:
    """Back on the user's formula. The effects take the intercept's place, so it is exactly zero."""
    panels, projected, reader = estimating.panels, estimating.projected, estimating.blocks.reader
    design = reader.design
    assert isinstance(design, FormulaDesign) and fit.covariance is not None and fit.subsample
    left_out = np.setdiff1d(np.arange(len(design.names)), projected.kept).tolist()
    omitted = [projected.relations.get(j, Omitted(j, None)) for j in left_out]
    order = [list(panels.factors).index(factor) for factor in design.absorbed]
    factors, labels = zip(*(estimating.effects[k] for k in order), strict=True)
    design = replace(design.omitting(omitted), absorbed=factors)
    mean_fit = about_means(estimating.problem, drawn, fit.covariance[1:, 1:])
    return replace(
        fit,
        reader=Reader(design, reader.response, y_is_given=reader.y_is_given),
        intercept=0.0,
        covariance=np.pad(fit.covariance[1:, 1:], (1, 0)),
        inference=_without_intercept(fit.inference, mean_fit),
        n_samples=panels.count,
        n_dropped=panels.incomplete,
        sampler=None,
        subsample=replace(fit.subsample, weight_unit=fit.subsample.weight_unit * weight_unit),
        profiles=None,
        doubts=(*fit.doubts, *_unconnected(panels, projected.links)),
        absorption=Absorption(tuple(panels.levels[k] for k in order), panels.singletons, labels),
    )


def _without_intercept(inference: Inference, mean_fit: AboutMeans | None) -> Inference:
    """Its degrees of freedom must not widen the range that a summary shows."""
    if (freedom := inference.freedom) is not None:
        freedom = replace(freedom, each=np.append(freedom.each[1:].max(), freedom.each[1:]))
    return replace(inference, freedom=freedom, about_means=mean_fit)


def _unconnected(panels: Panels, links: Links) -> list[Doubt]:
    first, doubts = panels.factors[0].name, []
    for factor, sets in zip(panels.factors[1:], panels.crossed.split(links.sets), strict=True):
        if (count := len(np.unique(sets))) > 1:
            message = (
                f"The levels of {factor.name!r} fall into {count:,} sets that no level of "
                f"{first!r} connects. The slopes do not suffer, but effects compare only within a "
                "set, and a prediction that mixes two sets is arbitrary."
            )
            doubts.append(Doubt("unconnected effects", message))
    return doubts
