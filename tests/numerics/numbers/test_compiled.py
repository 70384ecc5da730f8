"""Each compiled routine against its plain twin: mpmath for the numbers, and exact fractions for the products.

The samples are seeded. They hold long runs of equal bits, neighbours that cancel, huge and tiny values, and NaN.
"""

import itertools
import math
import operator
import pickle
import random
import threading
from fractions import Fraction
from functools import partial

import mpmath
import numpy as np
import pytest
from mpmath import libmp

from mpfp_symbolic.numerics.numbers import products, records
from mpfp_symbolic.numerics.numbers.accelerators import PRODUCTS, WORDS
from mpfp_symbolic.numerics.numbers.arithmetic import DOUBLE
from mpfp_symbolic.numerics.numbers.conversion import export, fraction
from mpfp_symbolic.numerics.numbers.multiprecision import Multiprecision
from mpfp_symbolic.numerics.numbers.precision import arithmetic
from mpfp_symbolic.numerics.numbers.words import MOST_BITS

pytestmark = pytest.mark.skipif(WORDS is None, reason="the compiled part is not built, or is switched off")
each_precision = pytest.mark.parametrize("bits", range(64, MOST_BITS + 1, 16))
each_width = pytest.mark.parametrize("bits", range(64, MOST_BITS + 1, 64))
SPECIAL = [mpmath.mpf(text) for text in ("0", "inf", "-inf", "nan", "1", "-3")]
INSTRUCTIONS = range(len(PRODUCTS.instructions().split())) if PRODUCTS else ()


def with_each_set_of_instructions(work):
    """The result, which must be the same in every bit."""
    results = []
    for choice in INSTRUCTIONS:  # the last is the usual one
        WORDS.set_instructions(choice)
        results.append(work())
    assert len({result.tobytes() for result in results}) == 1
    return results[0]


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
            assert raw(with_each_set_of_instructions(partial(operation, first, second))) == expected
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
                for a, b in ((first, second), (first, ar.real(second)), (ar.imag(first), second)):
                    found = with_each_set_of_instructions(partial(operation, a, b))
                    assert (found == np.array(list(map(operation, a, b)))).all()


def test_what_has_no_value_is_as_in_float64():
    floats = np.array([0.0, -0.0, 2.0, -2.0, np.inf, -np.inf, np.nan])
    with arithmetic(128) as ar:
        values = ar.array(floats)
        assert np.array_equal(
            DOUBLE.array(values[:, None] / values), floats[:, None] / floats, equal_nan=True
        )
        assert np.array_equal(DOUBLE.array(ar.call("sqrt", values)), np.sqrt(floats), equal_nan=True)
        huge = ar.ldexp(ar.full(8, 1.0), np.array([2**29 + 9, -(2**29) - 9] * 4))
        assert ar.finite(huge).all() and DOUBLE.array(huge * huge).tolist() == [np.inf, 0] * 4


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
            numbers += [ar.call("atan", a), ar.call("atan2", a, b)]
            results.append([*map(raw, numbers), ar.log2(a).tolist(), ar.log2(both).tolist()])
    assert len(rows) > 9 and results[0] == results[1]


@each_precision
def test_elementary_functions_of_long_arrays(bits):
    generator = np.random.default_rng(bits)
    reals = np.append(
        generator.normal(size=30) * 10.0 ** generator.integers(-9, 3, 30),
        [1, 3, 3 * math.pi, 1.5 * math.pi, -255.5, 1e5, 1.001],
    )
    with arithmetic(bits) as ar:
        values = ar.array(np.append(reals, 3 + 3e-9)) / 3
        cases = [("exp", values), ("exp", ar.complex(values, values[::-1])), ("log", abs(values))]
        cases += [("log", ar.complex(values, values[::-1])), ("log", values + 0j)]
        cases += [("sin", values), ("cos", values), ("sin", values / 999 + 1j)]
        found = [ar.call(name, arguments) for name, arguments in cases]
        special = ar.array(np.resize([0, np.inf, -1, np.nan], 40))
        assert np.array_equal(
            ar.call("log", special).astype(float)[:4], [-np.inf, np.inf, np.nan, np.nan], equal_nan=True
        )
    with mpmath.workprec(2 * bits):
        for (name, arguments), results in zip(cases, found):
            for argument, result in zip(arguments, results):
                expected = getattr(mpmath, name)(export(argument))
                assert abs(export(result) - expected) <= abs(expected) * mpmath.ldexp(1.5, -bits)


@each_width
def test_numpys_own_products(bits):
    generator = np.random.default_rng(bits)
    a, b = generator.integers(-999, 999, (2, 3, 5)), generator.integers(-999, 999, (5, 4))
    with arithmetic(bits) as ar:
        assert (ar.array(a) @ ar.array(b * 1j) == a @ b * 1j).all()
        assert (np.dot(ar.array(a[0]), ar.array(b)) == a[0] @ b).all()


