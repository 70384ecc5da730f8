"""The options of the command, read into equations, domains and conditions."""

from __future__ import annotations

import operator
import re
from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

import sympy as sp

from ..errors import InputError
from ..geometry.curves import Arc, Curve, Segment, Side
from ..geometry.domain import Domain
from ..geometry.plane import Plane
from ..geometry.shapes import Disk, Ellipse, PeakedDisk, Polygon, Rectangle
from ..problems.conditions import Dirichlet, Flux, Neumann, Periodic, Robin, Steklov
from ..problems.equation import Equation
from ..symbolic.coordinates.systems import Coordinates
from ..symbols import VARIABLES
from ..text.expressions import number
from ..text.files import read_outline
from ..text.parser import parse

# Name -> (the numbers of values that it takes, its constructor).
_Kinds = dict[str, tuple[tuple[int, ...], Callable[..., Any]]]
_DOMAINS: _Kinds = {
    "disk": ((0, 1, 3), lambda r=1, *center: Disk(r, center or (0, 0))),
    "ellipse": ((2, 4), lambda a, b, *center: Ellipse(a, b, center or (0, 0))),
    "peaked-disk": ((1,), PeakedDisk),
    "square": ((0,), lambda: Rectangle((-1, 1), (-1, 1))),
    "rectangle": ((4,), lambda *ends: Rectangle(ends[:2], ends[2:])),
    "plane": ((0,), Plane),
    "polar": ((1,), Domain.polar),
    "parametric": ((2,), Domain.parametric),
}
_SIDES: _Kinds = {
    "segment": ((4,), lambda *ends: Segment(ends[:2], ends[2:])),
    "arc": ((5,), lambda x, y, *rest: Arc((x, y), *rest)),
    "curve": ((4,), lambda x, y, *interval: Curve(x, y, interval)),
}
_COORDINATES: _Kinds = {
    "cartesian": ((0,), Coordinates.cartesian),
    "polar": ((0, 2), lambda *pole: Coordinates.polar(pole or (0, 0))),
    "parabolic": ((0,), Coordinates.parabolic),
    "elliptic": ((1,), Coordinates.elliptic),
    "bipolar": ((1,), Coordinates.bipolar),
}
_FILES = ("file", "geojson", "wkt", "dxf", "airfoil")  # all mean the same, since a file shows its own format
_OPERATIONS = {"hole": operator.sub, "union": operator.or_, "intersect": operator.and_}
_CONDITIONS = {"dirichlet": Dirichlet, "neumann": Neumann, "steklov": Steklov}


def split(text: str, mark: str = ",") -> list[str]:
    """Split a text at the marks outside brackets. Brackets around the whole are dropped."""
    text = text.strip()
    parts = [""]
    depth = 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        parts[-1:] = [parts[-1], ""] if character == mark and not depth else [parts[-1] + character]
    inner = text[1:-1]
    if (
        len(parts) == 1
        and text[:1] + text[-1:] in ("()", "[]")
        and mark in inner
        and not re.match(r"[^(]*\)|\(\(", inner)
    ):
        return split(inner, mark)
    return [part.strip() for part in parts] if text else []


