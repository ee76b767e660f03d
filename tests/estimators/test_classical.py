"""Unsmoothed rank regression, against R's Rfit and against a linear program."""

import json
from pathlib import Path

import dask.dataframe as dd
import formulaic
import numpy as np
import pytest

from daskbips import RankRegressor
from tests import oracle
from tests.samples import distance, in_blocks, real_table

CASES = json.loads((Path(__file__).parents[1] / "fixtures/rfit_figures.json").read_text())["cases"]


def matrices(formula, table):
    y, X = formulaic.model_matrix(formula, table)
    return X.to_numpy(float)[:, 1:], y.to_numpy(float)[:, 0]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["table"])
def test_matches_rfit_from_a_matrix_and_from_a_partitioned_table(case):
    table = real_table(case["package"], case["table"])
    X, y = matrices(case["formula"], table)
    plain = RankRegressor(bandwidth=0, cov_type="iid").fit(X, y)
    lazy = RankRegressor(case["formula"], bandwidth=0, cov_type="iid", missing="drop")
    lazy.fit(dd.from_pandas(table, npartitions=5))
    assert list(lazy.coef_table().index) == case["terms"]
    assert lazy.n_samples_ == case["rows"]
    assert distance(plain, lazy) < 0.05
    for model in (plain, lazy):
        assert oracle.mean_absolute_difference(y - X @ model.coef_) < case["objective"] * (1 + 1e-6)
    if case["se"]:
        np.testing.assert_allclose(plain.coef_table()["se"], case["se"], rtol=0.03)


@pytest.mark.parametrize("size", [1000, None, 10**6])
@pytest.mark.parametrize("seed", range(3))
def test_lands_on_the_kink_of_a_discrete_response(size, seed):
    rng = np.random.default_rng(seed)
    X = 1.0 * (rng.random((40_000, 3)) < [0.5, 0.2, 0.02])
    y = (
        1.0
        * rng.poisson(np.exp(X @ rng.normal(0.5, 0.5, 3)))
        * (rng.random(40_000) < 0.6 + 0.3 * X[:, 0])
    )
    model = RankRegressor(bandwidth=0, subsample_size=size).fit(*in_blocks(X, y, 7000))
    e = y - X @ model.coef_
    assert oracle.mean_absolute_difference(e) < oracle.least_absolute_difference(X, y) * (1 + 1e-8)
    assert model.intercept_ == pytest.approx(np.median(e), abs=1e-6)
    assert model.n_passes_ <= 20


@pytest.mark.parametrize(
    ("package", "name", "formula"),
    [
        ("AER", "Fertility", "work ~ morekids + age + afam + hispanic"),
        ("lme4", "InstEval", "y ~ C(studage) + C(lectage) + service"),
        ("Ecdat", "DoctorContacts", "mdu ~ lc + idp + physlim + ndisease + health + age"),
    ],
)
def test_real_responses_with_heavy_ties_converge(package, name, formula):
    X, y = matrices(formula, real_table(package, name))
    exact = RankRegressor(bandwidth=0, subsample_size=len(y)).fit(X, y)
    model = RankRegressor(bandwidth=0, subsample_size=3000).fit(X, y)
    objectives = [oracle.mean_absolute_difference(y - X @ fit.coef_) for fit in (model, exact)]
    assert model.n_passes_ <= 20
    assert objectives[0] < objectives[1] * (1 + 1e-6)


def test_small_continuous_samples_reach_the_linear_programs_minimum():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(rng.integers(12, 60), rng.integers(1, 5)))
        y = X.sum(axis=1) + rng.standard_cauchy(len(X))
        reached = oracle.mean_absolute_difference(
            y - X @ RankRegressor(bandwidth=0).fit(X, y).coef_
        )
        assert reached < oracle.least_absolute_difference(X, y) * (1 + 1e-7)
