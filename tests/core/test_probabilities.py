import numpy as np
import pytest

from daskbips.core.sampling.probabilities import optimal_slope


@pytest.mark.parametrize("size", [5, 100, 900, 999.5])
@pytest.mark.parametrize("tail", [0.3, 1.0, 3.0])
def test_the_capped_probabilities_sum_to_the_size(size, tail):
    scores = np.random.default_rng(0).pareto(tail, 1000) + 0.1
    slope = optimal_slope(scores, scores.sum(), size)
    assert np.minimum(slope * scores, 1).sum() == pytest.approx(size, rel=1e-3)
