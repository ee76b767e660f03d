"""Example 1: mean squared error against subsample size."""

import dask
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from daskbips import BIPSRegressor, baselines, datasets

from .methods import subsampling_methods
from .study import ERROR_LAWS, Records, Study, ratio_with_error, with_error

SIZES = (500, 1000, 2000)
ROWS = 50_000
UNIFORM, ADDITIVE = "BIPS-CRR(unif)", "Additive CRR(unif)"


def one_run(covariance: str, seed: int) -> Records:
    for law in ERROR_LAWS:
        lazy = datasets.make_example1(ROWS, covariance=covariance, errors=law, random_state=seed)
        X, y = dask.compute(*lazy)
        for size in SIZES:
            methods = subsampling_methods(size, seed)
            methods["IBOSS"] = baselines.IBOSS(subsample_size=size)
            methods[ADDITIVE] = BIPSRegressor(
                **methods[UNIFORM].get_params() | {"weighting": "additive"}
            )
            for name, model in methods.items():
                errors = model.fit(X, y).coef_ - datasets.EXAMPLE1_COEF
                covered = np.nan
                if hasattr(model, "covariance_"):
                    covered = np.mean(np.abs(errors) < 1.96 * model.coef_table()["se"].iloc[1:])
                yield {
                    "law": law,
                    "size": size,
                    "Method": name,
                    "error": errors @ errors,
                    "covered": covered,
                }


def run(study: Study) -> None:
    for part, results in study.on_each_covariance(one_run, 200):
        report(part, results)


def report(study: Study, results: pd.DataFrame) -> None:
    errors = results.pivot(index="seed", columns=["size", "law", "Method"], values="error")
    methods = results["Method"].unique()
    table = pd.DataFrame(
        {
            title: [with_error(1000 * errors[1000, law, name]) for name in methods]
            for law, title in ERROR_LAWS.items()
        },
        index=pd.Index(methods, name="Method"),
    )
    coverage = results.dropna().groupby(["Method", "seed"])["covered"].mean()
    table["Coverage"] = coverage.groupby("Method").apply(with_error, 3)
    study.write_table(table.fillna(""))

    pooled = errors.T.groupby(level=["size", "Method"]).apply(
        lambda part: part.mean()  # over the error laws
    )
    gains = {
        size: {
            "L-opt / uniform": ratio_with_error(
                pooled.loc[size, "BIPS-CRR(L-opt)"], pooled.loc[size, UNIFORM]
            ),
            "A-opt / uniform": ratio_with_error(
                pooled.loc[size, "BIPS-CRR(A-opt)"], pooled.loc[size, UNIFORM]
            ),
            "Multiplicative / additive": ratio_with_error(
                pooled.loc[size, UNIFORM], pooled.loc[size, ADDITIVE]
            ),
            "4 / (3r/n + 1)": f"{4 / (3 * size / ROWS + 1):.2f}",
        }
        for size in SIZES
    }
    study.write_table(pd.DataFrame(gains).T.rename_axis("r"), "_gains")
    study.write_figure(draw(errors, methods))


def draw(errors: pd.DataFrame, methods: list[str]) -> Figure:
    figure = Figure(figsize=(11, 4), layout="constrained")
    colours = ["C0", "C1", "C2", "C3"] * 2 + ["C4", "C5", "C6", "k"]
    for ax, (law, title) in zip(figure.subplots(1, 3), ERROR_LAWS.items(), strict=True):
        for name, colour in zip(methods, colours, strict=True):
            runs = errors.xs((law, name), axis=1, level=["law", "Method"])
            style = ":" if "-RR" in name else "-" if "CRR" in name else "--"
            ax.errorbar(SIZES, runs.mean(), runs.sem(), color=colour, linestyle=style, label=name)
        ax.set(title=title, xscale="log", yscale="log", xlabel="Subsample size")
        ax.set_xticks(SIZES, map(str, SIZES))
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    figure.axes[0].set_ylabel("MSE of the slopes")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right")
    return figure
