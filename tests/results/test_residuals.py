import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

from daskbips import RankRegressor, SparseRankRegressor, load
from tests.samples import heteroscedastic, refuse, survey_table

TABLE = survey_table(600).set_index(np.arange(600) * 3)
MODEL = RankRegressor("log(wage) ~ age + region").fit(TABLE)
EXPECTED = (np.log(TABLE["wage"]) - MODEL.predict(TABLE)).rename("residual")
X, Y = heteroscedastic(600)
PLAIN = RankRegressor().fit(X, Y)


def lazily(method, *arguments, **options):
    with dask.config.set(scheduler=refuse):
        result = method(*arguments, **options)
    assert dask.is_dask_collection(result)
    return result.compute()


def test_residuals_are_on_the_formulas_scale_and_the_tables_index(tmp_path):
    MODEL.save(tmp_path / "model.json")
    loaded, frame = load(tmp_path / "model.json"), dd.from_pandas(TABLE, npartitions=4)
    pd.testing.assert_series_equal(loaded.residuals(TABLE), EXPECTED)
    pd.testing.assert_series_equal(lazily(loaded.residuals, frame), EXPECTED)
    pd.testing.assert_series_equal(
        lazily(loaded.residuals, frame, standardized=True), EXPECTED / MODEL.scale_
    )


@pytest.mark.parametrize("form", ["name", "series", "array", "lazy", "other partitions"])
def test_a_response_beside_a_table(form):
    model = RankRegressor("~ age + region").fit(TABLE, "wage")
    expected = (TABLE["wage"] - model.predict(TABLE)).rename("residual")
    frame = dd.from_pandas(TABLE, npartitions=4)
    y = {
        "name": "wage",
        "series": TABLE["wage"],
        "array": TABLE["wage"].to_numpy(),
        "lazy": frame["wage"],
        "other partitions": dd.from_pandas(TABLE["wage"], npartitions=3),
    }[form]
    pd.testing.assert_series_equal(model.residuals(frame, y).compute(), expected)
    pd.testing.assert_series_equal(model.residuals(TABLE, y), expected)


def test_a_named_response_without_a_formula():
    table = pd.DataFrame(X, columns=list("abcd")).assign(y=Y)
    model = RankRegressor().fit(table, "y")
    np.testing.assert_allclose(model.residuals(table, "y"), Y - PLAIN.predict(X), atol=1e-9)
    with pytest.raises(ValueError, match=r"requires y to be passed.*the name of its column"):
        model.residuals(table.drop(columns="y"))


def test_arrays():
    expected = Y - PLAIN.predict(X)
    np.testing.assert_allclose(PLAIN.residuals(X, Y), expected)
    np.testing.assert_allclose(PLAIN.residuals(sparse.csr_array(X), Y), expected, atol=1e-12)
    for y in (Y, da.from_array(Y, 70)):
        np.testing.assert_allclose(lazily(PLAIN.residuals, da.from_array(X, (100, 2)), y), expected)
    penalised = SparseRankRegressor().fit(X, Y)
    np.testing.assert_allclose(penalised.residuals(X, Y), Y - penalised.predict(X))


def test_xarray_is_matched_by_coordinate():
    cells = {"lat": np.arange(20), "lon": np.arange(30)}
    cube = xr.DataArray(X.reshape(20, 30, 4), cells, ("lat", "lon", "band"))
    y = xr.DataArray(Y.reshape(20, 30), cells, ("lat", "lon"))
    model = RankRegressor().fit(cube, y)
    found = lazily(model.residuals, cube.chunk(lat=7), y.T)
    xr.testing.assert_allclose(found, y - model.predict(cube))
    data = xr.Dataset({"x": cube[..., 0], "y": y})
    model = RankRegressor("y ~ x").fit(data)
    xr.testing.assert_allclose(lazily(model.residuals, data.chunk(lon=7)), y - model.predict(data))


def test_a_shuffled_response_is_refused():
    with pytest.raises(ValueError, match="y has the index labels of X in another order"):
        MODEL.residuals(TABLE, np.log(TABLE["wage"]).sample(frac=1, random_state=0))


def test_rows_that_lack_a_value_give_nan():
    table = TABLE.astype({"age": float})
    table.loc[0, "wage"], table.loc[3, "age"], table.loc[6, "wage"] = np.nan, np.nan, 0
    pd.testing.assert_series_equal(MODEL.residuals(table), EXPECTED.mask(TABLE.index < 9))


@pytest.mark.parametrize("method", ["predict", "residuals", "predict_interval"])
@pytest.mark.parametrize(
    "term", ["region", "age:C(region, contr.sum)", "I(region.str.upper())", "I(grade > 'east')"]
)
def test_a_new_level_raises_or_gives_nan(method, term):
    order = ["east", "north", "south", "west", "moon"]
    table = TABLE.assign(grade=pd.Categorical(TABLE["region"], order[:4], ordered=True))
    call = getattr(RankRegressor(f"wage ~ age + {term}").fit(table), method)
    is_new = TABLE.index < 15
    region = TABLE["region"].mask(is_new, "moon")
    new = table.assign(region=region, grade=pd.Categorical(region, order, ordered=True))
    with pytest.raises(ValueError, match=r'unknown="nan".*levels_'):
        call(new)
    found = lazily(call, dd.from_pandas(new, chunksize=5 * 40), unknown="nan")
    assert found[is_new].isna().to_numpy().all()
    np.testing.assert_allclose(found[~is_new], call(table)[~is_new])
    assert call(new[is_new], unknown="nan").isna().to_numpy().all()


def test_levels_are_named_as_the_formula_spells_them():
    model = RankRegressor("wage ~ hours + region + C(age // 30)").fit(TABLE)
    assert model.levels_ == {
        "region": ["east", "north", "south", "west"],
        "C(age // 30)": [0, 1, 2],
    }
    assert PLAIN.levels_ == {}
    with pytest.raises(ValueError, match="unknown must be one of 'raise', 'nan'; got 'ignore'"):
        model.predict(TABLE, unknown="ignore")


def test_one_row_as_a_dict():
    row = TABLE.iloc[0].to_dict()
    assert MODEL.residuals(row).tolist() == pytest.approx([EXPECTED.iloc[0]])
    del row["wage"]
    with pytest.raises(ValueError, match="pass its values as y"):
        MODEL.residuals(row)
