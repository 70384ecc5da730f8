import pickle
import weakref

import numpy as np

from mpfp_symbolic.numerics import budget, keeping
from mpfp_symbolic.numerics.keeping import Slot


def filled(*sizes):
    keeping.shrink(0)
    slots = [Slot() for _ in sizes]
    for slot, size in zip(slots, sizes):
        slot.put(np.zeros(1), size)
    return slots


def test_a_step_empties_the_least_recently_used_slots_that_stand_in_its_way():
    slots = filled(30, 30, 30)
    slots[0].get()
    with budget.within(100):
        budget.reserve(35)
    assert [slot.get() is not None for slot in slots] == [True, False, True]


def test_of_large_results_only_the_latest_is_kept():
    assert [slot.get() is not None for slot in filled(1e9, 1e9, 1e9)] == [False, False, True]


def test_a_result_goes_with_its_slot_and_is_not_pickled():
    (slot,) = filled(1)
    assert pickle.loads(pickle.dumps(slot)).get() is None
    result = weakref.ref(slot.get())
    del slot
    assert result() is None
