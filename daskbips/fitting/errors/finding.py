"""A doubt about some of the coefficients, before they are named."""

from typing import NamedTuple

from ...core.types import Array


class Finding(NamedTuple):
    """``which`` marks them, the intercept first, and the ``text`` has ``{}`` for their names.

    If it ``spoils`` them, tests on them warn.
    """

    kind: str
    which: Array
    text: str
    warns: bool
    spoils: bool = True
