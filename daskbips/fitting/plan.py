"""A fit as a value: its settings, and the steps that follow the survey."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..data.design import MAX_TERMS, ColumnDesign
from ..data.opening.inputs import Opened
from ..running.requests import Steps
from ..running.sharing import Joint, value_of
from .preparing.drawing import Drawing
from .preparing.preparation import Prepared, Reading, prepare

T = TypeVar("T")


@dataclass(frozen=True)
class Plan(Generic[T]):
    """A loss may have other steps for a formula that is ``absorbing``, and for ``wide`` data."""

    reading: Reading
    drawing: Drawing
    after_survey: Callable[[Prepared], Steps[T]]
    absorbing: Callable[[Opened, Reading, Drawing], Steps[tuple[Prepared, T]]] | None = None
    wide: Callable[[Opened, Reading, Drawing], Steps[tuple[Prepared, T]]] | None = None

    def steps(
        self, opened: Opened, joint: dict[Hashable, Joint[Prepared]] | None = None
    ) -> Steps[tuple[Prepared, T]]:
        """Plans that are given the same ``joint`` dict prepare the same data only once."""
        if self.absorbing is not None and opened.plan.absorbed:
            return (yield from self.absorbing(opened, self.reading, self.drawing))
        if self.wide and isinstance(opened.plan, ColumnDesign) and opened.plan.width > MAX_TERMS:
            return (yield from self.wide(opened, self.reading, self.drawing))
        preparing = prepare(opened, self.reading, self.drawing)
        if joint is not None:
            key = id(opened.source), value_of((self.reading, self.drawing))
            preparing = joint.setdefault(key, Joint(preparing)).follow()
        data = yield from preparing
        return data, (yield from self.after_survey(data))
