"""What the mesh cannot resolve, with a cell size that would do. Everything here is collective."""

import math
from collections.abc import Iterator

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.results.series import Series
from aedes_fem.scenario.sections import Placed
from aedes_fem.simulation.diagnostics.drift_limits import drift_warnings, fastest_wind
from aedes_fem.simulation.diagnostics.edge_layers import layer_warnings
from aedes_fem.simulation.diagnostics.formulas import (
    MISSED_OF_RESISTANCE,
    detail_warnings,
    levelled_warnings,
    starting_fields,
)
from aedes_fem.simulation.diagnostics.lengths import (
    SLACK,
    advice,
    judged_zones,
    turnover_lengths,
    zone_diffusions,
)
from aedes_fem.simulation.diagnostics.trap_error import trap_errors
from aedes_fem.simulation.diagnostics.treatment_edges import (
    preference_edge_errors,
    reduction_edge_error,
    treatment_edge_error,
)
from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.bottlenecks import TroughsMemory
from aedes_fem.simulation.problem import Problem

# These were fitted by hand, on seeds 0 to 999 of tests/random_scenarios/hunt.py, so that no total
# is over 2% off without a warning. A seed that is off and silent would show a wrong one, and so
# would tests/simulation/diagnostics/. Seed 26 is known to stay 2.4% off on the advised cells.
_CELLS_TO_A_LENGTH = 4  # at which totals are off by about 2%
_CELLS_TO_GROWTH_LENGTH = 2  # the same for √(D/growth), unless the population invades
_YOUNG = 0.55  # cell size over √(D/growth), at which a young species' count is off by about 2%
_LARGEST_RISE = 20  # times, between two rows: a count that starts from nothing is taken to do this
_MATTERS = 1e-3  # of a species' highest count: the growth of a smaller count is ignored
_REGROWTH = 3  # times its lowest count, by which a population has rebounded
_USUAL_SPAN = 3  # e-foldings of a rebound, beyond which it needs finer cells
_EDGE_ERROR = 0.01  # of what survives a treatment, or of the capacity that a reduction leaves
_EDGE_ERROR_IF_RARE = 0.0025  # a rare population may lie on little of the map, and at that edge

# Chosen by hand. tests/simulation/interventions/test_traps.py has traps on both sides of the limit.
_TRAP_ERROR = 0.02  # of a catch, above which it is warned of
_ADVISED_TRAP_ERROR = 0.01


def resolution_warnings(problem: Problem) -> list[str]:
    """Return a warning for each way in which the cells are too large."""
    if problem.scenario.solver.well_mixed:
        return []
    sizes = problem.space.cell_sizes  # by zone
    mean_size = float(sizes @ problem.space.zone_areas) / problem.space.area
    invades = _starts_rare(problem)
    return [
        *_coarse_cells(problem, sizes, invades),
        *detail_warnings(problem, mean_size),
        *_treatment_edges(problem, mean_size),
        *_traps(problem, mean_size),
        *drift_warnings(problem, sizes, invades),
        *levelled_warnings(problem),
    ]


def hindsight_warnings(problem: Problem, history: History, series: Series) -> list[str]:
    """Return the warnings of coarse cells that only the course of the run shows."""
    if problem.scenario.solver.well_mixed or _is_uniform(problem):
        return []
    sizes = problem.space.cell_sizes
    if any(_coarse_cells(problem, sizes, _starts_rare(problem))):  # it was warned of at the start
        return []

    # A population that rebounds from a trough invades the land that it had lost.
    spans = [
        math.log(trough.highest / trough.lowest)
        for trough in history.memory(TroughsMemory).troughs
        if trough.lowest and trough.highest_since > _REGROWTH * trough.lowest
    ]
    of_growth: list[str] = []
    if spans:
        of_growth += _coarse_cells(problem, sizes, invades=True, span=max(spans))
    of_growth += _young_species(problem, sizes, series)
    return [*layer_warnings(problem, sizes, history), *of_growth[:1]]


def _starts_rare(problem: Problem) -> bool:
    initial = problem.scenario.initial
    return initial.state == "empty" and initial.earlier is None


def _is_uniform(problem: Problem) -> bool:
    """Return whether every place is like every other, so that any mesh is exact."""
    scenario = problem.scenario
    places = [intervention.where for intervention in scenario.interventions().values()]
    starts = scenario.initial.species.values()
    places += [start.where for start in starts if isinstance(start, Placed)]
    return not (
        len(problem.space.mesh.zones) > 1
        or scenario.boundary
        or scenario.initial.earlier
        or scenario.movement
        or fastest_wind(problem)
        or any(place.shapes for place in places)
        or any(field.spatial for field in (*problem.reaction.values(), *starting_fields(problem)))
    )


