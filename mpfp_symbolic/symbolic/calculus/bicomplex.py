"""Bicomplex numbers and functions, on which Bers' calculus works for a complex equation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple

import sympy as sp

from ...errors import InputError, public
from ...frozen import set_fields
from ...limits import MAX_EXPONENT, whole_number
from ...numerics.expressions import algebra
from ...symbols import x, y
from ...text.expressions import ExprLike, expression, unify_parameters
from ...text.latex import shortened


@public
@dataclass(frozen=True)
class Bicomplex:
    """scalar + j vector, where both parts are complex SymPy expressions, j² = -1, and j commutes with i.

    The plane is z = x + jy, so the parts stand in place of Re and Im. In arithmetic, a plain expression is a scalar.

    >>> W = Bicomplex("x", "i*y")
    >>> (W * W.conjugate()).expand()
    Bicomplex(x**2 - y**2, 0)
    """

    scalar: sp.Expr
    vector: sp.Expr

    def __init__(self, scalar: ExprLike, vector: ExprLike = 0) -> None:
        first, second = unify_parameters(
            expression(scalar, "the scalar part"), expression(vector, "the vector part")
        )
        set_fields(self, scalar=first, vector=second)

    def __repr__(self) -> str:
        return f"Bicomplex({self.scalar}, {self.vector})"

    def _repr_latex_(self) -> str:
        return (
            rf"$\displaystyle {shortened(self.scalar)} + \mathbf{{j}} \left({shortened(self.vector)}\right)$"
        )

    def __add__(self, other: Any) -> Bicomplex:
        other = _operand(other)
        return from_parts(self.scalar + other.scalar, self.vector + other.vector)

    def __mul__(self, other: Any) -> Bicomplex:
        other = _operand(other)
        return from_parts(
            self.scalar * other.scalar - self.vector * other.vector,
            self.scalar * other.vector + self.vector * other.scalar,
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Bicomplex:
        return self * -1

    def __sub__(self, other: Any) -> Bicomplex:
        return self + -_operand(other)

    def __rsub__(self, other: Any) -> Bicomplex:
        return -self + other

    def __truediv__(self, other: Any) -> Bicomplex:
        return self * _operand(other) ** -1

    def __rtruediv__(self, other: Any) -> Bicomplex:
        return self**-1 * other

    def __pow__(self, exponent: int) -> Bicomplex:
        exponent = whole_number(exponent, "the exponent", -MAX_EXPONENT, MAX_EXPONENT)
        if exponent < 0:
            square = self.scalar**2 + self.vector**2
            if algebra.vanishes(square):
                raise InputError(f"{self} is a divisor of zero, and has no inverse")
            return (self.conjugate() * (1 / square)) ** -exponent
        if exponent < 2:
            return self if exponent else from_parts(sp.S.One, sp.S.Zero)
        return (self * self) ** (exponent // 2) * self ** (exponent % 2)

    def conjugate(self) -> Bicomplex:
        """Return scalar - j vector. The unit i is left as it is.

        >>> Bicomplex("i", 1).conjugate()
        Bicomplex(I, -1)
        """
        return from_parts(self.scalar, -self.vector)

    def applyfunc(self, function: Callable[[sp.Expr], sp.Expr]) -> Bicomplex:
        """Apply a function, such as `sympy.simplify`, to both parts.

        >>> import sympy
        >>> Bicomplex("x^2 - 1", "x^2 + x").applyfunc(sympy.factor)
        Bicomplex((x - 1)*(x + 1), x*(x + 1))
        """
        return from_parts(function(self.scalar), function(self.vector))

    def expand(self) -> Bicomplex:
        """Expand both parts.

        >>> Bicomplex("x*(x + i)").expand()
        Bicomplex(x**2 + I*x, 0)
        """
        return self.applyfunc(sp.expand)

    def subs(self, *replacements: Any) -> Bicomplex:
        """Substitute in both parts, as SymPy's `subs` does.

        >>> from mpfp_symbolic import x
        >>> Bicomplex("x", "i*x").subs(x, 2)
        Bicomplex(2, 2*I)
        """
        return self.applyfunc(lambda part: part.subs(*replacements))


def from_parts(scalar: sp.Expr, vector: sp.Expr) -> Bicomplex:
    """Build one from two expressions, which need no reading."""
    result = object.__new__(Bicomplex)
    set_fields(result, scalar=scalar, vector=vector)
    return result


def _operand(value: Any) -> Bicomplex:
    if isinstance(value, Bicomplex):
        return value
    if not isinstance(value, (sp.Expr, Number)):
        raise InputError(
            f"a Bicomplex mixes with numbers and SymPy expressions, not with a {type(value).__name__}"
        )
    return from_parts(value if isinstance(value, sp.Expr) else expression(value, "the number"), sp.S.Zero)


class Algebra(NamedTuple):
    """What Bers' calculus needs to know of its numbers, which are complex or bicomplex.

    `unit` is that of the plane. `parts` splits a number along 1 and that unit, and `lift` takes a complex expression
    in x + iy into the algebra. `each` applies a function of expressions to a number.
    """

    unit: Any
    parts: Callable[[Any], tuple[sp.Expr, sp.Expr]]
    conjugate: Callable[[Any], Any]
    lift: Callable[[sp.Expr], Any]
    each: Callable[[Any, Callable[[sp.Expr], sp.Expr]], Any]

    def d_z(self, W: Any) -> Any:
        return (
            self.each(W, lambda part: part.diff(x)) - self.unit * self.each(W, lambda part: part.diff(y))
        ) / 2

    def d_zbar(self, W: Any) -> Any:
        return (
            self.each(W, lambda part: part.diff(x)) + self.unit * self.each(W, lambda part: part.diff(y))
        ) / 2

    def vanishes(self, W: Any, near: sp.Expr = algebra.GENERIC_POINT) -> bool:
        parts = (W.scalar, W.vector) if isinstance(W, Bicomplex) else (W,)
        return all(algebra.vanishes(part, near) for part in parts)

    def function(self, W: Any, known: tuple[sp.Expr, ...]) -> Any:
        """Read a user's function, in the symbols that the `known` expressions have for their parameters."""
        if self is COMPLEX:
            if isinstance(W, Bicomplex):
                raise InputError("a Bicomplex function needs the pair of a complex f")
            return unify_parameters(*known, expression(W, "W"))[-1]
        given = W if isinstance(W, Bicomplex) else Bicomplex(W)
        return from_parts(*unify_parameters(*known, given.scalar, given.vector)[-2:])


COMPLEX = Algebra(
    sp.I, algebra.real_parts, algebra.conjugate, lambda value: value, lambda W, function: function(W)
)
BICOMPLEX = Algebra(
    from_parts(sp.S.Zero, sp.S.One),
    lambda W: (_operand(W).scalar, _operand(W).vector),
    lambda W: _operand(W).conjugate(),
    lambda value: from_parts(*algebra.real_parts(value)),
    lambda W, function: _operand(W).applyfunc(function),
)
