"""Rank regression by the plain n × n sums. It shares no code with the package."""

import numpy as np
from scipy import optimize, special, stats


def loss(u, h, kernel="epanechnikov"):
    if h == 0:
        return np.abs(u)
    t = u / h
    if kernel == "gaussian":
        return u * special.erf(t / np.sqrt(2)) + 2 * h * stats.norm.pdf(t)
    square = np.minimum(t * t, 1)
    return np.where(square < 1, h * (3 + 6 * square - square * square) / 8, np.abs(u))


def slope(u, h, kernel="epanechnikov"):
    if h == 0:
        return np.sign(u)
    if kernel == "gaussian":
        return special.erf(u / h / np.sqrt(2))
    t = np.clip(u, -h, h) / h
    return t * (1.5 - 0.5 * t * t)


def curvature(u, h, kernel="epanechnikov"):
    t = np.clip(u, -40 * h, 40 * h) / h
    if kernel == "gaussian":
        return np.sqrt(2 / np.pi) * np.exp(-t * t / 2) / h
    return 1.5 * np.maximum(1 - t * t, 0) / h


def differences(X, y, coef):
    e = y - X @ coef
    return e[:, None] - e[None, :]


def all_pairs(w):
    return np.outer(w, w) / w.sum() ** 2


def within_pairs(block):
    """The paper's pair weights: each block's mean over its own pairs, weighted by its size."""
    sizes = np.bincount(block)[block]
    return (block[:, None] == block[None, :]) / (len(block) * (sizes - 1.0))[:, None]


def gradient(X, y, coef, h, pairs, kernel="epanechnikov"):
    return -2 * (pairs * slope(differences(X, y, coef), h, kernel)).sum(axis=1) @ X


def hessian(X, y, coef, h, pairs, kernel="epanechnikov"):
    d = pairs * curvature(differences(X, y, coef), h, kernel)
    return 2 * (X.T * d.sum(axis=1) @ X - X.T @ d @ X)


def fit(X, y, h, start, pairs=None, kernel="epanechnikov", shift=0.0):
    """Newton's method on the double sum, from a start near the minimum."""
    pairs = all_pairs(np.ones(len(y))) if pairs is None else pairs
    coef = np.array(start, dtype=float)
    for _ in range(30):
        g = gradient(X, y, coef, h, pairs, kernel) - shift
        step = np.linalg.solve(hessian(X, y, coef, h, pairs, kernel), g)
        coef -= step
        if np.abs(step).max() < 1e-7:
            return coef
    raise AssertionError("the oracle did not converge")


def residual_maker(X, w):
    """The matrix that takes responses to their residuals under least squares."""
    ones = np.column_stack([np.ones(len(X)), X])
    return np.eye(len(X)) - ones @ np.linalg.solve(ones.T * w @ ones, ones.T * w)


def stretches(X, labels):
    """Bell and McCaffrey's matrix: the inverse root of each cluster's block of that one."""
    maker, stretch = residual_maker(X, 1.0), np.zeros((len(X), len(X)))
    for label in np.unique(labels):
        own = np.ix_(*[np.asarray(labels) == label] * 2)
        values, vectors = np.linalg.eigh(maker[own])
        stretch[own] = vectors * np.where(values > 1e-9, np.abs(values), np.inf) ** -0.5 @ vectors.T
    return stretch


def degrees_of_freedom(X, labels, y=None):
    """Satterthwaite's for CR2. Given ``y``, a cluster's rows share as much noise as it shows."""
    members = 1.0 * (np.unique(labels)[:, None] == np.asarray(labels))
    maker, noise, same = residual_maker(X, 1.0), np.eye(len(X)), members.T @ members
    if y is not None:
        e, others = maker @ y, same - noise
        noise += others * (e @ others @ e / others.sum()) / np.mean(e**2)
    found = []
    for effects in np.linalg.pinv(np.column_stack([np.ones(len(X)), X])) @ stretches(X, labels):
        terms = members * effects @ maker
        products = terms @ noise @ terms.T
        found.append(np.trace(products) ** 2 / np.sum(products**2))
    return np.array(found)


def standard_errors(X, y, coef, h, pairs=None, kernel="epanechnikov", w=None, df=np.inf):
    """The sandwich. Given the rows' weights ``w``, with what their leverages hide put back.

    Uneven weights also raise the variance of a slope on few ``df`` towards the pooled one.
    """
    pairs = all_pairs(np.ones(len(y))) if pairs is None else pairs
    gaps = differences(X, y, coef)
    signs = pairs * slope(gaps, h, kernel)
    influence = signs.sum(axis=1)[:, None] * X - signs @ X
    meat = influence.T @ influence
    if w is not None:
        w = w / w.sum()
        z, scores = X - w @ X, slope(gaps, h, kernel) @ w
        hidden = scores**2 * (1 / np.sum(residual_maker(X, w) ** 2, axis=1) - 1)
        meat += z.T * (w**2 * hidden) @ z
    bread = np.linalg.inv(hessian(X, y, coef, h, pairs, kernel))
    variances = np.diag(4 * bread @ meat @ bread)
    if w is not None:
        pooled = np.diag(4 * bread @ (z.T * w**2 @ z) @ bread) * (w @ scores**2)
        odds = 10 * (1 - 1 / (len(w) * w @ w)) / df
        variances = variances + np.maximum(odds - 0.05, 0) / (1 + odds) * (pooled - variances).clip(
            0
        )
    return np.sqrt(variances)


