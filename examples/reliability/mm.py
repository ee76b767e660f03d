"""The MM fit on spoilt data: how often its intervals cover, and how much it resists."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

from daskbips import MMRegressor

from .coverage import ERRORS
from .intervals import Case, fit_warns

Spoil = Callable[[np.random.Generator, np.ndarray, np.ndarray, int], None]
"""Changes so many rows of X and y in place."""


def far_responses(rng: np.random.Generator, X: np.ndarray, y: np.ndarray, count: int) -> None:
    """More often where the first predictor is high."""
    y[np.argsort(-X[:, 0] - rng.normal(size=len(y)))[:count]] += 40


def clump(rng: np.random.Generator, X: np.ndarray, y: np.ndarray, count: int) -> None:
    rows = rng.permutation(len(y))[:count]
    X[rows, 0], y[rows] = rng.normal(10, 0.5, count), rng.normal(-60, 3, count)


def code(rng: np.random.Generator, X: np.ndarray, y: np.ndarray, count: int) -> None:
    X[rng.permutation(len(y))[:count], 0] = 999_999


def scattered(rng: np.random.Generator, X: np.ndarray, y: np.ndarray, count: int) -> None:
    rows = rng.permutation(len(y))[:count]
    X[rows], y[rows] = rng.normal(0, 30, (count, X.shape[1])), rng.normal(0, 300, count)


def rows(
    rng: np.random.Generator,
    n: int,
    width: int = 3,
    errors: str = "normal",
    spoil: Spoil | None = None,
    share: float = 0.2,
) -> dict[str, Any]:
    """Normal predictors with slopes of one, and no intercept."""
    X = rng.normal(size=(n, width))
    y = X.sum(axis=1) + ERRORS[errors](rng, X[:, 0])
    if spoil:
        spoil(rng, X, y, round(share * n))
    return {"X": X, "y": y}


def clean(n: int, errors: str = "normal", intercept: float = 0.0) -> Case:
    name, draw = f"{n:,} rows, {errors} errors", partial(rows, n=n, errors=errors)
    return Case(name, MMRegressor(), draw, [intercept, 1, 1, 1])


def spoilt(n: int, how: str, spoil: Spoil, **options: Any) -> Case:
    shown = "".join(f", `{name}={value!r}`" for name, value in options.items())
    name, draw = f"{n:,} rows, a fifth {how}{shown}", partial(rows, n=n, spoil=spoil)
    return Case(name, MMRegressor(**options), draw, [0, 1, 1, 1])


def users(count: int) -> Case:
    """The first predictor, and half of the errors' variance, are the user's own."""
    user = np.repeat(np.arange(count), 8)

    def draw(rng: np.random.Generator) -> dict[str, Any]:
        X = np.column_stack([rng.normal(size=count)[user], rng.normal(size=len(user))])
        y = X.sum(axis=1) + rng.normal(size=count)[user] + rng.normal(size=len(user))
        far_responses(rng, X, y, len(y) // 5)
        return {"X": X, "y": y, "clusters": user}

    return Case(f"{count} users of 8 rows, a fifth far responses", MMRegressor(), draw, [0, 1, 1])


def rare_levels(count: int, size: int) -> Case:
    """The first slope is a rare level's. Their effects are large enough to pass for outliers."""
    level, effects = np.repeat(np.arange(1 + count), [600] + [size] * count), np.arange(1 + count)

    def draw(rng: np.random.Generator) -> dict[str, Any]:
        x, e = rng.normal(size=(2, len(level)))
        return {"X": pd.DataFrame({"level": level, "x": x, "y": x + effects[level] + e})}

    name = f"600 rows, and {count} levels of {size}"
    return Case(name, MMRegressor("y ~ C(level) + x"), draw, [*effects, 1])


def lognormal_intercept() -> float:
    """The intercept's limit, from the estimator's definition on the law's own quantiles."""
    e = stats.lognorm.ppf((np.arange(20_000) + 0.5) / 20_000, 1)

    def loss(centre: float, cutoff: float) -> float:
        return float(1 - np.mean(np.maximum(1 - ((e - centre) / cutoff) ** 2, 0) ** 3))

    def scale(centre: float) -> float:
        return float(brentq(lambda own: loss(centre, 1.547645 * own) - 0.5, 0.1, 10))

    # The two cutoffs give a breakdown point of a half, and an efficiency of 95%.
    least = minimize_scalar(scale, bounds=(0, 2)).fun
    return float(minimize_scalar(loss, bounds=(0, 2), args=(4.685061 * least,)).x)


CASES = [
    clean(50),
    clean(200, "unequal"),
    *(clean(n, "lognormal", lognormal_intercept()) for n in (200, 2000)),
    *(spoilt(n, "far responses", far_responses) for n in (50, 2000)),
    spoilt(200, "bad leverage", clump),
    spoilt(500, "scattered wild rows", scattered),
    spoilt(10_000, "far responses", far_responses, subsample_size=1000),
    users(50),
    users(500),
    rare_levels(10, 3),
]


@dataclass(frozen=True)
class Spoiling:
    """A fit is near the truth if no slope is off by more than ``near``."""

    name: str
    spoil: Spoil
    bounded_influence: bool
    n: int
    width: int
    near: float


KINDS = [
    ("Far responses at high x", far_responses, False),
    ("A clump of bad leverage", clump, False),
    ("999999 in one predictor", code, False),
    ("Scattered wild rows", scattered, False),
    ("Scattered, `bounded_influence=True`", scattered, True),
]
SIZES = [(500, 3, 0.3), (50_000, 10, 0.1)]  # only the second starts from a subsample
SPOILINGS = [Spoiling(*kind, *size) for kind, size in product(KINDS, SIZES)]


def resistance(case: Spoiling, runs: int) -> dict[str, str]:
    """The share of fits near the truth, and in brackets that miss with no warning or note."""
    rng, model = np.random.default_rng(0), MMRegressor(bounded_influence=case.bounded_influence)
    record = {"Spoilt by": case.name, "Rows": f"{case.n:,}", "Slopes": str(case.width)}
    for share in (0.2, 0.35, 0.45):
        near = silent = 0
        for _ in range(runs):
            warned = fit_warns(model, **rows(rng, case.n, case.width, "normal", case.spoil, share))
            is_near = np.abs(model.coef_ - 1).max() <= case.near
            near += is_near
            silent += not is_near and not warned and model.diagnostics().empty
        record[f"{share:.0%} spoilt"] = f"{near / runs:.0%} ({silent / runs:.0%})"
    return record
