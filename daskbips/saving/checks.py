"""Everything that a file must pass before it is believed.

Each step is cheap given the ones before it: the design's shape, then its code, its states and its
width, then the numbers. So what a file can cost is bounded by its size and the limit on terms.
"""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from ..core.inference.prediction import LEVELS
from ..core.ranks.kernels import KERNELS
from ..data.design import MAX_TERMS, Design
from ..data.formula.expression import Expression
from ..data.formula.factor import Factor
from ..data.formula.parsing import written_expressions
from ..data.formula.states import CUBIC
from ..data.formula.values import fields_of, number_columns
from ..data.formula.width import count_columns
from ..data.kinds import NAMES
from .decoding import decode_design, decode_factor
from .format import COUNTS, Json
from .schema import (
    Rule,
    anything,
    list_of,
    numbers,
    of_type,
    one_of,
    optional,
    record,
    require,
    whole,
)

_LONGEST_CODE = 100 * MAX_TERMS  # characters, in the formula and in all of its factors
_HIGHEST_DEGREE = 20  # formulaic takes minutes over a B-spline of degree 2,000
_MOST_KNOTS = 5 * MAX_TERMS  # in all of a file's transforms, each degree counting as one
_ZONE = re.compile(r"(?!dateutil)[\w+\-:/]{1,64}")

_TEXT, _FLAG, _NUMBER = of_type(str), of_type(bool), numbers()
_POSITIVE, _LARGEST = np.finfo(float).tiny, 1e155  # data is refused if it cannot be squared
_LEVEL = of_type(str, int, float, bool)
_KIND = record(
    name=one_of(NAMES),
    zone=optional(lambda zone, path: require(_ZONE.fullmatch(zone), path, "a time zone")),
    levels=list_of(_LEVEL, distinct=True),
)
_FACTOR = record(
    text=_TEXT,
    is_column=_FLAG,
    kinds=optional(list_of(_KIND, 1)),
    states=list_of(of_type(dict)),
    levels=optional(list_of(_LEVEL, 2, MAX_TERMS, distinct=True)),
    fields=optional(list_of(_TEXT, 1, MAX_TERMS + 1, distinct=True)),
    spans_intercept=_FLAG,
)


class NeedsTrust(Exception):
    """The file holds code that is not known to be harmless."""


def check(document: Json, trusted: bool) -> Design:
    """Returns the design, as the numbers can only be checked against that."""
    record(
        **dict.fromkeys(["format", "version", "fit", "inference", "bounds", "sampler"], anything),
        estimator=_TEXT,
        parameters=of_type(dict),
        design=_check_design,
        response=optional(_FACTOR),
        quantiles=optional(numbers(len(LEVELS))),
        profiles=optional(of_type(dict)),
    )(document, "")
    quantiles = document["quantiles"] or []
    require(quantiles == sorted(quantiles), "quantiles", "ascending")
    for profile in (document["profiles"] or {}).values():
        list_of(_LEVEL, 1, 3)(profile, "profiles")
    saved, response = document["design"].get("factors", []), document["response"]
    require(saved or not response, "response", "null without a formula")
    saved = [*saved, response] if response else saved
    optional(_TEXT)(formula := document["parameters"].get("formula"), "parameters.formula")
    json.dumps(document["parameters"], allow_nan=False)  # `fit` checks the rest, if it is called
    if not trusted:
        _require_harmless(formula or "", saved)
    factors = _check_factors(saved, trusted)
    require(not response or factors[-1].width == 1, "response", "one numeric column")
    names = document["fit"]["names"]
    list_of(_TEXT, 2, MAX_TERMS + 1)(names, "fit.names")
    count = count_columns(factors, document["design"]["terms"]) if saved else len(names) - 1
    design = decode_design(document["design"]) if count == len(names) - 1 else None
    if design is None or names != ["Intercept", *design.names]:
        raise ValueError("its coefficients' names are not those of its design")
    _check_fit(document["fit"], len(names))
    _check_inference(document["inference"], len(names))
    if document["bounds"] is not None:
        _check_bounds(document["bounds"], design.quantity_count)
    if document["sampler"] is not None:
        _check_sampler(document["sampler"], len(names) - 1)
    return design


