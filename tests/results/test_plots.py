import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

from daskbips import (
    BIPSRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    SparseRankRegressor,
    load,
    plots,
)
from tests.samples import heteroscedastic, survey_table

OF_SPECIAL_FITS = ("event_study", "path", "quantiles")  # tested beside those fits


@pytest.mark.parametrize("name", [name for name in plots.__all__ if name not in OF_SPECIAL_FITS])
@pytest.mark.parametrize(
    "model",
    [
        RankRegressor(subsample_size=500),
        BIPSRegressor(),
        SparseRankRegressor(),
        QuantileRegressor(quantile=0.9, subsample_size=500),
        MMRegressor(subsample_size=500),
    ],
    ids=repr,
)
def test_every_plot_renders_on_the_given_axes_despite_odd_names_and_outliers(name, model):
    table = survey_table(2000)[["age", "hours", "wage"]].rename(columns={"age": r"$\nope{$"})
    table.loc[0, "wage"] = 1e300
    ax = pyplot.subplots()[1]
    column = table.columns[:1] if name == "effect" else ()
    assert getattr(plots, name)(model.fit(table, "wage"), *column, ax=ax) is ax
    ax.figure.canvas.draw()
    assert ax.has_data() or ax.texts


def test_plots_describe_the_data_and_not_the_subsample():
    X = heteroscedastic(200_000)[0]
    y = X.sum(axis=1) + np.random.default_rng(1).normal(size=len(X))
    model = BIPSRegressor(subsample_size=10_000).fit(X, y)  # it favours large residuals
    normal, residual = plots.qq(model).lines[0].get_data()
    assert np.abs(normal - residual)[np.abs(normal) < 2].max() < 0.08
    assert stats.iqr(model.subsample_.y - model.predict(model.subsample_.X)) > 1.349 + 0.3
    assert plots.residuals(model).collections[0].get_array().sum() == pytest.approx(200_000)


def test_a_loaded_model_draws_what_needs_no_rows(tmp_path):
    model = RankRegressor(subsample_size=500).fit(*heteroscedastic(3000))
    model.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    np.testing.assert_array_equal(plots.coefficients(loaded).lines[0].get_xdata(), model.coef_)
    assert len(plots.convergence(loaded).lines[0].get_xdata()) == model.n_rounds_
    with pytest.raises(ValueError, match="saved model holds no rows"):
        plots.residuals(loaded)


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plots.qq(RankRegressor().fit(*heteroscedastic(100)))


TABLE = survey_table(3000).assign(shop=np.arange(3000) % 100)
CURVED = RankRegressor("log(wage) ~ bs(age, df=4) + hours + region + C(shop)").fit(TABLE)


def row_labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_an_effect_is_the_prediction_for_typical_rows_and_survives_saving(tmp_path):
    CURVED.save(tmp_path / "model.json")
    ax = plots.effect(load(tmp_path / "model.json"), "age")
    age, fitted = ax.lines[0].get_data()
    assert (age.min(), age.max()) == (20, 64)
    rows = pd.DataFrame({"age": age, "hours": TABLE["hours"].median(), "region": "east", "shop": 0})
    np.testing.assert_allclose(fitted, CURVED.predict(rows), atol=1e-3)
    band = CURVED.predict_interval(rows, kind="confidence")
    drawn = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(
        [drawn.min(), drawn.max()], [band["lower"].min(), band["upper"].max()], atol=1e-3
    )


def test_a_factors_effect_has_a_point_for_each_level():
    ax = plots.effect(CURVED, "region")
    assert row_labels(ax) == ["east", "north", "south", "west"]
    fitted = ax.lines[0].get_xdata()
    np.testing.assert_allclose(fitted[1:] - fitted[0], CURVED.coef_[5:8])
    with pytest.raises(ValueError, match="closest names are 'region'"):
        plots.effect(CURVED, "regoin")


def test_coefficients_cope_with_splines_and_many_levels():
    regions = ["region[T.north]", "region[T.south]", "region[T.west]"]
    assert row_labels(plots.coefficients(CURVED)) == [
        "hours",
        *regions,
        "C(shop) (99 coefficients)",
    ]
    assert row_labels(plots.coefficients(CURVED, terms=["region", "hours"])) == [*regions, "hours"]
    shops = plots.coefficients(CURVED, terms="C(shop)").lines[0].get_xdata()
    np.testing.assert_array_equal(shops, np.sort(CURVED.coef_[8:]))


def test_few_residuals_are_points_and_lines_are_labelled():
    X, y = heteroscedastic(50)
    model = RankRegressor().fit(X, y)
    ax = plots.residuals(model)
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], y - model.predict(X))
    assert ax.get_legend_handles_labels()[1] == ["Running median"]
    model = RankRegressor(subsample_size=500, tol=0.02).fit(*heteroscedastic(3000))
    assert plots.convergence(model).lines[1].get_ydata()[0] == 0.02
    assert plots.subsample(model).get_title().endswith("guide a fit to all 3,000")


def test_a_quantile_fit_is_drawn_about_its_own_quantile():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 1))
    model = QuantileRegressor(quantile=0.9).fit(X, X[:, 0] + rng.normal(size=10_000))
    (line,), labels = plots.residuals(model).get_legend_handles_labels()
    assert labels == ["Running 0.9 quantile"]
    assert abs(np.median(line.get_ydata())) < 0.1  # the median residual is -1.28
    normal, guide = plots.qq(model, ax=pyplot.subplots()[1]).lines[1].get_data()
    np.testing.assert_allclose(guide, normal - stats.norm.ppf(0.9), atol=0.15)


def test_an_effect_spans_a_rare_flag_and_a_periodic_column():
    rows = np.arange(512 * 24 - 1)
    table = pd.DataFrame({"hour": rows % 24, "flag": (rows % 3000 == 7) * 1})
    model = RankRegressor("~ hour + flag").fit(table, np.random.default_rng(0).random(len(rows)))
    assert plots.effect(model, "flag").lines[0].get_xdata().tolist() == [0, 1]
    assert plots.effect(model, "hour").lines[0].get_xdata().tolist() == list(range(24))
    with pytest.raises(TypeError, match="by keyword"):
        plots.coefficients(model, "hour")


@pytest.mark.parametrize("share", [0.6, 0.002])
@pytest.mark.parametrize("by_weight", [False, True])
def test_an_effect_keeps_to_the_rows_that_were_fitted(share, by_weight):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((30_000, 3)), columns=["x", "z", "y"])
    used = table["x"] < share
    table["z"] += 10 * used
    if by_weight:
        model = RankRegressor("y ~ x + z").fit(table, sample_weight=used)
    else:
        model = RankRegressor("y ~ x + z", missing="drop").fit(table.assign(y=table["y"][used]))
    x, y = plots.effect(model, "x").lines[0].get_data()
    assert 0.9 * share < x.max() < share
    assert 10.3 < (y[0] - model.intercept_ - model.coef_[0] * x[0]) / model.coef_[1] < 10.7


def test_the_effect_of_booleans_that_came_as_text_has_two_points():
    table = survey_table(500).assign(flag=lambda t: (t["age"] > 40).astype(str))
    ax = plots.effect(RankRegressor("wage ~ flag + hours").fit(table), "flag")
    labels = {label.get_text() for label in (*ax.get_xticklabels(), *ax.get_yticklabels())}
    assert {"False", "True"} <= labels
