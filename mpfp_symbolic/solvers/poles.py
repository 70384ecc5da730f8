"""Where singular solutions are centred outside the domain: in holes, along bays, and towards corners."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..geometry.corners import Corner
from ..geometry.domain import Domain
from ..geometry.outline import enclosing_circle
from ..geometry.sampling import Run, from_nearer_end, is_smooth_loop
from ..geometry.shapes import Ellipse
from ..numerics.arithmetic import DOUBLE, Array

_DEPTH_IN_BAY = 0.3  # of the radius of the bay; a solution's continuation is singular at about half of it
_SPACING = 1.2  # between poles, in units of their distance from the boundary
_GRADING = 0.3  # how fast the distance from the boundary may grow along it
_FARTHEST = 0.6  # of the size of the domain; from farther away the regular powers do as well


def hole_center(domain: Domain, loop: int) -> tuple[sp.Expr, float]:
    """A point deep inside a hole, and its distance from the domain."""
    outline = domain.outline
    hub = enclosing_circle(outline.tail[outline.loop == loop])[0]
    candidates = np.append(hub, domain.scattered(100, loop))
    depths = -outline.clearance(candidates) * outline.encloses(candidates, loop)
    best = 0 if depths[0] > depths.max() / 2 else depths.argmax()
    center = domain.rounded(candidates[best], depths[best] / 20)
    return center, float(-outline.clearance(np.array([domain.local(center)]))[0])


class Layer(NamedTuple):
    """For each edge of the outline, how far outside the poles stand and how many there are per length."""

    distance: Array
    density: Array


@lru_cache(maxsize=16)
def layer(domain: Domain) -> Layer | None:
    """None for a domain with no bay and no hole."""
    if isinstance(domain, Ellipse):
        return None
    outline = domain.outline
    room = outline.free_radius(outward=True)
    for loop in range(1, len(domain.loops)):
        hole = outline.loop == loop
        room[hole] = np.minimum(room[hole], enclosing_circle(outline.tail[hole])[1])
    if room.min() * _DEPTH_IN_BAY > _FARTHEST * domain.size:
        return None
    wanted = _DEPTH_IN_BAY * room
    if len(domain.loops) > 1:  # two circles at a gap g have image singularities √g behind them
        gaps = outline.free_radius(outward=False)
        wanted = np.minimum(wanted, np.sqrt(gaps * room.min()))
    distance = outline.graded(np.minimum(wanted, 2 * domain.size), _GRADING)
    return Layer(distance, np.where(distance < _FARTHEST * domain.size, 1 / distance, 0.0))


def layer_counts(domain: Domain) -> list[int]:
    """The number of poles along each side. They stay in place; it is their order that grows."""
    found, outline = layer(domain), domain.outline
    assert found is not None
    return np.ceil(np.bincount(outline.side, found.density * outline.lengths) / _SPACING).astype(int).tolist()


def layer_feet(domain: Domain, side: int, count: int, phase: float) -> list[Run]:
    found = layer(domain)
    assert found is not None
    fractions = domain.outline.spread(
        side, found.density + 1e-9 / domain.size, (np.arange(count) + phase) / max(count, 1)
    )
    return [Run(side, 0, fractions)] if is_smooth_loop(domain, side) else from_nearer_end(side, fractions)


def layer_poles(domain: Domain) -> Array:
    """Local positions."""
    found, outline, poles = layer(domain), domain.outline, []
    assert found is not None
    for side, count in enumerate(layer_counts(domain)):
        fractions = np.concatenate(
            [abs(run.end - run.fractions) for run in layer_feet(domain, side, count, 0.5)]
        )
        feet, velocities = outline.trace(side, fractions)
        on_side, period = outline.side == side, 1 if is_smooth_loop(domain, side) else None
        distances = np.interp(
            fractions, (outline.low + outline.high)[on_side] / 2, found.distance[on_side], period=period
        )
        candidates = feet - 1j * outline.orientation[side] * velocities / np.abs(velocities) * distances
        poles.append(candidates[outline.clearance(candidates) < -distances / 2] if count else candidates)
    return np.concatenate(poles)


def outward_ray(domain: Domain, corner: Corner) -> complex:
    """From a corner along the bisector of the outside, as far as that stays well clear of the domain."""
    opening = float(DOUBLE.constant(corner.angle))
    direction = -complex(DOUBLE.constant(corner.direction)) * np.exp(0.5j * opening)
    distances = domain.size * 2.0 ** -np.arange(0, 30, 0.25)
    clear = -domain.outline.clearance(domain.local(corner.location) + direction * distances)
    blocked = np.flatnonzero(clear < 0.5 * distances * math.sin(min(math.pi - opening / 2, math.pi / 2)))
    return complex(direction * distances[min(blocked.max(initial=-1) + 1, len(distances) - 1)])


def deepest_behind(domain: Domain, corner: Corner) -> complex:
    """The part of `outward_ray` that ends farthest from the domain."""
    steps = outward_ray(domain, corner) * np.linspace(0.2, 1, 17)
    return complex(steps[domain.outline.clearance(domain.local(corner.location) + steps).argmin()])
