"""Factors, splines and SciPy's matrices are stored sparse, and fit as their dense columns do."""

import tracemalloc

import dask.array as da
import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor, baselines
from tests.samples import distance, survey_table


def shops(n, levels=30, seed=0):
    rng = np.random.default_rng(seed)
    shop, kind = rng.integers(0, levels, n), rng.integers(0, 4, n)
    table = pd.DataFrame(
        {
            "shop": np.char.add("s", shop.astype(str)),
            "kind": np.array(list("abcd"))[kind],
            "x": rng.uniform(0, 10, n),
            "year": rng.normal(2000, 5, n),
        }
    )
    noise = (1 + kind / 2) * rng.standard_t(3, n)
    return table.assign(y=np.sin(shop) + np.sin(table["x"]) + 0.1 * table["year"] + noise)


def dense(formula, table):
    y, X = formulaic.model_matrix(formula, table)
    return X.to_numpy(float)[:, 1:], y.to_numpy()[:, 0]


def assert_same_fit(model, expected):
    first, second = model.coef_table().to_numpy(), expected.coef_table().to_numpy()
    assert np.abs((first[1:, 0] - second[1:, 0]) / second[1:, 1]).max() < 0.02
    assert distance(expected, model) < 0.1
    np.testing.assert_allclose(first[:, 1], second[:, 1], rtol=0.03)


TABLE = shops(16_000)


@pytest.mark.parametrize("size", [5000, None])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + shop * kind",
        "y ~ shop * year + bs(x, df=20)",
        "y ~ C(shop, contr.sum) + C(kind, contr.helmert) * bs(x, df=6) + year",
        "y ~ C(shop, contr.diff) + C(kind, contr.poly):poly(x, 2)",
        "y ~ shop + bs(x, df=5, include_intercept=True):bs(year, df=3, degree=1)",
        "y ~ shop",
    ],
)
def test_a_formula_fits_and_predicts_as_formulaics_matrix_does(formula, size):
    X, y = dense(formula, TABLE)
    frame = dd.from_pandas(TABLE.sort_values("shop"), npartitions=5, sort=False)
    model = RankRegressor(formula, subsample_size=size).fit(frame)
    assert_same_fit(model, RankRegressor().fit(X, y))
    np.testing.assert_allclose(model.predict(TABLE), model.intercept_ + X @ model.coef_, atol=1e-9)
    assert type(model.subsample_.X) is np.ndarray
    drawn = pd.Index(y).get_indexer(model.subsample_.y)
    np.testing.assert_allclose(model.subsample_.X, X[drawn], atol=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        RankRegressor(bandwidth=0),
        RankRegressor(cov_type="iid", subsample_size=5000),
        RankRegressor(pairs="within", subsample_size=5000),
        BIPSRegressor(subsample_size=5000),
        BIPSRegressor(subsample_size=5000, criterion="A", weighting="additive"),
    ],
    ids=repr,
)
@pytest.mark.numerical
def test_other_settings_with_weights(model):
    formula, w = "y ~ x + shop * kind", np.arange(len(TABLE)) % 3 + 1.0
    X, y = dense(formula, TABLE)
    data = da.from_array(X, (8000, -1)), da.from_array(y, 8000), da.from_array(w, 8000)
    expected = type(model)(**model.get_params()).fit(*data)
    frame = dd.from_pandas(TABLE.assign(w=w), chunksize=8000)
    model = type(model)(**model.get_params() | {"formula": formula})
    assert_same_fit(model.fit(frame, sample_weight="w"), expected)


@pytest.mark.numerical
def test_a_thousand_levels_are_never_expanded():
    table, model = shops(600_000, 1000), RankRegressor("y ~ x + shop")
    model.fit(table[:30_000])  # compiles
    tracemalloc.start()
    try:
        model.fit(table).predict(table)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(model.subsample_) * 1000 * 8 / 2  # half of the subsample alone, if dense


