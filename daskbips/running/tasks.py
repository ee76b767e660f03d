"""What one task of a read does: the work of every request, on one piece."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..core.algebra.rows import Rows
from ..core.reliability import about
from ..data.bundles import Bundle
from ..data.piece import Piece, anew
from .keeping import Spilled
from .requests import Merge, Work

T = TypeVar("T")


def work_on_piece(works: Sequence[Work], piece: Piece | Bundle, index: int) -> list[Any]:
    """A result for each, or None.

    Those with the same reader share its rows, and those with the same design share its matrix.
    """
    if isinstance(piece, Bundle):
        return _work_on_bundle(works, piece)
    results: list[Any] = [None] * len(works)
    if (piece := piece.load() if isinstance(piece, Spilled) else piece) is None:
        return results
    sharing: dict[Any, dict[int, list[int]]] = {}
    for k, work in enumerate(works):
        slicing = work.reader and (id(work.reader.design), work.reader.expands, work.whole_blocks)
        sharing.setdefault(slicing, {}).setdefault(id(work.reader), []).append(k)
    streams = [() if w.seed is None else (np.random.default_rng([*w.seed, index]),) for w in works]
    for by_reader in sharing.values():
        groups = list(by_reader.values())
        is_shared = isinstance(piece, Piece) and sum(works[k].shares for g in groups for k in g) > 1
        for part in _slices(works[groups[0][0]], piece):
            for group in groups:
                block = _block(works[group[0]], part)
                for k in group if len(block) else ():
                    once = [part.once if is_shared else anew] * works[k].shares
                    with about(works[k].subject):
                        own = works[k].per_block(block, *streams[k], *once)
                    results[k] = merge_present(works[k].merged, [results[k], own])
    return results


def _work_on_bundle(works: Sequence[Work], bundle: Bundle) -> list[Any]:
    results: dict[int, Any] = {}
    for apart in (True, False):
        own = {
            k: work for k, work in enumerate(works) if (work.apart or work.whole_blocks) == apart
        }
        if own:
            pieces = bundle.apart if apart else bundle.joined
            found = [work_on_piece(list(own.values()), *numbered) for numbered in pieces]
            merged = merge_each([work.merged for work in own.values()], found)
            results |= dict(zip(own, merged, strict=False))
    return [results.get(k) for k in range(len(works))]


def merge_each(merges: Sequence[Merge[Any]], parts: Sequence[list[Any]]) -> list[Any]:
    return list(map(merge_present, merges, zip(*parts, strict=True)))


def merge_present(merge: Merge[T], results: Sequence[T | None]) -> T | None:
    present = [result for result in results if result is not None]
    if len(present) < 2:
        return present[0] if present else None
    return merge(present)


def _slices(work: Work, piece: Piece) -> Iterable[Piece]:
    if work.reader is not None:
        return work.reader.slices(piece, work.whole_blocks)
    return [piece.shared() if isinstance(piece, Piece) else piece]  # or what a pass has kept


def _block(work: Work, piece: Piece) -> Rows | Piece:
    with about(work.subject):
        return piece if work.reader is None else work.reader.rows(piece)
