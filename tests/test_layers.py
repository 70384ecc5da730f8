"""Imports run one way, in the order of docs/architecture.md."""

import ast
import sys
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "mpfp_symbolic"
LAYERS = (
    "errors limits symbols text numerics display theory geometry bases equation solvers "
    "paper commands cli __main__"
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


def test_only_the_plots_import_beyond_the_three_dependencies():
    core = {*sys.stdlib_module_names, PACKAGE.name, "sympy", "mpmath", "numpy"}
    others = {name[0] for path in PACKAGE.rglob("*.py") for name in imports(path)} - core
    assert others == {"matplotlib"}
