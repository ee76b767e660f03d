from fractions import Fraction

import dask.array as da
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from distributed import Client
from scipy import sparse

from daskbips import LeastSquaresRegressor, RankRegressor, ReliabilityWarning, load, plots
from daskbips.running import shuffle
from tests.samples import heteroscedastic, in_blocks, real_table, survey_table

GUNS = real_table("AER", "Guns")
DIAMONDS = real_table("ggplot2", "diamonds").assign(lot=lambda table: table["price"] // 3)
MODELS = {  # a table, a formula, its weights and its clusters
    "guns": (GUNS, "np.log(violent) ~ law + income + density + C(year)", "population", "state"),
    "panel": (GUNS, "np.log(murder) ~ law + male + state + C(year)", "population", "state"),
    "diamonds": (DIAMONDS, "price ~ carat * cut + color + clarity + depth", "table", "lot"),
}


def assert_equal_to(model, expected, rtol=1e-6):
    table = model.coef_table().loc[expected.params.index]
    assert np.abs((table["coef"] - expected.params) / expected.bse).max() < rtol
    np.testing.assert_allclose(table["se"], expected.bse, rtol=rtol)
    np.testing.assert_allclose(table[["ci_lower", "ci_upper"]], expected.conf_int(), rtol=1e-5)


@pytest.mark.numerical
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("cov_type", ["iid", "CRV1"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")
def test_real_tables_give_the_numbers_of_statsmodels(name, cov_type, weighted):
    table, formula, weight, cluster = MODELS[name]
    options, clusters = {}, None
    if cov_type == "CRV1":
        groups, clusters = pd.factorize(table[cluster])[0], cluster
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}, "use_t": True}
    expected = smf.wls(formula, table, weights=table[weight] if weighted else 1.0).fit(**options)
    for data, size in ((table, None), (dd.from_pandas(table, npartitions=3), 1000)):
        model = LeastSquaresRegressor(formula, cov_type=cov_type, subsample_size=size)
        model.fit(data, sample_weight=weight if weighted else None, clusters=clusters)
        assert_equal_to(model, expected)
        assert model.r_squared_ == pytest.approx(expected.rsquared, rel=1e-9)
        mean_weight = table[weight].mean() if weighted else 1.0
        assert model.scale_**2 == pytest.approx(expected.scale / mean_weight, rel=1e-9)
    test = expected.f_test(np.eye(len(expected.params))[-2:])
    ours = model.wald_test(expected.params.index[-2:].tolist())
    assert ours.p_value == pytest.approx(test.pvalue, rel=1e-4)


@pytest.mark.parametrize(("size", "rtol"), [(None, 1e-6), (600, 0.005)])
def test_robust_errors_are_hc2(size, rtol):
    """A subsample estimates what leverage adds, which is about 1% of the errors here."""
    table, formula, _, _ = MODELS["guns"]
    expected = smf.ols(formula, table).fit(cov_type="HC2").bse
    se = LeastSquaresRegressor(formula, subsample_size=size).fit(table).coef_table()["se"]
    np.testing.assert_allclose(se[expected.index], expected, rtol=rtol)


def test_a_level_of_one_row_gets_the_usual_noise_and_a_note():
    table = survey_table(400).assign(region=lambda t: t["region"].mask(t.index == 7, "x"))
    model = LeastSquaresRegressor("log(wage) ~ age + region").fit(table)
    classical = smf.ols("np.log(wage) ~ age + region", table).fit().bse["region[T.x]"]
    assert model.coef_table()["se"]["region[T.x]"] == pytest.approx(classical, rel=0.02)
    assert "Only a row or two determine 'region'" in str(model.summary())


@pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")
def test_hc2_holds_for_a_row_that_nearly_fits_itself():
    X, y = heteroscedastic(500)
    X[0, 1], y[0] = 500, 20  # a leverage of 0.998
    expected = sm.OLS(y, sm.add_constant(X)).fit().HC2_se
    np.testing.assert_allclose(LeastSquaresRegressor().fit(X, y).coef_table()["se"], expected)


@pytest.mark.numerical
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("ways", [0, 1, 2])
def test_groups_without_noise_neither_differ_nor_go_unmentioned(ways, seed):
    rng = np.random.default_rng(seed)
    arm, labels = rng.choice(list("abc"), 900), rng.integers(0, 60, (900, 2))
    table = pd.DataFrame({"arm": arm, "y": 1.0 - (arm == "c") * (rng.random(900) < 0.2)})
    model = LeastSquaresRegressor("y ~ arm")
    with pytest.warns(ReliabilityWarning, match=r"'Intercept', 'arm' \(1 of its 2 .* vanish"):
        model.fit(table, clusters=labels[:, :ways] if ways else None)
    assert model.coef_table()["p_value"]["arm[T.b]"] > 0.99
    with pytest.warns(ReliabilityWarning, match="cannot be trusted"):
        model.anova()


@pytest.mark.parametrize("kind", [LeastSquaresRegressor, RankRegressor])
def test_confidence_bands_do_not_depend_on_a_timestamps_origin(kind, tmp_path):
    rng = np.random.default_rng(0)
    seconds, y = rng.integers(0, 60, (2000, 1)), rng.normal(size=2000)
    model = kind(cov_type="iid")  # its degrees of freedom are the same at any origin
    expected = model.fit(seconds, y).predict_interval(seconds, kind="confidence")
    model.fit(1.7e9 + seconds, y).save(tmp_path / "model.json")
    found = load(tmp_path / "model.json").predict_interval(1.7e9 + seconds, kind="confidence")
    np.testing.assert_allclose(np.diff(found), np.diff(expected), rtol=1e-5)


def test_two_ways_of_crv1_take_the_lesser_count_throughout():
    table, formula = GUNS, "np.log(violent) ~ law + income"
    fit = smf.ols(formula, table).fit()
    scores = pd.DataFrame(fit.model.exog * fit.resid.to_numpy()[:, None])
    a, b, both = (
        (sums := scores.groupby([table[key] for key in keys]).sum()).T @ sums
        for keys in (["state"], ["year"], ["state", "year"])
    )
    bread, n = fit.normalized_cov_params.to_numpy(), len(table)
    expected = bread @ (a + b - both).to_numpy() @ bread * 23 / 22 * (n - 1) / (n - 3)
    model = LeastSquaresRegressor(formula, cov_type="CRV1").fit(table, clusters=["state", "year"])
    np.testing.assert_allclose(model.covariance_, expected, rtol=1e-8)
    assert model.df_resid_ == 22


@pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")
def test_crv1_of_a_rank_fit_tends_to_that_of_least_squares():
    table, formula, weight, cluster = MODELS["guns"]
    rank, squares = (
        model.fit(table, sample_weight=weight, clusters=cluster).coef_table()[1:]
        for model in (
            RankRegressor(formula, cov_type="CRV1", bandwidth=1e3),
            LeastSquaresRegressor(formula, cov_type="CRV1"),
        )
    )
    np.testing.assert_allclose(rank[["coef", "se"]], squares[["coef", "se"]], rtol=1e-4)


def exact_solution(X, y):
    """The coefficients and their classical errors, in rational arithmetic."""
    rows = np.vectorize(Fraction)(np.column_stack([np.ones(len(y)), X, y]))
    size, gram = X.shape[1] + 1, rows.T @ rows
    swept = np.column_stack([gram[:size], np.eye(size, dtype=int)])
    for k in range(size):
        swept[k] /= swept[k, k]
        swept -= np.outer(swept[:, k] * (np.arange(size) != k), swept[k])
    variance = (gram[-1, -1] - gram[-1, :size] @ swept[:, size]) / (len(y) - size)
    variances = variance * swept[:, size + 1 :].diagonal()
    return swept[:, size].astype(float), np.sqrt(variances.astype(float))


def hard_columns(name):
    rng = np.random.default_rng(0)
    Z, noise = rng.normal(size=(1500, 3)), rng.normal(size=1500)
    X = {
        "scaled": Z * [1e-12, 1.0, 1e12],
        "offset": np.sort(Z, axis=0) * [1, 0, 0] + Z * [0, 1, 1] + [1e12, 1e9, 0],
        "collinear": Z[:, :1] + Z * [0, 5e-6, 5e-6],
        "powers": (2000 + 30 * Z[:, :1]) ** [1, 2, 3],
    }[name]
    return X, 1e6 + (X - X.mean(axis=0)) @ (1 / X.std(axis=0)) + noise


@pytest.mark.numerical
@pytest.mark.parametrize("size", [None, 300])
@pytest.mark.parametrize("name", ["scaled", "offset", "collinear", "powers"])
def test_hard_columns_keep_their_digits(name, size):
    X, y = hard_columns(name)
    coef, se = exact_solution(X, y)
    model = LeastSquaresRegressor(cov_type="iid", subsample_size=size).fit(*in_blocks(X, y, 400))
    table = model.coef_table()
    assert np.abs((table["coef"] - coef) / se).max() < 1e-7
    np.testing.assert_allclose(table["se"], se, rtol=1e-8)


def test_clustered_errors_keep_their_digits_beside_a_factor():
    """The oracle is the same model in columns that are far from collinear."""
    table = survey_table(3000).assign(gap=np.random.default_rng(1).normal(size=3000))
    table = table.assign(twin=table["hours"] + 1e-4 * table["gap"], shop=table.index % 40)
    formula = "log(wage) ~ C(shop) + hours + "
    hard, easy = (
        LeastSquaresRegressor(formula + last, cov_type="CRV1", subsample_size=800)
        .fit(dd.from_pandas(table, npartitions=3), clusters="age")
        .coef_table()
        .iloc[-1]
        for last in ("twin", "gap")
    )
    np.testing.assert_allclose(1e-4 * hard[["coef", "se"]], easy[["coef", "se"]], rtol=1e-7)


@pytest.mark.parametrize("where", ["no clusters", "here", "disk", "cluster"])
def test_it_reads_each_block_twice(where, monkeypatch, tmp_path):
    X, y = heteroscedastic(40_000)
    labels = None if where == "no clusters" else np.arange(len(y)) % 20_000

    def logged(block):
        with open(tmp_path / "reads", "a") as log:
            log.write(".")
        return block

    def fit():
        blocks, responses = in_blocks(X, y, 10_000)
        blocks = blocks.map_blocks(logged, meta=np.empty((0, 0)))
        model = LeastSquaresRegressor(cov_type="iid" if labels is None else "CRV1")
        return model.fit(blocks, responses, clusters=labels)

    monkeypatch.setattr(shuffle, "_BUCKET_BYTES", 2**19)
    if where == "disk":
        monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 0)
    if where == "cluster":
        address = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with Client(processes=False, n_workers=2, **address):
            model = fit()
    else:
        model = fit()
    assert (model.n_passes_, len((tmp_path / "reads").read_text())) == (2, 2 * 4)
    options = {} if labels is None else {"cov_type": "cluster", "cov_kwds": {"groups": labels}}
    expected = sm.OLS(y, sm.add_constant(X)).fit(**options)
    np.testing.assert_allclose(model.coef_table()["coef"], expected.params, rtol=1e-10)
    np.testing.assert_allclose(model.coef_table()["se"], expected.bse, rtol=1e-6)