def mean_absolute_difference(e):
    """Gini's formula for the mean of |e_i - e_j| over i != j."""
    n = len(e)
    return 2 * (2 * np.arange(n) - n + 1) @ np.sort(e) / (n * (n - 1))


def least_absolute_difference(X, y):
    """The exact minimum of `mean_absolute_difference`, by a linear program over distinct pairs."""
    cells, counts = np.unique(np.column_stack([X, y]), axis=0, return_counts=True)
    i, j = np.triu_indices(len(cells), 1)
    pairs, where = np.unique(cells[i] - cells[j], axis=0, return_inverse=True)
    weights = np.bincount(where.ravel(), counts[i] * counts[j] * 2.0) / (len(y) * (len(y) - 1.0))
    dual = optimize.linprog(
        -pairs[:, -1],
        A_eq=pairs[:, :-1].T,
        b_eq=np.zeros(X.shape[1]),
        bounds=np.column_stack([-weights, weights]) * 1e6,
    )
    return -dual.fun / 1e6


def clustered_errors(X, y, coef, h, ways, w=None, pairs=None, cov_type="robust"):
    """The slopes' errors from sums of influences by cluster. "robust" is for equal weights."""
    n, p = X.shape
    pairs = all_pairs(np.ones(n) if w is None else w) if pairs is None else pairs
    signs = pairs * slope(differences(X, y, coef), h)
    scores = signs.sum(axis=1)
    influence = 2 * (scores[:, None] * X - signs @ X)

    def meat(*labels):
        codes = np.unique(np.column_stack(labels), axis=0, return_inverse=True)[1].ravel()
        own, count = influence, min(len(np.unique(way)) for way in ways)
        if cov_type == "CRV1":
            own = own * np.sqrt(count / (count - 1) * (n - 1) / (n - p - 1))
        else:
            own = own + 2 * (stretches(X, codes) @ scores - scores)[:, None] * (X - X.mean(axis=0))
        sums = np.array([own[codes == g].sum(axis=0) for g in range(codes.max() + 1)])
        return sums.T @ sums

    bread = np.linalg.inv(hessian(X, y, coef, h, pairs))
    *each, variances = (np.diag(bread @ meat(*own) @ bread) for own in [*zip(ways), ways])
    if len(ways) == 2:
        variances = sum(each) - variances
    if cov_type == "robust":
        variances = np.max([variances, *each], axis=0)
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def penalty_slope(name, threshold, size):
    """The derivative of the lasso, of Fan and Li's SCAD, or of Zhang's MCP."""
    if name == "scad":
        return np.where(size <= threshold, threshold, np.maximum(3.7 * threshold - size, 0) / 2.7)
    return np.maximum(threshold - size / 3, 0) if name == "mcp" else np.full(len(size), threshold)


def deviations(X, w):
    return np.sqrt(np.average((X - np.average(X, axis=0, weights=w)) ** 2, axis=0, weights=w))


def optimality_gaps(model, X, y, w=None):
    """By how much each column that varies fails a penalised fit's optimality conditions."""
    w, varies = np.ones(len(y)) if w is None else w, np.ptp(X, axis=0) > 0
    assert not model.coef_[~varies].any()
    sd, threshold = deviations(X, w)[varies], model.alpha_ * model.l1_ratio
    t = model.coef_[varies] * sd / max(model.scale_, model.bandwidth_)
    pull = -gradient(X, y, model.coef_, model.bandwidth_, all_pairs(w), model.kernel)[varies] / sd
    pull -= (model.alpha_ - threshold) * t
    held = penalty_slope(model.penalty, threshold, np.abs(t)) * np.sign(t)
    return np.where(t == 0, np.maximum(np.abs(pull) - threshold, 0), np.abs(pull - held))


def lasso(X, y, h, costs, start):
    """A general optimiser on the double sum plus ``costs @ |coef|``."""
    p, costs = X.shape[1], np.tile(costs, 2)

    def objective(parts):  # the coefficients' positive and negative parts
        coef = parts[:p] - parts[p:]
        g = gradient(X, y, coef, h, 1 / len(y) ** 2)
        return loss(differences(X, y, coef), h).mean() + costs @ parts, np.append(g, -g) + costs

    parts, options = np.append(start, -start).clip(0), {"ftol": 1e-15, "gtol": 1e-10}
    bounds = [(0, None)] * (2 * p)
    parts = optimize.minimize(objective, parts, jac=True, bounds=bounds, options=options).x
    return parts[:p] - parts[p:]
