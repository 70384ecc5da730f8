"""Each compiled routine against its plain twin: mpmath for the numbers, and Python's integers for the limbs.

The samples are seeded. They hold long runs of equal bits, neighbours that cancel, huge and tiny values, and NaN.
"""

import itertools
import math
import operator
import pickle
import random
import threading
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from mpmath import libmp

from mpfp_symbolic.numerics import limbs, products
from mpfp_symbolic.numerics.accelerators import PRODUCTS, WORDS
from mpfp_symbolic.numerics.arithmetic import DOUBLE
from mpfp_symbolic.numerics.conversion import export, fraction
from mpfp_symbolic.numerics.multiprecision import Multiprecision
from mpfp_symbolic.numerics.precision import arithmetic
from mpfp_symbolic.numerics.words import MOST_BITS

pytestmark = pytest.mark.skipif(WORDS is None, reason="the compiled part is not built, or is switched off")
each_precision = pytest.mark.parametrize("bits", range(64, MOST_BITS + 1, 16))
each_width = pytest.mark.parametrize("bits", range(64, MOST_BITS + 1, 64))
SPECIAL = [mpmath.mpf(text) for text in ("0", "inf", "-inf", "nan", "1", "-3")]


def mantissa(pick, bits):
    kind = pick.randrange(4)
    if kind == 0:
        return 1 << bits - 1 | pick.getrandbits(bits)
    edges = [(1 << pick.randrange(bits + 1)) - 1 for _ in range(kind + 1)]
    return 1 << bits - 1 | edges[0] ^ edges[1] ^ edges[-1] * (kind > 1)


def number(mantissa, exponent):
    return mpmath.mp.make_mpf(libmp.from_man_exp(mantissa, exponent))


def pairs(bits, count=250):
    pick, found = random.Random(bits), []
    for _ in range(count):
        first, exponent = mantissa(pick, bits), pick.choice([-bits, -bits, 10**8, -(10**8)])
        neighbour = first ^ pick.getrandbits(pick.randrange(1, bits))
        second = pick.choice([neighbour, first, mantissa(pick, bits), mantissa(pick, bits)])
        gap = pick.choice([0, 0, 1, 2, 63, 64, bits, bits + 1, pick.randrange(bits + 140), 10**6])
        signs = pick.choices([-1, 1], k=2)
        pair = number(signs[0] * first, exponent), number(signs[1] * second, exponent - gap)
        found.append(pair[:: pick.choice([-1, 1])])
    return found


def columns(ar, rows):
    return [ar.array(np.array(column, object)) for column in zip(*rows)]


def raw(values):
    return [export(value)._mpf_ for value in values]


@each_precision
def test_real_operations_round_as_mpmath_does(bits):
    finite = pairs(bits)
    twins = {
        operator.add: libmp.mpf_add,
        operator.sub: libmp.mpf_sub,
        operator.mul: libmp.mpf_mul,
        operator.truediv: libmp.mpf_div,
    }
    with arithmetic(bits) as ar:
        for operation, twin in twins.items():
            rows = finite + [
                (a, b) for a in SPECIAL for b in SPECIAL if b or operation is not operator.truediv
            ]
            expected = [twin(a._mpf_, b._mpf_, bits, "n") for a, b in rows]
            first, second = columns(ar, rows)
            assert raw(operation(first, second)) == expected
            assert raw(map(operation, first, second)) == expected


@each_precision
def test_roots_and_powers_are_within_half_a_unit(bits):
    rows = [(number(mantissa(random.Random(k), bits), k - 25 - bits),) for k in range(50)]
    with arithmetic(bits) as ar:
        (values,) = columns(ar, rows)
        found = {
            0.5: ar.call("sqrt", values),
            -1: ar.call("reciprocal", values),
            2: values**2,
            77: values**77,
        }
    with mpmath.workprec(2 * bits):
        for power, results in found.items():
            for (value,), result in zip(rows, results):
                assert abs(export(result) / value**power - 1) <= mpmath.ldexp(1.0001, -bits)


@each_width
def test_comparisons_and_order(bits):
    rows = pairs(bits) + list(itertools.product(SPECIAL, SPECIAL))
    with arithmetic(bits) as ar:
        first, second = columns(ar, rows)
    for relation in (operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge):
        expected = [relation(*row) for row in rows]
        assert relation(first, second).tolist() == expected == list(map(relation, first, second))
    values = [row[0] for row in rows if not mpmath.isnan(row[0])]
    ordered = first[first == first]
    assert raw(np.sort(ordered)) == raw(sorted(values))
    assert raw([ordered.max(), ordered.min()]) == raw([max(values), min(values)])
    assert (ordered.argmax(), ordered.argmin()) == (values.index(max(values)), values.index(min(values)))
    assert math.isnan(first.max())