@each_width
def test_vector_loops_on_repeated_reversed_and_overlapping_arrays(bits):
    with arithmetic(bits) as ar:
        values = some_factor(ar, random.Random(bits), 37, 41)
        works = [
            lambda: values[:, :1] * values[::-1] - values[0],
            lambda: np.cumsum(values, axis=1),
            lambda: values.sum(axis=0) + values.sum(),
            lambda: values @ values.T[:, :3],
            lambda: values[:, None, :5] @ (values[:, :10] * (1 + 2j)).reshape(37, 5, 2),
            lambda: np.multiply(copy := values.copy(), copy, out=copy),
        ]
        for work in works:
            assert with_each_set_of_instructions(work).any()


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


def some_factor(ar, pick, rows, columns, decay=0):
    """With zeros, and with entries that fall by `decay` bits from row to row, as in a series."""
    entries = [
        number(
            pick.choice([-1, 1, 1, 0]) * mantissa(pick, ar.bits),
            -ar.bits - decay * row - pick.choice([0, 0, 3, 70]),
        )
        for row in range(rows)
        for _ in range(columns)
    ]
    return ar.array(np.array(entries, object)).reshape(rows, columns)


def exactly(values):
    integers, shifts = records.to_integers(values)
    return integers * np.frompyfunc(Fraction(2).__pow__, 1, 1)(shifts)


@pytest.mark.parametrize(("rows", "terms", "columns"), [(1, 1, 1), (5, 70, 19), (33, 40, 2), (18, 90, 1)])
@pytest.mark.parametrize(
    ("bits", "result_bits"),
    [*((bits, bits) for bits in range(64, 513, 64)), (80, 80), (128, 400), (400, 96), (720, 720)],
)
def test_products_with_every_set_of_instructions(rows, terms, columns, bits, result_bits):
    pick = random.Random(terms + bits)
    with arithmetic(bits) as ar:
        sizes = np.array([pick.choice([0, 0, 1500, -1500]) for _ in range(terms)])
        a = ar.compact(ar.ldexp(some_factor(ar, pick, terms, rows).T, sizes))
        b = ar.compact(ar.ldexp(some_factor(ar, pick, terms, columns, bits // 40), -sizes[:, None]))
    left, right = exactly(a), exactly(b)
    if columns == 1:
        largest = abs(left * right[:, 0]).max(axis=1, keepdims=True)
    else:
        largest = (abs(left).max(axis=0)[:, None] * abs(right)).max(axis=0)
    found = products.product(a, b, result_bits)
    for result in (found, products.plain_product(a, b, result_bits)):
        assert (abs(exactly(result) - left @ right) <= largest * Fraction(16, 2**result_bits)).all()
    for choice in INSTRUCTIONS:
        other = np.empty_like(found)
        PRODUCTS.product(a, b, other, result_bits, products.NO_FLOOR, choice)
        assert other.tobytes() == found.tobytes()


@pytest.mark.parametrize("multiply", [products.product, products.plain_product])
def test_a_product_of_floats_keeps_what_cancels_and_hands_on_nan(multiply):
    a = np.array([[1e300, 1.0, -1e300], [5e-324, 0.0, 0.0], [1.0, np.nan, 1.0], [0.0, 0.0, 0.0]])
    b = np.array([[3.0, 1.0], [0.5, np.inf], [3.0, 1.0]])
    found = records.to_floats(multiply(a, b, 1200))
    assert np.array_equal(found[:, 0], [0.5, 15e-324, np.nan, 0], equal_nan=True)
    assert np.isnan(found[:, 1]).all()


@pytest.mark.parametrize("multiply", [products.product, products.plain_product])
def test_a_floor_spares_only_the_rows_below_it(multiply):
    with arithmetic(128) as ar:
        pick = random.Random(1)
        a, b = some_factor(ar, pick, 9, 40, 20), some_factor(ar, pick, 40, 5)
    errors = abs(exactly(multiply(a, b, 128, 0)) - exactly(a) @ exactly(b))
    assert errors.max() < Fraction(16, 2**128)
    assert not exactly(multiply(a, b, 128, 0))[-1].any()


def test_a_long_sum_of_the_largest_digits_does_not_overflow():
    largest = sum((2**27 - 1) << 28 * k for k in range(3))
    a = records.from_integers(np.full((1, 5000), largest, object), 0, 128)
    b = records.from_integers(np.full((5000, 1), -largest, object), 0, 128)
    assert exactly(products.product(a, b, 192))[0, 0] == -5000 * largest**2


def test_a_product_refuses_arrays_that_do_not_fit():
    a, result = np.zeros((3, 4)), np.zeros((3, 3), records.dtype(2))
    for arguments in ((a, a, result, 128), (a, a.T, result, 64)):
        with pytest.raises(ValueError, match="do not fit"):
            PRODUCTS.product(*arguments, 0)
    for other in (a.T * 1j, a.T.astype(object), a[0]):
        with pytest.raises(TypeError, match="real matrices"):
            PRODUCTS.product(a, other, result, 128, 0)
