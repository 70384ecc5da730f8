"""Groups of local functions as JSON, and back. Each is stored by the data that defines it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import sympy as sp

from ...bridge import placed_on
from ...errors import InputError
from ...geometry.domain import Domain
from ...limits import MAX_FUNCTIONS, MAX_SERIES_DEGREE, whole_number
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.expansions import ExpansionCache
from ...numerics.numbers.rationals import ComplexFraction, Rational, as_expr
from ...protocol import Functions, Medium
from ...solver.cells.terms import ExponentStep, Term
from ...solver.functions.axial import AxialBasis
from ...solver.functions.conical import ConicalBasis
from ...solver.functions.outer import IncidentField, MultipoleBasis
from ...solver.functions.powers import PowerBasis
from ...solver.functions.radial import RadialBasis
from ...solver.functions.singular import ForcedBasis, SingularBasis
from ...symbolic.bases.formal import FormalBasis
from ...symbolic.bases.special import ModeBasis, SeparatedBasis
from ...symbolic.powers.separation import Separation
from ...text.stored import constant_of, expr_of, optional, point_of
from .statements import loaded_coordinates, stored_coordinates
from .values import Catalogue, loaded_anisotropy, point_texts, text_of

_MOST_LOGS = 16  # in a stored term: four times what a solve uses, and few enough to evaluate quickly


def _texts(values: Sequence[sp.Expr]) -> list[str]:
    return [*map(text_of, values)]


class GroupWriter:
    """Turns groups of functions into JSON. The lists that many groups share are entered once."""

    def __init__(self) -> None:
        self.media = Catalogue()
        self.terms = Catalogue()

    def _medium(self, basis: Functions) -> dict[str, Any]:
        medium = basis.medium
        expansions = getattr(basis, "expansions", None)
        sizes = None if expansions is None else tuple(expansions.scales.items())

        def entry() -> dict[str, Any]:
            listed = None if sizes is None else [[text_of(expr), size] for expr, size in sizes]
            parts = _texts((medium.potential, medium.density, medium.factor))
            general = {"drift": _texts(medium.drift), "anisotropy": _texts(medium.anisotropy.entries)}
            return dict(zip(("potential", "density", "factor"), parts), sizes=listed, **general)

        index = self.media.index((replace(medium, eigenvalue=Fraction(0)), sizes), entry)
        return {
            "medium": index,
            "shift": text_of(as_expr(medium.eigenvalue)),
            "center": point_texts(basis.center),
        }

    def _terms(self, terms: tuple[Term, ...], step: ExponentStep) -> int:
        def entry() -> dict[str, Any]:
            rows = [[int(t.steps), int(t.whole), int(t.logs), "im" if t.imaginary else "re"] for t in terms]
            return {"step": _texts(step) if isinstance(step, tuple) else text_of(step), "list": rows}

        return self.terms.index((terms, step), entry)

    def __call__(self, basis: Functions) -> dict[str, Any]:
        return self._medium(basis) | self._by_kind(basis)

    def _by_kind(self, basis: Functions) -> dict[str, Any]:
        if isinstance(basis, FormalBasis):
            separation = basis.separation
            return {
                "kind": "formal powers",
                "coordinates": stored_coordinates(separation.coordinates),
                "shares": _texts(separation.shares),
                "slopes": _texts(separation.slopes),
                "order": basis.order,
                "radius": text_of(basis.radius),
                "turned": basis.turned,
            }
        if isinstance(basis, (SeparatedBasis, ModeBasis)):
            axes = _texts(basis.axes) if isinstance(basis, SeparatedBasis) else None
            return {"kind": "products", "axes": axes, "factors": [*map(_texts, basis.factors)]}
        if isinstance(basis, IncidentField):
            return {"kind": "incident", "field": text_of(basis.field)}
        if isinstance(basis, MultipoleBasis):
            flags = {"outgoing": basis.are_outgoing, "constant": basis.has_constant}
            return {"kind": "multipoles", "radius": text_of(basis.radius), "order": basis.order, **flags}
        assert isinstance(basis, (PowerBasis, AxialBasis, ConicalBasis))
        entry: dict[str, Any] = {
            "reach": optional(text_of, basis.reach),
            "direction": point_texts(basis.direction),
        }
        if isinstance(basis, AxialBasis):
            entry |= {"order": basis.order, "source": optional(text_of, basis.source)}
            entry |= {"velocity": _texts(basis.velocity), "form": _texts((basis.K, basis.power, basis.slope))}
            return entry | {"kind": "axial", "equation": _texts(basis.coefficients)}
        entry["terms"] = self._terms(basis.terms, basis.step)
        if isinstance(basis, ConicalBasis):
            return entry | {"kind": "conical", "ratios": _texts(basis.ratios)}
        entry["radius"] = text_of(basis.radius)
        if isinstance(basis, RadialBasis):
            return entry | {
                "kind": "modes",
                "inner": optional(text_of, basis.inner),
                "descending": basis.descending,
            }
        entry |= {"bisector": optional(text_of, basis.bisector), "source": optional(text_of, basis.source)}
        if isinstance(basis, ForcedBasis):
            return entry | {"kind": "forced", "logarithm": text_of(basis.logarithm)}
        if isinstance(basis, SingularBasis):
            return entry | {"kind": "singular powers"}
        return entry | {"kind": "powers", "source_degree": basis.source_degree}


def _positive(text: str) -> sp.Expr:
    value = constant_of(text)
    if not value.is_positive:
        raise InputError("a length is not positive")
    return value


def _pair(texts: Any) -> tuple[sp.Expr, sp.Expr]:
    first, second = map(expr_of, texts)
    return first, second


def _loaded_medium(entry: Any) -> Medium:
    potential, factor, density = (expr_of(entry[name]) for name in ("potential", "factor", "density"))
    drift = _pair(entry["drift"]) if entry.get("drift") else ()
    return Medium(potential, factor, density, drift=drift, anisotropy=loaded_anisotropy(entry))


def _shift(text: str) -> Rational:
    real, imag = (Fraction(part.p, part.q) for part in real_parts(constant_of(text)))
    return ComplexFraction(real, imag) if imag else real


class GroupReader:
    """Builds groups of functions from their JSON."""

    def __init__(self, result: Any, domain: Domain) -> None:
        self.domain = domain
        self.terms = [*map(self._terms, result["terms"])]
        self.media = [*map(_loaded_medium, result["media"])]
        self.sizes = [
            medium["sizes"] and {expr_of(text): float(size) for text, size in medium["sizes"]}
            for medium in result["media"]
        ]

    @staticmethod
    def _terms(entry: Any) -> dict[str, Any]:
        step = (
            tuple(map(constant_of, entry["step"]))
            if isinstance(entry["step"], list)
            else constant_of(entry["step"])
        )
        terms = tuple(
            Term(
                whole_number(
                    steps,
                    "a multiple of a step",
                    0,
                    len(step) - 1 if isinstance(step, tuple) else 4 * MAX_FUNCTIONS,
                ),
                whole_number(whole, "an exponent", -MAX_FUNCTIONS, 100 * MAX_FUNCTIONS),
                whole_number(logs, "a power of a logarithm", 0, _MOST_LOGS),
                {"re": False, "im": True}[part],
            )
            for steps, whole, logs, part in entry["list"]
        )
        return {"step": step, "terms": terms}

    def _group(self, entry: Any) -> Functions:
        center = point_of(entry["center"])
        kind = entry["kind"]
        medium = replace(self.media[entry["medium"]], eigenvalue=_shift(entry["shift"]))
        order = whole_number(entry.get("order", 0), "an order", 0, MAX_FUNCTIONS)
        if kind == "formal powers":
            coordinates = loaded_coordinates(entry["coordinates"])
            separation = Separation(
                coordinates, center, medium.potential, _pair(entry["shares"]), _pair(entry["slopes"])
            )
            return placed_on(
                FormalBasis(separation, medium, order, _positive(entry["radius"]), bool(entry["turned"])),
                self.domain,
            )
        if kind == "products":
            fields = medium, center, tuple(map(_pair, entry["factors"])), ()
            return (
                ModeBasis(*fields) if entry["axes"] is None else SeparatedBasis(*fields, _pair(entry["axes"]))
            )
        if kind == "incident":
            return IncidentField(medium, center, expr_of(entry["field"]))
        if kind == "multipoles":
            if not medium.is_constant:
                raise InputError("multipoles need a constant potential")
            flags = bool(entry["outgoing"]), bool(entry["constant"])
            return MultipoleBasis(medium, center, _positive(entry["radius"]), order, *flags)
        common = {"medium": medium, "center": center, "reach": optional(_positive, entry["reach"])}
        common |= {"direction": point_of(entry["direction"])}
        if kind == "axial":
            p, q, weight = map(expr_of, entry["equation"])
            common |= dict(zip(("K", "power", "slope"), map(constant_of, entry.get("form", ()))))
            common |= {"velocity": _pair(entry["velocity"]) if entry.get("velocity") else ()}
            whole_number(int(common.get("power", 0)), "the power of the height", 0, MAX_FUNCTIONS)
            return AxialBasis(
                **common, coefficients=(p, q, weight), order=order, source=optional(expr_of, entry["source"])
            )
        common |= self.terms[entry["terms"]]
        if kind == "conical":
            return ConicalBasis(**common, ratios=_pair(entry["ratios"]))
        common |= {"radius": _positive(entry["radius"])}
        if kind == "modes":
            return RadialBasis(
                **common, inner=optional(_positive, entry["inner"]), descending=bool(entry["descending"])
            )
        if kind not in ("powers", "singular powers", "forced"):
            raise InputError("a kind of function is unknown")
        common |= {
            "bisector": optional(constant_of, entry["bisector"]),
            "source": optional(expr_of, entry["source"]),
        }
        if kind == "forced":
            return ForcedBasis(**common, logarithm=constant_of(entry["logarithm"]))
        if kind == "singular powers":
            return SingularBasis(**common)
        degree = optional(
            lambda value: whole_number(value, "a degree", 0, MAX_SERIES_DEGREE), entry["source_degree"]
        )
        return PowerBasis(**common, source_degree=degree)

    def __call__(self, entries: Sequence[Any]) -> list[Functions]:
        """Build all groups of one function, whose series are computed together."""
        groups: list[Any] = [*map(self._group, entries)]
        together = defaultdict(list)
        for k, entry in enumerate(entries):
            if self.sizes[entry["medium"]] is not None:
                together[entry["medium"], entry["kind"]].append(k)
        for (medium, _), members in together.items():
            expansions = ExpansionCache(
                [*dict.fromkeys(groups[k].frame for k in members)], self.sizes[medium]
            )
            for k in members:
                groups[k] = replace(groups[k], expansions=expansions)
        return groups
