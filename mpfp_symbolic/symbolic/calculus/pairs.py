"""Bers' calculus for one generating pair."""

from __future__ import annotations

from typing import Any, NamedTuple

import sympy as sp

from ...errors import InputError, public
from ...numerics.expressions.algebra import GENERIC_POINT, at, tidy, vanishes
from ...text.expressions import ExprLike, PointLike, expression, symbolic_point, unify_parameters
from ...text.latex import aligned
from .bicomplex import BICOMPLEX, COMPLEX, Algebra, Bicomplex
from .integration import path_integral


class Coefficients(NamedTuple):
    """The characteristic coefficients: W_z̄ = a W + b W̄, and Ẇ = W_z - A W - B W̄."""

    a: sp.Expr
    b: sp.Expr
    A: sp.Expr
    B: sp.Expr


class _Generators(NamedTuple):
    F: sp.Expr
    G: sp.Expr


def rows_of(label: str, W: Any) -> list[tuple[str, sp.Expr]]:
    """Return the rows that show a function in LaTeX: one for each part of a bicomplex one."""
    if not isinstance(W, Bicomplex):
        return [(label, W)]
    return [(rf"\operatorname{{Sc}} {label}", W.scalar), (rf"\operatorname{{Vec}} {label}", W.vector)]


@public
class GeneratingPair(_Generators):
    """Two functions (F, G) of x and y with Im(F̄ G) > 0. They stand to W as (1, i) to an analytic function.

    If either is a `Bicomplex`, so are all functions and coefficients, and the vector part of F̄ G must not vanish.

    >>> pair = GeneratingPair("exp(y)", "i*exp(-y)")
    >>> pair.coefficients.b, pair.is_pseudoanalytic("exp(y)"), pair.is_pseudoanalytic("x")
    (I/2, True, False)
    """

    __slots__ = ()

    def __new__(cls, F: ExprLike, G: ExprLike) -> GeneratingPair:
        if isinstance(F, Bicomplex) or isinstance(G, Bicomplex):
            first = BICOMPLEX.function(F, ())
            second = BICOMPLEX.function(G, BICOMPLEX.parts(first))
        else:
            first, second = unify_parameters(expression(F, "F"), expression(G, "G"))
        pair = super().__new__(cls, first, second)
        area = at(pair._area, GENERIC_POINT)
        is_constant = pair._algebra is COMPLEX and not pair._area.free_symbols and area.is_number
        is_negative = is_constant and area.evalf(20).is_negative
        if is_negative or vanishes(pair._area):
            raise InputError(f"({first}, {second}) is no generating pair: Im(conj(F) G) must be positive")
        return pair

    def _repr_latex_(self) -> str:
        return aligned([*rows_of("F", self.F), *rows_of("G", self.G)])

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        """Offer the LaTeX again: `init_printing` takes over that of every tuple, and gives none for this one."""
        return {"text/latex": self._repr_latex_()}

    @property
    def _algebra(self) -> Algebra:
        return BICOMPLEX if isinstance(self.F, Bicomplex) else COMPLEX

    @property
    def _area(self) -> sp.Expr:
        """Im(F̄ G), so that F Ḡ - F̄ G = -2i times it."""
        f1, f2 = self._algebra.parts(self.F)
        g1, g2 = self._algebra.parts(self.G)
        return f1 * g2 - f2 * g1

    def _function(self, W: ExprLike) -> Any:
        return self._algebra.function(W, (*self._algebra.parts(self.F), *self._algebra.parts(self.G)))

    def _raw_coefficients(self) -> Coefficients:
        F, G = self
        algebra = self._algebra
        conjugate = algebra.conjugate
        inverse = algebra.unit / (2 * self._area)  # of F Ḡ - F̄ G
        found = []
        for d in (algebra.d_zbar, algebra.d_z):
            found += [
                (d(F) * conjugate(G) - conjugate(F) * d(G)) * inverse,
                (F * d(G) - d(F) * G) * inverse,
            ]
        return Coefficients(
            *(algebra.each(value, lambda part: sp.S.Zero if vanishes(part) else part) for value in found)
        )

    @property
    def coefficients(self) -> Coefficients:
        """The characteristic coefficients (a, b, A, B)."""
        return Coefficients(*(self._algebra.each(value, tidy) for value in self._raw_coefficients()))

    def residual(self, W: ExprLike) -> sp.Expr:
        """Return W_z̄ - a W - b W̄, which is zero where W is pseudoanalytic.

        >>> GeneratingPair(1, "i").residual("x - i*y")
        1
        """
        W = self._function(W)
        a, b, _, _ = self.coefficients
        return self._algebra.d_zbar(W) - a * W - b * self._algebra.conjugate(W)

    def is_pseudoanalytic(self, W: ExprLike) -> bool:
        """Whether W solves the Vekua equation of the pair.

        >>> GeneratingPair(1, "i").is_pseudoanalytic("(x + i*y)^2")
        True
        """
        return self._algebra.vanishes(self.residual(W))

    def is_successor_of(self, other: tuple[ExprLike, ExprLike]) -> bool:
        """Whether a = a_other and b = -B_other, so that derivatives for the other pair are pseudoanalytic for this.

        >>> pair = GeneratingPair("exp(y)", "i*exp(-y)")
        >>> pair.is_successor_of(pair)
        True
        """
        mine = self._raw_coefficients()
        theirs = GeneratingPair(*other)._raw_coefficients()
        return all(map(self._algebra.vanishes, (mine.a - theirs.a, mine.b + theirs.B)))

    def is_equivalent_to(self, other: tuple[ExprLike, ExprLike]) -> bool:
        """Whether all four characteristic coefficients agree.

        >>> GeneratingPair(1, "i").is_equivalent_to((2, "1 + 3i"))
        True
        """
        theirs = GeneratingPair(*other)._raw_coefficients()
        return all(self._algebra.vanishes(u - v) for u, v in zip(self._raw_coefficients(), theirs))

    def derivative(self, W: ExprLike) -> sp.Expr:
        """Return the (F,G)-derivative W_z - A W - B W̄. It exists only for a pseudoanalytic W.

        >>> GeneratingPair(1, "i").derivative("(x + i*y)^2")
        2*x + 2*I*y
        """
        W = self._function(W)
        if not self.is_pseudoanalytic(W):
            raise InputError("W has no (F,G)-derivative: it does not solve the pair's Vekua equation")
        _, _, A, B = self.coefficients
        return self._algebra.d_z(W) - A * W - B * self._algebra.conjugate(W)

    def integral(self, W: ExprLike, start: PointLike = (0, 0)) -> sp.Expr:
        """Return the (F,G)-integral from `start` to z: F Re ∫ 2ḠW/(FḠ - F̄G) dz - G Re ∫ 2F̄W/(FḠ - F̄G) dz.

        It does not depend on the path if W is pseudoanalytic for a successor of the pair. The path taken runs
        parallel to the y axis and then to the x axis; a leg with no closed form stays an `Integral`.

        >>> GeneratingPair(1, "i").integral(1)
        x + I*y
        """
        W = self._function(W)
        origin = symbolic_point(start, "the start")
        area = tidy(self._area)
        algebra = self._algebra
        total = sp.S.Zero
        for outer, inner in ((self.F, self.G), (-self.G, self.F)):
            real, imag = algebra.parts(algebra.unit * algebra.conjugate(inner) * W / area)
            total += outer * path_integral(real, -imag, origin)
        return total
