"""Expected values are written out as SymPy expressions."""

import random

import pytest
import sympy as sp

from mpfp_symbolic import MPFPError, x, y
from mpfp_symbolic.text.expressions import expression


def real(name):
    return sp.Symbol(name, real=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2 + y**2", x**2 + y**2),
        ("2x", 2 * x),
        ("2x(y + 1)", 2 * x * (y + 1)),
        ("e^y/4", sp.exp(y) / 4),
        ("e^-y", sp.exp(-y)),
        ("ln(x)", sp.log(x)),
        ("pi + π", 2 * sp.pi),
        ("−x²", -(x**2)),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("1e-3", sp.Rational(1, 1000)),
        ("0.1", sp.Rational(1, 10)),
        ("1/3", sp.Rational(1, 3)),
        ("r^2 cos(theta)", (x**2 + y**2) * sp.cos(sp.atan2(y, x))),
        ("lambda*gamma + beta", real("lambda") * real("gamma") + real("beta")),
        ("λ", real("lambda")),
        ("|x|", sp.Abs(x)),
        ("exp(I*x)", sp.exp(sp.I * x)),
        ("1 if y > 0 else 0", sp.Piecewise((1, y > 0), (0, True))),
        ("Piecewise((x, x < 0), (y, True))", sp.Piecewise((x, x < 0), (y, True))),
        ("exp(x - 1e6)", sp.exp(x - 10**6)),
    ],
)
def test_text_as_people_type_it(text, expected):
    assert expression(text, "it") == expected


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("1/2x", 4, "ambiguous"),
        ("e^2x", 4, "ambiguous"),
        ("1 + xy", 5, "ambiguous"),
        ("sin x", 5, "brackets"),
        ("0,5", 2, "decimal mark"),
        ("foo(x)", 1, "unknown function"),
        ("(x", 3, "expected"),
        ("x +", 4, "missing"),
        ("1/0", 2, "not finite"),
        ("x.y", 2, "unexpected"),
    ],
)
def test_messages_point_at_the_place(text, column, cause):
    with pytest.raises(MPFPError, match=f"column {column} .*{cause}"):
        expression(text, "it")


@pytest.mark.parametrize(
    "text",
    ["9^9^9", "(" * 500 + "x" + ")" * 500, "1e999999999", "x^10^9", "x+" * 20_000 + "1", "-" * 900 + "1"],
    ids=len,
)
def test_oversized_text_is_refused_against_a_limit(text):
    with pytest.raises(MPFPError, match="limit"):
        expression(text, "it")


def test_text_is_never_executed(tmp_path):
    witness = tmp_path / "witness"
    for text in (f"open({str(witness)!r}, 'w')", f"__import__('pathlib').Path({str(witness)!r}).touch()"):
        with pytest.raises(MPFPError):
            expression(text, "it")
    assert not witness.exists()


def test_fuzzed_text_gives_an_expression_or_a_package_error():
    words = "x y r e pi i 0 1 2 99 0.5 1e3 + - * / ^ ( ( ) ) , | < > if else and sin( exp( ln( sqrt( max( ² − . ' λ ["
    generator, read = random.Random(0), 0
    for _ in range(4000):
        text = generator.choice(["", " "]).join(generator.choices(words.split(), k=generator.randint(1, 8)))
        try:
            assert isinstance(expression(text, "it"), sp.Expr)
            read += 1
        except MPFPError as error:
            assert "\n" not in str(error)
    assert read > 100


def test_random_trees_survive_printing():
    generator = random.Random(1)

    def tree(depth):
        if not depth:
            return generator.choice(
                [x, y, sp.pi, sp.Rational(generator.randint(1, 9), generator.randint(1, 4))]
            )
        a, b = tree(depth - 1), tree(depth - 1)
        return generator.choice([a + b, a - b, a * b, a / (1 + b**2), sp.sin(a), sp.exp(a / 50), a**2])

    for _ in range(100):
        expr = tree(3)
        difference = (expression(str(expr), "it") - expr).evalf(30, subs={x: 0.3, y: 0.7})
        assert abs(difference) < 1e-20