def _named(text: str) -> tuple[str, str]:
    """Split a name from its arguments. `disk:2`, `disk(2)` and `disk 2` are the same."""
    name, rest = re.fullmatch(r"\s*([A-Za-z_-]*)(.*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
    rest = rest.strip()
    name = name.lower().replace("_", "-").replace("peakeddisk", "peaked-disk")
    return name, rest[1:-1] if rest[:1] + rest[-1:] == "()" else rest.removeprefix(":").strip()


class Reader:
    """Every expression gets the values of `--set`."""

    def __init__(self, options: Namespace) -> None:
        self.options = options
        self.values = dict[str, sp.Expr]()
        self.used = set[str]()
        for setting in getattr(options, "set", ()):
            name, equals, value = setting.partition("=")
            symbol = parse(name, "the name in --set") if equals else None
            if not isinstance(symbol, sp.Symbol) or symbol.name in (*VARIABLES, "r", "theta"):
                raise InputError(
                    f"--set needs the name of a parameter and its value, as in c=2, not {setting!r}"
                )
            self.values[symbol.name] = number(value, f"the value of {symbol}", real=False)

    def expression(self, text: str, what: str, names: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
        self.used |= {symbol.name for symbol in parse(text, what).free_symbols}
        return parse(text, what, {**(names or {}), **self.values})

    def listed(self, text: str, what: str) -> list[sp.Expr]:
        return [self.expression(part, what) for part in split(text) or [""]]

    def finish(self) -> None:
        unused = sorted(set(self.values) - self.used)
        if unused:
            raise InputError(f"--set gives a value to {unused[0]!r}, but no expression has that name")

    def numbers(self, text: str, what: str, counts: tuple[int, ...] = (2,)) -> list[sp.Expr]:
        parts = split(text)
        if len(parts) not in counts:
            raise InputError(
                f"{what} takes {' or '.join(map(str, counts))} value(s), separated by commas, not {text[:60]!r}"
            )
        return [self.expression(part, what) for part in parts]

    def _build(self, kinds: _Kinds, text: str, what: str, more: str = "") -> Any:
        name, rest = _named(text)
        if name not in kinds:
            raise InputError(f"unknown {what} {text[:60]!r}; the kinds are {', '.join(kinds)}{more}")
        counts, make = kinds[name]
        return make(*self.numbers(rest, f"the {what} {name}", counts))

    def _coefficient(self, name: str, text: str, what: str) -> Any:
        """Read an expression; for the velocity two, and for a tensor p its rows or its entries a, b, c."""
        if name == "velocity":
            return self.numbers(text, what)
        flat = re.sub(r"[][]", "", text) if re.match(r"\s*\[\s*\[", text) else text
        if name != "p" or len(split(flat)) < 3:
            return self.expression(text, what)
        a, b, *rest = self.numbers(flat, what, (3, 4))
        return [[a, b], [b, *rest][-2:]]

    def equation(self) -> Equation:
        equation = self._plain_equation()
        regions = list[tuple[Domain, dict[str, Any]]]()
        for name, text in getattr(self.options, "regions", None) or ():
            if name == "within":
                regions.append((self.shape(text), {}))
            elif not regions:
                raise InputError(f"--{name} must follow the --within that names its region")
            else:
                regions[-1][1][name.removeprefix("within-")] = self._coefficient(
                    name.removeprefix("within-"), text, f"--{name}"
                )
        for region, values in regions:
            if not values:
                raise InputError(
                    "each --within must be followed by what differs there, such as --within-p 10"
                )
            equation = equation.within(region, **values)
        return equation

    def _plain_equation(self) -> Equation:
        options = self.options
        extras = dict[str, Any]()
        for name in ("p", "source", "weight", "velocity", "u0"):
            text = getattr(options, name, None)
            if text is not None:
                extras[name] = self._coefficient(name, text, name)
        sources = extras["point_sources"] = {}
        for text in getattr(options, "point_source", ()):
            x0, y0, strength = self.numbers(text, "--point-source", (3,))
            sources[x0, y0] = sources.get((x0, y0), 0) + strength
        text = options.coordinates
        if text is not None:
            named = _named(text)[0] in _COORDINATES or "z" not in text
            extras["coordinates"] = (
                self._build(_COORDINATES, text, "coordinate system", ", or a function of z")
                if named
                else Coordinates(self.expression(text, "Phi"))
            )
        for name, make in (
            ("yukawa", Equation.yukawa),
            ("helmholtz", Equation.helmholtz),
            ("potential", Equation.schrodinger),
        ):
            text = getattr(options, name)
            if text is not None:
                return make(self.expression(text, f"--{name}"), **extras)
        return Equation(q=self.expression("0" if options.q is None else options.q, "q"), **extras)

    def shape(self, text: str) -> Domain:
        name, rest = _named(text)
        if name == "sides":
            sides: list[Side] = [self._build(_SIDES, side, "side") for side in split(rest, ";") if side]
            return Domain(sides)
        if name in _FILES:
            return Domain.from_geo(rest if name == "wkt" and "(" in rest else PurePath(rest))
        if re.match(
            r"\s*(polygon|multipolygon)\s*(z|m|zm)?\s*\(\s*\([^,)]*\d\s+[-+.\d]", text, re.IGNORECASE
        ):
            return Domain.from_geo(text)
        if name != "polygon":
            return self._build(_DOMAINS, text, "domain", ", polygon, sides, file, wkt")
        if "," not in rest or (";" not in rest and re.search(r"\.[A-Za-z]+$", rest)):
            return Polygon(read_outline(rest))
        vertices = split(rest, ";") if ";" in rest else split(rest) if "(" in rest[:2] else rest.split()
        return Polygon([self.numbers(vertex, "a vertex") for vertex in vertices if vertex])

    def domain(self) -> Domain:
        domain = self.shape(self.options.domain)
        for name, text in self.options.edits or ():
            if name == "fillet":
                radius, *corners = self.listed(text, "--fillet")
                domain = domain.fillet(radius, corners or None)
            elif name == "slit":
                domain -= self._build(_SIDES, text, "side")
            else:
                domain = _OPERATIONS[name](domain, self.shape(text))
        return domain

    def _condition(self, kind: str, text: str) -> Any:
        if kind == "robin":
            return Robin(*self.numbers(text, "--robin", (2, 3)))
        if kind in ("periodic", "bloch"):
            return Periodic(**{"slope" if kind == "periodic" else "k": self.numbers(text, f"--{kind}")})
        if kind == "natural":
            return Flux(*self.numbers(text, "--natural", (1, 2)))
        return _CONDITIONS[kind](self.expression(text, "the boundary data"))

    def conditions(self) -> Any:
        found = [self._condition(kind, text) for kind, text in self.options.conditions or ()]
        return found[0] if len(found) == 1 else found or None
