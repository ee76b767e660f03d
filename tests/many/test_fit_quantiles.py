"""One formula at several quantiles."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from daskbips import Fits, LeastSquaresRegressor, QuantileRegressor, fit_quantiles, plots
from tests.many.tables import SMALL, TABLE, assert_same, counted, fitted_alone

FORMULA, QUANTILES = "y ~ arm + x", [0.25, 0.3, 0.8]


@pytest.fixture(scope="module")
def fits():
    return fit_quantiles(TABLE, FORMULA, QUANTILES[::-1])


def test_each_is_its_own_fit_and_they_share_the_reads():
    reads, options = [], {"sample_weight": "w", "clusters": "user"}
    lazy = counted(TABLE, lambda: reads.append(1))
    fits = fit_quantiles(lazy, FORMULA, QUANTILES, **options, **SMALL)
    shared = len(reads)
    models = {q: QuantileRegressor(FORMULA, quantile=q, **SMALL) for q in QUANTILES}
    alone = fitted_alone(models, lazy, **options)
    assert_same(fits, alone)
    assert shared == max(own.n_passes_ for own in alone.values())
    assert fits.coef_table().index.names == ["quantile", "term"]


def test_predictions_never_cross_where_the_separate_fits_do(fits):
    rows = pd.DataFrame({"arm": "b", "x": np.linspace(-500, 500, 21)})
    separate = np.column_stack([model.predict(rows) for model in fits.values()])
    assert 0 < (np.diff(separate) < 0).any(axis=1).sum() < len(rows)
    for found in (fits.predict(rows), fits.predict(dd.from_pandas(rows, 2)).compute()):
        assert list(found.columns) == QUANTILES
        np.testing.assert_array_equal(found, np.sort(separate))
    named = Fits({f"q{q}": model for q, model in fits.items()})
    np.testing.assert_array_equal(named.predict(rows), separate)
    gathered = Fits(dict(reversed(list(fits.items()))))
    np.testing.assert_array_equal(gathered.predict(rows), np.sort(separate)[:, ::-1])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_keys_are_the_quantiles_as_one_would_write_them(dtype):
    quantiles = np.arange(0.1, 0.35, 0.1, dtype=dtype)[1:]
    assert list(fit_quantiles(TABLE, "y ~ x", quantiles)) == [0.2, 0.3]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((FORMULA, []), ValueError, "at least one"),
        ((FORMULA, [0.5, 0.5]), ValueError, "none twice"),
        ((FORMULA, [0.5, 90]), ValueError, "pass 0.9"),
        ((TABLE["y"], [0.5]), TypeError, "then a formula"),
        (("spend ~ x", [0.2, 0.5]), ValueError, "(?s)^Quantile 0.2: .*missing"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        fit_quantiles(TABLE, *arguments)


def test_a_list_of_quantiles_points_to_fit_quantiles():
    with pytest.raises(ValueError, match="fit_quantiles"):
        QuantileRegressor(FORMULA, quantile=QUANTILES).fit(TABLE)


@pytest.mark.parametrize(("term", "count"), [("x", 1), ("arm", 2)])
def test_the_plot_draws_each_slope_with_its_band(term, count, fits):
    ax, table = plots.quantiles(dict(reversed(list(fits.items()))), term), fits.coef_table()
    names = [name for name in fits[0.3].coef_table().index if name.startswith(term)]
    assert len(names) == len(ax.collections) == count
    for name, line, band in zip(names, ax.lines, ax.collections, strict=False):
        own = table.xs(name, level="term")
        np.testing.assert_array_equal(line.get_xydata().T, [QUANTILES, own["coef"]])
        corners = {*own["ci_lower"].items(), *own["ci_upper"].items()}
        assert set(map(tuple, band.get_paths()[0].vertices)) == corners
    assert (ax.get_legend() is not None) == (count > 1) and ax.get_xlabel() == "Quantile of y"


def test_the_plot_refuses_other_models_and_terms(fits):
    mean = LeastSquaresRegressor(FORMULA).fit(TABLE)
    for other in (fits[0.3], {**fits, "mean": mean}, {**fits, "again": fits[0.3]}):
        with pytest.raises(TypeError, match="fit_quantiles"):
            plots.quantiles(other, "x")
    with pytest.raises(ValueError, match="xx"):
        plots.quantiles(fits, "xx")