@each_precision
def test_complex_operations_are_accurate_relative_to_the_modulus(bits):
    parts = pairs(bits, 80)
    with mpmath.workprec(2 * bits):
        numbers = [mpmath.mpc(*pair) for pair in parts] + [mpmath.mpc(3, 0), mpmath.mpc(0, -2)]
        rows = list(zip(numbers, numbers[::-1]))
        operations = [operator.add, operator.sub, operator.mul, operator.truediv]
        for operation in (*operations, lambda a, b: abs(a), lambda a, b: a**3, lambda a, b: a * b.real**2):
            with arithmetic(bits) as ar:
                found = [operation(*row) for row in zip(*columns(ar, rows))]
            for row, result in zip(rows, found):
                assert abs(export(result) - operation(*row)) <= abs(operation(*row)) * mpmath.ldexp(6, -bits)
        with arithmetic(bits) as ar:
            first, second = columns(ar, rows)
            for operation in operations:
                assert (operation(first, second) == np.array(list(map(operation, first, second)))).all()


def test_what_has_no_value_is_as_in_float64():
    floats = np.array([0.0, -0.0, 2.0, -2.0, np.inf, -np.inf, np.nan])
    with arithmetic(128) as ar:
        values = ar.array(floats)
        assert np.array_equal(
            DOUBLE.array(values[:, None] / values), floats[:, None] / floats, equal_nan=True
        )
        assert np.array_equal(DOUBLE.array(ar.call("sqrt", values)), np.sqrt(floats), equal_nan=True)
        huge = ar.ldexp(ar.full(2, 1.0), np.array([2**29 + 9, -(2**29) - 9]))
        assert ar.finite(huge).all() and DOUBLE.array(huge * huge).tolist() == [np.inf, 0]


def test_any_two_kinds_of_array_meet_in_the_wider_one():
    kinds = [(np.dtype(kind), 0, kind is complex) for kind in (bool, np.int32, int, float, complex)]
    for width, name in itertools.product(range(1, WORDS.MOST_WORDS + 1), ("Real", "Complex")):
        kinds.append((np.dtype(getattr(WORDS, f"{name}{width}")), width, name == "Complex"))
    for (first, *of_first), (second, *of_second) in itertools.product(kinds, kinds[5:]):
        a, b = np.ones(2).astype(first), np.full(2, 3.0).astype(second)
        width, is_complex = map(max, of_first, of_second)
        for result, value in ((a - b, -2), (b * a, 3), (np.array([a[0] + b[0]]), 4)):
            assert result.dtype.type.__name__ == f"{'Complex' if is_complex else 'Real'}{width}"
            assert (result.astype(complex) == value).all()


def test_an_imaginary_part_is_never_lost_in_silence():
    with arithmetic(128) as ar:
        values = ar.full(2)
        for other in (1j, ar.constant(1j), ar.full(2, 1j), np.full(2, 1j), mpmath.mpc(0, 1)):
            with pytest.raises((TypeError, ValueError)):
                values[:] = other


@each_precision
def test_conversions(bits):
    wide = [row[0] for row in pairs(bits + 200, 60)]
    floats = np.array([5e-324, -1e-310, 2.0**-1022, 1 / 3, -1.7e308, 0.0, np.inf])
    integers = [-(2**63), 2**63, 3**40, -(2**bits) + 1]
    with arithmetic(bits) as ar:
        assert raw(ar.array(np.array(wide, object))) == [
            libmp.mpf_pos(value._mpf_, bits, "n") for value in wide
        ]
        assert raw(ar.array(floats)) == [libmp.from_float(value) for value in floats.tolist()]
        assert (DOUBLE.array(ar.array(floats)) == floats).all()
        assert list(map(int, ar.array(np.array(integers, object)))) == integers
        values = [row[0] for row in pairs(bits, 60)]
        assert DOUBLE.array(ar.array(np.array(values, object))).tolist() == [
            libmp.to_float(value._mpf_, rnd="n") for value in values
        ]
        for own in (ar.constant(Fraction(1, 3)), ar.array(floats[:-1]) * 1j):
            assert np.array_equal(pickle.loads(pickle.dumps(own)), own)


@each_width
def test_narrowing_rounds_to_the_nearest(bits):
    rows = pairs(MOST_BITS, 60)
    with arithmetic(MOST_BITS) as wide:
        values, _ = columns(wide, rows)
    for narrow in {bits, max(bits - 48, 64)}:
        with arithmetic(narrow) as ar:
            assert raw(ar.array(values)) == [libmp.mpf_pos(row[0]._mpf_, narrow, "n") for row in rows]


@each_width
def test_the_methods_of_the_arithmetic_match_its_twin(bits):
    rows, results = [row for row in pairs(bits, 80) if 1e-99 < abs(row[0]) < 9 > abs(row[1])], []
    for ar in (arithmetic(bits), Multiprecision(bits)):
        with ar:
            a, b = columns(ar, rows)
            both = ar.complex(a, b)
            numbers = [ar.real(both), ar.imag(ar.conj(both)), ar.ldexp(a, np.arange(len(a)) - 9)]
            numbers += [ar.call("sin", a), ar.call("atan2", a, b), ar.real(ar.call("log", both))]
            results.append([*map(raw, numbers), ar.log2(a).tolist(), ar.log2(both).tolist()])
    assert len(rows) > 9 and results[0] == results[1]


