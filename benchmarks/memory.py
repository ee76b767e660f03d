"""What an exact fit to many columns adds to a new process, whose allocator has nothing to reuse."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from daskbips import LeastSquaresRegressor, RankRegressor

from .measure import resident_memory
from .report import Report

WIDTH = 500


def run(report: Report) -> None:
    rows, records = max(report.rows(20_000), 4 * WIDTH), []
    for estimator in (RankRegressor, LeastSquaresRegressor):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            added = pool.submit(added_by, estimator, rows).result()
        size = rows * WIDTH * 8
        records.append(
            {
                "Estimator": f"`{estimator.__name__}`",
                "Data": f"{rows:,} \N{MULTIPLICATION SIGN} {WIDTH}, {size / 1e6:.0f} MB",
                "Peak MB added": f"{added / 1e6:.0f}",
                "Against the data": f"{added / size:.1f}",
            }
        )
    report.table("memory", records)


def added_by(estimator: type, rows: int) -> float:
    """In bytes, after a small fit has loaded the kernels."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, WIDTH))
    y = X[:, 0] + rng.standard_t(3, rows)
    estimator().fit(X[:1000, :130], y[:1000])
    with resident_memory() as samples:
        estimator(progress=False).fit(X, y)
    return (max(samples) - samples[0]) * 2**20
