import tracemalloc

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from scipy.special import expit
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from daskbips import BIPSRegressor, RankRegressor, ReliabilityWarning, datasets
from daskbips.pairwise import BIPSCovariance, MetricLearner, PairwiseEstimator, PairwiseRanker
from tests import oracle
from tests.samples import SLOPES, assert_covers, heteroscedastic, in_blocks
from tests.simulations import simulated


def crr(theta, x1, y1, x2, y2):
    gap = y1 - y2 - (x1 - x2) @ theta
    return oracle.loss(gap, 1.0), -oracle.slope(gap, 1.0)[:, None] * (x1 - x2)


def labelled(n, seed, classes=3):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    latent = X @ [2, -1, 0] + rng.logistic(size=n)
    return X, np.digitize(latent, np.linspace(-1, 1, classes - 1) * (classes > 2))


def test_a_users_loss_on_all_rows_is_the_double_sums_minimum():
    X, y = heteroscedastic(400)
    model = PairwiseEstimator(crr).fit(*in_blocks(X, y, 150))
    best = optimize.minimize(
        lambda b: oracle.loss(oracle.differences(X, y, b), 1.0).mean(), np.zeros(4), tol=1e-7
    )
    np.testing.assert_allclose(model.coef_, best.x, atol=1e-4)
    np.testing.assert_allclose(
        model.coef_table()["se"], oracle.standard_errors(X, y, best.x, 1.0), 1e-3
    )


@pytest.mark.parametrize("units", [[1e5, 1e-5, 1, 1], [1e-6] * 4])
def test_a_users_loss_in_awkward_units(units):
    X, y = heteroscedastic(300)
    plain, scaled = (PairwiseEstimator(crr).fit(data, y).coef_table() for data in (X, X * units))
    np.testing.assert_allclose(scaled[["coef", "se"]].T * units, plain[["coef", "se"]].T, rtol=1e-3)


def test_a_loss_without_y_and_with_its_own_number_of_parameters():
    def variance(theta, x1, y1, x2, y2):
        gap = theta[0] - (x1 - x2)[:, 1] ** 2 / 2
        return gap**2, 2 * gap[:, None]

    X = heteroscedastic(300)[0] * 1000
    assert PairwiseEstimator(variance, start=[0]).fit(X).coef_[0] == pytest.approx(
        X[:, 1].var(ddof=1)
    )


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda *a: (crr(*a)[0], 2 * crr(*a)[1]), "not the derivative"),
        (lambda *a: (crr(*a)[0] + a[2], crr(*a)[1]), "not symmetric"),
        (lambda *a: crr(*a)[0], "must return a tuple"),
        (lambda *a: (crr(*a)[0], crr(*a)[1] * np.nan), "not finite"),
    ],
)
def test_faulty_losses_are_refused(loss, message):
    with pytest.raises(ValueError, match=message):
        PairwiseEstimator(loss).fit(*heteroscedastic(100))


def test_general_probabilities_are_the_papers_for_crr():
    X, y = da.compute(*datasets.make_example1(5000, 3))
    options = {"subsample_size": 500, "pilot_size": 1000}
    drawn = PairwiseEstimator(crr, **options).fit(X, y).subsample_
    papers = (
        BIPSRegressor(bandwidth=1.0, **options).fit(X, y).sampling_probabilities(drawn.X, drawn.y)
    )
    # They differ by the pilot's covariance of x with the ranks, of order 1 / sqrt(1000).
    assert np.abs(drawn.probability / papers.compute() - 1).mean() < 1 / np.sqrt(1000)


@simulated(quick=8, full=120)
def test_a_users_loss_has_intervals_that_cover(runs):
    def fit(seed):
        X, y = heteroscedastic(1500, seed)
        model = PairwiseEstimator(crr, subsample_size=300, pilot_size=60, random_state=seed)
        return model.fit(X[:, 1:3], y - X[:, [0, 3]] @ SLOPES[[0, 3]])

    runs.assert_intervals_cover([fit(seed) for seed in runs], SLOPES[1:3])


