"""The same rows give the same fit, however they are stored."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from daskbips import RankRegressor
from tests.samples import distance, heteroscedastic, in_blocks, survey_table
from tests.simulations import sized

N, NAMES = 240, ["a", "b", "c"]
_rng = np.random.default_rng(0)
X = _rng.integers(0, 100, (N, 3)).astype(float)  # whole numbers, which every dtype holds exactly
Y = (X @ [0.3, -0.2, 0.1] + 40 + 3 * _rng.standard_t(3, N)).round().clip(0, 120)
W = _rng.integers(1, 4, N).astype(float)
REFERENCE = RankRegressor().fit(X, Y, W)

chunkings = st.lists(st.integers(0, N), max_size=5).map(
    lambda cuts: tuple(np.diff([0, *sorted(cuts), N]).tolist())
)


def partitioned(frame, sizes):
    ends = np.cumsum(sizes)
    parts = [
        frame.iloc[end - size : end].reset_index(drop=True)
        for size, end in zip(sizes, ends, strict=True)
    ]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=parts[0].iloc[:0])


def unknown(array):
    return array[da.ones(len(array), dtype=bool, chunks=array.chunks[:1])]


def predictors(kind, dtype, sizes):
    if kind in ("pandas", "dask table"):
        frame = pd.DataFrame(X, columns=NAMES).astype(dtype)
        return frame if kind == "pandas" else partitioned(frame, sizes)
    array = np.asfortranarray(X.astype(dtype.lower().removesuffix("[pyarrow]")))
    array.flags.writeable = False
    lazy = da.from_array(array, chunks=(sizes, 2))
    return {"numpy": array, "dask": lazy, "unknown": unknown(lazy)}[kind]


def vector(values, kind, sizes):
    lazy = da.from_array(values, chunks=(sizes,))
    return {
        "numpy": lambda: values.astype("int16"),
        "list": values.tolist,
        "dask": lambda: lazy,
        "column": lambda: lazy[:, None],
        "unknown": lambda: unknown(lazy),
        "nullable": lambda: pd.Series(values, index=np.arange(N) + 1000).astype("Int64"),
    }[kind]()


@settings(max_examples=80)
@given(
    st.sampled_from(["numpy", "dask", "unknown", "pandas", "dask table"]),
    st.sampled_from(
        ["float64", "float32", "uint8", "Int64", "Float32", "int32[pyarrow]", "object"]
    ),
    st.lists(
        st.sampled_from(["numpy", "list", "dask", "column", "unknown", "nullable"]),
        min_size=2,
        max_size=2,
    ),
    st.lists(chunkings, min_size=3, max_size=3),
)
def test_one_answer(kind, dtype, vector_kinds, sizes):
    with dask.config.set({"dataframe.convert-string": False, "scheduler": "synchronous"}):
        stored = predictors(kind, dtype, sizes[0])
        y, w = (vector(*parts) for parts in zip((Y, W), vector_kinds, sizes[1:], strict=True))
        model = RankRegressor().fit(stored, y, w)
        np.testing.assert_allclose(model.coef_table(), REFERENCE.coef_table(), rtol=1e-6)
        np.testing.assert_allclose(
            dask.compute(model.predict(stored))[0], REFERENCE.predict(X), 1e-6
        )


@pytest.mark.parametrize("blocks", sized(600, 2000))
@pytest.mark.parametrize("rows", [1, 7])
@pytest.mark.numerical
def test_many_tiny_blocks(rows, blocks, synchronous):
    X, y = heteroscedastic(blocks * rows)
    fits = [
        RankRegressor(subsample_size=500).fit(*data) for data in ((X, y), in_blocks(X, y, rows))
    ]
    assert distance(*fits) < 0.05


def test_unknown_chunk_sizes_cost_no_pass():
    X, y = in_blocks(*heteroscedastic(30_000), 5000)
    keep = (X[:, 0] > -1) & (da.arange(30_000, chunks=5000) >= 5000)
    lazy = RankRegressor(subsample_size=5000).fit(X[keep], y[keep])
    assert distance(lazy, RankRegressor().fit(*dask.compute(X[keep], y[keep]))) < 0.1
    assert lazy.n_passes_ == 2


def test_columns_from_parquet_fuse_and_shuffle_without_losing_their_rows(tmp_path):
    table = survey_table(6000).assign(key=np.arange(6000) % 40)
    dd.from_pandas(table, npartitions=8).to_parquet(tmp_path, write_index=False)
    stored, columns = dd.read_parquet(tmp_path), ["age", "hours", "union"]
    expected = RankRegressor().fit(table[columns], table["wage"])
    lookup = dd.from_pandas(pd.DataFrame({"key": range(40), "other": 1}), npartitions=3)
    for frame in (
        stored,
        stored.shuffle("key"),
        stored.merge(lookup, broadcast=False),
        stored.set_index("key"),
    ):
        for arguments in ((frame[columns], frame["wage"]), (frame[[*columns, "wage"]], "wage")):
            assert distance(RankRegressor().fit(*arguments), expected) < 1e-5
        scored = frame.assign(fitted=expected.predict(frame)).compute()
        np.testing.assert_allclose(scored["fitted"], expected.predict(scored))
    regrouped = stored["wage"].repartition(npartitions=3)
    assert distance(RankRegressor().fit(stored[columns], regrouped), expected) < 1e-5


def test_arrays_converted_one_by_one_from_a_shuffle_get_a_warning(recwarn):
    frame = dd.from_pandas(survey_table(600), npartitions=3).shuffle("age")
    together = frame[["age", "hours", "wage"]].to_dask_array()
    RankRegressor().fit(together[:, :2], together[:, 2])
    assert not recwarn.list
    with pytest.warns(UserWarning, match="separate runs of a shuffle"):
        RankRegressor().fit(frame[["age", "hours"]].to_dask_array(), frame["wage"].to_dask_array())


def test_only_the_needed_columns_are_read(tmp_path):
    import pyarrow.parquet as pq

    table = survey_table(500).assign(unread=np.arange(500.0))
    path = tmp_path / "part.parquet"
    table.to_parquet(path)
    chunk = pq.read_metadata(path).row_group(0).column(5)
    with path.open("r+b") as file:  # ruin the unread column's pages
        file.seek(chunk.dictionary_page_offset)
        file.write(b"\xff" * chunk.total_compressed_size)
    with pytest.raises(OSError, match=r"page header|thrift"):
        dd.read_parquet(path).compute()
    model = RankRegressor("wage ~ age + region").fit(dd.read_parquet(path))
    assert len(model.predict(dd.read_parquet(path)).compute()) == 500


def test_a_series_in_another_order_is_refused():
    frame, y = pd.DataFrame(X, columns=NAMES), pd.Series(Y).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="another order"):
        RankRegressor().fit(frame, y)


def test_arrow_tables_masked_arrays_and_dicts():
    columns = dict(zip(NAMES, X.T, strict=True))
    for table in (columns, pa.table(columns)):
        assert distance(RankRegressor().fit(table, Y, W), REFERENCE) < 1e-6
    with pytest.raises(ValueError, match=f"^{(X > 90).any(axis=1).sum()} rows have missing"):
        RankRegressor().fit(np.ma.masked_greater(X, 90), Y)


def test_predict_keeps_container_index_and_length():
    frame = pd.DataFrame(X, columns=NAMES, index=np.arange(N) // 2)
    model = RankRegressor().fit(frame, Y)
    expected = model.intercept_ + X @ model.coef_
    expected[[3, 4]] = np.nan
    new = frame[["c", "a", "b"]].astype("Float64").assign(extra="text")
    new.iloc[3, 0], new.iloc[4, 1] = pd.NA, np.inf
    lazy = model.predict(dd.from_pandas(new, npartitions=3))
    assert isinstance(lazy, dd.Series)
    for found in (model.predict(new), lazy.compute()):
        assert found.index.equals(frame.index)
        np.testing.assert_allclose(found, expected)
    assert isinstance(model.predict(da.from_array(X, chunks=50)), da.Array)
    assert model.predict(new.iloc[:0]).empty
    with pytest.raises(ValueError, match="no column 'a'"):
        model.predict(frame.rename(columns={"a": "A"}))


def cube():
    coords = {"time": np.arange(20) * 10, "site": list("abcdefghijkl")}
    features = xr.DataArray(X.reshape(20, 12, 3), {**coords, "feature": NAMES})
    return features, *(xr.DataArray(values.reshape(20, 12), coords) for values in (Y, W))


@pytest.mark.parametrize("lazy", [False, True])
def test_data_arrays_align_by_name_and_coordinate(lazy):
    features, y, w = cube()
    features = features.transpose("site", "feature", "time")
    features = features.chunk(site=5, feature=2, time=7) if lazy else features
    model = RankRegressor().fit(features, y.isel(time=slice(None, None, -1)), w.T)
    assert list(model.coef_table().index) == ["Intercept", *NAMES]
    assert distance(model, REFERENCE) < 1e-6
    found = model.predict(features.sel(feature=["c", "a", "b"]))
    assert (found.chunks is not None) == lazy
    expected = y.copy(data=REFERENCE.predict(X).reshape(20, 12))
    xr.testing.assert_allclose(found.transpose(*y.dims), expected)
    with pytest.raises(ValueError, match="different coordinates along 'time'"):
        model.fit(features, y.assign_coords(time=np.arange(20)))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_broadcasts_its_variables(lazy, tmp_path):
    features, y, _ = cube()
    soil = xr.DataArray(np.array(["clay", "sand", "loam"] * 4, dtype=object), {"site": y["site"]})
    dataset = features.to_dataset("feature").assign(y=y.T, soil=soil).drop_vars("site")
    table = dataset.to_dataframe().reset_index()
    if lazy:
        dataset.chunk(time=7, site=5).to_zarr(tmp_path / "cube.zarr")
        dataset = xr.open_zarr(tmp_path / "cube.zarr")
    model, expected = (
        RankRegressor("y ~ a + b + soil + time").fit(data) for data in (dataset, table)
    )
    assert model.coef_table().index.equals(expected.coef_table().index)
    assert distance(model, expected) < 1e-6
    found = model.predict(dataset)
    assert (found.chunks is not None) == lazy
    np.testing.assert_allclose(
        found.to_dataframe(dim_order=list(dataset.sizes))["prediction"], expected.predict(table)
    )


def test_a_list_of_masked_rows():
    masked = np.ma.masked_greater(X, 95)
    kept = ~masked.mask.any(axis=1)
    model = RankRegressor(missing="drop").fit(list(masked), Y)
    assert distance(model, RankRegressor().fit(X[kept], Y[kept])) < 1e-6


def test_a_coordinate_may_be_chunked_otherwise():
    features = xr.DataArray(X, dims=("row", "band")).chunk(row=80)
    features = features.assign_coords(lat=("row", da.arange(N, chunks=100)))
    model = RankRegressor().fit(features, *(xr.DataArray(v, dims="row") for v in (Y, W)))
    np.testing.assert_allclose(model.predict(features), REFERENCE.predict(X), 1e-6)
