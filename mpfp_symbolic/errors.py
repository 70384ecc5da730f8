"""The errors and warnings that the package raises on purpose."""


class MPFPError(Exception):
    """The base of every error raised on purpose."""


class InputError(MPFPError, ValueError):
    """An argument, a text or a file that cannot be used."""


class NoClosedFormError(MPFPError):
    """A function that exists, but not as a finite formula."""


class SingularProblemError(MPFPError):
    """A boundary value problem with no solution, or with more than one."""


class OutOfReachError(MPFPError):
    """A family of solutions that cannot be built on the whole domain."""


class NotProvedError(MPFPError):
    """A result for which a hypothesis of the proof fails, or cannot be shown."""

    def __str__(self) -> str:
        return f"not proved: {super().__str__()}"


class MissingExtraError(MPFPError, ImportError):
    """An optional package is not installed."""


class AccuracyWarning(UserWarning):
    """A result missed the requested digits. Its `error` is still honest."""


class FormulaWarning(UserWarning):
    """A formula is truncated, or loses digits when it is evaluated in float64."""
