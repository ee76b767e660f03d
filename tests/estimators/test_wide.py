"""Penalised fits to more columns than rows, and to columns that repeat each other."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from daskbips import RankRegressor, ReliabilityWarning, SparseRankRegressor, load, plots
from daskbips.objectives.penalised import candidates, wide, working_sets
from tests import oracle
from tests.samples import in_blocks, real_table, refuse
from tests.simulations import simulated

pytestmark = [pytest.mark.numerical, pytest.mark.usefixtures("synchronous")]

EXACT = 1e-6
PENALTIES = {
    "lasso": {},
    "weak lasso": {"alpha": 0.03},
    "scad": {"penalty": "scad"},
    "weak scad": {"penalty": "scad", "alpha": 0.15},
    "mcp": {"penalty": "mcp"},
    "elastic net": {"alpha": 0.3, "l1_ratio": 0.5},
    "mcp and ridge": {"penalty": "mcp", "l1_ratio": 0.8},
    "gaussian kernel": {"alpha": 0.15, "kernel": "gaussian", "bandwidth": 2.0},
}
RIDGE = {"ridge": {"alpha": 0.2, "l1_ratio": 0.0}}


def cases(options):
    return pytest.mark.parametrize("options", options.values(), ids=options)


def sample(n, p, density=1.0, seed=0):
    """Columns of any scale, of which the first, a middle one and the last have an effect."""
    rng = np.random.default_rng(seed)
    X = rng.normal(1, 1, (n, p))
    effective = [0, p // 2, p - 1]
    is_zero = rng.random((n, p)) > density
    is_zero[:, effective] &= rng.random((n, 3)) < 0.5
    X[is_zero] = 0
    y = 7 + X[:, effective] @ [3, -3, 2.5] + rng.standard_t(2, n)
    return X * 10 ** rng.uniform(-2, 2, p), y


def redundant(n, p):
    """Constants, duplicates, a sum of two columns and every level of a factor, then noise."""
    rng = np.random.default_rng(0)
    X, level = rng.normal(size=(n, p)), rng.integers(4, size=n)
    X[:, 2], X[:, 3], X[:, 4] = 0.0, 0.1, X[:, 0]
    X[:, 5], X[:, 6], X[:, 7:11] = 5 - 2 * X[:, 1], X[:, 0] + X[:, 11], np.eye(4)[level]
    return X, 2 * X[:, 0] - 2 * X[:, 1] + 4 * (level == 0) + rng.standard_t(3, n)


def assert_optimal(model, X, y, w=None, tolerance=EXACT):
    assert model.coef_.any()
    assert oracle.optimality_gaps(model, X, y, w).max() < tolerance


def assert_same_fit(model, expected):
    np.testing.assert_array_equal(model.coef_ != 0, expected.coef_ != 0)
    np.testing.assert_allclose(model.coef_, expected.coef_, rtol=1e-4)
    assert model.intercept_ == pytest.approx(expected.intercept_, rel=1e-4)
    assert model.alpha_ == pytest.approx(expected.alpha_, rel=1e-6)


def sparse_blocks(X, y, size):
    X, y = in_blocks(X, y, size)
    return X.map_blocks(sparse.csr_matrix), y


def named(X):
    return pd.DataFrame(X).add_prefix("gene ")


@pytest.fixture
def lazy_route(monkeypatch):
    """As for data that is too large to gather."""
    monkeypatch.setattr(wide, "_FEW_CELLS", 0)


@pytest.fixture
def tall_route(monkeypatch, lazy_route):
    """As for so many rows that even a few of their columns are too large to gather."""
    monkeypatch.setattr(wide, "_MOST_CELLS", 0)


@cases(PENALTIES)
@pytest.mark.parametrize("width", [300, 2001])
def test_every_column_is_optimal_on_more_columns_than_rows(options, width):
    X, y = sample(120, width)
    assert_optimal(SparseRankRegressor(**options).fit(X, y), X, y)


def test_a_ridge_keeps_all_of_more_columns_than_rows():
    X, y = sample(80, 250)
    model = SparseRankRegressor(**RIDGE["ridge"]).fit(X, y)
    assert model.coef_.all()
    assert_optimal(model, X, y)


@cases(PENALTIES | RIDGE)
def test_redundant_columns(options):
    X, y = redundant(200, 14)
    assert_optimal(SparseRankRegressor(**options).fit(X, y), X, y)


@cases({name: (PENALTIES | RIDGE)[name] for name in ("lasso", "scad", "elastic net", "ridge")})
def test_redundant_columns_through_rounds(options):
    X, y = redundant(1200, 14)
    model = SparseRankRegressor(subsample_size=400, **options).fit(*in_blocks(X, y, 500))
    assert len(model.subsample_.y) < 600
    assert_optimal(model, X, y, tolerance=5e-4)  # as for any fit by rounds


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@cases({name: PENALTIES[name] for name in ("lasso", "scad", "elastic net")})
def test_redundant_columns_among_thousands(options, store):
    X, y = redundant(150, 2050)
    assert_optimal(SparseRankRegressor(**options).fit(store(X), y), X, y)


@pytest.mark.parametrize("width", [14, 2050])
def test_the_elastic_net_shares_a_slope_between_duplicates(width):
    coef = SparseRankRegressor(alpha=0.2, l1_ratio=0.5).fit(*redundant(150, width)).coef_
    assert coef[0] > 0.1
    np.testing.assert_allclose([coef[4], -2 * coef[5]], coef[:2], rtol=1e-4)


STORES = {
    "csr": lambda X, y: (sparse.csr_array(X), y),
    "csc": lambda X, y: (sparse.csc_matrix(X), y),
    "dense blocks": lambda X, y: in_blocks(X, y, 70),
    "sparse blocks": lambda X, y: sparse_blocks(X, y, 70),
    "frame": lambda X, y: (named(X), pd.Series(y)),
}


@pytest.fixture(scope="module")
def mostly_zero():
    X, y = sample(200, 2100, density=0.03)
    return X, y, SparseRankRegressor(alpha=0.15).fit(X, y)


@pytest.mark.parametrize("store", STORES)
def test_any_storage_gives_the_same_fit(store, mostly_zero):
    X, y, expected = mostly_zero
    stored = STORES[store](X, y)
    model = SparseRankRegressor(alpha=0.15).fit(*stored)
    assert_optimal(model, X, y)
    assert_same_fit(model, expected)
    fitted = model.intercept_ + X @ model.coef_
    np.testing.assert_allclose(np.asarray(model.predict(stored[0])), fitted, atol=1e-9)


def test_a_frames_names_are_kept(mostly_zero):
    X, y, _ = mostly_zero
    model = SparseRankRegressor(penalty="scad").fit(named(X), y)
    kept = model.coef_table().query("coef != 0").index
    assert list(kept) == ["Intercept", "gene 0", "gene 1050", "gene 2099"]
    assert "gene 1050" in str(model.summary())
    assert len(str(model.summary()).splitlines()) < 40


@pytest.mark.parametrize("store", ["dense blocks", "sparse blocks"])
def test_data_that_is_never_gathered_gives_the_same_fit(store, mostly_zero, monkeypatch):
    X, y, expected = mostly_zero
    gathered = SparseRankRegressor(alpha=0.15).fit(*STORES[store](X, y))
    monkeypatch.setattr(wide, "_FEW_CELLS", 0)
    model = SparseRankRegressor(alpha=0.15).fit(*STORES[store](X, y))
    assert gathered.n_passes_ == 2 < model.n_passes_ < 20
    assert_optimal(model, X, y)
    assert_same_fit(model, expected)


def spoilt(X, y):
    """With uneven and zero weights, and missing values. Also which rows are usable."""
    w = np.random.default_rng(1).gamma(3, size=len(y))
    X, y = X.copy(), y.copy()
    X[3, 0], X[80, 77], y[150], w[5:9] = np.nan, np.nan, np.nan, 0.0
    return X, y, w, np.isfinite(X.sum(axis=1) + y) & (w > 0)


@pytest.mark.parametrize("store", ["csr", "frame", "dense blocks", "sparse blocks"])
def test_weights_and_missing_rows(store, mostly_zero, lazy_route):
    X, y, w, usable = spoilt(*mostly_zero[:2])
    model = SparseRankRegressor(alpha=0.15, missing="drop").fit(*STORES[store](X, y), w)
    assert_optimal(model, X[usable], y[usable], w[usable])
    assert "(3 dropped" in str(model.summary())
    with pytest.raises(ValueError, match="missing"):
        SparseRankRegressor().fit(*STORES[store](X, y), w)


def test_frequency_weights_are_repeated_rows():
    X, y = sample(100, 2050)
    counts = np.random.default_rng(1).integers(1, 4, 100)
    model = SparseRankRegressor(weight_kind="frequency").fit(X, y, counts)
    repeated = X.repeat(counts, axis=0), y.repeat(counts)
    assert_optimal(model, *repeated)
    assert model.alpha_ == pytest.approx(SparseRankRegressor().fit(*repeated).alpha_, rel=0.01)


@pytest.mark.parametrize(
    ("store", "options"),
    [(in_blocks, {"alpha": 0.13}), (in_blocks, {"penalty": "scad"}), (sparse_blocks, {})],
)
def test_rows_too_many_to_gather_are_fitted_by_rounds(store, options, tall_route):
    X, y, w, usable = spoilt(*sample(1000, 2010, density=0.03))
    model = SparseRankRegressor(subsample_size=400, missing="drop", **options)
    model.fit(*store(X, y, 500), w)
    assert len(model.subsample_.y) < 600
    assert model.coef_[[0, 1005, 2009]].all()
    assert_optimal(model, X[usable], y[usable], w[usable], tolerance=5e-4)


def test_a_working_set_that_outgrows_the_coordinator_goes_on_by_rounds(
    mostly_zero, lazy_route, monkeypatch
):
    X, y, _ = mostly_zero
    monkeypatch.setattr(wide, "_MOST_CELLS", 200 * (8 + 20))  # twenty columns
    model = SparseRankRegressor(alpha=0.15).fit(*in_blocks(X, y, 100))
    assert_optimal(model, X, y, tolerance=5e-4)


def test_an_unsmoothed_fit_cannot_be_improved_along_any_column():
    X, y = sample(100, 2050)
    model, sd = SparseRankRegressor(bandwidth=0).fit(X, y), X.std(axis=0)
    e, size = y - X @ model.coef_, model.coef_ * sd
    for step in (-0.01, 0.01):
        moved = np.sort(e[:, None] - step * X / sd, axis=0)
        rise = 2 * (2 * np.arange(100) - 99) @ (moved - np.sort(e)[:, None]) / 100**2
        assert (rise + model.alpha_ * (np.abs(size + step) - np.abs(size))).min() > -1e-6
    assert model.coef_[[0, 1025, 2049]].all()


def test_the_units_make_no_difference():
    X, y = sample(120, 2050)
    model = SparseRankRegressor(penalty="scad", l1_ratio=0.9)
    coef = model.fit(X, y).coef_
    np.testing.assert_allclose(model.fit(1e-3 * X + 50, 1e6 * y - 1e9).coef_ / 1e9, coef, 1e-4)


def test_scad_finds_five_effects_among_ten_thousand_columns_under_cauchy_errors():
    rng, effects = np.random.default_rng(0), [3, -2, 2, -1.5, 1.5]
    X, others = rng.normal(size=(500, 10_000)), 0
    for first in (0, 4000, 9995):
        true = np.arange(first, first + 5)
        y = X[:, true] @ effects + rng.standard_cauchy(500)
        model = SparseRankRegressor(penalty="scad").fit(X, y)
        np.testing.assert_allclose(model.coef_[true], effects, atol=0.35)  # four standard errors
        others += np.count_nonzero(model.coef_) - 5
    assert others <= 2
    assert_optimal(model, X, y)


@simulated(quick=20, full=400)
def test_pure_noise_rarely_keeps_a_column(runs):
    X = np.random.default_rng(1000).normal(size=(100, 2100))
    noises = (np.random.default_rng(seed).standard_cauchy(100) for seed in runs)
    kept = sum(SparseRankRegressor().fit(X, y).coef_.any() for y in noises)
    assert kept <= runs.count / 20 + 2 * np.sqrt(runs.count * 0.05 * 0.95)
    if runs.are_full:
        assert kept >= 1


@pytest.mark.parametrize("width", [50, 2050])
@pytest.mark.parametrize("constant", ["X", "y", "neither"])
def test_a_fit_that_keeps_nothing_predicts_the_median(constant, width, tmp_path):
    X, y = sample(41, width)
    X, y = np.ones_like(X) if constant == "X" else X, np.full(41, 3.0) if constant == "y" else y
    SparseRankRegressor(alpha=5.0).fit(X, y).save(tmp_path / "model.json")
    model = load(tmp_path / "model.json")
    np.testing.assert_array_equal(model.coef_, np.zeros(width))
    np.testing.assert_allclose(model.predict(X), np.median(y))


def very_wide(n=4000, p=300_000, each=20):
    rng = np.random.default_rng(0)
    columns = np.column_stack([rng.integers(3, size=n), rng.integers(3, p, (n, each - 1))])
    X = sparse.csr_array(
        (rng.normal(size=n * each), columns.ravel(), each * np.arange(n + 1)), (n, p)
    )
    return X, X[:, :3] @ [3.0, -3.0, 3.0] + rng.standard_t(2, n)


def test_memory_and_the_saved_file_follow_the_entries(tmp_path):
    X, y = very_wide()
    SparseRankRegressor().fit(X[:500, :2500], y[:500])  # compiles
    tracemalloc.start()
    try:
        model = SparseRankRegressor().fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert list(np.flatnonzero(model.coef_)) == [0, 1, 2]
    assert peak < 30 * 8 * X.shape[1]  # 72 MB; the dense matrix would take 9,600 MB
    model.save(tmp_path / "model.json")
    assert (tmp_path / "model.json").stat().st_size < 5000
    loaded = load(tmp_path / "model.json")
    np.testing.assert_array_equal(loaded.coef_, model.coef_)
    np.testing.assert_array_equal(loaded.predict_interval(X[:9]), model.predict_interval(X[:9]))


def test_what_follows_a_wide_fit(mostly_zero):
    X, y, _ = mostly_zero
    model = SparseRankRegressor().fit(X, y)
    e = y - model.predict(X)
    assert np.median(e) == pytest.approx(0, abs=0.02)
    assert model.subsample_.X.shape == (200, np.count_nonzero(model.coef_))
    drawn = plots.residuals(model).collections[0].get_offsets()
    np.testing.assert_allclose(np.sort(drawn[:, 0]), np.sort(y - e), atol=1e-9)
    assert np.ptp(np.diff(model.predict_interval(X))) < 1e-9
    with pytest.raises(ValueError, match="does not keep their ranges"):
        plots.effect(model, "x0")


@pytest.mark.parametrize(
    ("options", "width", "message"),
    [
        ({}, 1_000_001, "limit of 1,000,000 sparse"),
        ({"l1_ratio": 0}, 2001, "l1_ratio=0 keeps all 2,001 columns.*limit of 2,000 slopes"),
        ({"alpha": 0}, 2001, "alpha=0 keeps all 2,001 columns.*limit of 2,000 slopes"),
        ({"bounded_influence": True}, 2001, "bounded_influence.*limit of 2,000 columns"),
    ],
)
def test_a_limit_is_named_before_any_read(options, width, message):
    X = da.zeros((50, width), chunks=(25, -1)).map_blocks(refuse, meta=sparse.csr_matrix((0, 0)))
    with pytest.raises(ValueError, match=message):
        SparseRankRegressor(**options).fit(X, np.arange(50.0))


@pytest.mark.parametrize("store", [np.asarray, da.from_array, pd.DataFrame])
def test_the_limit_on_dense_columns_is_named(store):
    with pytest.raises(ValueError, match="20,001 dense columns, more than the limit of 20,000"):
        SparseRankRegressor().fit(store(np.ones((10, 20_001))), np.arange(10.0))


def test_the_limit_on_slopes_is_named(monkeypatch):
    for module in (candidates, working_sets):
        monkeypatch.setattr(module, "MAX_TERMS", 30)  # reaching the true one takes seconds
    with pytest.raises(ValueError, match=r"alpha=0\.02 .* limit of 30 slopes"):
        SparseRankRegressor(alpha=0.02).fit(*sample(120, 2050))


def test_the_limit_on_cross_validation_is_named(tall_route):
    with pytest.raises(ValueError, match="100 rows are more than the limit of 256 MB"):
        SparseRankRegressor(alpha="cv").fit(*in_blocks(*sample(100, 2050), 50))


def test_formulas_and_other_regressors_keep_their_limit():
    table = pd.DataFrame({"a": np.arange(2500) % 50, "b": np.arange(2500) // 50, "y": 1.0})
    with pytest.raises(ValueError, match="limit of 2000 terms"):
        SparseRankRegressor("y ~ C(a) * C(b)").fit(table)
    with pytest.raises(ValueError, match="limit of 2000 terms"):
        RankRegressor().fit(*sample(20, 2001))


@pytest.mark.parametrize(
    ("name", "value"),
    [("l1_ratio", -0.1), ("l1_ratio", 1.5), ("l1_ratio", "half"), ("alpha", "CV"), ("alpha", None)],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"^{name} (must|==)"):
        SparseRankRegressor(**{name: value}).fit(*sample(30, 5))


@pytest.mark.parametrize(("rows", "columns", "density"), [(300, 5000, 0.01), (2000, 120, 0.003)])
def test_rare_columns_are_not_chosen_for_a_rare_response_by_chance(rows, columns, density):
    """Under the normal law's threshold, nearly every one of these fits keeps some."""
    X, rng = sparse.random(rows, columns, density, random_state=0), np.random.default_rng(0)
    fits = [SparseRankRegressor().fit(X, 1.0 * (rng.random(rows) < 0.05)) for _ in range(20)]
    assert sum(fit.coef_.any() for fit in fits) <= 3


