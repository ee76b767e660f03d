"""Several models' steps side by side, so that they share reads, designs and equal requests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from dask.tokenize import tokenize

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
    steps = together(*(_labelled(*own) for own in each))
    designs, answers = _Designs(), None
    while True:
        try:
            requests = steps.send(answers)  # type: ignore[arg-type]
        except StopIteration as finished:
            return finished.value
        keys = [designs.key_of(request) for request in requests]
        distinct = dict(reversed(list(zip(keys, requests, strict=True))))
        distinct = {key: designs.shared_in(distinct[key]) for key in keys}
        found = dict(zip(distinct, (yield list(distinct.values())), strict=True))
        answers = [found[key] for key in keys]


def _labelled(subject: str | None, steps: Steps[T]) -> Steps[Outcome[T]]:
    answers: Any = None
    reads = 0
    while True:
        try:
            with about(subject):
                requests = steps.send(answers)
        except StopIteration as finished:
            return Outcome(finished.value, reads)
        reads += len({id(r.source) for r in requests if not r.source.is_kept})
        answers = yield [replace(r, work=replace(r.work, subject=subject)) for r in requests]


@dataclass
class _Designs:
    """Equal designs become one object, since a task tells by identity what it can share."""

    _tokens: dict[int, tuple[Design, str]] = field(default_factory=dict)
    _firsts: dict[str, Design] = field(default_factory=dict)

    def key_of(self, request: Request) -> Any:
        """The same for requests that have the same answer. What is kept has one owner."""
        work, reader = request.work, request.work.reader
        if isinstance(request, Keep) or request.source.is_kept:
            return id(request)
        rest = reader and (self._token(reader.design), replace(reader, design=None))  # type: ignore[arg-type]
        own = replace(work, reader=None, subject=None)
        return id(request.source), tokenize(own, rest, request.shuffle)

    def shared_in(self, request: Request) -> Request:
        if (reader := request.work.reader) is None:
            return request
        design = self._firsts.setdefault(self._token(reader.design), reader.design)
        if design is reader.design:
            return request
        return replace(request, work=replace(request.work, reader=replace(reader, design=design)))

    def _token(self, design: Design) -> str:
        if id(design) not in self._tokens:  # it is held, so that no other can get its id
            self._tokens[id(design)] = design, tokenize(design)
        return self._tokens[id(design)][1]
