import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

from daskbips import RankRegressor, ReliabilityWarning, fit_along
from tests.groups.test_fit_by import assert_same_fit
from tests.samples import refuse

pytestmark = [
    pytest.mark.filterwarnings("ignore:numpy.ndarray size changed"),
    pytest.mark.xdist_group("series"),
]

_rng = np.random.default_rng(0)
TIME = pd.date_range("1990", periods=200, freq="MS")[np.sort(_rng.choice(200, 120, replace=False))]
YEARS = ((TIME - TIME[0]).days / 365.25).to_numpy()
DATA = xr.Dataset(
    {
        "sst": (("lat", "time", "lon"), YEARS[:, None] / 10 + _rng.standard_t(3, (3, 120, 4))),
        "wind": (("time", "lon", "lat"), _rng.gamma(3, size=(120, 4, 3))),
        "nino": ("time", _rng.normal(size=120)),
    },
    {
        "time": TIME,
        "month": ("time", TIME.month),
        "lat": ("lat", [10.0, 20.0, 30.0], {"units": "degrees_north"}),
        "area": (("lat", "lon"), _rng.random((3, 4))),
        "depth": 5,
    },
)
DATA["sst"] = DATA["sst"].where(_rng.random((3, 120, 4)) > 0.1)


@pytest.mark.parametrize("chunks", [None, {"time": 50, "lat": 2}, {"lon": 1}])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("sst ~ time", {"bandwidth": 0}),
        ("sst ~ time + nino + C(month)", {"kernel": "gaussian"}),
        ("I(sst * 2) ~ bs(time, df=3) + log(wind):lat", {"sample_weight": "wind"}),
    ],
)
def test_each_series_gets_the_estimators_fit(formula, options, chunks):
    data = DATA if chunks is None else DATA.chunk(chunks).assign_coords(month=DATA["month"])
    with dask.config.set(scheduler=refuse):
        fits = fit_along(data, formula, dim="time", cov_type="robust", **options)
    assert (fits["coef"].chunks is None) == (chunks is None)
    fits, options = fits.compute(), dict(options)
    weight = options.pop("sample_weight", None)
    for cell in ({"lat": 0, "lon": 0}, {"lat": 2, "lon": 1}):
        table = DATA.isel(cell).to_dataframe().assign(time=YEARS)
        same = formula.replace("df=3", f"df=3, lower_bound=0, upper_bound={YEARS[-1]}")
        model = RankRegressor(same, missing="drop", **options).fit(table, sample_weight=weight)
        assert_same_fit(fits.isel(cell).to_dataframe(), model)
        assert fits["n"].isel(cell) == model.n_samples_


def test_a_data_array_gets_its_trend_whatever_the_order_of_its_steps():
    fits = fit_along(DATA["sst"], dim="time")
    assert fits["term"].values.tolist() == ["Intercept", "time"]
    assert fits["coef"].dims == ("term", "lat", "lon")
    xr.testing.assert_identical(fits["area"], DATA["area"])
    shuffled = DATA.isel(time=_rng.permutation(120))
    xr.testing.assert_allclose(fit_along(shuffled, "sst ~ time", dim="time"), fits)
    one = fit_along(DATA["sst"][1, :, 2], dim="time")
    xr.testing.assert_allclose(one, fits.isel(lat=1, lon=2))


@pytest.mark.parametrize(
    ("calendar", "year"), [("standard", 365.25), ("noleap", 365), ("360_day", 360)]
)
@pytest.mark.parametrize(("unit", "years"), [("year", 1), ("decade", 10), ("month", 1 / 12)])
def test_calendars_and_units(calendar, year, unit, years):
    time = xr.date_range("1700", periods=400, freq="400D", calendar=calendar, use_cftime=True)
    line = xr.DataArray(7 + 2 * np.arange(400) * 400 / year + (time.month == 2), {"time": time})
    fits = fit_along(line, "time + I(time.dt.month == 2)", dim="time", unit=unit)
    assert fits["term"][-1] == "I(time.dt.month == 2)"
    np.testing.assert_allclose(fits["coef"], [7, 2 * years, 1], 1e-7)


