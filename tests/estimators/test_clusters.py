"""Clustered standard errors, against double sums, statsmodels, a bootstrap and simulations."""

import datetime
from decimal import Decimal

import dask.array as da
import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from distributed import Client
from sklearn.base import clone

from daskbips import (
    BIPSRegressor,
    LeastSquaresRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    ReliabilityWarning,
    load,
)
from daskbips.core.inference import cluster_sums
from daskbips.fitting.errors import clustering
from daskbips.running import shuffle
from tests import oracle
from tests.samples import in_blocks, real_table
from tests.simulations import simulated

FORMULA = "y ~ x + treated"


def panel(n=2400, users=150, days=40, seed=0):
    """Users and days each share noise and a predictor. Errors are skewed, and vary in spread."""
    rng = np.random.default_rng(seed)
    user, day = rng.integers(0, users, n), rng.integers(0, days, n)
    x = rng.normal(size=n) + rng.normal(size=days)[day]
    table = pd.DataFrame({"x": x, "treated": 1.0 * (user % 2), "user": user, "day": day})
    shared = rng.normal(size=users)[user] + rng.normal(size=days)[day]
    y = x + shared + rng.exponential(size=n) * (1 + np.abs(x))
    return table.assign(y=y, w=rng.gamma(3, size=n), level=rng.integers(0, 30, n))


TABLE = panel()
X, Y, USER = TABLE[["x", "treated"]].to_numpy(), TABLE["y"].to_numpy(), TABLE["user"].to_numpy()
BY_USER = RankRegressor().fit(X, Y, clusters=USER)


def errors(model):
    return model.coef_table()["se"].to_numpy()


def notes(model):
    return " ".join(model.summary().notes)


@pytest.mark.parametrize("size", [None, 1200])
@pytest.mark.parametrize(("weights", "cov_type"), [(None, "robust"), ("w", "CRV1")])
@pytest.mark.parametrize("ways", [["user"], ["user", "day"]])
@pytest.mark.parametrize("formula", [FORMULA, "y ~ x + treated + C(level)"])
def test_against_the_double_sum(formula, ways, weights, cov_type, size):
    table = TABLE.assign(y=TABLE["y"] * (1 + TABLE["level"] % 3))
    model = RankRegressor(formula, cov_type=cov_type, subsample_size=size)
    model.fit(dd.from_pandas(table, npartitions=3), sample_weight=weights, clusters=ways)
    matrix = formulaic.model_matrix(formula, table).rhs.to_numpy(float)[:, 1:]
    w = None if weights is None else table["w"].to_numpy()
    labels = [table[way] for way in ways]
    expected = oracle.clustered_errors(
        matrix, table["y"].to_numpy(), model.coef_, model.bandwidth_, labels, w, cov_type=cov_type
    )
    positive = np.isfinite(expected)  # two ways can give a level a negative variance
    np.testing.assert_allclose(errors(model)[1:][positive], expected[positive], rtol=0.03)
    assert model.df_resid_ == min(table[way].nunique() for way in ways) - 1


