"""Time against error where a regular grid cannot follow the kerbs: a turned town and a real map."""

from pathlib import Path

import numpy as np

from aedes_fem import Scenario
from benchmarks import c_loops, cases, grids
from benchmarks.timing import (
    Curve,
    Entrant,
    Rows,
    Stepped,
    in_turns,
    loop_entrant,
    seconds_to_reach,
    simulation_entrant,
)

SIDE = 600
# The forms of each program: whether the mesh is graded, and whether larvae are kept by zone.
_OURS = {"aedes-fem, even cells": False, "aedes-fem, half the size at releases": True}
_THEIRS = {"py-pde, larvae by zone": True, "py-pde, mean capacity": False}
_CELLS = (20, 12, 8, 5)  # metres
_REFERENCE_CELLS = (4, 2.5)
_ERRORS = (0.02, 0.01, 0.005)


def _race(scenario: Scenario) -> tuple[float, dict[tuple[str, float], Stepped]]:
    """Return the reference, and the run of each program at each cell size."""
    from benchmarks import fused_py_pde  # only the parts that use py-pde need it installed

    overlay = grids.Overlay(scenario, cases.MAP_CAPACITY)
    entrants: dict[tuple[str, float], Entrant] = {}
    for form, graded in _OURS.items():
        for size in _CELLS:
            sizes: dict[str, float] = {"domain.cell_size": size}
            if graded:
                sizes["domain.release_cell_size"] = size / 2
            entrants[form, size] = simulation_entrant(scenario.with_changes(sizes))
    for form, by_zone in _THEIRS.items():
        for case in map(overlay.on_grid, _CELLS):
            loop = fused_py_pde.compiled(case, by_zone)
            entrants[form, case.cell] = loop_entrant(loop, grids.DAYS * case.steps_a_day)

    coarse, fine = _REFERENCE_CELLS
    reference = c_loops.extrapolated(overlay.on_grid(coarse), overlay.on_grid(fine))
    return reference, in_turns(entrants)


def kerbs(folder: Path, rio: Path | None, picture: Path | None = None) -> Rows:
    """Each program at several cell sizes, and then the quickest form of each at equal errors."""
    maps = {"Turned town": cases.turned_town(folder, SIDE)}
    if rio is not None:
        maps["Rio de Janeiro"] = cases.rio_streets(rio, SIDE)

    yield [f"{SIDE} × {SIDE} m", "Program", "Cells", "Steps", "Error", "Stepping"]
    curves: dict[str, dict[str, Curve]] = {name: {} for name in maps}
    for name, scenario in maps.items():
        reference, runs = _race(scenario)
        for (program, cell), run in runs.items():
            error = run.females / reference - 1
            curves[name].setdefault(program, []).append((error, run.seconds))
            figures = [f"{cell:g} m", f"{run.steps:,}", f"{error:+.2%}", f"{run.seconds:.2f} s"]
            yield [name, program, *figures]

    yield []
    yield ["At equal error", "Error", "aedes-fem", "py-pde", "aedes-fem is faster by"]
    for name, by_program in curves.items():
        for error in _ERRORS:
            seconds = {form: seconds_to_reach(error, curve) for form, curve in by_program.items()}
            ours = min(seconds[form] for form in _OURS)
            theirs = min(seconds[form] for form in _THEIRS)
            lead = f"{theirs / ours:.1f}×" if max(ours, theirs) < np.inf else ""
            yield [name, f"{error:.1%}", _time_text(ours), _time_text(theirs), lead]
    if rio is None:
        yield ["The real map is skipped: it needs --rio", "", "", "", ""]
    if picture is not None:
        _draw(curves, picture)


def _time_text(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds < np.inf else "not reached"


def _draw(curves: dict[str, dict[str, Curve]], picture: Path) -> None:
    """Plot time against error, with a panel for each map and a line for each program."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator
    from PIL import Image

    from aedes_fem.reports.style import DPI, styled

    with styled():
        figure = Figure(figsize=(8, 3.7), layout="constrained")
        panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
        for axes, (name, by_program) in zip(panels, curves.items(), strict=True):
            for program, curve in by_program.items():
                errors, seconds = np.abs(curve).T
                axes.loglog(100 * errors, seconds, "o-", label=program)
            axes.set(title=name, xlabel="Error in the last day's females (%)")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 3)))
                axis.set_major_formatter("{x:g}")
            axes.minorticks_off()
            axes.grid(color="0.92")
        panels[0].set_ylabel("Stepping (seconds)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        figure.savefig(picture, dpi=DPI)
    # A palette makes the file a third of the size.
    small = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(picture, optimize=True)
