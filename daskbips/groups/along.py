"""One fit for each series of an xarray cube."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import pandas as pd

from ..core.reliability import warn
from ..core.series.fits import COV_TYPES, STATUSES
from ..data.columns.names import closest_names, spelt
from ..data.opening.containers import is_data_array, is_dataset
from ..fitting.arguments import check_choice
from ..results.tables import COLUMNS
from ..running.scheduling import call_here, call_in_turn, check_cluster
from .options import checked_options
from .times import UNITS, as_numbers, as_times, with_date_parts

if TYPE_CHECKING:
    import xarray as xr

_BY_SERIES = ("n", "scale", "status")
_RESPONSE, _WEIGHT = "the data", "the weights"
_CHUNK_BYTES = 2**25


def fit_along(
    data: xr.DataArray | xr.Dataset,
    formula: str | None = None,
    *,
    dim: str,
    unit: str = "year",
    cov_type: str = "hac",
    **options: Any,
) -> xr.Dataset:
    """Fit a rank regression to each series along one dimension, as for a map of trends.

    Missing values are left out series by series. Lazy data gives a lazy result.

    Parameters
    ----------
    data : DataArray or Dataset
    formula : str, optional
        Of variables and coordinates, which may be series along ``dim`` or whole cubes. A DataArray
        is the response, and by default gets its trend along ``dim``.
    dim : str
        If its coordinate holds times, they count from the earliest, in ``unit``. Numbers are
        used as they are.
    unit : {"century", "decade", "year", "month", "week", "day", "hour", "minute", "second"}
    cov_type : {"hac", "robust", "iid"}, default="hac"
        "hac" allows for autocorrelation. The others are `RankRegressor`'s.
    **options
        ``bandwidth`` and ``kernel``, as in `RankRegressor`; the ``level`` of the intervals;
        ``sample_weight``, as a variable's name, a DataArray or a vector along ``dim``.

    Returns
    -------
    Dataset
        ``coef``, ``se``, ``z``, ``p_value``, ``ci_lower`` and ``ci_upper`` on ``term`` and the
        other dimensions. On the other dimensions alone: the count ``n`` of steps used, the
        residuals' ``scale``, and a ``status``. That is "ok", or the reason for NaN: "empty",
        "too short", "collinear" or "not converged".
    """
    import xarray as xr

    from ..data.formula.parsing import parse_formula
    from .cubes import BlockFitter, learn

    check_choice(unit, "unit", UNITS)
    checked, weights = checked_options(
        {**options, "cov_type": cov_type}, COV_TYPES, skips_collinear=False
    )
    dataset, formula = _as_dataset(data, formula, dim)
    dataset, weight = _with_weights(dataset, weights, dim)
    dataset, formula, date_parts = with_date_parts(dataset, formula)
    attributes = {"dim": dim, **_unit_if_times(dataset.get_index(dim), dim, unit)}
    dataset = _in_steps(dataset, dim, unit)
    for_dot = [str(name) for name in dataset.data_vars if name != weight]
    parsed = parse_formula(formula, list(map(str, dataset.variables)), for_dot, False)
    if parsed.response is None:
        raise ValueError(f"The formula {formula!r} needs a response, as in 'sst ~ {dim}'.")
    if not any(dim in dataset[name].dims for name in parsed.response.columns):
        raise ValueError(f"The response {parsed.response.text!r} does not vary along {dim!r}.")
    names = tuple(
        dict.fromkeys([*parsed.response.columns, *parsed.columns, *filter(None, [weight])])
    )
    variables = _whole_along([dataset[name].variable.to_base_variable() for name in names], dim)
    coords = _other_coordinates(dataset, variables, dim)
    design, response = learn(dataset, parsed)
    is_lazy = any(variable.chunks is not None for variable in variables)
    varies = tuple(dim in variable.dims for variable in variables)
    run = call_in_turn if is_lazy else call_here
    results = xr.apply_ufunc(
        BlockFitter(design, response, weight, names, varies, checked, run),
        *variables,
        input_core_dims=[[dim] if each else [] for each in varies],
        output_core_dims=[["term"]] * len(COLUMNS) + [[]] * len(_BY_SERIES),
        dask="parallelized",
        output_dtypes=[float] * len(COLUMNS) + [np.int64, float, np.array(STATUSES).dtype],
        dask_gufunc_kwargs={"output_sizes": {"term": len(design.names) + 1}},
        keep_attrs=False,
    )
    if is_lazy:
        check_cluster()
    terms = ["Intercept", *design.names]
    for part in date_parts:
        terms = [term.replace(f"`{part}`", part) for term in terms]
    return xr.Dataset(
        dict(zip((*COLUMNS, *_BY_SERIES), results, strict=True)),
        coords.assign(term=np.array(terms, object)),
        {**attributes, "cov_type": cov_type, "level": checked.level},
    ).transpose("term", ...)


def _as_dataset(data: Any, formula: str | None, dim: str) -> tuple[xr.Dataset, str]:
    if not (is_data_array(data) or is_dataset(data)):
        raise TypeError("fit_along takes an xarray DataArray or Dataset. For a table, use fit_by.")
    if not isinstance(formula, str | None):
        raise TypeError(f"formula must be text such as 'y ~ x', or None; got {formula!r}.")
    if not isinstance(dim, str) or dim not in data.dims:
        raise ValueError(
            f"The data has no dimension {dim!r}. {closest_names(dim, list(data.dims))}"
        )
    if is_dataset(data):
        if formula is None:
            name = next(iter(data.data_vars), "name")
            raise ValueError(
                f"A Dataset needs a formula. For one variable's trend, pass data[{name!r}]."
            )
        return data, formula
    is_named = isinstance(data.name, str) and data.name not in data.coords
    if formula is not None and "~" in formula.lstrip("~ "):
        return data.to_dataset(name=data.name if is_named else _RESPONSE), formula
    if formula is None and as_numbers(data.get_index(dim), "day").dtype.kind not in "iuf":
        raise TypeError(f"The coordinate {dim!r} holds neither times nor numbers. Convert it.")
    right = spelt(dim) if formula is None else formula.lstrip("~ ")
    return data.to_dataset(name=_RESPONSE), f"`{_RESPONSE}` ~ {right}"


def _with_weights(data: xr.Dataset, weights: Any, dim: str) -> tuple[xr.Dataset, str | None]:
    from ..data.opening.labelled import aligned

    if weights is None:
        return data, None
    if isinstance(weights, str):
        if weights not in data.variables:
            hint = closest_names(weights, list(data.variables))
            raise ValueError(f"The data has no variable {weights!r}. {hint}")
        return data, weights
    if not is_data_array(weights):
        import xarray as xr

        if np.ndim(weights) != 1:
            raise ValueError(
                f"sample_weight must be a name, a DataArray, or a vector along {dim!r}."
            )
        is_labelled = isinstance(weights, pd.Series) and not _counts_rows(weights.index)
        labels = {dim: weights.index.rename(dim)} if is_labelled else None
        weights = xr.DataArray(np.asarray(weights), labels, dim)
    weights = aligned(weights, data, "the data", "sample_weight")
    return data.assign({_WEIGHT: weights.variable}), _WEIGHT


def _counts_rows(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def _unit_if_times(steps: pd.Index, dim: str, unit: str) -> dict[str, str]:
    if as_times(steps) is not None:
        return {"unit": unit}
    if unit != "year":
        warn(
            f"unit={unit!r} has no effect, because {dim!r} does not hold times. Slopes are per one "
            f"of its own units. Rescale it instead: data.assign_coords({dim}=data[{dim!r}] / 10)."
        )
    return {}


def _in_steps(data: xr.Dataset, dim: str, unit: str) -> xr.Dataset:
    """With numbers along ``dim``, in order: autocorrelation is between neighbours."""
    index = data.get_index(dim)
    if isinstance(index, pd.MultiIndex):
        return data
    steps = as_numbers(index, unit)
    data = data.assign_coords({dim: steps})
    if steps.dtype.kind not in "iuf" or index.is_monotonic_increasing:
        return data
    return data.isel({dim: np.argsort(steps, kind="stable")})


def _whole_along(variables: list[xr.Variable], dim: str) -> list[xr.Variable]:
    """Chunks that hold whole series, alike for all, and smaller across if they had to be joined."""
    lazy = [variable for variable in variables if variable.chunks is not None]
    if not lazy:
        return variables
    lead = max(lazy, key=lambda variable: (variable.ndim, variable.dtype != object))
    chunks: dict[Any, Any] = dict(lead.chunksizes)
    if len(chunks.get(dim, ())) > 1 and lead.dtype != object:
        wanted = tuple(-1 if name == dim else "auto" for name in lead.dims)
        cut = lead.data.rechunk(wanted, block_size_limit=_CHUNK_BYTES, method="tasks")
        chunks = dict(zip(lead.dims, cut.chunks, strict=True))
    return [_cut(variable, chunks | {dim: -1}) for variable in variables]


def _cut(variable: xr.Variable, chunks: dict[Any, Any]) -> xr.Variable:
    own = {name: chunks[name] for name in variable.dims if name in chunks}
    if variable.chunks is None:
        return variable.chunk(own)
    # Workers can spill tasks' pieces to disk. The peer-to-peer method's buffers kill small workers.
    method = dask.config.get("array.rechunk.method", None) or "tasks"
    axes = {variable.dims.index(name): sizes for name, sizes in own.items()}
    return variable.copy(data=variable.data.rechunk(axes, method=method))


def _other_coordinates(
    data: xr.Dataset, variables: Sequence[xr.Variable], dim: str
) -> xr.Coordinates:
    dims = {name for variable in variables for name in variable.dims} - {dim}
    every = data.coords.to_dataset()
    coords = every.drop_dims([name for name in every.dims if name not in dims]).coords
    if taken := {*coords, *dims} & {"term", *COLUMNS, *_BY_SERIES}:
        name = min(map(str, taken))
        raise ValueError(
            f"The result has its own {name!r}. Rename the data's: data.rename({name}='{name}_')."
        )
    return coords
