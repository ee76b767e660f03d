"""How a fit asks for passes.

A step that needs the data is a generator. It yields requests, is sent their results, and returns
what it has made of them. So a step calls another with ``yield from``, and never reads by itself.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from ..core.reliability import about
from ..data.blocks import Blocks, Reader
from ..data.opening.source import Source
from ..data.piece import Piece
from .shuffle import Shuffle

T = TypeVar("T")
Merge = Callable[[Sequence[T]], T]


@dataclass(frozen=True)
class Work:
    """What a task does with a piece, and how results merge. It holds no data.

    ``per_block`` gets the ``reader``'s rows, in slices unless it needs ``whole_blocks``; without a
    reader, the piece as it was stored. With a ``seed`` it also gets a random generator that depends
    only on that and the piece's index, so a task that is run again returns the same. If it
    ``shares``, it then gets a `Once`, for what other models make of the same rows too. Among
    several models, errors name the ``subject``. Small neighbouring pieces come joined, unless it
    needs them ``apart`` or as whole blocks.
    """

    per_block: Callable[..., Any]
    merge: Merge[Any]
    reader: Reader | None = None
    seed: Sequence[int] | None = None
    whole_blocks: bool = False
    shares: bool = False
    subject: str | None = None
    apart: bool = False

    def merged(self, results: Sequence[Any]) -> Any:
        with about(self.subject):
            return self.merge(results)


@dataclass(frozen=True)
class Request:
    """A pass over a ``source``. With a ``shuffle``, the work's result is parcels for it."""

    name: str
    source: Source
    work: Work
    shuffle: Shuffle | None = None


@dataclass(frozen=True)
class Keep(Request):
    """Its answer is a new `Source`, whose pieces are what the shuffle makes of its buckets."""

    shuffle: Shuffle


Steps: TypeAlias = Generator[Sequence[Request], Sequence[Any], T]
"""A part of a fit that asks for passes, and in the end returns a ``T``."""


def over_pieces(
    name: str, source: Source, per_piece: Callable[[Piece], T], merge: Merge[T]
) -> Steps[T | None]:
    """Merge ``per_piece`` over the pieces that have rows; None if none has."""
    return (yield [Request(name, source, Work(per_piece, merge))])[0]


def over_any_rows(
    name: str,
    blocks: Blocks,
    per_block: Callable[..., T],
    merge: Merge[T],
    seed: Sequence[int] | None = None,
    whole_blocks: bool = False,
) -> Steps[T | None]:
    """Merge ``per_block(rows)`` over the blocks that have rows; None if none has."""
    work = Work(per_block, merge, blocks.reader, seed, whole_blocks)
    return (yield [Request(name, blocks.source, work)])[0]


def over_rows(
    name: str,
    blocks: Blocks,
    per_block: Callable[..., T],
    merge: Merge[T],
    seed: Sequence[int] | None = None,
    whole_blocks: bool = False,
) -> Steps[T]:
    """The same after the survey, which has seen that there are rows."""
    result = yield from over_any_rows(name, blocks, per_block, merge, seed, whole_blocks)
    if result is None:
        raise changed_data()
    return result


def together(*each: Steps[Any]) -> Steps[list[Any]]:
    """Take several steps side by side, so that their passes share reads."""
    results: list[Any] = [None] * len(each)
    answers: dict[int, Any] = dict.fromkeys(range(len(each)))
    while True:
        asked = {}
        for k, answer in answers.items():
            try:
                asked[k] = each[k].send(answer)
            except StopIteration as finished:
                results[k] = finished.value
        if not asked:
            return results
        found = iter((yield [request for requests in asked.values() for request in requests]))
        answers = {k: [next(found) for _ in requests] for k, requests in asked.items()}


def changed_data() -> ValueError:
    return ValueError(
        "The data changed between two passes of the fit. Persist it, or seed whatever is random "
        "in the computation that makes it."
    )