def test_no_series_stops_the_map():
    line, noise = np.arange(12.0), np.random.default_rng(0).normal(size=12)
    series = {
        "empty": np.full(12, np.nan),
        "too short": np.where(line < 2, noise, np.inf),
        "collinear": np.where(line < 6, 3 * line, np.nan),
        "constant": np.full(12, 3.0),
        "exact": 2 * line,
        "outlier": np.append(2 * line[:-1], 1e300),
    }
    cube = xr.DataArray(list(series.values()), {"cell": list(series), "step": line})
    fits = fit_along(cube, "step + I(step > 5)", dim="step")
    assert fits["status"].values.tolist() == [*list(series)[:3], "ok", "ok", "ok"]
    assert fits["n"].values.tolist() == [0, 2, 6, 12, 12, 12]
    np.testing.assert_allclose(fits["coef"][1], [np.nan] * 2 + [3, 0, 2, 2], atol=1e-7)
    assert fits["coef"][:, 2].isnull().values.tolist() == [False, False, True]
    assert fits["p_value"][1, 3] == 1


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (DATA, {}, r"needs a formula.*data\['sst'\]"),
        (DATA["sst"], {"dim": "tme"}, "no dimension 'tme'.*'time'"),
        (DATA["sst"], {"unit": "years"}, "unit must be one of"),
        (DATA["sst"], {"adjust": "holm"}, "adjust must be one of"),
        (DATA["sst"], {"fitted": "yes"}, "fitted must be True or False"),
        (DATA["sst"].rename(lat="z"), {}, "its own 'z'"),
        (DATA, {"formula": "sst ~ nnio"}, "no column 'nnio'.*'nino'"),
        (DATA, {"formula": "area ~ time"}, "does not vary along 'time'"),
        (DATA["sst"], {"sample_weight": DATA["nino"]}, "negative"),
        (DATA["sst"].values, {}, "takes an xarray"),
    ],
)
def test_bad_arguments(data, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_along(data, **{"dim": "time", **arguments})


def test_a_series_of_weights_is_matched_by_its_times():
    w = pd.Series(np.arange(120.0), TIME)
    expected = fit_along(DATA["sst"], dim="time", sample_weight=w.to_numpy())
    xr.testing.assert_identical(fit_along(DATA["sst"], dim="time", sample_weight=w[::-1]), expected)
    with pytest.raises(ValueError, match="in the data and in sample_weight"):
        fit_along(DATA["sst"], dim="time", sample_weight=w.shift(1, "D"))


def test_a_unit_cannot_apply_to_numbers_and_is_not_recorded():
    yearly = xr.DataArray(np.arange(40.0), {"year": np.arange(1981, 2021)})
    with pytest.warns(ReliabilityWarning, match="has no effect"):
        fits = fit_along(yearly, dim="year", unit="decade")
    assert fits["coef"].sel(term="year") == pytest.approx(1)
    assert "unit" not in fits.attrs


def test_values_whose_variance_underflows_are_not_significant():
    tiny = xr.DataArray(1e-200 * np.random.default_rng(0).normal(size=40), dims="t")
    assert fit_along(tiny, dim="t")["status"] == "not converged"


def test_on_a_cluster_chunks_are_joined_by_tasks_that_can_spill():
    expected = fit_along(DATA["sst"], dim="time")
    cube = xr.concat([DATA["sst"]] * 50, "member").chunk(time=1)
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        with dask.config.set({"array.rechunk.method": "p2p"}):
            assert "p2p" in str(list(fit_along(cube, dim="time")["coef"].data.dask.layers))
        fits = fit_along(cube, dim="time")
        assert "p2p" not in str(list(fits["coef"].data.dask.layers))
        xr.testing.assert_allclose(fits.isel(member=7).compute(), expected)
