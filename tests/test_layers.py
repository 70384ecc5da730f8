"""Imports run one way, in the order of docs/architecture.md."""

import ast
import re
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "mpfp_symbolic"
LAYERS = (
    "errors limits symbols text numerics display theory geometry bases problems patches solvers results proofs "
    "calls paper commands cli __main__"
).split()


def imports(path):
    """The dotted names that a file imports, with relative ones resolved."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = path.relative_to(PACKAGE.parent).parts[: -node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*start, *module, alias.name] for alias in node.names)


def test_no_file_imports_from_a_later_layer():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for name in imports(path):
            assert name[0] != PACKAGE.name or name[1] not in LAYERS[layer + 1 :], (path, name)


def test_only_plots_meshes_and_proofs_import_beyond_the_four_dependencies():
    core = {*sys.stdlib_module_names, PACKAGE.name, "sympy", "mpmath", "numpy", "scipy"}
    others = {
        (name[0], path.parent.name)
        for path in PACKAGE.rglob("*.py")
        for name in imports(path)
        if name[0] not in core
    }
    assert others == {("matplotlib", "display"), ("meshio", "export"), ("flint", "proofs")}


def nodes(folder):
    return [
        (path.name, node)
        for path in (PACKAGE / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
    ]


def test_solvers_know_bases_by_their_protocol_alone():
    for path in (PACKAGE / "solvers").rglob("*.py"):
        assert {name[2] for name in imports(path) if name[1:2] == ["bases"]} <= {"protocol", "joined"}, path
    for name, node in nodes("solvers"):
        assert not (isinstance(node, ast.Name) and node.id == "isinstance"), name
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and node.attr != "_replace":
            assert ast.unparse(node.value) == "self", (name, node.attr)


@pytest.mark.parametrize("folder", ["geometry", "problems", "patches", "solvers", "calls"])
def test_no_step_of_a_solve_asks_which_arithmetic_it_has(folder):
    for name, node in nodes(folder):
        assert not (
            isinstance(node, ast.Compare) and re.search(r"\bis (not )?DOUBLE\b", ast.unparse(node))
        ), name
        assert not (isinstance(node, ast.Name) and node.id == "Multiprecision"), name
