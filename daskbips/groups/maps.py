"""The Dataset that holds a cube's fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core.types import Array
from ..results import adjusting
from .chunks import Chunks, cut

if TYPE_CHECKING:
    import xarray as xr

# Zarr has no settled text of fixed width, and xarray computes plain objects to learn their type.
_TEXT = np.dtype(object, metadata={"element_type": str})


def as_dataset(
    found: Mapping[str, xr.Variable], terms: Sequence[str], data: xr.Dataset, chunks: Chunks
) -> xr.Dataset:
    """With the coordinates of the ``data`` that still apply, in the same ``chunks``."""
    import xarray as xr

    dims = {*found["n"].dims, *(found["fitted"].dims if "fitted" in found else ())}
    every = data.coords.to_dataset()
    kept = every.drop_dims([name for name in every.dims if name not in dims])
    if taken := {*kept.coords, *dims} & {"term", *found}:
        name = min(map(str, taken))
        raise ValueError(
            f"The result has its own {name!r}. Rename the data's: data.rename({name}='{name}_')."
        )
    chunks = chunks and dict.fromkeys(dims, -1) | chunks
    lazy = {name: own.variable for name, own in kept.coords.items() if own.chunks is not None}
    kept = kept.assign_coords({name: cut(own, chunks) for name, own in lazy.items()})
    fits = xr.Dataset(found, kept.coords.assign(term=np.array(terms, object)))
    fits["status"].encoding["dtype"] = fits["term"].encoding["dtype"] = _TEXT
    return fits


def with_units(fits: xr.Dataset, units: Sequence[str], owners: Sequence[str]) -> xr.Dataset:
    """An attribute serves all terms at once, so it says which of their ``owners`` has which."""
    terms: dict[str, dict[str, None]] = {}
    for unit, owner in zip(units, owners, strict=True):
        terms.setdefault(unit, {})[owner] = None
    text = "; ".join(f"{unit} for {', '.join(own)}" for unit, own in terms.items())
    for name in ("coef", "se", "ci_lower", "ci_upper"):
        fits[name].attrs["units"] = text if len(terms) > 1 else units[0]
    for name in {"scale", "fitted"} & {*fits.data_vars}:
        fits[name].attrs["units"] = units[0]
    if "units" in fits.variables or "units" in fits.dims:
        return fits
    return fits.assign_coords(units=("term", np.array(units, object), {}, {"dtype": _TEXT}))


def adjusted(p_values: xr.Variable) -> xr.Variable:
    """By Benjamini and Hochberg's rule, over the cells of each term, which come together for it."""
    if p_values.chunks is None:
        return p_values.copy(data=_adjusted(p_values.data))
    together = p_values.data.rechunk((1, *[-1] * (p_values.ndim - 1)), method="tasks")
    found = together.map_blocks(_adjusted, meta=np.empty((0,) * p_values.ndim))
    return p_values.copy(data=found.rechunk(p_values.chunks, method="tasks"))


def _adjusted(p_values: Array) -> Array:
    return np.stack([adjusting.adjusted(np.asarray(own), "fdr") for own in p_values])