def _check_design(saved: Any, path: str) -> None:
    if saved["kind"] == "columns":
        width = saved["width"]
        record(
            kind=anything,
            width=whole(1, MAX_TERMS),
            columns=optional(list_of(_LEVEL, width, width)),
            dimension=optional(_TEXT),
        )(saved, path)
        return
    count = len(saved["factors"])
    record(
        kind=one_of(["formula"]),
        factors=list_of(_FACTOR, 1, 2 * MAX_TERMS),
        terms=list_of(list_of(whole(0, count - 1), 1, distinct=True), 1, MAX_TERMS),
    )(saved, path)
    texts, terms = {f["text"] for f in saved["factors"]}, set(map(frozenset, saved["terms"]))
    require(len(terms) == len(saved["terms"]), "terms", "distinct")
    require(len(texts) == len(frozenset().union(*terms)) == count, "factors", "distinct, and used")


def _require_harmless(formula: str, factors: list[Json]) -> None:
    """The estimator's ``formula`` argument is code too: refitting a loaded model runs it."""
    if max(len(formula), sum(len(factor["text"]) for factor in factors)) > _LONGEST_CODE:
        raise NeedsTrust(f"its formula is longer than {_LONGEST_CODE} characters")
    own = [Expression(factor["text"], factor["is_column"]) for factor in factors]
    for expression in [*own, *written_expressions(formula)]:
        if not expression.is_harmless:
            raise NeedsTrust(
                f"its term {expression.text[:200]!r} runs code that is not on the allow-list"
            )


def _check_factors(saved: list[Json], trusted: bool) -> list[Factor]:
    factors, knots = [], 0
    for each in saved:
        expression = Expression(each["text"], each["is_column"], each["kinds"] is None)
        path, calls, states = expression.text, expression.parts.stateful, each["states"]
        require(len(states) == len(calls), path, "given a state for each transform")
        kinds = each["kinds"] or expression.columns
        require(len(kinds) == len(expression.columns), path, "given a kind for each column")
        is_several = len(each["fields"] or ()) > 1
        require(is_several or not each["spans_intercept"], path, "wider to span the intercept")
        require(not (each["levels"] and (each["fields"] or states)), path, "levels or numbers")
        require(not (expression.is_column and each["fields"]), path, "without fields")
        for index, (call, state) in enumerate(zip(calls, states, strict=True)):
            options = expression.stateful_options(index)
            _check_state(call.name, options, state, f"{path}.states[{index}]")
            knots += len(state.get("knots", ())) + options.get("degree", 1)
            is_steep = call.name == "bs" and options["degree"] > _HIGHEST_DEGREE
            if not trusted and (is_steep or knots > _MOST_KNOTS):
                raise NeedsTrust(f"its term {path[:200]!r} is unusually costly")
        factors.append(decode_factor(each))
    for factor in factors:
        _check_transforms(factor)
    return factors


def _check_state(name: str, options: Json, state: Json, path: str) -> None:
    """An entry that a state lacked would be learned anew from each block."""
    degree = options.get("degree", 0)
    require(isinstance(degree, int | np.integer) and degree >= 0, path, "of a whole degree")
    rules: dict[str, Rule] = {}
    if name == "bs" or name in CUBIC:
        rules = {"lower_bound": _NUMBER, "upper_bound": _NUMBER, "knots": numbers(None)}
        rules |= {} if name == "bs" else {"cyclic": _FLAG, "constraints": anything}
    elif name != "poly":
        rules = {"ddof": _NUMBER, "center": optional(_NUMBER), "scale": optional(_NUMBER)}
    elif not options["raw"]:
        rules = {
            "alpha": numbers(degree, low=-_LARGEST, high=_LARGEST),
            "norms2": numbers(degree + 1, low=_POSITIVE),
        }
    record(**rules)(state, path)
    require(state.get("scale") != 0, path, "without a scale of zero")
    if "knots" in state:
        knots, ends = state["knots"], [state["lower_bound"], state["upper_bound"]]
        require(2 * degree + 2 <= len(knots) <= 3 * MAX_TERMS, path, "given enough knots")
        require([knots[0], knots[-1]] == ends, path, "given knots that end at its bounds")
        # formulaic keeps a B-spline's knots in the order that the formula gives them.
        given = np.ravel(options["knots"]).tolist() if options["knots"] is not None else None
        is_given = name == "bs" and knots[degree + 1 : -degree - 1] == given
        steps = np.diff(knots)
        require(is_given or (steps >= 0 if name == "bs" else steps > 0).all(), path, "ascending")
    if state.get("constraints") is not None:
        size = len(state["knots"]) - state["cyclic"]
        numbers(None, size)(state["constraints"], f"{path}.constraints")


