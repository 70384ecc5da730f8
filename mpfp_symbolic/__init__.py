"""The Method of Pseudoanalytic Formal Powers, for div(p grad u) + q u = source in the plane.

The names are loaded on first use, so that `mpfp --help` does not wait for SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = {
    "errors": "AccuracyWarning FormulaWarning MPFPError NoClosedFormError SingularProblemError",
    "symbols": "x y s t nx ny z",
    "theory.coordinates": "Coordinates",
    "theory.formal_powers": "FormalPowers",
    "theory.integration": "antigradient",
    "theory.pairs": "GeneratingPair",
    "geometry.curves": "Arc Curve Segment",
    "geometry.domain": "Domain",
    "geometry.shapes": "Disk Ellipse PeakedDisk Polygon Rectangle",
    "bases.protocol": "Basis",
    "equation": "Equation",
    "solvers.conditions": "Dirichlet Neumann Robin",
    "solvers.boundary_value": "solve",
    "solvers.solution": "Solution",
    "solvers.spectral.determinants": "determinant plot_determinant",
    "solvers.spectral.eigenvalues": "eigensolve",
    "solvers.spectral.spectrum": "Spectrum",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
