import numpy as np

from examples.paper import cpssw8
from examples.paper.methods import subsampling_methods
from tests.simulations import simulated


@simulated(quick=10, full=100)
def test_cpssw8_has_the_papers_rows_and_its_prediction_error(runs):
    assert cpssw8.earnings()[0].shape == (60_944, 12)
    name = "BIPS-CRR(L-opt)"
    errors = [cpssw8.measure(subsampling_methods(1000, seed)[name], seed)["MAPE"] for seed in runs]
    assert abs(np.mean(errors) - float(cpssw8.PAPER[name].split()[0])) < 0.001 * runs.noise
