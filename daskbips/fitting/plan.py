"""A fit as a value: its settings, and the steps that follow the survey."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..data.opening.inputs import Opened
from ..running.requests import Steps
from .preparing.drawing import Drawing
from .preparing.preparation import Prepared, Reading, prepare

T = TypeVar("T")


@dataclass(frozen=True)
class Plan(Generic[T]):
    reading: Reading
    drawing: Drawing
    after_survey: Callable[[Prepared], Steps[T]]

    def steps(self, opened: Opened) -> Steps[tuple[Prepared, T]]:
        data = yield from prepare(opened, self.reading, self.drawing)
        return data, (yield from self.after_survey(data))