def test_memory_is_bounded_by_the_tile():
    X, y = heteroscedastic(2500)
    tracemalloc.start()
    model = PairwiseEstimator(crr, subsample_size=2500).fit(X[:, :2], y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2500**2 * 8 / 2
    np.testing.assert_allclose(
        model.coef_, RankRegressor(bandwidth=1.0).fit(X[:, :2], y).coef_, atol=1e-6
    )


def test_covariance_on_all_rows_minimises_the_double_sum():
    X = heteroscedastic(200)[0] + 1e6
    gaps = (X[:, None] - X)[~np.eye(200, dtype=bool)]
    targets = (gaps[:, :, None] * gaps[:, None] / 2).reshape(len(gaps), -1)
    best = optimize.minimize(lambda s: np.mean((targets - s) ** 2), np.zeros(16), tol=1e-8).x
    np.testing.assert_allclose(BIPSCovariance().fit(X).covariance_.ravel(), best, atol=1e-5)


def test_covariance_intervals_cover():
    hits, truth = [], np.array([[1, 0.5], [0.5, 1]])
    for seed in range(400):
        X = np.random.default_rng(seed).multivariate_normal([5, 0], truth, 20_000)
        model = BIPSCovariance(subsample_size=1000, random_state=seed).fit(X)
        hits.append((np.abs(model.covariance_ - truth) < 1.96 * model.standard_errors_).ravel())
    assert_covers(hits)


@pytest.mark.parametrize("alpha", [0, 0.1])
def test_ranker_on_all_rows_minimises_the_double_sum(alpha):
    X, y = labelled(300, 0)
    X *= [1, 10, 0.1]
    gaps = (X[:, None] - X)[y[:, None] > y]

    def objective(coef):
        return np.logaddexp(0, -gaps @ coef).mean() + alpha / 2 * np.sum(
            (coef * X.std(axis=0)) ** 2
        )

    best = optimize.minimize(objective, np.zeros(3), tol=1e-8).x
    model = PairwiseRanker(alpha=alpha).fit(*in_blocks(X, y, 100))
    np.testing.assert_allclose(model.coef_, best, atol=1e-4)
    scores = model.decision_function(da.from_array(X, chunks=100)).compute()
    assert model.score(*in_blocks(X, y, 70)) == pytest.approx(
        (scores[:, None] > scores)[y[:, None] > y].mean()
    )


@simulated(quick=8, full=200)
def test_ranker_intervals_cover_the_logistic_slopes(runs):
    fits = [
        PairwiseRanker(subsample_size=500, random_state=seed).fit(*labelled(3000, seed, classes=2))
        for seed in runs
    ]
    misses = np.array([fit.coef_ - [2, -1, 0] for fit in fits])
    errors = np.sqrt([np.diag(fit.covariance_) for fit in fits])
    runs.assert_calibrated(misses, errors)
    if runs.are_full:
        assert_covers(np.abs(misses / errors) < 1.96)


def test_concordance_with_tied_scores_is_the_area_under_the_curve():
    X, y = labelled(3000, 0, classes=2)
    X = X.round()
    model = PairwiseRanker(subsample_size=500).fit(X, y == 1)
    assert model.score(X, y) == pytest.approx(roc_auc_score(y, model.decision_function(X)))


def test_separable_labels_warn_and_one_label_is_refused():
    X = labelled(200, 0)[0]
    with pytest.warns(ConvergenceWarning, match="set alpha"):
        PairwiseRanker().fit(X, X[:, 0] > 0)
    for model in (PairwiseRanker(), MetricLearner()):
        with pytest.raises(ValueError, match="same label"):
            model.fit(X, np.ones(200))


def test_metric_on_all_rows_minimises_the_double_sum():
    X, y = labelled(250, 0)
    others = ~np.eye(250, dtype=bool)
    gaps, alike = (X[:, None] - X)[others], np.where(y[:, None] == y, 1, -1)[others]

    def objective(flat):
        root = flat.reshape(3, 3)
        margin = alike * (1 - np.sum((gaps @ root) ** 2, axis=1))
        pull = gaps.T * (alike * special.expit(-margin)) @ gaps / len(gaps)
        return np.logaddexp(0, -margin).mean(), 2 * (pull @ root).ravel()

    root = optimize.minimize(objective, np.eye(3).ravel(), jac=True, tol=1e-10).x.reshape(3, 3)
    frame = dd.from_pandas(
        pd.DataFrame(X).add_prefix("x").assign(kind=np.array(list("abc"))[y]), npartitions=3
    )
    model = MetricLearner().fit(frame, "kind")
    np.testing.assert_allclose(model.metric_, root @ root.T, atol=1e-5)
    assert np.linalg.eigvalsh(model.metric_)[0] > -1e-12
    mapped = model.transform(frame).compute().to_numpy()
    np.testing.assert_allclose(mapped @ mapped.T, X @ model.metric_ @ X.T, atol=1e-9)


def test_the_metric_improves_nearest_neighbours_on_the_wine_table():
    X, y = load_wine(return_X_y=True)
    raw, scaled, learned = (
        cross_val_score(make_pipeline(*steps, KNeighborsClassifier(3)), X, y).mean()
        for steps in ((), (StandardScaler(),), (MetricLearner(),))
    )
    assert learned > scaled > raw


@pytest.mark.parametrize(
    ("kind", "result"),
    [(BIPSCovariance, "covariance_"), (PairwiseRanker, "coef_"), (MetricLearner, "metric_")],
)
@simulated(quick=8, full=80)
def test_optimal_probabilities_beat_uniform(kind, result, runs):
    X, y = labelled(2500, 0)
    full = runs.known(result, lambda: getattr(kind(subsample_size=2500).fit(X, y), result))

    seeds = range(runs.full) if kind is BIPSCovariance else runs  # it gains least, and is fast

    def error(criterion):
        fits = (
            kind(subsample_size=300, criterion=criterion, random_state=s).fit(X, y) for s in seeds
        )
        return np.mean([np.sum((getattr(fit, result) - full) ** 2) for fit in fits])

    assert error("L") < 0.8 * error("uniform")


@simulated(quick=1, full=4)
def test_the_ranker_seeks_out_a_rare_label(runs):
    rng, truth = np.random.default_rng(0), np.array([1, -0.5, 0])
    X = rng.normal(size=(60_000, 3))
    y = rng.random(len(X)) < expit(X @ truth - 7)
    for seed in runs:
        model = PairwiseRanker(random_state=seed).fit(X, y)
        assert model.subsample_.y.sum() > y.sum() / 2
        assert (np.abs(model.coef_ - truth) < 3.5 * np.sqrt(np.diag(model.covariance_))).all()
    with pytest.warns(ReliabilityWarning, match='criterion="L"'):
        PairwiseRanker(criterion="uniform", subsample_size=4000, alpha=0.01).fit(X, y)
