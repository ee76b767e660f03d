"""Files of each format version go on reporting and predicting what they did when written."""

import json
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import d2_pinball_score

from daskbips import Fits, load

FOLDER = Path(__file__).parents[1] / "fixtures"
REPORTS = {
    f"{path.parent.name}/{name}": report
    for path in sorted(FOLDER.glob("version*/reports.json"))
    for name, report in json.loads(path.read_text("utf-8")).items()
}
PENALISED = json.loads((FOLDER / "version7/penalised_reports.json").read_text("utf-8"))

WIDE_ROWS = np.arange(6 * 5000).reshape(6, -1) % 7 - 3.0
ROWS = pd.DataFrame(
    {
        "k": [1, 2, 10, 30, 2, 10],
        "price": [Decimal(text) for text in ("0.10", "2.50", "10.00", "2.50", "0.10", "10.00")],
        "wait": pd.to_timedelta([1, 2, 10, 30, 30, 1], "D"),
        "dose": np.float32([0.1, 0.2, 0.3, 0.4, 0.2, 0.1]),
        "x": [-3.0, 0.5, 2.0, 4.25, 9.0, 14.0],
        "z": [0.0, 1.0, -1.0, 0.5, 2.0, -0.25],
        "y": [1.0, 2.0, 0.5, 4.0, 3.0, 7.0],
    }
)


@pytest.mark.parametrize("name", REPORTS)
def test_predictions(name):
    model, expected = load(FOLDER / f"{name}.json"), REPORTS[name]
    np.testing.assert_allclose(model.predict(ROWS), expected["predictions"], rtol=1e-12)
    if not model.fixed_effects_:
        found = model.sampling_probabilities(ROWS)
        np.testing.assert_allclose(found, expected["probabilities"], rtol=1e-9)


@pytest.mark.parametrize("name", sorted(set(REPORTS) - {"version1/decimal_levels"}))
def test_lazy_predictions(name):
    """Dask turns a column of Decimal objects into text, so that model is left out."""
    predicted = load(FOLDER / f"{name}.json").predict(dd.from_pandas(ROWS, npartitions=2))
    np.testing.assert_allclose(predicted.compute(), REPORTS[name]["predictions"], rtol=1e-12)


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", REPORTS)
def test_reports(name, saved_again, tmp_path):
    model, expected = load(FOLDER / f"{name}.json"), REPORTS[name]
    if saved_again:
        model.save(tmp_path / "model.json")
        model = load(tmp_path / "model.json")
    pd.testing.assert_frame_equal(
        model.coef_table(), pd.DataFrame(expected["table"]), rtol=1e-9, atol=0
    )
    np.testing.assert_allclose(model.wald_test(), expected["wald_test"], rtol=1e-9)
    assert facts_and_notes(str(model.summary())) == facts_and_notes("\n".join(expected["summary"]))


def test_a_quantile_and_a_rejection_are_kept():
    quantile, mm = (load(FOLDER / f"version6/{name}.json") for name in ("quantile", "mm"))
    assert (quantile.quantile, quantile.bandwidth_, mm.efficiency) == (0.8, 0.5, 0.85)
    assert (mm.cutoff_, mm.rejected_share_) == pytest.approx((5.235, 0.205), abs=5e-4)
    expected = d2_pinball_score(ROWS["y"], REPORTS["version6/quantile"]["predictions"], alpha=0.8)
    assert quantile.score(ROWS) == pytest.approx(expected)


def test_the_names_of_clusters_and_weights_are_kept():
    old, new = (load(FOLDER / f"{name}.json") for name in ("version6/mm", "version7/named"))
    lines = [line.split() for line in str(Fits({"old": old, "new": new}).summary()).splitlines()]
    assert ["Clustered", "by", "shop", "and", "week"] in lines
    assert ["Weights", "visits"] in lines


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", PENALISED)
def test_wide_and_cross_validated_models(name, saved_again, tmp_path):
    model, expected = load(FOLDER / f"version7/{name}.json"), PENALISED[name]
    if saved_again:
        model.save(tmp_path / "model.json")
        model = load(tmp_path / "model.json")
    rows = WIDE_ROWS if name == "wide" else ROWS
    np.testing.assert_allclose(model.predict(rows), expected["predictions"], rtol=1e-12)
    np.testing.assert_allclose(model.predict_interval(rows, 0.93), expected["intervals"], 1e-10)
    assert model.coef_table().query("coef != 0")["coef"].to_dict() == expected["kept"]
    assert model.alpha_ == expected["alpha"]
    path = model.path_.reset_index().to_dict("list") if hasattr(model, "path_") else None
    assert path == expected["path"]
    assert facts_and_notes(str(model.summary())) == facts_and_notes("\n".join(expected["summary"]))


def facts_and_notes(summary):
    """Without the table and the lines whose layout is free to improve."""
    facts, _, *notes = summary.split("\n\n")
    lines = [line.split() for line in facts.splitlines()]
    return [line for line in lines if line[0] not in ("Fit", "Reference")], notes


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", [name for name in REPORTS if "intervals" in REPORTS[name]])
def test_prediction_intervals(name, saved_again, tmp_path):
    model = load(FOLDER / f"{name}.json")
    if saved_again:
        model.save(tmp_path / "model.json")
        model = load(tmp_path / "model.json")
    found, fitted = model.predict_interval(ROWS, 0.93), np.c_[REPORTS[name]["predictions"]]
    # An end near zero has lost digits, so its distance from the prediction is compared.
    np.testing.assert_allclose(found - fitted, REPORTS[name]["intervals"] - fitted, rtol=1e-12)
