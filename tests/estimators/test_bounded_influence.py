"""Weights that fall for outlying predictors, against known tables and scikit-learn's distances."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
import sklearn
from packaging.version import Version
from scipy import sparse, stats
from sklearn.covariance import MinCovDet
from sklearn.metrics import r2_score

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor, load
from tests.samples import distance, in_blocks, real_table, survey_table
from tests.simulations import simulated

pytestmark = pytest.mark.filterwarnings("error::daskbips.ReliabilityWarning")


def bounded(formula=None, kind=RankRegressor, **options):
    return kind(formula, bounded_influence=True, **options)


def correlated(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3)) @ [[1, 0.8, 0], [0, 0.6, 5], [0, 0, 9]] + 100
    return X, X.sum(axis=1) + rng.standard_t(3, n)


def test_the_giant_stars_do_not_reverse_the_slope():
    model = bounded("`log.light` ~ `log.Te`").fit(real_table("robustbase", "starsCYG"))
    assert model.coef_table()["ci_lower"].iloc[1] > 1


def test_the_ten_bad_rows_of_hbk_stand_out():
    table = real_table("robustbase", "hbk")
    residuals = np.abs(table["Y"] - bounded("Y ~ X1 + X2 + X3").fit(table).predict(table))
    assert residuals[:10].min() > 3 * residuals[10:].max()


@pytest.mark.skipif(
    Version(sklearn.__version__) < Version("1.8"), reason="its MinCovDet is biased before 1.8"
)
def test_the_weights_are_those_of_the_minimum_covariance_determinant():
    X, y = correlated(3000)
    X[:150, 1] = 200 - X[:150, 1]  # each value is usual, but not beside the first column's
    squares = MinCovDet(random_state=0).fit(X).mahalanobis(X)
    expected = np.minimum(1, stats.chi2.ppf(0.975, 3) / squares) ** 2
    model = bounded().fit(X, y)
    np.testing.assert_allclose(model.subsample_.weight, expected, atol=0.15)
    assert (
        model.summary()
        .facts["Weighted down"]
        .startswith(f"{(model.subsample_.weight < 1 - 1e-9).sum()} rows")
    )


@pytest.mark.parametrize("kind", [RankRegressor, BIPSRegressor, SparseRankRegressor])
@pytest.mark.parametrize("value", [-999, 1e18, 9.96921e36, 1e200])
def test_a_twentieth_of_a_column_may_be_a_code(kind, value):
    X, y = correlated(60_000)
    clean = kind().fit(*in_blocks(X, y, 25_000))
    X[::20, 0] = value
    model = bounded(kind=kind).fit(*in_blocks(X, y, 25_000))
    np.testing.assert_allclose(model.coef_, clean.coef_, atol=0.06)
    assert model.n_passes_ <= clean.n_passes_ + 1


def test_it_costs_little_on_normal_predictors():
    data = correlated(5000)
    errors = [model.fit(*data).coef_table()["se"] for model in (bounded(), RankRegressor())]
    assert (errors[0] / errors[1]).max() < 1.05


@simulated(quick=12, full=200)
def test_intervals_cover_with_codes_skewed_errors_and_clusters(runs):
    rng, user, fits = np.random.default_rng(0), np.arange(600) // 4, []
    for _ in runs:
        X = np.column_stack([rng.normal(size=150)[user], rng.lognormal(size=600)])
        y = X.sum(axis=1) + rng.exponential(size=150)[user] + rng.exponential(size=600)
        X[:30, 0] = -999
        fits.append(bounded().fit(X, y, rng.gamma(4, size=600), clusters=user))
    runs.assert_intervals_cover(fits, 1, terms=[1, 2])


@pytest.mark.parametrize("as_sparse", [False, True])
def test_columns_that_are_mostly_one_value(as_sparse):
    rng, n = np.random.default_rng(0), 20_000
    X = np.column_stack([rng.random(n) < 0.02, rng.uniform(1, 3, n) * (rng.random(n) < 0.1)])
    y, store = X.sum(axis=1) + rng.normal(size=n), sparse.csr_array if as_sparse else np.asarray
    clean = bounded().fit(store(X), y)
    assert clean.summary().facts["Weighted down"].startswith("0 rows")
    X[:20, 0], X[20:300, 1] = 999, -999
    assert distance(clean, bounded().fit(store(X), y)) < 1


def test_a_formula_is_measured_on_its_numbers_alone(tmp_path):
    table = survey_table(4000)
    table.loc[:5, "region"], table.loc[10:200, "hours"] = "islands", 9999
    formula = "log(wage) ~ bs(age, df=4) + log(hours) * union + region"
    model = bounded(formula, subsample_size=4000).fit(dd.from_pandas(table, npartitions=3))
    numbers = np.column_stack([table["age"], np.log(table["hours"])])
    plain = bounded().fit(numbers, np.log(table["wage"]))
    np.testing.assert_allclose(model.subsample_.weight, plain.subsample_.weight, rtol=1e-6)
    assert model.score(table) == pytest.approx(
        r2_score(np.log(table["wage"]), model.predict(table))
    )

    model.set_params(subsample_size=1000).fit(table).save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(model.summary())
    np.testing.assert_array_equal(
        *(m.sampling_probabilities(table).compute() for m in (model, loaded))
    )


def test_factors_alone_take_no_pass_and_lower_no_weight():
    table = survey_table(1000)
    model, plain = bounded("wage ~ region").fit(table), RankRegressor("wage ~ region").fit(table)
    np.testing.assert_array_equal(model.coef_, plain.coef_)
    assert model.n_passes_ == plain.n_passes_


def test_neither_seed_nor_partitioning_nor_order_matters():
    X, y = correlated(80_000)
    X = np.exp(X - X.mean(axis=0)) ** 0.2
    first = bounded(subsample_size=len(y)).fit(X, y)
    second = bounded(subsample_size=len(y), random_state=5).fit(*in_blocks(X[::-1], y[::-1], 9000))
    assert distance(first, second) < 1e-5


def test_missing_values_are_reported_where_they_are():
    X, y = correlated(500)
    X[3, 1] = np.nan
    with pytest.raises(ValueError, match=r"\(1 in 'x1'\)"):
        bounded().fit(X, y)
    complete = bounded().fit(np.delete(X, 3, axis=0), np.delete(y, 3))
    assert distance(bounded(missing="drop").fit(X, y), complete) < 1e-6
    with pytest.raises(TypeError, match="True or False"):
        RankRegressor(bounded_influence="yes").fit(X, y)


def test_the_weights_do_not_depend_on_the_container():
    X, y = correlated(3000)
    X[:150, 1], X[::3, 2], X[1::3, 2] = 200 - X[:150, 1], 0, 0
    chunks = da.from_array(X, (1000, -1)).map_blocks(sparse.csr_matrix)
    for stored in (sparse.csr_array(X), chunks):
        assert distance(bounded().fit(X, y), bounded().fit(stored, y)) < 1e-4


@pytest.mark.parametrize(
    "terms", ["hours + I(hours**2) + I(hours**3)", "poly(hours, 3)", "bs(hours, df=5)"]
)
def test_a_curve_is_measured_on_its_argument(terms):
    table = survey_table(60_000)
    reads = RankRegressor(f"wage ~ {terms}").fit(table).n_passes_
    table.loc[:2, "hours"] = 9999
    model, linear = (bounded(f"wage ~ {text}").fit(table) for text in (terms, "hours"))
    assert model.summary().facts["Weighted down"] == linear.summary().facts["Weighted down"]
    assert model.n_passes_ <= reads + 1
