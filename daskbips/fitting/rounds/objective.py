"""All that the engine knows of a loss."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from ...core.algebra.definite import Definite
from ...core.inference.sandwich import Moments
from ...core.solvers.newton import Solver
from ...core.solvers.surrogate import RelativeCurvature
from ...core.types import Array, Loss
from ...running.requests import Steps
from ..estimate import Estimate
from ..preparing.problem import Problem
from .schedule import Schedule


class Evaluation(Protocol):
    """What a round has learnt of the data's loss at ``coef``."""

    @property
    def coef(self) -> Array: ...

    @property
    def moments(self) -> Moments | None: ...

    @property
    def scale(self) -> float:
        """That of the residuals."""

    @property
    def length_scale(self) -> float:
        """One over the loss's usual curvature."""

    @property
    def is_sharp(self) -> bool:
        """Whether the loss nearly has corners, so that its Hessian changes within a step."""


E = TypeVar("E", bound=Evaluation)


@dataclass(frozen=True)
class Forecast(Generic[E]):
    """The ``last`` evaluation, and the ``error`` left after its step, in standard errors."""

    last: E
    error: float


@dataclass(frozen=True)
class Step:
    """A ``change`` of coefficients, and draws of its error, one in each column of ``errors``.

    ``damping`` is added to the subsample's Hessian after a step has overshot. The next step's
    solver can start from ``hessian``.
    """

    change: Array
    errors: Array
    damping: Array | None = None
    hessian: Definite | None = None


@dataclass(frozen=True)
class Rounds(Generic[E]):
    """The final coefficients, the last evaluation, and each round's step in standard errors."""

    schedule: Schedule
    coef: Array
    evaluation: E
    step_sizes: tuple[float, ...]
    converged: bool


class Objective(ABC, Generic[E]):
    """A loss on the data of a ``problem``. Its coefficients are in working coordinates."""

    problem: Problem
    start: Array
    """The coefficients of the first round."""
    transform: Array
    """The linear map from a change of the coefficients to that of the user's."""
    resolution: float
    """A standard error below this is lost in rounding."""
    solver: Solver
    """It minimises a stand-in for the loss, plus any penalty."""

    @property
    def size(self) -> float:
        """The effective number of rows."""
        return self.problem.size

    def subsample_loss(self, at: E) -> Loss:
        """The same loss on the subsample alone, for the steps that `newton_step` leaves to it."""
        raise NotImplementedError

    def shift(self, at: E) -> Array:
        """That loss's gradient less the data's."""
        raise NotImplementedError

    @abstractmethod
    def evaluate(
        self, name: str, coef: Array, forecast: Forecast[E] | None, with_moments: bool
    ) -> Steps[E]:
        """One round's pass. The first has no ``forecast``."""

    @abstractmethod
    def newton_step(self, at: E, precision: float) -> tuple[Step, E] | None:
        """A step under the data's own Hessian, and the evaluation that goes with it.

        None leaves the step to the surrogate, which needs only the gradient.
        """

    def relative_curvature(self, at: E) -> RelativeCurvature | None:
        """A Hessian of the data that is good enough to rescale the surrogate's step."""
        return None

    def moved(self, at: E, coef: Array) -> E:
        """With the moments at a step's end, if the round can tell them."""
        return at

    def outdates_moments(self, at: E, step: Step) -> bool:
        """Whether the standard errors need another round, though the coefficients do not."""
        return False

    @abstractmethod
    def estimate(self, rounds: Rounds[E]) -> Steps[Estimate]:
        """The intercept, the slopes and their `Equations`, where the rounds have ended."""
