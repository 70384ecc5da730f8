"""Adaptive Gauss rules on boxes of the unit square or interval, with an error read from the decay of the samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import budget
from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.limbs import Array
from .legendre import gauss

# Gauss's rule is exact to twice the degree of the series through its samples. So its error is about the square of the
# tail of that series, or the tail times its decay over as many degrees again. To be safe, less of each is counted on.
_GAIN = 1.6  # in place of the square
_LASTING = 0.6  # of that decay

_MORE_POINTS = 12  # times those of the first pass may be spent, so that a rough integrand still ends soon
_LEAST_POINTS = 300_000  # that may be spent in float64, which takes about a second
_NARROWEST = 2.0**-40  # of a box; float64 cannot place the nodes of a narrower one well
_INSET = 2.0**-36  # of a box, by which the nodes at its ends keep off a singularity or a jump there
_SAFETY = 2  # on the estimated error of a rule, since four coefficients only sample the tail
_HIDDEN_RANGE = 400  # bits by which what is still hidden may exceed the unit in which sizes are counted


class Box(NamedTuple):
    """A part of the range of one `strip`: an interval for each direction."""

    strip: int
    spans: tuple[tuple[float, float], ...]

    def halves(self, axis: int) -> list[Box]:
        low, high = self.spans[axis]
        parts = (low, (low + high) / 2), ((low + high) / 2, high)
        return [Box(self.strip, (*self.spans[:axis], part, *self.spans[axis + 1 :])) for part in parts]


class Samples(NamedTuple):
    """An integrand on the grid of a box, with the uncertainty of its values.

    `hidden` bounds the mean over the box of what may lie between the nodes; halving `hidden_axis` brings it out.
    """

    values: Array
    doubts: Array
    place: complex
    hidden: float
    hidden_axis: int


class Share(NamedTuple):
    """What one box adds to an integral: its `value`, the integral of the size as `mass`, and its errors.

    The sizes count in units of 2^exponent. `axis` is the direction in which the box would be halved.
    """

    box: Box
    value: Any
    mass: float
    doubt: float
    error: float  # of the rule, on what its nodes see
    hidden: float
    axis: int
    place: complex

    @property
    def miss(self) -> float:
        return self.error + self.hidden


def _rule(ar: Arithmetic, count: int, smooth: bool) -> tuple[Array, Array, Array]:
    """Return nodes, weights, and the rows that give the last four coefficients of the orthonormal Legendre series.

    A kink may hide beyond the outer nodes. So unless `smooth`, there are two more nodes at the very ends, and two more
    rows for what the series misses there.
    """
    nodes, weights = gauss(ar, count)
    with ar:
        ends = ar.array([_INSET, 1 - _INSET])
        table = np.polynomial.legendre.legvander(2 * np.append(nodes, ends) - 1, count - 1)
        table = table * ar.call("sqrt", ar.array(2.0 * np.arange(count) + 1))
        transform = (table[:count] * weights[:, None]).T
        if smooth:
            return nodes, weights, transform[-4:]
        rows = np.block(
            [[transform[-4:], ar.full((4, 2))], [table[count:] @ transform, ar.array(-np.eye(2))]]
        )
        return np.append(nodes, ends), np.append(weights, ends * 0), rows


class Cubature:
    """An adaptive rule with `count` nodes in each direction. If the integrand is `smooth`, it is analytic.

    `sample` evaluates it: it takes boxes, and for each the nodes in every direction.
    """

    def __init__(
        self,
        ar: Arithmetic,
        count: int,
        smooth: bool,
        sample: Callable[[list[Box], list[list[Array]]], list[Samples]],
    ) -> None:
        self.ar = ar
        self.count = count
        self.smooth = smooth
        self.sample = sample
        self.exponent: int | None = None
        self.nodes, self.weights, self.transform = _rule(ar, count, smooth)

    def _error(self, values: Array, doubts: Array, axis: int, mass: float) -> float:
        """Estimate the error of the rule along one axis from the tail of the series, which float64 would drown."""
        tails = np.abs(DOUBLE.array(np.tensordot(self.transform, values, (1, axis)))).reshape(
            len(self.transform), -1
        )
        # The ends have no weight, so what is in doubt there is in no other account, and shows no kink.
        tails[4:] = np.maximum(
            tails[4:] - np.moveaxis(doubts, axis, 0)[self.count :].reshape(tails[4:].shape), 0
        )
        before = tails[:2].max(axis=0).mean()
        last = tails[2:4].max(axis=0).mean()
        if not self.smooth or not last:
            return _SAFETY * (max(before, last) + tails[4:].sum(axis=0).mean() / self.count)
        decay = min(last / max(before, last), 1) ** (_LASTING * self.count / 2)
        return _SAFETY * last * max(decay, min(last / mass, 1) ** (_GAIN - 1))

    def _shares(self, boxes: list[Box]) -> list[Share]:
        """Integrate over each of these boxes."""
        ar = self.ar
        shares = []
        budget.check()
        found = self.sample(boxes, [[self.nodes * (b - a) + a for a, b in box.spans] for box in boxes])
        if self.exponent is None:
            sampled = ar.top(np.array([samples.values for samples in found]))
            unseen = np.array([samples.hidden for samples in found])
            top = max(sampled, DOUBLE.top(unseen[np.isfinite(unseen)]) - _HIDDEN_RANGE)
            self.exponent = math.ceil(top) if math.isfinite(top) else 0
        for box, (values, doubts, place, hidden, hidden_axis) in zip(boxes, found):
            size = math.prod(b - a for a, b in box.spans)
            weights = self.weights if len(box.spans) == 1 else np.outer(self.weights, self.weights)
            values = ar.ldexp(values, -self.exponent) * size
            rough = DOUBLE.array(weights)
            mass = float((np.abs(DOUBLE.array(values)) * rough).sum())
            doubts = DOUBLE.array(ar.ldexp(doubts, -self.exponent)) * size
            errors = [self._error(values, doubts, axis, mass) for axis in range(values.ndim)]
            hidden = float(DOUBLE.ldexp(np.array(hidden * size), -self.exponent))
            axis = hidden_axis if hidden > sum(errors) else int(np.argmax(errors))
            doubt = float((doubts * rough).sum())
            shares.append(Share(box, (values * weights).sum(), mass, doubt, sum(errors), hidden, axis, place))
        return shares

    def __call__(self, boxes: Sequence[Box], tolerance: float) -> list[Share]:
        """Halve the worst boxes until the error is below the doubt, or below `tolerance` of the mass.

        It also ends when the boxes are at their narrowest, or the points are spent.
        """
        each = self.count ** len(boxes[0].spans)
        boxes_left = max(_MORE_POINTS * len(boxes), _LEAST_POINTS * 8 // self.ar.entry_bytes // each)
        with self.ar:
            shares = self._shares(list(boxes))
            while True:
                allowed = max(
                    sum(share.doubt for share in shares) / 4, tolerance * sum(share.mass for share in shares)
                )
                allowed = max(allowed, 2 * sum(share.miss for share in shares if is_narrowest(share)))
                worst = max((share.miss for share in shares if not is_narrowest(share)), default=0)
                least = max(allowed / len(shares), min(worst, np.finfo(float).max) / 64)
                split = [share for share in shares if share.miss > least and not is_narrowest(share)][
                    : boxes_left // 2
                ]
                if not split or sum(share.miss for share in shares) <= allowed:
                    return shares
                boxes_left = boxes_left - 2 * len(split)
                gone = {share.box for share in split}
                shares = [share for share in shares if share.box not in gone]
                shares += self._shares([half for share in split for half in share.box.halves(share.axis)])


def is_narrowest(share: Share) -> bool:
    low, high = share.box.spans[share.axis]
    return high - low <= _NARROWEST
