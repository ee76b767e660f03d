"""What the coordinator holds once the subsample is drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.algebra.basis import Basis
from ...core.algebra.coding import Coding
from ...core.algebra.rows import Rows
from ...core.inference.leverage import unit_leverages
from ...core.types import Array
from ...passes.draw import Subsample
from ...running.requests import changed_data
from .preparation import Prepared


@dataclass(frozen=True)
class Problem:
    """The data, its ``subsample``, and the same ``rows`` in the working coordinates of ``basis``.

    A row's share of the weight times its entry of ``unit_leverages`` is its leverage.
    """

    data: Prepared
    subsample: Subsample
    basis: Basis
    rows: Rows
    unit_leverages: Array

    @staticmethod
    def of(data: Prepared, drawn: Subsample, basis: Basis) -> Problem:
        rows = basis.to_working(drawn.as_sample)
        return Problem(data, drawn, basis, rows, unit_leverages(rows.X))

    @property
    def size(self) -> float:
        """The data's effective number of rows."""
        return self.data.survey.effective_size

    @property
    def count(self) -> int:
        """The data's rows, each as often as a frequency weight says."""
        return self.data.survey.copies

    @cached_property
    def weights(self) -> Array:
        """The share of the data's weight that each drawn row stands for. They total about one."""
        return self.subsample.rows.w / self.data.survey.count

    @cached_property
    def shares(self) -> Array:
        """Each drawn row's own share of the data's weight."""
        return self.weights * self.subsample.variance_factors

    @property
    def is_clustered(self) -> bool:
        return self.subsample.rows.clusters is not None

    @cached_property
    def coding(self) -> Coding:
        """The map from the sums that blocks return to working coordinates."""
        return self.subsample.rows.X.about(self.basis.centre, self.basis.transform).coding

    def only(self, kept: Array) -> Problem:
        """As if these of the drawn rows, and the rows that they stand for, had all the weight."""
        drawn, rows = self.subsample, self.subsample.rows[kept]
        rows = rows.reweighted(rows.w * (drawn.rows.w.sum() / rows.w.sum()))
        drawn = replace(drawn, rows=rows, probability=drawn.probability[kept])
        working = self.rows[kept].normalised()
        return Problem(self.data, drawn, self.basis, working, self.unit_leverages[kept])

    def leverages(self, shares: Array) -> Array:
        return np.minimum(shares * self.unit_leverages, 1.0)

    def check_weight(self, total: float, tolerance: float = 1e-9) -> None:
        """A pass must find the weight that the survey found."""
        if not np.isclose(total, self.data.survey.count, rtol=tolerance):
            raise changed_data()
