"""Everything that a file must pass before it is believed.

Each step is cheap given the ones before it: the design's shape, then its code, its states and its
width, then the numbers. So what a file can cost is bounded by its size and the limits on columns.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ..core.distributions.kernels import KERNELS, UNIFORM
from ..core.prediction.quantiles import LEVELS
from ..core.prediction.spread import WIDEST_LOG
from ..data.design import MAX_SPARSE, MAX_TERMS, Design, names_at
from ..data.formula.evaluation.factor import Factor
from ..data.formula.evaluation.width import count_columns
from ..results.fit import LOSSES
from .decoding import decode_design
from .effects import check_absorbed
from .factor_checks import FACTOR, check_factors, require_harmless
from .format import COUNTS, Json
from .schema import (
    FLAG,
    LEVEL,
    NUMBER,
    POSITIVE,
    TEXT,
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

_OTHER_NAMES = "its coefficients' names are not those of its design"


def check(document: Json, trusted: bool) -> Design:
    """Returns the design, as the numbers can only be checked against that."""
    record(
        **dict.fromkeys(["format", "version", "fit", "inference", "bounds", "sampler"], anything),
        estimator=TEXT,
        parameters=of_type(dict),
        design=_check_design,
        response=optional(FACTOR),
        absorbed=optional(check_absorbed),
        quantiles=anything,
        profiles=optional(of_type(dict)),
    )(document, "")
    for profile in (document["profiles"] or {}).values():
        list_of(LEVEL, 1, 3)(profile, "profiles")
    saved, response = document["design"].get("factors", []), document["response"]
    require(saved or not response, "response", "null without a formula")
    require(saved or not document["absorbed"], "absorbed", "null without a formula")
    saved = [*saved, response] if response else saved
    optional(TEXT)(formula := document["parameters"].get("formula"), "parameters.formula")
    json.dumps(document["parameters"], allow_nan=False)  # `fit` checks the rest, if it is called
    if not trusted:
        require_harmless(formula or "", saved)
    factors = check_factors(saved, trusted)
    require(not response or factors[-1].width == 1, "response", "one numeric column")
    names = document["fit"]["names"]
    list_of(TEXT, 1, MAX_TERMS + 1)(names, "fit.names")
    is_wide = document["design"].get("width", 0) > MAX_TERMS
    require(
        is_wide == (document["fit"]["kept"] is not None),
        "fit.kept",
        "null unless the design is wide",
    )
    design = _wide_design(document) if is_wide else _narrow_design(document, factors)
    _check_fit(document["fit"], len(names))
    is_quantile = document["estimator"] == "QuantileRegressor"
    require(is_quantile == (document["fit"]["loss"] == "check"), "fit.loss", "its estimator's")
    _check_inference(document["inference"], len(names))
    if document["quantiles"] is not None:
        _check_quantiles(document["quantiles"], len(names) - 1)
    if document["bounds"] is not None:
        _check_bounds(document["bounds"], design.quantity_count)
    if document["sampler"] is not None:
        _check_sampler(document["sampler"], len(names) - 1)
    return design


def _narrow_design(document: Json, factors: list[Factor]) -> Design:
    saved, names = document["design"], document["fit"]["names"]
    count = len(names) - 1
    if factors:
        count = count_columns(factors, saved["terms"])
        count -= _check_omitted(saved["omitted"], count)
    design = decode_design(saved) if count == len(names) - 1 else None
    if design is None or names != ["Intercept", *design.names]:
        raise ValueError(_OTHER_NAMES)
    return design


def _wide_design(document: Json) -> Design:
    """Only the slopes that were kept are listed, and nothing has a value for each column."""
    design, fit = decode_design(document["design"]), document["fit"]
    list_of(whole(0, document["design"]["width"] - 1), distinct=True)(fit["kept"], "fit.kept")
    if fit["names"] != ["Intercept", *names_at(design, np.array(fit["kept"], int))]:
        raise ValueError(_OTHER_NAMES)
    require(fit["alpha"] is not None, "fit.alpha", "a number in a wide fit")
    spread = (document["quantiles"] or {}).get("spread")
    absent = spread, document["bounds"], document["sampler"]
    require(absent == (None,) * 3, "quantiles.spread, bounds and sampler", "null in a wide fit")
    return design


def _check_path(saved: Json, path: str) -> None:
    count = len(saved["alphas"])
    record(
        alphas=numbers(count, low=POSITIVE),
        losses=numbers(count),
        errors=numbers(count, low=0),
        slopes=numbers(count, low=0),
        best=whole(0, count - 1),
    )(saved, path)


def _check_design(saved: Any, path: str) -> None:
    if saved["kind"] == "columns":
        width = saved["width"]
        record(
            kind=anything,
            width=whole(1, MAX_SPARSE),
            columns=optional(list_of(LEVEL, width, width)),
            dimension=optional(TEXT),
        )(saved, path)
        return
    count = len(saved["factors"])
    record(
        kind=one_of(["formula"]),
        factors=list_of(FACTOR, 1, 2 * MAX_TERMS),
        terms=list_of(list_of(whole(0, count - 1), 1, distinct=True), 1, MAX_TERMS),
        omitted=anything,
    )(saved, path)
    texts, terms = {f["text"] for f in saved["factors"]}, set(map(frozenset, saved["terms"]))
    require(len(terms) == len(saved["terms"]), "terms", "distinct")
    require(len(texts) == len(frozenset().union(*terms)) == count, "factors", "distinct, and used")


def _check_omitted(saved: Any, width: int) -> int:
    """Returns their count."""

    def check(value: Any, path: str) -> None:
        record(
            column=whole(0, width - 1),
            tolerance=optional(numbers(low=POSITIVE)),
            constant=NUMBER,
            others=list_of(whole(0, width - 1), distinct=True),
            multiples=numbers(len(value["others"])),
        )(value, path)

    list_of(check, 0, width - 1)(saved, "design.omitted")
    require(len({own["column"] for own in saved}) == len(saved), "design.omitted", "distinct")
    return len(saved)


def _check_fit(saved: Json, size: int) -> None:
    is_penalised, loss, null = saved["alpha"] is not None, saved["loss"], of_type(type(None))
    kernels = KERNELS if loss == "rank" else (UNIFORM,) if loss == "check" else ()
    rejection = record(cutoff=numbers(low=0), share=numbers(low=0, high=1))
    record(
        names=anything,
        kept=anything,
        path=optional(_check_path) if is_penalised else null,
        coefficients=numbers(size),
        covariance=null if is_penalised else _covariance(size),
        cov_type=optional(TEXT) if is_penalised else TEXT,
        loss=one_of(LOSSES),
        kernel=one_of(kernels) if kernels else null,
        bandwidth=numbers(low=0) if kernels else null,
        quantile=numbers(low=POSITIVE, high=np.nextafter(1, 0)) if loss == "check" else null,
        rejection=rejection if loss == "bisquare" else null,
        scale=numbers(low=0),
        alpha=optional(numbers(low=0)),
        steps=numbers(None, low=0),
        r_squared=NUMBER,
        weight_unit=numbers(low=POSITIVE),
        converged=FLAG,
        doubts=list_of(record(kind=TEXT, message=TEXT, terms=list_of(TEXT), warns=FLAG)),
        weighted_down=optional(TEXT),
        clustered_by=list_of(TEXT, 0, 2),
        weighted_by=optional(TEXT),
        **dict.fromkeys(["method", "response_name"], TEXT),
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


def _check_quantiles(saved: Json, p: int) -> None:
    def curve(value: Any, path: str) -> None:
        record(
            column=optional(whole(0, p - 1)),
            knots=_ascending(None),
            heights=numbers(len(value["knots"]), 2),
        )(value, path)

    spread = record(
        slopes=numbers(p, 2),
        curves=list_of(curve, 1, p + 1),
        least=numbers(2, low=-WIDEST_LOG, high=0),
        most=numbers(2, low=0, high=WIDEST_LOG),
        values=_ascending(len(LEVELS)),
        edges=list_of(NUMBER, 0, 2),
    )
    record(
        values=_ascending(len(LEVELS)), rows=numbers(low=0), one_width=FLAG, spread=optional(spread)
    )(saved, "quantiles")
    require(not (saved["one_width"] and saved["spread"]), "quantiles.spread", "null for one width")


def _ascending(size: int | None) -> Rule:
    def check(value: Any, path: str) -> None:
        numbers(size)(value, path)
        require(value == sorted(value), path, "ascending")

    return check


def _check_inference(saved: Json, size: int) -> None:
    clusters, square = saved["clusters"], optional(numbers(size, size))
    shares_df = clusters and saved["freedom"] is None
    record(
        df=optional(whole(1)),
        clusters=list_of(whole(2), 0, 2),
        doubtful=list_of(whole(0, size - 1), distinct=True),
        leveraged=square,
        effective_clusters=numbers(size, low=1) if shares_df else of_type(type(None)),
        freedom=optional(
            record(
                each=numbers(size, low=1),
                working=square,
                leveraged=square,
                of_all_slopes=optional(numbers(low=1)),
            )
        ),
        about_means=optional(record(means=numbers(size - 1), first_row=numbers(size))),
    )(saved, "inference")
    require(not clusters or min(clusters) - 1 == saved["df"], "df", "one less than the clusters")
    if (freedom := saved["freedom"]) is not None:
        most = max(clusters) - 1 if clusters else saved["df"] or 0
        require(max(freedom["each"]) <= most, "freedom.each", "at most df")
        is_whole = (freedom["working"] is None) == (freedom["leveraged"] is None)
        require(is_whole, "freedom", "with both matrices or neither")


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
        y_centre=NUMBER,
        scale=numbers(low=0),
        ranks=list_of(NUMBER, 2),
    )
    record(
        score=one_of(["leverage", "uniform"]) if type(saved["score"]) is str else optimal,
        leverage=record(centre=numbers(p), matrix=numbers(p, p), bounding_scales=numbers(p, low=0)),
        rates=record(**dict.fromkeys(["slope", "mix", "share", "floor"], numbers(low=0))),
    )(saved, "sampler")
