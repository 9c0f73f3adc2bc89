"""The package's own kind of warning."""


class NMRWarning(UserWarning):
    """The result is valid, but probably worse than the user expects."""