def test_missing_rows_zero_weights_and_sparse_columns():
    rng = np.random.default_rng(0)
    X = sparse.random_array((6000, 8), density=0.1, random_state=0).toarray()
    y, w = X.sum(axis=1) + rng.normal(size=6000), rng.integers(0, 4, 6000)
    y[:1500], X[4000, 2] = np.nan, np.inf
    used = np.isfinite(y) & (w > 0) & (np.arange(6000) != 4000)
    expected = sm.WLS(y[used], sm.add_constant(X[used]), w[used]).fit()
    for predictors in (sparse.csr_array(X), da.from_array(X, chunks=(1000, -1))):
        model = LeastSquaresRegressor(cov_type="iid", missing="drop", subsample_size=500)
        table = model.fit(predictors, y, w).coef_table()
        np.testing.assert_allclose(table[["coef", "se"]].T, [expected.params, expected.bse])


def test_predictions_have_the_mean_of_a_skewed_response():
    model = LeastSquaresRegressor("price ~ carat + cut").fit(DIAMONDS)
    assert model.predict(DIAMONDS).mean() == pytest.approx(DIAMONDS["price"].mean(), rel=1e-10)
    assert model.score(DIAMONDS) == pytest.approx(model.r_squared_)
    lower, upper = model.predict_interval(DIAMONDS, 0.9).T.to_numpy()
    below, above = (DIAMONDS["price"] < lower).mean(), (DIAMONDS["price"] > upper).mean()
    assert [below, above] == pytest.approx([0.05, 0.05], abs=0.002)


