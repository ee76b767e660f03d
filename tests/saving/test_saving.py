import bz2
import gzip
import json
import lzma
import os
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from daskbips import (
    BIPSRegressor,
    LeastSquaresRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    SparseRankRegressor,
    load,
)
from tests.data.test_formulas import FORMULAS
from tests.samples import heteroscedastic, in_blocks, survey_table

TABLE = survey_table(3000)
FIXTURES = Path(__file__).parents[1] / "fixtures"


def round_trip(model, path, **options):
    model.save(path)
    return load(path, **options)


@pytest.mark.parametrize(
    "model",
    [
        *(RankRegressor(formula, subsample_size=1000) for formula in FORMULAS),
        BIPSRegressor(FORMULAS[1], subsample_size=np.int64(500), bandwidth=0),
        BIPSRegressor("wage ~ age + hours", subsample_size=500, criterion=[[1.0, 2.0]]),
        SparseRankRegressor(FORMULAS[0], penalty="mcp"),
        LeastSquaresRegressor(FORMULAS[1], subsample_size=1000),
        QuantileRegressor("wage ~ age + region", quantile=np.float32(0.9), subsample_size=1000),
        MMRegressor("wage ~ hours + region", efficiency=0.85, subsample_size=1000),
    ],
    ids=lambda model: model.formula,
)
def test_a_loaded_model_is_the_original(model, tmp_path):
    loaded = round_trip(model.fit(TABLE), tmp_path / "model.json")
    new = survey_table(200, seed=1)
    assert type(loaded) is type(model)
    assert loaded.get_params() == model.get_params()
    assert loaded.predict(new).equals(model.predict(new))
    assert loaded.coef_table().equals(model.coef_table())
    assert str(loaded.summary()) == str(model.summary())
    assert loaded.score(new) == model.score(new)
    np.testing.assert_array_equal(*(m.sampling_probabilities(new) for m in (loaded, model)))
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "model.json").read_text()


def test_the_file_is_small_holds_no_rows_and_goes_to_a_url(tmp_path):
    X, y = heteroscedastic(50_000)
    model = RankRegressor(random_state=np.random.default_rng(0)).fit(X, y)
    np.testing.assert_array_equal(
        round_trip(model, "memory://models/a.json").predict(X), model.predict(X)
    )
    model.save(tmp_path / "a.json")
    assert (tmp_path / "a.json").stat().st_size < 8000  # half is the scale's broken lines


@pytest.mark.parametrize("name", ["rank", "bips", "sparse"])
def test_version_1_files_open(name):
    expected = json.loads((FIXTURES / "version1/expected.json").read_text())
    model, rows = load(FIXTURES / f"version1/{name}.json"), pd.DataFrame(expected["rows"])
    np.testing.assert_allclose(model.predict(rows), expected[name]["predictions"], rtol=1e-12)
    table = pd.DataFrame(expected[name]["table"])
    pd.testing.assert_frame_equal(model.coef_table(), table, rtol=1e-9)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model.json"
    path.write_text("old")

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        RankRegressor("wage ~ age").fit(TABLE).save(path)
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: "[1]", "not a daskbips model"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99, newer.*Upgrade"),
        (lambda text: text.replace('"covariance"', '"other"'), "malformed.*covariance"),
        (lambda text: text.replace('"coefficients": [', '"coefficients": [1, '), "malformed"),
        (lambda text: text.replace('"knots"', '"nots"'), "malformed.*knots"),
        (lambda text: text.replace('"east", ', ""), "malformed.*names"),
        (lambda text: text.replace('"RankRegressor"', '"os.system"'), "malformed"),
    ],
)
def test_damaged_files_are_named(damage, cause, tmp_path):
    path = tmp_path / "damaged.json"
    path.write_text(damage((FIXTURES / "version1/rank.json").read_text()))
    with pytest.raises(ValueError, match=rf"damaged\.json.*{cause}"):
        load(path)


