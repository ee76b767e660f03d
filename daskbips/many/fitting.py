"""Fitting several models in the reads of the most demanding one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from ..core.reliability import about
from ..data.opening.containers import ways_of_clustering
from ..data.opening.inputs import Wanted, open_for_fits
from ..data.piece import Parts
from ..estimators.model import Model
from ..estimators.quantile import QuantileRegressor
from ..objectives.quantiles.method import check_quantile
from ..running.driver import driving
from ..running.sharing import side_by_side
from .fits import Fits, checked_models, subject_of


def fit_many(
    models: Mapping[Any, Any],
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    clusters: Any = None,
) -> Fits:
    """Fit several models to one table, in the reads of the most demanding one.

    Only the columns that some model needs are read. Each model uses its own complete rows, and its
    result is that of its own ``fit``. An error or a warning names its model.

    Parameters
    ----------
    models : dict
        A name for each regressor, of any class and with any formula. They are copied, not changed.
    X, y, sample_weight, clusters
        As in `RankRegressor.fit`, and the same for all. Formulas name each model's own response.

    Returns
    -------
    Fits

    Examples
    --------
    >>> from daskbips import LeastSquaresRegressor, RankRegressor, datasets, fit_many
    >>> X, y = datasets.make_example1(100_000)
    >>> fits = fit_many({"mean": LeastSquaresRegressor(), "rank": RankRegressor()}, X, y)
    >>> fits.coef_table().xs("x0", level="term")["coef"].round(1).to_dict()
    {'mean': 0.9, 'rank': 0.9}
    """
    copies = {name: clone(model) for name, model in checked_models(models).items()}
    return Fits(_fitted(copies, Parts(X, y, sample_weight), clusters, "fit_many", "Model"))


def fit_quantiles(
    table: Any,
    formula: str,
    quantiles: Iterable[float],
    *,
    sample_weight: Any = None,
    clusters: Any = None,
    **options: Any,
) -> Fits:
    """Fit one formula at several quantiles, in the reads of one.

    Parameters
    ----------
    table, formula, sample_weight, clusters
        As in `RankRegressor`. The formula names the response.
    quantiles : list of float
        Such as ``[0.1, 0.5, 0.9]``.
    **options
        Passed to each `QuantileRegressor`.

    Returns
    -------
    Fits
        Keyed by quantile, in ascending order. Its ``predict`` sorts each row's predictions, so they
        never cross.
    """
    if not isinstance(formula, str):
        raise TypeError(
            "fit_quantiles takes the table, then a formula such as 'y ~ x', then the quantiles. "
            "For arrays, give fit_many a QuantileRegressor for each quantile."
        )
    if "quantile" in options:
        raise TypeError("fit_quantiles takes no quantile=. List them all as its third argument.")
    models = {q: QuantileRegressor(formula, quantile=q, **options) for q in _ascending(quantiles)}
    parts = Parts(table, None, sample_weight)
    return Fits(_fitted(models, parts, clusters, "fit_quantiles", "Quantile"))


def _ascending(quantiles: Any) -> list[float]:
    """Rounded, so that the key of ``np.arange(0.1, 1, 0.1)[2]`` is 0.3."""
    given: list[Any] = [quantiles] if np.isscalar(quantiles) else list(quantiles)
    for quantile in given:
        check_quantile(quantile)
    found = sorted(float(f"{q:.{6 if isinstance(q, np.float32) else 14}g}") for q in given)
    if not found or len(set(found)) < len(found):
        raise ValueError(f"quantiles must list at least one number, and none twice; got {found}.")
    return found


def _fitted(
    models: Mapping[Any, Model], given: Parts, clusters: Any, title: str, noun: str
) -> Mapping[Any, Model]:
    planned, wanted = [], []
    for name, model in models.items():
        with about(subject := subject_of(name, noun)):
            model._check_options()
            planned.append(model._full_plan(clusters))
        reading = planned[-1][0].reading
        wanted.append(Wanted(reading.formula, reading.target, type(model).__name__, subject))
    parts, shown = (
        Parts(*given[:3], *ways_of_clustering(clusters)),
        [m.progress for m in models.values()],
    )
    with driving(True in shown or ("auto" if "auto" in shown else False), title) as driver:
        opened = open_for_fits(parts, wanted, driver.compute)
        joint: dict[Any, Any] = {}
        each = zip(wanted, planned, opened, strict=True)
        steps = [(own.subject, plan.steps(data, joint)) for own, (plan, _), data in each]
        before, outcomes = driver.reads, driver.run(side_by_side(steps))
    for model, own, (_, schedule), outcome in zip(
        models.values(), wanted, planned, outcomes, strict=True
    ):
        with about(own.subject):
            fit = replace(outcome.result[1], n_passes=before + outcome.reads)
            model._conclude(fit, schedule, given.w, clusters)
    return models
