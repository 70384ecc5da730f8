"""The arrows of docs/architecture.md: what each place in the package may import, and touch."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "mpfp_symbolic"
FILES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})
TREES = {path: ast.parse(path.read_text("utf-8")) for path in FILES}

BASE = "errors limits symbols frozen"
GROUND = f"{BASE} text numerics protocol"
STATED = f"{GROUND} geometry problems"
WINGS = f"{STATED} symbolic solver bridge"
BUILDS_ON = {
    "errors": "",
    "symbols": "",
    "frozen": "",
    "limits": "errors",
    "text": BASE,
    "numerics": f"{BASE} text",
    "protocol": GROUND,
    "geometry": GROUND,
    "problems": STATED,
    "symbolic": GROUND,
    "solver": STATED,
    "bridge": WINGS,
    "results": WINGS,
    "proofs": GROUND,
    "display": f"{WINGS} results",
    "calls": f"{WINGS} results proofs display",
    "paper": f"{WINGS} results calls",
    "cli": f"{WINGS} results display calls paper __version__",
    "__main__": "cli",
}
# Within these places, a folder builds only on those before it.
ORDERS = {
    "numerics": "numbers linear_algebra approximation expressions",
    "symbolic": "calculus coordinates families tables powers bases",
    "solver": "cells functions fit eigen",
}


def place(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


def is_convenience(method, owner):
    """A short method of a public class may import from anywhere, when it is called."""
    is_public = any(ast.unparse(decorator) == "public" for decorator in owner.decorator_list)
    statements = [node for node in ast.walk(method) if isinstance(node, ast.stmt)]
    return is_public and len(statements) <= 8


def imports(path, with_conveniences=False):
    """The dotted names that a file imports at run time, with relative ones resolved."""
    excused = set()
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            excused |= set(ast.walk(node))
        if isinstance(node, ast.ClassDef) and not with_conveniences:
            for method in node.body:
                if isinstance(method, ast.FunctionDef) and is_convenience(method, node):
                    excused |= set(ast.walk(method))
    for node in set(ast.walk(TREES[path])) - excused:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = path.relative_to(PACKAGE.parent).parts[: -node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*start, *module, alias.name] for alias in node.names)


def internal_imports(path, **options):
    return [name[1:] for name in imports(path, **options) if name[0] == PACKAGE.name]


def test_each_place_imports_only_what_it_builds_on():
    for path in FILES:
        allowed = [name.split(".") for name in (place(path)[0], *BUILDS_ON[place(path)[0]].split())]
        for name in internal_imports(path):
            assert any(name[: len(start)] == start for start in allowed), (path, name)


@pytest.mark.parametrize("folder", ORDERS)
def test_the_folders_of_a_place_are_in_order(folder):
    order = ORDERS[folder].split()
    for path in (path for path in FILES if place(path)[0] == folder and place(path)[1] in order):
        later = order[order.index(place(path)[1]) + 1 :]
        for name in internal_imports(path):
            assert name[0] != folder or name[1] not in later, (path, name)


def test_stating_a_problem_loads_no_basis_and_no_display():
    code = (
        "import sys; from mpfp_symbolic import Dirichlet, Disk, Equation, Rectangle\n"
        "Equation('1 + x^2', source=1).within(Disk(), p=2), Rectangle((-2, 2), (-2, 2)) - Disk(), Dirichlet('x')\n"
        "print(*sys.modules)"
    )
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    loaded = {name.split(".")[1] for name in modules if name.startswith("mpfp_symbolic.")}
    assert "problems" in loaded and loaded <= set(STATED.split()) - {"protocol"}


def test_libraries_beyond_the_core_are_imported_in_one_place_each():
    core = {*sys.stdlib_module_names, PACKAGE.name, "sympy", "mpmath", "numpy", "scipy"}
    others = {
        (name[0], path.parent.name) for path in FILES for name in imports(path, True) if name[0] not in core
    }
    assert others == {
        ("matplotlib", "display"),
        ("tqdm", "display"),
        ("meshio", "export"),
        ("ezdxf", "geometry"),
        ("flint", "proofs"),
    }


def defined_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "id", None) or getattr(node, "attr", None)


def test_no_module_reaches_into_the_private_members_of_another():
    # Named tuples, mpmath and SymPy's printers have documented names with an underscore.
    documented = re.compile(r"__\w+__|_(replace|asdict|fields|make|getframe|mp[fc]_|print\w*|eval_evalf)")
    for path, tree in TREES.items():
        local = set(defined_names(tree))
        for node in ast.walk(tree):
            if (
                isinstance(node, ast.Attribute)
                and node.attr.startswith("_")
                and not documented.fullmatch(node.attr)
            ):
                assert node.attr in local or ast.unparse(node.value) in ("self", "super()"), (path, node.attr)
        for name in internal_imports(path, with_conveniences=True):
            assert not name[-1].startswith("_") or documented.fullmatch(name[-1]), (path, name)


def test_the_fit_knows_bases_by_their_protocol_alone():
    for path in (path for path in FILES if place(path)[:2] in (("solver", "fit"), ("solver", "eigen"))):
        modules = {name[2] for name in internal_imports(path) if name[:2] == ["solver", "functions"]}
        assert modules <= {"choice", "local_basis", "joined"}, path
        assert not any(
            isinstance(node, ast.Name) and node.id == "isinstance" for node in ast.walk(TREES[path])
        ), path


def test_every_numerical_constant_stands_beside_a_comment():
    """The comment is on its line, or heads its paragraph. The limits share the reason at the top of their file."""
    self_evident = {"DOUBLE_BITS", "WORD_BITS"}
    for path in set(FILES) - {PACKAGE / "limits.py"}:
        lines = path.read_text("utf-8").split("\n")
        for node in TREES[path].body:
            is_number = isinstance(node, ast.Assign) and re.fullmatch(
                r"[-+*/<()\d.,e ]+", ast.unparse(node.value)
            )
            if is_number and ast.unparse(node.targets[0]) not in self_evident:
                paragraph = "\n".join(lines[: node.end_lineno]).rpartition("\n\n")[2]
                assert "#" in lines[node.end_lineno - 1] or re.search("^#", paragraph, re.M), (
                    path,
                    node.lineno,
                )


def test_each_public_function_and_class_that_users_call_shows_a_call():
    import mpfp_symbolic

    for name in mpfp_symbolic.__all__:
        member = getattr(mpfp_symbolic, name)
        if inspect.isfunction(member) or (inspect.isclass(member) and not issubclass(member, Exception)):
            assert ">>> " in member.__doc__, name
