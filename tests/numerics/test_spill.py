"""What is kept must come back as it was, with or without room for a file."""

import io

import numpy as np
import pytest

from mpfp_symbolic.numerics import spill

ARRAYS = [np.arange(12.0).reshape(3, 4), np.arange(20.0).reshape(4, 5).T * 1j, np.zeros((0, 3))]


class Full(io.BytesIO):
    """A disk with room for the first array and a little more."""

    def write(self, data):
        return super().write(data[: max(100 - self.tell(), 0)])


def refused(**options):
    raise OSError("read-only file system")


@pytest.mark.parametrize(
    ("opener", "in_file"),
    [(spill.tempfile.TemporaryFile, 2), (lambda **options: Full(), 1), (refused, 0)],
    ids=["room", "full", "refused"],
)
def test_arrays_come_back(monkeypatch, opener, in_file):
    monkeypatch.setattr(spill.tempfile, "TemporaryFile", opener)
    place = spill.Spill(2 * spill.MOST_IN_MEMORY)
    kept = [place.keep(array) for array in ARRAYS]
    assert sum(isinstance(entry, spill.Spilled) for entry in kept[:2]) == in_file
    for entry, array in zip(kept[::-1], ARRAYS[::-1]):
        assert np.array_equal(entry[:], array)
        assert np.array_equal(entry[1:2], array[1:2])


def test_a_small_collection_stays_in_memory():
    assert spill.Spill(spill.MOST_IN_MEMORY).keep(ARRAYS[0]) is ARRAYS[0]
