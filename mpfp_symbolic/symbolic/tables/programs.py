"""Tables as programs that do not cancel.

Expanded closed forms can cancel by hundreds of digits, which no fixed precision holds. So a program gets the
functions of one variable from their power series, and sums them in quadruple precision. Rounding a coordinate or a
potential to a double only moves the point or the equation by that much.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from ...errors import InputError
from ...symbols import x, y
from ...text.expressions import parameters_of
from ...text.printer import brief
from .languages import Routine, translated

LONGEST_CHAIN = (
    112  # a binomial sum of degree n loses n/2 of the 60 bits that quadruple precision has to spare
)
_TERMS = 8  # in one statement, since compilers limit their length
_EXACT = 2**48  # a whole number below it is a double
_FUNCTIONS = "exp log sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2".split()
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}


class Chain(NamedTuple):
    """f_k'' = potential f_k + f_(k-2) at `variable` = `offset`, for k < length.

    At 0 they vanish with their derivatives, but for f_0 = 1, f_0' = slope and f_1' = 1.
    """

    name: str
    variable: sp.Symbol
    potential: sp.Expr
    slope: sp.Expr
    offset: sp.Expr
    length: int


class _Member(sp.Symbol):
    """An entry of an array."""


def member(name: str, k: int) -> sp.Expr:
    """f_k of the chain `name`, or with a "d" before that name, its derivative."""
    return _Member(f"{name}[{k}]")


class Program(NamedTuple):
    """Real formulas with their names."""

    rows: Sequence[tuple[str, sp.Expr]]
    chains: Sequence[Chain] = ()

    @classmethod
    def of(cls, rows: Sequence[tuple[str, sp.Expr]]) -> Program:
        """From formulas that may be complex."""
        if not any(expr.has(sp.I) for _, expr in rows):
            return cls(rows)
        parts = (zip(("Re ", "Im "), sp.expand(expr).as_real_imag()) for _, expr in rows)
        return cls([(part + name, expr) for (name, _), own in zip(rows, parts) for part, expr in own])


_MARCH = """
    "{f}(k) and d{f}(k) by Taylor steps. On each, v is the polynomial through 17 values of the potential."
    for k in range(0, {count}):
        {f}[k] = 0
        d{f}[k] = 0
    {f}[0] = 1
    d{f}[0] = {slope}
    d{f}[1] = 1
    left = {offset}
    start = 0
    h = left
    for n in range(0, 100000):
        if abs(h) > abs(left):
            h = left
        top = 0
        for i in range(0, 17):
            node[i] = (1 - cos(i * 0.19634954084936207)) / 2
            place = start + h * node[i]
            w[i] = ({potential} + 0 * place) * h * h
            top += abs(w[i]) / 17
            v[i] = 0
        used = 1
        for j in range(1, 17):
            for i in range(j, 17):
                w[16 + j - i] = (w[16 + j - i] - w[15 + j - i]) / (node[16 + j - i] - node[16 - i])
            if abs(w[j]) > 0:
                used = j + 1
        miss = abs(w[15]) + abs(w[16]) - 3e-5 * (top + 0.01)
        if top > 16:
            miss = 1
        if miss > 0:
            h = h / 2
        if miss < 0:
            for j in range(0, used):
                for i in range(0, j):
                    v[j - i] = v[j - i - 1] - node[used - 1 - j] * v[j - i]
                v[0] = w[used - 1 - j] - node[used - 1 - j] * v[0]
            for k in range(0, {count}):
                "The series of member k replaces that of member k - 2, which drives it."
                for j in range(0, {length}):
                    drive[j] = 0
                    if k > 1:
                        drive[j] = older[j] * h * h
                    if k > 0:
                        older[j] = series[j]
                series[0] = {f}[k]
                series[1] = d{f}[k] * h
                {f}[k] += series[1]
                rate = 0
                for j in range(2, {length}):
                    total = drive[j - 2]
                    for i in range(0, used):
                        if i < j - 1:
                            total += v[i] * series[j - 2 - i]
                    series[j] = total / (j * (j - 1))
                    {f}[k] += series[j]
                    rate += j * series[j]
                if abs(h) > 0:
                    d{f}[k] += rate / h
            start += h
            left -= h
            h = 2 * h
        if abs(left) < 1e-300:
            break
    if abs(left) > 1e-300:
        for k in range(0, {count}):
            {f}[k] = (left - left) / (left - left)
"""
_SERIES_LENGTH = 80  # terms beyond the index of a member, for a step of at most 4 radians
_SERIES = """def series{count}({parameters}, b, w):
    "The hypergeometric series."
    term = 1
    total = 1
    top = 1
    for n in range(0, 10000000):
        term *= w{factors} / ((b + n) * (n + 1))
        total += term
        top += abs(term)
        if abs(term) < 1e-34 * top and n > -b:
            break
    if top > 1e20 * (abs(total) + 1e-3):
        total = (top - top) / (top - top)
    return total
