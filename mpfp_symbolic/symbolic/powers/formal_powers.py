"""The generating sequence and the formal powers of the main Vekua equation W_z̄ = (f_z̄ / f) W̄."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ...display.progress import tracked
from ...errors import InputError, NoClosedFormError, public
from ...limits import MAX_EXPONENT, MAX_ORDER, MAX_SERIES_DEGREE, whole_number
from ...numerics.expressions.algebra import (
    at,
    conjugate,
    d_z,
    d_zbar,
    laplacian,
    logarithmic_derivative,
    real_parts,
    tidy,
    vanishes,
)
from ...symbols import s, t, x, y, z
from ...text.expressions import ExprLike, PointLike, as_complex, expression, unify_parameters
from ...text.latex import aligned, shortened
from ...text.printer import brief
from ..calculus.integration import symbolic_point
from ..calculus.pairs import GeneratingPair
from ..coordinates.detection import find_coordinates, is_product
from ..coordinates.systems import Coordinates, in_plane
from ..families.members import tau, total
from ..tables.formats import Entry, write_table
from ..tables.languages import LANGUAGES
from ..tables.programs import write_program
from .formal_tables import complex_program
from .separation import Separation

_LONGEST_PERIOD = 24


@public
@dataclass(frozen=True)
class FormalPowers:
    """Bers' formal powers for the pair (f, i/f), where f = S(s) T(t) is real and not zero at the centre.

    Write `f` in x and y, or in s and t. Without `coordinates`, s and t mean x and y, and an f in x and y is
    tried in each named system.
    """

    f: sp.Expr
    coordinates: Coordinates
    center: tuple[sp.Expr, sp.Expr]
    _separation: Separation

    def __init__(
        self, f: ExprLike, coordinates: Coordinates | None = None, center: PointLike = (0, 0)
    ) -> None:
        given, origin = expression(f, "f", (x, y, s, t)), symbolic_point(center, "the centre")
        location = as_complex(origin)
        if coordinates is None:
            coordinates = (
                Coordinates.cartesian() if given.has(s, t) else find_coordinates(sp.S.Zero, given, location)
            )
            if coordinates is None:
                raise InputError(
                    f"f = {brief(given)} is not a product S(s) T(t) in any named coordinates; pass yours"
                )
        if not isinstance(coordinates, Coordinates):
            raise InputError(
                f"coordinates must be a Coordinates, such as Coordinates.polar(), not {coordinates!r}"
            )
        coordinates = coordinates.around(location)
        given = unify_parameters(coordinates.Phi, location, given)[2]
        plane = coordinates.to_xy(given)
        if given.has(sp.I) and not vanishes(real_parts(plane)[1], location):
            raise InputError(
                "f must be real; for a complex particular solution use Equation(..., u0=...).basis"
            )
        # An f in s and t is examined as if they were Cartesian, where its derivatives are short.
        own = not given.has(x, y)
        flat = Coordinates.cartesian().to_xy(given) if own else plane
        near = as_complex(coordinates.origin(location)) if own else location
        if not is_product(flat, Coordinates.cartesian() if own else coordinates, near):
            raise InputError(f"f = {brief(given)} is not a product S(s) T(t) in {brief(coordinates)}")
        if vanishes(plane, location):
            raise InputError("f must not be zero")
        potential = laplacian(flat) / flat
        if own:
            potential = potential.xreplace(dict(zip((x, y), coordinates.st))) / coordinates.stretch
        separation = Separation.from_solution(given, potential, coordinates, location)
        if separation.f is None:
            raise InputError(f"f = {brief(given)} vanishes at the centre {origin}; choose another centre")
        self.__dict__.update(f=plane, coordinates=coordinates, center=origin, _separation=separation)

    @classmethod
    def _of(cls, separation: Separation) -> FormalPowers:
        """For an f that may be known only through its ODEs."""
        if any(slope.has(sp.I) for slope in separation.slopes):
            raise InputError("Z^(n) needs a real particular solution; this basis has a complex one")
        try:
            f = (
                separation.closed_form(0, False)
                if separation.f is None
                else separation.coordinates.to_xy(separation.f)
            )
        except NoClosedFormError:
            f = sp.Function("S")(separation.coordinates.st[0]) * sp.Function("T")(
                separation.coordinates.st[1]
            )
        powers = object.__new__(cls)
        center = real_parts(separation.center)
        powers.__dict__.update(f=f, coordinates=separation.coordinates, center=center, _separation=separation)
        return powers

    def __repr__(self) -> str:
        return f"FormalPowers({self.f}, {self.coordinates}, center={self.center})"

    def _repr_latex_(self) -> str:
        rows = [("f", self.f), (r"\Phi", self.coordinates.Phi), ("z_0", as_complex(self.center))]
        try:
            rows += [(f"Z^{{(1)}}({name})", self.power(1, a)) for name, a in (("1", 1), ("i", sp.I))]
        except NoClosedFormError:
            rows.append(("Z^{(1)}(1)", rf"= {shortened(self.series(1, degree=3))} + \cdots"))
        return aligned(rows)

    @property
    def vekua_equation(self) -> sp.Eq:
        """The main Vekua equation, in an unknown function W."""
        zbar = sp.Symbol("zbar")
        W = sp.Function("W")(z, zbar)
        return sp.Eq(W.diff(zbar), logarithmic_derivative(self.f, d_zbar) * sp.conjugate(W))

    @cached_property
    def _S(self) -> sp.Expr:
        separation = self._separation
        if (factor := separation.factor(0)) is not None:
            return factor.xreplace({tau: separation.offsets[0]})
        try:
            return total(separation.families[0].terms(0, separation.offsets[0]))
        except NoClosedFormError:
            raise NoClosedFormError("the factor S(s) cannot be read off f; write f in s and t") from None

    def _parts(self, m: int) -> tuple[sp.Expr, sp.Expr]:
        """Φ'^m and the real f_m, for which F_m = Φ'^m f_m and G_m = Φ'^m i / f_m."""
        m = whole_number(m, "m", -MAX_EXPONENT, MAX_EXPONENT)
        return in_plane(self.coordinates.slope) ** m, sp.powsimp(self.f / self._S**2) if m % 2 else self.f

    def pair(self, m: int = 0) -> GeneratingPair:
        """(F_m, G_m) = Φ'^m (f, i/f) for even m, and Φ'^m (f/S², i S²/f) for odd m; S is 1 at the centre."""
        turn, real = self._parts(m)
        return GeneratingPair._make((turn * real, turn * sp.I / real))

    @cached_property
    def period(self) -> int | None:
        """The period of the generating sequence, or None if it has none up to 24."""
        if self.coordinates.slope.has(z):
            return None
        for period in range(1, _LONGEST_PERIOD + 1):
            if all(self.pair(m + period).is_equivalent_to(self.pair(m)) for m in (0, 1)):
                return period
        return None

    def _assemble(self, n: int, a: ExprLike, m: int, part: Callable[..., sp.Expr]) -> sp.Expr:
        n, m = whole_number(n, "n", 0, MAX_ORDER // 2), whole_number(m, "m", -MAX_EXPONENT, MAX_EXPONENT)
        coefficient = unify_parameters(self.f, expression(a, "the coefficient a", ()))[1]
        # A symbol of its own in `a` may be complex; the parameters of f are real.
        own = coefficient.free_symbols - self.f.free_symbols
        coefficient = coefficient.xreplace({v: sp.re(v) + sp.I * sp.im(v) for v in own})
        real, imag = real_parts(coefficient / self._slope_at_center ** (n + m))
        odd, terms = bool(m % 2), []
        # Im(a i^k) = Re(-i a i^k), so the imaginary part is the same sum for 1/f.
        for unit, duals, weights in ((1, (odd, False), (real, imag)), (sp.I, (not odd, True), (imag, -real))):
            terms += [unit * c * part(n, bool(k), duals=duals) for k, c in enumerate(weights) if c != 0]
        return in_plane(self.coordinates.slope) ** m * sp.Add(*terms)

    @cached_property
    def _slope_at_center(self) -> sp.Expr:
        return self.coordinates.slope.subs(z, as_complex(self.center))

    def power(self, n: int, a: ExprLike = 1, m: int = 0) -> sp.Expr:
        """Z_m^(n)(a, z0; z) in x and y: the pseudoanalytic function that is a (z - z0)^n near the centre."""
        try:
            return self._assemble(n, a, m, self._separation.closed_form)
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"Z^({n}) has no closed form: {error}. Use .series({n}, degree=...)"
            ) from None

    def series(self, n: int, a: ExprLike = 1, m: int = 0, *, degree: int = 8) -> sp.Expr:
        """Z_m^(n)(a, z0; z) as Φ'^m times an exact Taylor polynomial in s - s0 and t - t0."""
        degree = whole_number(degree, "the degree", 0, MAX_SERIES_DEGREE)
        return self._assemble(n, a, m, lambda n, k, duals: self._separation.series(n, k, degree, duals))

    def _derivatives(self, W: ExprLike, order: int, m: int) -> list[sp.Expr]:
        order = whole_number(order, "the order", 0, MAX_SERIES_DEGREE)
        found, location = [unify_parameters(self.f, expression(W, "W"))[1]], as_complex(self.center)
        for k in range(m, m + max(order, 1)):
            turn, real = self._parts(k)
            # With W = Φ'^k V, the derivative is Φ'^k (V_z - (f_z / f) V̄) for the real f of that pair.
            V = found[-1] / turn
            if k == m and not vanishes(
                d_zbar(V) - logarithmic_derivative(real, d_zbar) * conjugate(V), location
            ):
                raise InputError(f"W is not pseudoanalytic for the pair number {m}")
            derivative = turn * (d_z(V) - logarithmic_derivative(real, d_z) * conjugate(V))
            found.append(sp.expand(derivative) if self.coordinates.is_cartesian else derivative)
        return found[: order + 1]

    def derivative(self, W: ExprLike, order: int = 1, m: int = 0) -> sp.Expr:
        """W^[order]: the derivatives for the pairs m, m + 1, ... in turn."""
        return self._derivatives(W, order, m)[-1]

    def taylor_coefficients(self, W: ExprLike, order: int) -> list[sp.Expr]:
        """a_n = W^[n](z0) / n!, for n from 0 to `order`."""
        values = (at(derivative, as_complex(self.center)) for derivative in self._derivatives(W, order, 0))
        return [tidy(sp.expand(value)) / math.factorial(n) for n, value in enumerate(values)]

    def taylor_series(self, W: ExprLike, order: int) -> sp.Expr:
        """The sum of Z^(n)(a_n, z0; z) for n from 0 to `order`."""
        return sp.Add(*(self.power(n, a) for n, a in enumerate(self.taylor_coefficients(W, order))))

    def table(self, order: int, format: str = "latex", *, degree: int | None = None) -> str:
        """Z^(n)(1) and Z^(n)(i) for n up to `order`; as series, if a `degree` is given."""
        if format in LANGUAGES and degree is None:
            order = whole_number(order, "the order", 0, MAX_ORDER // 2)
            return write_program(complex_program(self._separation, order), format)
        return write_table(self._entries(order, degree), format, degree)

    def _entries(self, order: int, degree: int | None) -> list[Entry]:
        return [
            Entry(
                f"Z_{n}_{name}",
                f"Z^{{({n})}}({name})",
                self.power(n, a) if degree is None else self.series(n, a, degree=degree),
            )
            for n in tracked("formulas", range(whole_number(order, "the order", 0, MAX_ORDER // 2) + 1))
            for name, a in (("1", 1), ("i", sp.I))
        ]
