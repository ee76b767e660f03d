"""Each of several models gets its own fit's result, in the reads of the most demanding one."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from daskbips import (
    BIPSRegressor,
    Fits,
    LeastSquaresRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    ReliabilityWarning,
    SparseRankRegressor,
    fit_many,
    load,
)
from daskbips.running import driver, keeping, shuffle
from tests.many.tables import SMALL, TABLE, assert_same, counted, fitted_alone, mixed
from tests.samples import heteroscedastic, in_blocks

pytestmark = pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")


def check(models, *data, **options):
    fits, alone = fit_many(models, *data, **options), fitted_alone(models, *data, **options)
    assert_same(fits, alone)
    assert [own.n_passes_ for own in fits.values()] == [own.n_passes_ for own in alone.values()]
    return fits


def means(**formulas):
    return {name: LeastSquaresRegressor(formula) for name, formula in formulas.items()}


def test_every_regressor_gives_its_own_fit_on_its_own_complete_rows():
    models = mixed() | {
        "bips": BIPSRegressor("y ~ arm + x", **SMALL),
        "sparse": SparseRankRegressor("y ~ arm + x + z", **SMALL),
        "another seed": RankRegressor("y ~ arm + x", random_state=1, **SMALL),
        "twin": RankRegressor("y ~ arm + x", **SMALL),
    }
    fits = check(models, TABLE, sample_weight="w")
    assert fits["tail"].n_samples_ == TABLE["spend"].count() < fits["rank"].n_samples_
    assert not np.array_equal(fits["rank"].coef_, fits["another seed"].coef_)


def test_a_design_is_learnt_from_each_models_own_rows():
    table = TABLE.assign(spend=TABLE["spend"].mask((TABLE["arm"] == "a") | (TABLE["x"] > 2)))
    terms = "arm + center(x) + bs(z, df=4)"
    models = {y: LeastSquaresRegressor(f"{y} ~ {terms}", missing="drop") for y in ("y", "spend")}
    check(models, dd.from_pandas(table, 3), clusters=["user", "shop"])


def test_a_table_in_memory_is_cut_for_each_model_as_for_it_alone(monkeypatch):
    """The pieces decide the draw, and a wider model has more of them."""
    monkeypatch.setattr("daskbips.data.opening.source.CELLS_PER_TASK", 8 * 20_000)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(17_000, 12))).add_prefix("x")
    formulas = {"narrow": "x0 ~ x1", "wide": "x0 ~ " + " + ".join(table.columns[1:])}
    check({name: BIPSRegressor(own, **SMALL) for name, own in formulas.items()}, table)


@pytest.mark.parametrize("lazy", [False, True], ids=["numpy", "dask"])
def test_arrays_without_formulas(lazy):
    X, y = heteroscedastic(900)
    models = {"rank": RankRegressor(**SMALL), "mean": LeastSquaresRegressor()}
    data = in_blocks(X, y, 300) if lazy else (X, y)
    check(models, *data, 1 + X[:, 3], clusters=np.arange(900) % 50)


def test_a_model_without_a_formula_beside_one_that_has_one():
    models = {"all": LeastSquaresRegressor(), "one": LeastSquaresRegressor("x")}
    fits = check(models, TABLE[["x", "z", "y", "w"]], "y", "w")
    assert list(fits["all"].coef_table().index) == ["Intercept", "x", "z"]


def test_one_models_dimensions_do_not_repeat_anothers_rows():
    rng = np.random.default_rng(0)
    cube = xr.Dataset(
        {name: ("time", rng.normal(size=40)) for name in ("index", "sun")}
        | {"heat": (("time", "place"), rng.normal(size=(40, 6)))}
    )
    fits = check(means(series="index ~ sun", field="heat ~ sun"), cube)
    assert [own.n_samples_ for own in fits.values()] == [40, 240]


def test_polars():
    models = means(first="y ~ arm + x", second="rare ~ z | shop")
    fits = fit_many(models, pl.from_pandas(TABLE), clusters="user")
    assert_same(fits, fitted_alone(models, TABLE, clusters="user"))


@pytest.fixture(scope="module")
def alone():
    """The mixed models' own fits, and the reads that each took at the source."""
    models, reads, counts = {}, [], []
    for name, model in mixed().items():
        models[name] = model.fit(counted(TABLE, lambda: reads.append(1)), clusters="user")
        counts.append(len(reads) - sum(counts))
    assert min(counts) < max(counts)
    return models, counts


