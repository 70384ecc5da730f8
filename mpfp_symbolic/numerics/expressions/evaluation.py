"""SymPy expressions evaluated on arrays, in any arithmetic.

`lambdify` cannot serve here: it takes its constants from mpmath's global precision.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from ...errors import InputError
from ...text.printer import brief
from ..approximation.hypergeometric import hyper
from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.conversion import export, log2_of
from ..numbers.limbs import Array
from ..numbers.precision import arithmetic
from ..numbers.scalars import Scalars
from .special import Hyp0F1
from .walker import Operation, Walker, folded, is_constant

_ENTIRE = (sp.Add, sp.Mul, sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.erf, sp.sinc, Hyp0F1)
HARMLESS_BITS = 7  # a loss this small is ordinary rounding, and is not worth a wider arithmetic
# of a search for the precision that a value needs; beyond it one evaluation takes minutes
_MOST_BITS = 1 << 15


def _of_values(function: Callable[..., Any]) -> Operation:
    """Return the operation that applies function(ar, *values of the arguments)."""
    return lambda values, expr: function(values.ar, *map(values, expr.args))


def _elementary(name: str) -> Operation:
    return _of_values(lambda ar, *arguments: ar.call(name, *arguments))


def _reciprocal_of(name: str) -> Operation:
    return _of_values(lambda ar, argument: ar.call("reciprocal", ar.call(name, argument)))


def _by_mpmath(name: str, *further: int) -> Operation:
    """Return the operation that calls a special function of mpmath at each point, with some further arguments."""

    def on_arrays(ar: Arithmetic, *arguments: Any) -> Array:
        # A context of its own: mpmath's special functions change the precision while they run.
        function = Scalars(ar.bits + 10).function(name)

        def at_one_point(*values: Any) -> Any:
            try:
                return function(*map(export, values), *further)
            except (ValueError, ZeroDivisionError):
                return math.nan

        return ar.array(np.frompyfunc(at_one_point, len(arguments), 1)(*arguments))

    return _of_values(on_arrays)


def _power(values: Evaluator, expr: sp.Pow) -> Any:
    ar = values.ar
    base = values(expr.base)
    exponent = expr.exp
    if exponent.is_Rational and exponent.q <= 2:
        value = base if exponent.q == 1 else ar.call("sqrt", base)
        value = value if abs(exponent.p) == 1 else value ** abs(exponent.p)
        return value if exponent.p > 0 else ar.call("reciprocal", value)
    value = ar.call("exp", values(exponent) * ar.call("log", base))
    return np.where(base == 0, ar.constant(0), value) if exponent.is_positive else value


def _cases(values: Evaluator, expr: sp.Piecewise) -> Any:
    result = values.ar.full(1, np.nan)
    for value, condition in reversed(expr.args):
        result = np.where(values(condition), values(value), result)
    return result


def _hypergeometric(values: Evaluator, expr: sp.hyper) -> Any:
    if (expr.ap + expr.bq).free_symbols:
        return values.otherwise(expr)
    return hyper(values.ar, tuple(expr.ap), tuple(expr.bq), values(expr.argument))


_ELEMENTARY = "exp log sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2"
_SPECIAL = (
    "erf erfc erfi gamma loggamma polygamma besselj bessely besseli besselk airyai airybi "
    "Ei Si Ci Shi Chi LambertW sinc"
)


class Evaluator(Walker):
    """Gives the values of expressions on arrays. Call it inside `with ar`."""

    operations = {
        sp.Add: folded(operator.add),
        sp.Mul: folded(operator.mul),
        sp.Pow: _power,
        **{getattr(sp, name): _elementary(name) for name in _ELEMENTARY.split()},
        sp.cot: _reciprocal_of("tan"),
        sp.sec: _reciprocal_of("cos"),
        sp.csc: _reciprocal_of("sin"),
        sp.coth: _reciprocal_of("tanh"),
        sp.sech: _reciprocal_of("cosh"),
        sp.csch: _reciprocal_of("sinh"),
        # Special functions
        **{getattr(sp, name): _by_mpmath(name.lower()) for name in _SPECIAL.split()},
        sp.airyaiprime: _by_mpmath("airyai", 1),
        sp.airybiprime: _by_mpmath("airybi", 1),
        sp.hyper: _hypergeometric,
        Hyp0F1: _of_values(Hyp0F1.on_arrays),
        # Parts of complex numbers
        sp.Abs: _of_values(lambda ar, a: abs(a)),
        sp.re: _of_values(lambda ar, a: ar.real(a)),
        sp.im: _of_values(lambda ar, a: ar.imag(a)),
        sp.conjugate: _of_values(lambda ar, a: ar.conj(a)),
        sp.arg: _of_values(lambda ar, a: ar.call("atan2", ar.imag(a), ar.real(a))),
        # Functions with cases
        sp.Piecewise: _cases,
        sp.Max: folded(np.maximum),
        sp.Min: folded(np.minimum),
        sp.floor: _of_values(lambda ar, a: ar.array(ar.call("floor", a))),
        sp.sign: _of_values(lambda ar, a: ar.array(np.where(a > 0, 1.0, np.where(a < 0, -1.0, 0.0)))),
        sp.Heaviside: _of_values(
            lambda ar, a, at_zero: np.where(a == 0, at_zero, ar.array(np.where(a > 0, 1.0, 0.0)))
        ),
        sp.DiracDelta: _of_values(lambda ar, a, *order: a * 0),
        # Conditions
        sp.Lt: folded(operator.lt),
        sp.Le: folded(operator.le),
        sp.Gt: folded(operator.gt),
        sp.Ge: folded(operator.ge),
        sp.Eq: folded(operator.eq),
        sp.Ne: folded(operator.ne),
        sp.And: folded(np.logical_and),
        sp.Or: folded(np.logical_or),
        sp.Not: _of_values(lambda ar, a: np.logical_not(a)),
        sp.ITE: _of_values(lambda ar, *parts: np.where(*parts)),
        type(sp.true): lambda values, expr: True,
        type(sp.false): lambda values, expr: False,
    }

    def __init__(self, ar: Arithmetic, values: Mapping[sp.Symbol, Array]) -> None:
        super().__init__(values)
        self.ar = ar

    def constant(self, expr: sp.Expr) -> Any:
        return self.ar.constant(expr)

    def otherwise(self, expr: sp.Basic) -> Any:
        if isinstance(expr, sp.Function) and not isinstance(expr, sp.hyper):
            raise InputError(f"the function {expr.func.__name__} cannot be evaluated numerically")
        raise InputError(f"cannot evaluate {brief(expr)} numerically")


def evaluate(expr: sp.Expr, ar: Arithmetic, values: Mapping[sp.Symbol, Array]) -> Array:
    """Evaluate `expr` on arrays of one shape. Where it has no finite value, the result is inf or NaN."""
    return evaluate_all([expr], ar, values)[0]


def evaluate_all(exprs: Iterable[sp.Expr], ar: Arithmetic, values: Mapping[sp.Symbol, Array]) -> list[Array]:
    """Evaluate several expressions on arrays of one shape. Their common parts are computed once."""
    with ar:
        shape = next(iter(values.values())).shape
        evaluator = Evaluator(ar, values)
        results = (np.asarray(evaluator(expr)) for expr in exprs)
        return [part if part.shape == shape else np.broadcast_to(part, shape).copy() for part in results]


def is_entire(expr: sp.Basic) -> bool:
    """Whether `expr` is plainly analytic everywhere: built from polynomials, exponentials and waves."""
    if expr.is_Symbol or is_constant(expr):
        return True
    if expr.is_Pow:
        return (
            is_entire(expr.exp)
            if is_constant(expr.base)
            else bool(expr.exp.is_Integer and expr.exp > 0 and is_entire(expr.base))
        )
    if expr.func in (sp.besselj, sp.besseli):
        return bool(expr.args[0].is_Integer) and is_entire(expr.args[1])
    return expr.func in _ENTIRE and all(map(is_entire, expr.args))


def literal_bits(*exprs: sp.Basic) -> int:
    """Return the bits of the longest number in `exprs`, as a first guess of how deeply they can cancel."""
    numbers = (n for expr in exprs for n in expr.atoms(sp.Rational))
    return max((max(abs(n.p), n.q).bit_length() for n in numbers), default=0)


def lost_bits(compute: Callable[[Arithmetic], Array], depth: int = 0) -> int | None:
    """Find how many bits `compute` loses to cancellation, or None if its true result is zero.

    Cancellation up to `depth` bits deep is told from a true zero. Entries that are not finite are ignored.
    """
    low, high = DOUBLE, arithmetic(128 + 2 * depth)
    rough = compute(low)
    previous_size = None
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
        low = high
        high = arithmetic(2 * high.bits)
        rough = fine
        previous_size = size


def to_digits(compute: Callable[[Arithmetic], Array], bits: float, depth: int = 0) -> list[Any]:
    """Raise the precision until two results agree to `bits`, entry by entry and relatively.

    An entry that is still only rounding noise `depth` bits below the first attempt is zero.
    """
    low = arithmetic(bits + 32)
    rough = compute(low)
    floor = low.bits + depth
    while True:
        high = arithmetic(low.bits * 3 // 2 + 32)
        fine = compute(high)
        with high:
            if not high.finite(fine).all():
                raise InputError("the value is not finite there")
            rough = high.array(rough)
            size = high.log2(fine)
            change = high.log2(fine - rough)
            settled = change < size - bits - 2
            vanishing = (size < high.log2(rough) - (high.bits - low.bits) / 2) | (high.log2(rough) == -np.inf)
            if (settled | (vanishing & (low.bits > floor))).all():
                return [export(value if good else 0.0) for value, good in zip(fine, settled)]
        if high.bits > _MOST_BITS:
            raise InputError("the value cannot be computed accurately at any practical precision")
        low = high
        rough = fine
