import os
from importlib.util import find_spec

import pytest

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes would fight over the cores


@pytest.fixture
def pyplot():
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def pytest_collection_modifyitems(items):
    """The examples of proofs in docstrings need python-flint, which is optional."""
    for item in items:
        if hasattr(item, "dtest") and "prove(" in item.dtest.docstring and not find_spec("flint"):
            item.add_marker(pytest.mark.skip(reason="needs python-flint"))