@each_width
def test_numpys_own_products(bits):
    generator = np.random.default_rng(bits)
    a, b = generator.integers(-999, 999, (2, 3, 5)), generator.integers(-999, 999, (5, 4))
    with arithmetic(bits) as ar:
        assert (ar.array(a) @ ar.array(b * 1j) == a @ b * 1j).all()
        assert (np.dot(ar.array(a[0]), ar.array(b)) == a[0] @ b).all()


def test_each_thread_has_its_own_precision():
    inside, thirds = threading.Barrier(2), {}

    def work(bits):
        with arithmetic(bits) as ar:
            inside.wait()
            thirds[bits] = export(ar.constant(1) / 3)._mpf_
            inside.wait()

    threads = [threading.Thread(target=work, args=(bits,)) for bits in (80, 128)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert thirds == {bits: libmp.from_rational(1, 3, bits, "n") for bits in (80, 128)}


def test_words_beside_longer_numbers_take_their_precision():
    with arithmetic(128) as ar:
        short = ar.array([1.0, 2.0])
    with arithmetic(MOST_BITS + 64) as wide:
        third = wide.constants([Fraction(1, 3)] * 2)
        for total in (third + short, short + third, wide.real(short * 1j * -1j + third)):
            assert abs(fraction(total[1]) - Fraction(7, 3)) < Fraction(4, 2**wide.bits)


@each_width
@pytest.mark.parametrize("count", [1, 4, 7, 40])
def test_numbers_to_and_from_limbs(bits, count):
    pick = random.Random(count)
    exponents = np.array([pick.choice([2, 3, 66, pick.randrange(2, 16 * count + 70)]) for _ in range(60)])
    values = [number(pick.choice([-1, 1]) * mantissa(pick, bits), -bits) for _ in exponents[2:]] + SPECIAL[
        :1
    ] * 2
    with arithmetic(bits) as ar:
        digits = ar.to_limbs(-ar.array(np.array(values, object)), exponents, count)
        for whole, value, exponent in zip(limbs.join(digits), values, exponents.tolist()):
            assert abs(whole + fraction(value) * Fraction(2) ** (16 * count - exponent)) <= 0.5
        digits = some_limbs(np.random.default_rng(bits), count, 60, 1)[..., 0]
        expected = map(libmp.from_man_exp, limbs.join(digits), exponents.tolist(), [bits] * 60, "n" * 60)
        assert raw(ar.from_limbs(digits, exponents)) == list(expected)


def some_limbs(generator, count, rows, columns):
    """With the extreme limbs, and with leading limbs that are zero in the later rows, as in a series."""
    digits = generator.integers(-(2**15), 2**15, (count, rows, columns), np.int16)
    digits = np.where(
        generator.random(digits.shape) < 0.2, generator.choice(np.int16([-32768, 32767, 0])), digits
    )
    return digits * (np.arange(count)[:, None] >= np.arange(rows) * count // (rows + 1))[..., None]


@pytest.mark.parametrize(("rows", "terms", "columns"), [(1, 1, 1), (5, 70, 19), (33, 200, 2), (3, 0, 4)])
@pytest.mark.parametrize(
    ("left", "right", "count"), [(4, 4, 5), (7, 7, 7), (12, 4, 11), (1, 9, 14), (45, 45, 46)]
)
def test_products_of_limbs_with_every_set_of_instructions(rows, terms, columns, left, right, count):
    generator = np.random.default_rng(terms + count)
    a, b = (
        some_limbs(generator, left, terms, rows).transpose(0, 2, 1),
        some_limbs(generator, right, terms, columns),
    )
    if terms:
        a[0] //= 2 * terms  # so that the sums are fractions too
    exact = (limbs.join(a) @ limbs.join(b)) * Fraction(2) ** (16 * (count + 1 - left - right))
    found = products.matmul(a, b, count)
    # Each term lacks the pairs of limbs that lie just beyond the last.
    allowed = terms * count * 2**14 + 1
    assert abs(limbs.join(found) - exact).max() <= allowed
    if terms:
        assert abs(limbs.join(found) - limbs.join(products.plain_matmul(a, b, count))).max() <= 2 * allowed
    for choice in range(len(PRODUCTS.instructions().split())):
        other = np.empty_like(found)
        PRODUCTS.matmul(a[:count], b[:count], other, choice)
        assert (other == found).all()


def test_a_long_sum_of_the_largest_digits_does_not_overflow():
    largest = sum((2**27 - 1) << 28 * k for k in range(3))
    a = limbs.split([largest] * 5000, (1, 5000), 7)
    assert (
        limbs.join(products.matmul(a, -a.transpose(0, 2, 1), 13))[0, 0]
        == -5000 * largest * limbs.join(a)[0, 0]
    )


def test_a_product_refuses_arrays_that_do_not_fit():
    a = np.zeros((2, 3, 4), np.int16)
    with pytest.raises(ValueError, match="shapes"):
        PRODUCTS.matmul(a, a, np.zeros((4, 3, 4), np.int16))
    with pytest.raises(TypeError, match="int16"):
        PRODUCTS.matmul(a, a.astype(float), a)
