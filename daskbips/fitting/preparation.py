"""The first steps of every fit: open the data, survey it, check it, and draw from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.algebra.basis import Basis, whitening
from ..core.algebra.definite import is_above
from ..core.ranks.rank_loss import predictor_covariance
from ..core.ranks.residuals import Distribution
from ..core.sampling.offers import OfferRule
from ..core.sampling.probabilities import Leverage
from ..core.sampling.sizes import SubsampleSize
from ..core.types import Array
from ..data.blocks import Blocks, Target
from ..data.clusters import ways_of_clustering
from ..data.inputs import open_for_fit
from ..data.piece import Parts
from ..data.profiles import Profiles, merge_rows, profiles_of_matrix, profiles_of_table, some_rows
from ..passes.draw import Draw, Score, draw, draw_from_offer
from ..passes.gather import take_all
from ..passes.levels import learn_design
from ..passes.runner import Passes, Rider, running_passes
from ..passes.survey import Survey, survey
from .bounding import with_bounded_influence
from .data_checks import check_range, check_rank, check_rows
from .parameters import as_seed, check_shared


@dataclass(frozen=True)
class Prepared:
    """Checked data whose weights have mean one, and the means to make more passes over it.

    ``weighted_down`` says how many rows have lower weights for being outlying, if any may.
    ``raw_rows`` are a few rows of a formula's columns.
    """

    passes: Passes
    blocks: Blocks
    survey: Survey
    seed: int
    weighted_down: str | None = None
    raw_rows: pd.DataFrame | None = None

    @property
    def width(self) -> int:
        return len(self.survey.mean)

    @property
    def profiles(self) -> Profiles:
        if self.raw_rows is not None:
            return profiles_of_table(self.raw_rows)
        return profiles_of_matrix(self.blocks.reader.design.names, self.survey.pilot.X)

    def basis(self, scaling: Callable[[Array], Array] = whitening) -> Basis:
        pilot = self.survey.pilot
        y_centre = Distribution.of(pilot.y, pilot.w).median()
        return Basis(self.survey.mean, y_centre, scaling(self.survey.covariance))

    def subsample_size(self, requested: int | None, for_one_round: bool = False) -> int:
        if requested is not None and requested < self.survey.count:
            require_rows(requested, self.width, "subsample_size")
        return SubsampleSize(requested, for_one_round)(self.survey.count, self.survey.pilot.X)

    def draw(
        self,
        size: int,
        mix: float,
        score: Callable[[], Score | None],
        leverage: Leverage | None = None,
    ) -> Draw:
        """Every row if there are at most ``size``; only otherwise is ``score`` asked for."""
        if self.survey.count <= size:
            return take_all(self.passes, self.blocks, self.survey)
        drawn = self._offered(size, mix) or draw(
            self.passes, self.blocks, self.survey, score(), size, mix, self.seed, leverage
        )
        require_rows(len(drawn.rows), self.width, "The subsample drawn", "subsample_size")
        return drawn

    def _offered(self, size: int, mix: float) -> Draw | None:
        """The draw from the survey's offer, unless that is far too small or lacks a direction.

        It can be if blocks of unknown lengths differ widely, or a direction is rare only jointly.
        """
        if self.survey.offer is None:
            return None
        drawn = draw_from_offer(self.survey, self.survey.offer, size, mix)
        if len(drawn.rows) < max(size / 4, self.width + 2):
            return None
        rows, covariance = drawn.rows.normalised(), self.survey.covariance
        own = predictor_covariance(replace(rows, X=rows.X.about(self.survey.mean)))
        units = np.outer(*[np.sqrt(covariance.diagonal())] * 2)
        return drawn if is_above((own - covariance / 10) / units, 0.0) else None


def require_rows(count: int, width: int, subject: str, argument: str = "it") -> None:
    if count <= width + 1:
        raise ValueError(
            f"{subject} gives {count} rows for {width + 1} coefficients. Raise {argument} to at "
            f"least {10 * (width + 1)}."
        )


@contextmanager
def prepared(
    estimator: Any,
    X: Any,
    y: Any,
    w: Any,
    target: Target = "number",
    full_rank: bool = True,
    least_pilot: int = 500,
    offered: SubsampleSize | None = None,
    clusters: Any = None,
) -> Iterator[Prepared]:
    """Check an estimator's shared arguments and its data, and keep passes open for its fit.

    With ``offered``, the survey also keeps rows for a draw by leverage of that size.
    """
    check_shared(estimator)
    given, owner = estimator.get_params(deep=False), type(estimator).__name__
    if clusters is not None and given["cov_type"] == "iid":
        raise ValueError(
            'cov_type="iid" assumes independent rows, and clusters says that they are not. Use '
            'cov_type="robust" with clusters.'
        )
    seed = as_seed(given.get("random_state", 0))
    with running_passes(given["progress"], owner) as passes:
        parts = Parts(X, y, w, *ways_of_clustering(clusters))
        opened = open_for_fit(parts, given.get("formula"), target, owner, passes.read)
        blocks = learn_design(passes, opened, target, estimator._needs_every_cell)
        weighted_down, raw_rows = None, list[pd.DataFrame]()
        if given.get("formula") is not None:
            may_drop = given["missing"] == "drop" or blocks.weighted
            of_piece = partial(some_rows, blocks.reader, may_drop)
            passes.riders.append(Rider(of_piece, merge_rows, raw_rows.append))
        if given.get("bounded_influence"):
            blocks, weighted_down = with_bounded_influence(passes, blocks)
        names = blocks.reader.design.names
        pilot_size = int(given.get("pilot_size") or max(least_pilot, 10 * len(names)))
        rule, count = None, len(blocks.source.lengths)
        if offered is not None:
            rule = OfferRule(offered, float(given["uniform_mix"]), blocks.total_rows, count)
        found = check_rows(survey(passes, blocks, pilot_size, seed, rule), blocks, given["missing"])
        unit = found.weight / found.count
        found = found.in_units_of(unit)
        check_range(found, names)
        if full_rank:
            check_rank(found, names)
        drops = bool(found.faults.incomplete or found.faults.zero_weight)
        yield Prepared(passes, blocks.cleaned(unit, drops), found, seed, weighted_down, *raw_rows)
