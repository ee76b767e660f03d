"""Checks of constructor arguments, made when ``fit`` is called."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state, check_scalar

from ..core.ranks.kernels import KERNELS


def check_choice(value: Any, name: str, choices: Sequence[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_number(
    value: Any, name: str, low: float, high: float | None = None, closed: str = "both"
) -> None:
    _refuse_bool(value, name)
    check_scalar(value, name, Real, min_val=low, max_val=high or np.inf, include_boundaries=closed)
    if not np.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value!r}.")


def check_count(value: Any, name: str, least: int) -> None:
    _refuse_bool(value, name)
    check_scalar(value, name, Integral, min_val=least)


def check_auto_or_number(value: Any, name: str) -> None:
    if not isinstance(value, str):
        check_number(value, name, 0)
    elif value != "auto":
        raise ValueError(f"{name} must be 'auto' or a number, at least 0; got {value!r}.")


def check_shared(estimator: Any) -> None:
    """Check whichever of the arguments that mean the same everywhere the estimator has."""
    given = estimator.get_params(deep=False)
    if not isinstance(given.get("formula"), str | None):
        raise TypeError(f"formula must be text such as 'y ~ x', or None; got {given['formula']!r}.")
    for name, choices in (
        ("kernel", KERNELS),
        ("cov_type", ("robust", "iid")),
        ("missing", ("raise", "drop")),
    ):
        if name in given:
            check_choice(given[name], name, choices)
    for name in ("subsample_size", "pilot_size"):
        if given.get(name) is not None:
            check_count(given[name], name, 3)
    if "bandwidth" in given:
        check_auto_or_number(given["bandwidth"], "bandwidth")
    if "uniform_mix" in given:
        check_number(given["uniform_mix"], "uniform_mix", 0, 1)
    if "max_rounds" in given:
        check_count(given["max_rounds"], "max_rounds", 1)
    if given.get("tol") is not None:
        check_number(given["tol"], "tol", 0, closed="neither")
    if not isinstance(bounded := given.get("bounded_influence", False), bool | np.bool_):
        raise TypeError(f"bounded_influence must be True or False; got {bounded!r}.")
    if given["progress"] not in (True, False, "auto"):
        raise ValueError(f"progress must be True, False or 'auto'; got {given['progress']!r}.")


def as_seed(random_state: Any) -> int:
    """One integer from which every block's random stream is derived."""
    if isinstance(random_state, Integral):
        check_count(random_state, "random_state", 0)
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31))


def _refuse_bool(value: Any, name: str) -> None:
    if isinstance(value, bool):
        raise TypeError(f"{name} must be a number; got {value!r}.")