def test_missing_levels_are_counted_dropped_and_predicted_as_missing():
    table = TABLE.copy()
    table.loc[:6, "shop"], table.loc[7:8, "x"] = None, np.nan
    formula = "y ~ shop + bs(x, df=12)"
    with pytest.raises(ValueError, match=r"9 rows .*7 in 'shop', 2 in 'bs"):
        RankRegressor(formula).fit(table)
    model = RankRegressor(formula, missing="drop").fit(table)
    np.testing.assert_allclose(model.coef_, RankRegressor(formula).fit(table[9:]).coef_, atol=1e-8)
    assert np.flatnonzero(model.predict(table).isna()).tolist() == list(range(9))


def test_a_pipeline_with_one_hot_encoding():
    encoder = make_column_transformer(
        (OneHotEncoder(drop="first"), ["shop", "kind"]), ("passthrough", ["x", "year"])
    )
    table = TABLE.assign(year=TABLE["year"] + 1e9)
    pipeline = make_pipeline(encoder, RankRegressor()).fit(table, table["y"])
    assert sparse.issparse(encoder.transform(table))
    expected = RankRegressor("y ~ shop + kind + x + year").fit(table)
    np.testing.assert_allclose(pipeline[-1].coef_table(), expected.coef_table(), 1e-6, 1e-9)
    np.testing.assert_allclose(pipeline.predict(table), expected.predict(table), atol=1e-6)


@pytest.mark.parametrize("kind", [RankRegressor, SparseRankRegressor, baselines.IBOSS])
@pytest.mark.parametrize(
    "store",
    [
        sparse.csr_matrix,
        sparse.csc_array,
        sparse.coo_array,
        lambda X: da.from_array(X, (3000, -1)).map_blocks(sparse.csr_matrix),
    ],
)
def test_scipy_input_in_any_format(kind, store):
    X, y = dense("y ~ shop + x + year", TABLE)
    model, expected = kind().fit(store(X), y), kind().fit(X, y)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)
    np.testing.assert_allclose(model.predict(store(X)), expected.predict(X), atol=1e-6)
    assert model.score(store(X), y) == pytest.approx(expected.score(X, y))


def test_repeated_entries_add_up_and_are_left_as_they_were():
    X, y = dense("y ~ shop", TABLE[:2000])
    once = sparse.csr_array(X / 2)
    twice = sparse.csr_array((once.data.repeat(2), once.indices.repeat(2), 2 * once.indptr))
    np.testing.assert_allclose(*(RankRegressor().fit(each, y).coef_ for each in (twice, X)), 1e-7)
    assert twice.nnz == 2 * once.nnz


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda X: 1 - X.sum(axis=1), "collinear"),
        (lambda X: 0 * X[:, 0], "constant.*'x29'"),
        (lambda X: 0 * X[:, 0] + 0.1, "constant.*'x29'"),
        (lambda X: 1e9 + np.arange(len(X)) % 7, "nearly so beside their mean: 'x29'"),
        (lambda X: np.where(np.arange(len(X)) == 3, np.nan, 0), "1 in 'x29'"),
    ],
)
def test_bad_columns_in_sparse_chunks_are_named(column, message):
    X, y = dense("y ~ shop", TABLE)
    X = da.from_array(np.column_stack([X, column(X)]), (5000, -1)).map_blocks(sparse.csr_array)
    with pytest.raises(ValueError, match=message):
        RankRegressor().fit(X, y)


def test_a_row_whose_leverage_overflows_is_drawn_for_certain():
    table = survey_table(900)
    model = RankRegressor("wage ~ hours * region", subsample_size=300).fit(table)
    assert (model.sampling_probabilities(table[:20].assign(hours=1e200)).compute() == 1).all()


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_errors_are_those_of_dense_columns_when_outlying_rows_have_high_leverage(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.lognormal(0, 2, 8000), "level": rng.integers(0, 80, 8000)})
    table["y"] = np.exp(np.arcsinh(table["x"]) + rng.normal(size=8000))
    X = formulaic.model_matrix("x + C(level)", table).to_numpy(float)[:, 1:]
    coded, dense = RankRegressor("y ~ x + C(level)").fit(table), RankRegressor().fit(X, table["y"])
    np.testing.assert_allclose(coded.coef_table()["se"], dense.coef_table()["se"], rtol=0.01)