@pytest.mark.parametrize("place", ["memory", "files", "shuffle"])
def test_the_reads_are_those_of_the_most_demanding_model(place, alone, monkeypatch, tmp_path):
    files, write, reads = [], keeping.spill, []
    monkeypatch.setattr(keeping, "spill", lambda *own: files.append(write(*own)) or files[-1])
    if place != "memory":
        monkeypatch.setattr(keeping, "_MOST_FROM_THREADS", 0)
        monkeypatch.setattr(shuffle, "_BUCKET_BYTES", 50_000)
    if place == "shuffle":
        monkeypatch.setattr(driver, "fit_here", lambda shuffles: not shuffles)
    with dask.config.set(temporary_directory=str(tmp_path)):
        fits = fit_many(mixed(), counted(TABLE, lambda: reads.append(1)), clusters="user")
    models, counts = alone
    assert len(reads) == max(counts)
    assert [own.n_passes_ for own in fits.values()] == counts
    assert_same(fits, models, 1e-9 if place == "memory" else 1e-5)
    assert bool(files) == (place != "memory") and not list(tmp_path.glob("daskbips*"))


def test_only_the_columns_that_some_model_needs_are_read(tmp_path):
    import pyarrow.parquet as pq

    TABLE.to_parquet(path := tmp_path / "table.parquet")
    needed, group = {"y", "rare", "arm", "x", "w", "user"}, pq.read_metadata(path).row_group(0)
    with path.open("r+b") as file:
        for column in map(group.column, range(group.num_columns)):
            if column.path_in_schema not in needed:
                file.seek(column.dictionary_page_offset or column.data_page_offset)
                file.write(b"\xff" * column.total_compressed_size)
    models, options = means(a="y ~ arm", b="rare ~ x"), {"sample_weight": "w", "clusters": "user"}
    fits = fit_many(models, dd.read_parquet(path), **options)
    assert_same(fits, fitted_alone(models, TABLE, **options))
    assert len(fits.predict(dd.read_parquet(path)).compute()) == len(TABLE)
    with pytest.raises(OSError):
        fit_many(means(a="y ~ arm", b="rare ~ z"), dd.read_parquet(path))


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (LeastSquaresRegressor("y ~ zz"), ValueError, "zz"),
        (LeastSquaresRegressor("y ~ x +"), ValueError, "formula"),
        (LeastSquaresRegressor("spend ~ x"), ValueError, "missing"),
        (LeastSquaresRegressor("arm ~ x"), (TypeError, ValueError), "arm"),
        (LeastSquaresRegressor("y ~ flag | user"), ValueError, "No predictor is left"),
        (RankRegressor("y ~ x", kernel="none"), ValueError, "kernel"),
    ],
    ids=repr,
)
def test_an_error_names_its_model_once(bad, error, message):
    with pytest.raises(error, match=f"(?s)^Model 'bad': .*{message}") as caught:
        fit_many({"good": LeastSquaresRegressor("y ~ x"), "bad": bad}, TABLE)
    assert str(caught.value).count("Model '") == 1


@pytest.mark.parametrize("formula", ["y ~ log(arm)", "log(arm) ~ x"])
def test_an_error_inside_a_task_names_its_model(formula):
    with (
        dask.config.set(scheduler="threads"),
        pytest.raises((TypeError, ValueError), match=r"(?s)^Model 'bad': .*arm") as caught,
    ):
        fit_many(means(good="y ~ x", bad=formula), dd.from_pandas(TABLE, 3))
    assert str(caught.value).count("Model '") == 1


