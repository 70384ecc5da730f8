"""The public class `Spectrum`, which `eigensolve` returns."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Any

import mpmath
from mpmath import libmp

from ..errors import InputError, public
from ..geometry.domain import Domain
from ..numerics.numbers.conversion import as_size, export, log2_of
from ..numerics.numbers.rationals import Rational
from ..numerics.tracking import Tracker
from ..problems.conditions import Condition
from ..problems.equation import Equation
from ..solver.eigen.batches import Settled
from .content import ClusterMember, NormalisedCluster
from .solution import Eigenfunction, record_of
from .storage import container
from .storage.records import stored_records
from .storage.statements import stored_problem

UNFINISHED = "the run was interrupted, and may lack eigenvalues. The same command goes on from this file"
UNSETTLED = "The count could not be settled"


class SpectrumIndexError(InputError, IndexError):
    """An index past the end of a spectrum."""


def _as_mpf(value: Fraction) -> Any:
    """Convert a fraction over a power of two, exactly."""
    return mpmath.mp.make_mpf(libmp.from_man_exp(value.numerator, 1 - value.denominator.bit_length()))


def _exported(value: Rational, error: Any) -> tuple[Any, Any]:
    """Return an eigenvalue and its error in mpmath. One that cannot be told from a real number is real."""
    real, imag = _as_mpf(value.real), _as_mpf(Fraction(value.imag))
    if as_size(imag) <= error:
        return real, export(error + as_size(imag))
    return mpmath.mp.make_mpc((real._mpf_, imag._mpf_)), export(error)


def eigenfunctions(settled: Settled) -> list[Eigenfunction]:
    """Return the eigenfunctions of a cluster, one for each time that an eigenvalue counts."""
    problem = settled.result.layout.problem
    cluster = NormalisedCluster(settled)
    functions = []
    for k, space in enumerate(settled.result.members):
        value, error = _exported(space.value, space.error)
        converged = bool(space.accuracy.error + log2_of(as_size(error) / space.error) <= -problem.bits)
        functions.append(
            Eigenfunction(
                problem.given_equation,
                problem.conditions,
                ClusterMember(cluster, k),
                converged,
                error_kind="estimate",
                history=settled.history,
                message="" if converged else settled.cause or problem.floor_cause,
                value=value,
                value_error=error,
                index=settled.cluster.number + k if problem.is_self_adjoint else None,
            )
        )
    return functions


@public
@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Eigenvalues with their errors and their eigenfunctions.

    `values` ascend, repeated by multiplicity, and `errors` are absolute. The `functions` are solutions, orthonormal
    in L² with the weight: over the domain, or along the Steklov sides. If `converged` is false, `message` says why.

    If the problem is not self-adjoint, the values are sorted by their real and then their imaginary parts. The
    functions have the norm 1 but need not be orthogonal, and `message` says what the count of the values has checked.

    >>> from mpfp_symbolic import Disk, Equation, eigensolve
    >>> spectrum = eigensolve(Equation(), Disk(), 3)
    >>> len(spectrum), round(float(spectrum.values[0]), 10)
    (3, 5.7831859629)
    >>> round(float(spectrum.functions[0].integrate("u^2")), 9)
    1.0
    """

    equation: Equation
    domain: Domain
    conditions: tuple[Condition, ...]
    functions: tuple[Eigenfunction, ...]
    message: str = ""

    @cached_property
    def values(self) -> tuple[Any, ...]:
        """The eigenvalues, as mpmath numbers."""
        return tuple(u.value for u in self.functions)

    @cached_property
    def errors(self) -> tuple[Any, ...]:
        """The absolute error of each eigenvalue."""
        return tuple(u.value_error for u in self.functions)

    @property
    def converged(self) -> bool:
        """Whether every eigenvalue has the digits that were asked for."""
        is_whole = self.message != UNFINISHED and UNSETTLED not in self.message
        return is_whole and all(u.converged for u in self.functions)

    def __len__(self) -> int:
        return len(self.functions)

    def __getitem__(self, k: Any) -> Any:
        """Return `functions[k]`."""
        if not (isinstance(k, slice) or (isinstance(k, Integral) and -len(self) <= int(k) < len(self))):
            raise SpectrumIndexError(
                f"the spectrum holds {len(self)} function(s), from 0 on; there is none for {k!r}"
            )
        return self.functions[k]

    def __iter__(self) -> Iterator[Eigenfunction]:
        return iter(self.functions)

    @property
    def indices(self) -> tuple[int, ...] | None:
        """The place of each value in the whole spectrum, from 0; or None if the problem is not self-adjoint.

        >>> from mpfp_symbolic import Disk, Equation, eigensolve
        >>> eigensolve(Equation(), Disk(), between=(20, 35), digits=6).indices
        (3, 4, 5)
        """
        found = tuple(u.index for u in self.functions if u.index is not None)
        return found if len(found) == len(self) else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the problem, the eigenvalues and their functions, for `load`. `help(load)` shows both calls."""
        from ..display.progress import tracked

        container.write(path, stored_spectrum(self, tracked))

    def plot(self, kind: str = "functions", *, count: int = 12, ax: Any = None, **style: Any) -> Any:
        """Draw the first `count` "functions", or the "curve" whose minima are the eigenvalues. Return the axes.

        The functions may also be shown by their "real" or "imaginary" part, their "modulus" or their "phase".

        >>> from mpfp_symbolic import Disk, Equation, eigensolve
        >>> eigensolve(Equation(), Disk(), 1).plot()[0].get_title()
        'Λ = 5.7832'
        """
        from ..display.pictures import plot_spectrum

        return plot_spectrum(self, kind, count, ax, style)

    def __repr__(self) -> str:
        from ..display.summaries import spectrum_text

        return spectrum_text(self)

    def _repr_html_(self) -> str:
        from ..display.summaries import spectrum_html

        return spectrum_html(self)


def stored_spectrum(spectrum: Spectrum, track: Tracker) -> dict[str, Any]:
    """Return the JSON of docs/format.md for a spectrum."""
    problem = stored_problem(spectrum.equation, spectrum.domain, spectrum.conditions)
    records = [record_of(u) for u in track("save", spectrum.functions)]
    return {"kind": "spectrum", "message": spectrum.message, **problem, **stored_records(records)}
