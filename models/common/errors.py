"""The errors that a user can cause."""


class ForkcalError(Exception):
    """Base of every error that a user can cause. The message is one sentence meant for them."""


class InputError(ForkcalError, ValueError):
    """A value, key or file is not what is allowed."""


class NotCoveredError(ForkcalError):
    """The predictor, or every predictor of a calibration, does not apply to the system."""


class OverloadError(InputError):
    """The system cannot keep up with its arrivals."""