@pytest.mark.parametrize("options", [{"l1_ratio": 0, "alpha": 0.1}, {"alpha": 0.1}])
def test_intervals_hold_about_their_level_with_as_many_slopes_as_rows(options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2150, 300))
    y = X[:, 0] + rng.normal(size=2150)
    model = SparseRankRegressor(**options).fit(X[:150], y[:150])
    with pytest.warns(ReliabilityWarning, match="are rough"):
        lower, upper = model.predict_interval(X[150:], 0.9).T
    assert np.mean((lower <= y[150:]) & (y[150:] <= upper)) == pytest.approx(0.9, abs=0.07)
    assert np.ptp(upper - lower) < 1e-9


def test_copies_of_few_rows_are_not_fitted_exactly():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2100))
    y, w = 3 * X[:, 0] + rng.normal(size=60), np.full(60, 50)
    model = SparseRankRegressor(weight_kind="frequency").fit(X, y, w)
    assert model.converged_ and model.bandwidth_ > 0.05


def test_no_rows_are_blamed_for_what_the_penalty_does():
    houses = real_table("modeldata", "ames")
    X = pd.get_dummies(houses.drop(columns="Sale_Price"))
    assert SparseRankRegressor().fit(X, np.log(houses["Sale_Price"])).diagnostics().empty
