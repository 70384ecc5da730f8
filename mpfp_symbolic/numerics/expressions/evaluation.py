"""SymPy expressions evaluated on arrays, in any arithmetic.

`lambdify` cannot serve here: it takes its constants from mpmath's global precision.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import BooleanAtom

from ...errors import InputError
from ...text.printer import brief
from ..approximation.hypergeometric import hyper
from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.conversion import export, log2_of
from ..numbers.limbs import Array
from ..numbers.precision import arithmetic
from ..numbers.scalars import Scalars
from .special import Hyp0F1

_ELEMENTARY = {
    getattr(sp, name): name
    for name in "exp log sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2".split()
}
_RECIPROCAL = {sp.cot: "tan", sp.sec: "cos", sp.csc: "sin", sp.coth: "tanh", sp.sech: "cosh", sp.csch: "sinh"}
_SPECIAL = (
    "erf erfc erfi gamma loggamma polygamma besselj bessely besseli besselk airyai airybi "
    "Ei Si Ci Shi Chi LambertW sinc"
)
_SLOPES = {sp.airyaiprime: "airyai", sp.airybiprime: "airybi"}
_RELATIONS: dict[Any, Any] = {
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
    sp.And: np.logical_and,
    sp.Or: np.logical_or,
}
_ENTIRE = (sp.Add, sp.Mul, sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.erf, sp.sinc, Hyp0F1)
HARMLESS_BITS = 7  # a loss this small is ordinary rounding, and is not worth a wider arithmetic
_MOST_BITS = 1 << 15


class Evaluator:
    """Call it on expressions, inside `with ar`. It computes their common parts once."""

    def __init__(self, ar: Arithmetic, values: Mapping[sp.Symbol, Array]) -> None:
        self.ar, self.known = ar, dict(values)

    def __call__(self, expr: sp.Basic) -> Any:
        if expr not in self.known:
            self.known[expr] = self.compute(expr)
        return self.known[expr]

    def compute(self, expr: sp.Basic) -> Any:
        ar, head = self.ar, expr.func
        if isinstance(expr, BooleanAtom):
            return bool(expr)
        if _is_constant(expr):
            return ar.constant(expr)
        if head is sp.Add or head is sp.Mul:
            return reduce(operator.add if head is sp.Add else operator.mul, map(self, expr.args))
        if head is sp.Pow:
            return self.power(*expr.args)
        if head is sp.Piecewise:
            result = ar.full(1, np.nan)
            for value, condition in reversed(expr.args):
                result = np.where(self(condition), self(value), result)
            return result
        if isinstance(expr, sp.hyper) and not (expr.ap + expr.bq).free_symbols:
            return hyper(ar, tuple(expr.ap), tuple(expr.bq), self(expr.argument))
        if not expr.args or isinstance(expr, (sp.Derivative, sp.Integral, sp.Sum, sp.hyper)):
            raise InputError(f"cannot evaluate {brief(expr)} numerically")
        return self.function(head, *map(self, expr.args))

    def power(self, base: sp.Expr, exponent: sp.Expr) -> Any:
        ar = self.ar
        if exponent.is_Rational and exponent.q <= 2:
            value = self(base) if exponent.q == 1 else ar.call("sqrt", self(base))
            value = value if abs(exponent.p) == 1 else value ** abs(exponent.p)
            return value if exponent.p > 0 else ar.call("reciprocal", value)
        value = ar.call("exp", self(exponent) * ar.call("log", self(base)))
        return np.where(self(base) == 0, ar.constant(0), value) if exponent.is_positive else value

    def function(self, head: Any, first: Any, *others: Any) -> Any:
        ar = self.ar
        if head in _ELEMENTARY:
            return ar.call(_ELEMENTARY[head], first, *others)
        if head in _RECIPROCAL:
            return ar.call("reciprocal", ar.call(_RECIPROCAL[head], first))
        if head in _RELATIONS:
            return reduce(_RELATIONS[head], others, first)
        if head in (sp.Max, sp.Min):
            return reduce(np.maximum if head is sp.Max else np.minimum, others, first)
        if head is Hyp0F1:
            return head.on_arrays(ar, first, *others)
        if head.__name__ in _SPECIAL.split():
            return self.special(head.__name__.lower(), first, *others)
        if head in _SLOPES:
            return self.special(_SLOPES[head], first, np.ones(1, int).astype(object))
        rules: dict[Any, Callable[[], Any]] = {
            sp.Abs: lambda: abs(first),
            sp.Not: lambda: np.logical_not(first),
            sp.ITE: lambda: np.where(first, *others),
            sp.re: lambda: ar.real(first),
            sp.im: lambda: ar.imag(first),
            sp.conjugate: lambda: ar.conj(first),
            sp.arg: lambda: ar.call("atan2", ar.imag(first), ar.real(first)),
            sp.floor: lambda: ar.array(ar.call("floor", first)),
            sp.sign: lambda: ar.array(1.0 * (first > 0) - (first < 0)),
            sp.Heaviside: lambda: np.where(first == 0, others[0], ar.array(1.0 * (first > 0))),
            sp.DiracDelta: lambda: first * 0,
        }
        if head not in rules:
            raise InputError(f"the function {head.__name__} cannot be evaluated numerically")
        return rules[head]()

    def special(self, name: str, *arguments: Any) -> Array:
        # A context of its own: mpmath's special functions change the precision while they run.
        function = Scalars(self.ar.bits + 10).function(name)

        def one(*values: Any) -> Any:
            try:
                return function(*map(export, values))
            except (ValueError, ZeroDivisionError):
                return math.nan

        return self.ar.array(np.frompyfunc(one, len(arguments), 1)(*arguments))


@lru_cache(maxsize=4096)
def _is_constant(expr: sp.Basic) -> bool:
    return isinstance(expr, sp.Expr) and not expr.free_symbols


def evaluate(expr: sp.Expr, ar: Arithmetic, values: Mapping[sp.Symbol, Array]) -> Array:
    """`expr` on arrays of one shape. Where it has no finite value the result is inf or NaN."""
    return evaluate_all([expr], ar, values)[0]


def evaluate_all(exprs: Iterable[sp.Expr], ar: Arithmetic, values: Mapping[sp.Symbol, Array]) -> list[Array]:
    """`evaluate` for several expressions, whose common parts are computed once."""
    with ar:
        shape, evaluator = next(iter(values.values())).shape, Evaluator(ar, values)
        results = (np.asarray(evaluator(expr)) for expr in exprs)
        return [part if part.shape == shape else np.broadcast_to(part, shape).copy() for part in results]


def is_entire(expr: sp.Basic) -> bool:
    """Whether `expr` is plainly analytic everywhere: built from polynomials, exponentials and waves."""
    if expr.is_Symbol or _is_constant(expr):
        return True
    if expr.is_Pow:
        return (
            is_entire(expr.exp)
            if _is_constant(expr.base)
            else bool(expr.exp.is_Integer and expr.exp > 0 and is_entire(expr.base))
        )
    if expr.func in (sp.besselj, sp.besseli):
        return bool(expr.args[0].is_Integer) and is_entire(expr.args[1])
    return expr.func in _ENTIRE and all(map(is_entire, expr.args))


def literal_bits(*exprs: sp.Basic) -> int:
    """The length of the longest number in `exprs`: a first guess of how deeply they can cancel."""
    numbers = (n for expr in exprs for n in expr.atoms(sp.Rational))
    return max((max(abs(n.p), n.q).bit_length() for n in numbers), default=0)


def lost_bits(compute: Callable[[Arithmetic], Array], depth: int = 0) -> int | None:
    """How many bits `compute` loses to cancellation, or None if its true result is zero.

    Cancellation up to `depth` bits deep is told from a true zero. Entries that are not finite are ignored.
    """
    low, high = DOUBLE, arithmetic(128 + 2 * depth)
    rough, previous_size = compute(low), None
    while True:
        fine = compute(high)
        with high:
            usable = high.finite(fine)
            size = log2_of(high.largest(fine[usable]))
            if low.finite(rough[usable]).all():
                error = log2_of(high.largest(fine[usable] - high.array(rough[usable])))
                if error < size - 8:
                    loss = max(error - size + low.bits, 0)
                    return 0 if loss <= HARMLESS_BITS else math.ceil(loss) + 4
        if not usable.any():
            return 0
        if size == -math.inf or (
            previous_size is not None and size < previous_size - (high.bits - low.bits) / 2
        ):
            return None
        if high.bits > _MOST_BITS:
            raise InputError("an expression cannot be evaluated accurately at any practical precision")
        low, high, rough, previous_size = high, arithmetic(2 * high.bits), fine, size


def to_digits(compute: Callable[[Arithmetic], Array], bits: float, depth: int = 0) -> list[Any]:
    """Raise the precision until two results agree to `bits`, entry by entry and relatively.

    An entry that is still only rounding noise `depth` bits below the first attempt is zero.
    """
    low = arithmetic(bits + 32)
    rough, floor = compute(low), low.bits + depth
    while True:
        high = arithmetic(low.bits * 3 // 2 + 32)
        fine = compute(high)
        with high:
            if not high.finite(fine).all():
                raise InputError("the value is not finite there")
            rough = high.array(rough)
            size, change = high.log2(fine), high.log2(fine - rough)
            settled = change < size - bits - 2
            vanishing = (size < high.log2(rough) - (high.bits - low.bits) / 2) | (high.log2(rough) == -np.inf)
            if (settled | (vanishing & (low.bits > floor))).all():
                return [export(value if good else 0.0) for value, good in zip(fine, settled)]
        if high.bits > _MOST_BITS:
            raise InputError("the value cannot be computed accurately at any practical precision")
        low, rough = high, fine
