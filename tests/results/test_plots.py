import sys

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor, load, plots
from tests.samples import heteroscedastic, survey_table


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("name", plots.__all__)
@pytest.mark.parametrize(
    "model", [RankRegressor(subsample_size=500), BIPSRegressor(), SparseRankRegressor()], ids=repr
)
def test_every_plot_renders_on_the_given_axes_despite_odd_names_and_outliers(name, model):
    table = survey_table(2000)[["age", "hours", "wage"]].rename(columns={"age": r"$\nope{$"})
    table.loc[0, "wage"] = 1e300
    ax = pyplot.subplots()[1]
    assert getattr(plots, name)(model.fit(table, "wage"), ax=ax) is ax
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
