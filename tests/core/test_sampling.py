import numpy as np
import pytest
from scipy import sparse

from daskbips.core.algebra.coding import Coding, Layout
from daskbips.core.algebra.matrix import Matrix
from daskbips.core.sampling.probabilities import optimal_slope
from daskbips.core.sampling.sizes import SubsampleSize


@pytest.mark.parametrize("size", [5, 100, 900, 999.5])
@pytest.mark.parametrize("tail", [0.3, 1.0, 3.0])
def test_the_capped_probabilities_sum_to_the_size(size, tail):
    scores = np.random.default_rng(0).pareto(tail, 1000) + 0.1
    slope = optimal_slope(scores, scores.sum(), size)
    assert np.minimum(slope * scores, 1).sum() == pytest.approx(size, rel=1e-3)


def test_only_data_in_memory_trades_its_subsample_for_a_round():
    X = Matrix(
        np.empty((1, 0)),
        sparse.csr_array((1, 400)),
        Coding(Layout.plain(np.arange(0), np.arange(400))),
    )
    lazy, here = (SubsampleSize(None, 20_000, 100, True, False, cheap) for cheap in (False, True))
    assert lazy(900_000, X) > 900_000 / 4 > here(900_000, X)
    assert lazy(9_000_000, X) == here(9_000_000, X)
