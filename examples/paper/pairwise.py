"""The paper's closing examples: do optimal probabilities beat uniform ones there too?"""

from functools import cache

import numpy as np
import pandas as pd

from daskbips.pairwise import BIPSCovariance, MetricLearner, PairwiseRanker

from .study import Records, Study, ratio_with_error

ROWS, SIZE = 6000, 500
RESULTS = {BIPSCovariance: "covariance_", PairwiseRanker: "coef_", MetricLearner: "metric_"}
CRITERIA = ("L", "A", "uniform")


@cache
def data() -> tuple[np.ndarray, np.ndarray]:
    """Four normal columns, and three ordered classes that two of them predict."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, 4))
    return X, np.digitize(X @ [2, -1, 0, 0] + rng.logistic(size=ROWS), [-1, 1])


@cache
def full_fit(kind: type) -> np.ndarray:
    return getattr(kind(subsample_size=ROWS).fit(*data()), RESULTS[kind])


def one_run(seed: int) -> Records:
    for kind, result in RESULTS.items():
        for criterion in CRITERIA:
            model = kind(subsample_size=SIZE, criterion=criterion, random_state=seed).fit(*data())
            error = np.sum((getattr(model, result) - full_fit(kind)) ** 2)
            yield {"name": kind.__name__, "criterion": criterion, "error": error}


def run(study: Study) -> None:
    errors = study.repeat(one_run, 100).pivot(
        index="seed", columns=["name", "criterion"], values="error"
    )
    names = [kind.__name__ for kind in RESULTS]
    table = {
        f'"{criterion}" / uniform': [
            ratio_with_error(errors[name, criterion], errors[name, "uniform"]) for name in names
        ]
        for criterion in CRITERIA[:2]
    }
    study.write_table(pd.DataFrame(table, index=pd.Index(names, name="Estimator")))
