"""The one walk over an expression. A kind of number supplies a table of operations, and the walk does the rest.

The kinds are arrays of values (`evaluation.py`), balls and intervals (`intervals.py`), Taylor series (`taylor.py`), and
the enclosures of the checker (`proofs/functions.py`).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any, ClassVar

import sympy as sp

# Computes one part of an expression. It gets the values of the parts within by calling the walker on them.
Operation = Callable[[Any, Any], Any]

# Each of these functions is a quotient of two others; None stands for 1.
QUOTIENTS = {
    sp.tan: (sp.sin, sp.cos),
    sp.cot: (sp.cos, sp.sin),
    sp.tanh: (sp.sinh, sp.cosh),
    sp.coth: (sp.cosh, sp.sinh),
    sp.sec: (None, sp.cos),
    sp.csc: (None, sp.sin),
    sp.sech: (None, sp.cosh),
    sp.csch: (None, sp.sinh),
}
# The derivatives of these are simpler functions, from which they can be enclosed or expanded.
WITH_SIMPLER_DERIVATIVE = (
    sp.log,
    sp.atan,
    sp.asin,
    sp.acos,
    sp.asinh,
    sp.acosh,
    sp.atanh,
    sp.erf,
    sp.erfc,
    sp.atan2,
)


class Walker(ABC):
    """Call it on an expression. `known` holds the values of the variables, and gains that of each part."""

    operations: ClassVar[Mapping[Any, Operation]]  # by the head of a part, such as sp.Add or sp.exp

    def __init__(self, known: Mapping[Any, Any]) -> None:
        self.known: dict[sp.Basic, Any] = dict(known)

    def __call__(self, expr: sp.Basic) -> Any:
        if expr not in self.known:
            self.known[expr] = self.compute(expr)
        return self.known[expr]

    def compute(self, expr: sp.Basic) -> Any:
        if self.is_constant(expr):
            return self.constant(expr)
        operation = self.operations.get(expr.func)
        return self.otherwise(expr) if operation is None else operation(self, expr)

    def is_constant(self, expr: sp.Basic) -> bool:
        """Whether a part is converted as a whole."""
        return is_constant(expr)

    @abstractmethod
    def constant(self, expr: sp.Expr) -> Any:
        """Convert a constant."""

    @abstractmethod
    def otherwise(self, expr: sp.Basic) -> Any:
        """Compute a part that has no entry in the table, or raise the error that says so."""


@lru_cache(maxsize=4096)
def is_constant(expr: sp.Basic) -> bool:
    return isinstance(expr, sp.Expr) and not expr.free_symbols


def operands(expr: sp.Basic) -> tuple[sp.Basic, ...]:
    """Return the parts whose values a function needs. The parameters of a hypergeometric series are not among them."""
    return (expr.argument,) if isinstance(expr, sp.hyper) else expr.args


def folded(combine: Callable[[Any, Any], Any]) -> Operation:
    """Return the operation that combines the values of all arguments, two at a time."""
    return lambda walker, expr: reduce(combine, map(walker, expr.args))
