"""The statement of a problem as JSON, and back: equation, domain and conditions."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import sympy as sp

from ...errors import InputError, MPFPError
from ...geometry.curves import Arc, Curve, Segment, Side
from ...geometry.domain import Domain, from_loops, name_of
from ...geometry.plane import Plane
from ...limits import MAX_SIDES, whole_number
from ...numerics.expressions.algebra import real_parts
from ...problems.conditions import Condition, Dirichlet, Flux, Neumann, Periodic, Robin, Steklov
from ...problems.equation import COEFFICIENTS, Equation
from ...symbolic.coordinates.systems import Coordinates, known_coordinates, w
from ...text.stored import constant_of, expr_of, optional, point_of
from .values import loaded_value, point_texts, stored_value, text_of

_CONDITIONS: dict[str, tuple[Any, str]] = {
    "dirichlet": (Dirichlet, "g"),
    "neumann": (Neumann, "g"),
    "flux": (Flux, "gh"),
    "robin": (Robin, "abg"),
    "steklov": (Steklov, "w"),
}
# Name -> the coordinates for a number, and that number from the inverse of Φ.
_NAMED: dict[str, tuple[Any, Any]] = {
    "cartesian": (lambda _: Coordinates.cartesian(), lambda inverse: sp.S.Zero),
    "parabolic": (lambda _: Coordinates.parabolic(), lambda inverse: sp.S.Zero),
    "polar": (lambda pole: Coordinates.polar(real_parts(pole)), lambda inverse: inverse - sp.exp(w)),
    "elliptic": (Coordinates.elliptic, lambda inverse: inverse / sp.sin(w)),
    "bipolar": (Coordinates.bipolar, lambda inverse: inverse / sp.tanh(w / 2)),
}


class NotStored:
    """Stands in a loaded condition where a Python function stood, and explains that when it is called."""

    def __call__(self, x: Any, y: Any) -> Any:
        raise MPFPError(
            "this needs boundary data that was a Python function, which cannot be stored. State the condition again"
        )

    def __repr__(self) -> str:
        return "<a Python function that was not stored>"


def stored_side(side: Side) -> dict[str, Any]:
    entry: dict[str, Any] = {"kind": "segment", "ends": [point_texts(end) for end in side.ends]}
    if isinstance(side, Arc):
        entry |= {"kind": "arc", "center": [*map(text_of, side.center)], "radius": text_of(side.radius)}
    elif not isinstance(side, Segment):
        entry |= {"kind": "curve", "x": text_of(side.x), "y": text_of(side.y)}
    return entry if isinstance(side, Segment) else entry | {"t": [text_of(side.t0), text_of(side.t1)]}


def loaded_side(entry: Any) -> Side:
    start, stop = map(point_of, entry["ends"])
    if entry["kind"] == "segment":
        return Segment(real_parts(start), real_parts(stop))
    t0, t1 = map(constant_of, entry["t"])
    side = {
        "arc": lambda: Arc(real_parts(point_of(entry["center"])), constant_of(entry["radius"]), t0, t1),
        "curve": lambda: Curve(expr_of(entry["x"]), expr_of(entry["y"]), (t0, t1)),
    }[entry["kind"]]()
    return side.between(t0, t1, (start, stop))


def stored_domain(domain: Domain) -> dict[str, Any]:
    loops = [[*map(stored_side, loop)] for loop in domain.loops]
    return {
        "name": name_of(domain),
        "center": point_texts(domain.center_location),
        "loops": loops,
    } | ({} if domain.is_bounded else {"unbounded": True})


def loaded_domain(entry: Any) -> Domain:
    is_unbounded = bool(entry.get("unbounded"))
    whole_number(sum(map(len, entry["loops"])), "the number of sides", int(not is_unbounded), 100 * MAX_SIDES)
    loops = tuple(tuple(map(loaded_side, loop)) for loop in entry["loops"])
    name = str(entry["name"])
    center = real_parts(point_of(entry["center"]))
    return (
        Plane.outside(loops, name, center=center)
        if is_unbounded
        else from_loops(loops, _name=name, center=center)
    )


def stored_coordinates(coordinates: Coordinates) -> dict[str, Any]:
    entry = {"Phi": text_of(coordinates.Phi)}
    name = coordinates.name.partition("(")[0]
    return (
        entry | {"name": name, "point": point_texts(_NAMED[name][1](coordinates.inverse))} if name else entry
    )


def loaded_coordinates(entry: Any) -> Coordinates:
    Phi = expr_of(entry["Phi"])
    if "name" not in entry:
        return known_coordinates("", Phi, None)
    named = _NAMED[entry["name"]][0](point_of(entry["point"]))
    return (
        named
        if named.Phi == Phi
        else known_coordinates(named.name, Phi, named.inverse, stretch=named.stretch)
    )


def _stored_datum(given: Any) -> str | None:
    with suppress(InputError):
        return text_of(given) if isinstance(given, sp.Expr) else None
    return None


def _stored_condition(condition: Condition) -> dict[str, Any]:
    if isinstance(condition, Periodic):
        return {
            "kind": "periodic",
            "k": [*map(text_of, condition.k)],
            "slope": [*map(text_of, condition.slope)],
        }
    kind = next(name for name, (kind, _) in _CONDITIONS.items() if isinstance(condition, kind))
    return {"kind": kind, **{name: _stored_datum(getattr(condition, name)) for name in _CONDITIONS[kind][1]}}


def stored_problem(equation: Equation, domain: Domain, conditions: Sequence[Condition]) -> dict[str, Any]:
    """Return the JSON of an equation, a domain and conditions."""
    regions = [
        {"domain": stored_domain(region), **{name: stored_value(value) for name, value in values}}
        for region, values in equation.regions
    ]
    return {
        "equation": {
            **{name: stored_value(getattr(equation, name)) for name in COEFFICIENTS},
            "point_sources": [
                [*map(text_of, (*where, strength))] for where, strength in equation.point_sources.items()
            ],
            "u0": optional(text_of, equation.given_u0),
            "coordinates": optional(stored_coordinates, equation.given_coordinates),
            "regions": regions,
        },
        "domain": stored_domain(domain),
        "conditions": [*map(_stored_condition, conditions)],
    }


def _loaded_condition(entry: Any) -> Condition:
    if entry["kind"] == "periodic":
        return Periodic(*(real_parts(point_of(entry[name])) for name in ("k", "slope")))
    kind, names = _CONDITIONS[entry["kind"]]
    return kind(*(NotStored() if entry[name] is None else expr_of(entry[name]) for name in names))


def _loaded_coefficients(entry: Any) -> dict[str, Any]:
    return {name: loaded_value(entry[name]) for name in COEFFICIENTS if name in entry}


def loaded_problem(result: Any) -> tuple[Equation, Domain, tuple[Condition, ...]]:
    entry = result["equation"]
    equation = Equation(
        **_loaded_coefficients(entry),
        point_sources={
            (constant_of(x0), constant_of(y0)): constant_of(s) for x0, y0, s in entry.get("point_sources", ())
        },
        u0=optional(expr_of, entry["u0"]),
        coordinates=optional(loaded_coordinates, entry["coordinates"]),
    )
    for region in entry["regions"]:
        equation = equation.within(loaded_domain(region["domain"]), **_loaded_coefficients(region))
    return equation, loaded_domain(result["domain"]), tuple(map(_loaded_condition, result["conditions"]))
