"""What the mesh cannot resolve, with a cell size that would do. Everything here is collective."""

import math
from collections.abc import Iterator

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.results.series import Series
from aedes_fem.scenario.sections import Placed
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.zone_entries import by_zone
from aedes_fem.simulation.diagnostics.detail import missed_detail
from aedes_fem.simulation.diagnostics.drift_limits import drift_warnings, fastest_wind
from aedes_fem.simulation.diagnostics.edge_layers import layer_warnings
from aedes_fem.simulation.diagnostics.lengths import (
    advice,
    judged_zones,
    sampled_days,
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
from aedes_fem.solver.transport.movement import LEAST_PREFERENCE

_CELLS_TO_A_LENGTH = 4  # at which totals are off by about 2%
_YOUNG = 0.55  # cells to that length, at which a young species' count is off by about 2%
_REGROWTH = 3  # times its lowest count
_MISSED = 0.01  # of a formula's integral, or of what survives a treatment
_MATTERS = 1e-3  # of a species' highest count


def resolution_warnings(problem: Problem) -> list[str]:
    """Return a warning for each way in which the cells are too large."""
    if problem.scenario.solver.well_mixed:
        return []
    sizes = problem.space.cell_sizes
    size = float(sizes @ problem.space.zone_areas) / problem.space.area
    rare = _starts_rare(problem)
    found = [
        *_formulas(problem, size),
        *_edges(problem, size),
        *_traps(problem, size),
        *drift_warnings(problem, sizes, rare),
    ]
    return [*_coarse(problem, sizes, rare), *found, *_levelled(problem)]


def hindsight_warnings(problem: Problem, history: History, series: Series) -> list[str]:
    """Return a warning of coarse cells, if only the course of the run shows that they are."""
    if problem.scenario.solver.well_mixed or _is_uniform(problem):
        return []
    sizes = problem.space.cell_sizes
    if any(_coarse(problem, sizes, _starts_rare(problem))):
        return []
    spans = [
        math.log(trough.highest / trough.lowest)
        for trough in history.memory(TroughsMemory).troughs
        if trough.lowest and trough.highest_since > _REGROWTH * trough.lowest
    ]
    found = _coarse(problem, sizes, True, max(spans)) if spans else ()
    later = [*found, *_young_species(problem, sizes, series)][:1]
    return [*layer_warnings(problem, sizes, history), *later]


def _starts_rare(problem: Problem) -> bool:
    initial = problem.scenario.initial
    return initial.state == "empty" and initial.earlier is None


def _young_species(problem: Problem, sizes: Floats, series: Series) -> Iterator[str]:
    """A species that has only just been bred lies in a layer as thin as √(D/its rate of growth)."""
    counts = np.array([row.counts.sum(axis=0) for row in series.rows])
    days = np.array([row.day for row in series.rows])
    released = {name for release in problem.scenario.release for name in release.shares}
    judged = judged_zones(problem)
    diffusions = [values.mean(axis=0) for values in zone_diffusions(problem).values()]
    least = np.min([np.where(d > 0, d, np.inf) for d in diffusions] or np.inf, axis=0)
    for name, count in zip(series.species, counts.T, strict=True):
        rise = (count[1:] / count[:-1].clip(1e-100)).clip(1, 20)
        rates = np.log(rise) / np.diff(days) * (count[1:] > max(1, _MATTERS * count.max()))
        coarse = np.sqrt(rates) * np.max(sizes / np.sqrt(least) * judged) / _YOUNG
        if name not in released and coarse.max(initial=0) > 1:
            size = float(sizes[judged].max())
            yield (
                f"cells of {size:.3g} m are coarse beside √(D/growth) while {name} first "
                f"multiplies, so its count up to day {days[1:][coarse > 1][-1]:g} may be off by "
                f"several percent. {advice(size / coarse.max())}"
            )


def _is_uniform(problem: Problem) -> bool:
    """Whether every place is like every other, so that any mesh is exact."""
    scenario, space = problem.scenario, problem.space
    places = [item.where for item in scenario.interventions().values()]
    starts = scenario.initial.species.values()
    places += [start.where for start in starts if isinstance(start, Placed)]
    return not (
        len(space.mesh.zones) > 1
        or scenario.boundary
        or scenario.initial.earlier
        or scenario.movement
        or fastest_wind(problem)
        or any(place.shapes for place in places)
        or any(field.spatial for field in (*problem.reaction.values(), *_starts(problem)))
    )


def _starts(problem: Problem) -> list[Field]:
    space = problem.space
    return [
        Field(key, by_zone(key, start, 0.0, space.mesh), space, problem.climate)
        for name, start in problem.scenario.initial.species.items()
        if not isinstance(start, Placed) and (key := f"initial.{name}")
    ]


def _coarse(problem: Problem, sizes: Floats, invades: bool, span: float = 0) -> Iterator[str]:
    """Warn of coarse cells. √(D/growth) needs more of them if a population `invades`.

    An error in a rate is multiplied by the `span` of e-foldings that a population passes through.
    """
    if _is_uniform(problem):
        return
    needed = {"mortality": _CELLS_TO_A_LENGTH, "growth": _CELLS_TO_A_LENGTH / (1 if invades else 2)}
    lengths, zones = turnover_lengths(problem), problem.space.mesh.zones
    if lengths:
        enough = {
            key: length / needed[key[1]] / math.sqrt(max(1, span / 3))
            for key, length in lengths.items()
        }
        name, kind, zone = worst = max(enough, key=lambda key: sizes[key[2]] / enough[key])
        if sizes[zone] > 1.001 * enough[worst]:
            yield (
                f"cells of {sizes[zone]:.3g} m are coarse beside √(D/{kind}) = "
                f"{lengths[worst]:.3g} m of {name} in the zone {zones[zone]}, so totals may be off "
                f"by several percent. {advice(min(enough.values()))}"
            )


def _formulas(problem: Problem, size: float) -> Iterator[str]:
    changing = (*problem.reaction.values(), *problem.diffusion.values())
    changing += tuple(f for f in problem.movement_fields if f.key.startswith("movement."))
    for field in (*changing, *_starts(problem)):
        days = sampled_days(problem) if field in changing and field.varies else np.zeros(1)
        # Jumps are averaged over their cells, which keeps the count of a start exactly.
        allowed = _MISSED * (1 if not field.switches else 1.5 if field in changing else 5)
        if not field.spatial:
            continue
        checks = [(field.on_cells, allowed)]
        if field in _preferences(problem):  # a narrow dip holds few mosquitoes, but bars their way
            checks.append((True, 5 * _MISSED))
        for reciprocal, most in checks:
            if (missed := missed_detail(field, problem.space, days, reciprocal)) > most:
                yield (
                    f"{field.key} has detail that the mesh misses: on cells of {size:.3g} m, "
                    f"{min(missed, 1):.0%} of the formula is lost or misplaced. "
                    f"{advice(size * most / missed)} The edge of a zone is followed exactly."
                )
                break


def _preferences(problem: Problem) -> list[Field]:
    return [field for field in problem.movement_fields if field.key.endswith(".preference")]


def _levelled(problem: Problem) -> Iterator[str]:
    """Where a preference is raised to its floor, the taxis that its slope stands for is lost."""
    space = problem.space
    for field in (field for field in _preferences(problem) if field.spatial):
        for day in sampled_days(problem) if field.varies else [0]:
            values = np.asarray(field.at(day))
            floor = LEAST_PREFERENCE * space.largest(values.max(initial=0))
            if (share := space.mean(1.0 * ((values > 0) & (values < floor)))) > _MISSED:
                yield (
                    f"{field.key} is under a millionth of its highest value on {share:.0%} of the "
                    "map. There it is taken as level, and draws no mosquitoes. Give so strong a "
                    "taxis as a drift, which is the diffusion times the slope of ln(preference)."
                )
                break


def _traps(problem: Problem, size: float) -> Iterator[str]:
    enough = {}
    for key, error in trap_errors(problem, size).items():
        resolved = problem.schedule.traps[key].radius / _CELLS_TO_A_LENGTH
        if size > resolved and error > 2 * _MISSED:
            enough[key] = max(size * _MISSED / error, resolved)
    if enough:
        worst = min(enough, key=enough.__getitem__)
        others = (
            f" The same holds for {len(enough) - 1:,} more of the tables."
            if len(enough) > 1
            else ""
        )
        yield (
            f"cells of {size:.3g} m are coarse beside the dip in density around {worst}, so its "
            f"catch may be off by several percent.{others} {advice(enough[worst])}"
        )


def _edges(problem: Problem, size: float) -> Iterator[str]:
    errors = {
        "a spray or a larvicide": treatment_edge_error(problem, size, zone_diffusions(problem)),
        "a source reduction": reduction_edge_error(problem),
    }
    allowed = _MISSED / (4 if _starts_rare(problem) else 1)  # they may then hold little of the map
    for what, error in errors.items():
        if error > allowed:
            yield (
                f"the edge of {what} cuts through cells of {size:.3g} m, so totals may be off by "
                f"{min(error, 1):.1%} or more. {advice(size * allowed / error)}"
            )
    most = 5 * _MISSED  # as for the formula of a preference
    for keys, missed in preference_edge_errors(problem).items():
        if missed > most:
            yield (
                f"the edge of {keys} cuts through cells of {size:.3g} m, which miss {missed:.0%} "
                f"of its resistance to movement. {advice(size * most / missed)} The edge of a zone "
                "is followed exactly."
            )
