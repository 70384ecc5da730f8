"""The notebooks run from top to bottom, and are stored with their outputs."""

import json
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def kinds(cell):
    """What a cell shows, without its printed text, which may hold progress."""
    return {kind for output in cell["outputs"] for kind in output.get("data", {})} & {
        "image/png",
        "text/latex",
    }


@each_notebook
def test_outputs_are_stored_from_one_clean_run(path):
    cells = code_cells(json.loads(path.read_text("utf-8")))
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert outputs
    assert [output for output in outputs if "traceback" in output or output.get("name") == "stderr"] == []


@pytest.mark.slow
@each_notebook
def test_a_new_run_shows_the_same_kinds_of_output(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    stored = nbformat.read(path, 4)
    fresh = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=900)
    assert list(map(kinds, code_cells(fresh))) == list(map(kinds, code_cells(stored)))
