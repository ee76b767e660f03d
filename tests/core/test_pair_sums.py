import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daskbips.core.distributions.kernels import Kernel
from daskbips.core.distributions.pair_sums import curvature_sums, loss_sums, slope_sums
from tests import oracle

LAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "lattice": lambda rng, n: rng.integers(0, 6, n) * 1.0,
    "far": lambda rng, n: rng.normal(size=n) + rng.choice([0, 1e9, -1e300], n),
}
ERROR = {"epanechnikov": 1e-12, "gaussian": 1e-6}


@pytest.mark.parametrize("kernel", ERROR)
@given(st.sampled_from(list(LAWS)), st.integers(1, 150), st.sampled_from([1e-3, 0.3, 1.0, 50.0]))
def test_sums_match_the_double_sum(kernel, law, n, h):
    rng = np.random.default_rng(n)
    e, values = np.sort(LAWS[law](rng, n)), rng.random((n, 3)) / n
    gaps = e[:, None] - e
    slopes, curvatures = (f(e, values, Kernel(kernel, h)) for f in (slope_sums, curvature_sums))
    assert (
        np.abs(slopes - oracle.slope(np.clip(gaps, -1e9, 1e9), h, kernel) @ values).max()
        < ERROR[kernel]
    )
    assert np.abs(curvatures - oracle.curvature(gaps, h, kernel) @ values).max() * h < ERROR[kernel]


def test_zero_bandwidth_gives_ties_no_sign():
    e, w = np.array([0.0, 1.0, 1.0, 5.0]), np.array([1.0, 2.0, 3.0, 4.0])
    assert slope_sums(e, w, Kernel("gaussian", 0.0)).tolist() == [-9, -3, -3, 6]


@pytest.mark.parametrize("name", ["epanechnikov", "gaussian"])
def test_the_loss_itself_is_the_double_sum(name):
    rng = np.random.default_rng(0)
    e, w = np.sort(rng.standard_t(2, 300)), rng.gamma(2, size=300)
    expected = oracle.loss(e[:, None] - e, 0.7, name) @ w
    np.testing.assert_allclose(loss_sums(e, w, Kernel(name, 0.7)), expected, rtol=1e-5)
