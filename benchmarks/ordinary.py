"""Case A and three ordinary changes to it, against a C loop and against py-pde."""

from pathlib import Path

from benchmarks import c_loops, cases, grids
from benchmarks.timing import Rows, in_turns, looping, stepping

_TITLES = {
    "plain": "A, continuous releases",
    "weekly": "in weekly batches",
    "season": "diffusion by zone and season",
    "wind": "daily wind from a station",
}


def ordinary(folder: Path, _: Path | None) -> Rows:
    """Every program has cells of 5 m. A "C loop" is always the yardstick's time on plain A."""
    from benchmarks import fused_py_pde

    plain_steps = grids.DAYS * grids.aligned("plain", cases.TILE, 5).steps_a_day
    entrants = {("C", "plain"): looping(c_loops.yardstick(), plain_steps)}
    for change, scenario in cases.ordinary(folder).items():
        case = grids.aligned(change, 1000, 5)
        entrants["ours", change] = stepping(scenario)
        loop = fused_py_pde.compiled(case)
        entrants["py-pde", change] = looping(loop, grids.DAYS * case.steps_a_day)
    best = in_turns(entrants)

    def figures(program: str, change: str) -> list[str]:
        run = best[program, change]
        error = run.females / (cases.TILES * cases.FEMALES_BY_CHANGE[change]) - 1
        loops = run.seconds / best["C", "plain"].seconds
        return [f"{run.steps:,}", f"{error:+.2%}", f"{run.seconds:.2f} s", f"{loops:.1f}"]

    theirs = ["py-pde's error", "Its stepping", "aedes-fem is faster by"]
    yield ["1 km² at 5 m", "Steps", "Error", "Stepping", "In C loops", *theirs]
    yield ["the C loop, on A", *figures("C", "plain"), "", "", ""]
    for change, title in _TITLES.items():
        if warnings := best["ours", change].warnings:
            title += f" (warned: {' '.join(warnings)})"
        lead = best["py-pde", change].seconds / best["ours", change].seconds
        yield [title, *figures("ours", change), *figures("py-pde", change)[1:3], f"{lead:.1f}×"]


def references(_: Path, __: Path | None) -> Rows:
    """Work out `cases.FEMALES_BY_CHANGE` again. Only a wind makes the town's tiles differ."""
    yield ["Females to a tile", "Cells", "Extrapolated", "Stored"]
    for change, title in _TITLES.items():
        side, cells = (1000, (5, 2.5)) if change == "wind" else (cases.TILE, (2.5, 1.25))
        females = c_loops.extrapolated(*(grids.aligned(change, side, cell) for cell in cells))
        figures = females * (cases.TILE / side) ** 2, cases.FEMALES_BY_CHANGE[change]
        yield [title, "{:.3g} and {:.3g} m".format(*cells), *(f"{each:.1f}" for each in figures)]
