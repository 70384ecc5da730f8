"""Tables as programs that do not cancel.

Expanded closed forms can cancel by hundreds of digits, which no fixed precision holds. So a program gets the
functions of one variable from their power series, and sums them in quadruple precision. Rounding a coordinate or a
potential to a double only moves the point or the equation by that much.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from ...symbols import x, y
from ...text.expressions import parameters_of
from ...text.printer import brief
from ...text.templates import filled
from .languages import LANGUAGES, Element, Language, Variable

# a binomial sum of degree n loses n/2 of the 60 bits that quadruple precision has to spare
LONGEST_CHAIN = 112
_TERMS = 8  # in one statement, since compilers limit their length


class Chain(NamedTuple):
    """The functions f_k'' = potential f_k + f_(k-2) of `variable`, for k < length, at the point `offset`.

    At 0 they vanish with their derivatives, but for f_0 = 1, f_0' = slope and f_1' = 1.
    """

    name: str
    variable: sp.Symbol
    potential: sp.Expr
    slope: sp.Expr
    offset: sp.Expr
    length: int


def member(name: str, k: int) -> sp.Expr:
    """Return the symbol for f_k of the chain `name`; or with a "d" before that name, for its derivative."""
    return Element(f"{name}[{k}]")


class Program(NamedTuple):
    """Real formulas with their names; and no chains, or the two whose members they hold."""

    rows: Sequence[tuple[str, sp.Expr]]
    chains: Sequence[Chain] = ()

    @classmethod
    def of(cls, rows: Sequence[tuple[str, sp.Expr]]) -> Program:
        """Build it from formulas that may be complex. Each then gives its real and its imaginary part."""
        if not any(expr.has(sp.I) for _, expr in rows):
            return cls(rows)
        parts = []
        for name, expr in rows:
            real, imag = sp.expand(expr).as_real_imag()
            parts += [(f"Re {name}", real), (f"Im {name}", imag)]
        return cls(parts)

    @property
    def formulas(self) -> list[sp.Expr]:
        of_chains = (part for chain in self.chains for part in (chain.potential, chain.slope, chain.offset))
        return [*(expr for _, expr in self.rows), *of_chains]

    @property
    def arguments(self) -> dict[sp.Symbol, str]:
        """The names of x, y and the parameters. Those of the parameters are numbered, so that none is a keyword."""
        variables = {chain.variable for chain in self.chains}
        parameters = [
            p for p in parameters_of(*self.formulas) if not isinstance(p, Element) and p not in variables
        ]
        names = {x: "x", y: "y"}
        for k, parameter in enumerate(parameters, 1):
            names[parameter] = f"p{k}_{re.sub('[^A-Za-z0-9_]', '', parameter.name)[:20]}"
        return names


def _assignments(language: Language, target: sp.Symbol, expr: sp.Expr, sums: set[str]) -> list[str]:
    """Write the statements that compute a formula. A long sum is taken in parts, in a variable that joins `sums`."""
    lines = []
    named: dict[sp.Expr, sp.Expr] = {}
    for part in sp.postorder_traversal(expr):
        if part.is_Add and len(part.args) > _TERMS and part not in named:
            total = Variable(f"sum{len(named)}")
            terms = [term.xreplace(named) for term in part.args]
            lines.append(language.assignment(total, "0"))
            for k in range(0, len(terms), _TERMS):
                lines.append(
                    language.assignment(
                        total, language.formula(sp.Add(total, *terms[k : k + _TERMS], evaluate=False))
                    )
                )
            named[part] = total
            sums.add(total.name)
    return [*lines, language.assignment(target, language.formula(expr.xreplace(named)))]


def _marching(
    language: Language, chains: Sequence[Chain], parameters: Sequence[str]
) -> tuple[str, list[str], list[str]]:
    """Write the routine that computes the chains, the declarations of their arrays, and the calls that fill them."""
    members = max(2, *(chain.length for chain in chains))
    first, second = (
        language.formula(chain.potential.xreplace({chain.variable: Variable("place")})) for chain in chains
    )
    routine = filled(
        __file__,
        f"march.{language.suffix}",
        members=members,
        terms=members + _SERIES_LENGTH,
        first_potential=first,
        second_potential=second,
        parameters="".join(f", {name}" for name in parameters),
        typed_parameters=language.typed_parameters(parameters),
    )
    declarations = language.declarations(
        [prefix + chain.name for chain in chains for prefix in ("", "d")], members
    )
    calls = [
        language.march(
            chain.name,
            [str(axis), language.formula(chain.slope), language.formula(chain.offset), *parameters],
        )
        for axis, chain in enumerate(chains)
    ]
    return routine, declarations, calls


# terms beyond the index of a member, which a step of at most 4 radians needs for 34 digits
_SERIES_LENGTH = 80


def _conditions(formulas: Sequence[sp.Expr], names: dict[sp.Symbol, str]) -> str:
    """Word a sentence that names what the parameters must keep from being negative, if there is anything."""
    parts = (part for formula in formulas for part in formula.atoms(sp.Pow, sp.log))
    bases = {part.args[0] for part in parts if part.func is sp.log or not part.exp.is_Integer}
    written = {symbol: sp.Symbol(name) for symbol, name in names.items()}
    texts = sorted(brief(base.xreplace(written)) for base in bases if base.free_symbols & set(names) - {x, y})
    return f"It has no value (NaN) if one of these is negative: {'; '.join(texts)}. " if texts else ""


def _note(program: Program) -> str:
    rows = program.rows
    return (
        f"basis({', '.join(program.arguments.values())}) gives the {len(rows)} functions {rows[0][0]} to {rows[-1][0]} "
        "at one point. It works in quadruple precision or more, and gives NaN where a series cancels too much. "
        f"{_conditions(program.formulas, program.arguments)}Written by mpfp-symbolic."
    )


def write_program(program: Program, format: str) -> str:
    """Write a file with one routine, `basis(x, y, parameters..., u)`, which fills the array u."""
    language = LANGUAGES[format](program.arguments)
    arguments = list(language.arguments.values())
    routines, declarations, statements = (
        _marching(language, program.chains, arguments[2:]) if program.chains else ("", [], [])
    )
    sums: set[str] = set()
    for k, (name, expr) in enumerate(program.rows):
        statements.append(f"{language.comment} {name}")
        statements += _assignments(language, Element(f"u[{k}]"), expr, sums)
    if language.needs_hypergeometric:
        routines = filled(__file__, f"hypergeometric.{language.suffix}") + routines
    text = filled(
        __file__,
        f"basis.{language.suffix}",
        note="\n".join(f"{language.comment} {line}" for line in textwrap.wrap(_note(program), 110)),
        routines=routines,
        arguments=", ".join(arguments),
        typed_arguments=language.typed_parameters(arguments).removeprefix(", "),
        count=len(program.rows),
        body="\n".join(
            f"    {line}" for line in (*declarations, *language.declarations(sorted(sums)), *statements)
        ),
    )
    return "".join(language.wrapped(line) + "\n" for line in text.splitlines())
