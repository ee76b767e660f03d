"""The methods that the paper compares BIPS with. They take the same input as the regressors."""

from ._averaging import SimpleAveraging
from ._csl import CSL
from ._dlsa import DLSA
from ._iboss import IBOSS
from ._pslm import PSLM
from ._psqr import PSQR

__all__ = ["CSL", "DLSA", "IBOSS", "PSLM", "PSQR", "SimpleAveraging"]
