"""Other settings and estimators against the default fit."""

from functools import partial

import dask
import numpy as np

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor, datasets

from .measure import best_times
from .report import Report

EFFECTS = [1.0, -0.7, 0.5, -0.2, 0.1]


def run(report: Report) -> None:
    X, y = dask.persist(*datasets.make_example1(report.rows(20_000_000), 10, errors="mixture"))
    models = [
        RankRegressor(),
        RankRegressor(bandwidth=0),
        RankRegressor(kernel="gaussian"),
        RankRegressor(bounded_influence=True),
        BIPSRegressor(),
        BIPSRegressor(weighting="additive"),
    ]
    report.table("variants", compare(models, X, y))

    rng = np.random.default_rng(0)
    X = rng.normal(size=(report.rows(200_000), 200))
    y = X[:, :5] @ EFFECTS + rng.standard_cauchy(len(X))
    models = [RankRegressor(), *(SparseRankRegressor(penalty=p) for p in ("scad", "mcp", "lasso"))]
    records = compare(models, X, y)
    for record, model in zip(records[1:], models[1:], strict=True):
        record["True effects kept"] = str(np.count_nonzero(model.coef_[:5]))
        record["False"] = str(np.count_nonzero(model.coef_[5:]))
    report.table("sparse", records)


def compare(models: list, X: object, y: object) -> list[dict[str, str]]:
    names = [f"`{model!r}`" for model in models]
    times = best_times(
        {model: partial(model.set_params(progress=False).fit, X, y) for model in models}, 4
    )
    return [
        {
            "Estimator": name,
            "Seconds": f"{times[model]:.2f}",
            "Against the first": f"{times[model] / times[models[0]]:.2f}",
            "Passes": str(model.n_passes_),
        }
        for name, model in zip(names, models, strict=True)
    ]