def _coarse_cells(problem: Problem, sizes: Floats, invades: bool, span: float = 0) -> Iterator[str]:
    """Warn of cells that are coarse beside √(D/mortality) or √(D/growth).

    The second needs more cells if a population `invades`. An error in a rate is multiplied by the
    `span` of e-foldings that a population passes through.
    """
    if _is_uniform(problem):
        return
    lengths = turnover_lengths(problem)
    if not lengths:
        return

    cells_needed = {
        "mortality": _CELLS_TO_A_LENGTH,
        "growth": _CELLS_TO_A_LENGTH if invades else _CELLS_TO_GROWTH_LENGTH,
    }
    finer = math.sqrt(max(1, span / _USUAL_SPAN))  # since the error goes as the size squared
    enough = {
        turnover: length / cells_needed[turnover.kind] / finer
        for turnover, length in lengths.items()
    }
    worst = max(enough, key=lambda turnover: sizes[turnover.zone] / enough[turnover])
    size = sizes[worst.zone]
    if size > SLACK * enough[worst]:
        zone = problem.space.mesh.zones[worst.zone]
        yield (
            f"cells of {size:.3g} m are coarse beside √(D/{worst.kind}) = {lengths[worst]:.3g} m "
            f"of {worst.species} in the zone {zone}, so totals may be off by several percent. "
            + advice(min(enough.values()))
        )


def _young_species(problem: Problem, sizes: Floats, series: Series) -> Iterator[str]:
    """Warn of cells that are coarse for a species that has only just been bred.

    It lies in a layer as thin as √(D/growth), for the rate at which its count then grows.
    """
    counts = np.array([row.counts.sum(axis=0) for row in series.rows])
    days = np.array([row.day for row in series.rows])
    released = {name for release in problem.scenario.release for name in release.shares}

    least_diffusion = np.full(len(sizes), np.inf)  # by zone, of the species that move there
    for by_day in zone_diffusions(problem).values():
        diffusion = by_day.mean(axis=0)
        least_diffusion = np.minimum(least_diffusion, np.where(diffusion > 0, diffusion, np.inf))
    is_judged = judged_zones(problem)
    size_over_root_diffusion = np.max(sizes / np.sqrt(least_diffusion), where=is_judged, initial=0)

    for name, count in zip(series.species, counts.T, strict=True):
        if name in released:
            continue
        rise = (count[1:] / count[:-1].clip(1e-100)).clip(1, _LARGEST_RISE)
        matters = count[1:] > max(1, _MATTERS * count.max())
        growth = np.where(matters, np.log(rise) / np.diff(days), 0)
        excess = np.sqrt(growth) * size_over_root_diffusion / _YOUNG  # 1 on cells that just do
        if excess.max(initial=0) > 1:
            size = float(sizes[is_judged].max())
            last_day = days[1:][excess > 1][-1]
            yield (
                f"cells of {size:.3g} m are coarse beside √(D/growth) while {name} first "
                f"multiplies, so its count up to day {last_day:g} may be off by several percent. "
                + advice(size / excess.max())
            )


def _traps(problem: Problem, size: float) -> Iterator[str]:
    """Warn of the table of traps that needs the finest cells, if this `size` is too coarse."""
    enough = {}
    for key, error in trap_errors(problem, size).items():
        resolving_size = problem.schedule.traps[key].radius / _CELLS_TO_A_LENGTH
        if size > resolving_size and error > _TRAP_ERROR:
            enough[key] = max(size * _ADVISED_TRAP_ERROR / error, resolving_size)
    if not enough:
        return

    worst = min(enough, key=enough.__getitem__)
    others = ""
    if len(enough) > 1:
        others = f" The same holds for {len(enough) - 1:,} more of the tables."
    yield (
        f"cells of {size:.3g} m are coarse beside the dip in density around {worst}, so its "
        f"catch may be off by several percent.{others} {advice(enough[worst])}"
    )


def _treatment_edges(problem: Problem, size: float) -> Iterator[str]:
    """Warn of treatments whose edges cut through too much of the cells."""
    errors = {
        "a spray or a larvicide": treatment_edge_error(problem, size, zone_diffusions(problem)),
        "a source reduction": reduction_edge_error(problem),
    }
    allowed = _EDGE_ERROR_IF_RARE if _starts_rare(problem) else _EDGE_ERROR
    for treatment, error in errors.items():
        if error > allowed:
            yield (
                f"the edge of {treatment} cuts through cells of {size:.3g} m, so totals may be off "
                f"by {min(error, 1):.1%} or more. {advice(size * allowed / error)}"
            )

    for keys, missed in preference_edge_errors(problem).items():
        if missed > MISSED_OF_RESISTANCE:
            yield (
                f"the edge of {keys} cuts through cells of {size:.3g} m, which miss {missed:.0%} "
                f"of its resistance to movement. {advice(size * MISSED_OF_RESISTANCE / missed)} "
                "The edge of a zone is followed exactly."
            )
