"""The Method of Pseudoanalytic Formal Powers, for div(p grad u) + q u = source in the plane.

The names are loaded on first use, so that `mpfp --help` does not wait for SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from .calls.determinants import (
        determinant as determinant,
        plot_determinant as plot_determinant,
    )
    from .calls.dirichlet_to_neumann import dirichlet_to_neumann as dirichlet_to_neumann
    from .calls.eigensolve import eigensolve as eigensolve
    from .calls.load import load as load
    from .calls.prove import prove as prove
    from .calls.solve import solve as solve
    from .errors import (
        AccuracyWarning as AccuracyWarning,
        FormulaWarning as FormulaWarning,
        MPFPError as MPFPError,
        NoClosedFormError as NoClosedFormError,
        SingularProblemError as SingularProblemError,
    )
    from .geometry.curves import Arc as Arc, Curve as Curve, Segment as Segment
    from .geometry.domain import Domain as Domain
    from .geometry.plane import Plane as Plane
    from .geometry.shapes import (
        Disk as Disk,
        Ellipse as Ellipse,
        PeakedDisk as PeakedDisk,
        Polygon as Polygon,
        Rectangle as Rectangle,
    )
    from .problems.conditions import (
        Dirichlet as Dirichlet,
        Flux as Flux,
        Neumann as Neumann,
        Periodic as Periodic,
        Robin as Robin,
        Steklov as Steklov,
    )
    from .problems.equation import Equation as Equation
    from .results.proof import Proof as Proof
    from .results.quantities.quantity import Quantity as Quantity
    from .results.solution import Solution as Solution
    from .results.spectrum import Spectrum as Spectrum
    from .symbolic.bases.basis import Basis as Basis
    from .symbolic.calculus.bicomplex import Bicomplex as Bicomplex
    from .symbolic.calculus.integration import antigradient as antigradient
    from .symbolic.calculus.pairs import GeneratingPair as GeneratingPair
    from .symbolic.coordinates.systems import Coordinates as Coordinates
    from .symbolic.powers.formal_powers import FormalPowers as FormalPowers
    from .symbols import nx as nx, ny as ny, s as s, t as t, x as x, y as y, z as z

__version__ = "0.1.0"

_MODULES = {
    "errors": "AccuracyWarning FormulaWarning MPFPError NoClosedFormError SingularProblemError",
    "symbols": "x y s t nx ny z",
    "symbolic.coordinates.systems": "Coordinates",
    "symbolic.powers.formal_powers": "FormalPowers",
    "symbolic.calculus.bicomplex": "Bicomplex",
    "symbolic.calculus.integration": "antigradient",
    "symbolic.calculus.pairs": "GeneratingPair",
    "geometry.curves": "Arc Curve Segment",
    "geometry.domain": "Domain",
    "geometry.plane": "Plane",
    "geometry.shapes": "Disk Ellipse PeakedDisk Polygon Rectangle",
    "symbolic.bases.basis": "Basis",
    "problems.equation": "Equation",
    "problems.conditions": "Dirichlet Flux Neumann Periodic Robin Steklov",
    "calls.solve": "solve",
    "calls.dirichlet_to_neumann": "dirichlet_to_neumann",
    "calls.load": "load",
    "calls.prove": "prove",
    "results.proof": "Proof",
    "results.quantities.quantity": "Quantity",
    "results.solution": "Solution",
    "calls.determinants": "determinant plot_determinant",
    "calls.eigensolve": "eigensolve",
    "results.spectrum": "Spectrum",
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
