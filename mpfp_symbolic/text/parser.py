"""Mathematics as people type it, read into exact SymPy. No text is ever executed."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple, NoReturn

import sympy as sp

from ..errors import InputError
from ..limits import MAX_EXPONENT, MAX_NESTING, MAX_NUMBER_DIGITS, MAX_TEXT
from ..symbols import VARIABLES

_UNARY = (
    "exp sqrt sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan asinh acosh atanh "
    "erf erfc sign floor re im arg conjugate airyai airybi airyaiprime airybiprime Abs"
)
# Name -> (constructor, the numbers of arguments that it takes).
_FUNCTIONS = {
    **{name.lower(): (getattr(sp, name), (1,)) for name in _UNARY.split()},
    **{
        "arc" + name: (getattr(sp, "a" + name), (1,))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{name: (getattr(sp, name), (2,)) for name in ("atan2", "besselj", "bessely", "besseli", "besselk")},
    "arctan2": (sp.atan2, (2,)),
    "log": (sp.log, (1, 2)),
    "ln": (sp.log, (1,)),
    "log10": (lambda a: sp.log(a, 10), (1,)),
    "conj": (sp.conjugate, (1,)),
    "heaviside": (sp.Heaviside, (1,)),
    "min": (sp.Min, (2, 3, 4)),
    "max": (sp.Max, (2, 3, 4)),
}
# Rarer functions, which tables can hold. Without a bracket after it, such a name is a parameter.
_CALLED_ONLY = "gamma loggamma digamma erfi Ei Si Ci Shi Chi LambertW sinc".split()
_CONSTANTS = {"pi": sp.pi, "Pi": sp.pi, "e": sp.E, "i": sp.I, "I": sp.I}
_FARTHEST = 1e30
_NOT_FINITE = {"inf", "infinity", "nan", "oo", "zoo"}
_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_KEYWORDS = {"if", "else", "and", "or"}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma sigma "
    "tau upsilon phi chi psi omega"
)
_SPELLINGS = {
    **{chr(0x3B1 + k): name for k, name in enumerate(_GREEK_NAMES.split())},
    **{"ϑ": "theta", "ϕ": "phi", "µ": "mu", "Λ": "Lambda", "√": "sqrt"},
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("·×⋅∗", "*"),
    **{"÷": "/", "**": "^", "≤": "<=", "≥": ">=", "&": "and"},
}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?(?:j\b)?)"
    r"|(?P<name>[A-Za-z][A-Za-z0-9_]*|[α-ωϑϕµΛ√])"
    r"|(?P<superscript>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)"
    r"|(?P<sign>\*\*|<=|>=|[-+*/^()\[\]{},<>|&−–‐‑·×⋅∗÷≤≥])"
    r"|(?P<space>\s+)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


def decimal_number(text: str) -> sp.Rational:
    """Return the exact value of a decimal literal such as `1.5e-3`."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(exponent) > 8 or len(mantissa) + abs(int(exponent or 0)) > MAX_NUMBER_DIGITS:
        raise InputError(f"the number is too long: the limit is {MAX_NUMBER_DIGITS} digits")
    return sp.Rational(*Decimal(text).as_integer_ratio())


def _digits(expr: sp.Basic) -> float:
    """Count the decimal digits of the longest integer in `expr`."""
    return max((math.log10(max(abs(n.p), n.q)) for n in expr.atoms(sp.Rational)), default=0.0)


def _exceeds(expr: sp.Expr, limit: float) -> bool:
    return bool(expr.is_number) and not abs(complex(expr.evalf(5))) <= limit


