"""Fits on a real cluster: `dask scheduler` and `dask worker` processes on loopback."""

import os
import pickle
import signal
import threading
import time
import uuid

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Event, Variable, get_task_stream
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from daskbips import (
    BIPSRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    datasets,
    fit_many,
)
from daskbips.running import keeping, shuffle
from daskbips.running.driver import Driver
from examples.local_cluster import command_line_cluster
from tests.absorbed.panels import simulated
from tests.many import tables as many
from tests.samples import distance, heteroscedastic, in_blocks, survey_table
from tests.simulations import sized

pytestmark = [
    pytest.mark.filterwarnings("error:Sending large graph"),
    pytest.mark.xdist_group("cluster"),
]

LIMIT = 700 * 10**6


@pytest.fixture(scope="module")
def running():
    with command_line_cluster(workers=2, memory_limit=LIMIT, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(running):
    running.wait_for_workers(2, timeout=60)
    with dask.config.set(scheduler=running), running.as_current():
        yield running


def local(model, *data):
    with dask.config.set(scheduler="threads"):
        return model.fit(*data).coef_table()


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def gated(X):
    """X, whose fourth block announces itself and then waits to be let through."""

    def gate(block, block_id=None):
        if block_id[0] == 3 and Event("armed").is_set():
            Variable("pid").set(os.getpid())
            Event("reached").set()
            Event("open").wait(20)
        return block

    for name in ("armed", "reached", "open"):
        Event(name).clear()
    return X.map_blocks(gate, meta=np.empty((0, 0)))


@pytest.mark.parametrize(
    ("model", "second"),
    [
        (RankRegressor(), "round"),
        (RankRegressor(pairs="within"), "round"),
        (BIPSRegressor(), "draw"),
        (QuantileRegressor(quantile=0.9), "round"),
        (MMRegressor(), "round"),
    ],
    ids=repr,
)
def test_the_fit_equals_the_local_one_and_its_tasks_are_named(model, second, client):
    data = datasets.make_example1(400_000, errors="t", n_blocks=20)
    with get_task_stream(client) as stream:
        assert model.fit(*data).coef_table().equals(local(model, *data))
    names = {dask.utils.key_split(task["key"]) for task in stream.data}
    assert any("daskbips-survey" in name for name in names)
    assert any(f"daskbips-{second}" in name for name in names)


def test_a_shuffled_parquet_table_with_a_formula(client, tmp_path):
    table = survey_table(60_000)
    dd.from_pandas(table, npartitions=6).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path).shuffle("age")
    formula = "log(wage) ~ bs(age, df=4) + region"
    model = RankRegressor(formula).fit(frame)
    assert distance(model, RankRegressor(formula).fit(table)) < 0.05
    scored = frame.assign(fitted=model.predict(frame)).compute()
    np.testing.assert_allclose(scored["fitted"], model.predict(scored))


@pytest.fixture(scope="module")
def restarted(running):
    """Compiling for other tests leaves a worker over 100 MB larger."""
    running.restart()


@pytest.mark.parametrize(
    "source", [pytest.param("generator", marks=pytest.mark.simulation), "parquet"]
)
@pytest.mark.parametrize("times", sized(1, 3))
def test_data_that_the_workers_memory_cannot_hold(source, times, restarted, client, tmp_path):
    rows = times * 2 * LIMIT // 88
    X, y = datasets.make_example1(rows, 10, errors="t")
    data = X, y
    if source == "parquet":  # one file, listed often enough to be as large
        part = dd.from_dask_array(X.blocks[0], columns=list("abcdefghij")).assign(y=y.blocks[0])
        part.compute().to_parquet(tmp_path / "part.parquet")
        for copy in range(1, X.numblocks[0]):
            os.link(tmp_path / "part.parquet", tmp_path / f"part{copy}.parquet")
        data = dd.read_parquet(tmp_path), "y"
    workers = set(client.nthreads())
    model = RankRegressor().fit(*data)
    distinct = rows if source == "generator" else X.chunks[0][0]
    assert model.n_samples_ > 0.99 * rows
    assert np.abs(model.coef_ - datasets.EXAMPLE1_COEF).max() < 10 / np.sqrt(distinct)
    assert set(client.nthreads()) == workers  # none was restarted for its memory


def test_bytes_sent_do_not_grow_with_rows(client):
    def received(rows):
        sizes = []
        original = client.gather

        def measuring(*args, **kwargs):
            result = original(*args, **kwargs)
            sizes.append(len(pickle.dumps(result)))
            return result

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(client, "gather", measuring)
            RankRegressor(subsample_size=60_000).fit(*datasets.make_example1(rows, n_blocks=10))
        return np.array(sizes)

    few, many = received(500_000), received(5_000_000)
    assert len(few) == 2
    assert (many < 1.2 * few).all()


def test_fit_inside_tasks_and_cross_validation(client):
    def fit_lazy(seed):
        return (
            RankRegressor()
            .fit(*datasets.make_example1(50_000, n_blocks=4, random_state=seed))
            .coef_
        )

    # As many tasks as there are threads: a fit that kept its own would wait for ever.
    found = [future.result(timeout=120) for future in client.map(fit_lazy, range(2))]
    np.testing.assert_array_equal(found, [fit_lazy(seed) for seed in range(2)])
    X, y = heteroscedastic(30_000)
    with joblib.parallel_config(backend="dask", client=client):
        scores = cross_val_score(RankRegressor(), X, y, cv=4, n_jobs=-1, error_score="raise")
    np.testing.assert_allclose(
        scores, cross_val_score(RankRegressor(), *in_blocks(X, y, 10_000), cv=4), 1e-3
    )


