"""Penalised fits to more columns than rows: their speed, and what they select under heavy tails."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import KFold

from daskbips import SparseRankRegressor

from .measure import best_times, resident_memory
from .report import Report

HUBER = 1.345  # the usual corner, for errors of scale one
FEW, MANY = 30, 300  # slopes
EFFECTS = np.array([3, -2, 2, -1.5, 1.5])
ERRORS = {"normal": stats.norm(), "t(2)": stats.t(2), "Cauchy": stats.cauchy()}
SEEDS = 5
PATH = 0.85 ** np.arange(25)  # of the alpha at which the first column enters


def run(report: Report) -> None:
    records = []
    for example, rows in ((dense_example, 2000), (sparse_example, 100_000)):
        records += timings(*example(max(report.rows(rows), 1000)))
    report.table("wide-peers", records)
    seeds = range(1 if report.quick else SEEDS)
    report.table("wide-selection", [row for name in ERRORS for row in selections(name, seeds)])


def dense_example(rows: int, width: int = 20_000) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, width))
    return X, X[:, :FEW].sum(axis=1) + rng.standard_t(2, rows)


def sparse_example(rows: int, width: int = 200_000, each: int = 50) -> tuple[Any, np.ndarray]:
    """As with words, a few columns are common. All have one scale, as skglm does not scale them."""
    rng = np.random.default_rng(0)
    columns = (width * rng.random(rows * each) ** 3).astype(np.int32)
    starts = each * np.arange(rows + 1, dtype=np.int32)
    X = sparse.csr_array((rng.normal(size=rows * each), columns, starts), (rows, width))
    X.sum_duplicates()
    X.data /= np.sqrt(np.bincount(X.indices, X.data**2) / rows)[X.indices]
    return X, 0.2 * X[:, :FEW].sum(axis=1) + rng.standard_t(2, rows)


def ours(X: Any, y: np.ndarray, alpha: float | str = "auto", **options: Any) -> np.ndarray:
    return SparseRankRegressor(alpha=alpha, progress=False, **options).fit(X, y).coef_


def huber_model(alpha: float, warm_start: bool = False) -> Any:
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    solver = solvers.AndersonCD(warm_start=warm_start)
    return GeneralizedLinearEstimator(datafits.Huber(HUBER), penalties.L1(alpha), solver)


def huber(X: Any, y: np.ndarray, alpha: float) -> np.ndarray:
    return huber_model(alpha).fit(X, y).coef_


def timings(X: Any, y: np.ndarray) -> list[dict[str, Any]]:
    """We prefer rows to lie together in memory, and skglm columns."""
    is_sparse = sparse.issparse(X)
    by_columns = sparse.csc_matrix(X) if is_sparse else np.asfortranarray(X)
    case = f"{len(y):,} × {X.shape[1]:,}, " + ("sparse" if is_sparse else "dense")  # noqa: RUF001
    auto, records = SparseRankRegressor(progress=False).fit(X, y).alpha_, []
    for alpha in ("auto", alpha_for(MANY, partial(ours, X, y), auto)):
        with resident_memory() as samples:
            count = np.count_nonzero(ours(X, y, alpha))
        like = alpha_for(count, partial(huber, by_columns, y), auto)
        programs = {
            "daskbips lasso": partial(ours, X, y, alpha),
            "skglm Huber lasso": partial(huber, by_columns, y, like),
        }
        counts = count, np.count_nonzero(huber(by_columns, y, like))
        times = best_times(programs, repeats=3)
        records += [
            {
                "Data": "" if position else case,
                "Program": name,
                "Slopes": counts[position],
                "Seconds": f"{took:.3g}",
                "Against skglm": f"{took / times['skglm Huber lasso']:.3g}",
                "Peak MiB added": "" if position else f"{max(samples) - samples[0]:.0f}",
            }
            for position, (name, took) in enumerate(times.items())
        ]
    return records


def alpha_for(count: int, fit: Callable[[float], np.ndarray], alpha: float) -> float:
    """One that keeps about so many slopes. Steps are short, since weak penalties are slow."""
    step, last, misses = 0.2, 0, {}
    for _ in range(12):
        excess = np.count_nonzero(fit(alpha)) - count
        misses[alpha] = abs(excess)
        if abs(excess) <= count / 10:
            break
        step /= 2 if excess * last < 0 else 1
        alpha, last = float(alpha * np.exp(step * np.sign(excess))), excess
    return min(misses, key=misses.__getitem__)


def selections(errors: str, seeds: range) -> list[dict[str, Any]]:
    found: dict[str, list[np.ndarray]] = {}
    for seed in seeds:
        rng = np.random.default_rng(seed)
        X, noise = rng.normal(size=(500, 10_000)), ERRORS[errors].rvs(500, random_state=rng)
        for name, slopes in selected(X, X[:, : len(EFFECTS)] @ EFFECTS + noise, noise).items():
            found.setdefault(name, []).append(slopes)
    records = []
    for name, each in found.items():
        true, false = np.hsplit(np.array(each), [len(EFFECTS)])
        distances = np.linalg.norm(np.hstack([true - EFFECTS, false]), axis=1)
        records.append(
            {
                "Errors": "" if records else errors,
                "Program": name,
                "True columns": f"{np.count_nonzero(true) / len(each):.1f}",
                "False columns": f"{np.count_nonzero(false) / len(each):.1f}",
                "Error": f"{np.median(distances):.2f}",
            }
        )
    return records


def selected(X: np.ndarray, y: np.ndarray, noise: np.ndarray) -> dict[str, np.ndarray]:
    """A rival's "noise level" is the rule of our "auto", from true errors that no user has."""
    level = 1.05 * stats.norm.isf(0.025 / X.shape[1]) / np.sqrt(len(y))
    by_columns, folds = np.asfortranarray(X), KFold(5, shuffle=True, random_state=0)
    steepest = np.abs((y - y.mean()) @ X).max() / len(y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # at the weak end of a rival's path
        return {
            "daskbips lasso, auto": ours(X, y),
            "daskbips SCAD, auto": ours(X, y, penalty="scad"),
            "daskbips lasso, cv": ours(X, y, "cv"),
            "skglm Huber lasso, noise level": huber(
                by_columns, y, level * noise.clip(-HUBER, HUBER).std()
            ),
            "skglm Huber lasso, cv": huber(by_columns, y, validated_huber(X, y, folds)),
            "scikit-learn Lasso, noise level": Lasso(level * noise.std()).fit(by_columns, y).coef_,
            "scikit-learn LassoCV": LassoCV(alphas=steepest * PATH, cv=folds, tol=1e-3)
            .fit(by_columns, y)
            .coef_,
        }


def validated_huber(X: np.ndarray, y: np.ndarray, folds: KFold) -> float:
    """The alpha with the least held-out absolute error, by warm starts, until it is well behind."""
    steepest = np.abs((y - np.median(y)).clip(-HUBER, HUBER) @ X).max() / len(y)
    parts = [
        (huber_model(steepest, warm_start=True), np.asfortranarray(X[own]), y[own], X[out], y[out])
        for own, out in folds.split(X)
    ]
    losses: list[float] = []
    for alpha in steepest * PATH:
        losses.append(0.0)
        for model, X_own, y_own, X_out, y_out in parts:
            model.penalty.alpha = alpha
            losses[-1] += np.abs(y_out - model.fit(X_own, y_own).predict(X_out)).sum()
        if len(losses) - np.argmin(losses) > 3:
            break
    return float(steepest * PATH[np.argmin(losses)])