@pytest.mark.parametrize(
    "code",
    [
        "I(open('{path}', 'w') and age)",
        "I(np.save('{path}', age))",
        "I(age.to_csv('{path}'))",
        "C(age, np.savetxt('{path}', [1]))",
        "I([age for _ in [np.savetxt('{path}', [1])]][0])",
        "I(age.__class__.to_csv(age, '{path}'))",
    ],
)
def test_loading_runs_no_code_from_the_file(code, tmp_path):
    path = tmp_path / "model.json"
    RankRegressor("wage ~ I(age)").fit(TABLE).save(path)
    path.write_text(path.read_text().replace("I(age)", code.format(path=tmp_path / "ran")))
    with pytest.raises(ValueError, match="trusted=True"):
        load(path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "formula",
    [
        "wage ~ I(age.to_csv('{path}') or age)",
        "I(wage.to_csv('{path}') or wage) ~ .",
        "I(open('{path}', 'w').close()) ~ age",
        "I([open('{path}', 'w').close][0]()) ~ age",
        "wage ~ hours * {{np.save('{path}', `age`)}}",
        "wage ~ C(age, np.savetxt('{path}', [1]))",
    ],
)
def test_a_formula_that_only_a_refit_would_run_needs_trust_too(formula, tmp_path):
    path = tmp_path / "model.json"
    model = RankRegressor("wage ~ age").fit(TABLE)
    model.set_params(formula=formula.format(path=tmp_path / "ran")).save(path)
    with pytest.raises(ValueError, match="trusted=True"):
        load(path)
    assert load(path, trusted=True).formula == model.formula
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("formula", ["wage ~ .", "log(wage) ~ . - age + I(`hours (paid)` ** 2)"])
def test_a_loaded_model_refits(formula, tmp_path):
    table = TABLE.rename(columns={"hours": "hours (paid)"})
    model = RankRegressor(formula).fit(table)
    assert round_trip(model, tmp_path / "m.json").fit(table).coef_table().equals(model.coef_table())


def test_a_trusted_file_may_use_any_row_wise_code(tmp_path):
    model = RankRegressor("wage ~ np.interp(age, [20, 40, 65], [0, 1, 0])").fit(TABLE)
    with pytest.raises(ValueError, match="allow-list"):
        round_trip(model, tmp_path / "model.json")
    assert load(tmp_path / "model.json", trusted=True).predict(TABLE).equals(model.predict(TABLE))


def test_pickles_hold_no_graph():
    X, y = heteroscedastic(50_000)
    for model, data in (
        (RankRegressor(subsample_size=300), in_blocks(X, y, 5000)),
        (BIPSRegressor(FORMULAS[0], subsample_size=300), [dd.from_pandas(TABLE, npartitions=3)]),
    ):
        pickled = pickle.dumps(model.fit(*data))
        assert len(pickled) < 60_000
        assert b"dask." not in pickled
        np.testing.assert_array_equal(
            *(m.predict(data[0]).compute() for m in (pickle.loads(pickled), model))
        )


@pytest.mark.parametrize(("suffix", "codec"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_the_name_chooses_the_compression(suffix, codec, tmp_path):
    model, path = RankRegressor("wage ~ age").fit(TABLE), tmp_path / f"model.json.{suffix}"
    assert round_trip(model, path).coef_ == model.coef_
    path.write_bytes(codec.decompress(path.read_bytes()))  # as the first release wrote it
    assert load(path).coef_ == model.coef_


def test_saving_keeps_the_mode_and_a_link(tmp_path):
    model, path, link = RankRegressor("wage ~ age").fit(TABLE), tmp_path / "a", tmp_path / "b"
    path.touch(0o600)
    link.symlink_to(path)
    model.save(link)
    assert (path.stat().st_mode & 0o777, link.is_symlink()) == (0o600, True)
    assert load(path).coef_ == model.coef_


def test_a_url_is_neither_a_pattern_nor_a_folder(tmp_path):
    model = RankRegressor("wage ~ age").fit(TABLE)
    for url in ("memory://odd/m?.json", "memory://odd/m[alpha=0.1].json", "memory://odd/*"):
        assert round_trip(model, url).coef_ == model.coef_
    for folder in ("memory://odd", tmp_path, f"{tmp_path}/new/"):
        with pytest.raises(IsADirectoryError, match="is a folder"):
            model.save(folder)


def test_a_local_name_is_taken_as_it_is(tmp_path):
    RankRegressor("wage ~ age").fit(TABLE).save(tmp_path / "run::1.json")
    assert [entry.name for entry in tmp_path.iterdir()] == ["run::1.json"]
    assert load(tmp_path / "run::1.json").n_samples_ == len(TABLE)