def test_reports_and_plots():
    table = survey_table(600)
    model = LeastSquaresRegressor("wage ~ age + region", cov_type="iid").fit(table)
    expected = smf.ols("wage ~ age + region", table).fit()
    summary = str(model.summary())
    assert f"F(4, 595) = {expected.fvalue:.4g}" in summary
    assert f"R² {expected.rsquared:.3f}" in " ".join(summary.split())
    assert "Robust" not in summary and "Smoothing" not in summary
    assert "bandwidth" not in model.to_xarray().attrs
    np.testing.assert_allclose(
        model.anova()["p_value"], sm.stats.anova_lm(expected, typ=2)["PR(>F)"][["age", "region"]]
    )
    np.testing.assert_allclose(
        model.predict_interval(table, kind="confidence"), expected.get_prediction().conf_int()
    )
    np.testing.assert_allclose(model.residuals(table, standardized=True), expected.resid_pearson)
    for draw in (plots.coefficients, plots.qq, plots.convergence, plots.subsample):
        assert draw(model).has_data()
    assert plots.effect(model, "age").has_data()
    line = plots.residuals(model).get_lines()[0]
    assert line.get_label() == "Running mean"
    assert abs(np.median(line.get_ydata())) < abs(np.median(expected.resid)) / 2
    plt.close("all")


