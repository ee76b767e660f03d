"""Several models' steps side by side, so that they share reads, designs and equal requests."""

from __future__ import annotations

import io
import pickle
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from ..core.reliability import about
from ..data.design import Design
from .requests import Keep, Request, Steps, together

T = TypeVar("T")


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What one model's steps returned, and the ``reads`` that they would have taken alone."""

    result: T
    reads: int


def side_by_side(each: Sequence[tuple[str | None, Steps[T]]]) -> Steps[list[Outcome[T]]]:
    """Each model's steps come with the subject that its errors and warnings will name."""
    steps, designs = together(*(_labelled(*own) for own in each)), _Designs()
    answers: Any = None
    while True:
        try:
            requests = list(map(designs.shared_in, steps.send(answers)))
        except StopIteration as finished:
            return finished.value
        keys, distinct = list(map(_key_of, requests)), dict[Hashable, Request]()
        for key, request in zip(keys, requests, strict=True):
            distinct.setdefault(key, request)
        found = dict(zip(distinct, (yield list(distinct.values())), strict=True))
        answers = [found[key] for key in keys]


class Joint(Generic[T]):
    """Steps that several models have in common, and `follow` side by side. They are taken once."""

    def __init__(self, steps: Steps[T]) -> None:
        self._steps, self._asked, self._results = steps, list[Sequence[Request]](), list[T]()

    def follow(self) -> Steps[T]:
        answers: Any = None
        taken = 0
        while True:
            if taken == len(self._asked) and not self._results:
                try:
                    self._asked.append(self._steps.send(answers))
                except StopIteration as finished:
                    self._results.append(finished.value)
            if taken == len(self._asked):
                return self._results[0]
            answers, taken = (yield self._asked[taken]), taken + 1


def _labelled(subject: str | None, steps: Steps[T]) -> Steps[Outcome[T]]:
    answers: Any = None
    reads = 0
    while True:
        try:
            with about(subject):
                requests = steps.send(answers)
        except StopIteration as finished:
            return Outcome(finished.value, reads)
        reads += len({id(r.source) for r in requests if r.source.is_read})
        answers = yield [replace(r, work=replace(r.work, subject=subject)) for r in requests]


class _Designs:
    """Equal designs become one object, since a task tells by identity what it can share."""

    def __init__(self) -> None:
        self._by_value: dict[bytes, Design] = {}
        self._by_identity: dict[int, tuple[Design, Design]] = {}

    def shared_in(self, request: Request) -> Request:
        if (reader := request.work.reader) is None or request.source.is_kept:
            return request
        if id(own := reader.design) not in self._by_identity:
            # It is held too, so that no other design can get its id.
            self._by_identity[id(own)] = own, self._by_value.setdefault(value_of(own), own)
        if (design := self._by_identity[id(own)][1]) is own:
            return request
        return replace(request, work=replace(request.work, reader=replace(reader, design=design)))


def _key_of(request: Request) -> Hashable:
    """The same for requests that have the same answer. What is kept has one owner."""
    if isinstance(request, Keep) or request.source.is_kept:
        return id(request)
    work, reader = request.work, request.work.reader
    rest = reader and {**vars(reader), "design": id(reader.design)}
    return id(request.source), value_of(
        (replace(work, reader=None, subject=None), rest, request.shuffle)
    )


def value_of(value: Any) -> bytes:
    """Equal bytes mean equal values. Dask's tokens would do too, but take far longer."""
    pickler = pickle.Pickler(file := io.BytesIO())
    pickler.fast = True  # or the bytes would also say which parts are one object
    pickler.dump(value)
    return file.getvalue()
