"""`python -m benchmarks [PART ...] [--rio FILE]` prints its measurements as Markdown tables."""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from aedes_fem.meshing.build import stored_mesh
from benchmarks import cases
from benchmarks.timing import Timed, ours, peer

type Rows = Iterator[list[str]]

TILES = 25


def _error(timed: Timed, reference: float) -> str:
    return f"{timed.females / reference - 1:+.2%}"


def against_py_pde(folder: Path, _: Path | None) -> Rows:
    """Case A."""
    yield ["Case A", "Error", "Stepping", "Whole process"]
    scenario = cases.releases(folder)
    graded = {"domain.cell_size": 8, "domain.release_cell_size": 4}
    finer = {"domain.cell_size": 3.4, "domain.release_cell_size": 1.7, "solver.tolerance": 5e-4}
    sides = {
        "py-pde, 5 m, equations as text": peer("py_pde", "A", "expressions", 100, 1000, 5),
        "py-pde, 5 m, fused by hand for Numba": peer(
            "py_pde", "A", "compiled", 100, 1000, 5, repeats=2
        ),
        "aedes-fem, 5 m": ours(scenario, folder, repeats=3),
        "aedes-fem, 8 m and 4 m at releases": ours(
            scenario.with_changes(graded), folder, repeats=3
        ),
        "aedes-fem, 5 m, with its pictures and page": ours(
            scenario.with_changes({"output.report": True}), folder
        ),
        "py-pde, 2.5 m, fused by hand for Numba": peer("py_pde", "A", "compiled", 100, 1000, 2.5),
        "aedes-fem, 3.4 m and 1.7 m at releases, tolerance 5e-4": ours(
            scenario.with_changes(finer), folder
        ),
    }
    for name, timed in sides.items():
        error = _error(timed, TILES * cases.FEMALES_UNDER_RELEASE)
        yield [name, error, f"{timed.stepping:.1f} s", f"{timed.whole:.1f} s"]


def stiff(folder: Path, _: Path | None) -> Rows:
    """Case B. py-pde is timed over 7 of the 112 days, and its error taken from one tile."""
    yield ["Case B", "Error", "Stepping", "Times faster"]
    theirs = 16 * peer("py_pde", "B", "compiled", 7, 1000, 5).stepping
    error = _error(peer("py_pde", "B", "compiled", 112, 200, 5), cases.FEMALES_UNDER_SPRAY)
    yield ["py-pde, 5 m, fused by hand for Numba", error, f"{theirs:.0f} s (scaled)", "1"]
    loose = {"solver.tolerance": 3e-2}
    cholesky = {"diffusion_ksp_type": "preonly", "diffusion_pc_type": "cholesky"}
    settings: dict[str, dict[str, Any]] = {
        "aedes-fem, 5 m": {},
        "aedes-fem, tolerance 0.03": loose,
        "the same at 10 m": loose | {"domain.cell_size": 10},
        "the same at 5 m, with PETSc's Cholesky": loose
        | {"solver.petsc": cholesky | {"diffusion_pc_factor_mat_ordering_type": "nd"}},
        "the same at 5 m, with PETSc's GAMG": loose
        | {"solver.petsc": {"diffusion_pc_type": "gamg"}},
    }
    for name, changes in settings.items():
        timed = ours(cases.spraying(folder).with_changes(changes), folder)
        error = _error(timed, TILES * cases.FEMALES_UNDER_SPRAY)
        yield [name, error, f"{timed.stepping:.1f} s", f"{theirs / timed.stepping:.0f}"]