@pytest.mark.parametrize("size", [None, 200])
def test_an_exact_fit_and_a_constant_response(size):
    X = hard_columns("collinear")[0]
    model = LeastSquaresRegressor(subsample_size=size).fit(X, 2 + X @ [1.0, -3.0, 5.0])
    np.testing.assert_allclose(model.coef_, [1, -3, 5], rtol=1e-8)
    assert model.converged_ and model.r_squared_ == 1
    Z = heteroscedastic(1500)[0]
    assert (model.fit(Z, 2 + Z[:, 0]).coef_table()["p_value"][2:] > 0.5).all()
    model.fit(X, np.full(len(X), 7.0))
    assert (model.intercept_, model.coef_.any(), model.wald_test().p_value) == (7, False, 1)


@pytest.mark.parametrize("value", [1e140, 1e200, 1.7e308])
@pytest.mark.parametrize("size", [None, 100])
def test_a_response_too_large_to_square_is_refused(value, size):
    X, y = heteroscedastic(3000)
    y[1234] = value
    with pytest.raises(ValueError, match="too large to square"):
        LeastSquaresRegressor(subsample_size=size).fit(X, y)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_response_may_have_any_unit(unit):
    (X, y), labels = heteroscedastic(40_000), np.arange(40_000) // 2
    plain, scaled = (
        LeastSquaresRegressor().fit(X, y * own, clusters=labels).coef_table() for own in (1, unit)
    )
    np.testing.assert_allclose(scaled["z"], plain["z"], rtol=1e-6)


def test_cov_types_that_contradict_the_clusters_are_refused():
    X, y = heteroscedastic(100)
    with pytest.raises(ValueError, match=r"CRV1.* is for clustered errors"):
        LeastSquaresRegressor(cov_type="CRV1").fit(X, y)
    with pytest.raises(ValueError, match="assumes independent rows"):
        LeastSquaresRegressor(cov_type="iid").fit(X, y, clusters=np.arange(100) % 10)


def test_a_steering_row_gets_a_remedy_that_exists():
    X, y = heteroscedastic(2000)
    X[5, 1] = 9999
    with pytest.warns(ReliabilityWarning, match="fit RankRegressor with bounded_influence"):
        LeastSquaresRegressor().fit(X, y)
