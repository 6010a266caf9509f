"""`python -m benchmarks [PART ...] [--rio FILE]` prints its measurements as Markdown tables.

A part is a function of a scratch folder and of the map of Rio, if one was given. It yields rows.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import (
    answers,
    backends,
    branches,
    chance,
    coverage,
    dengue,
    kerbs,
    ordinary,
    parallel,
    peers,
    scale,
    terms,
    waiting,
    workloads,
)
from benchmarks.timing import Rows

PARTS: dict[str, Callable[[Path, Path | None], Rows]] = {
    part.__name__: part
    for part in (
        peers.against_py_pde,
        peers.stiff,
        peers.textbook,
        parallel.ranks,
        parallel.halo,
        workloads.well_mixed,
        workloads.spatial_r0,
        workloads.periodic_r0,
        workloads.movement,
        workloads.gradient,
        branches.branch,
        workloads.smoothing,
        waiting.page,
        waiting.analysis,
        waiting.disk,
        scale.meshing,
        scale.set_up,
        scale.city,
        ordinary.ordinary,
        backends.backends,
        terms.terms,
        kerbs.kerbs,
        answers.formulas,
        answers.step_cost,
        answers.accuracy,
        dengue.dengue,
        dengue.cases_in_rio,
        coverage.coverage,
        chance.against_slim,
        chance.replicate_year,
    )
}


def _print_tables(rows: Rows) -> None:
    """Print tables as their rows come. An empty row ends one table, and a header follows it."""
    is_header = True
    for row in rows:
        if not row:
            print(flush=True)
            is_header = True
            continue
        print(f"| {' | '.join(row)} |", flush=True)
        if is_header:
            print(f"|{'---|' * len(row)}", flush=True)
        is_header = False
    print()


def main() -> None:
    """Run the chosen parts, one process at a time."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    choices = f"of {', '.join(PARTS)} (all), or references"
    parser.add_argument("parts", nargs="*", metavar="PART", help=choices)
    parser.add_argument("--rio", type=Path, help="an OpenStreetMap export of Ilha do Governador")
    parser.add_argument("--picture", type=Path, help="a PNG file for the plot of kerbs")
    arguments = parser.parse_args()

    rio = None if arguments.rio is None else arguments.rio.resolve()
    parts = dict(PARTS)
    parts["kerbs"] = partial(kerbs.kerbs, picture=arguments.picture)
    parts["references"] = ordinary.references
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.parts or PARTS:
            _print_tables(parts[name](Path(scratch), rio))


if __name__ == "__main__":
    main()
