"""What a stored result claims: its problem and its cells, read exactly, and checked against the hypotheses."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq

from ..errors import NotProvedError
from ..symbols import t, x, y
from ..text.stored import constant_of, expr_of, number_of, point_of
from .functions import enclosure, vanishes
from .shapes import Edge, is_cell, place, runs_anticlockwise, winding

_FIRST, _LAST = sp.symbols("first last")
_RIDGE = _FIRST + (_LAST - _FIRST) * t
_FINER = 8  # times the precision of the proof, for the ends of a ridge: no series takes more


def exact(number: Any) -> arb:
    """Convert an mpf to a ball of radius 0."""
    sign, mantissa, exponent, _ = number._mpf_
    return arb("inf") if mpmath.isinf(number) else arb((int(-mantissa if sign else mantissa), exponent))


def rational(ball: arb) -> sp.Rational:
    """Return the midpoint of a ball."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    return mantissa * sp.Integer(2) ** exponent


def coefficients_of(group: Any, bits: int, imaginary: bool) -> list[arb]:
    """Read the real or the imaginary parts of the coefficients of a group, exactly."""
    numbers = (number_of(text, bits) for text in group["coefficients"])
    return [exact(number.imag if imaginary else number.real) for number in numbers]


def unmixed(entry: Any) -> Any:
    """Keep only the groups of a stored eigenfunction that belong to its eigenvalue.

    It may hold a little of its neighbours, to be orthogonal to them. The proof does not need those.
    """
    value = rational(exact(number_of(entry["eigenvalue"], entry["bits"])))
    shifts = {group["shift"] for patch in entry["patches"] for group in patch["groups"]}
    nearest = min(sorted(shifts), key=lambda shift: abs(constant_of(shift) - value))
    patches = [
        {"groups": [group for group in patch["groups"] if group["shift"] == nearest]}
        for patch in entry["patches"]
    ]
    return entry | {"patches": patches}


def _path(side: Any) -> sp.Expr:
    """Return the point z of a stored side, for t from 0 to 1."""
    if side["kind"] == "segment":
        first, last = map(point_of, side["ends"])
        return first + (last - first) * t
    t0, t1 = map(constant_of, side["t"])
    if side["kind"] == "arc":
        path = point_of(side["center"]) + constant_of(side["radius"]) * sp.exp(sp.I * t)
    else:
        path = expr_of(side["x"]) + sp.I * expr_of(side["y"])
    return path.xreplace({t: t0 + (t1 - t0) * t})


def _is_divided(side: Any, parts: list[Any]) -> bool:
    """Whether the parts lie on the curve of the side, and follow each other from its start to its end."""
    if not parts or any(
        part.get(k) != side.get(k) for part in parts for k in ("kind", "center", "radius", "x", "y")
    ):
        return False
    name, read = ("ends", point_of) if side["kind"] == "segment" else ("t", constant_of)
    first, last = map(read, side[name])
    spans = [[*map(read, part[name])] for part in parts]
    gaps = [
        a - b for a, b in zip([first, *(end for _, end in spans)], [*(start for start, _ in spans), last])
    ]
    offsets = [sp.im(sp.expand((end - first) * sp.conjugate(last - first))) for _, end in spans]
    return all(map(vanishes, gaps + offsets))


def _loops_of_parts(given_loops: Any, sides: Any) -> list[range]:
    """Check that the sides of the chart are the parts of the given ones, in order. Return their numbers by loop."""
    parents = [side["parent"] for side in sides]
    loops: list[range] = []
    first_parent = 0
    for loop in given_loops:
        parts = [[side for side in sides if side["parent"] == first_parent + k] for k in range(len(loop))]
        if parents != sorted(parents) or not all(map(_is_divided, loop, parts)):
            raise NotProvedError("the sides of the chart must be those of the domain, or their parts")
        start = loops[-1].stop if loops else 0
        loops.append(range(start, start + sum(map(len, parts))))
        first_parent += len(loop)
    if not loops or loops[-1].stop != len(sides):
        raise NotProvedError("the chart must have no side but those of the domain")
    return loops


def _anticlockwise(loop: list[Edge]) -> list[Edge]:
    for edges in (loop, [edge.reversed() for edge in loop]):
        if runs_anticlockwise(edges):
            return edges
    raise NotProvedError(f"each loop must have an inside, and that at {place(loop[0])} may not")


def _data(condition: Any, side: int) -> sp.Expr:
    """Read the data of a stored condition, which must be Dirichlet's and an expression."""
    if condition["kind"] != "dirichlet":
        raise NotProvedError(
            f"every condition must be Dirichlet's, and side {side} has {condition['kind'].title()}'s"
        )
    if condition["g"] is None:
        raise NotProvedError(f"the data must be an expression, and on side {side} it is a Python function")
    # The polar angle has a cut, which its sine and cosine have not.
    return expr_of(condition["g"]).replace(
        lambda e: e.func in (sp.sin, sp.cos) and e.has(sp.atan2), sp.expand_trig
    )


