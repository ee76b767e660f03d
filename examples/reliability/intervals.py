"""How often 95% intervals cover coefficients that are known, and how often the fit warns."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .coverage import Draw


@dataclass(frozen=True)
class Case:
    """``truth`` has the intercept first, and then the slope of interest. NaN is unknown."""

    name: str
    model: Any
    draw: Draw
    truth: ArrayLike


def fit_warns(model: Any, **data: Any) -> bool:
    """Fit the model, and say whether that gave a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model.set_params(progress=False).fit(**data)
    return any(issubclass(own.category, UserWarning) for own in caught)


def measure(case: Case, runs: int) -> dict[str, str]:
    rng, tables, warned = np.random.default_rng(0), [], []
    for _ in range(runs):
        warned.append(fit_warns(case.model, **case.draw(rng)))
        tables.append(case.model.coef_table()[["coef", "se", "ci_lower", "ci_upper"]].to_numpy())
    coefs, errors, lower, upper = np.moveaxis(tables, 2, 0)
    rates = np.mean((lower <= case.truth) & (case.truth <= upper), axis=0)
    known = ~np.isnan(case.truth)
    return {
        "Setting": case.name,
        "First slope": f"{rates[1]:.1%}",
        "Intercept": f"{rates[0]:.1%}" if known[0] else "",
        "All coefficients": f"{rates[known].mean():.1%}",
        "SE / spread": f"{np.median(errors[:, 1]) / coefs[:, 1].std(ddof=1):.2f}",
        "Fits that warn": f"{np.mean(warned):.0%}",
    }
