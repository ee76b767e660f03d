"""The table of doubts, and which of them warn."""

import warnings

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from daskbips import (
    LeastSquaresRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    ReliabilityWarning,
    load,
)
from tests.samples import heteroscedastic, in_blocks, real_table, survey_table

pytestmark = pytest.mark.filterwarnings("error::daskbips.ReliabilityWarning")

BOTH = [RankRegressor, LeastSquaresRegressor]
ALL = [*BOTH, QuantileRegressor, MMRegressor]
GUNS, PANEL = real_table("AER", "Guns"), "log(violent) ~ C(state) + C(year) + treated"


def treated(*states):
    return GUNS.assign(treated=1.0 * (GUNS["state"].isin(states) & (GUNS["year"] >= 1988)))


def kinds(model):
    table = model.diagnostics()
    return list(zip(table["term"], table["kind"], strict=True))


@pytest.mark.parametrize("kind", ALL)
def test_a_clean_fit_has_an_empty_table(kind):
    table = kind("log(wage) ~ age + region").fit(survey_table(500)).diagnostics()
    assert table.empty and list(table) == ["term", "kind", "message"]


@pytest.mark.parametrize("kind", BOTH)
def test_a_sound_panel_is_quiet_and_has_a_test_of_its_other_slopes(kind):
    model = kind(PANEL).fit(treated(*GUNS["state"].unique()[::2]), clusters="state")
    assert kinds(model) == [("Intercept", "nested effects"), ("C(state)", "nested effects")]
    assert len(model.summary().notes) == 1
    verdict = model.summary().facts["All slopes zero"]
    assert verdict.startswith("F(23, ") and verdict.endswith("leaving out 'C(state)'")
    with pytest.warns(ReliabilityWarning, match="cannot be trusted"):
        model.wald_test("C(state)")
    with pytest.warns(ReliabilityWarning, match="So is the confidence interval"):
        model.predict_interval(treated(), kind="confidence")


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(
    ("states", "doubt"), [(["Ohio"], "one cluster"), (["Ohio", "Utah"], "few clusters")]
)
def test_a_treatment_of_one_or_two_states_is_named_alone(kind, states, doubt, tmp_path):
    with pytest.warns(ReliabilityWarning, match="determines? 'treated'[.,] ") as caught:
        model = kind(PANEL).fit(treated(*states), clusters="state")
    table = model.diagnostics().set_index("term")
    assert list(table.loc["treated"]) == [doubt, *(str(own.message) for own in caught)]
    model.save(tmp_path / "model.json")
    assert load(tmp_path / "model.json").diagnostics().equals(model.diagnostics())


def test_four_treated_states_earn_only_a_note():
    model = RankRegressor(PANEL).fit(treated("Ohio", "Utah", "Iowa", "Maine"), clusters="state")
    assert ("treated", "few clusters") in kinds(model)


def test_a_doubt_about_the_whole_fit_has_no_term():
    X, y = heteroscedastic(500)
    model = RankRegressor().fit(X, np.maximum(y - 4, 0))
    assert kinds(model) == [(None, "tied response")]
    assert "can even differ from those in sign" in model.diagnostics()["message"].item()


def test_a_fit_that_stops_short_is_in_the_table():
    model = RankRegressor(subsample_size=100, max_rounds=1, tol=1e-6)
    with pytest.warns(ConvergenceWarning, match="max_rounds"):
        model.fit(*in_blocks(*heteroscedastic(3000), 1000))
    assert (None, "not converged") in kinds(model)


@pytest.mark.parametrize("kind", ALL)
def test_refitting_a_loaded_model_without_its_clusters_warns(kind, tmp_path):
    (X, y), users, path = heteroscedastic(500), np.arange(500) // 5, tmp_path / "model.json"
    model = kind().fit(X, y, clusters=users)
    model.save(path)
    with pytest.warns(ReliabilityWarning, match="had clustered standard errors"):
        assert kinds(load(path).fit(X, y)) == [(None, "no clusters")]
    with warnings.catch_warnings(action="error"):
        load(path).fit(X, y, clusters=users)
        model.fit(X, y)  # whoever fitted it knows of them
