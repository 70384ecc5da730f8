"""Measure each piece of work beside its peer, check both sides' accuracy, and print Markdown tables.

pip install ".[bench]" && python benchmarks/run.py [GROUP ...] [--plot FILE]
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Sequence

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")  # one core for each side


def _print(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()


def _plot(path: str) -> None:
    import elements
    from matplotlib import pyplot
    from timing import in_turns

    figure, axes = pyplot.subplots(1, 3, figsize=(9.5, 3.2), sharex=True, sharey=True, layout="constrained")
    for ax, name in zip(axes, elements.PROBLEMS):
        runs = sorted(elements.element_runs(name), key=lambda run: run.seconds)
        series = {
            "NGSolve, best settings": [
                run for k, run in enumerate(runs) if all(run.error < other.error for other in runs[:k])
            ],
            "ours, new equation": [elements.our_run(name, True, digits) for digits in range(2, 13, 2)],
            "ours, new data": [elements.our_run(name, False, digits) for digits in range(2, 13, 2)],
        }
        again = iter(in_turns([run for points in series.values() for run in points]))
        for label, first in series.items():
            points = [next(again) for _ in first]
            ax.loglog(
                [run.seconds * 1e3 for run in points],
                [run.error for run in points],
                "o-",
                markersize=3,
                label=label,
            )
        ax.set(title=name, xlabel="time (ms)", xlim=(1, 200))
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("relative error at 500 points")
    axes[0].legend(fontsize=8)
    figure.savefig(path, dpi=110)


def main() -> None:
    import elements
    import growth
    import hard
    import plain

    comparisons = {
        "forms": plain.closed_forms,
        "kernel": plain.kernel,
        "boundary": elements.boundary_values,
        "precision": plain.high_precision,
        "spectra": elements.spectra,
    }
    names = [*comparisons, "growth", "start", "hard"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(names)}; all by default")
    parser.add_argument("--plot", metavar="FILE", help="save the plot of error against time")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(names):
        parser.error(f"unknown groups: {', '.join(sorted(unknown))}")
    chosen = options.groups or names
    header = ["Work", "Peer", "Ours: time, error", "Peer: time, error", "Speed-up", "Target", ""]
    if set(comparisons) & set(chosen):
        _print(
            header, (row.cells() for name, rows in comparisons.items() if name in chosen for row in rows())
        )
    if "growth" in chosen:
        _print(["Work", "Time", "Peak memory", "Error"], growth.growth())
    if "start" in chosen:
        _print(["Start of a process", "Time", "Ratio"], growth.start_up())
    if "hard" in chosen:
        _print(["Problem", "Asked", "Reached", "Functions", "Time", "Plain"], hard.hard_problems())
    if options.plot:
        _plot(options.plot)


if __name__ == "__main__":
    main()
