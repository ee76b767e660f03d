import numpy as np

from examples.paper import cpssw8
from examples.paper.methods import subsampling_methods


def test_cpssw8_has_the_papers_rows_and_its_prediction_error():
    assert cpssw8.earnings()[0].shape == (60_944, 12)
    name = "BIPS-CRR(L-opt)"
    errors = [
        cpssw8.measure(subsampling_methods(1000, seed)[name], seed)["MAPE"] for seed in range(100)
    ]
    assert abs(np.mean(errors) - float(cpssw8.PAPER[name].split()[0])) < 0.001
