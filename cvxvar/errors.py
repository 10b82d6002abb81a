"""The exceptions and warnings that users see."""

from cvxpy.error import DCPError


class InputError(ValueError):
    """Data or an argument that cannot be used. The message names the cause and the cure."""


class ModelError(InputError, DCPError):
    """A problem that cvxvar, or the chosen algorithm, cannot take."""


class OptionError(InputError, TypeError):
    """An unknown or invalid option of a solve."""


class LevelWarning(UserWarning):
    """A level that is legal but is usually a confidence level typed for a tail level, or the reverse."""
