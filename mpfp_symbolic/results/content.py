"""What stands behind a `Solution`: its fitted function, and the data of its pictures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..geometry.domain import Domain
from ..geometry.drawing import Drawing
from ..numerics.numbers.limbs import Array
from ..solver.eigen.batches import Settled
from ..solver.fit.adaptive import Step
from .arrays import ArrayEvaluator
from .fields import Field, drawing_with_lines
from .normalisation import orthonormal
from .origin import Asked, Start

_PICTURE_ERROR = 1e-3  # of max |u|; no eye sees less


class Content:
    """A fitted function, and the size of its residual along the boundary.

    `residual` holds the numbers of the sides plus fractions of them, and log10 of the size of the residual there.
    `smaller_fits` computes attempts with fewer functions than the first, for a plot of the convergence.
    A solution knows what was `asked` of it. One that was solved in this process also has a `start` for other data.
    """

    def __init__(
        self,
        field: Field | None,
        residual: tuple[Array, Array],
        smaller_fits: Callable[[], tuple[Step, ...]] = tuple,
        asked: Asked | None = None,
        start: Start | None = None,
    ) -> None:
        self.asked = asked
        self.start = start
        self._field = field
        self.residual = residual
        self.smaller_fits = smaller_fits

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not isinstance(value, ArrayEvaluator)}

    @property
    def field(self) -> Field:
        assert self._field is not None
        return self._field

    @property
    def sketch(self) -> Field:
        """The same function, as far as a picture needs it."""
        return self.field

    @property
    def domain(self) -> Domain:
        return self.field.domain.stated

    @property
    def drawing(self) -> Drawing:
        return self.field.drawing

    @cached_property
    def on_arrays(self) -> ArrayEvaluator:
        return ArrayEvaluator(self.field)

    @cached_property
    def _on_pixels(self) -> ArrayEvaluator:
        sketch = self.sketch
        return ArrayEvaluator(replace(sketch, error=max(sketch.error, sketch.scale * _PICTURE_ERROR)))

    def picture(self, X: Array, Y: Array) -> Array:
        """Return values that are good enough to look at, from the cheapest arithmetic that gives them."""
        return self._on_pixels(X, Y, strict=False)[0]

    def picture_of_gradient(self, X: Array, Y: Array) -> list[Array]:
        return self._on_pixels(X, Y, gradient=True, strict=False)


@dataclass(frozen=True, eq=False)
class NormalisedCluster:
    """The eigenfunctions of one cluster. To normalise them takes a quadrature, which waits until one is used."""

    settled: Settled

    @cached_property
    def fields(self) -> list[Field]:
        return orthonormal(self.settled, rough=False)

    @cached_property
    def sketches(self) -> list[Field]:
        return orthonormal(self.settled, rough=True)


class ClusterMember(Content):
    """The eigenfunction with this `number` in its cluster."""

    def __init__(self, cluster: NormalisedCluster, number: int) -> None:
        super().__init__(None, cluster.settled.result.members[number].boundary_residual)
        self.cluster = cluster
        self.number = number
        self.problem = cluster.settled.result.layout.problem

    @property
    def field(self) -> Field:
        return self.cluster.fields[self.number]

    @property
    def sketch(self) -> Field:
        return self.cluster.sketches[self.number]

    @property
    def domain(self) -> Domain:
        return self.problem.given_domain.stated

    @property
    def drawing(self) -> Drawing:
        return drawing_with_lines(self.problem.given_domain, self.problem.domain.outline)
