"""Sums over the non-zero entries of sparse columns, at a cost that follows their number.

A sum goes into a dense array if that is no larger than the entries that fill it. Otherwise SciPy
forms it as a sparse product, which is slower for each entry but never touches an empty cell.
"""

import operator
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
from scipy import sparse

from ..compiled import compiled, inlined
from ..lanes import fetch
from ..types import Array, Sums

_FEW_CELLS, _SMALL = 2**16, 3 * 2**19
_AHEAD = 8


def is_worth_filling(cells: int, entries: int) -> bool:
    return cells <= max(_FEW_CELLS, 2 * entries)


def as_array(sums: Sums) -> Array:
    return sums.toarray() if sparse.issparse(sums) else sums


def compressed(entries: sparse.csr_array) -> tuple[Array, Array, Array]:
    """Where each row starts, the columns and the values; unsigned, so numba omits sign checks."""
    starts, columns = (
        part.astype(np.int32, copy=False).view(np.uint32)
        for part in (entries.indptr, entries.indices)
    )
    return starts, columns, entries.data


def scaled_rows(entries: sparse.csr_array, w: Array) -> sparse.csr_array:
    values = entries.data * np.repeat(w, np.diff(entries.indptr))
    return sparse.csr_array((values, entries.indices, entries.indptr), entries.shape)


def taken_rows(entries: sparse.csr_array, rows: Array) -> sparse.csr_array:
    """``entries[rows]``. A formula's rows have equally many entries, so they copy like a table."""
    (height, width), starts = entries.shape, entries.indptr
    count = entries.nnz // max(height, 1)
    if not count or 8 * len(rows) < height or (np.diff(starts) != count).any():
        return entries[rows]
    own = (part[: entries.nnz].reshape(height, count) for part in (entries.data, entries.indices))
    values, columns = (part.take(rows, axis=0).ravel() for part in own)
    starts = np.arange(0, len(values) + 1, count, dtype=starts.dtype)
    return sparse.csr_array((values, columns, starts), (len(rows), width))


