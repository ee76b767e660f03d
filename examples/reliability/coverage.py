"""How often 95% intervals cover, and how often the overall test rejects a true null."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

from daskbips import RankRegressor

Draw = Callable[[np.random.Generator], dict[str, Any]]

ERRORS = {
    "normal": lambda rng, x: rng.normal(size=len(x)),
    "t₂": lambda rng, x: rng.standard_t(2, len(x)),
    "lognormal": lambda rng, x: rng.lognormal(size=len(x)),
    "unequal": lambda rng, x: rng.normal(size=len(x)) * (0.5 + np.abs(x)),
}


@dataclass(frozen=True)
class Setting:
    """No predictor has an effect, unless a draw of ``large`` rows is to give the true slopes."""

    name: str
    draw: Draw
    options: dict[str, Any] = field(default_factory=dict)
    large: Draw | None = None


def small(n: int, p: int, errors: str, **options: Any) -> Setting:
    def draw(rng: np.random.Generator) -> dict[str, Any]:
        X = rng.normal(size=(n, p))
        return {"X": X, "y": ERRORS[errors](rng, X[:, 0])}

    shown = "".join(f", `{name}={value!r}`" for name, value in options.items())
    return Setting(f"{n} rows, {p} slope{'s' * (p > 1)}, {errors} errors{shown}", draw, options)


def levels(name: str, *sizes: int) -> Setting:
    X = 1.0 * (np.repeat(np.arange(len(sizes)), sizes)[:, None] == np.arange(1, len(sizes)))
    return Setting(name, lambda rng: {"X": X, "y": rng.normal(size=len(X))})


def users(count: int, clustered: bool = True, days: int = 0) -> Setting:
    """Eight rows for each user, who is treated or not. Days, if any, cross the users."""
    user = np.repeat(np.arange(count), 8)

    def draw(rng: np.random.Generator) -> dict[str, Any]:
        X = np.column_stack([rng.permutation(count)[user] % 2, rng.normal(size=count)[user]])
        y, ways = 2 * rng.normal(size=count)[user] + rng.standard_t(3, len(user)), [user]
        if days:
            day = rng.integers(0, days, len(user))
            X[:, 1], y, ways = (
                rng.normal(size=days)[day],
                y + rng.normal(size=days)[day],
                [user, day],
            )
        return {"X": X, "y": y, "clusters": ways if clustered else None}

    name = f"{count} users of 8 rows" + (f" and {days} days" if days else "")
    return Setting(name + ("" if clustered else ", without `clusters`"), draw)


def firms(count: int, slopes: int, unevenness: float) -> Setting:
    """Predictors vary only between firms, whose sizes are lognormal."""

    def draw(rng: np.random.Generator) -> dict[str, Any]:
        firm = np.repeat(np.arange(count), np.ceil(rng.lognormal(2, unevenness, count)).astype(int))
        y = rng.normal(size=count)[firm] + rng.standard_t(3, len(firm))
        return {"X": rng.normal(size=(count, slopes))[firm], "y": y, "clusters": firm}

    sizes = "very uneven" if unevenness else "equal"
    return Setting(f"{count} firms of {sizes} sizes, {slopes} slopes between firms", draw)


def skewed(n: int) -> Setting:
    def draw(rng: np.random.Generator) -> dict[str, Any]:
        X = rng.lognormal(size=(n, 1))
        return {"X": X, "y": ERRORS["unequal"](rng, X[:, 0])}

    return Setting(f"{n} rows, 1 lognormal predictor, unequal errors", draw)


def tied(name: str, response: Callable[[np.random.Generator, np.ndarray], np.ndarray]) -> Setting:
    def draw(n: int) -> Draw:
        def rows(rng: np.random.Generator) -> dict[str, Any]:
            X = np.column_stack([rng.normal(size=n), rng.random(n) < 0.5])
            return {"X": X, "y": 1.0 * response(rng, X @ [0.5, 0.4])}

        return rows

    return Setting(f"2,000 rows of {name}", draw(2000), large=draw(4_000_000))


def spending(zeros: int, offset: float) -> Setting:
    def response(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
        return (rng.random(len(signal)) < expit(signal + offset)) * rng.lognormal(3, 1, len(signal))

    return tied(f"spending, {zeros}% zeros", response)


SETTINGS = [
    users(200, clustered=False),
    users(200),
    users(20),
    users(200, days=50),
    firms(30, 5, 0),
    firms(50, 3, 1),
    *(small(30, 1, errors) for errors in ("normal", "unequal")),
    *(small(30, 5, errors) for errors in ERRORS),
    *(small(60, 10, errors) for errors in ("normal", "t₂")),
    small(60, 10, "normal", bandwidth=0, cov_type="iid"),
    skewed(300),
    levels("6 levels of 5 rows", *[5] * 6),
    levels("600 rows, and 20 levels of 3", 600, *[3] * 20),
    levels("100 rows, and 10 levels of 1", 100, *[1] * 10),
    *(
        spending(*case)
        for case in ((20, 1.3), (35, 0.47), (50, -0.2), (75, -1.38), (90, -2.53), (99, -4.93))
    ),
    tied("counts", lambda rng, signal: rng.poisson(np.exp(signal - 0.3))),
    tied(
        "a capped score", lambda rng, signal: np.minimum(signal + rng.normal(size=len(signal)), 0.5)
    ),
    tied(
        "ratings, 1 to 5",
        lambda rng, signal: np.clip(np.round(4 + signal + rng.normal(size=len(signal))), 1, 5),
    ),
    tied("zeros and ones", lambda rng, signal: rng.random(len(signal)) < expit(signal)),
    small(200, 3, "unequal", bounded_influence=True),
]


def measure(setting: Setting, runs: int) -> dict[str, str]:
    rng, model = np.random.default_rng(0), RankRegressor(progress=False, **setting.options)
    large = setting.large
    truth = 0.0 if large is None else model.fit(**large(rng)).coef_table()["coef"]
    hits, verdicts = [], []
    for _ in range(runs):
        table = model.fit(**setting.draw(rng)).coef_table().assign(truth=truth)
        hits.append(table["truth"].between(table["ci_lower"], table["ci_upper"]))
        if not model.summary().facts["All slopes zero"].startswith("no reliable"):
            slopes = table["truth"].iloc[1:]
            verdicts.append(model.wald_test(list(slopes.index), slopes.to_numpy()).p_value < 0.05)
    rates = np.mean(hits, axis=0)
    return {
        "Setting": setting.name,
        "First slope": f"{rates[1]:.1%}",
        "All slopes": f"{rates[1:].mean():.1%}",
        "Intercept": "" if large is None else f"{rates[0]:.1%}",  # only a large fit gives its truth
        "Test rejects": f"{np.mean(verdicts):.1%}" if verdicts else "",
        "Test withheld": f"{1 - len(verdicts) / runs:.0%}",
    }
