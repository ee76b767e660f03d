"""A model from the JSON values of its file. Every value is checked as it is taken."""

from __future__ import annotations

import numpy as np

from ..core.ranks.kernels import KERNELS, Kernel
from ..core.sampling.outlyingness import InfluenceBounds
from ..core.sampling.probabilities import EqualScore, Leverage, OptimalScore, Rates
from ..data.blocks import Reader
from ..data.design import ColumnDesign
from ..data.formula.design import FormulaDesign
from ..data.formula.expression import Expression
from ..data.formula.factor import Factor
from ..passes.draw import Sampler, Score
from ..results.fit import Fit, Inference
from .checks import list_of, number, numbers, require_harmless, require_harmless_formula, typed
from .format import COUNTS, Json, SavedModel


def decode(document: Json, trusted: bool) -> SavedModel:
    parameters = dict(document["parameters"])
    if not trusted:
        require_harmless_formula(parameters.get("formula"))
    return SavedModel(document["estimator"], parameters, _decode_fit(document, trusted))


def _decode_fit(document: Json, trusted: bool) -> Fit:
    saved = document["fit"]
    response = document["response"] and _decode_factor(document["response"], trusted)
    design = _decode_design(document["design"], trusted)
    p = len(design.names)
    if saved["names"] != ["Intercept", *design.names]:
        raise ValueError("its coefficients' names are not those of its design")
    if saved["kernel"] not in KERNELS:
        raise KeyError(saved["kernel"])
    coefficients = numbers(saved, "coefficients", p + 1)
    bounds = document["bounds"] and _decode_bounds(document["bounds"], design.quantity_count)
    penalised = saved["alpha"] is not None
    return Fit(
        method=typed(saved, "method", str),
        reader=Reader(design, response, weight_unit=number(saved, "weight_unit"), bounds=bounds),
        response_name=typed(saved, "response_name", str),
        intercept=float(coefficients[0]),
        coef=coefficients[1:],
        covariance=None if penalised else numbers(saved, "covariance", p + 1, p + 1),
        cov_type=None if penalised else typed(saved, "cov_type", str),
        kernel=Kernel(saved["kernel"], number(saved, "bandwidth")),
        scale=number(saved, "scale"),
        r_squared=number(saved, "r_squared"),
        alpha=number(saved, "alpha") if penalised else None,
        step_sizes=tuple(numbers(saved, "steps", len(saved["steps"])).tolist()),
        converged=typed(saved, "converged", bool),
        sampler=document["sampler"] and _decode_sampler(document["sampler"], p),
        inference=_decode_inference(document["inference"], p + 1),
        notes=list_of(saved, "notes", str),
        weighted_down=saved["weighted_down"] and typed(saved, "weighted_down", str),
        **{name: typed(saved, name, int) for name in COUNTS},
    )


def _decode_inference(saved: Json, size: int) -> Inference:
    df = np.inf if saved["df"] is None else typed(saved, "df", int)
    clusters, doubtful = (list_of(saved, key, int) for key in ("clusters", "doubtful"))
    if not (1 <= df < 2**63 or df == np.inf) or (clusters and min(clusters) != df + 1):
        raise ValueError("its degrees of freedom are impossible")
    if not all(0 <= position < size for position in doubtful):
        raise ValueError("'doubtful' should hold positions of coefficients")
    leveraged = None if saved["leveraged"] is None else numbers(saved, "leveraged", size, size)
    effective = numbers(saved, "effective_clusters", size) if clusters else None
    if effective is not None and effective.min() < 1:
        raise ValueError("'effective_clusters' should be at least one")
    return Inference(df, clusters, leveraged, doubtful, effective)


def _decode_bounds(saved: Json, width: int) -> InfluenceBounds:
    joint = np.array(list_of(saved, "joint", int), int)
    if not np.array_equal(joint, np.intersect1d(joint, np.arange(width))):
        raise ValueError("'joint' should hold ascending positions of columns")
    root = numbers(saved, "root", len(joint), len(joint)) if len(joint) else np.empty((0, 0))
    return InfluenceBounds(
        numbers(saved, "centre", width), numbers(saved, "scales", width), joint, root
    )


def _decode_design(saved: Json, trusted: bool) -> ColumnDesign | FormulaDesign:
    if saved["kind"] == "formula":
        factors = [_decode_factor(factor, trusted) for factor in saved["factors"]]
        return FormulaDesign.lay_out(factors, saved["terms"])
    if saved["kind"] != "columns":
        raise KeyError(saved["kind"])
    width, columns = typed(saved, "width", int), saved["columns"]
    if columns is not None and len(typed(saved, "columns", list)) != width:
        raise ValueError("its columns are not as many as its width")
    return ColumnDesign(width, columns, saved["dimension"])


def _decode_factor(saved: Json, trusted: bool) -> Factor:
    expression = Expression(typed(saved, "text", str), typed(saved, "is_column", bool))
    if not trusted:
        require_harmless(expression)
    states = tuple(map(dict, saved["states"]))
    for state in states:
        if isinstance(state.get("constraints"), list):
            state["constraints"] = np.array(state["constraints"], dtype=float)
    expression.check_states(states)
    levels, fields = (saved[key] and tuple(typed(saved, key, list)) for key in ("levels", "fields"))
    return Factor(expression, states, levels, fields, typed(saved, "spans_intercept", bool))


def _decode_sampler(saved: Json, p: int) -> Sampler:
    leverage, rates = saved["leverage"], saved["rates"]
    return Sampler(
        _decode_score(saved["score"], p),
        Leverage(
            numbers(leverage, "centre", p),
            numbers(leverage, "matrix", p, p),
            numbers(leverage, "bounding_scales", p),
        ),
        Rates(*(number(rates, name) for name in ("slope", "mix", "share", "floor"))),
    )


def _decode_score(saved: Json | str, p: int) -> Score | None:
    if isinstance(saved, str):
        return {"leverage": None, "uniform": EqualScore()}[saved]
    return OptimalScore(
        numbers(saved, "centre", p),
        numbers(saved, "matrix", p, len(saved["matrix"][0])),
        numbers(saved, "slopes", p),
        number(saved, "y_centre"),
        number(saved, "scale"),
        numbers(saved, "ranks", max(len(saved["ranks"]), 2)),
    )