"""


class _Printer:
    """A real formula in the part of Python that `languages` reads."""

    def __init__(self, names: dict[sp.Symbol, str]) -> None:
        self.names, self.series = names, set[int]()

    def whole(self, n: int) -> str:
        high, low = divmod(n, _EXACT)
        return f"({self.whole(high)} * {float(_EXACT)} + {float(low)})" if n >= _EXACT else str(float(n))

    def __call__(self, expr: sp.Expr) -> str:
        name = expr.func.__name__
        if expr.is_Symbol:
            return self.names.get(expr, expr.name)
        if expr.is_Rational:
            return (
                f"({'-' * (expr.p < 0)}{self.whole(abs(expr.p))}{f' / {self.whole(expr.q)}' * (expr.q > 1)})"
            )
        if expr.is_Add or expr.is_Mul:
            return "(" + (" + " if expr.is_Add else " * ").join(map(self, expr.args)) + ")"
        if expr.is_Pow and expr.exp.is_Integer:
            return f"({'1 / ' * bool(expr.exp < 0)}{self(expr.base)}{f' ** {abs(expr.exp)}' * (abs(expr.exp) != 1)})"
        if expr.is_Pow:
            return f"pow({self(expr.base)}, {self(expr.exp)})"
        if name in _FUNCTIONS:
            return f"{name}({', '.join(map(self, expr.args))})"
        if name in _RECIPROCALS:
            return f"(1 / {_RECIPROCALS[name]}({self(expr.args[0])}))"
        if name in ("hyper", "Hyp0F1") and not expr.has(sp.I):
            arguments = (*expr.ap, *expr.bq, expr.argument) if name == "hyper" else expr.args
            self.series.add(len(arguments) - 2)
            return f"series{len(arguments) - 2}({', '.join(map(self, arguments))})"
        if expr.is_number and expr.is_real:
            return f"({float(expr)!r})"
        what = "complex numbers" if expr.has(sp.I) else name
        raise InputError(f"these formulas hold {what}, which this format cannot; the Python format can")

    def assigned(self, target: str, expr: sp.Expr) -> list[str]:
        """A long sum is taken in parts, and gets a name."""
        lines, names = [], dict[sp.Expr, sp.Expr]()
        for part in sp.postorder_traversal(expr):
            if part.is_Add and len(part.args) > _TERMS and part not in names:
                name, terms = f"sum{len(names)}", [self.without(term, names) for term in part.args]
                lines.append(f"{name} = 0")
                lines += [
                    f"{name} += {' + '.join(terms[k : k + _TERMS])}" for k in range(0, len(terms), _TERMS)
                ]
                names[part] = _Member(name)
        return [*lines, f"{target} = {self.without(expr, names)}"]

    def without(self, expr: sp.Expr, names: dict[sp.Expr, sp.Expr]) -> str:
        return self(expr.xreplace(names))


def _conditions(formulas: Sequence[sp.Expr], names: dict[sp.Symbol, str]) -> str:
    """A sentence that names what the parameters must keep from being negative, if there is anything."""
    parts = (part for formula in formulas for part in formula.atoms(sp.Pow, sp.log))
    bases = {part.args[0] for part in parts if part.func is sp.log or not part.exp.is_Integer}
    written = {symbol: sp.Symbol(name) for symbol, name in names.items()}
    texts = sorted(brief(base.xreplace(written)) for base in bases if base.free_symbols & set(names) - {x, y})
    return f"It has no value (NaN) if one of these is negative: {'; '.join(texts)}. " if texts else ""


def write_program(program: Program, format: str) -> str:
    """A file with one routine, `basis(x, y, parameters..., u)`, which fills u."""
    rows, chains = program
    formulas = [*(expr for _, expr in rows), *(part for chain in chains for part in chain[2:5])]
    own = {chain.variable for chain in chains}
    parameters = [p for p in parameters_of(*formulas) if not isinstance(p, _Member) and p not in own]
    plain = (re.sub("[^A-Za-z0-9_]", "", p.name)[:20] for p in parameters)
    given = {x: "x", y: "y"} | {p: f"p{k + 1}_{name}" for k, (p, name) in enumerate(zip(parameters, plain))}
    write = _Printer(
        {symbol: f"wide({name})" for symbol, name in given.items()} | dict.fromkeys(own, "place")
    )
    source, arrays = f"def basis({', '.join(given.values())}, u):", {"u": len(rows)}
    for name, _, potential, slope, offset, count in chains:
        count, parts = max(count, 2), {"slope": slope, "offset": offset, "potential": potential}
        source += _MARCH.format(
            f=name, count=count, length=count + _SERIES_LENGTH, **{k: write(v) for k, v in parts.items()}
        )
        arrays |= {name: count, "d" + name: count, "node": 17, "w": 17, "v": 17}
        arrays |= dict.fromkeys(("series", "older", "drive"), count + _SERIES_LENGTH)
    lines = (
        line for k, (name, expr) in enumerate(rows) for line in (repr(name), *write.assigned(f"u[{k}]", expr))
    )
    source += "".join(f"\n    {line}" for line in lines)
    helpers = []
    for count in sorted(write.series):
        above = [f"a{k}" for k in range(count)]
        text = _SERIES.format(
            count=count, parameters=", ".join(above), factors="".join(f" * ({a} + n)" for a in above)
        )
        helpers.append(Routine(text.replace("(, ", "(")))
    note = (
        f"basis({', '.join(given.values())}) gives the {len(rows)} functions {rows[0][0]} to {rows[-1][0]} "
        "at one point. It works in quadruple precision or more, and gives NaN where a series cancels too much. "
        f"{_conditions(formulas, given)}Written by mpfp-symbolic."
    )
    return translated([*helpers, Routine(source, arrays)], note, format)
