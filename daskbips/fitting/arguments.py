"""Checks of constructor arguments, made when ``fit`` is called."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state, check_scalar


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
    if not isinstance(value, str | None):
        check_number(value, name, 0)
    elif value != "auto":
        raise ValueError(f"{name} must be 'auto' or a number, at least 0; got {value!r}.")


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


def check_cov_type(cov_type: Any, clusters: Any) -> None:
    check_choice(cov_type, "cov_type", ("robust", "iid", "CRV1"))
    if cov_type == "iid" and clusters is not None:
        raise ValueError(
            'cov_type="iid" assumes independent rows, and clusters says that they are not. Use '
            'cov_type="robust" with clusters.'
        )
    if cov_type == "CRV1" and clusters is None:
        raise ValueError(
            'cov_type="CRV1" is for clustered errors. Pass clusters to fit, or use '
            'cov_type="robust".'
        )
