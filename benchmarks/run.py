"""Measure each piece of work beside its peer, check both sides' accuracy, and print Markdown tables.

pip install ".[bench]" && python benchmarks/run.py [--search] [GROUP ...]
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


def main() -> None:
    import elements
    import families
    import growth
    import hard
    import parts
    import plain
    import proved
    import release
    import unbounded

    comparisons = {
        "forms": plain.closed_forms,
        "kernel": plain.kernel,
        "boundary": elements.boundary_values,
        "patches": elements.patches,
        "materials": elements.materials,
        "operators": elements.operators,
        "twins": elements.twins,
        "scattering": unbounded.scattering,
        "angles": unbounded.angles,
        "periods": unbounded.period_cells,
        "precision": plain.high_precision,
        "spectra": elements.spectra,
        "windows": elements.many_eigenvalues,
        "data": elements.new_data,
        "maps": elements.maps,
        "points": elements.many_points,
        "release": release.against_release,
        "paper": release.paper_against_release,
        "proving": release.proofs_against_release,
        "counting": proved.parts,
        "exports": parts.exports,
        "cores": parts.cores,
    }
    names = [*comparisons, "digits", "products", "proofs", "families", "growth", "start", "hard"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(names)}; all by default")
    parser.add_argument("--search", action="store_true", help="search for NGSolve's best settings again")
    options = parser.parse_args()
    if options.search:
        elements.BEST.clear()
    if unknown := set(options.groups) - set(names):
        parser.error(f"unknown groups: {', '.join(sorted(unknown))}")
    chosen = options.groups or names
    header = ["Work", "Peer", "Ours: time, error", "Peer: time, error", "Speed-up"]
    if set(comparisons) & set(chosen):
        _print(
            header, (row.cells() for name, rows in comparisons.items() if name in chosen for row in rows())
        )
    if "digits" in chosen:
        _print(["Problem", "12 digits", "16 digits", "30 digits"], parts.price_of_digits())
    if "products" in chosen:
        _print(["Work", "With the FFT", "With FLINT"], parts.products())
    if "proofs" in chosen:
        _print(["Problem", "Digits", "Solve", "Proof", "True error", "Proved error"], proved.proofs())
    if "families" in chosen:
        _print(["Family", "Closed forms", "Time"], families.times())
    if "growth" in chosen:
        _print(["Work", "Time", "Peak memory", "Error"], growth.growth())
    if "start" in chosen:
        _print(["Start of a process", "Time", "Ratio"], growth.start_up())
    if "hard" in chosen:
        _print(["Problem", "Asked", "Reached", "Patches", "Functions", "Time"], hard.hard_problems())


if __name__ == "__main__":
    main()
