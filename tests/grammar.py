"""Seeded random expressions over everything that the parser accepts.

Each comes as text, and as a SymPy expression that is built beside it, so that the parser is under test too.
Every form keeps its value of order 1 if its arguments are.
"""

from typing import NamedTuple

import sympy as sp

R = sp.Rational


class Formula(NamedTuple):
    """`switches` are zero wherever it kinks or jumps. `marks` are pairs of an expression and a width: it has a
    feature that narrow where the expression is zero."""

    text: str
    expr: sp.Expr
    switches: tuple = ()
    marks: tuple = ()


def combined(template, function, *parts, switches=(), marks=()):
    return Formula(
        template.format(*(f"({part.text})" for part in parts)),
        function(*(part.expr for part in parts)),
        (*switches, *(switch for part in parts for switch in part.switches)),
        (*marks, *(mark for part in parts for mark in part.marks)),
    )


def constant(pick, low, high):
    value = round(pick.uniform(low, high), 2) or 0.5
    return Formula(str(value), R(str(value)))


def _tame(a):
    """From -0.9 to 0.9, for functions with a pole or a branch point."""
    return R(9, 10) * sp.sin(a)


TAME = "(0.9sin{0})"
# The functions whose series the solver knows, which may stand in a coefficient or a source.
WITH_SERIES = {
    "exp": (f"exp{TAME}", lambda a: sp.exp(_tame(a))),
    "e": ("e^({0}/2)", lambda a: sp.exp(a / 2)),
    "sqrt": ("sqrt(1 + {0}^2)", lambda a: sp.sqrt(1 + a**2)),
    "√": ("√(2 + cos{0})", lambda a: sp.sqrt(2 + sp.cos(a))),
    "²": ("{0}²/2", lambda a: a**2 / 2),
    "^": ("(2 + sin{0})**(-2/3)", lambda a: (2 + sp.sin(a)) ** R(-2, 3)),
    "/": ("1/(2 + {0}^2)", lambda a: 1 / (2 + a**2)),
    "log": ("log(2 + {0}^2, 3)", lambda a: sp.log(2 + a**2, 3)),
    "ln": ("ln(2 + sin{0})", lambda a: sp.log(2 + sp.sin(a))),
    "log10": ("log10(3 + {0}^2)", lambda a: sp.log(3 + a**2, 10)),
    "pi": ("sin(pi {0})", lambda a: sp.sin(sp.pi * a)),
    "besselj": ("besselj(1, 2{0})", lambda a: sp.besselj(1, 2 * a)),
    "besseli": (f"besseli(0, {TAME})", lambda a: sp.besseli(0, _tame(a))),
    "atan2": ("atan2({0}, 2 + {0}^2)", lambda a: sp.atan2(a, 2 + a**2)),
    "arctan2": ("arctan2(1, {0})", lambda a: sp.atan2(1, a)),
}
for name in "sin cos tanh sech atan asinh erf erfc arctan arcsinh".split():
    WITH_SERIES[name] = name + "{0}", getattr(sp, name.replace("arc", "a"))
for name in "tan sec sinh cosh asin acos atanh arcsin arccos arctanh".split():
    WITH_SERIES[name] = name + TAME, lambda a, f=getattr(sp, name.replace("arc", "a")): f(_tame(a))
for name in "cot csc coth csch".split():
    WITH_SERIES[name] = f"{name}(1.5 + {TAME})", lambda a, f=getattr(sp, name): f(R(3, 2) + _tame(a))
for name in ("acosh", "arccosh"):
    WITH_SERIES[name] = name + "(2 + {0}^2)", lambda a: sp.acosh(2 + a**2)

SMOOTH = dict(WITH_SERIES)
for name in "airyai airybi airyaiprime airybiprime erfi Si Shi sinc".split():
    SMOOTH[name] = name + TAME, lambda a, f=getattr(sp, name): f(_tame(a))
for name in "gamma loggamma digamma Ei Ci Chi LambertW".split():
    SMOOTH[name] = f"{name}(2 + {TAME})", lambda a, f=getattr(sp, name): f(2 + _tame(a))
for name in ("bessely", "besselk"):
    SMOOTH[name] = f"{name}(0, 2 + {TAME})", lambda a, f=getattr(sp, name): f(0, 2 + _tame(a))
SMOOTH |= {
    "hyper": (f"hyper((1,), (2.5,), {TAME})", lambda a: sp.hyper((1,), (R(5, 2),), _tame(a))),
    "re": ("re(exp(i*{0}))", sp.cos),
    "im": ("im(1/(2 + 1j*{0}))", lambda a: -a / (4 + a**2)),
    "arg": ("arg(2 + i*{0})", lambda a: sp.atan(a / 2)),
    "conj": ("re(conj(1 + i*{0})^2)", lambda a: 1 - a**2),
    "conjugate": ("im(conjugate(exp(i*{0})))", lambda a: -sp.sin(a)),
}

