import dask.array as da
import numpy as np
import pytest
from scipy import stats

from daskbips import datasets

LAWS = {
    "normal": stats.norm.cdf,
    "t": stats.t(4, scale=np.sqrt(2)).cdf,
    "mixture": lambda e: 0.95 * stats.norm.cdf(e) + 0.05 * stats.norm.cdf(e / np.sqrt(50)),
}


@pytest.mark.parametrize("storage", ["random", "sorted"])
@pytest.mark.parametrize("covariance", ["ar", "cs"])
@pytest.mark.parametrize("errors", LAWS)
def test_example1_has_the_papers_law(storage, covariance, errors):
    lazy = datasets.make_example1(covariance=covariance, errors=errors, storage=storage, n_blocks=7)
    X, y = da.compute(*lazy)
    first_row = 0.5 ** np.arange(6) if covariance == "ar" else [1] + [0.5] * 5
    np.testing.assert_allclose(np.cov(X.T)[0], first_row, atol=4 * np.sqrt(2 / 50_000))
    assert stats.kstest(X[:, 2], stats.norm.cdf).pvalue > 0.001
    assert stats.kstest(y - X.sum(axis=1) * np.sqrt(3) / 2, LAWS[errors]).pvalue > 0.001
    assert (np.diff(X.sum(axis=1)) > -1e-12).all() == (storage == "sorted")


def test_any_size_is_lazy():
    X, y = datasets.make_example1(10**9, storage="sorted")
    assert y.shape == (10**9,)
    assert X[-1].sum().compute() > 5 * np.sqrt(14)
