"""The p-values of trends: their size, far tail and power, and what is said where none holds."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

from daskbips import ReliabilityWarning, fit_along
from daskbips.results.tables import critical_value
from examples.reliability import trends
from tests.samples import real_table
from tests.simulations import ERRORS, sized

pytestmark = [pytest.mark.xdist_group("series"), pytest.mark.numerical]


def trendless(noise, count, steps, **options):
    return trends.trends_of(trends.NOISES[noise](np.random.default_rng(0), count, steps), **options)


@pytest.mark.parametrize("count", sized(20_000, 200_000))
@pytest.mark.parametrize(("steps", "correlation"), [(45, 0), (45, 0.5), (120, 0.7)])
def test_the_far_tail_holds(steps, correlation, count):
    p_values = trendless(f"Correlation {correlation}", count, steps)["p_value"]
    assert 0.02 < (p_values < 0.05).mean() < 0.05
    assert (p_values < 0.001).mean() < 0.002


def test_tests_that_assume_independence_do_not():
    series = trends.autoregression(np.random.default_rng(0), 4000, 45, 0.5)
    robust = trends.trends_of(series, cov_type="robust")["p_value"].values
    for p_values in (robust, trends.mann_kendall(series)):
        assert np.mean(p_values < 0.05) == pytest.approx(0.24, abs=0.03)


@pytest.mark.parametrize("steps", [120, 480])
@pytest.mark.parametrize("noise", ["A tenth slow", "0.4 at lag 12"])
def test_slow_noise_and_a_seasonal_lag(noise, steps):
    assert (trendless(noise, 6000, steps)["p_value"] < 0.05).mean() < 0.12


@pytest.mark.parametrize("noise", ["0.5, in means of 3", "0.9, in means of 12", "Sum of 0.5"])
def test_smoothing_does_not_hide_persistence(noise):
    assert (trendless(noise, 4000, 120)["p_value"] < 0.05).mean() < 0.06


@pytest.mark.parametrize("spoilt_by", ["outliers", "noise", "rounding", "weights", "gaps"])
def test_few_false_trends_when_something_hides_the_autocorrelation(spoilt_by):
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.7], rng.normal(size=(8000, 300)))[:, 60:]
    y = {
        "outliers": y + 30 * (rng.random(y.shape) < 0.05),
        "noise": y + rng.normal(size=y.shape),
        "rounding": np.round(y / 2),
        "gaps": np.where(rng.random(y.shape) < 0.3, np.nan, y),
    }.get(spoilt_by, y)
    w = rng.lognormal(size=240) if spoilt_by == "weights" else None
    assert 0.02 < (trends.trends_of(y, sample_weight=w)["p_value"] < 0.05).mean() < 0.08


def test_a_noisy_predictor_is_not_penalised_for_autocorrelation():
    rng = np.random.default_rng(0)
    errors = pd.DataFrame(rng.normal(size=(240, 500))).ewm(alpha=0.3).mean().to_numpy()
    data = xr.Dataset(
        {"y": (("t", "cell"), errors), "x": (("t", "cell"), rng.normal(size=(240, 500)))}
    )
    fits = fit_along(data, "y ~ x", dim="t").sel(term="x")
    assert fits["se"].mean() / fits["coef"].std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("maps", sized(60, 400))
def test_false_discoveries_on_a_map(maps):
    most = 0.05 + ERRORS * np.sqrt(0.05 * 0.95 / maps)
    assert trends.false_discoveries(maps, 50, 0.5, 0)[0] < most
    false, found = trends.false_discoveries(maps // 4, 120, 0.5, 50, 4 / 120)
    assert false < 0.05 < 0.85 < found


@pytest.mark.parametrize(("steps", "least"), [(45, 0.75), (120, 0.85)])
def test_most_of_mann_and_kendalls_power_is_kept(steps, least):
    series = trends.with_trend(4000, steps, 3)
    theirs = trends.mann_kendall(series)
    kendall = stats.kendalltau(np.arange(steps), series[0], method="asymptotic").pvalue
    assert theirs[0] == pytest.approx(kendall, rel=0.1)  # SciPy has no continuity correction
    assert (trends.trends_of(series)["p_value"] < 0.05).mean() > least * np.mean(theirs < 0.05)


def test_a_series_that_wanders_keeps_its_coefficient_alone():
    fits = trendless("Random walk", 1000, 120)
    wanders = fits["status"] == "wanders"
    assert wanders.mean() > 0.6
    xr.testing.assert_equal(fits["coef"], trendless("Random walk", 1000, 120, cov_type="iid").coef)
    for name in ("se", "z", "p_value", "ci_lower", "ci_upper"):
        assert fits[name].where(wanders).count() < 0.05 * wanders.sum()
    assert (trendless("Correlation 0.5", 1000, 120)["status"] == "ok").all()


def test_real_seasons_get_a_warning_whose_remedy_finds_the_trend():
    values = real_table("datasets", "nottem")["value"].to_numpy() + np.arange(240) / 60
    time = pd.date_range("1920", periods=240, freq="MS")
    cube = xr.DataArray(values, {"time": time}, name="t")
    with pytest.warns(ReliabilityWarning, match=r"cycle of a year.*C\(time.dt.month\)"):
        fit_along(cube, dim="time")
    with pytest.warns(ReliabilityWarning, match="cycle of 12 steps"):
        fit_along(cube.drop_vars("time").chunk(), dim="time").compute()
    assert fit_along(cube, "time + C(time.dt.month)", dim="time").p_value.sel(term="time") < 1e-4


@pytest.mark.parametrize(("steps", "freq"), [(24, "MS"), (30, "MS"), (730, "D")])
def test_two_years_show_their_seasons(steps, freq):
    time = pd.date_range("2001", periods=steps, freq=freq)
    noise = np.random.default_rng(0).normal(size=steps)
    values = 10 * np.sin(2 * np.pi * time.day_of_year / 365) + noise
    with pytest.warns(ReliabilityWarning, match="cycle of a year"):
        fit_along(xr.DataArray(values, {"time": time}), dim="time")


@pytest.mark.parametrize("noise", trends.NOISES)
def test_noise_is_not_taken_for_seasons(noise):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for series in trends.NOISES[noise](np.random.default_rng(0), 5, 240 * 40):
            trends.trends_of(series.reshape(40, 240))
    assert not caught


@pytest.mark.parametrize("level", [0.01, 0.95, 0.999999])
def test_many_critical_values_are_students(level):
    df = np.r_[np.geomspace(1, 1e7, 2000), np.inf, np.nan]
    np.testing.assert_allclose(critical_value(level, df), stats.t.ppf(0.5 + level / 2, df), 1e-8)