def entry_products(
    entries: sparse.csr_array, dense: Array, shift: Array, w: Array
) -> tuple[Array, Sums]:
    """``Σ w s (1, z)ᵀ``, and a matrix that added to its transpose is ``Σ w s sᵀ``.

    ``s`` is a row of ``entries``, and ``z`` one of ``dense - shift``.
    """
    height, width = entries.shape
    filled = is_worth_filling(width**2, entries.nnz**2 // max(height, 1))
    side, half = np.zeros((width, len(shift) + 1)), np.zeros((width * filled,) * 2)
    _add_products(*compressed(entries), dense, shift, w, side=side, half=half)
    return side, half if filled else entries.T.tocsr() @ scaled_rows(entries, w / 2)


def binned_entries(
    entries: sparse.csr_array, position: Array, w: Array, nodes: Array, dense_sums: Array
) -> Sums:
    """Each of the ``nodes``' sum of ``w s``, to the right of ``dense_sums``.

    A row at position 7.25 gives three quarters of itself to node 7, and a quarter to node 8.
    """
    slots = np.zeros(nodes.max(initial=0) + 2, np.uint32)
    slots[nodes] = np.arange(len(nodes))
    first, width = dense_sums.shape[1], entries.shape[1]
    # SciPy's product is so slow here that a far emptier array pays, while it is small.
    if is_worth_filling(len(nodes) * width, max(2 * entries.nnz, min(8 * entries.nnz, _SMALL))):
        sums = np.zeros((len(nodes), first + width))
        sums[:, :first] = dense_sums
        _add_binned(*compressed(entries), position, w, slots, first, sums=sums)
        return sums
    places, shares = _split(position, w, slots)
    starts = np.arange(0, len(shares) + 1, 2, dtype=np.int32)
    binning = sparse.csc_array((shares, places, starts), (len(nodes), len(w)))
    return sparse.hstack([sparse.csr_array(dense_sums), (binning @ entries).tocsr()], "csr")


def entry_forms(
    entries: sparse.csr_array, dense: Array, shift: Array, side: Array, form: Array
) -> Array:
    """Each row's ``sᵀ form s + 2 sᵀ side (1, z)``, for a symmetric ``form``."""
    return _forms(*compressed(entries), dense, shift, side, form)


def entry_squares(entries: sparse.csr_array, scales: Array) -> Array:
    """Each row's ``Σ_j scales_j s_j²``."""
    return _squares(*compressed(entries), scales)


def add_rows(parts: Sequence[Sums], places: Sequence[Array], height: int) -> Sums:
    """The sum of the ``parts``, with each one's rows at its ascending ``places``."""
    width = parts[0].shape[1]
    if all(map(sparse.issparse, parts)):
        return reduce(operator.add, map(partial(_spread_out, height), parts, places))
    total = np.zeros((height, width))
    for part, rows in zip(parts, places, strict=True):
        _add_at(rows, as_array(part), total=total)
    return total


def _spread_out(height: int, part: sparse.csr_array, places: Array) -> sparse.csr_array:
    starts = np.zeros(height + 1, part.indptr.dtype)
    starts[places + 1] = np.diff(part.indptr)
    np.cumsum(starts, out=starts)
    return sparse.csr_array((part.data, part.indices, starts), (height, part.shape[1]))


@compiled
def _add_at(places: Array, part: Array, total: Array) -> None:
    for i in range(len(places)):
        fetch(total, places[min(i + _AHEAD, len(places) - 1)], 1)
        place = np.uint64(places[i])
        for j in range(part.shape[1]):
            total[place, j] += part[i, j]


@compiled
def _add_products(
    starts: Array,
    columns: Array,
    values: Array,
    dense: Array,
    shift: Array,
    w: Array,
    side: Array,
    half: Array,
) -> None:
    for i in range(len(w)):
        for a in range(starts[i], starts[i + 1]):
            column, weighted = columns[a], w[i] * values[a]
            side[column, 0] += weighted
            for j in range(len(shift)):
                side[column, j + 1] += weighted * (dense[i, j] - shift[j])
            if len(half):
                half[column, column] += weighted * values[a] / 2
                for b in range(starts[i], a):
                    half[column, columns[b]] += weighted * values[b]


@inlined
def _neighbours(place: float, w: float, slots: Array) -> tuple[int, int, float, float]:
    """The slots of the two nodes around a position, and their shares of the weight."""
    below = min(np.uint64(place), np.uint64(len(slots) - 2))
    upper = w * (place - below)
    return slots[below], slots[below + np.uint64(1)], w - upper, upper


@compiled
def _add_binned(
    starts: Array,
    columns: Array,
    values: Array,
    position: Array,
    w: Array,
    slots: Array,
    first: int,
    sums: Array,
) -> None:
    for i in range(len(w)):
        below, above, lower, upper = _neighbours(position[i], w[i], slots)
        for a in range(starts[i], starts[i + 1]):
            column = np.uint64(first) + columns[a]
            sums[below, column] += lower * values[a]
            sums[above, column] += upper * values[a]


@compiled
def _split(position: Array, w: Array, slots: Array) -> tuple[Array, Array]:
    places, shares = np.empty(2 * len(w), np.int32), np.empty(2 * len(w))
    for i in range(len(w)):
        below, above, shares[2 * i], shares[2 * i + 1] = _neighbours(position[i], w[i], slots)
        places[2 * i], places[2 * i + 1] = below, above
    return places, shares


@compiled
def _forms(
    starts: Array,
    columns: Array,
    values: Array,
    dense: Array,
    shift: Array,
    side: Array,
    form: Array,
) -> Array:
    forms = np.empty(len(dense))
    for i in range(len(dense)):
        total = 0.0
        for a in range(starts[i], starts[i + 1]):
            column = columns[a]
            inner = side[column, 0] + values[a] * form[column, column] / 2
            for j in range(len(shift)):
                inner += side[column, j + 1] * (dense[i, j] - shift[j])
            for b in range(starts[i], a):
                inner += form[column, columns[b]] * values[b]
            total += 2 * values[a] * inner
        forms[i] = total
    return forms


@compiled
def _squares(starts: Array, columns: Array, values: Array, scales: Array) -> Array:
    squares = np.empty(len(starts) - 1)
    for i in range(len(squares)):
        total = 0.0
        for a in range(starts[i], starts[i + 1]):
            total += scales[columns[a]] * values[a] ** 2
        squares[i] = total
    return squares
