"""The paper's simulated data, made lazily and in any size."""

import uuid
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from scipy.special import ndtri

from .core.types import Array
from .fitting.arguments import as_seed, check_choice, check_count

__all__ = ["EXAMPLE1_COEF", "make_example1"]

EXAMPLE1_COEF = float(np.sqrt(3) / 2)
"""The true value of every slope in `make_example1`."""


def make_example1(
    n_samples: int = 50_000,
    n_features: int = 6,
    *,
    covariance: str = "ar",
    errors: str = "normal",
    storage: str = "random",
    n_blocks: int | None = None,
    random_state: Any = 0,
) -> tuple[da.Array, da.Array]:
    """Simulate the paper's Example 1: normal predictors, slopes ``√3 / 2``, no intercept.

    Parameters
    ----------
    n_samples, n_features : int
    covariance : {"ar", "cs"}, default="ar"
        Columns ``j`` and ``k`` have correlation ``0.5 ** abs(j - k)``, or 0.5 throughout.
    errors : {"normal", "t", "mixture"}, default="normal"
        ``N(0, 1)``; ``√2 t(4)``; or ``N(0, 1)`` with 5% of rows from a normal of variance 50.
    storage : {"random", "sorted"}, default="random"
        The paper's Schemes 1 and 2. "sorted" orders the rows by the sum of their predictors.
        No sort is needed: each block draws its own stretch of that sum's order statistics.
    n_blocks : int, optional
        By default, blocks of about 20 MB.
    random_state : int, Generator, RandomState or None, default=0

    Returns
    -------
    X : dask array of shape (n_samples, n_features)
    y : dask array of shape (n_samples,)
    """
    check_count(n_samples, "n_samples", 1)
    check_count(n_features, "n_features", 1)
    check_choice(covariance, "covariance", ("ar", "cs"))
    check_choice(errors, "errors", ("normal", "t", "mixture"))
    check_choice(storage, "storage", ("random", "sorted"))
    if n_blocks is None:
        n_blocks = -(-n_samples * n_features // 2_500_000)
    check_count(n_blocks, "n_blocks", 1)
    sizes = np.diff(np.linspace(0, n_samples, min(n_blocks, n_samples) + 1).round().astype(int))
    seed = as_seed(random_state)
    lag = np.abs(np.subtract.outer(np.arange(n_features), np.arange(n_features)))
    law = _Law(0.5 ** (lag if covariance == "ar" else lag > 0), errors, storage == "sorted", seed)
    plan = np.column_stack([sizes, _block_quantiles(sizes, seed)])
    X = da.from_array(plan, chunks=(1, 3)).map_blocks(
        law.predictors,
        chunks=(tuple(sizes.tolist()), (n_features,)),
        meta=np.empty((0, 0)),
        name=f"example1-X-{uuid.uuid4().hex}",
    )
    name = f"example1-y-{uuid.uuid4().hex}"
    return X, X.map_blocks(law.responses, drop_axis=1, meta=np.empty(0), name=name)


def _block_quantiles(sizes: Array, seed: int) -> Array:
    """The uniform order statistics that bound each block, from the gamma gaps between them."""
    gaps = np.random.default_rng([seed, 0]).standard_gamma(np.append(sizes, 1))
    ends = np.cumsum(gaps)[:-1] / gaps.sum()
    return np.column_stack([np.append(0, ends[:-1]), ends])


@dataclass(frozen=True)
class _Law:
    covariance: Array
    errors: str
    ordered: bool
    seed: int

    def predictors(self, plan: Array, block_id: tuple[int, ...]) -> Array:
        size, low, high = int(plan[0, 0]), *plan[0, 1:]
        rng = np.random.default_rng([self.seed, 1, block_id[0]])
        root = np.linalg.cholesky(self.covariance)
        X = rng.standard_normal((size, len(root))) @ root.T
        if self.ordered:
            # Normal rows stay right in law when their sum is replaced along its regression.
            variance = self.covariance.sum()
            levels = np.append(np.sort(rng.uniform(low, high, size - 1)), high)
            change = np.sqrt(variance) * ndtri(levels) - X.sum(axis=1)
            X += np.outer(change, self.covariance.sum(axis=1) / variance)
        return X

    def responses(self, X: Array, block_id: tuple[int, ...]) -> Array:
        rng = np.random.default_rng([self.seed, 2, block_id[0]])
        if self.errors == "t":
            noise = np.sqrt(2) * rng.standard_t(4, len(X))
        else:
            noise = rng.standard_normal(len(X))
        if self.errors == "mixture":
            noise[rng.random(len(X)) < 0.05] *= np.sqrt(50)
        return X @ np.full(X.shape[1], EXAMPLE1_COEF) + noise
