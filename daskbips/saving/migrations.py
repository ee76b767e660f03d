"""Bringing an older file's values up to the present format, one version at a time."""

from .format import VERSION, Json
from .schema import TEXT, list_of


def migrated(document: Json) -> Json:
    for version in range(document["version"], VERSION):
        document = _TO_NEXT[version](document)
    return document


def _from_version_1(document: Json) -> Json:
    """Its standard errors are large-sample ones, so it keeps the normal law and its caveat."""
    fit, notes = document["fit"], []
    rows = min(fit["n_samples"], fit["n_subsample"])
    if fit["covariance"] is not None and rows < 10 * len(fit["names"]):
        notes.append("With so few rows for each term, the standard errors are likely too small.")
    inference: Json = {"clusters": [], "doubtful": []}
    inference |= dict.fromkeys(["df", "leveraged", "effective_clusters"])
    fit = {**fit, "notes": notes, "weighted_down": None}
    return {**document, "fit": fit, "inference": inference, "bounds": None}


def _from_version_2(document: Json) -> Json:
    """Its factors have no kinds, and go on reading their columns as those are stored."""
    design, response = document["design"], document["response"]
    if "factors" in design:
        design = {**design, "factors": [{**factor, "kinds": None} for factor in design["factors"]]}
    response = response and {**response, "kinds": None}
    return {**document, "design": design, "response": response, "quantiles": None, "profiles": None}


def _from_version_3(document: Json) -> Json:
    """There was only the rank loss, one width of prediction interval, and one ``df`` for all.

    Its doubts were texts, without a kind or terms.
    """
    inference = {**document["inference"], "about_means": None, "freedom": None}
    quantiles = document["quantiles"]
    quantiles = quantiles and {**quantiles, "one_width": True, "spread": None}
    fit = {**document["fit"], "loss": "rank"}
    list_of(TEXT)(notes := fit.pop("notes"), "fit.notes")
    fit["doubts"] = [
        {"kind": "note", "message": text, "terms": [], "warns": False} for text in notes
    ]
    return {**document, "fit": fit, "inference": inference, "quantiles": quantiles}


def _from_version_4(document: Json) -> Json:
    """A formula kept all of its columns, and absorbed nothing."""
    design = document["design"]
    design = {**design, "omitted": []} if "factors" in design else design
    return {**document, "design": design, "absorbed": None}


def _from_version_5(document: Json) -> Json:
    """There were only the rank loss and least squares."""
    return {**document, "fit": {**document["fit"], "quantile": None, "rejection": None}}


def _from_version_6(document: Json) -> Json:
    """Every slope was listed, no penalty had a path, and weights and clusters had no names."""
    added: Json = {"kept": None, "path": None, "clustered_by": [], "weighted_by": None}
    return {**document, "fit": {**document["fit"], **added}}


_TO_NEXT = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
    5: _from_version_5,
    6: _from_version_6,
}
