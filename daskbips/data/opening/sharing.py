"""One source for several models, in which each finds the rows that it would have alone."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from ..piece import Parts
from .alignment import Aligned, Compute, align, in_memory
from .containers import is_dask_table, is_data_array, is_dataset, is_pandas, is_table
from .labels import check_labels, compare_labels, indexes_in_memory
from .selection import available_columns, named_roles, predictor_columns, select
from .source import Source, count_pieces, cut_blocks


def shared_sources(
    each: Sequence[Parts], designs: Sequence[Any], labelled: bool, compute: Compute
) -> list[tuple[Source, pd.Series | None]]:
    """For each model's parts and design: its source, and a table's dtypes."""
    columns = list(map(_columns, each, designs))
    groups: dict[Hashable, list[int]] = {}
    for k, (given, own) in enumerate(zip(each, columns, strict=True)):
        groups.setdefault(_rows_key(given.X, designs[k], own), []).append(k)
    found = {}
    for group in groups.values():
        given, wanted = each[group[0]], [name for k in group for name in columns[k]]
        parts, dtypes = select(given, designs[group[0]], list(dict.fromkeys(wanted)))
        aligned, sources = align(parts, compute), dict[int | None, Source]()
        for k in group:
            # The pieces decide the draw, so a table in memory is cut as for this model alone.
            is_cut = len(group) > 1 and isinstance(parts.X, pd.DataFrame) and in_memory(parts)
            count = count_pieces(len(parts.X), len(columns[k])) if is_cut else None
            if count not in sources:
                sources[count] = checked_source(given, parts, aligned, labelled, count)
            found[k] = sources[count], dtypes
    return [found[k] for k in range(len(each))]


def checked_source(
    given: Parts, parts: Parts, aligned: Aligned, labelled: bool, count: int | None = None
) -> Source:
    """Labels in memory are compared now, and those of a Dask table in the first pass."""
    source = cut_blocks(aligned, count)
    indexes = indexes_in_memory(given, labelled)
    known = [index for index in indexes if index is not None]
    if not all(index.dtype == known[0].dtype and index.equals(known[0]) for index in known):
        check_labels(compare_labels(indexes))
    lazy = [k for k, part in enumerate(parts) if is_dask_table(part) and (k or labelled)]
    series = [k for k, part in enumerate(parts) if is_pandas(part) and (k or labelled)]
    if lazy and len(lazy + series) > 1:
        source.unchecked = (*lazy, *series)
    return source


def _columns(given: Parts, design: Any) -> list[Any]:
    if not is_table(given.X):
        return []
    roles = named_roles(given)
    return list(dict.fromkeys([*(design.columns or predictor_columns(given.X, roles)), *roles]))


def _rows_key(X: Any, design: Any, columns: Sequence[Any]) -> Hashable:
    """Equal for models that can share a source.

    A Dataset's variables are broadcast, so one model's dimensions would repeat another's rows. A
    design that goes by position must find no other model's columns.
    """
    if is_data_array(X) or design.columns is None:
        return repr(design)
    if is_dataset(X):
        return frozenset(d for name in columns if name in X for d in X[name].dims)
    return tuple(available_columns(X)) if is_table(X) else None