class _Parser:
    """Recursive descent; each method reads one level of precedence."""

    def __init__(self, text: str, what: str, values: Mapping[str, sp.Expr]) -> None:
        self.text = text
        self.what = what
        self.values = values
        self.tokens: list[_Token] = []
        self.position = self.depth = self.open_bars = 0
        place = 0
        while place < len(text):
            match = _TOKEN.match(text, place)
            if match is None:
                self.fail(f"unexpected character {text[place]!r}", place)
            word = _SPELLINGS.get(match.group(), match.group())
            kind = "sign" if word in _KEYWORDS else str(match.lastgroup)
            if kind != "space":
                self.tokens.append(_Token(kind, word, place))
            place = match.end()
        self.tokens.append(_Token("end", "", len(text)))

    def fail(self, cause: str, place: int | None = None) -> NoReturn:
        place = self.next.place if place is None else place
        excerpt = self.text[max(place - 30, 0) : place] + "▶" + self.text[place : place + 30]
        raise InputError(f"cannot read {self.what} at column {place + 1} ({excerpt!r}): {cause}")

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> str:
        token = self.next
        if token.kind == "sign" and token.text in texts:
            self.position += 1
            return token.text
        return ""

    def expect(self, text: str) -> None:
        if not self.take(text):
            self.fail(f"expected {text!r}")

    def number_valued(self, value: sp.Basic) -> sp.Expr:
        if not isinstance(value, sp.Expr):
            self.fail("a condition stands where a value is needed; use Piecewise((a, condition), (b, True))")
        return value

    def truth_valued(self, value: sp.Basic) -> sp.Basic:
        if isinstance(value, sp.Expr):
            self.fail("a condition such as y > 0 is needed here")
        return value

    def bounded(self, value: sp.Expr, place: int) -> sp.Expr:
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            self.fail("the value is not finite", place)
        if _digits(value) > MAX_NUMBER_DIGITS:
            self.fail(f"the number is too large: the limit is {MAX_NUMBER_DIGITS} digits", place)
        return value

    def whole(self) -> sp.Expr:
        value = self.number_valued(self.conditional())
        if self.next.text == ",":
            self.fail("unexpected comma; the decimal mark is a point")
        if self.next.kind != "end":
            self.fail(f"unexpected {self.next.text!r}")
        return self.bounded(value, 0)

    def conditional(self) -> sp.Basic:
        pieces = []
        value = self.disjunction()
        while self.take("if"):
            pieces.append((self.number_valued(value), self.truth_valued(self.disjunction())))
            self.expect("else")
            value = self.disjunction()
        return sp.Piecewise(*pieces, (self.number_valued(value), True)) if pieces else value

    def disjunction(self) -> sp.Basic:
        value = self.conjunction()
        while self.take("or") or (not isinstance(value, sp.Expr) and self.take("|")):
            value = sp.Or(self.truth_valued(value), self.truth_valued(self.conjunction()))
        return value

    def conjunction(self) -> sp.Basic:
        value = self.comparison()
        while self.take("and"):
            value = sp.And(self.truth_valued(value), self.truth_valued(self.comparison()))
        return value

    def comparison(self) -> sp.Basic:
        left = self.sum()
        links = []
        while sign := self.take(*_RELATIONS):
            right = self.sum()
            links.append(_RELATIONS[sign](self.number_valued(left), self.number_valued(right)))
            left = right
        return sp.And(*links) if links else left

    def sum(self) -> sp.Basic:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.number_valued(self.product())
            terms.append(term if sign == "+" else -term)
        return terms[0] if len(terms) == 1 else sp.Add(*map(self.number_valued, terms))

    def starts_factor(self) -> bool:
        return self.next.kind in ("name", "number") or self.next.text in _CLOSING

    def product(self) -> sp.Basic:
        value = self.signed()
        sign = ""
        while True:
            place = self.next.place
            previous = sign
            sign = self.take("*", "/")
            if not sign:
                opens_bar = self.next.text == "|" and not self.open_bars and isinstance(value, sp.Expr)
                if not (opens_bar or self.starts_factor()):
                    return value
                if self.next.kind == "number":
                    self.fail("an operator is missing before this number")
                if previous == "/":
                    self.fail("a/b c is ambiguous; write a/(b*c) or (a/b)*c")
            left, right = self.number_valued(value), self.number_valued(self.signed())
            value = self.bounded(left / right if sign == "/" else left * right, place)

    def signed(self) -> sp.Basic:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"the nesting is too deep: the limit is {MAX_NESTING} levels")
        if sign := self.take("+", "-"):
            value = self.number_valued(self.signed()) * (1 if sign == "+" else -1)
        else:
            value = self.power()
        self.depth -= 1
        return value

    def power(self) -> sp.Basic:
        base = self.atom()
        token = self.next
        if token.kind == "superscript":
            self.position += 1
            exponent = decimal_number(token.text.translate(_SUPERSCRIPTS))
        elif self.take("^"):
            exponent = self.number_valued(self.signed())
            last = self.tokens[self.position - 1]
            touching = self.starts_factor() and not self.text[self.next.place - 1].isspace()
            if touching and last.kind != "sign" and (base.is_number or last.kind == "name"):
                self.fail("a^b c is ambiguous; write a^(b*c) or a^b*c")
        else:
            return base
        return self.raised(self.number_valued(base), exponent, token.place)

    def raised(self, base: sp.Expr, exponent: sp.Expr, place: int) -> sp.Expr:
        # SymPy multiplies out the numeric part of an exponent at once, so it is measured first.
        too_large = (
            f"the power is too large: the limits are {MAX_NUMBER_DIGITS} digits and exponent {MAX_EXPONENT}"
        )
        for term in sp.Add.make_args(exponent):
            factor = abs(term.as_coeff_Mul()[0])
            logarithms = max((_digits(log) for log in term.atoms(sp.log)), default=0)
            length = max(_digits(base) if term.is_number else 0, logarithms)
            # A far-off domain needs e^(x - 10^6), which SymPy leaves as it is.
            limit = _FARTHEST if base is sp.E and not exponent.is_number else MAX_EXPONENT
            if _exceeds(term * base.as_base_exp()[1], limit) or factor * length > MAX_NUMBER_DIGITS:
                self.fail(too_large, place)
        return self.bounded(base**exponent, place)

    def atom(self) -> sp.Basic:
        token = self.next
        if opening := self.take(*_CLOSING):
            value = self.conditional()
            self.expect(_CLOSING[opening])
            return value
        if self.take("|"):
            self.open_bars += 1
            value = self.number_valued(self.sum())
            self.open_bars -= 1
            self.expect("|")
            return sp.Abs(value)
        if token.kind not in ("number", "name"):
            self.fail("a value is missing" if token.kind == "end" else f"unexpected {token.text!r}")
        self.position += 1
        if token.kind == "name":
            return self.named(token)
        try:
            value = decimal_number(token.text.rstrip("j").replace("−", "-"))
        except InputError as error:
            self.fail(str(error), token.place)
        return value * sp.I if token.text.endswith("j") else value

    def named(self, token: _Token) -> sp.Basic:
        name = token.text
        if name.lower() == "piecewise":
            return self.piecewise()
        if name == "hyper" and self.next.text == "(":
            return self.hyper(token)
        if name.lower() in _FUNCTIONS:
            return self.call(token)
        if name in _CALLED_ONLY and self.next.text == "(":
            return self.call(token)
        if name in ("True", "true"):
            return sp.true
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name in VARIABLES:
            return VARIABLES[name]
        if name.lower() in _NOT_FINITE:
            self.fail("the value is not finite", token.place)
        if re.fullmatch("[xy]+", name):
            self.fail(f"{name!r} is ambiguous; write {'*'.join(name)}", token.place)
        if self.next.text == "(" and name not in ("r", "theta"):
            self.fail(f"unknown function {name!r}; for a product write {name}*(...)", token.place)
        return self.values.get(name, sp.Symbol(name, real=True))

    def call(self, token: _Token) -> sp.Expr:
        function, counts = _FUNCTIONS.get(token.text.lower()) or (getattr(sp, token.text), (1,))
        if opening := self.take(*_CLOSING):
            arguments = [self.number_valued(self.conditional())]
            while self.take(","):
                arguments.append(self.number_valued(self.conditional()))
            self.expect(_CLOSING[opening])
        elif self.text[token.place] == "√":
            arguments = [self.number_valued(self.signed())]
            if self.starts_factor():
                self.fail("√a b is ambiguous; write √(a*b) or √a*b")
        else:
            self.fail(f"write the argument in brackets: {token.text}(...)")
        if len(arguments) not in counts:
            self.fail(f"{token.text} takes {' or '.join(map(str, counts))} argument(s)", token.place)
        if function is sp.exp:
            return self.raised(sp.E, arguments[0], token.place)
        if function not in (sp.log, sp.sqrt, sp.Abs) and any(_exceeds(a, MAX_EXPONENT) for a in arguments):
            self.fail(f"the argument is too large: the limit is {MAX_EXPONENT}", token.place)
        return self.bounded(function(*arguments), token.place)

    def hyper(self, token: _Token) -> sp.Expr:
        """Read hyper((a, ...), (b, ...), w), as tables write it."""
        sides: tuple[list[sp.Expr], ...] = [], []
        self.expect("(")
        for side in sides:
            self.expect("(")
            while not self.take(")"):
                side.append(self.number_valued(self.conditional()))
                if self.next.text != ")":
                    self.expect(",")
            self.expect(",")
        argument = self.number_valued(self.conditional())
        self.expect(")")
        if any(_exceeds(a, MAX_EXPONENT) for a in (*sides[0], *sides[1], argument)):
            self.fail(f"the argument is too large: the limit is {MAX_EXPONENT}", token.place)
        return sp.hyper(*sides, argument)

    def piecewise(self) -> sp.Expr:
        pieces: list[tuple[sp.Expr, sp.Basic]] = []
        self.expect("(")
        while not pieces or self.take(","):
            self.expect("(")
            value = self.number_valued(self.conditional())
            self.expect(",")
            pieces.append((value, self.truth_valued(self.disjunction())))
            self.expect(")")
        self.expect(")")
        return sp.Piecewise(*pieces)


def parse(text: str, what: str = "the expression", values: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
    """Read `text`. Names that are not variables, constants or functions become real parameters, or their `values`."""
    if len(text) > MAX_TEXT:
        raise InputError(f"{what} is too long: the limit is {MAX_TEXT} characters")
    parser = _Parser(text, what, values or {})
    try:
        return parser.whole()
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError, NotImplementedError, RecursionError) as error:
        # SymPy rejects some well-formed text, such as an order between complex numbers.
        parser.fail("it has no value: " + " ".join(str(error).split())[:80])
