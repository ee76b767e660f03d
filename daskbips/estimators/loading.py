"""Opening a saved model."""

import os
from typing import Any, get_args

from ..saving.reading import read, reporting_faults
from .bips import BIPSRegressor
from .least_squares import LeastSquaresRegressor
from .mm import MMRegressor
from .quantile import QuantileRegressor
from .rank import RankRegressor
from .sparse import SparseRankRegressor

Loaded = (
    RankRegressor
    | BIPSRegressor
    | SparseRankRegressor
    | LeastSquaresRegressor
    | QuantileRegressor
    | MMRegressor
)
_CLASSES = {kind.__name__: kind for kind in get_args(Loaded)}


def load(path: str | os.PathLike[str], *, trusted: bool = False, **storage_options: Any) -> Loaded:
    """Read a model that ``save`` wrote.

    Parameters
    ----------
    path : path or fsspec URL
    trusted : bool, default=False
        A formula is Python code. Unless the file is trusted, it may hold only arithmetic,
        formulaic's transforms and NumPy's elementwise functions; anything else is refused
        before it is run.
    **storage_options
        Passed to the fsspec file system.

    Returns
    -------
    regressor
        Of the class that was saved. It predicts and reports exactly as the original did. Its
        ``subsample_`` is None.

    Raises
    ------
    ValueError
        If the file is cut short, malformed, of a newer version, or needs trust.
    """
    saved = read(path, trusted, storage_options)
    with reporting_faults(path):
        model = _CLASSES[saved.estimator](**saved.parameters)
    model._adopt(saved.fit)
    return model
