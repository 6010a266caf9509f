"""What the mesh cannot resolve, with a cell size that would do. Everything here is collective."""

import math
from collections.abc import Iterator

import numpy as np

from aedes_fem.analysis.scales import turnover_rates
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.inputs.maps.city import WATER
from aedes_fem.results.series import Series
from aedes_fem.scenario.sections import Placed
from aedes_fem.scenario.weather import WIND
from aedes_fem.simulation.bottlenecks import Trough
from aedes_fem.simulation.detail import missed_detail
from aedes_fem.simulation.edges import reduction_edge_error, treatment_edge_error
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.quantities import Field, by_zone
from aedes_fem.solver.space import Space

_CELLS_TO_A_LENGTH = 4  # at which totals are off by about 2%
_YOUNG = 0.55  # cells to that length, at which a young species' count is off by about 2%
_REGROWTH = 3  # times its lowest count
_UPWINDING = 0.1  # of the diffusion
_MISSED = 0.01  # of a formula's integral, or of what survives a treatment
_DAYS = 13  # on which coefficients that change are looked at
_MATTERS = 1e-3  # of the map: a smaller zone decides no cell size


def resolution_warnings(problem: Problem) -> list[str]:
    """Return a warning for each way in which the cells are too large."""
    if problem.scenario.solver.well_mixed:
        return []
    sizes = _cell_sizes(problem.space)
    size = float(sizes @ problem.space.zone_areas) / problem.space.area
    found = [*_formulas(problem, size), *_edges(problem, size), *_upwinding(problem, sizes)]
    return [*_coarse(problem, sizes, _starts_rare(problem)), *found]


def hindsight_warnings(problem: Problem, troughs: list[Trough], series: Series) -> list[str]:
    """Return a warning of coarse cells, if only the course of the run shows that they are."""
    if problem.scenario.solver.well_mixed or _is_uniform(problem):
        return []
    sizes = _cell_sizes(problem.space)
    if any(_coarse(problem, sizes, _starts_rare(problem))):
        return []
    spans = [
        math.log(trough.highest / trough.lowest)
        for trough in troughs
        if trough.lowest and trough.highest_since > _REGROWTH * trough.lowest
    ]
    found = _coarse(problem, sizes, True, max(spans)) if spans else ()
    return [*found, *_young_species(problem, sizes, series)][:1]


def _starts_rare(problem: Problem) -> bool:
    initial = problem.scenario.initial
    return initial.state == "empty" and initial.earlier is None


def _young_species(problem: Problem, sizes: Floats, series: Series) -> Iterator[str]:
    """A species that has only just been bred lies in a layer as thin as √(D/its rate of growth)."""
    counts = np.array([row.counts.sum(axis=0) for row in series.rows])
    days = np.array([row.day for row in series.rows])
    released = {release.species for release in problem.scenario.release}
    judged = _judged_zones(problem)
    diffusions = [values.mean(axis=0) for values in _diffusions(problem).values()]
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
                f"several percent. {_advice(size / coarse.max())}"
            )


def _cell_sizes(space: Space) -> Floats:
    """Return, by zone, the middle side of a cell, as a mean over the zone's area."""
    corners, areas = space.points[space.cells], space.corner_weights().sum(axis=1)
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    middle = sides[:, 0] if sides.shape[1] == 2 else sides.sum(1) - sides.max(1) - sides.min(1)
    sums = np.bincount(space.cell_zones, areas * middle, len(space.mesh.zones))
    return reduce(space.comm, sums) / space.zone_areas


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
        or _fastest_wind(problem)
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


def _days(problem: Problem) -> Floats:
    """Return days all through the run. They fall at every time of day, so no cycle is missed."""
    if not problem.equations.varies:
        return np.zeros(1)
    return problem.scenario.days * (np.arange(_DAYS) * 0.618034 % 1)


def _diffusions(problem: Problem) -> dict[str, Floats]:
    """Return the diffusion of each mobile species, as [day, zone]."""
    fields = {s.name: problem.diffusion[str(s.diffusion)] for s in problem.model.mobile}
    found = {
        f: np.array([f.by_zone(d) for d in _days(problem)]) for f in dict.fromkeys(fields.values())
    }
    return {name: found[field] for name, field in fields.items()}


def _fastest_wind(problem: Problem) -> float:
    """Return the greatest speed of the run, in metres a day."""
    series = problem.climate.series
    axes = [series[name] for name in WIND[: problem.space.mesh.dimension] if name in series]
    days = np.concatenate([[0], *(axis.days.clip(0, problem.scenario.days) for axis in axes)])
    return float(np.sqrt(np.max(sum(axis.on(days) ** 2 for axis in axes))))


