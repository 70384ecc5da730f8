"""Expected values come from Bers' recursion through `sympy.integrate`, and from the paper's theorems."""

import math

import pytest
import sympy as sp
from support import is_tiny, is_zero, value_of

from mpfp_symbolic import Coordinates, FormalPowers, MPFPError, NoClosedFormError, s, t, x, y, z
from mpfp_symbolic.symbolic.calculus.monomials import sum_of_products

c = sp.Symbol("c", positive=True)
A = 2 - 3 * sp.I


def bers(S, T, n, a, m, center):
    """Z_m^(n)(a), for f = S(x) T(y) with f = 1 at the centre."""
    f = T / S if m % 2 else S * T
    if n == 0:
        return sp.re(a) * f + sp.I * sp.im(a) / f
    u, v = sp.expand(bers(S, T, n - 1, a, m + 1, center)).as_real_imag()

    def along(first, second):
        leg = sp.integrate(sp.expand(second.subs(x, center[0])), (y, center[1], y))
        return sp.integrate(sp.expand(first), (x, center[0], x)) + leg

    return n * (f * along(u / f, -v / f) + sp.I / f * along(v * f, u * f))


@pytest.mark.parametrize(
    ("S", "T", "center"),
    [
        (sp.S.One, sp.exp(c * y), (0, 0)),
        (sp.exp(2 * x), sp.exp(-y / 3), (0, 0)),
        pytest.param(sp.exp(x - 1), sp.exp(c * (y + 2)), (1, -2), marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.parametrize("m", [0, 1, -1])
def test_closed_forms_equal_bers_recursion(S, T, center, m):
    powers = FormalPowers(S * T, center=center)
    assert is_zero(powers.power(3, A, m) - bers(S, T, 3, A, m, center))


CASES = [
    ("(2 + x)*e^y", None, (0, 0)),
    ("cosh(x)*cos(y)", None, (0, 0)),
    ("r", Coordinates.polar(), (1, 0)),
    ("e^s", Coordinates.parabolic(), (2, 0)),
    ("e^t", Coordinates.elliptic(2), (0, 0)),
    ("e^(s - t)", Coordinates.bipolar(2), (0, 0)),
    ("e^t", Coordinates(z**2 + sp.I * z), (0, 0)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("f", "coordinates", "center"), CASES, ids=str)
def test_the_four_properties_of_formal_powers(f, coordinates, center):
    powers, shift = FormalPowers(f, coordinates, center), center[0]
    Z, (F, G), (F1, G1) = powers.power(2, A), powers.pair(0), powers.pair(1)

    def parts(W, F, G):
        """The real φ and ψ of W = φ F + ψ G."""
        bar = [part.xreplace({sp.I: -sp.I}) for part in (W, F, G)]
        return [
            (W * bar[2] - bar[0] * G) / (F * bar[2] - bar[1] * G),
            (F * bar[0] - bar[1] * W) / (F * bar[2] - bar[1] * G),
        ]

    def combined(W, F, G, sign):
        return sum(
            (part.diff(x) + sign * sp.I * part.diff(y)) / 2 * H for part, H in zip(parts(W, F, G), (F, G))
        )

    lower = powers.power(1, A, 1)
    assert is_tiny(combined(Z, F, G, 1), shift=shift) and is_tiny(combined(lower, F1, G1, 1), shift=shift)
    assert is_tiny(Z - 2 * powers.power(2, 1) + 3 * powers.power(2, sp.I), shift=shift)
    assert is_tiny(combined(Z, F, G, -1) - 2 * lower, shift=shift)
    step = sp.Rational(1, 10**9)
    assert abs(value_of(Z / (A * (step + 2 * sp.I * step) ** 2), shift + step, 2 * step, 20) - 1) < 1e-7


@pytest.mark.parametrize(("f", "coordinates", "center"), CASES, ids=str)
def test_each_pair_is_the_successor_of_the_last(f, coordinates, center):
    powers = FormalPowers(f, coordinates, center)
    assert all(powers.pair(m + 1).is_successor_of(powers.pair(m)) for m in (-1, 0))


def test_the_integral_of_a_power_is_the_next():
    powers = FormalPowers("e^(2x - y)")
    assert is_zero(3 * powers.pair(0).integral(powers.power(2, A, 1)) - powers.power(3, A))
    assert is_zero(powers.derivative(powers.power(3, A), 2) - 6 * powers.power(1, A, 2))


def test_periods():
    assert FormalPowers("e^(c*y)").period == 1
    assert FormalPowers("e^(x + y)").period == 2
    assert FormalPowers("r", Coordinates.polar(), (1, 0)).period is None


def test_taylor_coefficients_and_series_of_the_exponential():
    powers, W = FormalPowers(sp.exp(c * y)), sp.exp(c * x) * (1 + sp.I)
    assert [sp.expand(a) for a in powers.taylor_coefficients(W, 5)] == [
        sp.expand(c**n * (1 + sp.I) / math.factorial(n)) for n in range(6)
    ]
    assert 0 < abs(value_of((powers.taylor_series(W, 10) - W).subs(c, 1), "0.2", "0.1")) < 1e-14


def test_the_main_vekua_equation():
    assert FormalPowers(sp.exp(c * y)).vekua_equation.rhs.as_independent(sp.conjugate)[0] == sp.I * c / 2


def test_with_no_closed_form_there_is_a_series():
    powers = FormalPowers("exp(sin(x) + x^3)")
    with pytest.raises(NoClosedFormError, match="series"):
        powers.power(1)
    # Z^(1)(1) = f ∫ f⁻² + i y / f.
    assert sp.expand(powers.series(1, degree=3)) == sp.expand(x + x**3 / 6 + sp.I * y * (1 - x + x**2 / 2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("1 + x*y + x^3",), "not a product"),
        (("x",), "vanishes"),
        (("r", Coordinates.polar()), "singular"),
        (("e^s", Coordinates("z^2")), "critical"),
    ],
    ids=str,
)
def test_refusals(arguments, cause):
    with pytest.raises(MPFPError, match=cause):
        FormalPowers(*arguments)


def test_named_coordinates_are_the_parts_of_their_phi():
    for coordinates in (
        Coordinates.polar(),
        Coordinates.parabolic(),
        Coordinates.elliptic(2),
        Coordinates.bipolar(2),
    ):
        assert is_tiny(coordinates.to_xy(s + sp.I * t) - coordinates.Phi.subs(z, x + sp.I * y))


def test_fast_sums_are_in_sympys_own_form():
    one, half = sp.S.One, sp.S.Half
    terms = [
        (half, x * c, y / c),
        (half, x, y),
        (-one, one, y**2),
        (one, c, 1 / c),
        (one, x, one),
        (-one, one, x),
        (3 * half, x**2, y / c**3),
    ]
    for count in range(len(terms) + 1):
        assert sum_of_products(terms[:count]) == sp.Add(*(sp.Mul(*term) for term in terms[:count]))