def textbook(folder: Path, _: Path | None) -> Rows:
    """The textbook script is timed over 10 of the 100 days, and its error taken from one tile."""
    yield ["Case A, on one mesh", "Error", "Stepping", "Times faster"]
    town, tile = (stored_mesh(cases.releases(folder, side).domain, {}).path for side in (1000, 200))
    theirs = 10 * peer("textbook", town, 10).stepping
    error = _error(peer("textbook", tile, 100), cases.FEMALES_UNDER_RELEASE)
    yield ["textbook DOLFINx script", error, f"{theirs:.0f} s (scaled)", "1"]
    timed = ours(cases.releases(folder), folder, repeats=2)
    error = _error(timed, TILES * cases.FEMALES_UNDER_RELEASE)
    yield ["aedes-fem", error, f"{timed.stepping:.1f} s", f"{theirs / timed.stepping:.0f}"]


def _sizes(runs: dict[str, Timed]) -> Rows:
    yield ["Run", "Vertices", "Steps", "Stepping", "Whole process", "Peak memory of a rank"]
    for name, timed in runs.items():
        vertices = timed.summary["mesh"]["vertices"]
        each = timed.memory * timed.summary["ranks"] / vertices
        memory = f"{timed.memory / 1e9:.2f} GB ({each / 1e3:.2f} kB a vertex in all)"
        times = [f"{timed.stepping:.1f} s", f"{timed.whole:.1f} s"]
        yield [name, f"{vertices:,}", str(timed.summary["steps"]), *times, memory]


def size(folder: Path, _: Path | None) -> Rows:
    """Ten times the vertices, and the start of a small run."""
    small = cases.releases(folder, 200).with_changes({"days": 1e-4})
    return _sizes(
        {
            "one tile, one step": ours(small, folder, repeats=3),
            "A": ours(cases.releases(folder), folder, repeats=2),
            "A on 3.2 × 3.2 km": ours(cases.releases(folder, 3200), folder),
        }
    )


def ranks(folder: Path, rio: Path | None) -> Rows:
    """Cases C and D."""
    if rio is None:
        return iter([["Cases C and D are skipped: they need --rio"]])
    scenarios = {"C": cases.outbreak(rio), "D": cases.district(rio)}
    return _sizes(
        {
            f"{name}, {n} rank{'s' * (n > 1)}": ours(s, folder, n)
            for name, s in scenarios.items()
            for n in (1, 2)
        }
    )


def bandwidth(folder: Path, _: Path | None) -> Rows:
    """On the larger town, which does not fit the cache."""
    from benchmarks.bandwidth import bandwidths

    yield ["Kernel", "GB/s", "Share of the triad"]
    rates = bandwidths(cases.releases(folder, 3200))
    for name, rate in rates.items():
        yield [name, f"{rate / 1e9:.1f}", f"{rate / rates['triad']:.0%}"]


def halo(folder: Path, _: Path | None) -> Rows:
    """Counts only, so the ranks may outnumber the cores."""
    yield ["Ranks", "Vertices a rank", "Largest halo", "Steps", "Iterations a solve"]
    for count in (1, 2, 4, 8):
        summary = ours(
            cases.releases(folder).with_changes({"days": 10, "output.every": 10}), folder, count
        ).summary
        work = summary["work"]
        each = f"{summary['mesh']['vertices'] // count:,}"
        iterations = f"{work['linear_iterations'] / work['linear_solves']:.2f}"
        yield [str(count), each, str(summary["largest_halo"]), str(summary["steps"]), iterations]


PARTS: dict[str, Callable[[Path, Path | None], Rows]] = {
    part.__name__: part for part in (against_py_pde, stiff, textbook, size, bandwidth, ranks, halo)
}


def main() -> None:
    """Run the chosen parts, one process at a time."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (all)")
    parser.add_argument("--rio", type=Path, help="an OpenStreetMap export of Ilha do Governador")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.parts or PARTS:
            for number, row in enumerate(
                PARTS[name](Path(scratch), arguments.rio and arguments.rio.resolve())
            ):
                print(
                    f"| {' | '.join(row)} |" + (number == 0) * f"\n|{'---|' * len(row)}", flush=True
                )
            print()


if __name__ == "__main__":
    main()
