"""Searches end, and leave the caller's state alone."""

import itertools
import math
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
import sympy as sp

from mpfp_symbolic.numerics.expressions.time_limit import time_limited
from mpfp_symbolic.numerics.numbers.arithmetic import DOUBLE


def endless():
    mpmath.mp.prec = 999
    for _ in itertools.count():
        try:  # noqa: SIM105
            sum(k for k in range(100))
        except Exception:  # as SymPy does
            pass


def test_a_search_gives_its_result_or_its_error():
    assert time_limited(abs, -2) == 2
    with pytest.raises(ZeroDivisionError):
        time_limited(divmod, 1, 0)


def test_an_endless_search_is_stopped_and_leaves_nothing_behind():
    before = threading.active_count(), mpmath.mp.prec
    assert time_limited(endless, seconds=0.05) is None
    assert (threading.active_count(), mpmath.mp.prec) == before


def test_it_works_from_any_thread():
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda work: time_limited(work, seconds=0.05), [endless, tuple])) == [None, ()]


def test_a_search_within_a_search_has_the_outer_limit():
    assert time_limited(lambda: time_limited(endless, seconds=1e9), seconds=0.05) is None


def test_no_trace_function_is_set():
    assert time_limited(sys.gettrace) is threading.gettrace()


def test_a_search_may_round_a_constant_under_the_lock_of_its_caller():
    value = time_limited(DOUBLE.constant, sp.sqrt(1234577) * sp.pi)
    assert abs(value - 1234577**0.5 * math.pi) < 1e-11
