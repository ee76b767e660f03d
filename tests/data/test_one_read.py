"""Lazy data is surveyed in the read that learns its levels, with the result of two reads."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from daskbips import LeastSquaresRegressor, RankRegressor
from daskbips.data.opening.inputs import open_for_fit
from daskbips.data.piece import Parts
from daskbips.fitting.preparing.drawing import Drawing, Purpose
from daskbips.fitting.preparing.preparation import Reading, prepare
from daskbips.passes import level_survey
from daskbips.running.driver import driving
from tests.samples import distance


def table_of(n=3000):
    """Sorted by shop, so that each block has other levels, and meets them in another order."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "time": 1e6 + rng.normal(size=n),
            "shop": np.sort(rng.choice(list("abcdefgh"), n))[::-1],
            "size": rng.choice(["small", "mid", "large"], n),
            "arm": rng.choice(["control", "treated"], n),
            "month": rng.integers(1, 5, n),
            "w": rng.integers(0, 4, n),
        }
    )
    table["y"] = table["x"] + (table["arm"] > "d") + table["month"] + rng.standard_t(3, n)
    table.loc[::50, "x"] = table.loc[::70, "y"] = np.nan
    table.loc[::70, "size"] = "only in dropped rows"
    table.loc[1::90, "arm"] = table.loc[2::80, "size"] = None
    return table


TABLE = table_of()
IN_ONE_READ = [
    "y ~ shop",
    "y ~ arm",
    "y ~ arm + x + shop + time",
    "y ~ arm * x + size",
    "y ~ x * shop + size * arm",
    "y ~ size * C(month) + x:time",
    "y ~ arm + size + C(month) + C(month):size:arm + size:arm + arm:C(month) + C(month):size",
    "y ~ x:shop + x:arm",
    "y ~ C(shop, Sum) + C(arm, Helmert) * x",
    "y ~ i(month, x, ref=2) + shop",
    "I(y / 2) ~ I(x > 0) + C(size, Treatment('mid'))",
]
IN_TWO_READS = ["y ~ size:arm", "y ~ bs(x, df=4) + shop", "y ~ center(x) + shop"]


def prepared(formula, table, weights=None):
    reading = Reading(formula, "drop", sums_response=True)
    with driving() as driver:
        opened = open_for_fit(Parts(table, None, weights), formula, "number", "", driver.compute)
        return driver.run(
            prepare(opened, reading, Drawing(Purpose.ONE_ROUND, criterion="leverage"))
        ), driver.reads


def assert_same_survey(lazy, whole):
    found, expected = lazy.survey, whole.survey
    assert lazy.design.names == whole.design.names
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-10, atol=1e-12)
    units = np.outer(expected.deviations, expected.deviations)
    np.testing.assert_allclose(found.covariance / units, expected.covariance / units, atol=1e-8)
    np.testing.assert_allclose(
        found.response.covariances, expected.response.covariances, rtol=1e-6, atol=1e-9
    )
    np.testing.assert_array_equal(found.faults.missing[-3:], expected.faults.missing[-3:])
    assert found.faults.incomplete == expected.faults.incomplete
    np.testing.assert_array_equal(found.offer.rows.y, expected.offer.rows.y)
    np.testing.assert_allclose(found.offer.rows.array, expected.offer.rows.array, rtol=1e-14)
    places = pd.Index(expected.offer.rows.y).get_indexer(found.pilot.y)
    np.testing.assert_allclose(found.pilot.array, expected.offer.rows.array[places], rtol=1e-14)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("formula", IN_ONE_READ + IN_TWO_READS)
def test_the_survey_equals_that_of_the_table_in_memory(formula, weights):
    lazy, reads = prepared(formula, dd.from_pandas(TABLE, npartitions=5), weights)
    assert reads == (1 if formula in IN_ONE_READ else 2)
    assert_same_survey(lazy, prepared(formula, TABLE, weights)[0])


def test_a_long_block_is_surveyed_in_slices(monkeypatch):
    monkeypatch.setattr(level_survey, "CELLS_AT_ONCE", 2000)
    lazy, reads = prepared(IN_ONE_READ[2], dd.from_pandas(TABLE, npartitions=2))
    assert reads == 1
    assert_same_survey(lazy, prepared(IN_ONE_READ[2], TABLE)[0])


def test_a_block_without_a_usable_row_costs_only_another_read():
    table = TABLE.assign(y=TABLE["y"].where(TABLE.index >= 1000))
    lazy, reads = prepared("y ~ x + shop", dd.from_pandas(table, npartitions=3))
    assert reads == 2
    assert_same_survey(lazy, prepared("y ~ x + shop", table)[0])


@pytest.mark.parametrize("estimator", [RankRegressor, LeastSquaresRegressor])
def test_a_fit_with_factors_takes_two_reads(estimator):
    table, model = table_of(120_000), estimator("y ~ arm * x + shop + size", missing="drop")
    whole = estimator(model.formula, missing="drop").fit(table)
    assert model.fit(dd.from_pandas(table, npartitions=7)).n_passes_ == 2
    assert distance(model, whole) < 0.03


def test_missing_values_are_counted_by_term():
    messages = []
    for table in (TABLE, dd.from_pandas(TABLE, npartitions=5)):
        with pytest.raises(ValueError, match="in 'arm'") as raised:
            RankRegressor("y ~ size + arm * x + shop").fit(table)
        messages.append(str(raised.value))
    assert messages[0] == messages[1]


def test_a_constant_made_of_contrasts_is_found():
    table = TABLE.dropna().assign(copy=TABLE["arm"])
    formula = "y ~ x + C(arm, Sum) * C(copy, Sum)"
    lazy, whole = (prepared(formula, own)[0] for own in (dd.from_pandas(table, 5), table))
    assert lazy.design.names == whole.design.names == ("x", "C(arm, Sum)[S.control]")
