"""Choosing the penalty's strength on held-out rows."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.model_selection import train_test_split

from daskbips import ReliabilityWarning, SparseRankRegressor, load, plots
from daskbips.objectives.penalised import wide, working_sets
from daskbips.passes.folds import Folds
from tests import oracle
from tests.samples import in_blocks, real_table

pytestmark = [pytest.mark.numerical, pytest.mark.usefixtures("synchronous")]


def sample(n, p, effects=(2, -2, 1), seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, : len(effects)] @ effects + rng.standard_t(3, n)


@pytest.fixture
def dealt(monkeypatch):
    """The fold of each row, for every block and pass."""
    found, deal = [], Folds.of

    def recording(*arguments):
        found.append(deal(*arguments))
        return found[-1]

    monkeypatch.setattr(Folds, "of", recording)
    return found


@pytest.fixture(scope="module")
def validated():
    X, y = sample(100, 2050)
    return X, y, SparseRankRegressor(alpha="cv").fit(X, y)


@pytest.mark.parametrize("width", [8, 2050])
def test_the_path_is_that_of_a_slow_cross_validation(width, dealt):
    """On wide data, the columns beyond the eighth are constant."""
    X, y = sample(83, 8)
    X, y = X * np.arange(1, 9), y.clip(-10, 10)  # so that no residual is capped
    model = SparseRankRegressor(alpha="cv", bandwidth=1.5)
    path, folds = model.fit(np.pad(X, [(0, 0), (0, width - 8)]), y).path_, dealt[0]
    assert all(np.array_equal(each, folds) for each in dealt)
    assert sorted(np.bincount(folds)) == [16, 16, 17, 17, 17]

    alphas = path.index.to_numpy()
    losses, counts = np.zeros((2, len(alphas), 5))
    for fold in range(5):
        out, coef = folds == fold, np.zeros(8)
        for step, alpha in enumerate(alphas):
            coef = oracle.lasso(X[~out], y[~out], 1.5, alpha * X.std(axis=0), coef)
            each = oracle.loss(oracle.differences(X[out], y[out], coef), 1.5)
            losses[step, fold] = each[~np.eye(len(each), dtype=bool)].mean()
            counts[step, fold] = np.count_nonzero(np.abs(coef) > 1e-9)
    # The folds are solved to 2% of alpha.
    np.testing.assert_allclose(path["loss"], losses.mean(axis=1), rtol=3e-3)
    np.testing.assert_allclose(path["slopes"], counts.mean(axis=1), atol=0.41)
    best = list(alphas).index(model.alpha_)
    assert losses[best].mean() < 1.001 * losses.mean(axis=1).min()
    errors = (losses - losses[best]).std(axis=1, ddof=1) / np.sqrt(5)
    np.testing.assert_allclose(path["se"], errors, atol=3e-3)
    assert counts[0].sum() == 0 < counts[1].sum()
    np.testing.assert_allclose(alphas[1:] / alphas[:-1], 0.85)


def test_the_last_fit_is_that_of_all_rows_at_the_chosen_alpha(validated):
    X, y, model = validated
    assert model.alpha_ == model.path_["loss"].idxmin()
    assert model.coef_[:3].all()
    assert oracle.optimality_gaps(model, X, y).max() < 1e-6
    again = SparseRankRegressor(alpha=model.alpha_).fit(X, y)
    np.testing.assert_allclose(again.coef_, model.coef_, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"alpha": "cv", "penalty": "scad"}, {"alpha": "cv", "l1_ratio": 0.5}, {"l1_ratio": 0}],
    ids=["scad", "elastic net", "ridge"],
)
def test_other_penalties_under_weights(options):
    X, y = sample(90, 30)
    w = np.random.default_rng(1).gamma(3, size=90)
    model = SparseRankRegressor(**options).fit(X, y, w)
    assert model.path_.index[0] > model.alpha_ > model.path_.index[-1]
    assert oracle.optimality_gaps(model, X, y, w).max() < 1e-6
    np.testing.assert_allclose(model.coef_[:3], [2, -2, 1], atol=0.7)
    assert not hasattr(model.set_params(alpha=0.1).fit(X, y), "path_")


def test_spectra_are_predicted_well():
    meats = real_table("modeldata", "meats")
    X, X_new, y, y_new = train_test_split(meats.filter(like="x_"), meats["fat"], random_state=0)
    model = SparseRankRegressor(alpha="cv").fit(X, y)
    assert model.score(X_new, y_new) > 0.85
    assert oracle.optimality_gaps(model, X.to_numpy(), y.to_numpy()).max() < 1e-6


def test_how_far_out_an_outlier_lies_makes_no_difference():
    X, y = sample(100, 20)
    near, far = (
        SparseRankRegressor(alpha="cv").fit(X, y + size * (np.arange(100) < 4))
        for size in (1e3, 1e9)
    )
    pd.testing.assert_frame_equal(near.path_, far.path_, rtol=1e-3)
    np.testing.assert_allclose(near.coef_, far.coef_, atol=1e-4)


def test_the_seed_decides_the_folds():
    X, y = sample(50, 30)
    first, again, other = (
        SparseRankRegressor(alpha="cv", random_state=seed).fit(X, y).path_ for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert first["loss"].iloc[0] != other["loss"].iloc[0]


def test_folds_share_their_reads_of_wide_data(validated, monkeypatch):
    X, y, _ = validated
    gathered = SparseRankRegressor(alpha="cv").fit(*in_blocks(X, y, 50))
    monkeypatch.setattr(wide, "_FEW_CELLS", 0)
    model = SparseRankRegressor(alpha="cv").fit(*in_blocks(X, y, 50))
    pd.testing.assert_frame_equal(model.path_, gathered.path_, rtol=1e-6)
    # A check takes two reads, so five folds on their own would take at least ten for each alpha.
    assert gathered.n_passes_ == 2 < model.n_passes_ < 6 * len(model.path_)


def test_many_rows_choose_about_the_same_alpha_in_a_few_reads():
    """In one block, so that both fits deal the same folds."""
    X, y = sample(2000, 30, [1, -0.5, 0.2, 0.1, 0.05, 0.05])
    exact = SparseRankRegressor(alpha="cv").fit(X, y)
    model = SparseRankRegressor(alpha="cv", subsample_size=600).fit(X, y)
    assert len(model.subsample_.y) < 800 < len(exact.subsample_.y)
    assert abs(np.log(model.alpha_ / exact.alpha_)) < 2.5 * -np.log(0.85)  # two steps
    assert model.path_["loss"].min() == pytest.approx(exact.path_["loss"].min(), rel=0.01)
    again = SparseRankRegressor(alpha=model.alpha_, subsample_size=600).fit(X, y)
    np.testing.assert_allclose(again.coef_, model.coef_, atol=1e-6)
    # A fit without a penalty comes first, and then one read serves all folds and alphas.
    assert model.n_passes_ <= 2 * again.n_passes_ + 1 < len(model.path_)


def test_a_path_that_meets_the_limit_on_slopes_says_so(validated, monkeypatch):
    monkeypatch.setattr(working_sets, "MAX_TERMS", 4)
    with pytest.warns(ReliabilityWarning, match="still falling.*limit of 2,000 slopes"):
        model = SparseRankRegressor(alpha="cv").fit(*validated[:2])
    assert model.alpha_ == model.path_.index[-1] > validated[2].alpha_


def test_too_few_rows_are_refused():
    with pytest.raises(ValueError, match="two rows in each of 5 folds, and the data has 9 rows"):
        SparseRankRegressor(alpha="cv").fit(*sample(9, 4))


def test_the_path_is_saved_and_drawn(validated, tmp_path):
    X, y, model = validated
    model.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    pd.testing.assert_frame_equal(loaded.path_, model.path_, check_exact=True)
    ax = pyplot.subplots()[1]
    assert plots.path(loaded, ax=ax) is ax
    ax.figure.canvas.draw()
    curve, chosen = ax.lines
    np.testing.assert_array_equal(curve.get_xydata(), model.path_["loss"].reset_index())
    assert chosen.get_xdata()[0] == model.alpha_
    assert ax.get_xscale() == "log"
    with pytest.raises(ValueError, match='alpha="cv"'):
        plots.path(SparseRankRegressor().fit(X, y))


@pytest.mark.parametrize("l1_ratio", [1.0, 0.0])
def test_a_mostly_zero_response_does_not_favour_slopes_of_zero(l1_ratio):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 6))
    y = 1.0 * (X[:, 0] + rng.logistic(size=1500) > 1)
    found = SparseRankRegressor(alpha="cv", l1_ratio=l1_ratio).fit(X, y)
    assert found.coef_[0] == pytest.approx(SparseRankRegressor(alpha=0).fit(X, y).coef_[0], rel=0.2)


@pytest.mark.parametrize("columns", [60, 2100])
def test_clusters_keep_a_rows_twins_out_of_its_fit(columns):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, columns)), rng.normal(size=40)
    twins = np.repeat(np.arange(40), 3)
    leaked, apart = (
        SparseRankRegressor(alpha="cv").fit(X[twins], y[twins], clusters=labels)
        for labels in (None, twins)
    )
    assert leaked.alpha_ < apart.alpha_ / 3
