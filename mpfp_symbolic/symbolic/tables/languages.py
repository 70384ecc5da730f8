"""Formulas and statements in C, Fortran and Julia, by SymPy's printers, in numbers of at least quadruple precision."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.printing.c import C99CodePrinter
from sympy.printing.codeprinter import CodePrinter
from sympy.printing.fortran import FCodePrinter
from sympy.printing.julia import JuliaCodePrinter

from ...errors import InputError
from ...numerics.expressions.special import Hyp0F1

_EXACT = 2**48  # a whole number below it is a double in any language
_FORTRAN_LINE = 120  # characters, of the 132 that the standard allows
_ELEMENTARY = {
    getattr(sp, name): name
    for name in "exp log sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2".split()
}
_RECIPROCALS = {
    sp.cot: sp.tan,
    sp.sec: sp.cos,
    sp.csc: sp.sin,
    sp.coth: sp.tanh,
    sp.sech: sp.cosh,
    sp.csch: sp.sinh,
}


class Variable(sp.Symbol):
    """A variable of the program, which is printed by its name as it is."""


class Element(sp.Symbol):
    """An entry of an array, with a name such as phi[3]. Its index counts from 0."""


class Language(CodePrinter):
    """What the three languages share. `arguments` gives the name of each symbol that is passed to the program.

    The class attributes are the pieces of syntax in which they differ.
    """

    suffix: str  # of its templates
    comment: str
    statement: str
    literal: str  # a double as a wide number
    widened: str  # an argument as a wide number
    whole_power: str
    element: str
    first_index = 0

    def __init__(self, arguments: Mapping[sp.Symbol, str]) -> None:
        super().__init__({"order": "none"})
        self.arguments = arguments
        self.needs_hypergeometric = False

    def formula(self, expr: sp.Expr) -> str:
        """Write a real formula on one line."""
        return self._print(expr)

    def assignment(self, target: sp.Symbol, value: str) -> str:
        return self.statement.format(f"{self.formula(target)} = {value}")

    def declarations(self, names: Sequence[str], length: int | None = None) -> list[str]:
        """Declare local numbers, or arrays of this length."""
        raise NotImplementedError

    def march(self, array: str, arguments: Sequence[str]) -> str:
        """Call `march` with its three leading arguments and the parameters, to fill an array and that of its
        derivatives.
        """
        return f"march({', '.join([*arguments[:3], array, 'd' + array, *arguments[3:]])})"

    def typed_parameters(self, names: Sequence[str]) -> str:
        """Declare the parameters of `march`, which are doubles."""
        return ""

    def wrapped(self, line: str) -> str:
        return line

    def _whole_number(self, n: int) -> str:
        high, low = divmod(n, _EXACT)
        text = self.literal.format(float(low))
        return f"({self._whole_number(high)}*{self.literal.format(float(_EXACT))} + {text})" if high else text

    def _fraction(self, number: sp.Rational) -> str:
        text = self._whole_number(abs(number.p))
        if number.q > 1:
            text = f"({text}/{self._whole_number(number.q)})"
        return f"-{text}" if number.p < 0 else text

    def _hypergeometric(self, upper: Sequence[sp.Expr], lower: sp.Expr, argument: sp.Expr) -> str:
        self.needs_hypergeometric = True
        arguments = [len(upper), *[*upper, 0, 0][:2], lower, argument]
        return f"hypergeometric({', '.join(self._print(sp.S(part)) for part in arguments)})"

    def _print(self, expr: Any, **settings: Any) -> str:
        """Write what needs wide numbers, or has no counterpart in the language; leave the rest to SymPy."""
        if isinstance(expr, Element):
            array, index = expr.name.rstrip("]").split("[")
            return self.element.format(array, int(index) + self.first_index)
        if expr.is_Symbol:
            return expr.name if isinstance(expr, Variable) else self.widened.format(self.arguments[expr])
        if expr.is_Rational:
            return self._fraction(expr)
        if expr.is_Pow and expr.exp.is_Integer:
            return self.whole_power.format(self._print(expr.base), expr.exp)
        if expr.is_Add or expr.is_Mul or expr.is_Pow or expr.func in _ELEMENTARY:
            return super()._print(expr, **settings)
        if expr.func in _RECIPROCALS:
            return f"(1/{self._print(_RECIPROCALS[expr.func](*expr.args, evaluate=False))})"
        if isinstance(expr, Hyp0F1):
            return self._hypergeometric((), *expr.args)
        if isinstance(expr, sp.hyper) and len(expr.ap) <= 2 and len(expr.bq) == 1 and not expr.has(sp.I):
            return self._hypergeometric(expr.ap, expr.bq[0], expr.argument)
        if expr.is_number and expr.is_real:
            return f"({self.literal.format(repr(float(expr)))})"
        what = "complex numbers" if expr.has(sp.I) else expr.func.__name__
        raise InputError(f"these formulas hold {what}, which this format cannot; the Python format can")

    # Some printers of SymPy round the numbers in a sum or a function to doubles, or hold arrays in mind.
    _print_Add = CodePrinter._print_Add
    _print_Mul = CodePrinter._print_Mul


class C(Language, C99CodePrinter):
    """Its elementary functions work in double precision, which only moves the point by a rounding error."""

    suffix = "c"
    comment = "//"
    statement = "{};"
    literal = "(wide){}"
    widened = "(wide){}"
    whole_power = "whole_power({}, {})"
    element = "{}[{}]"

    def _print(self, expr: Any, **settings: Any) -> str:
        is_double = expr.func in _ELEMENTARY or (expr.is_Pow and not expr.exp.is_Integer)
        text = super()._print(expr, **settings)
        return f"(wide)({text})" if is_double else text

    def declarations(self, names: Sequence[str], length: int | None = None) -> list[str]:
        return [f"wide {name};" if length is None else f"wide {name}[{length}];" for name in names]

    def march(self, array: str, arguments: Sequence[str]) -> str:
        return super().march(array, arguments) + ";"

    def typed_parameters(self, names: Sequence[str]) -> str:
        return "".join(f", double {name}" for name in names)


class Fortran(Language, FCodePrinter):
    suffix = "f90"
    comment = "!"
    statement = "{}"
    literal = "{}_wide"
    widened = "real({}, wide)"
    whole_power = "({})**({})"
    element = "{}({})"

    def _print_Function(self, expr: sp.Expr) -> str:
        return f"{_ELEMENTARY[expr.func]}({', '.join(map(self._print, expr.args))})"

    def declarations(self, names: Sequence[str], length: int | None = None) -> list[str]:
        return [
            f"real(wide) :: {name}" if length is None else f"real(wide) :: {name}(0:{length - 1})"
            for name in names
        ]

    def march(self, array: str, arguments: Sequence[str]) -> str:
        return "call " + super().march(array, arguments)

    def typed_parameters(self, names: Sequence[str]) -> str:
        return "".join(f"    real(real64), intent(in) :: {name}\n" for name in names)

    def wrapped(self, line: str) -> str:
        return "&\n&".join(line[k : k + _FORTRAN_LINE] for k in range(0, len(line), _FORTRAN_LINE))


class Julia(Language, JuliaCodePrinter):
    suffix = "jl"
    comment = "#"
    statement = "{}"
    literal = "BigFloat({})"
    widened = "BigFloat({})"
    whole_power = "({})^({})"
    element = "{}[{}]"
    first_index = 1

    def _print_atan2(self, expr: sp.Expr) -> str:
        return f"atan({', '.join(map(self._print, expr.args))})"

    def declarations(self, names: Sequence[str], length: int | None = None) -> list[str]:
        return []

    def march(self, array: str, arguments: Sequence[str]) -> str:
        return f"{array}, d{array} = march({', '.join(arguments)})"


LANGUAGES: dict[str, type[Language]] = {"c": C, "fortran": Fortran, "julia": Julia}
