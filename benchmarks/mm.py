"""The MM fit beside the rank fit and other programs, on clean rows and with a fifth spoilt."""

from functools import partial
from typing import Any

import dask
import dask.array as da

from daskbips import MMRegressor, RankRegressor, datasets

from . import adapters, peers
from .cluster import WIDTH
from .report import Report

CASES = [  # rows, blocks (None for NumPy), and the other programs that take only seconds on them
    (5_000_000, 12, {}),
    (
        200_000,
        None,
        {"statsmodels RLM, bisquare": adapters.statsmodels_bisquare, "R lmrob": adapters.LMROB},
    ),
    (10_000, None, {"statsmodels RLMDetSMM": adapters.statsmodels_mm}),
]
FIFTH = 0.8416  # the standard normal's upper quintile


def run(report: Report) -> None:
    records = []
    for rows, blocks, others in CASES:
        for spoilt in (False, True):
            lazy = example(report.rows(rows), blocks, spoilt)
            X, y = (dask.persist if blocks else dask.compute)(*lazy)
            case = f"{len(y):,} × {WIDTH}, " + ("a fifth spoilt" if spoilt else "clean")  # noqa: RUF001
            records += measure(case, others, X, y)
    report.table("mm-peers", records)


def example(rows: int, blocks: int | None, spoilt: bool) -> tuple[da.Array, da.Array]:
    """Responses are spoilt more often where the first predictor is high, which biases its slope."""
    X, y = datasets.make_example1(rows, WIDTH, n_blocks=blocks)
    noise = da.random.default_rng(0).normal(size=rows, chunks=y.chunks)
    return X, (y + 40 * (X[:, 0] + noise > 2**0.5 * FIFTH) if spoilt else y)


def measure(case: str, others: dict[str, Any], X: Any, y: Any) -> list[dict[str, Any]]:
    models = {
        "daskbips MM": MMRegressor(progress=False),
        "daskbips rank": RankRegressor(progress=False),
    }
    programs = {name: partial(adapters.fitted, model) for name, model in models.items()}
    results = peers.compare(programs | others, X, y)
    ours = results["daskbips MM"]
    return [
        {
            "Data": case if own is ours else "",
            "Program": name,
            "Seconds": f"{own.seconds:.3g}",
            "Against MM": f"{own.seconds / ours.seconds:.3g}",
            "Reads": models[name].n_passes_ if name in models else "",
            "RMS error": peers.rms_error(own.slopes),
        }
        for name, own in results.items()
    ]