def _check_transforms(factor: Factor) -> None:
    """Compiled loops trust a spline's width, so it must be that of the fields."""
    expression = factor.expression
    for index, state in enumerate(factor.states):
        points = [state.get("lower_bound", 0.0), state.get("upper_bound", 1.0)]
        values = expression.transform(index, np.array(points, float), state)
        if "knots" in state or "ddof" in state:
            is_finite = np.isfinite(number_columns(values, expression, 2)).all()
            require(is_finite, expression.text, "finite within its bounds")
        if expression.parts.is_transform:
            require(fields_of(values)[0] == factor.fields, expression.text, "as wide as its fields")


def _check_fit(saved: Json, size: int) -> None:
    is_penalised = saved["alpha"] is not None
    record(
        names=anything,
        coefficients=numbers(size),
        covariance=of_type(type(None)) if is_penalised else _covariance(size),
        cov_type=optional(_TEXT) if is_penalised else _TEXT,
        kernel=one_of(KERNELS),
        alpha=optional(numbers(low=0)),
        steps=numbers(None, low=0),
        r_squared=_NUMBER,
        weight_unit=numbers(low=_POSITIVE),
        converged=_FLAG,
        notes=list_of(_TEXT),
        weighted_down=optional(_TEXT),
        **dict.fromkeys(["method", "response_name"], _TEXT),
        **dict.fromkeys(["bandwidth", "scale"], numbers(low=0)),
        **dict.fromkeys(COUNTS, whole()),
    )(saved, "fit")


def _covariance(size: int) -> Rule:
    """Rounding can leave the variance of an exact fit a little below zero."""

    def check(value: Any, path: str) -> None:
        numbers(size, size)(value, path)
        matrix = np.array(value, float)
        slack = 1e-6 * np.abs(matrix.diagonal()).max()
        require(matrix.diagonal().min() >= -slack, path, "without negative variances")
        deviations = np.sqrt(np.abs(matrix.diagonal()))
        largest = np.outer(deviations, deviations)
        with np.errstate(over="ignore"):
            require((abs(matrix - matrix.T) <= 1e-3 * largest + slack).all(), path, "symmetric")
            require((abs(matrix) <= 1.001 * largest + slack).all(), path, "a covariance")

    return check


def _check_inference(saved: Json, size: int) -> None:
    clusters = saved["clusters"]
    record(
        df=optional(whole(1)),
        clusters=list_of(whole(2), 0, 2),
        doubtful=list_of(whole(0, size - 1), distinct=True),
        leveraged=optional(numbers(size, size)),
        effective_clusters=numbers(size, low=1) if clusters else of_type(type(None)),
    )(saved, "inference")
    require(not clusters or min(clusters) - 1 == saved["df"], "df", "one less than the clusters")


def _check_bounds(saved: Json, width: int) -> None:
    count = len(saved["joint"])
    record(
        joint=list_of(whole(0, width - 1), distinct=True),
        centre=numbers(width),
        scales=numbers(width, low=0),
        root=numbers(count, count),
    )(saved, "bounds")
    require(saved["joint"] == sorted(saved["joint"]), "bounds.joint", "ascending")


def _check_sampler(saved: Json, p: int) -> None:
    optimal = record(
        centre=numbers(p),
        matrix=numbers(p, None),
        slopes=numbers(p),
        y_centre=_NUMBER,
        scale=numbers(low=0),
        ranks=list_of(_NUMBER, 2),
    )
    record(
        score=one_of(["leverage", "uniform"]) if type(saved["score"]) is str else optimal,
        leverage=record(centre=numbers(p), matrix=numbers(p, p), bounding_scales=numbers(p, low=0)),
        rates=record(**dict.fromkeys(["slope", "mix", "share", "floor"], numbers(low=0))),
    )(saved, "sampler")
