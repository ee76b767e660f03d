"""The package's own warning."""


class ReliabilityWarning(UserWarning):
    """A result was computed, but should not be trusted as it stands. It names the remedy."""
