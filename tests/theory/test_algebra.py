"""Searches end, and leave the caller's state alone."""

import itertools
import sys

from mpfp_symbolic.theory.algebra import bounded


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
