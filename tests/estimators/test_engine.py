"""The engine's two promises: a loss on single rows is a few functions, and fits share reads."""

import numpy as np
import pytest
from scipy.optimize import minimize

from daskbips import RankRegressor
from daskbips.core.losses.squares import SquaredLoss
from daskbips.data.opening.inputs import open_for_fit
from daskbips.data.piece import Parts
from daskbips.fitting.plan import Plan
from daskbips.fitting.preparing.drawing import Drawing
from daskbips.fitting.preparing.preparation import Reading
from daskbips.fitting.rounds.schedule import Schedule
from daskbips.objectives.full_data import FullData
from daskbips.objectives.ranks.settings import RankSettings
from daskbips.objectives.single_rows.full_data import RowMethod
from daskbips.running.driver import driving
from daskbips.running.requests import together
from tests.samples import heteroscedastic, in_blocks

X, Y = heteroscedastic(30_000)
LABELS = np.arange(len(Y)) % 50
READS = []


class PseudoHuber:
    name = "pseudo-Huber"
    is_quadratic = False

    def values(self, e):
        return np.hypot(1, e)

    def scores(self, e):
        return e / np.hypot(1, e)

    def curvatures(self, e):
        return np.hypot(1, e) ** -3


def row_plan(loss, cov_type):
    return RowMethod(loss, loss.name, cov_type, Schedule(tol=1e-4)).plan(Reading(), 2000, 0)


def run(plans, parts):
    with driving() as driver:
        opened = open_for_fit(parts, None, "number", "a test", driver.compute)
        return [fit for _, fit in driver.run(together(*(plan.steps(opened) for plan in plans)))]


@pytest.mark.parametrize("cov_type", ["robust", "CRV1"])
def test_another_loss_gets_its_minimum_and_its_sandwich(cov_type):
    loss, design, n = PseudoHuber(), np.column_stack([np.ones(len(Y)), X]), len(Y)
    coef = minimize(
        lambda b: loss.values(Y - design @ b).mean(),
        np.zeros(5),
        jac=lambda b: -loss.scores(Y - design @ b) @ design / n,
        tol=1e-12,
    ).x
    e = Y - design @ coef
    bread, sums = np.linalg.inv(design.T * loss.curvatures(e) @ design), design.T * loss.scores(e)
    if cov_type == "CRV1":
        sums = sums @ np.eye(50)[LABELS] * np.sqrt(50 / 49 * (n - 1) / (n - 5))
    se = np.linalg.norm(bread @ sums, axis=1)
    parts = Parts(*in_blocks(X, Y, 7000), None, LABELS if cov_type == "CRV1" else None)
    (fit,) = run([row_plan(loss, cov_type)], parts)
    assert fit.converged and np.abs((fit.coefficients - coef) / se).max() < 1e-4
    np.testing.assert_allclose(np.sqrt(fit.covariance.diagonal()), se, rtol=5e-4)


def test_fits_taken_together_read_as_often_as_the_longest(synchronous):
    def counted(plans):
        READS.clear()
        blocks, y = in_blocks(X, Y, 10_000)
        blocks = blocks.map_blocks(lambda block: READS.append(1) or block, meta=np.empty((0, 0)))
        return run(plans, Parts(blocks, y, None, LABELS)), len(READS) / 3

    rank = FullData(RankSettings("epanechnikov", "auto", "robust"), Schedule(), "all")
    plans = [
        row_plan(SquaredLoss(), "CRV1"),
        row_plan(PseudoHuber(), "robust"),
        Plan(Reading(), Drawing(rank.purpose, criterion="leverage"), rank.fit),
    ]
    (shared, count), alone = counted(plans), [counted([plan]) for plan in plans]
    assert count == max(own for _, own in alone) < sum(own for _, own in alone)
    for fit, ((own,), _) in zip(shared, alone, strict=True):
        np.testing.assert_array_equal(fit.covariance, own.covariance)
    model = RankRegressor().fit(*in_blocks(X, Y, 10_000), clusters=LABELS)
    np.testing.assert_array_equal(shared[2].coef, model.coef_)