def test_a_warning_names_its_model_and_points_at_the_caller():
    hasty = RankRegressor("y ~ x", max_rounds=1, tol=1e-9, **SMALL)
    with pytest.warns(ConvergenceWarning, match="^Model 'hasty': ") as caught:
        fit_many({"good": LeastSquaresRegressor("y ~ x"), "hasty": hasty}, TABLE)
    assert [own.filename for own in caught] == [__file__]
    with pytest.warns(ConvergenceWarning, match="^(?!Model)"):
        hasty.fit(TABLE)


@pytest.mark.filterwarnings("error")
def test_a_warning_that_is_made_an_error_names_its_model_once():
    hasty = RankRegressor("y ~ x", max_rounds=1, tol=1e-9, **SMALL)
    with pytest.raises(ConvergenceWarning, match=r"^Model 'hasty': (?!Model)"):
        fit_many({"hasty": hasty}, TABLE)


def test_doubts_are_listed_under_their_model():
    table = TABLE.assign(lone=1.0 * (TABLE["user"] == 5))
    with pytest.warns(ReliabilityWarning, match="^Model 'lone': .*lone"):
        fits = fit_many(means(good="y ~ x", lone="y ~ x + lone"), table, clusters="user")
    found = fits.diagnostics()
    assert set(found.index) == {"lone"}
    assert found["message"].tolist() == fits["lone"].diagnostics()["message"].tolist()


def test_the_models_and_the_table_are_not_changed():
    models, table = means(a="y ~ arm + x", b="rare ~ arm | shop"), TABLE.copy()
    before = pickle.dumps(models)
    fits = fit_many(models, table, sample_weight="w", clusters="user")
    fits.compare(table, "arm")
    fits.predict(table)
    assert pickle.dumps(models) == before and table.equals(TABLE)


def test_the_results_save_and_load(tmp_path):
    fits = fit_many(mixed(), TABLE)
    for name, model in fits.items():
        model.save(tmp_path / name)
    for again in (
        Fits({name: load(tmp_path / name) for name in fits}),
        pickle.loads(pickle.dumps(fits)),
    ):
        assert_same(again, fits)
        assert str(again.summary()) == str(fits.summary())
        rows = TABLE.dropna().groupby("user").filter(lambda own: len(own) > 1)
        pd.testing.assert_frame_equal(again.predict(rows), fits.predict(rows))


def test_the_stacked_table_has_each_models_own():
    fits = fit_many({"a": LeastSquaresRegressor("y ~ x"), ("b", 1): MMRegressor("y ~ z")}, TABLE)
    table = fits.coef_table(0.9)
    assert table.index.names == ["model", "term"]
    assert list(table.index) == [(n, t) for n in fits for t in fits[n].coef_table().index]
    np.testing.assert_array_equal(table, np.vstack([own.coef_table(0.9) for own in fits.values()]))
    with pytest.raises(KeyError, match="no model 'aa'"):
        fits["aa"]


@pytest.mark.parametrize(
    ("models", "error", "message"),
    [
        ([RankRegressor()], TypeError, "must be a dict"),
        ({}, ValueError, "empty"),
        ({"a": RankRegressor}, TypeError, "'a' is the class RankRegressor"),
        ({"a": "y ~ x"}, TypeError, "'a' is a str"),
    ],
)
def test_what_is_no_dict_of_regressors_is_refused(models, error, message):
    with pytest.raises(error, match=message):
        fit_many(models, TABLE)


def test_fits_takes_only_fitted_models():
    with pytest.raises(NotFittedError, match=r"^Model 'new': "):
        Fits({"new": QuantileRegressor()})


@pytest.mark.parametrize(
    ("formula", "y"),
    [
        ("y + rare ~ x", None),
        ("y, rare ~ x", None),
        ("cbind(y, rare) ~ x", None),
        (None, TABLE[["y", "rare"]]),
        (None, TABLE[["y", "rare"]].to_numpy()),
        ("x", ["y", "rare"]),
    ],
    ids=["sum", "comma", "cbind", "table", "array", "names"],
)
def test_several_responses_point_to_fit_many(formula, y):
    with pytest.raises(ValueError, match="fit_many"):
        LeastSquaresRegressor(formula).fit(TABLE if formula else TABLE[["x"]], y)
