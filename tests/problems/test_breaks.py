"""Where data kinks, jumps or is rough. The expected places are the exact zeros of its switches."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from mpfp_symbolic import Dirichlet, Disk, MPFPError, Rectangle, x
from mpfp_symbolic.problems import breaks
from mpfp_symbolic.problems.data import Datum

BOX = Rectangle((0, 1), (0, 1))  # x is the fraction of its side 0


def datum(given, domain=BOX):
    return Datum(Dirichlet(given).g, domain, 0, "the data")


def inner_breaks(given, domain=BOX):
    found = breaks.breaks(datum(given, domain), 200)
    return breaks.distinct(found.places, 200), found.is_complete


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("exp(x)", []),
        ("|x - 2|", []),
        ("|x - 1/3|", [Fraction(1, 3)]),
        ("sign(x - 1/4) + max(x, 3/4)", [Fraction(1, 4), Fraction(3, 4)]),
        ("floor(3x)", [Fraction(1, 3), Fraction(2, 3)]),
        ("||x - 1/2| - 1/4|", [Fraction(1, 4), Fraction(1, 2), Fraction(3, 4)]),
        ("|sin(2x - 1) - (2x - 1)|", [Fraction(1, 2)]),
        ("1 if (x - 1/2)^2 < 1/10000 else 0", [Fraction(49, 100), Fraction(51, 100)]),
    ],
)
def test_every_break_of_an_expression_is_found_exactly(text, places):
    assert inner_breaks(text) == (places, True)


def test_a_break_that_is_no_simple_fraction_has_all_bits():
    (place,), _ = inner_breaks("|cos(x) - x|")
    with mpmath.workprec(250):
        true = mpmath.findroot(lambda s: mpmath.cos(s) - s, 0.7)
        assert abs(mpmath.mpf(place.numerator) / place.denominator - true) < mpmath.mpf(2) ** -195


def test_breaks_on_a_circle_are_fractions_of_its_turn():
    assert inner_breaks("|x|", Disk()) == ([Fraction(1, 4), Fraction(3, 4)], True)


def test_samples_find_a_jump_but_do_not_vouch_for_the_rest():
    assert inner_breaks(lambda x, y: 1 if 8 * x > 3 else 0) == ([Fraction(3, 8)], False)


@pytest.mark.parametrize("text", ["1/(x - 1/3)", "log(|x - 1/3|)", "tan(2x)"])
def test_a_pole_is_refused_with_its_place(text):
    with pytest.raises(MPFPError, match=r"not finite.* at \(0\.(3333|7854), 0\)"):
        inner_breaks(text)


def test_between_its_breaks_a_datum_is_one_formula():
    given = Dirichlet("|x - 1/2| + floor(3x)").g
    branches = [breaks.branch(given, BOX, 0, Fraction(k, 10)) for k in (1, 4, 9)]
    assert [2 * branch for branch in branches] == [1 - 2 * x, 3 - 2 * x, 2 * x + 3]


@pytest.mark.parametrize(
    ("text", "rough", "root"),
    [("sqrt(x)", (True, False), 2), ("(1 - x)^(2/3)", (False, True), 3), ("sqrt(x + 1)", (False, False), 2)],
)
def test_a_root_makes_its_end_rough(text, rough, root):
    assert breaks.survey(datum(text)).rough == rough and breaks.root_of(Dirichlet(text).g) == root


def test_a_faint_narrow_bump_cannot_escape_the_survey():
    survey = breaks.survey(datum("x + exp(-1e12*(x - 0.3712)^2)/1e20"))
    middles, halves = survey.narrow
    holder = np.abs(middles - 0.3712).argmin()
    assert survey.is_sure and abs(middles[holder] - 0.3712) <= halves[holder] < 3e-6
