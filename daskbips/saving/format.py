"""The format of a model's file, and a model as the plain JSON values that go in it."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.prediction.quantiles import ResidualQuantiles
from ..core.sampling.probabilities import OptimalScore
from ..data.design import ColumnDesign, names_at
from ..passes.draw import Sampler
from ..results.fit import Fit
from .effects import encode_absorbed

if TYPE_CHECKING:
    from ..data.formula.evaluation.factor import Factor

FORMAT = "daskbips-model"
VERSION = 7
Path = str | os.PathLike[str]
Json = dict[str, Any]
COUNTS = ("n_samples", "n_dropped", "n_subsample", "n_passes")


@dataclass(frozen=True)
class SavedModel:
    estimator: str
    parameters: dict[str, Any]
    fit: Fit


def encode(model: SavedModel) -> Json:
    parameters = dict(model.parameters)
    if not isinstance(parameters["random_state"], int | np.integer):
        parameters["random_state"] = None  # a generator's state is not part of the model
    return {
        "format": FORMAT,
        "version": VERSION,
        "estimator": model.estimator,
        "parameters": parameters,
        **_encode_fit(model.fit),
    }


def _encode_fit(fit: Fit) -> Json:
    reader, inference = fit.reader, fit.inference
    kept = np.flatnonzero(fit.coef) if fit.is_wide else None
    return {
        "design": _encode_design(reader.design),
        "absorbed": encode_absorbed(fit),
        "response": reader.response and _encode_factor(reader.response),
        "fit": {
            "method": fit.method,
            "loss": fit.loss,
            "response_name": fit.response_name,
            "kept": kept,
            "names": fit.names if kept is None else ["Intercept", *names_at(reader.design, kept)],
            "coefficients": fit.coefficients
            if kept is None
            else np.append(fit.intercept, fit.coef[kept]),
            "covariance": fit.covariance,
            "cov_type": fit.cov_type,
            "kernel": fit.kernel and fit.kernel.name,
            "bandwidth": fit.kernel and fit.kernel.bandwidth,
            "scale": fit.scale,
            "r_squared": fit.r_squared,
            "alpha": fit.alpha,
            "path": fit.path and asdict(fit.path),
            "quantile": fit.quantile,
            "rejection": fit.rejection and asdict(fit.rejection),
            "steps": fit.step_sizes,
            "converged": fit.converged,
            "weight_unit": reader.weight_unit,
            "doubts": list(map(asdict, fit.doubts)),
            "weighted_down": fit.weighted_down,
            "clustered_by": fit.clustered_by,
            "weighted_by": fit.weighted_by,
            **{name: getattr(fit, name) for name in COUNTS},
        },
        "inference": {
            "df": inference.df if np.isfinite(inference.df) else None,
            "clusters": inference.clusters,
            "leveraged": inference.leveraged,
            "doubtful": inference.unreliable,
            "effective_clusters": inference.effective_clusters,
            "about_means": inference.about_means and asdict(inference.about_means),
            "freedom": inference.freedom and asdict(inference.freedom),
        },
        "quantiles": fit.quantiles and _encode_quantiles(fit.quantiles),
        "profiles": fit.profiles,
        "bounds": reader.bounds and asdict(reader.bounds),
        "sampler": fit.sampler and _encode_sampler(fit.sampler),
    }


def _encode_quantiles(quantiles: ResidualQuantiles) -> Json:
    spread = quantiles.spread and quantiles.spread.get()
    return {
        "values": quantiles.values,
        "rows": quantiles.rows,
        "one_width": quantiles.spread is None,
        "spread": spread and asdict(spread),
    }


def _encode_design(design: Any) -> Json:
    if not isinstance(design, ColumnDesign):
        factors = [_encode_factor(factor) for factor in design.factors]
        return {
            "kind": "formula",
            "factors": factors,
            "terms": design.term_factors,
            "omitted": list(map(asdict, design.omissions.each if design.omissions else ())),
        }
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


def _encode_factor(factor: Factor) -> Json:
    return {
        "text": factor.expression.text,
        "is_column": factor.expression.is_column,
        "kinds": list(map(asdict, factor.kinds)) if factor.expression.dialect.reads_kinds else None,
        "states": factor.states,
        "levels": factor.levels,
        "fields": factor.fields,
        "spans_intercept": factor.spans_intercept,
    }


def _encode_sampler(sampler: Sampler) -> Json:
    score = sampler.score
    kind = "leverage" if score is None else "uniform"
    return {
        "score": asdict(score) if isinstance(score, OptimalScore) else kind,
        "leverage": asdict(sampler.leverage),
        "rates": asdict(sampler.rates),
    }
