"""A fit as plain JSON values, in format version 1. Decoding checks every value that it takes."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from ..core.ranks.kernels import KERNELS, Kernel
from ..core.sampling.probabilities import EqualScore, Leverage, OptimalScore, Rates
from ..core.types import Array
from ..data.blocks import Reader
from ..data.design import ColumnDesign
from ..data.formula.design import Factor, FormulaDesign
from ..data.formula.expression import Expression
from ..passes.draw import Sampler, Score
from .fit import Fit

Json = dict[str, Any]

_COUNTS = ("n_samples", "n_dropped", "n_subsample", "n_passes")


class NeedsTrust(Exception):
    """The file holds code that is not known to be harmless."""


def encode_fit(fit: Fit) -> Json:
    reader = fit.reader
    return {
        "design": _encode_design(reader.design),
        "response": reader.response and _encode_factor(reader.response),
        "fit": {
            "method": fit.method,
            "response_name": fit.response_name,
            "names": fit.names,
            "coefficients": fit.coefficients,
            "covariance": fit.covariance,
            "cov_type": fit.cov_type,
            "kernel": fit.kernel.name,
            "bandwidth": fit.kernel.bandwidth,
            "scale": fit.scale,
            "r_squared": fit.r_squared,
            "alpha": fit.alpha,
            "steps": fit.steps,
            "converged": fit.converged,
            "weight_unit": reader.weight_unit,
            **{name: getattr(fit, name) for name in _COUNTS},
        },
        "sampler": fit.sampler and _encode_sampler(fit.sampler),
    }


def decode_fit(document: Json, trusted: bool) -> Fit:
    saved = document["fit"]
    response = document["response"] and _decode_factor(document["response"], trusted)
    design = _decode_design(document["design"], trusted)
    p = len(design.names)
    if saved["names"] != ["Intercept", *design.names]:
        raise ValueError("its coefficients' names are not those of its design")
    if saved["kernel"] not in KERNELS:
        raise KeyError(saved["kernel"])
    coefficients = _numbers(saved, "coefficients", p + 1)
    penalised = saved["alpha"] is not None
    return Fit(
        method=_typed(saved, "method", str),
        reader=Reader(design, response, weight_unit=_number(saved, "weight_unit")),
        response_name=_typed(saved, "response_name", str),
        intercept=float(coefficients[0]),
        coef=coefficients[1:],
        covariance=None if penalised else _numbers(saved, "covariance", p + 1, p + 1),
        cov_type=None if penalised else _typed(saved, "cov_type", str),
        kernel=Kernel(saved["kernel"], _number(saved, "bandwidth")),
        scale=_number(saved, "scale"),
        r_squared=_number(saved, "r_squared"),
        alpha=_number(saved, "alpha") if penalised else None,
        steps=tuple(_numbers(saved, "steps", len(saved["steps"])).tolist()),
        converged=_typed(saved, "converged", bool),
        sampler=document["sampler"] and _decode_sampler(document["sampler"], p),
        **{name: _typed(saved, name, int) for name in _COUNTS},
    )


def _encode_design(design: Any) -> Json:
    if isinstance(design, FormulaDesign):
        factors = [_encode_factor(factor) for factor in design.factors]
        return {"kind": "formula", "factors": factors, "terms": design.term_factors}
    for column in design.columns or ():
        if not isinstance(column, str | int | float):
            raise TypeError(
                f"Cannot save the column label {column!r}. Rename the columns to text, and refit."
            )
    return {
        "kind": "columns",
        "width": design.width,
        "columns": design.columns,
        "dimension": design.dimension,
    }


def _decode_design(saved: Json, trusted: bool) -> ColumnDesign | FormulaDesign:
    if saved["kind"] == "formula":
        factors = [_decode_factor(factor, trusted) for factor in saved["factors"]]
        return FormulaDesign.lay_out(factors, saved["terms"])
    if saved["kind"] != "columns":
        raise KeyError(saved["kind"])
    width, columns = _typed(saved, "width", int), saved["columns"]
    if columns is not None and len(_typed(saved, "columns", list)) != width:
        raise ValueError("its columns are not as many as its width")
    return ColumnDesign(width, columns, saved["dimension"])


def _encode_factor(factor: Factor) -> Json:
    return {
        "text": factor.expression.text,
        "is_column": factor.expression.is_column,
        "states": factor.states,
        "levels": factor.levels,
        "fields": factor.fields,
        "spans_intercept": factor.spans_intercept,
    }


def _decode_factor(saved: Json, trusted: bool) -> Factor:
    expression = Expression(_typed(saved, "text", str), _typed(saved, "is_column", bool))
    if not trusted and not expression.is_harmless:
        raise NeedsTrust(f"its term {expression.text!r} runs code that is not on the allow-list")
    states = tuple(map(dict, saved["states"]))
    for state in states:
        if isinstance(state.get("constraints"), list):
            state["constraints"] = np.array(state["constraints"], dtype=float)
    expression.check_states(states)
    levels, fields = (
        saved[key] and tuple(_typed(saved, key, list)) for key in ("levels", "fields")
    )
    return Factor(expression, states, levels, fields, _typed(saved, "spans_intercept", bool))


def _encode_sampler(sampler: Sampler) -> Json:
    score = sampler.score
    kind = "leverage" if score is None else "uniform"
    return {
        "score": asdict(score) if isinstance(score, OptimalScore) else kind,
        "leverage": asdict(sampler.leverage),
        "rates": asdict(sampler.rates),
    }


def _decode_sampler(saved: Json, p: int) -> Sampler:
    leverage, rates = saved["leverage"], saved["rates"]
    return Sampler(
        _decode_score(saved["score"], p),
        Leverage(
            _numbers(leverage, "centre", p),
            _numbers(leverage, "matrix", p, p),
            _numbers(leverage, "bounding_scales", p),
        ),
        Rates(*(_number(rates, name) for name in ("slope", "mix", "share", "floor"))),
    )


def _decode_score(saved: Json | str, p: int) -> Score | None:
    if isinstance(saved, str):
        return {"leverage": None, "uniform": EqualScore()}[saved]
    return OptimalScore(
        _numbers(saved, "centre", p),
        _numbers(saved, "matrix", p, len(saved["matrix"][0])),
        _numbers(saved, "slopes", p),
        _number(saved, "y_centre"),
        _number(saved, "scale"),
        _numbers(saved, "ranks", max(len(saved["ranks"]), 2)),
    )


def _typed(saved: Json, key: str, kind: type) -> Any:
    if type(saved[key]) is not kind:
        raise TypeError(f"{key!r} should be of type {kind.__name__}")
    return saved[key]


def _number(saved: Json, key: str) -> float:
    return float(_numbers(saved, key))


def _numbers(saved: Json, key: str, *shape: int) -> Array:
    values = np.array(saved[key])
    if values.dtype.kind not in "if" or values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"{key!r} should hold finite numbers in the shape {shape}")
    return values.astype(float)
