"""Fitted models under their names, and what they report together."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base import on_a_sound_cluster
from ..core.reliability import about
from ..data.columns.names import closest_names
from ..data.mapping import map_several
from ..data.row_maps import LinearMap, SeveralMaps
from ..estimators.comparing import compared
from ..estimators.model import Model
from ..fitting.arguments import check_choice
from ..results.adjusting import ADJUSTMENTS, adjusted
from ..results.journal import JournalTable, journal_table


class Fits(Mapping[Any, Any]):
    """A mapping from names to ordinary fitted models, which it reports side by side.

    `fit_many` and `fit_quantiles` return one. ``Fits({"old": load(path), "new": model})`` makes one
    of models that were fitted apart.
    """

    def __init__(self, models: Mapping[Any, Any]) -> None:
        self._models, self._noun, fits = checked_models(models), "Model", []
        for subject, model in self._subjects:
            with about(subject):
                fits.append(model._result())
        formulas = {getattr(model, "formula", None) for model in self.values()}
        is_one = len(formulas) == len({fit.response_name for fit in fits}) == 1
        is_keyed = [fit.quantile or np.nan for fit in fits] == list(self)
        self._are_quantiles = is_one and is_keyed
        self._noun = "Quantile" if self._are_quantiles else "Model"

    def __getitem__(self, name: Any) -> Any:
        if name not in self._models:
            hint = closest_names(str(name), list(map(str, self._models)))
            raise KeyError(f"There is no {self._noun.lower()} {name!r}. {hint}")
        return self._models[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        lines = "".join(f"    {name!r}: {model!r},\n" for name, model in self._models.items())
        return f"Fits({{\n{lines}}})"

    def to_list(self) -> list[Any]:
        """Return the models in order, which is how maketables takes several."""
        return list(self._models.values())

    def coef_table(self, level: float = 0.95) -> pd.DataFrame:
        """Stack the models' tables of coefficients, with their names as the outer index level."""
        return self._stacked([model.coef_table(level) for model in self.values()], "term")

    def diagnostics(self) -> pd.DataFrame:
        """List the doubts about every model, indexed by its name."""
        return self._stacked([model.diagnostics() for model in self.values()], None).droplevel(-1)

    def compare(
        self,
        X: Any,
        column: Any,
        level: float = 0.95,
        adjust: str | None = "holm",
        *,
        sample_weight: Any = None,
        unknown: str | None = None,
    ) -> pd.DataFrame:
        """Compare the levels of a column under every model, in one pass: an experiment's readout.

        Parameters
        ----------
        X, column, level, sample_weight, unknown
            As in `RankRegressor.compare`.
        adjust : {"holm", "bonferroni", "fdr", None}, default="holm"
            How ``p_adjusted`` allows for all of the table's rows being tested. The first two bound
            the chance of any false finding, and "fdr" their share. Intervals are not adjusted.

        Returns
        -------
        DataFrame
            Each model's table, with its name as the outer index level, and ``p_adjusted``.
        """
        if adjust is not None:
            check_choice(adjust, "adjust", ADJUSTMENTS)
        tables = compared(self._subjects, X, column, level, sample_weight, unknown, "Fits")
        table = self._stacked(tables, column)
        return table.assign(p_adjusted=adjusted(table["p_value"].to_numpy(), adjust))

    def predict(self, X: Any, *, unknown: str | None = None) -> Any:
        """Predict with every model, lazily if ``X`` is lazy.

        The arguments are those of `RankRegressor.predict`. If the models are of one formula and are
        named by their quantiles, each row's predictions are sorted, so that they never cross. That
        never takes them farther from the truth (Chernozhukov, Fernández-Val and Galichon, 2010).

        Returns
        -------
        DataFrame, Dataset or array
            A column for each model.
        """
        maps = [
            LinearMap(m._reader.design, m.coef_, m.intercept_, subject, m._unknown(unknown))
            for subject, m in self._subjects
        ]
        ranks = np.argsort(np.argsort(list(self))) if self._are_quantiles else None
        several = SeveralMaps(tuple(maps), list(self), ranks)
        return on_a_sound_cluster(map_several(X, several, "Fits"))

    def summary(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        stars: bool = True,
    ) -> JournalTable:
        """Set the models side by side, as journals do.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms or coefficients to show, in this order. Each of the other terms gets a line
            that says which models have it.
        labels : dict, optional
            Text to show in place of a coefficient's, a response's or a factor's name.
        stars : bool, default=True
            Mark p-values under 0.05, 0.01 and 0.001.

        Returns
        -------
        JournalTable
            It prints as text, shows as HTML in a notebook, and has ``to_latex()``,
            ``to_markdown()`` and ``to_html()``.
        """
        fits = {name: model._result() for name, model in self.items()}
        return journal_table(fits, terms, labels or {}, stars)

    @property
    def _subjects(self) -> list[tuple[str, Model]]:
        return [(subject_of(name, self._noun), model) for name, model in self._models.items()]

    def _stacked(self, tables: Sequence[pd.DataFrame], inner: Any) -> pd.DataFrame:
        """A name that is a tuple stays one label."""
        names = _as_labels(list(self)).repeat([len(own) for own in tables])
        table = pd.concat([own for own in tables if len(own)] or tables)
        index = pd.MultiIndex.from_arrays([names, table.index], names=[self._noun.lower(), inner])
        return table.set_axis(index)


def _as_labels(names: Sequence[Any]) -> pd.Index:
    return pd.Index(pd.Series(names), tupleize_cols=False)


def subject_of(name: Hashable, noun: str) -> str:
    return f"{noun} {name!r}"


def checked_models(models: Any) -> dict[Hashable, Model]:
    example = '{"spend": LeastSquaresRegressor("spend ~ arm")}'
    if not isinstance(models, Mapping):
        raise TypeError(
            f"models must be a dict of regressors, such as {example}; got {type(models).__name__}."
        )
    if not models:
        raise ValueError(f"models is empty. Name at least one regressor, as in {example}.")
    for name, model in models.items():
        if not isinstance(model, Model):
            got = (
                f"the class {model.__name__}"
                if isinstance(model, type)
                else f"a {type(model).__name__}"
            )
            raise TypeError(
                f"Model {name!r} is {got}. Give one of the regressors at the top of daskbips, as "
                f"in {example}."
            )
    return dict(models)