# Template, function, and the switches; each of two arguments.
WITH_CASES = {
    "abs": ("abs({0} - {1})", lambda a, b: abs(a - b), lambda a, b: [a - b]),
    "|": ("|{0} + {1}|", lambda a, b: abs(a + b), lambda a, b: [a + b]),
    "sign": ("sign({0} - {1})", lambda a, b: sp.sign(a - b), lambda a, b: [a - b]),
    "heaviside": ("heaviside{0}*{1}", lambda a, b: sp.Heaviside(a) * b, lambda a, b: [a]),
    "floor": (
        "floor(2{0} + 0.3) + {1}",
        lambda a, b: sp.floor(2 * a + R(3, 10)) + b,
        lambda a, b: [sp.sin(sp.pi * (2 * a + R(3, 10)))],
    ),
    "max": ("max({0}, {1})", sp.Max, lambda a, b: [a - b]),
    "min": (
        "min({0}, {1}, 0.4)",
        lambda a, b: sp.Min(a, b, R(2, 5)),
        lambda a, b: [a - b, a - R(2, 5), b - R(2, 5)],
    ),
    "if": (
        "{0} if {0} > {1} else 0.2",
        lambda a, b: sp.Piecewise((a, a > b), (R(1, 5), True)),
        lambda a, b: [a - b],
    ),
    "and": (
        "1 if {0} >= 0 and {1} < 0.5 or {0} <= -0.6 else {1}",
        lambda a, b: sp.Piecewise((1, (a >= 0) & (b < R(1, 2)) | (a <= R(-3, 5))), (b, True)),
        lambda a, b: [a, b - R(1, 2), a + R(3, 5)],
    ),
    "piecewise": (
        "Piecewise(({0}, -0.2 < {1} < 0.3), ({1}, True))",
        lambda a, b: sp.Piecewise((a, (b > R(-1, 5)) & (b < R(3, 10))), (b, True)),
        lambda a, b: [b + R(1, 5), b - R(3, 10)],
    ),
}
# Functions that touch their argument at 0, so that the difference has a multiple zero.
TOUCHING = {"sin": sp.sin, "tanh": sp.tanh, "atan": sp.atan, "asinh": sp.asinh}


def linear(pick, variables):
    first, second = pick.choice(variables), pick.choice(variables)
    parts = constant(pick, -1.5, 1.5), first, constant(pick, -1, 1), second, constant(pick, -0.5, 0.5)
    return combined("{0}*{1} + {2}*{3} + {4}", lambda a, u, b, v, c: a * u + b * v + c, *parts)


def smooth(pick, variables, depth, forms=SMOOTH):
    if depth == 0:
        return linear(pick, variables)
    kind = pick.random()
    if kind < 0.6:
        return combined(*forms[pick.choice(sorted(forms))], smooth(pick, variables, depth - 1, forms))
    parts = [smooth(pick, variables, own, forms) for own in (depth - 1, pick.randrange(depth))]
    if kind < 0.8:
        return combined("{0}·{1}", lambda a, b: a * b, *parts)
    return combined("{0} − {1}", lambda a, b: a - b, *parts)


def rough(pick, variables, depth):
    """With kinks or jumps, some of them at multiple zeros."""
    if pick.random() < 0.25:
        name = pick.choice(sorted(TOUCHING))
        first = linear(pick, variables)
        parts = [combined(name + "{0}", TOUCHING[name], first), first]
    else:
        inner = rough if depth > 1 and pick.random() < 0.3 else smooth
        parts = [inner(pick, variables, depth - 1), smooth(pick, variables, pick.randrange(depth))]
    template, function, switches = WITH_CASES[pick.choice(sorted(WITH_CASES))]
    return combined(template, function, *parts, switches=switches(*(part.expr for part in parts)))


def narrow(pick, variable, finest):
    """A feature of one variable, between 0.1 and 0.9, that is down to 10^-finest wide."""
    offset = combined("{0} - {1}", lambda a, b: a - b, variable, constant(pick, 0.1, 0.9))
    power = pick.randint(2, finest)
    scaled = combined(
        f"1e{power}*{{0}}", lambda a: 10**power * a, offset, marks=[(offset.expr, 10.0**-power)]
    )
    template, function, switches = pick.choice(
        [
            ("exp(-{0}^2)", lambda a: sp.exp(-(a**2)), []),
            ("1/(1 + {0}^2)", lambda a: 1 / (1 + a**2), []),
            ("sech{0}", sp.sech, []),
            ("tanh({0}^2 - 1)", lambda a: sp.tanh(a**2 - 1), []),
            ("1 if abs{0} < 1 else 0", lambda a: sp.Piecewise((1, abs(a) < 1), (0, True)), [-1, 1]),
            ("max(0, 1 - |{0}|)", lambda a: sp.Max(0, 1 - abs(a)), [-1, 0, 1]),
        ]
    )
    return combined(template, function, scaled, switches=[scaled.expr - at for at in switches])
