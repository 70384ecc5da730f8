"""Searches end, and leave the caller's state alone."""

import itertools
import sys

import pytest

from mpfp_symbolic import Equation
from mpfp_symbolic.numerics.expressions.algebra import bounded


def test_a_search_ends_and_leaves_a_debugger_its_trace_function():
    seen, before = [], sys.gettrace()

    def debugger(frame, event, _):
        seen.append(sys.gettrace())

    sys.settrace(debugger)
    try:
        results = bounded(lambda: max(map(lambda k: k, itertools.count())), calls=100), bounded(abs, -2)  # noqa: C417
        seen.append(sys.gettrace())
    finally:
        sys.settrace(before)
    assert results == (None, 2) and set(seen) == {debugger}


@pytest.mark.parametrize("p", ["2 + tanh(200x)", "2 + tanh(1e5x)", "1 + exp(-1e10r^2)", "2 + erf(1e5x)"])
def test_a_steep_coefficient_is_not_taken_for_a_constant(p):
    """Far from its step or bump, every derivative rounds or underflows to zero."""
    assert Equation(p).potential.free_symbols
