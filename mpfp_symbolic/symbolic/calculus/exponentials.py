"""Sums of c t^j e^(μt), a ring that is closed under integration."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any


class ExponentialSum:
    """A sum of terms c t^j e^(μt). The μ and the c belong to any field with an exact test for zero."""

    def __init__(self, terms: Iterable[tuple[Any, int, Any]]) -> None:
        """Add up terms that are given as triples (μ, j, c)."""
        self.terms: dict[tuple[Any, int], Any] = {}
        for rate, power, coefficient in terms:
            key = rate, power
            self.terms[key] = self.terms[key] + coefficient if key in self.terms else coefficient

    def __iter__(self) -> Iterator[tuple[Any, int, Any]]:
        return ((rate, power, c) for (rate, power), c in self.terms.items() if c != 0)

    def __sub__(self, other: ExponentialSum) -> ExponentialSum:
        return ExponentialSum([*self, *other.scaled(-1)])

    def __mul__(self, other: ExponentialSum) -> ExponentialSum:
        return ExponentialSum((m + n, j + k, c * d) for m, j, c in self for n, k, d in other)

    def scaled(self, factor: Any) -> ExponentialSum:
        return ExponentialSum((rate, power, c * factor) for rate, power, c in self)

    def integral(self) -> ExponentialSum:
        """Integrate from 0 to t."""
        degrees: dict[Any, int] = {}
        terms = []
        for rate, power, c in self:
            if rate == 0:
                terms.append((rate, power + 1, c / (power + 1)))
            else:
                degrees[rate] = max(power, degrees.get(rate, 0))
        for rate, degree in degrees.items():
            c = rate * 0
            for power in range(degree, -1, -1):
                c = (self.terms.get((rate, power), 0) - c * (power + 1)) / rate
                terms.append((rate, power, c))
            terms.append((rate * 0, 0, -c))
        return ExponentialSum(terms)