def test_arrays_in_memory_are_not_shipped(client):
    with get_task_stream(client) as stream:
        assert RankRegressor().fit(*heteroscedastic(600_000)).converged_
    assert not stream.data


def test_an_interrupted_fit_leaves_nothing_behind(client):
    X, y = datasets.make_example1(100_000, n_blocks=8)
    X = gated(X)
    Event("armed").set()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    reached, main = Event("reached"), threading.main_thread().ident

    def interrupt():
        with client.as_current():
            reached.wait(20)
        signal.pthread_kill(main, signal.SIGINT)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        RankRegressor().fit(X, y)
    Event("open").set()

    def fit_tasks(dask_scheduler):
        return [
            key for key in dask_scheduler.tasks if "daskbips" in str(key) or "example1" in str(key)
        ]

    wait_until(lambda: not client.run_on_scheduler(fit_tasks))


@pytest.mark.parametrize("fatal", [1, 2], ids=["survey", "round"])
def test_a_worker_killed_mid_fit_changes_nothing(fatal, client):
    X, y = datasets.make_example1(100_000, n_blocks=8)
    expected, workers = local(RankRegressor(), X, y), set(client.nthreads())
    X = gated(X)
    armed, reached, pid = Event("armed"), Event("reached"), Variable("pid", client)
    opened, submit = Event("open"), client.get
    passes = []

    def arm_fatal_pass(*args, **kwargs):
        passes.append(None)
        if len(passes) == fatal:
            armed.set()
        return submit(*args, **kwargs)

    def kill():
        with client.as_current():
            reached.wait(20)
            armed.clear()
            os.kill(pid.get(), signal.SIGKILL)
            opened.set()

    killer = threading.Thread(target=kill)
    killer.start()
    with dask.config.set(scheduler=arm_fatal_pass):
        found = RankRegressor().fit(X, y).coef_table()
    killer.join()
    assert found.equals(expected)
    wait_until(lambda: workers - set(client.nthreads()))


@pytest.mark.parametrize("fatal", [None, "round-2"])
def test_absorbed_effects_stay_on_the_workers_and_outlive_one(fatal, client, monkeypatch, tmp_path):
    table = simulated((1, 3, 8, 200), 300).assign(unit=lambda t: "u" + t["unit"].astype(str))
    table["shop"] = np.where(table.index < 9, 100 + table.index, table["shop"])
    model = RankRegressor("y ~ x + z | unit + year + shop")
    expected = clone(model).fit(table, clusters=["block", "shop"])

    def read(k):
        (tmp_path / uuid.uuid4().hex).touch()
        return table_file(k)

    def table_file(k):
        return pd.read_parquet(tmp_path / "table", filters=[("part", "==", k)])

    def killing(driver, source, requests):
        if requests[0].name == fatal:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        assert not source.in_memory
        return plain_read(driver, source, requests)

    table.assign(part=table.index % 6).to_parquet(tmp_path / "table")
    plain_read, lazy = Driver._read, dd.from_map(read, range(6), meta=table_file(0)[:0])
    monkeypatch.setattr(Driver, "_read", killing)
    monkeypatch.setattr(keeping, "_MOST_FROM_CLUSTER", 0)
    monkeypatch.setattr(shuffle, "_BUCKET_BYTES", 400_000)
    model.fit(lazy, clusters=["block", "shop"])
    np.testing.assert_allclose(model.coef_table(), expected.coef_table(), rtol=1e-5)
    np.testing.assert_allclose(model.predict(table), expected.predict(table), rtol=1e-5)
    reads = len(list(tmp_path.iterdir())) - 1
    assert reads > 12 if fatal else reads == 12
    wait_until(lambda: not any(client.has_what().values()))


@pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")
@pytest.mark.parametrize("on_workers", [False, True], ids=["kept here", "kept on workers"])
def test_many_models_share_their_reads(on_workers, client, monkeypatch, tmp_path):
    def note():
        (tmp_path / uuid.uuid4().hex).touch()

    models = {name: many.mixed()[name] for name in ("rank", "within", "mean")}
    with dask.config.set(scheduler="synchronous"):
        alone = many.fitted_alone(models, dd.from_pandas(many.TABLE, 3), clusters="user")
    if on_workers:
        monkeypatch.setattr(keeping, "_MOST_FROM_CLUSTER", 0)
        monkeypatch.setattr(shuffle, "_BUCKET_BYTES", 50_000)
    fits = fit_many(models, many.counted(many.TABLE, note), clusters="user")
    many.assert_same(fits, alone, 1e-5)
    assert len(list(tmp_path.iterdir())) == max(own.n_passes_ for own in alone.values())
    wait_until(lambda: not any(client.has_what().values()))


def test_an_error_on_a_worker_names_its_model(client):
    models = {"good": RankRegressor("y ~ x"), "bad": RankRegressor("y ~ log(arm)")}
    with pytest.raises((TypeError, ValueError), match=r"^Model 'bad': "):
        fit_many(models, dd.from_pandas(many.TABLE, 3))
