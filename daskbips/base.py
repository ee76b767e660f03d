"""What the estimators of every family share: reading new data, predicting and scoring."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, TypeVar

import numpy as np
from dask import is_dask_collection
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .core.types import Array
from .data.blocks import Blocks, Reader
from .data.design import width_of
from .data.mapping import map_rows
from .data.opening.containers import ways_of_clustering
from .data.opening.inputs import open_fitted, open_for_fit
from .data.piece import Parts
from .data.row_maps import LinearMap
from .fitting.arguments import check_choice
from .fitting.plan import Plan
from .fitting.preparing.data_checks import check_weight_signs, missing_values
from .passes.score import Measure, Squares, measured
from .running.driver import driving
from .running.scheduling import check_cluster, compute

T = TypeVar("T")


class ReadsData(BaseEstimator):
    """An estimator that reads new data as it read the data that it was fitted on."""

    missing: str
    unknown = "raise"
    progress: bool | Literal["auto"]

    def _run(self, plan: Plan[T], X: Any, y: Any, w: Any, clusters: Any = None) -> T:
        """Take a plan's steps. If they fail, the estimator is as it was."""
        self._check_options()
        owner, reading = type(self).__name__, plan.reading
        parts = Parts(X, y, w, *ways_of_clustering(clusters))
        with driving(self.progress, owner) as driver:
            opened = open_for_fit(parts, reading.formula, reading.target, owner, driver.compute)
            data, result = driver.run(plan.steps(opened))
        self._remember(data.blocks.reader, data.survey.count, driver.reads)
        return result

    def _check_options(self) -> None:
        if self.progress not in (True, False, "auto"):
            raise ValueError(f"progress must be True, False or 'auto'; got {self.progress!r}.")
        self._unknown(None)

    def _remember(self, reader: Reader, n_samples: int, n_passes: int) -> None:
        self._reader = replace(reader, drops=False, counts_rows=False, y_is_given=False)
        self.n_samples_, self.n_passes_ = n_samples, n_passes
        self.levels_ = reader.design.levels
        columns = reader.design.columns
        self.n_features_in_ = len(columns) if columns else width_of(reader.design)
        if columns and all(isinstance(column, str) for column in columns):
            self.feature_names_in_ = np.array(columns, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def _blocks(self, X: Any, y: Any, sample_weight: Any) -> Blocks:
        check_is_fitted(self)
        return open_fitted(Parts(X, y, sample_weight), self._reader, type(self).__name__, compute)

    def _map(
        self, X: Any, coef: Array, offset: float, name: str, unknown: str | None = None
    ) -> Any:
        linear = LinearMap(self._reader.design, coef, offset, name, self._unknown(unknown))
        return on_a_sound_cluster(map_rows(X, linear, type(self).__name__))

    def _unknown(self, given: str | None) -> str:
        unknown = self.unknown if given is None else given
        check_choice(unknown, "unknown", ("raise", "nan"))
        return unknown


def on_a_sound_cluster(result: Any) -> Any:
    """A lazy result is computed later and elsewhere, so now is the time to check."""
    if is_dask_collection(result):
        check_cluster()
    return result


class LinearRegressor(RegressorMixin, ReadsData):
    coef_: Array
    intercept_: float

    def predict(self, X: Any, *, unknown: str | None = None) -> Any:
        """Predict the response, lazily if ``X`` is lazy.

        Parameters
        ----------
        X : array, DataFrame, DataArray or Dataset
            A table's columns are found by name, in any order and among any others.
        unknown : {"raise", "nan"}, optional
            What to do about a row with a level that ``fit`` did not see, if not what the
            constructor was told.

        Returns
        -------
        array, Series or DataArray
            Of the kind that matches ``X``, on its index or coordinates. A row with a missing or
            infinite predictor gives NaN.
        """
        check_is_fitted(self)
        return self._map(X, self.coef_, self.intercept_, "prediction", unknown)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the ordinary R² of the predictions, from one pass over the data.

        The arguments are those of ``fit``. Outliers weigh on this measure as they do on least
        squares. With ``unknown="nan"``, rows with a level that ``fit`` did not see are left out.
        """
        return self._score(Squares.of, X, y, sample_weight)

    def _score(self, measure: Measure, X: Any, y: Any, sample_weight: Any) -> float:
        blocks = self._blocks(X, y, sample_weight)
        blocks = replace(blocks, reader=replace(blocks.reader, bounds=None))
        skips = self._unknown(None) == "nan"
        with driving() as driver:
            found = driver.run(measured(blocks, measure, self.intercept_, self.coef_, skips))
        if found is not None:
            check_weight_signs(found.negative_weight)
            if found.incomplete and self.missing == "raise":
                raise missing_values(found.incomplete)
        if found is None or found.losses is None:
            why = ": each lacks a value, or has a level that fit did not see" * skips
            raise ValueError(f"There are no usable rows to score (0 samples){why}.")
        return found.explained
