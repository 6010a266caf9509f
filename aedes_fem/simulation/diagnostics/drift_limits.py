"""Where the cells are too large for a wind or a drift. Everything here is collective."""

from collections.abc import Iterator

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.scenario.weather import WIND
from aedes_fem.simulation.diagnostics.lengths import (
    advice,
    judged_zones,
    sampled_days,
    turnover_lengths,
    zone_diffusions,
)
from aedes_fem.simulation.problem import Problem

_UPWINDING = 0.1  # of the diffusion
_SWEEPS = 2.5  # times √(D × mortality): a faster drift outruns a population
_MOST_CELLS = 4  # to the length D/speed
_LOST_GROWTH = 0.01  # of a count, over the run


def drift_warnings(problem: Problem, sizes: Floats, invades: bool) -> list[str]:
    """Return the warnings for cells of these `sizes`, by zone. A rare population `invades`."""
    if not any(own.velocity for own in problem.movement.values()):
        return []
    return [
        *_upwinding(problem, sizes),
        *_boundary_layers(problem, sizes),
        *(_lost_growth(problem, sizes) if invades else ()),
    ]


def fastest_wind(problem: Problem) -> float:
    """Return the greatest speed of the run, in metres a day."""
    series = problem.climate.series
    axes = [series[name] for name in WIND[: problem.space.mesh.dimension] if name in series]
    days = np.concatenate([[0], *(axis.days.clip(0, problem.scenario.days) for axis in axes)])
    return float(np.sqrt(np.max(sum(axis.on(days) ** 2 for axis in axes))))


def _speeds(problem: Problem, name: str) -> Floats:
    """Return, by zone, the greatest speed at which a species is carried."""
    space, velocity = problem.space, problem.movement[name].velocity
    fastest = np.full(len(space.mesh.zones), fastest_wind(problem))
    if any(
        table.drift and name in (table.species or [name]) for table in problem.scenario.movement
    ):
        fastest[:] = 0
        for day in sampled_days(problem):
            speeds = np.sqrt(sum(np.square(axis.at(day)) for axis in velocity))
            np.maximum.at(fastest, space.site_zones, speeds)
    return space.largest(fastest)


def _upwinding(problem: Problem, sizes: Floats) -> Iterator[str]:
    least = {name: values.min(axis=0) for name, values in zone_diffusions(problem).items()}
    speeds = {name: _speeds(problem, name) * judged_zones(problem) for name in least}
    ratios = {name: speeds[name] * sizes / 2 / least[name].clip(1e-300) for name in least}
    name = max(ratios, key=lambda name: ratios[name].max())
    zone = int(ratios[name].argmax())
    if ratios[name][zone] > 1 + _UPWINDING:
        diffusion, speed = least[name][zone], speeds[name][zone]
        what = _carrier(problem)
        yield (
            f"in a {what} of {speed:.3g} m a day, upwinding on cells of {sizes[zone]:.3g} m makes "
            f"the diffusion of {name} {speed * sizes[zone] / 2:.0f} m² a day along the {what}, "
            f"where it should be {diffusion:g}. "
            + (advice(2 * diffusion / speed) if diffusion else "Finer cells lessen that.")
        )


def _boundary_layers(problem: Problem, sizes: Floats) -> Iterator[str]:
    """A drift heaps mosquitoes up, within D/speed of an edge or a barrier or where it converges.

    The faster it is, the more of the population lives in the heap, and the more cells that needs.
    """
    diffusions, found = zone_diffusions(problem), []
    speeds = {name: _usual_speeds(problem, name) for name in diffusions}
    for (name, kind, zone), length in turnover_lengths(problem).items():
        if kind == "mortality" and speeds[name][zone]:
            layer = diffusions[name][:, zone].mean() / speeds[name][zone]
            enough = layer / np.clip(length / layer / _SWEEPS, 1, _MOST_CELLS)
            found.append((sizes[zone] / enough, enough, layer, name, zone))
    if found and max(found)[0] > 1.001:
        *_, layer, name, zone = max(found)
        yield (
            f"cells of {sizes[zone]:.3g} m are coarse beside D/speed = {layer:.3g} m, within which "
            f"the {_carrier(problem)} heaps up {name} in the zone "
            f"{problem.space.mesh.zones[zone]}, so totals may be off by several percent. "
            + advice(min(each[1] for each in found))
        )


def _lost_growth(problem: Problem, sizes: Floats) -> Iterator[str]:
    """A drift v takes v²/4D from a colony's growth rate, and cells h add (vh/D)²/16 of that."""
    diffusions, found = zone_diffusions(problem), []
    speeds = {name: _usual_speeds(problem, name) for name in diffusions}
    for name, kind, zone in turnover_lengths(problem):
        if kind == "growth" and (speed := speeds[name][zone]):
            loss = problem.scenario.days * speed**4 / 64 / diffusions[name][:, zone].mean() ** 3
            enough = np.sqrt(_LOST_GROWTH / loss)
            found.append((sizes[zone] / enough, enough, name, zone))
    if found and max(found)[0] > 1.001:
        *_, name, zone = max(found)
        yield (
            f"cells of {sizes[zone]:.3g} m are coarse beside the front of {name} in this "
            f"{_carrier(problem)}, so totals may be off by several percent. "
            + advice(min(each[1] for each in found))
        )


def _usual_speeds(problem: Problem, name: str) -> Floats:
    """Return, by zone, the root mean square of a species' speed over places and days."""
    space, velocity, days = problem.space, problem.movement[name].velocity, sampled_days(problem)
    squares = sum(np.square(axis.at(day)) for day in days for axis in velocity) / len(days)
    sums = np.bincount(space.site_zones, space.site_weights * squares, len(space.mesh.zones))
    return np.sqrt(reduce(space.comm, sums) / space.zone_areas)


def _carrier(problem: Problem) -> str:
    return "drift" if any(table.drift for table in problem.scenario.movement) else "wind"