def test_pairs_within_blocks_against_the_double_sum():
    model = RankRegressor(pairs="within", subsample_size=800)
    model.fit(*in_blocks(X, Y, 600), clusters=USER)
    pairs = oracle.within_pairs(np.arange(len(Y)) // 600)
    expected = oracle.clustered_errors(X, Y, model.coef_, model.bandwidth_, [USER], pairs=pairs)
    np.testing.assert_allclose(errors(model)[1:], expected, rtol=0.02)


@pytest.mark.parametrize("size", [None, 500])
@pytest.mark.parametrize("ways", [["user"], ["day"], ["user", "day"]])
def test_a_huge_bandwidth_is_clustered_least_squares(ways, size):
    model = RankRegressor(FORMULA, bandwidth=1e4, subsample_size=size)
    model.fit(TABLE, sample_weight="w", clusters=ways)
    other = LeastSquaresRegressor(FORMULA, subsample_size=size)
    other.fit(TABLE, sample_weight="w", clusters=ways)
    np.testing.assert_allclose(errors(model)[1:], errors(other)[1:], rtol=0.005)


@pytest.mark.parametrize("kind", [QuantileRegressor, MMRegressor])
def test_two_ways_are_each_way_less_their_cells(kind):
    table = TABLE.assign(cell=100 * TABLE["user"] + TABLE["day"])

    def plain_variances(ways):
        model = kind(FORMULA, cov_type="CRV1").fit(table, sample_weight="w", clusters=ways)
        return errors(model) ** 2 * model.df_resid_ / (model.df_resid_ + 1)

    user, day, cell, both = map(plain_variances, ["user", "day", "cell", ["user", "day"]])
    np.testing.assert_allclose(both, user + day - cell, rtol=1e-3)


@pytest.mark.parametrize("days", ["C(day)", "C(day, contr.sum)"])
def test_two_ways_with_fixed_effects_leave_other_slopes_as_in_least_squares(days):
    formula, ways = f"y ~ x + treated + {days}", ["user", "day"]
    model = RankRegressor(formula, bandwidth=1e4, cov_type="CRV1").fit(TABLE, clusters=ways)
    other = sm.OLS(*formulaic.model_matrix(formula, TABLE))
    other = other.fit(cov_type="cluster", cov_kwds={"groups": TABLE[ways].to_numpy()})
    np.testing.assert_allclose(errors(model)[1:3] ** 2, np.diag(other.cov_params())[1:3], rtol=0.02)
    assert np.linalg.eigvalsh(model.covariance_).min() > -1e-12


@pytest.mark.parametrize(("count", "slopes", "unevenness"), [(24, 3, 0), (60, 3, 0.8)])
@simulated(quick=15, full=300)
def test_the_overall_test_of_slopes_that_vary_only_between_clusters(
    count, slopes, unevenness, runs
):
    rng, fits = np.random.default_rng(0), []
    for _ in runs:
        user = np.repeat(np.arange(count), np.ceil(rng.lognormal(2, unevenness, count)).astype(int))
        y = rng.normal(size=count)[user] + rng.standard_t(3, len(user))
        model = RankRegressor().fit(rng.normal(size=(count, slopes))[user], y, clusters=user)
        if not model.summary().facts["All slopes zero"].startswith("no reliable"):
            fits.append(model)
    assert len(fits) > 2 * runs.count / 3
    runs.assert_rejects_under_a_tenth(fits)
    if runs.are_full:
        assert np.mean([fit.wald_test().p_value < 0.05 for fit in fits]) <= 0.1


def test_the_levels_of_an_index_are_two_ways():
    indexed = TABLE.set_index(["user", "day"])
    model = RankRegressor(FORMULA).fit(indexed, clusters=indexed.index)
    assert model.summary().facts["Clusters"] == "150 and 40"


@simulated(quick=30, full=300)
def test_wagepan_against_a_bootstrap_by_person(runs):
    table = real_table("wooldridge", "wagepan")
    columns = ["educ", "black", "exper", "married", "union"]
    model = RankRegressor().fit(table[columns], table["lwage"], clusters=table["nr"])
    rng, person, fits = np.random.default_rng(0), pd.factorize(table["nr"])[0], []
    for _ in runs:
        times = np.bincount(rng.integers(0, 545, 545), minlength=545)[person]
        fit = RankRegressor().fit(table[columns].to_numpy(), table["lwage"].to_numpy(), times)
        fits.append([fit.intercept_, *fit.coef_])
    np.testing.assert_allclose(
        errors(model), np.std(fits, axis=0), rtol=3 / np.sqrt(2 * runs.count)
    )


@pytest.mark.parametrize(
    "model",
    [
        RankRegressor(),
        BIPSRegressor(subsample_size=500, pilot_size=100),
        BIPSRegressor(subsample_size=300, pilot_size=100, weighting="additive"),
    ],
    ids=repr,
)
@simulated(quick=8, full=250)
def test_intervals_cover_in_an_experiment_on_repeated_users(model, runs):
    rng, user, fits = np.random.default_rng(0), np.repeat(np.arange(200), 8), []
    for seed in runs:
        X = np.column_stack([rng.random(200)[user] < 0.5, rng.normal(size=1600)])
        y = X[:, 1] + rng.normal(size=200)[user] + rng.standard_t(3, 1600)
        fits.append(clone(model).set_params(random_state=seed).fit(X, y, clusters=user))
    runs.assert_intervals_cover(fits, [0, 0, 1])


@pytest.mark.parametrize("size", [None, 600])
def test_clusters_change_no_coefficient_and_cost_at_most_one_read(size):
    data = in_blocks(X, Y, 500)
    plain = RankRegressor(subsample_size=size).fit(*data)
    clustered = RankRegressor(subsample_size=size).fit(*data, clusters=USER)
    np.testing.assert_array_equal(clustered.coef_, plain.coef_)
    assert clustered.n_passes_ == plain.n_passes_ + (size is not None)


def test_a_cluster_for_each_row_is_no_clustering():
    model = RankRegressor(subsample_size=1200).fit(X, Y, clusters=np.arange(len(Y)))
    np.testing.assert_allclose(errors(model), errors(RankRegressor().fit(X, Y)), rtol=0.02)


LABELS = {
    "text": lambda u: u.map("user é{}".format),
    "objects": lambda u: u.map("user {}".format).astype(object),
    "arrow text": lambda u: u.astype(str).astype("large_string[pyarrow]"),
    "categories": lambda u: u.astype(str).astype("category"),
    "beyond floats": lambda u: u + 2**62,
    "unsigned": lambda u: u.astype("uint64") + np.uint64(2**63 + 5),
    "nullable": lambda u: (u + 2**62).astype("Int64"),
    "fractions": lambda u: u / 7,
    "times": lambda u: pd.to_datetime(u, unit="D", utc=True),
    "dates": lambda u: u.map(lambda k: datetime.date.fromordinal(k + 1)),
    "decimals": lambda u: u.map(lambda k: Decimal(k) / 4),
    "tuples": lambda u: u.map(lambda k: divmod(k, 10)),
    "padded": lambda u: u.map(lambda k: "0" * (k % 3) + str(k // 3)),
    "now and then as text": lambda u: (
        (u - 50).astype(object).where(u.index % 2 == 0, (u - 50).map(str))
    ),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_type(kind):
    model = RankRegressor().fit(*in_blocks(X, Y, 700), clusters=LABELS[kind](TABLE["user"]))
    np.testing.assert_allclose(model.covariance_, BY_USER.covariance_, rtol=1e-6)


def test_a_label_is_the_same_however_its_partition_stores_it():
    kinds = ["int16", "float64", "category", object]
    parts = [TABLE[k * 600 :][:600].astype({"user": kind}) for k, kind in enumerate(kinds)]
    lazy = dd.from_map(lambda k: parts[k], range(4), meta=parts[1], enforce_metadata=False)
    model = RankRegressor(FORMULA).fit(lazy, clusters="user")
    np.testing.assert_allclose(model.covariance_, BY_USER.covariance_, rtol=1e-6)


def containers():
    lazy = dd.from_pandas(TABLE, npartitions=5)
    dataset = xr.Dataset.from_dataframe(TABLE)
    array = xr.DataArray(X, dims=["row", "term"], coords={"user": ("row", USER)})
    y = xr.DataArray(Y, dims="row")
    return {
        "list": (None, X, Y, USER.tolist()),
        "named in a frame": (None, TABLE[["x", "user", "treated", "y"]], "y", "user"),
        "a dot": ("y ~ .", TABLE[["x", "user", "treated", "y"]], None, "user"),
        "lazy series": (FORMULA, lazy, None, lazy["user"]),
        "series beside partitions": (FORMULA, lazy, None, TABLE["user"]),
        "other chunks": (None, *in_blocks(X, Y, 500), da.from_array(USER, 333)),
        "dataset": (FORMULA, dataset.chunk(700), None, "user"),
        "coordinate": (None, array.chunk(row=700), y, "user"),
        "twice the same": (None, X, Y, np.column_stack([USER, USER])),
    }


@pytest.mark.parametrize("name", containers())
def test_every_container(name):
    formula, predictors, y, clusters = containers()[name]
    model = RankRegressor(formula, subsample_size=1500).fit(predictors, y, clusters=clusters)
    np.testing.assert_allclose(errors(model), errors(BY_USER), rtol=0.02)


@pytest.mark.parametrize("estimator", [RankRegressor, LeastSquaresRegressor, QuantileRegressor])
@pytest.mark.parametrize("ways", [["user", "day"], ["day", "user"], ["giant", "day"]])
def test_two_ways_summed_in_buckets_equal_those_summed_at_once(estimator, ways, monkeypatch):
    """The intersection's sums travel in single precision, and make up those of the users too."""
    table = panel(40_000, users=9000, days=300)
    table["giant"] = table["user"].where(table["user"] > 4000, 0)
    model = estimator("y ~ x + C(level)", subsample_size=3000)
    with monkeypatch.context() as plain:
        plain.setattr(clustering, "_outer_way", lambda *_: None)
        plain.setattr(cluster_sums, "_MANY", np.inf)
        expected = errors(model.fit(table, sample_weight="w", clusters=ways))
    monkeypatch.setattr(shuffle, "_BUCKET_BYTES", 2**17)
    found = errors(model.fit(table, sample_weight="w", clusters=ways))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_every_way_of_shuffling_gives_the_same(monkeypatch):
    monkeypatch.setattr(shuffle, "_BUCKET_BYTES", 2**16)
    lazy = dd.from_pandas(TABLE, npartitions=5)

    def covariance():
        model = RankRegressor("y ~ x + C(level)", subsample_size=1000)
        return model.fit(lazy, clusters=["user", "day"]).covariance_

    in_memory = covariance()
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 0)
    np.testing.assert_array_equal(covariance(), in_memory)
    address = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, **address):
        np.testing.assert_array_equal(covariance(), in_memory)
    monkeypatch.undo()
    np.testing.assert_allclose(covariance(), in_memory, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(
    "kind", ["text", "objects", "categories", "nullable", "fractions", "times"]
)
def test_a_missing_label_follows_missing(kind):
    labels = LABELS[kind](TABLE["user"]).where(TABLE["level"] > 0)
    table, formula = TABLE.assign(user=labels), "y ~ x + C(level)"
    with pytest.raises(ValueError, match=rf"{labels.isna().sum()} in 'clusters'.*missing=\"drop\""):
        RankRegressor(formula).fit(table, clusters="user")
    model = RankRegressor(formula, missing="drop", subsample_size=1500).fit(table, clusters="user")
    complete = RankRegressor(formula).fit(table.dropna(), clusters="user")
    assert model.n_samples_ == complete.n_samples_
    np.testing.assert_allclose(errors(model), errors(complete), rtol=0.03)


@pytest.mark.parametrize(
    ("options", "clusters", "message"),
    [
        ({}, np.zeros(len(Y)), "one cluster"),
        ({"subsample_size": 500}, [USER, np.zeros(len(Y))], "one cluster"),
        ({}, USER[1:], "clusters has 2399 rows"),
        ({}, "usr", "closest names are 'user'"),
        ({}, ["user", "day", "level"], "list of two"),
        ({}, 3, "clusters must be"),
        ({"cov_type": "iid"}, "user", 'cov_type="robust"'),
    ],
)
def test_bad_clusters(options, clusters, message):
    with pytest.raises(ValueError, match=message):
        RankRegressor(FORMULA, **options).fit(TABLE, clusters=clusters)


def test_the_summary_counts_clusters_and_a_saved_model_keeps_them(tmp_path):
    model = BIPSRegressor(FORMULA, subsample_size=200).fit(TABLE, clusters=["user", "day"])
    assert model.summary().facts["Clusters"] == "150 and 40"
    model.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(model.summary())
    assert loaded.df_resid_ == 39
    assert loaded.wald_test() == model.wald_test()


def test_few_clusters_earn_a_note_only_where_the_tests_do_not_allow_for_them():
    assert not notes(BY_USER) and not notes(RankRegressor().fit(X, Y, clusters=USER % 12))
    assert "only 12 clusters" in notes(RankRegressor(cov_type="CRV1").fit(X, Y, clusters=USER % 12))


@pytest.mark.parametrize("size", [None, 600])
def test_a_treatment_of_two_clusters_is_not_passed_as_fact(size):
    table = TABLE.assign(treated=1.0 * (TABLE["user"] < 2))
    with pytest.warns(ReliabilityWarning, match=r"Only a few clusters determine 'treated'\."):
        model = RankRegressor(FORMULA, subsample_size=size).fit(table, clusters="user")
    assert model.df_[2] < 1.1
    with pytest.warns(ReliabilityWarning, match="'treated'"):
        model.set_params(cov_type="CRV1").fit(table, clusters="user")
    with pytest.warns(ReliabilityWarning, match="'treated' are unreliable"):
        model.wald_test("treated")


def test_more_restrictions_than_clusters_have_no_test():
    model = RankRegressor("y ~ C(level)").fit(TABLE, clusters=TABLE["day"] % 25)
    with pytest.warns(ReliabilityWarning, match=r"29 restrictions rest on about \d+ clusters"):
        assert np.isnan(model.wald_test().p_value)
    assert model.summary().facts["All slopes zero"].startswith("no reliable test")
