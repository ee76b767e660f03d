"""A model from the JSON values of its file, once `checks` has passed them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.distributions.kernels import Kernel
from ..core.inference.freedom import Freedom
from ..core.prediction.quantiles import Deferred, ResidualQuantiles
from ..core.prediction.spread import Curve, Spread
from ..core.sampling.outlyingness import InfluenceBounds
from ..core.sampling.probabilities import EqualScore, Leverage, OptimalScore, Rates
from ..data.blocks import Reader
from ..data.columns.kinds import Kind
from ..data.design import ColumnDesign, Design, width_of
from ..data.formula.evaluation.design import FormulaDesign
from ..data.formula.evaluation.expression import Expression
from ..data.formula.evaluation.factor import Factor
from ..data.formula.evaluation.omissions import Omitted
from ..data.formula.syntax.dialects import AS_STORED, CURRENT, Dialect
from ..passes.draw import Sampler, Score
from ..results.doubts import Doubt
from ..results.fit import AboutMeans, Fit, Inference, PenaltyPath, Rejection
from .effects import decode_absorbed
from .format import COUNTS, Json, SavedModel

_AS_THEY_ARE = (
    *COUNTS,
    "method",
    "loss",
    "response_name",
    "cov_type",
    "converged",
    "weighted_down",
    "weighted_by",
    "quantile",
)


def decode(document: Json, design: Design) -> SavedModel:
    saved, absorption = document["fit"], None
    if document["absorbed"] is not None:
        assert isinstance(design, FormulaDesign)
        factors, absorption = decode_absorbed(document["absorbed"])
        design = replace(design, absorbed=factors)
    reader = Reader(
        design,
        document["response"] and decode_factor(document["response"]),
        weight_unit=float(saved["weight_unit"]),
        bounds=document["bounds"] and _decode_bounds(document["bounds"]),
    )
    coef = _floats(saved["coefficients"][1:])
    if saved["kept"] is not None:
        coef, slopes = np.zeros(width_of(design)), coef
        coef[saved["kept"]] = slopes
    fit = Fit(
        reader=reader,
        intercept=float(saved["coefficients"][0]),
        coef=coef,
        clustered_by=tuple(saved["clustered_by"]),
        path=saved["path"] and _decode_path(saved["path"]),
        kernel=saved["kernel"] and Kernel(saved["kernel"], float(saved["bandwidth"])),
        step_sizes=tuple(map(float, saved["steps"])),
        sampler=document["sampler"] and _decode_sampler(document["sampler"]),
        inference=_decode_inference(document["inference"]),
        quantiles=_decode_quantiles(document["quantiles"]),
        absorption=absorption,
        rejection=saved["rejection"] and Rejection(**saved["rejection"]),
        profiles=document["profiles"],
        doubts=tuple(Doubt(**{**own, "terms": tuple(own["terms"])}) for own in saved["doubts"]),
        **{name: _floats(saved[name]) for name in ("covariance", "scale", "r_squared", "alpha")},
        **{name: saved[name] for name in _AS_THEY_ARE},
    )
    return SavedModel(document["estimator"], document["parameters"], fit)


def decode_design(saved: Json) -> ColumnDesign | FormulaDesign:
    if saved["kind"] == "formula":
        design = FormulaDesign.lay_out(list(map(decode_factor, saved["factors"])), saved["terms"])
        return design.omitting([Omitted(**own) for own in saved["omitted"]])
    return ColumnDesign(saved["width"], saved["columns"], saved["dimension"])


def dialect_of(factor: Json) -> Dialect:
    return AS_STORED if factor["kinds"] is None else CURRENT


def decode_factor(saved: Json) -> Factor:
    return Factor(
        Expression(saved["text"], saved["is_column"], dialect_of(saved)),
        tuple(Kind(k["name"], k["zone"], tuple(k["levels"])) for k in saved["kinds"] or ()),
        tuple(
            {key: _floats(value) if key == "constraints" else value for key, value in state.items()}
            for state in saved["states"]
        ),
        saved["levels"] and tuple(saved["levels"]),
        saved["fields"] and tuple(saved["fields"]),
        saved["spans_intercept"],
    )


def _decode_inference(saved: Json) -> Inference:
    return Inference(
        saved["df"] or np.inf,
        tuple(saved["clusters"]),
        _floats(saved["leveraged"]),
        tuple(saved["doubtful"]),
        _floats(saved["effective_clusters"]),
        saved["about_means"] and AboutMeans(**_all_floats(saved["about_means"])),
        saved["freedom"] and Freedom(**_all_floats(saved["freedom"])),
    )


def _decode_path(saved: Json) -> PenaltyPath:
    return PenaltyPath(**{**_all_floats(saved), "best": saved["best"]})


def _decode_bounds(saved: Json) -> InfluenceBounds:
    joint = np.array(saved["joint"], int)
    root = _floats(saved["root"]).reshape(len(joint), len(joint))
    return InfluenceBounds(_floats(saved["centre"]), _floats(saved["scales"]), joint, root)


def _decode_sampler(saved: Json) -> Sampler:
    leverage, rates = Leverage(**_all_floats(saved["leverage"])), _all_floats(saved["rates"])
    return Sampler(_decode_score(saved["score"]), leverage, Rates(**rates))


def _decode_score(saved: Json | str) -> Score | None:
    if isinstance(saved, str):
        return {"leverage": None, "uniform": EqualScore()}[saved]
    return OptimalScore(**_all_floats(saved))


def _all_floats(saved: Json) -> Json:
    return {key: _floats(value) for key, value in saved.items()}


def _floats(value: Any) -> Any:
    if value is None:
        return None
    return np.array(value, float) if isinstance(value, list) else float(value)


def _decode_quantiles(saved: Json | None) -> ResidualQuantiles | None:
    if saved is None:
        return None
    spread = saved["spread"] and _decode_spread(saved["spread"])
    deferred = None if saved["one_width"] else Deferred(spread)
    return ResidualQuantiles(_floats(saved["values"]), saved["rows"], deferred)


def _decode_spread(saved: Json) -> Spread:
    curves = (
        Curve(c["column"], _floats(c["knots"]), _floats(c["heights"])) for c in saved["curves"]
    )
    arrays = {key: _floats(value) for key, value in saved.items() if key != "curves"}
    return Spread(curves=tuple(curves), **arrays)