def _require_plain_operator(result: Any, entry: Any) -> None:
    """Refuse an equation, or functions, with a part that the theorem does not know."""
    equation = result["equation"]
    kinds = {group["kind"] for patch in entry["patches"] for group in patch["groups"]}
    faults = {
        "a tensor p": isinstance(equation["p"], list),
        "a velocity": equation.get("velocity", ["0", "0"]) != ["0", "0"],
        "a point source": bool(equation.get("point_sources")),
        "a singular point": bool(kinds & {"singular powers", "forced"}),
    }
    for fault, holds in faults.items():
        if holds:
            raise NotProvedError(
                f"the equation must be div(p grad u) + q u = source, and this one has {fault}"
            )


class Medium(NamedTuple):
    """The equation in Schrödinger's form: for u = factor w, Δw = (potential - shift density) w + factor source."""

    factor: sp.Expr
    potential: sp.Expr
    density: sp.Expr
    shift: sp.Expr

    @property
    def V(self) -> sp.Expr:
        return self.potential - self.shift * self.density


class Cell(NamedTuple):
    edges: list[Edge]
    groups: list[Any]


class Problem:
    """The stated problem div(p grad u) + q u = source, with u = data[k] on side k of the chart of one `entry`."""

    def __init__(self, result: Any, entry: Any) -> None:
        self.result = result
        self.entry = entry
        equation = result["equation"]
        if equation["regions"]:
            raise NotProvedError("the equation must be the same everywhere, and this one has materials")
        if result["domain"].get("unbounded"):
            raise NotProvedError("the domain must be bounded")
        _require_plain_operator(result, entry)
        data = [_data(condition, k) for k, condition in enumerate(result["conditions"])]
        self.p, self.q, self.source, self.weight = (
            expr_of(equation[k]) for k in ("p", "q", "source", "weight")
        )
        if any(expr.has(sp.I) for expr in (self.p, self.q, self.weight)):
            raise NotProvedError("p, q and the weight must be real")
        for expr in {*data, self.source}:  # a function with no enclosure is refused before the work
            enclosure(expr, coordinates(acb(0)))
        self.chart = result["charts"][entry["chart"]]
        sides = self.chart["sides"]
        if any(side["twin"] >= 0 for side in sides):
            raise NotProvedError("the domain must have no slit")
        self.loops = _loops_of_parts(result["domain"]["loops"], sides)
        self.paths = [_path(side) for side in sides]
        self.data = [data[side["parent"]] for side in sides]
        self.vertices = [point_of(side["ends"][0]) for side in sides]
        self.following = [loop[(k + 1) % len(loop)] for loop in self.loops for k in range(len(loop))]

    @cached_property
    def bend(self) -> sp.Expr:
        """Δ√p / √p."""
        return sum(self.p.diff(v, 2) / (2 * self.p) - self.p.diff(v) ** 2 / (4 * self.p**2) for v in (x, y))

    def _node(self, side: int, fraction: float) -> Hashable:
        return (self.following[side], 0.0) if fraction == 1 else (side, fraction)

    def _edge(self, side: int, start: float, stop: float) -> Edge:
        ends = (fmpq(*float(end).as_integer_ratio()) for end in (start, stop))
        return Edge(self.paths[side], *ends, (self._node(side, start), self._node(side, stop)), side)  # type: ignore

    def vertex(self, edge: Edge, end: int) -> sp.Expr | None:
        """Return the corner of the domain at that end of an edge, if there is one."""
        fraction = edge.stop if end else edge.start
        if edge.side is None or fraction not in (0, 1):
            return None
        return self.vertices[self.following[edge.side] if fraction == 1 else edge.side]

    @cached_property
    def boundary(self) -> list[Edge]:
        """The sides as edges, with the domain on their left. It is checked that they meet."""
        edges = [self._edge(side, 0, 1) for side in range(len(self.paths))]
        for edge in edges:
            if not all(enclosure(self.vertex(edge, end)).overlaps(edge.ends[end]) for end in (0, 1)):
                raise NotProvedError(
                    f"the sides must meet exactly, and there is a gap near {place(self.vertex(edge, 1))}"
                )
        outline, *holes = (_anticlockwise([edges[side] for side in loop]) for loop in self.loops)
        if any(winding(outline, hole[0].ends[0]) != 1 for hole in holes):
            raise NotProvedError("each hole must lie inside the first loop")
        return outline + [edge.reversed() for hole in holes for edge in hole]

    def _medium(self, index: int, shift: str) -> Medium:
        stored = self.result["media"][index]
        if stored.get("drift") or stored.get("anisotropy", ["1", "0", "1"]) != ["1", "0", "1"]:
            raise NotProvedError("the functions must solve this equation, and they have a drift or a tensor")
        factor, potential, density = (expr_of(stored[name]) for name in Medium._fields[:3])
        return Medium(factor, potential, density, constant_of(shift))

    def medium(self) -> Medium:
        """Return the medium of all groups, and check that it belongs to the equation.

        With F² p = 1, div(p grad Fw) + q Fw is (Δw - Vw) / F, for the V below.
        """
        found = {
            (group["medium"], group["shift"]) for patch in self.entry["patches"] for group in patch["groups"]
        }
        media = {self._medium(*item) for item in found}
        if len(media) != 1:
            raise NotProvedError("all functions of a result must solve one equation")
        (medium,) = media
        p = self.p
        V = self.bend - self.q / p
        if any(item.has(sp.I) for item in medium) or not vanishes(medium.factor**2 * p - 1):
            raise NotProvedError("p must be positive, and the factor of the functions must be 1/√p")
        if not (vanishes(medium.potential - V) and vanishes(medium.density - self.weight / p)):
            raise NotProvedError("the functions must solve this equation, and exact algebra does not show it")
        return medium

    def _pieces(self) -> list[tuple[int, Edge]]:
        """Return the parts of the boundary with their cells. Check that they cover each side once, in order."""
        rows: list[list[Any]] = []
        for cell, side, start, stop, *_ in self.chart["chords"]:
            if side not in range(len(self.paths)):
                raise NotProvedError("the cells must tile the domain, and one has a side that it lacks")
            if rows and rows[-1][:2] == [cell, side] and rows[-1][3] == start:
                rows[-1][3] = stop
            else:
                rows.append([cell, side, start, stop])
        pieces = [(int(cell), self._edge(int(side), start, stop)) for cell, side, start, stop in rows]
        for number, loop in enumerate(self.loops):
            edges = [edge for _, edge in pieces if edge.side in loop]
            spans = sorted(tuple(sorted((edge.side + edge.start, edge.side + edge.stop))) for edge in edges)
            covers = [low for low, _ in spans] + [loop.stop] == [loop.start] + [high for _, high in spans]
            one_way = len({edge.start < edge.stop for edge in edges}) == 1
            if not (
                covers and one_way and runs_anticlockwise([e.reversed() if number else e for e in edges])
            ):
                raise NotProvedError("the cells must tile the domain, and they do not follow its boundary")
        return pieces

    def _interior_edge(self, row: Any, origin: sp.Expr) -> Edge:
        nodes = []
        ends = []
        for end in (0, 1):
            a, b = row[2 + 2 * end : 4 + 2 * end]
            side = int(row[6 + end])
            fraction = row[8 + end]
            nodes.append(("inside", a, b) if side < 0 else self._node(side, fraction))
            inner = origin + sp.Rational(a) + sp.I * sp.Rational(b)
            with ctx.workprec(_FINER * ctx.prec):
                ends.append(enclosure(inner if side < 0 else self.paths[side], {t: acb(fraction)}))
        constants = dict(zip((_FIRST, _LAST), ends))
        return Edge(_RIDGE, fmpq(0), fmpq(1), (nodes[0], nodes[1]), constants=constants)

    def cells(self) -> tuple[list[Cell], list[tuple[Edge, int, int]]]:
        """Return the cells; and the interior edges, with the cells on their left and right.

        The outlines add up to the boundary. So if each winds once around its inside, the cells tile the domain.
        """
        patches = self.entry["patches"]
        if len(patches) == 1:
            return [Cell(self.boundary, patches[0]["groups"])], []
        cells = [Cell([], patch["groups"]) for patch in patches]
        for number, edge in self._pieces():
            cells[number].edges.append(edge)
        interior_edges = [
            (self._interior_edge(row, point_of(self.chart["origin"])), int(row[0]), int(row[1]))
            for row in self.chart["ridges"]
        ]
        interior_edges = [
            (edge, left, right) for edge, left, right in interior_edges if edge.nodes[0] != edge.nodes[1]
        ]
        for edge, left, right in interior_edges:
            cells[left].edges.append(edge)
            cells[right].edges.append(edge.reversed())
        for number, cell in enumerate(cells):
            if not (cell.edges and is_cell(cell.edges)):
                raise NotProvedError(
                    f"the cells must tile the domain, with no cusp, and cell {number} may not"
                )
        return cells, interior_edges


def coordinates(z: Any) -> dict[sp.Symbol, Any]:
    """Return x and y, from a ball z or from a series z in a real variable."""
    parts = z.real, (z * acb(0, -1)).real
    return dict(zip((x, y), map(acb, parts) if isinstance(z, acb) else parts))