def _judged_zones(problem: Problem) -> np.ndarray:
    space = problem.space
    return (space.zone_areas > _MATTERS * space.area) & (np.array(space.mesh.zones) != WATER)


def _coarse(problem: Problem, sizes: Floats, invades: bool, span: float = 0) -> Iterator[str]:
    """The length of growth counts in full only where a population `invades` empty land.

    An error in a rate is multiplied by the `span` of e-foldings that a population passes through.
    """
    if _is_uniform(problem):
        return
    needed = {"mortality": _CELLS_TO_A_LENGTH, "growth": _CELLS_TO_A_LENGTH / (1 if invades else 2)}
    days, zones = _days(problem), problem.space.mesh.zones
    values = {n: np.array([f.by_zone(d) for d in days]) for n, f in problem.reaction.items()}
    lengths = {}
    for kind, by_species in turnover_rates(problem.model, values).items():
        for name, diffusion in _diffusions(problem).items():
            rate = np.broadcast_to(by_species[name], diffusion.shape).mean(axis=0)
            mean = diffusion.mean(axis=0)
            for zone in np.flatnonzero((rate * mean > 0) & _judged_zones(problem)):
                lengths[name, kind, zone] = math.sqrt(mean[zone] / rate[zone])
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
                f"by several percent. {_advice(min(enough.values()))}"
            )


def _speeds(problem: Problem, name: str) -> Floats:
    """Return, by zone, the greatest speed at which a species is carried."""
    space, velocity = problem.space, problem.movement[name].velocity
    fastest = np.full(len(space.mesh.zones), _fastest_wind(problem))
    if any(
        table.drift and name in (table.species or [name]) for table in problem.scenario.movement
    ):
        fastest[:] = 0
        for day in _days(problem):
            speeds = np.sqrt(sum(np.square(axis.at(day)) for axis in velocity))
            np.maximum.at(fastest, space.site_zones, speeds)
    return space.largest(fastest)


def _upwinding(problem: Problem, sizes: Floats) -> Iterator[str]:
    if not any(own.velocity for own in problem.movement.values()):
        return
    least = {name: values.min(axis=0) for name, values in _diffusions(problem).items()}
    speeds = {name: _speeds(problem, name) * _judged_zones(problem) for name in least}
    ratios = {name: speeds[name] * sizes / 2 / least[name].clip(1e-300) for name in least}
    name = max(ratios, key=lambda name: ratios[name].max())
    zone = int(ratios[name].argmax())
    if ratios[name][zone] > 1 + _UPWINDING:
        diffusion, speed = least[name][zone], speeds[name][zone]
        what = "drift" if any(table.drift for table in problem.scenario.movement) else "wind"
        yield (
            f"in a {what} of {speed:.3g} m a day, upwinding on cells of {sizes[zone]:.3g} m makes "
            f"the diffusion of {name} {speed * sizes[zone] / 2:.0f} m² a day along the {what}, "
            f"where it should be {diffusion:g}. "
            + (_advice(2 * diffusion / speed) if diffusion else "Finer cells lessen that.")
        )


def _formulas(problem: Problem, size: float) -> Iterator[str]:
    changing = (*problem.reaction.values(), *problem.diffusion.values())
    changing += tuple(f for f in problem.movement_fields if f.key.startswith("movement."))
    for field in (*changing, *_starts(problem)):
        days = _days(problem) if field in changing and field.varies else np.zeros(1)
        # Jumps are averaged over their cells, which keeps the count of a start exactly.
        allowed = _MISSED * (1 if not field.switches else 1.5 if field in changing else 5)
        if field.spatial and (missed := missed_detail(field, problem.space, days)) > allowed:
            yield (
                f"{field.key} has detail that the mesh misses: on cells of {size:.3g} m, "
                f"{min(missed, 1):.0%} of the formula is lost or misplaced. "
                f"{_advice(size * allowed / missed)} The edge of a zone is followed exactly."
            )


def _edges(problem: Problem, size: float) -> Iterator[str]:
    errors = {
        "a spray or a larvicide": treatment_edge_error(problem, size, _diffusions(problem)),
        "a source reduction": reduction_edge_error(problem),
    }
    allowed = _MISSED / (4 if _starts_rare(problem) else 1)  # they may then hold little of the map
    for what, error in errors.items():
        if error > allowed:
            yield (
                f"the edge of {what} cuts through cells of {size:.3g} m, so totals may be off by "
                f"{min(error, 1):.1%} or more. {_advice(size * allowed / error)}"
            )


def _advice(size: float) -> str:
    unit = 10 ** math.floor(math.log10(size) - 1)
    return f"A cell size of {math.floor(size / unit + 1e-6) * unit:.2g} m would do."
