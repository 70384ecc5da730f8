"""Numerical routines, written once in a small part of Python, as C, Fortran and Julia.

Arguments are doubles, and arrays that count from 0. A local name is an integer if it is one of i, j, k, n and
`used`, and otherwise a number of the widest type. Functions such as `exp` work in double precision.
"""

from __future__ import annotations

import ast
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

_INTEGERS = ("i", "j", "k", "n", "used")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Lt: "<", ast.Gt: ">"}
_FORTRAN_LINE = 120  # of 132 at most


class Routine(NamedTuple):
    """The `source` of one function, and the lengths of its arrays. Only `basis` has doubles for arguments."""

    source: str
    arrays: Mapping[str, int] = {}


class _Language:
    """C. Each of the templates takes its parts in order."""

    comment, end, both, index_from = "//", ";", " && ", 0
    loop, condition, repeat = "for ({0} = {1}; {0} < {2}; {0}++) {{", "if ({}) {{", "while ({}) {{"
    closing = {ast.For: "}", ast.If: "}", ast.While: "}"}
    element, number, call, power, size = (
        "{}[{}]",
        "(wide){}",
        "(wide){}({})",
        "whole_power({}, {})",
        "size_of({})",
    )
    double, result, leave = "(double)({})", "return {value};", "break;"
    names = {"abs": "fabs", "gamma": "tgamma"}
    head = """#include <math.h>

#ifdef __SIZEOF_FLOAT128__
__extension__ typedef __float128 wide;
#else
typedef long double wide;
#endif

static inline wide size_of(wide a) { return a < 0 ? -a : a; }
static inline wide whole_power(wide a, int n) { return n ? a * whole_power(a, n - 1) : 1; }
"""
    foot = ""

    def __init__(self, own: set[str]) -> None:
        self.own = own

    def __call__(self, node: Any) -> str:
        if isinstance(node, ast.Constant):
            return self.literal(node.value)
        if isinstance(node, ast.Name):
            return node.id
        if isinstance(node, ast.Subscript):
            return self.element.format(self(node.value), self(node.slice) + " + 1" * self.index_from)
        if isinstance(node, ast.UnaryOp):
            return f"(-{self(node.operand)})"
        if isinstance(node, ast.BoolOp):
            return self.both.join(map(self, node.values))
        if isinstance(node, ast.Compare):
            return f"{self(node.left)} {_OPERATORS[type(node.ops[0])]} {self(node.comparators[0])}"
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            return self.power.format(self(node.left), self(node.right))
        if isinstance(node, ast.BinOp):
            return f"({self(node.left)} {_OPERATORS[type(node.op)]} {self(node.right)})"
        name, arguments = node.func.id, [*map(self, node.args)]
        if name in self.own:
            return f"{name}({', '.join(arguments)})"
        if name in ("abs", "wide"):
            return (self.size if name == "abs" else self.number).format(f"({arguments[0]})")
        return self.elementary(name, [self.double.format(argument) for argument in arguments])

    def elementary(self, name: str, arguments: list[str]) -> str:
        return self.call.format(self.names.get(name, name), ", ".join(arguments))

    def literal(self, value: Any) -> str:
        return repr(value) if isinstance(value, int) else f"({self.number.format(repr(value))})"

    def assignment(self, target: str, value: str) -> str:
        return f"{target} = {value}{self.end}"

    def statements(self, body: list[Any], name: str) -> Iterator[str]:
        for node in body:
            if isinstance(node, ast.Assign):
                yield self.assignment(self(node.targets[0]), self(node.value))
            elif isinstance(node, ast.AugAssign):
                yield self.assignment(self(node.target), self(ast.BinOp(node.target, node.op, node.value)))
            elif isinstance(node, ast.Return):
                yield self.result.format(name=name, value=self(node.value))
            elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                yield f"{self.comment} {node.value.value!s}"
            elif isinstance(node, ast.Break):
                yield self.leave
            else:
                if isinstance(node, ast.For):
                    yield self.loop.format(*map(self, (node.target, *node.iter.args)))  # type: ignore[attr-defined]
                else:
                    yield (self.repeat if isinstance(node, ast.While) else self.condition).format(
                        self(node.test)
                    )
                yield from ("    " + line for line in self.statements(node.body, name))
                yield self.closing[type(node)]

    def opening(self, name: str, given: list[str], local: list[str], arrays: Mapping[str, int]) -> list[str]:
        if name == "basis":
            first = f"void basis({', '.join(f'double {a}' for a in given[:-1])}, double u[{arrays['u']}]) {{"
        else:
            first = f"static wide {name}({', '.join(f'wide {a}' for a in given)}) {{"
        kinds = (
            f"{'int' if a in _INTEGERS else 'wide'} {a}{f'[{arrays[a]}]' if a in arrays else ''};"
            for a in local
        )
        return [first, *("    " + line for line in kinds)]

    def ending(self, name: str) -> str:
        return "}"

    def routine(self, routine: Routine) -> list[str]:
        (function,) = ast.parse(routine.source).body
        assert isinstance(function, ast.FunctionDef)
        given, name = [argument.arg for argument in function.args.args], function.name
        stored = (
            n.id for n in ast.walk(function) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        )
        local = [a for a in dict.fromkeys([*routine.arrays, *stored]) if a not in given]
        body = ("    " + line for line in self.statements(function.body, name))
        return [*self.opening(name, given, local, routine.arrays), *body, self.ending(name), ""]

    def wrapped(self, line: str) -> str:
        return line


