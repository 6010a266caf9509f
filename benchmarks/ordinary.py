"""Case A and three ordinary changes to it, against a C loop and against py-pde."""

from pathlib import Path

from benchmarks import c_loops, cases, grids
from benchmarks.timing import (
    Rows,
    Stepped,
    in_turns,
    loop_entrant,
    seconds_to_reach,
    simulation_entrant,
)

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
    runs = _race(folder)
    yardstick = runs["C", "plain"]

    def figures(run: Stepped, change: str) -> list[str]:
        return [
            f"{run.steps:,}",
            f"{cases.error_in_town(run.females, change):+.2%}",
            f"{run.seconds:.2f} s",
            f"{run.seconds / yardstick.seconds:.1f}",
        ]

    yield ["1 km² at 5 m", "Steps", "Error", "Stepping", "In C loops"]
    yield ["the C loop, on A", *figures(yardstick, "plain")]
    for change, title in _TITLES.items():
        ours = runs["ours", change]
        if ours.warnings:
            title += f" (warned: {' '.join(ours.warnings)})"
        yield [title, *figures(ours, change)]

    yield []
    yield ["py-pde", *_GRIDS, "aedes-fem is faster at 5 m by", "and at equal error by"]
    for change, title in _TITLES.items():
        ours = runs["ours", change]
        theirs = [runs[grid, change] for grid in _GRIDS]
        curve = [(cases.error_in_town(run.females, change), run.seconds) for run in theirs]
        at_our_error = seconds_to_reach(abs(cases.error_in_town(ours.females, change)), curve)
        yield [
            title,
            *(f"{error:+.2%}, {seconds:.2f} s" for error, seconds in curve),
            f"{theirs[0].seconds / ours.seconds:.1f}×",
            f"{at_our_error / ours.seconds:.1f}×",
        ]


def _race(folder: Path) -> dict[tuple[str, str], Stepped]:
    """Return the quickest run of each program on each change to case A."""
    from benchmarks import fused_py_pde  # only the parts that use py-pde need it installed

    plain_steps = grids.DAYS * grids.aligned("plain", cases.TILE, 5).steps_a_day
    entrants = {("C", "plain"): loop_entrant(c_loops.yardstick(), plain_steps)}
    for change, scenario in cases.ordinary(folder).items():
        entrants["ours", change] = simulation_entrant(scenario)
        for grid, cell in _GRIDS.items():
            case = grids.aligned(change, 1000, cell)
            loop = fused_py_pde.compiled(case)
            entrants[grid, change] = loop_entrant(loop, grids.DAYS * case.steps_a_day)
    return in_turns(entrants)


def references(_: Path, __: Path | None) -> Rows:
    """Work out `cases.FEMALES_BY_CHANGE` again."""
    yield ["Females to a tile", "Cells", "Extrapolated", "Stored"]
    for change, title in _TITLES.items():
        if change == "wind":  # which alone makes the town's tiles differ
            side = 1000
            coarse = 5.0
        else:
            side = cases.TILE
            coarse = 2.5
        fine = coarse / 2
        females = c_loops.extrapolated(
            grids.aligned(change, side, coarse), grids.aligned(change, side, fine)
        )
        yield [
            title,
            f"{coarse:.3g} and {fine:.3g} m",
            f"{females * (cases.TILE / side) ** 2:.1f}",
            f"{cases.FEMALES_BY_CHANGE[change]:.1f}",
        ]
