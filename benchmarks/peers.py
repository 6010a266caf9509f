"""Cases A and B against py-pde and a textbook script, each in a process of its own."""

from pathlib import Path
from typing import Any

from aedes_fem.meshing.build import stored_mesh
from benchmarks import cases
from benchmarks.cases import TILES
from benchmarks.timing import Rows, Timed, time_command, time_peer


def _error(timed: Timed, reference: float) -> str:
    return f"{timed.females / reference - 1:+.2%}"


def _against(seconds: float, theirs: float) -> str:
    """Return a time, with how many times faster than `theirs` it is."""
    return f"{seconds:.1f} s ({theirs / seconds:.1f}×)"


def against_py_pde(folder: Path, _: Path | None) -> Rows:
    """Case A. Each group is set against its first row, the best that py-pde can do."""
    yield ["Case A", "Error", "Stepping (times faster)", "Whole process (times faster)"]
    scenario = cases.releases(folder)
    finer = {"domain.cell_size": 3.4, "domain.release_cell_size": 1.7, "solver.tolerance": 5e-4}

    def time_with(changes: dict[str, Any], repeats: int = 1) -> Timed:
        return time_command(scenario.with_changes(changes), folder, repeats=repeats)

    rough = {
        "py-pde, 5 m, fused for Numba": time_peer("py_pde", "A", 100, 1000, 5),
        "aedes-fem, 5 m": time_with({}, repeats=3),
        "aedes-fem, 5 m, with its pictures and page": time_with({"output.report": True}),
    }
    close = {
        "py-pde, 2.5 m, fused for Numba": time_peer("py_pde", "A", 100, 1000, 2.5),
        "aedes-fem, 3.4 m, 1.7 m at releases, tolerance 5e-4": time_with(finer),
    }
    for group in (rough, close):
        theirs = next(iter(group.values()))
        for name, timed in group.items():
            yield [
                name,
                _error(timed, TILES * cases.FEMALES_UNDER_RELEASE),
                _against(timed.stepping, theirs.stepping),
                _against(timed.whole, theirs.whole),
            ]


def stiff(folder: Path, _: Path | None) -> Rows:
    """Case B. py-pde is timed over 7 of the 112 days, and its error taken from one tile."""
    yield ["Case B", "Error", "Stepping", "Times faster"]
    theirs = 16 * time_peer("py_pde", "B", 7, 1000, 5).stepping
    error = _error(time_peer("py_pde", "B", 112, 200, 5), cases.FEMALES_UNDER_SPRAY)
    yield ["py-pde, 5 m, fused for Numba", error, f"{theirs:.0f} s (scaled)", "1"]
    loose = {"solver.tolerance": 3e-2}
    settings: dict[str, dict[str, Any]] = {
        "aedes-fem, 5 m": {},
        "aedes-fem, tolerance 0.03": loose,
        "the same at 10 m": loose | {"domain.cell_size": 10},
    }
    for name, changes in settings.items():
        timed = time_command(cases.spraying(folder).with_changes(changes), folder)
        error = _error(timed, TILES * cases.FEMALES_UNDER_SPRAY)
        yield [name, error, f"{timed.stepping:.1f} s", f"{theirs / timed.stepping:.0f}"]


def textbook(folder: Path, _: Path | None) -> Rows:
    """The textbook script is timed over 10 of the 100 days, and its error taken from one tile."""
    yield ["Case A, on one mesh", "Error", "Stepping", "Times faster"]
    town = stored_mesh(cases.releases(folder).domain, {}).path
    tile = stored_mesh(cases.releases(folder, side=cases.TILE).domain, {}).path
    theirs = 10 * time_peer("textbook", town, 10).stepping
    error = _error(time_peer("textbook", tile, 100), cases.FEMALES_UNDER_RELEASE)
    yield ["textbook DOLFINx script", error, f"{theirs:.0f} s (scaled)", "1"]
    timed = time_command(cases.releases(folder), folder, repeats=2)
    error = _error(timed, TILES * cases.FEMALES_UNDER_RELEASE)
    yield ["aedes-fem", error, f"{timed.stepping:.1f} s", f"{theirs / timed.stepping:.0f}"]
