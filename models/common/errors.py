"""The errors that a user can cause."""


class ForkcalError(Exception):
    """The base of every error that a user can cause. Its message is one sentence meant for them.

    Example:
        >>> from forkcal.models import ForkcalError, load
        >>> try:
        ...     load("nowhere")
        ... except ForkcalError as error:
        ...     print(error)
        There is no calibration at nowhere...; make one with forkcal calibrate out=nowhere.
    """


class InputError(ForkcalError, ValueError):
    """A value, key or file is not what is allowed. It is a ``ValueError`` too.

    Example:
        >>> from forkcal.models import Exponential, InputError
        >>> try:
        ...     Exponential(mean=-1)
        ... except InputError as error:
        ...     print(error)
        mean must be a number above 0, not -1.
    """


class NotCoveredError(ForkcalError):
    """The predictor, or every predictor of a calibration, does not apply to the system.

    Example:
        >>> from forkcal.models import ForkJoin, NotCoveredError, load
        >>> try:
        ...     load().predict(ForkJoin.from_moments(4, 0.5), predictor="three_halves_rule")
        ... except NotCoveredError as error:
        ...     print(error)
        three_halves_rule does not apply to this system: it is for K = 2 only.
    """


class OverloadError(InputError):
    """The system cannot keep up with its arrivals."""
