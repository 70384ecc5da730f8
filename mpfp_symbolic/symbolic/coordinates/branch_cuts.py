"""Moving the branch cuts of an analytic map out of the way."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from ...errors import OutOfReachError
from ...numerics.expressions.evaluation import evaluate
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...symbols import z

_CLEARANCE = 0.02  # radians between a cut and the values of an argument, which are only sampled


def _in_logarithms(node: sp.Expr) -> sp.Expr:
    """Write an inverse function so that each cut belongs to one logarithm or root."""
    w = node.args[0]
    arcsine = -sp.I * sp.log(sp.I * w + sp.sqrt(1 - w) * sp.sqrt(1 + w))
    return {sp.asin: arcsine, sp.acos: sp.pi / 2 - arcsine}.get(node.func) or node.rewrite(sp.log)


_INVERSES = (sp.asin, sp.acos, sp.atan, sp.asinh, sp.acosh, sp.atanh)


def _is_multivalued(node: sp.Basic) -> bool:
    return (node.func is sp.log or (node.is_Pow and not node.exp.is_Integer)) and node.args[0].has(z)


def continued(function: sp.Expr, path: Array) -> sp.Expr:
    """Return the branch of `function` that is continuous along `path`, and agrees with it at the first point.

    Each logarithm or root whose argument meets its cut gets the cut turned to the side that the argument
    avoids. If none does, the function itself comes back.
    """
    moved = False

    def turn(node: sp.Expr) -> sp.Expr:
        nonlocal moved
        argument = node.args[0]
        values = evaluate(argument, DOUBLE, {z: path}) + 0j
        values.imag[values.imag == 0] = 0.0  # on the cut itself, the principal value is that from above
        angles = np.unwrap(np.angle(values))
        if np.abs(angles).max() < math.pi - _CLEARANCE:
            return node
        if not np.ptp(angles) < 2 * math.pi - _CLEARANCE:
            raise OutOfReachError(
                f"{argument} goes all the way round zero, so no straight cut avoids the domain"
            )
        moved = True
        steps = 2 if np.ptp(angles) < 1.2 * math.pi else 360
        angle = sp.pi * sp.Rational(round((angles.max() + angles.min()) / 2 / math.pi * steps), steps)
        turned = (sp.cos(angle) - sp.I * sp.sin(angle)) * argument
        if node.func is sp.log:
            return sp.log(turned) + sp.I * angle
        return sp.Pow(turned, node.exp) * sp.exp(sp.I * angle * node.exp)

    written_out = function.replace(lambda node: node.func in _INVERSES and node.has(z), _in_logarithms)
    result = written_out.replace(_is_multivalued, turn)
    return result if moved else function
