"""The errors and warnings that the package raises on purpose, and the guard that keeps all others in."""

from __future__ import annotations

import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

_Public = TypeVar("_Public", bound=Callable[..., Any])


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


class BreakdownError(MPFPError):
    """A step that failed in a way that was not foreseen. What it raised is the `__cause__`."""


class MissingExtraError(MPFPError, ImportError):
    """An optional package is not installed."""


class AccuracyWarning(UserWarning):
    """A result missed the requested digits. Its `error` is still honest."""


class FormulaWarning(UserWarning):
    """A formula is truncated, or loses digits when it is evaluated in float64."""


# What a numerical or a symbolic step raises when it breaks down.
_BREAKDOWNS = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)
_LIBRARIES = ("numpy", "scipy", "sympy", "mpmath")  # which also have exceptions of their own
_OPERATORS = ("__init__", "__call__", "__getitem__", "__sub__", "__or__", "__and__")
_PACKAGE = __name__.partition(".")[0]


@contextmanager
def users_code() -> Iterator[None]:
    """Mark a call of a user's function: what it raises reaches the user as it is."""
    try:
        yield
    except Exception as error:
        error.__dict__["_is_users"] = True
        raise


def _is_breakdown(error: BaseException) -> bool:
    """Whether an exception is neither ours, nor a user's, nor that of a user's executor."""
    from concurrent.futures import BrokenExecutor

    if isinstance(error, (MPFPError, BrokenExecutor, Warning, MemoryError)) or "_is_users" in error.__dict__:
        return False
    return isinstance(error, _BREAKDOWNS) or type(error).__module__.partition(".")[0] in _LIBRARIES


def _guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except Exception as error:
            is_wrong_call = error.__traceback__ is not None and error.__traceback__.tb_next is None
            if is_wrong_call or not _is_breakdown(error):
                raise
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
            raise BreakdownError(
                f"{function.__qualname__} broke down on this input ({cause}). Please report the call"
            ) from error

    return guarded


def public(target: _Public) -> _Public:
    """Guard a function, or the methods and properties that a class offers, so that only an `MPFPError` leaves them."""
    if not isinstance(target, type):
        return _guarded(target)  # type: ignore[return-value]
    for name, member in list(vars(target).items()):
        if name.startswith("_") and name not in _OPERATORS:
            continue
        if isinstance(member, (classmethod, staticmethod)):
            setattr(target, name, type(member)(_guarded(member.__func__)))
        elif isinstance(member, functools.cached_property):
            member.func = _guarded(member.func)
        elif isinstance(member, property) and member.fget is not None:
            setattr(target, name, member.getter(_guarded(member.fget)))
        elif callable(member):
            setattr(target, name, _guarded(member))
    return target  # type: ignore[return-value]


def warn(message: str, category: type[Warning]) -> None:
    """Point the warning at the user's line, however deep in the package it arises."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (_PACKAGE, "functools"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
