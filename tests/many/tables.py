"""An experiment with several metrics, and what the tests of many models share."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
from sklearn.base import clone

from daskbips import LeastSquaresRegressor, MMRegressor, QuantileRegressor, RankRegressor


def experiment(n=1200, seed=0):
    """``spend`` and ``late`` have gaps in different rows, and ``rare`` is mostly zero."""
    rng = np.random.default_rng(seed)
    user = rng.integers(n // 6, size=n)
    table = pd.DataFrame({"user": user, "shop": rng.integers(12, size=n)})
    table["arm"], table["flag"] = np.array(["a", "b", "c"])[user % 3], user // 3 % 2
    table["x"], table["z"] = rng.normal(1, 1, n), rng.normal(size=n)
    table["w"] = rng.lognormal(0.3 * table["x"], 0.3)
    effects = (user % 3) * (0.5 + 0.3 * table["x"]) + table["flag"] + np.sin(table["shop"])
    signal = 8 + table["x"] + effects + rng.normal(size=n // 6)[user]
    table["y"] = signal + rng.standard_t(5, n)
    table["spend"] = np.exp(0.2 * signal + rng.normal(0, 0.4, n)).mask(rng.random(n) < 0.1)
    table["late"] = (table["z"] - signal + rng.normal(size=n)).mask(rng.random(n) < 0.2)
    return table.assign(rare=(rng.random(n) < 0.3) * rng.lognormal(0.3 * table["flag"]))


TABLE = experiment()
SMALL = {"subsample_size": 300}  # so that a fit takes rounds, and depends on its draw


def mixed():
    """Two with one design, one with a design of its own, and two that absorb effects."""
    return {
        "rank": RankRegressor("y ~ arm + x", **SMALL),
        "tail": QuantileRegressor("spend ~ arm + x", quantile=0.8, missing="drop", **SMALL),
        "mm": MMRegressor("y ~ x + z", **SMALL),
        "within": RankRegressor("y ~ x + z | shop"),
        "mean": LeastSquaresRegressor("late ~ x + z | user + shop", missing="drop"),
    }


def counted(table, note, partitions=3):
    """A lazy table that calls ``note`` whenever its first partition is read."""

    def read(part):
        if len(part) and part.index[0] == 0:
            note()
        return part

    lazy = dd.from_pandas(table, partitions)
    return lazy.map_partitions(read, meta=lazy.dtypes.to_dict())


def fitted_alone(models, *data, **options):
    return {name: clone(model).fit(*data, **options) for name, model in models.items()}


def assert_same(fits, alone, rtol=1e-9):
    assert list(fits) == list(alone)
    for name, own in alone.items():
        found = fits[name]
        assert type(found) is type(own) and found.n_samples_ == own.n_samples_, name
        pd.testing.assert_frame_equal(
            found.coef_table(), own.coef_table(), rtol=rtol, atol=1e-12, obj=str(name)
        )
        pd.testing.assert_frame_equal(found.diagnostics(), own.diagnostics(), obj=str(name))
