"""`Fits.predict` has a column for each model, in the container that it was given."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from daskbips import LeastSquaresRegressor, fit_many
from tests.many.tables import TABLE, counted
from tests.samples import heteroscedastic, refuse

ROWS = TABLE[::-7]


@pytest.fixture(scope="module")
def fits():
    formulas = {"a": "y ~ arm * x", "b": "rare ~ z | shop"}
    return fit_many({name: LeastSquaresRegressor(own) for name, own in formulas.items()}, TABLE)


def each(fits, X):
    return pd.DataFrame({name: model.predict(X) for name, model in fits.items()})


def test_tables_in_memory(fits):
    pd.testing.assert_frame_equal(pd.DataFrame(fits.predict(ROWS)), each(fits, ROWS))
    found = fits.predict(pl.from_pandas(ROWS))
    assert list(found.columns) == ["a", "b"]
    np.testing.assert_array_equal(found, each(fits, ROWS))


def test_a_dask_table_stays_lazy_and_is_read_once(fits):
    reads = []
    lazy = counted(TABLE, lambda: reads.append(1))
    with dask.config.set(scheduler=refuse):
        found = fits.predict(lazy)
    assert isinstance(found, dd.DataFrame) and list(found.columns) == ["a", "b"]
    pd.testing.assert_frame_equal(found.compute(), each(fits, TABLE))
    assert len(reads) == 1


def test_arrays():
    X, y = heteroscedastic(200)
    models = {"a": LeastSquaresRegressor(), "b": LeastSquaresRegressor(cov_type="iid")}
    fits = fit_many(models, X, y)
    fits = type(fits)({"a": fits["a"], "b": models["b"].fit(X, -y)})
    expected = np.column_stack([X @ own.coef_ + own.intercept_ for own in fits.values()])
    np.testing.assert_allclose(fits.predict(X), expected)
    with dask.config.set(scheduler=refuse):
        lazy = fits.predict(da.from_array(X, chunks=(70, 2)))
        labelled = fits.predict(xr.DataArray(X, dims=("row", "column")).chunk(row=70))
    assert lazy.shape == (200, 2) and labelled["b"].dims == ("row",)
    np.testing.assert_allclose(lazy.compute(), expected)
    np.testing.assert_allclose(labelled.to_dataarray().T, expected)


def test_a_dataset_gets_a_variable_for_each_model(fits):
    cube = xr.Dataset(
        {name: (("time", "place"), TABLE[name].to_numpy().reshape(-1, 4)) for name in ("x", "z")}
        | {"arm": ("place", list("abca")), "shop": ("place", [0, 3, 5, 7])}
    )
    with dask.config.set(scheduler=refuse):
        found = fits.predict(cube.chunk(time=100))
    assert list(found) == ["a", "b"] and found["a"].chunks
    for name, model in fits.items():
        xr.testing.assert_allclose(found[name], model.predict(cube), check_dim_order=False)


def test_a_new_level_or_a_lost_column_names_its_model(fits):
    rows = ROWS.assign(arm="new")
    with pytest.raises(ValueError, match=r"(?s)^Model 'a': .*new"):
        fits.predict(rows)
    assert fits.predict(rows, unknown="nan").isna().mean().tolist() == [1, 0]
    with pytest.raises(ValueError, match=r"(?s)^Model 'b': .*shop"):
        fits.predict(ROWS.drop(columns="shop"))
