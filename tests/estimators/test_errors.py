import dask.array as da
import numpy as np
import pytest

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor
from tests.samples import heteroscedastic, in_blocks

X, Y = heteroscedastic(600)


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("X", "y", "w", "message"),
    [
        (changed(X, (slice(3), 1), np.nan), Y, None, r"3 rows .*3 in 'x1'.*missing=\"drop\""),
        (X, changed(Y, 5, -np.inf), None, r"1 rows .*1 in 'y'"),
        (X, Y, changed(Y * 0 + 1, 5, np.nan), "1 in 'sample_weight'"),
        (X, Y, changed(Y * 0 + 1, slice(2), -1), "negative in 2 rows"),
        (X, Y, Y * 0, "600 with a weight of zero"),
        (changed(X, (..., 2), 0.1), Y, None, "constant.*'x2'"),
        (np.column_stack([X, 1 - X[:, 3]]), Y, None, "collinear.*: 'x3', 'x4'\\. Remove"),
        (changed(X, (0, 0), 1e200), Y, None, "'x0' are too large"),
        (X, Y * 1e-200, None, "response varies by.*Rescale"),
        (X[:5], Y[:5], None, "5 rows.*5 coefficients"),
        (X[:0], Y[:0], None, "no rows"),
        (X, Y[:-1], None, "X has 600 rows, y has 599"),
        (X, Y, Y[:10], "sample_weight has 10"),
        (X[:, 0], Y, None, "Expected 2D"),
        (X, X, None, "1d array"),
        (changed(X.astype(object), (4, 1), "n/a"), Y, None, "'x1' holds text.*'n/a'"),
        (np.zeros((3, 2001)), Y[:3], None, "limit of 2000"),
    ],
)
def test_bad_data_is_named(X, y, w, message, lazy):
    if lazy:
        X, y = da.from_array(X, chunks=250), da.from_array(y, chunks=170)
    with pytest.raises(ValueError, match=message):
        RankRegressor().fit(X, y, w)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        *[
            (RankRegressor, "bandwidth", value)
            for value in (-1, "wide", np.nan, np.inf, None, True)
        ],
        (RankRegressor, "kernel", "box"),
        (RankRegressor, "pairs", None),
        (RankRegressor, "subsample_size", 4),
        (RankRegressor, "subsample_size", 10.5),
        (RankRegressor, "pilot_size", 0),
        (RankRegressor, "criterion", "D"),
        (RankRegressor, "criterion", np.eye(3)),
        (RankRegressor, "uniform_mix", 1.5),
        (RankRegressor, "max_rounds", 0),
        (RankRegressor, "tol", 0),
        (RankRegressor, "cov_type", "HC3"),
        (RankRegressor, "missing", "skip"),
        (RankRegressor, "progress", "yes"),
        (RankRegressor, "random_state", -1),
        (RankRegressor, "formula", 3),
        (BIPSRegressor, "weighting", "both"),
        (SparseRankRegressor, "penalty", "ridge"),
        (SparseRankRegressor, "alpha", -0.1),
    ],
)
def test_bad_arguments_are_named(kind, name, value):
    with pytest.raises((ValueError, TypeError), match=rf"^{name} (must|==|gives)"):
        kind(**{name: value}).fit(X, Y)


def test_dropping_is_the_fit_without_those_rows():
    dirty = changed(X, (slice(250), 0), np.nan), changed(Y, 300, np.inf)
    model = RankRegressor(missing="drop").fit(*in_blocks(*dirty, 200))
    kept = np.isfinite(dirty[0][:, 0] + dirty[1])
    clean = RankRegressor().fit(X[kept], Y[kept])
    np.testing.assert_allclose(model.coef_table(), clean.coef_table(), rtol=1e-6)
    assert "349 (251 dropped" in str(model.summary())
    assert model.score(*dirty) == pytest.approx(clean.score(X[kept], Y[kept]))
    with pytest.raises(ValueError, match="251 rows have missing"):
        clean.score(*dirty)


def test_a_failed_fit_leaves_the_last_one_whole():
    model = RankRegressor().fit(X, Y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="constant"):
        model.fit(np.ones((50, 2)), Y[:50])
    np.testing.assert_array_equal(model.predict(X), before)
