"""What the regressors offer once they are fitted."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import dask.array as da
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..base import LinearRegressor, on_a_sound_cluster
from ..core.sampling.probabilities import EqualScore
from ..data.mapping import map_residuals, map_rows
from ..data.opening.containers import names_of_clusters
from ..data.row_maps import ResidualMap
from ..fitting.arguments import check_choice, check_number
from ..fitting.finishing import convergence_doubts, warn_about
from ..fitting.plan import Plan
from ..fitting.rounds.schedule import Schedule
from ..passes import lazy
from ..results import tables
from ..results.doubts import Doubt, doubt_table
from ..results.effects import fixed_effects, refuse_absorbed
from ..results.events import events_of
from ..results.fit import Fit
from ..results.intervals import intervals
from ..results.summary import Summary, summarise
from ..results.wald import WaldTest, anova, contrast, wald_test
from ..running.scheduling import compute
from ..saving.format import SavedModel
from ..saving.writing import write
from .comparing import compared
from .tabulated import Tabulated

if TYPE_CHECKING:
    import xarray as xr


class Model(Tabulated, LinearRegressor):
    def _full_plan(self, clusters: Any) -> tuple[Plan[Fit], Schedule]:
        """Its arguments, checked, as the steps of a fit."""
        raise NotImplementedError

    def _fit_data(self, X: Any, y: Any, w: Any, clusters: Any = None) -> Self:
        plan, schedule = self._full_plan(clusters)
        fit = self._run(plan, X, y, w, clusters)
        return self._conclude(replace(fit, n_passes=self.n_passes_), schedule, w, clusters)

    def _conclude(self, fit: Fit, schedule: Schedule, w: Any, clusters: Any) -> Self:
        doubts = *convergence_doubts(fit, schedule), *self._lost_clusters(fit), *fit.doubts
        weighted_by = w if isinstance(w, str | None) else ""
        fit = replace(fit, clustered_by=names_of_clusters(clusters), weighted_by=weighted_by)
        self._adopt(replace(fit, doubts=doubts))
        warn_about(self._fit)
        return self

    def _lost_clusters(self, fit: Fit) -> list[Doubt]:
        """Whoever refits a loaded model may not know how it was first fitted."""
        earlier = getattr(self, "_fit", None)
        is_loaded = earlier is not None and earlier.subsample is None
        if not (is_loaded and self._fit.inference.clusters) or fit.inference.clusters:
            return []
        message = (
            "The loaded model had clustered standard errors, and this fit has not, so its errors "
            "may be far too small. A refit does not reuse the clusters: pass them to fit."
        )
        return [Doubt("no clusters", message, warns=True)]

    def _adopt(self, fit: Fit) -> None:
        """Publish a fit that is finished, or loaded."""
        self._fit = fit
        self._fixed_effects: dict[str, pd.Series] | None = None
        self._remember(fit.reader, fit.n_samples, fit.n_passes)
        self.coef_, self.intercept_ = fit.coef, fit.intercept
        self.scale_, self.r_squared_ = fit.scale, fit.r_squared
        self.n_rounds_, self.converged_ = len(fit.step_sizes), fit.converged
        self.subsample_ = fit.subsample
        if fit.covariance is not None:
            self.covariance_, self.df_resid_ = fit.covariance, fit.inference.df
            self.df_ = np.full(len(fit.names), fit.inference.each_df, float)
        if fit.kernel is not None:
            self.bandwidth_ = fit.kernel.bandwidth
        if fit.alpha is not None:
            self.alpha_ = fit.alpha
        self.__dict__.pop("path_", None)
        if fit.path is not None:
            self.path_ = fit.path.table
        if fit.rejection is not None:
            self.cutoff_, self.rejected_share_ = fit.rejection.cutoff, fit.rejection.share

    @property
    def fixed_effects_(self) -> dict[str, pd.Series]:
        """Each absorbed factor, as the formula spells it, and the effects of its levels."""
        check_is_fitted(self)
        if self._fixed_effects is None:  # sorting millions of labels can wait until now
            self._fixed_effects = fixed_effects(self._fit)
        return self._fixed_effects

    def _result(self) -> Fit:
        check_is_fitted(self)
        return replace(self._fit, coef=self.coef_, intercept=self.intercept_)

    def coef_table(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, with tests and intervals from Student's law on ``df_``.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            Indexed by ``Intercept`` and the terms, with columns ``coef``, ``se``, ``z``,
            ``p_value``, ``ci_lower`` and ``ci_upper``. A penalised fit has only ``coef``, and
            one with absorbed effects has no ``Intercept``.
        """
        check_number(level, "level", 0, 1, closed="neither")
        fit = self._result()
        return tables.coef_table(fit, level)[0 if fit.absorption is None else 1 :]

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the fit. The result prints as text, and shows as HTML in a notebook."""
        return summarise(self._result(), self.coef_table(level), level)

    def diagnostics(self) -> pd.DataFrame:
        """List every doubt about the fit: those that ``fit`` warned of, and the milder notes.

        Returns
        -------
        DataFrame
            A row for each doubt and ``term``, with its ``kind`` and ``message``. The term is None
            for the whole fit, and a factor is named once, not by its levels. It is empty if there
            is nothing to say.
        """
        return doubt_table(self._result().doubts)

    def to_xarray(self, level: float = 0.95) -> xr.Dataset:
        """Return the coefficient table and the covariance as a Dataset along ``term``."""
        return tables.as_dataset(self._result(), self.coef_table(level))

    def residuals(
        self, X: Any, y: Any = None, *, standardized: bool = False, unknown: str | None = None
    ) -> Any:
        """Return the response less its prediction, in the form that ``predict`` returns.

        Parameters
        ----------
        X, y
            As in ``score``. A row that lacks a value gives NaN.
        standardized : bool, default=False
            Divide by ``scale_``. In a rank fit outliers do not inflate that, so they stand out.
        unknown : {"raise", "nan"}, optional
            As in ``predict``.
        """
        fit = self._result()
        design, unit = fit.reader.design, fit.scale if standardized else 1.0
        linear = design, fit.coef, fit.intercept, "residual", self._unknown(unknown)
        residuals = ResidualMap(*linear, self._reader, None, unit)
        return on_a_sound_cluster(map_residuals(X, y, residuals, type(self).__name__, compute))

    def predict_interval(
        self, X: Any, level: float = 0.95, *, kind: str = "prediction", unknown: str | None = None
    ) -> Any:
        """Return an interval for each row, lazily if ``X`` is lazy.

        Parameters
        ----------
        X, unknown
            As in ``predict``.
        level : float, default=0.95
        kind : {"prediction", "confidence"}, default="prediction"
            "prediction" is for a new row's response, from the quantiles of the fit's residuals.
            Its width follows a scale that is fitted on the predictors, and it contains the other.
            "confidence" is for the fitted value, from the coefficients' covariance.

        Returns
        -------
        DataFrame, Dataset or array of shape (n, 2)
            ``lower`` and ``upper``.
        """
        check_number(level, "level", 0, 1, closed="neither")
        check_choice(kind, "kind", ("prediction", "confidence"))
        linear = intervals(self._result(), level, kind, self._unknown(unknown))
        return on_a_sound_cluster(map_rows(X, linear, type(self).__name__))

    def sampling_probabilities(self, X: Any, y: Any = None, sample_weight: Any = None) -> da.Array:
        """Return the probability with which the fit would draw each row, as a lazy array.

        The arguments are those of ``fit``. On the fitted data the probabilities sum to the
        subsample's expected size. A row that a fit would leave out has probability zero. Where
        the draw shares the first pass, a row that is usual in its block but not in the data may
        have had less; ``subsample_.probability`` holds what each drawn row had.
        """
        refuse_absorbed(self._result(), "draw that its slopes come from")
        if self._fit.is_wide and self._fit.step_sizes:
            raise ValueError(
                "This fit drew its rows anew for each set of columns that it tried, so it has no "
                "one probability for a row. subsample_.probability holds those of the last draw."
            )
        blocks = self._blocks(X, y, sample_weight)
        return lazy.per_row("probabilities", blocks, self._fit.sampler or EqualScore())

    def save(self, path: str | os.PathLike[str], **storage_options: Any) -> None:
        """Write the model as versioned JSON, which `daskbips.load` reads back.

        The file holds no rows of data, and replaces an existing one only once it is complete.

        Parameters
        ----------
        path : path or fsspec URL
        **storage_options
            Passed to the fsspec file system.
        """
        kind = next(c for c in type(self).__mro__ if c.__module__.startswith("daskbips."))
        saved = SavedModel(kind.__name__, self.get_params(deep=False), self._result())
        write(saved, path, storage_options)


class ModelWithErrors(Model):
    def wald_test(self, hypothesis: Any = None, value: Any = None) -> WaldTest:
        """Test a linear hypothesis about the coefficients.

        Parameters
        ----------
        hypothesis : str, list of str or matrix, optional
            A term or coefficient, or a list of them, to test against zero: ``"region"`` tests
            all of that factor's columns. Or equations, such as ``"x0 = x1, x2 = 0.5"``. Or a
            matrix ``R`` with a column for each coefficient, the intercept first. By default,
            that all slopes are zero.
        value : float or array, optional
            The hypothesised values of the named coefficients, or of ``R @ coefficients``.

        Returns
        -------
        WaldTest
            Wald's ``statistic``, the number of restrictions ``df``, and the ``p_value``. That is
            from an F law, and allows for the noise in the covariance. It is NaN if the
            restrictions are as many as the clusters.

        Warns
        -----
        ReliabilityWarning
            If too few rows or clusters stand behind the hypothesis.
        """
        return wald_test(self._result(), hypothesis, value)

    def pretrend_test(self, factor: str) -> WaldTest:
        """Test that an event study's coefficients are zero in all periods before the reference.

        Parameters
        ----------
        factor : str
            The first argument of an ``i()`` term, such as ``"period"``, or the whole term.
        """
        fit = self._result()
        if not len(before := events_of(fit, factor).before):
            raise ValueError(
                f"No period of {factor!r} comes before its reference. Set ref= to the last period "
                "before the event."
            )
        return wald_test(fit, np.eye(len(fit.names))[before])

    def contrast(self, combination: Any, level: float = 0.95) -> pd.DataFrame:
        """Estimate a linear combination of the coefficients, with its test and interval.

        Parameters
        ----------
        combination : str, list of str, dict or matrix
            Such as ``"x0 - x1"`` or ``{"age": 10}``; or a matrix as in `wald_test`.
        level : float, default=0.95

        Returns
        -------
        DataFrame
            A row for each combination, with the columns of `coef_table`.
        """
        check_number(level, "level", 0, 1, closed="neither")
        return contrast(self._result(), combination, level)

    def compare(
        self,
        X: Any,
        column: Any,
        level: float = 0.95,
        *,
        sample_weight: Any = None,
        unknown: str | None = None,
    ) -> pd.DataFrame:
        """Compare each level of a column with its reference, such as the arms of an experiment.

        Every row is set to each level in turn, and the predictions are averaged, in one pass. So
        the result is the average effect on these rows, whatever the column interacts with.

        Parameters
        ----------
        X : array, DataFrame, DataArray or Dataset
            The rows to average over: as a rule, those that were fitted.
        column : str
            A factor's column, or one of 0 and 1.
        level : float, default=0.95
        sample_weight : array, Series, DataArray or column name, optional
            The rows' weights in the average. If the fit had any, pass them again.
        unknown : {"raise", "nan"}, optional
            As in ``predict``. "nan" leaves out each row that has no prediction at some level.

        Returns
        -------
        DataFrame
            A row for each level but the reference. ``baseline`` is the reference's average, and the
            columns of `coef_table` are for the difference from it. ``lift``, ``lift_lower`` and
            ``lift_upper`` are that as a share of the baseline: 0.13 is 13% more. For a response
            written ``log(y)``, they are shares of ``y``.

        Warns
        -----
        ReliabilityWarning
            If a lift would mean nothing, and so is NaN.
        """
        options = level, sample_weight, unknown
        return compared([(None, self)], X, column, *options, type(self).__name__)[0]

    def anova(self) -> pd.DataFrame:
        """Test each term of the formula, as `wald_test` would, with all the others in the model.

        Returns
        -------
        DataFrame
            A row for each term: ``statistic``, ``df`` and ``p_value``. A term that is also part
            of an interaction is tested where the interaction's other columns are zero.
        """
        return anova(self._result())
