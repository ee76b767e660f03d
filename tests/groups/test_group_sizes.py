"""Groups with few rows to spare, groups too large for the compiled loop, and many partitions."""

import tracemalloc

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from distributed import Client
from scipy import stats

from daskbips import RankRegressor, ReliabilityWarning, fit_by
from daskbips.groups import large, shuffling, tables
from examples.reliability import short_groups
from tests.data.storage import partitioned
from tests.groups.test_fit_by import assert_same_fit, assert_same_groups, keyed
from tests.samples import survey_table
from tests.simulations import sized

pytestmark = pytest.mark.xdist_group("series")
LOCAL = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "n_workers": 2}


@pytest.mark.numerical
@pytest.mark.parametrize("groups", sized(4000, 20_000))
@pytest.mark.parametrize("way", short_groups.WAYS)
@pytest.mark.parametrize(("rows", "slopes"), [(6, 3), (8, 6), (10, 6)])
def test_short_groups_of_noise_hold_the_level(rows, slopes, way, groups):
    p_values = short_groups.p_values(groups, rows, slopes, way)
    assert p_values.notna().all()
    for level, most in ((0.05, 0.06), (0.001, 0.003)):
        assert (p_values < level).sum() <= stats.binom.isf(0.001, groups, most)
    assert (p_values < 0.05).mean() > 0.01


@pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")
@pytest.mark.parametrize("way", short_groups.WAYS)
@pytest.mark.parametrize(("rows", "slopes"), [(6, 3), (10, 6)])
def test_the_estimator_agrees_on_such_rows(rows, slopes, way):
    table, options = short_groups.noise(6, rows, slopes), dict(short_groups.WAYS[way])
    fits, weight = (
        fit_by(table, "y ~ . - w", "group", **options),
        options.pop("sample_weight", None),
    )
    assert fits["se"].min() > 0.01
    for label, group in table.groupby("group"):
        model = RankRegressor("y ~ . - w - group", **options).fit(group, sample_weight=weight)
        assert_same_fit(fits[fits["group"] == label], model)


def test_the_loop_frees_what_it_borrows():
    table = short_groups.noise(2000, 40, 2)
    fit_by(table, "y ~ .", "group")
    tracemalloc.start()
    fit_by(table, "y ~ .", "group")
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < table["y"].nbytes / 4


@pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")
@pytest.mark.parametrize(
    "spoilt",
    [
        lambda t: t[t["region"] != "east"],
        lambda t: t.assign(hours=2 * t["age"]),
        lambda t: t.assign(hours=2 * t["age"] + 1),
        lambda t: t.assign(hours=1.0 * (t["region"] == "west")),
        lambda t: t[t["region"] == "east"].assign(hours=0.0, age=3.0),
    ],
)
def test_a_large_group_leaves_open_what_a_small_one_does(spoilt, monkeypatch):
    table = survey_table(800)
    table = pd.concat([spoilt(table).assign(g=0), table.assign(g=1)])
    small = fit_by(table, "wage ~ region + hours + age", "g")
    monkeypatch.setattr(large, "_MANY_ROWS", 50)
    monkeypatch.setattr(tables, "fit_series", None)  # so that no group goes densely to the loop
    found = fit_by(table, "wage ~ region + hours + age", "g")
    assert "collinear" in small["status"].tolist()
    pd.testing.assert_frame_equal(found, small, rtol=0.02, atol=0.01)


def test_a_large_groups_warning_names_it_and_its_terms():
    table = survey_table(21_000).assign(g="big")
    table.loc[:2, "hours"] = 1e6
    with pytest.warns(
        ReliabilityWarning, match="RankRegressor warns of the group g='big': .*hours"
    ):
        fit_by(table, "wage ~ region + hours", "g")


@pytest.mark.parametrize("bucket_bytes", [2**25, 2**12])
def test_the_parcels_grow_with_the_partitions_and_the_bytes(bucket_bytes, monkeypatch, synchronous):
    table, made, pickled = keyed(range(200)).sample(frac=1, random_state=0), [], shuffling._pickled
    monkeypatch.setattr(shuffling, "_BUCKET_BYTES", bucket_bytes)
    monkeypatch.setattr(shuffling, "_pickled", lambda frame: made.append(1) or pickled(frame))
    found = fit_by(dd.from_pandas(table, 40, sort=False), "y ~ x", "g").compute()
    assert_same_groups(found, fit_by(table, "y ~ x", "g"))
    assert len(made) == 40 + 4 if bucket_bytes == 2**25 else len(made) > 200


@pytest.mark.parametrize("partitions", [3, 12])
def test_each_partition_is_read_once(partitions, synchronous):
    table, reads = keyed(range(12)), []
    frame = dd.from_map(
        lambda k: reads.append(k) or table[k::partitions], range(partitions), meta=table[:0]
    )
    assert (fit_by(frame, "y ~ x", "g").compute()["n"] == 12).all()
    assert sorted(reads) == list(range(partitions))


def test_a_table_that_set_index_left_with_fewer_partitions():
    frame = dd.from_pandas(keyed(list("abc"), 80).sample(frac=1, random_state=0), 8, sort=False)
    assert fit_by(frame.set_index("g"), "y ~ x", "g").compute()["n"].tolist() == [80] * 6


DAYS = pd.date_range("2024", periods=12)


@pytest.mark.parametrize(
    "storages",
    [
        [DAYS.as_unit("ns"), DAYS.as_unit("s"), DAYS.astype(object)],
        [(DAYS - DAYS[0]).as_unit(unit) for unit in ("ns", "us")],
        [np.arange(12), np.arange(12.0), np.arange(12).astype(object)],
        [pd.Categorical(list("abcdef")), list("abcdef")],
    ],
)
def test_a_label_stays_one_group_however_partitions_store_it(storages):
    parts = [keyed(pd.Series(labels, dtype=getattr(labels, "dtype", None))) for labels in storages]
    fits = fit_by(partitioned(parts * 2), "y ~ x", "g").compute()
    assert fits["n"].tolist() == [24 * len(parts)] * 2 * len(storages[0])


@pytest.mark.parametrize("partitions", [3, 12])
def test_dictionaries_and_bins_on_a_cluster(partitions):
    table = keyed(range(8), 40)
    coded = pa.array(np.tile(["a", "b"], 160)).dictionary_encode()
    table = table.assign(
        g=pd.cut(table["g"], [-1, 2, 5, 9]), f=pd.arrays.ArrowExtensionArray(coded)
    )
    with Client(dashboard_address="127.0.0.1:0", **LOCAL):
        with dask.config.set({"dataframe.convert-string": False}):
            frame = dd.from_pandas(table, partitions)
        assert_same_groups(
            fit_by(frame, "y ~ x + f", "g").compute(), fit_by(table, "y ~ x + f", "g")
        )
