"""Case A and three ordinary changes to it, against a C loop and against py-pde."""

from pathlib import Path

from benchmarks import c_loops, cases, grids
from benchmarks.timing import Rows, in_turns, looping, seconds_to_reach, stepping

_TITLES = {
    "plain": "A, continuous releases",
    "weekly": "in weekly batches",
    "season": "diffusion by zone and season",
    "wind": "daily wind from a station",
}
_GRIDS = {"At 5 m": 5, "At 2.5 m": 2.5}  # py-pde's coarsest that line up with every kerb


def ordinary(folder: Path, _: Path | None) -> Rows:
    """Cells are of 5 m. A "C loop" is always the yardstick's time on plain A.

    py-pde's time at the error of aedes-fem is interpolated between its two grids.
    """
    from benchmarks import fused_py_pde

    plain_steps = grids.DAYS * grids.aligned("plain", cases.TILE, 5).steps_a_day
    entrants = {("C", "plain"): looping(c_loops.yardstick(), plain_steps)}
    for change, scenario in cases.ordinary(folder).items():
        entrants["ours", change] = stepping(scenario)
        for program, cell in _GRIDS.items():
            case = grids.aligned(change, 1000, cell)
            loop = fused_py_pde.compiled(case)
            entrants[program, change] = looping(loop, grids.DAYS * case.steps_a_day)
    best = in_turns(entrants)

    def outcome(program: str, change: str) -> tuple[float, float]:
        run = best[program, change]
        return run.females / (cases.TILES * cases.FEMALES_BY_CHANGE[change]) - 1, run.seconds

    def figures(program: str, change: str) -> list[str]:
        steps, (error, seconds) = best[program, change].steps, outcome(program, change)
        loops = seconds / best["C", "plain"].seconds
        return [f"{steps:,}", f"{error:+.2%}", f"{seconds:.2f} s", f"{loops:.1f}"]

    yield ["1 km² at 5 m", "Steps", "Error", "Stepping", "In C loops"]
    yield ["the C loop, on A", *figures("C", "plain")]
    for change, title in _TITLES.items():
        if warnings := best["ours", change].warnings:
            title += f" (warned: {' '.join(warnings)})"
        yield [title, *figures("ours", change)]
    yield []
    yield ["py-pde", *_GRIDS, "aedes-fem is faster at 5 m by", "and at equal error by"]
    for change, title in _TITLES.items():
        (error, ours), curve = outcome("ours", change), [outcome(grid, change) for grid in _GRIDS]
        times = curve[0][1], seconds_to_reach(abs(error), curve)
        runs = [", ".join(figures(grid, change)[1:3]) for grid in _GRIDS]
        yield [title, *runs, *(f"{theirs / ours:.1f}×" for theirs in times)]


def references(_: Path, __: Path | None) -> Rows:
    """Work out `cases.FEMALES_BY_CHANGE` again. Only a wind makes the town's tiles differ."""
    yield ["Females to a tile", "Cells", "Extrapolated", "Stored"]
    for change, title in _TITLES.items():
        side, cells = (1000, (5, 2.5)) if change == "wind" else (cases.TILE, (2.5, 1.25))
        females = c_loops.extrapolated(*(grids.aligned(change, side, cell) for cell in cells))
        figures = females * (cases.TILE / side) ** 2, cases.FEMALES_BY_CHANGE[change]
        yield [title, "{:.3g} and {:.3g} m".format(*cells), *(f"{each:.1f}" for each in figures)]
