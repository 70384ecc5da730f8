"""The generating sequence and the formal powers of the main Vekua equation W_z̄ = (f_z̄ / f) W̄."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import sympy as sp

from ...errors import InputError, NoClosedFormError, public
from ...frozen import set_fields
from ...limits import MAX_EXPONENT, MAX_ORDER, MAX_SERIES_DEGREE, checked_degree, whole_number
from ...numerics.expressions.algebra import (
    at,
    laplacian,
    logarithmic_derivative,
    real_parts,
    tidy,
    vanishes,
)
from ...numerics.tracking import Tracker
from ...symbols import s, t, tau, x, y, z
from ...text.expressions import ExprLike, PointLike, as_complex, expression, symbolic_point, unify_parameters
from ...text.latex import aligned, shortened
from ...text.printer import brief
from ..calculus.bicomplex import BICOMPLEX, COMPLEX, Algebra, Bicomplex
from ..calculus.pairs import GeneratingPair, rows_of
from ..coordinates.detection import find_coordinates, is_product
from ..coordinates.systems import Coordinates, in_plane, require_coordinates
from ..families.members import total
from ..tables.formats import Entry, table_format, write_table
from ..tables.languages import LANGUAGES
from ..tables.programs import write_program
from .formal_tables import complex_program
from .separation import Separation

# of a generating sequence that is looked for; it covers axes turned by multiples of 15 degrees
_LONGEST_PERIOD = 24


def _coordinates_for(f: sp.Expr, center: sp.Expr) -> Coordinates:
    """Find named coordinates in which f is a product. For an f in s and t, they are Cartesian."""
    coordinates = Coordinates.cartesian() if f.has(s, t) else find_coordinates(sp.S.Zero, f, center)
    if coordinates is None:
        raise InputError(f"f = {brief(f)} is not a product S(s) T(t) in any named coordinates; pass yours")
    return coordinates


def _potential_of_product(f: sp.Expr, coordinates: Coordinates, center: sp.Expr) -> sp.Expr:
    """Return Δf / f in x and y, or refuse an f that is zero or is not a product S(s) T(t)."""
    is_in_s_and_t = not f.has(x, y)
    # An f in s and t is examined as if those were Cartesian, where its derivatives are short.
    system = Coordinates.cartesian() if is_in_s_and_t else coordinates
    near = as_complex(coordinates.origin(center)) if is_in_s_and_t else center
    examined = system.to_xy(f)
    if not is_product(examined, system, near):
        raise InputError(f"f = {brief(f)} is not a product S(s) T(t) in {brief(coordinates)}")
    if vanishes(coordinates.to_xy(f), center):
        raise InputError("f must not be zero")
    potential = laplacian(examined) / examined
    if is_in_s_and_t:
        return potential.xreplace(dict(zip((x, y), coordinates.st))) / coordinates.stretch
    return potential


@public
@dataclass(frozen=True)
class FormalPowers:
    """Bers' formal powers for the pair (f, i/f), where f = S(s) T(t) is not zero at the centre.

    Write `f` in x and y, or in s and t. Without `coordinates`, s and t mean x and y, and an f in x and y is
    tried in each named system. For a complex f the pair is (f, j/f), and all functions are `Bicomplex`.

    >>> FormalPowers("exp(y)").pair(0)
    GeneratingPair(F=exp(y), G=I*exp(-y))
    >>> FormalPowers("exp(i*y)").power(0, "i")
    Bicomplex(0, exp(-I*y))
    """

    f: sp.Expr
    coordinates: Coordinates
    center: tuple[sp.Expr, sp.Expr]
    _separation: Separation

    def __init__(
        self, f: ExprLike, coordinates: Coordinates | None = None, center: PointLike = (0, 0)
    ) -> None:
        given = expression(f, "f", (x, y, s, t))
        origin = symbolic_point(center, "the centre")
        location = as_complex(origin)
        if coordinates is None:
            coordinates = _coordinates_for(given, location)
        require_coordinates(coordinates)
        coordinates = coordinates.around(location)
        given = unify_parameters(coordinates.Phi, location, given)[2]
        in_x_and_y = coordinates.to_xy(given)
        potential = _potential_of_product(given, coordinates, location)
        separation = Separation.from_solution(given, potential, coordinates, location)
        if separation.f is None:
            raise InputError(f"f = {brief(given)} vanishes at the centre {origin}; choose another centre")
        set_fields(self, f=in_x_and_y, coordinates=coordinates, center=origin, _separation=separation)

    def __repr__(self) -> str:
        return f"FormalPowers({self.f}, {self.coordinates}, center={self.center})"

    def _repr_latex_(self) -> str:
        rows = [("f", self.f), (r"\Phi", self.coordinates.Phi), ("z_0", as_complex(self.center))]
        try:
            for name, a in (("1", 1), (_unit_name(self), sp.I)):
                rows += rows_of(f"Z^{{(1)}}({name})", self.power(1, a))
        except NoClosedFormError:
            series = rows_of("Z^{(1)}(1)", self.series(1, degree=3))
            rows += [(label, rf"= {shortened(part)} + \cdots") for label, part in series]
        return aligned(rows)

    @property
    def vekua_equation(self) -> sp.Eq:
        """The main Vekua equation, in an unknown function W. For a complex f, the symbol j is the second unit."""
        zbar = sp.Symbol("zbar")
        W = sp.Function("W")(z, zbar)
        rate = self._rate(self.f, self._algebra.d_zbar)
        if isinstance(rate, Bicomplex):
            rate = rate.scalar + sp.Symbol("j") * rate.vector
        return sp.Eq(W.diff(zbar), rate * sp.conjugate(W))

    @cached_property
    def _algebra(self) -> Algebra:
        f_is_complex = self.f.has(sp.I) and not vanishes(real_parts(self.f)[1], as_complex(self.center))
        return BICOMPLEX if f_is_complex or self._separation.is_complex else COMPLEX

    def _rate(self, f: sp.Expr, d: Callable[[Any], Any]) -> Any:
        """Return d(f) / f."""
        return logarithmic_derivative(f, d) if self._algebra is COMPLEX else d(f) / f

    @cached_property
    def _S(self) -> sp.Expr:
        """The factor S(s) of f in x and y, equal to 1 at the centre."""
        separation = self._separation
        factor = separation.factor(0)
        if factor is not None:
            return factor.xreplace({tau: separation.offsets[0]})
        try:
            return total(separation.families[0].terms(0, separation.offsets[0]))
        except NoClosedFormError:
            raise NoClosedFormError("the factor S(s) cannot be read off f; write f in s and t") from None

    def _parts(self, m: int) -> tuple[Any, sp.Expr]:
        """Return Φ'^m and the scalar f_m, for which F_m = Φ'^m f_m and G_m = Φ'^m i / f_m."""
        m = whole_number(m, "m", -MAX_EXPONENT, MAX_EXPONENT)
        return self._algebra.lift(in_plane(self.coordinates.slope) ** m), sp.powsimp(
            self.f / self._S**2
        ) if m % 2 else self.f

    def pair(self, m: int = 0) -> GeneratingPair:
        """Return (F_m, G_m): Φ'^m (f, i/f) for even m, and Φ'^m (f/S², i S²/f) for odd m, where S is 1 at the centre.

        >>> FormalPowers("exp(x)").pair(1)
        GeneratingPair(F=exp(-x), G=I*exp(x))
        """
        turn, real = self._parts(m)
        return GeneratingPair._make((turn * real, turn * self._algebra.unit / real))

    @cached_property
    def period(self) -> int | None:
        """The period of the generating sequence, or None if it has none up to 24."""
        if self.coordinates.slope.has(z):
            return None
        for period in range(1, _LONGEST_PERIOD + 1):
            if all(self.pair(m + period).is_equivalent_to(self.pair(m)) for m in (0, 1)):
                return period
        return None

    def _assemble(self, n: int, a: ExprLike, m: int, real_part: Callable[..., sp.Expr]) -> Any:
        """Build Z_m^(n)(a) from `real_part`, which gives the binomial sums as `Separation.closed_form` does."""
        n = whole_number(n, "n", 0, MAX_ORDER // 2)
        m = whole_number(m, "m", -MAX_EXPONENT, MAX_EXPONENT)
        algebra = self._algebra
        real, imag = algebra.parts(self._coefficient(a) / algebra.lift(self._slope_at_center ** (n + m)))
        is_odd = bool(m % 2)
        terms = []
        # Im(a i^k) = Re(-i a i^k), so the imaginary part is the same sum for 1/f.
        for unit, duals, weights in (
            (1, (is_odd, False), (real, imag)),
            (algebra.unit, (not is_odd, True), (imag, -real)),
        ):
            terms += [unit * c * real_part(n, bool(k), duals=duals) for k, c in enumerate(weights) if c != 0]
        return algebra.lift(in_plane(self.coordinates.slope) ** m) * sum(terms, sp.S.Zero)

    def _coefficient(self, a: Any) -> Any:
        """Read the coefficient of a power. The i of a plain number is the unit of the plane."""
        if isinstance(a, Bicomplex):
            return self._algebra.function(a, (self.f,))
        coefficient = unify_parameters(self.f, expression(a, "the coefficient a", ()))[1]
        # A symbol that only `a` has may be complex; the parameters of f are real.
        complex_symbols = coefficient.free_symbols - self.f.free_symbols
        return self._algebra.lift(
            coefficient.xreplace({v: sp.re(v) + sp.I * sp.im(v) for v in complex_symbols})
        )

    @cached_property
    def _slope_at_center(self) -> sp.Expr:
        return self.coordinates.slope.subs(z, as_complex(self.center))

    def power(self, n: int, a: ExprLike = 1, m: int = 0) -> sp.Expr:
        """Return Z_m^(n)(a, z0; z) in x and y: the pseudoanalytic function that is a (z - z0)^n near the centre.

        For a complex f, `a` may be a `Bicomplex`; a plain α + iβ stands for α + jβ.

        >>> FormalPowers(1).power(2).expand()
        x**2 + 2*I*x*y - y**2
        """
        try:
            return self._assemble(n, a, m, self._separation.closed_form)
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"Z^({n}) has no closed form: {error}. Use .series({n}, degree=...)"
            ) from None

    def series(self, n: int, a: ExprLike = 1, m: int = 0, *, degree: int = 8) -> sp.Expr:
        """Return Z_m^(n)(a, z0; z) as Φ'^m times an exact Taylor polynomial in s - s0 and t - t0.

        >>> FormalPowers("exp(y)").series(0, degree=2)
        y**2/2 + y + 1
        """
        degree = checked_degree(degree)
        return self._assemble(n, a, m, lambda n, k, duals: self._separation.series(n, k, degree, duals))

    def _derivatives(self, W: ExprLike, order: int, m: int) -> list[sp.Expr]:
        """Return W, W^[1], ..., W^[order], starting from the pair number m."""
        order = whole_number(order, "the order", 0, MAX_SERIES_DEGREE)
        algebra = self._algebra
        found = [algebra.function(W, (self.f,))]
        location = as_complex(self.center)
        for k in range(m, m + max(order, 1)):
            turn, real = self._parts(k)
            # With W = Φ'^k V, the derivative is Φ'^k (V_z - (f_z / f) V̄) for the real f of that pair.
            V = found[-1] / turn
            conjugate = algebra.conjugate(V)
            if k == m and not algebra.vanishes(
                algebra.d_zbar(V) - self._rate(real, algebra.d_zbar) * conjugate, location
            ):
                raise InputError(f"W is not pseudoanalytic for the pair number {m}")
            derivative = turn * (algebra.d_z(V) - self._rate(real, algebra.d_z) * conjugate)
            found.append(algebra.each(derivative, sp.expand) if self.coordinates.is_cartesian else derivative)
        return found[: order + 1]

    def derivative(self, W: ExprLike, order: int = 1, m: int = 0) -> sp.Expr:
        """Return the higher derivative W^[order], which takes the derivatives for the pairs m, m + 1, ... in turn.

        >>> FormalPowers(1).derivative("(x + I*y)^2")
        2*x + 2*I*y
        """
        return self._derivatives(W, order, m)[-1]

    def taylor_coefficients(self, W: ExprLike, order: int) -> list[sp.Expr]:
        """Return the coefficients a_n = W^[n](z0) / n!, for n from 0 to `order`.

        >>> FormalPowers(1).taylor_coefficients("exp(x + I*y)", 3)
        [1, 1, 1/2, 1/6]
        """
        each = self._algebra.each
        values = (
            each(W_n, partial(at, location=as_complex(self.center))) for W_n in self._derivatives(W, order, 0)
        )
        return [each(each(value, sp.expand), tidy) / math.factorial(n) for n, value in enumerate(values)]

    def taylor_series(self, W: ExprLike, order: int) -> sp.Expr:
        """Return the Taylor series of W in formal powers: the sum of Z^(n)(a_n, z0; z) for n from 0 to `order`.

        >>> FormalPowers(1).taylor_series("exp(x + I*y)", 1)
        x + I*y + 1
        """
        return sum((self.power(n, a) for n, a in enumerate(self.taylor_coefficients(W, order))), sp.S.Zero)

    def lambdify(self, /, order: int, **parameters: ExprLike) -> Any:
        """Return a NumPy function of (X, Y) that gives Z^(0)(1), Z^(0)(i), ..., Z^(order)(i) along a last axis.

        It needs no closed forms. For a complex f it gives a pair of such arrays, named `scalar` and `vector`.

        >>> FormalPowers(1).lambdify(2)(1.0, 2.0).round(12).tolist()[2:]
        [(1+2j), (-2+1j), (-3+4j), (-4-3j)]
        """
        from ..bases.power_kernels import power_kernel

        return power_kernel(self._separation, whole_number(order, "the order", 0, MAX_ORDER // 2), parameters)

    def table(
        self, order: int, format: str = "latex", *, degree: int | None = None, fragment: bool = False
    ) -> str:
        """Write Z^(n)(1) and Z^(n)(i) for n up to `order`, in a format of `Basis.table`; with a `degree`, as series.

        >>> print(FormalPowers(1).table(0, "csv"), end="")
        function,formula
        Z_0_1,1
        Z_0_i,I
        """
        from ...display.progress import tracked

        order = whole_number(order, "the order", 0, MAX_ORDER // 2)
        return table_of_powers(self._separation, order, table_format(format, fragment), degree, tracked)


def _unit_name(powers: FormalPowers) -> str:
    return "i" if powers._algebra is COMPLEX else "j"


def formal_powers_of(separation: Separation) -> FormalPowers:
    """Return the formal powers of a separation, whose f may be known only through its differential equations."""
    coordinates = separation.coordinates
    try:
        f = separation.closed_form(0, False) if separation.f is None else coordinates.to_xy(separation.f)
    except NoClosedFormError:
        f = sp.Function("S")(coordinates.st[0]) * sp.Function("T")(coordinates.st[1])
    powers = object.__new__(FormalPowers)
    set_fields(
        powers, f=f, coordinates=coordinates, center=real_parts(separation.center), _separation=separation
    )
    return powers


def table_of_powers(
    separation: Separation, order: int, format: str, degree: int | None, track: Tracker
) -> str:
    """Write the table of `FormalPowers.table`."""
    if format in LANGUAGES and degree is None:
        return write_program(complex_program(separation, order), format)
    powers = formal_powers_of(separation)
    entries = []
    for n in track("formulas", range(order + 1)):
        for name, a in (("1", 1), (_unit_name(powers), sp.I)):
            formula = powers.power(n, a) if degree is None else powers.series(n, a, degree=degree)
            prefixes = ("Sc_", "Vec_") if isinstance(formula, Bicomplex) else ("",)
            rows = zip(prefixes, rows_of(f"Z^{{({n})}}({name})", formula))
            entries += [Entry(f"{prefix}Z_{n}_{name}", label, part) for prefix, (label, part) in rows]
    return write_table(entries, format, track, degree)
