"""The methods that the paper compares BIPS with. They take the same input as the regressors."""

from ._distributed import CSL, DLSA, SimpleAveraging
from ._subsampling import IBOSS, PSLM, PSQR

__all__ = ["CSL", "DLSA", "IBOSS", "PSLM", "PSQR", "SimpleAveraging"]
