"""Example 1 on 50 machines: mean squared error against rounds, under both storage schemes."""

from typing import Any

import dask
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from daskbips import RankRegressor, baselines, datasets

from .methods import algorithm_3
from .study import ERROR_LAWS, Records, Study, ratio_with_error

ROUNDS = (1, 2, 3, 5)
SCHEMES = {"random": "Scheme 1", "sorted": "Scheme 2"}
FULL = "Full data"


def methods(seed: int) -> dict[tuple[str, int], Any]:
    """Each method by its name and its number of rounds; 0 for a one-shot method."""
    iterative = {
        "BIPS-DCRR": lambda rounds: algorithm_3(rounds, seed),
        "BIPS-DCRR, all pairs": lambda rounds: algorithm_3(rounds, seed, "all"),
        "CSL": lambda rounds: baselines.CSL(bandwidth=1, max_rounds=rounds),
    }
    return {(name, k): make(k) for name, make in iterative.items() for k in ROUNDS} | {
        ("DLSA", 0): baselines.DLSA(bandwidth=1),
        ("Averaging", 0): baselines.SimpleAveraging(bandwidth=1),
        ("DLSA, least squares", 0): baselines.DLSA(loss="squared"),
        (FULL, 0): RankRegressor(bandwidth=1),
    }


def one_run(covariance: str, seed: int) -> Records:
    for scheme in SCHEMES:
        for law in ERROR_LAWS:
            lazy = datasets.make_example1(
                covariance=covariance, errors=law, storage=scheme, n_blocks=50, random_state=seed
            )
            X, y = dask.persist(*lazy)
            for (name, rounds), model in methods(seed).items():
                error = np.sum((model.fit(X, y).coef_ - datasets.EXAMPLE1_COEF) ** 2)
                yield {"scheme": scheme, "law": law, "name": name, "rounds": rounds, "error": error}


def run(study: Study) -> None:
    for part, results in study.on_each_covariance(one_run, 60):
        report(part, results)


def report(study: Study, results: pd.DataFrame) -> None:
    errors = results.pivot(
        index="seed", columns=["scheme", "law", "name", "rounds"], values="error"
    )
    rows = [(name, k) for name, k in methods(0) if k in (0, 1, 3) and name != FULL]
    for scheme in SCHEMES:
        table = pd.DataFrame(
            {
                title: [
                    ratio_with_error(errors[scheme, law, *row], errors[scheme, law, FULL, 0])
                    for row in rows
                ]
                for law, title in ERROR_LAWS.items()
            },
            index=pd.MultiIndex.from_tuples(
                [(name, k or "") for name, k in rows], names=["Method", "Rounds"]
            ),
        )
        study.write_table(table, f"_{scheme}")
    study.write_figure(draw(results))


def draw(results: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True).flat
    for ax, ((scheme, law), part) in zip(
        axes, results.groupby(["scheme", "law"], sort=False), strict=True
    ):
        for k, (name, runs) in enumerate(part.groupby("name", sort=False)):
            summary = runs.groupby("rounds")["error"].agg(["mean", "sem"])
            if len(summary) > 1:
                ax.errorbar(
                    ROUNDS, summary["mean"], summary["sem"], fmt=f"C{k}o-", ms=4, label=name
                )
            else:
                colour = "k" if name == FULL else f"C{k}"
                ax.axhline(summary["mean"].item(), color=colour, linestyle="--", lw=1, label=name)
        least = part.loc[part["name"] == FULL, "error"].mean()
        ax.set(title=f"{SCHEMES[scheme]}: {ERROR_LAWS[law]}", yscale="log", xticks=ROUNDS)
        ax.set_ylim(0.7 * least, (4 if scheme == "random" else 40) * least)
    figure.supxlabel("Rounds")
    figure.supylabel("MSE of the slopes")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right")
    return figure
