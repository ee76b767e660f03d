"""Each baseline against its definition, written out plainly."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, QuantileRegressor

from daskbips.baselines import CSL, DLSA, IBOSS, PSLM, PSQR, SimpleAveraging
from tests import oracle
from tests.samples import heteroscedastic, in_blocks

X, Y = heteroscedastic(1500)
DESIGN = np.column_stack([np.ones(1500), X])
SIZES = (700, 300, 500)
PARTS = np.split(np.arange(1500), np.cumsum(SIZES)[:-1])
BLOCKS = in_blocks(X, Y, SIZES)


def coefficients(model):
    return np.append(model.intercept_, model.coef_)


def least_squares(rows):
    return np.linalg.lstsq(DESIGN[rows], Y[rows])[0]


def rank_fit(rows):
    return oracle.fit(X[rows], Y[rows], 2.0, least_squares(rows)[1:])


@pytest.mark.parametrize(
    ("model", "reference", "pull"),
    [
        (PSLM(), LinearRegression(), np.abs),
        (
            PSQR(quantile=0.8),
            QuantileRegressor(quantile=0.8, alpha=0),
            lambda e: np.where(e < 0, 0.2, 0.8),
        ),
    ],
)
def test_poisson_baselines(model, reference, pull):
    drawn = model.set_params(subsample_size=100, pilot_size=1500).fit(*BLOCKS).subsample_
    e = Y - reference.fit(X, Y).predict(X)
    scores = pull(e) * np.linalg.norm(DESIGN, axis=1)
    slope = 100 / scores.sum()
    for _ in range(200):  # raise the slope until the capped probabilities sum to the size
        slope *= 100 / np.minimum(slope * scores, 1).sum()
    expected = 0.65 * np.minimum(slope * scores, 1) + 0.35 * 100 / 1500
    rows = np.isin(Y, drawn.y)
    # The floor for high leverage moves a few rows, and those on the fitted plane have no side.
    assert np.quantile(np.abs(drawn.probability / expected[rows] - 1), 0.8) < 0.05
    reference.fit(drawn.X, drawn.y, 1 / drawn.probability)
    np.testing.assert_allclose(coefficients(model), coefficients(reference), atol=1e-6)


def test_iboss():
    left = list(range(1500))
    for column in X[:, :3].T:
        left = sorted(left, key=column.__getitem__)[20:-20]
    rows = np.setdiff1d(np.arange(1500), left)
    expected = LinearRegression().fit(X[rows, :3], Y[rows])
    found = IBOSS(subsample_size=120).fit(*in_blocks(X[:, :3], Y, SIZES))
    np.testing.assert_allclose(coefficients(found), coefficients(expected))


def test_simple_averaging():
    squared = np.average([least_squares(rows) for rows in PARTS], axis=0, weights=SIZES)
    np.testing.assert_allclose(coefficients(SimpleAveraging(loss="squared").fit(*BLOCKS)), squared)
    model = SimpleAveraging(bandwidth=2.0).fit(*BLOCKS)
    rank = np.average([rank_fit(rows) for rows in PARTS], axis=0, weights=SIZES)
    np.testing.assert_allclose(model.coef_, rank, atol=1e-5)
    assert model.intercept_ == pytest.approx(np.median(Y - X @ rank), abs=0.005)


@pytest.mark.parametrize("loss", ["squared", "rank"])
def test_dlsa(loss):
    fits, precisions = [], []
    for rows in PARTS:
        if loss == "squared":
            fits.append(least_squares(rows))
            precisions.append(
                DESIGN[rows].T @ DESIGN[rows] / np.var(Y[rows] - DESIGN[rows] @ fits[-1])
            )
        else:
            fits.append(rank_fit(rows))
            gaps = oracle.differences(X[rows], Y[rows], fits[-1])
            density = oracle.curvature(gaps, 2.0)[~np.eye(len(rows), dtype=bool)].mean()
            ratio = density**2 / np.mean(oracle.slope(gaps, 2.0).mean(axis=1) ** 2)
            precisions.append(len(rows) * ratio * np.cov(X[rows].T))
    expected = np.linalg.solve(sum(precisions), sum(map(np.dot, precisions, fits)))
    found = coefficients(DLSA(loss=loss, bandwidth=2.0).fit(*BLOCKS))
    np.testing.assert_allclose(found[-len(expected) :], expected, atol=1e-3)


def test_csl():
    first = PARTS[0]
    squared, rank = least_squares(first), rank_fit(first)

    def gradient(rows):
        return oracle.gradient(X[rows], Y[rows], rank, 2.0, 1 / len(rows) ** 2)

    for _ in range(2):
        pull = DESIGN.T @ (DESIGN @ squared - Y) / 1500
        squared = squared - np.linalg.solve(DESIGN[first].T @ DESIGN[first] / 700, pull)
        shift = gradient(first) - np.average(
            [gradient(rows) for rows in PARTS], axis=0, weights=SIZES
        )
        rank = oracle.fit(X[first], Y[first], 2.0, rank, shift=shift)
    np.testing.assert_allclose(
        coefficients(CSL(loss="squared", max_rounds=2).fit(*BLOCKS)), squared, atol=1e-5
    )
    np.testing.assert_allclose(CSL(bandwidth=2.0, max_rounds=2).fit(*BLOCKS).coef_, rank, atol=1e-5)


def test_blocks_that_cannot_stand_alone_are_reported():
    by_column, by_dummy = (np.argsort(X[:, j]) for j in (1, 3))
    with pytest.warns(ConvergenceWarning, match="diverging"):
        CSL(loss="squared").fit(*in_blocks(X[by_column], Y[by_column], 150))
    ones = int(X[:, 3].sum())
    split = in_blocks(X[by_dummy], Y[by_dummy], (1500 - ones, ones))
    for model in (SimpleAveraging(), CSL(), DLSA()):
        with pytest.raises(ValueError, match="use RankRegressor"):
            model.fit(*split)