class _Fortran(_Language):
    comment, end, both = "!", "", " .and. "
    loop, condition, repeat = "do {0} = {1}, {2} - 1", "if ({}) then", "do while ({})"
    closing = {ast.For: "end do", ast.If: "end if", ast.While: "end do"}
    element, number, call, power, size = "{}({})", "real({}, wide)", "real({}({}), wide)", "({}**{})", "abs{}"
    double, result, leave, names = "real({}, real64)", "{name} = {value}", "exit", {}
    head = """module formal_powers
use, intrinsic :: iso_fortran_env, only: real64
implicit none
private
public :: basis
integer, parameter :: wide = selected_real_kind(30)
contains
"""
    foot = "end module formal_powers\n"

    def literal(self, value: Any) -> str:
        return repr(value) + "_wide" * isinstance(value, float)

    def elementary(self, name: str, arguments: list[str]) -> str:
        return (
            self.number.format("**".join(arguments)) if name == "pow" else super().elementary(name, arguments)
        )

    def assignment(self, target: str, value: str) -> str:
        return f"{target} = {self.double.format(value) if target.startswith('u(') else value}"

    def opening(self, name: str, given: list[str], local: list[str], arrays: Mapping[str, int]) -> list[str]:
        def shaped(a: str) -> str:
            return f"{a}(0:{arrays[a] - 1})" if a in arrays else a

        lines = [f"{'integer' if a in _INTEGERS else 'real(wide)'} :: {shaped(a)}" for a in local]
        if name == "basis":
            lines[:0] = [
                f"real(real64), intent(in) :: {', '.join(given[:-1])}",
                f"real(real64), intent(out) :: {shaped('u')}",
            ]
        else:
            lines.insert(0, f"real(wide), intent(in) :: {', '.join(given)}")
        first = "subroutine" if name == "basis" else "real(wide) function"
        return [f"{first} {name}({', '.join(given)})", *("    " + line for line in lines)]

    def ending(self, name: str) -> str:
        return "end subroutine" if name == "basis" else "end function"

    def wrapped(self, line: str) -> str:
        return "&\n&".join(line[k : k + _FORTRAN_LINE] for k in range(0, len(line), _FORTRAN_LINE))


class _Julia(_Language):
    comment, end, index_from = "#", "", 1
    loop, condition, repeat = "for {0} in {1}:({2} - 1)", "if {}", "while {}"
    closing = dict.fromkeys((ast.For, ast.If, ast.While), "end")
    number, call, power, size = "BigFloat({})", "{}({})", "({}^{})", "abs{}"
    double, result, leave, names = "BigFloat({})", "return {value}", "break", {"atan2": "atan", "pow": "^"}
    # BigFloat gains nothing from the optimiser, which would take minutes over one long function.
    head = "module FormalPowers\nexport basis\nBase.Experimental.@compiler_options optimize=0 infer=false\n"
    foot = "end\nusing .FormalPowers\n"

    def opening(self, name: str, given: list[str], local: list[str], arrays: Mapping[str, int]) -> list[str]:
        lines = [f"{a} = zeros(BigFloat, {arrays[a]})" if a in arrays else f"{a} = 0" for a in local]
        if name == "basis":
            given, lines = given[:-1], [f"u = zeros(Float64, {arrays['u']})", *lines]
        return [f"function {name}({', '.join(given)})", *("    " + line for line in lines)]

    def ending(self, name: str) -> str:
        return "    return u\n" * (name == "basis") + "end"


LANGUAGES = {"c": _Language, "fortran": _Fortran, "julia": _Julia}


def translated(routines: list[Routine], note: str, format: str) -> str:
    """A whole file. `note` is the package's own text."""
    language = LANGUAGES[format]({routine.source.split()[1].partition("(")[0] for routine in routines})
    comments = [f"{language.comment} {line}" for line in textwrap.wrap(note, 110)]
    lines = (language.wrapped(line) for routine in routines for line in language.routine(routine))
    return "\n".join([*comments, "", language.head, *lines, language.foot]).rstrip() + "\n"
