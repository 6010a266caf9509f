"""Where the cells are too large for a wind or a drift. Everything here is collective."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.scenario.weather import WIND
from aedes_fem.simulation.diagnostics.lengths import (
    SLACK,
    advice,
    judged_zones,
    sampled_days,
    turnover_lengths,
    zone_diffusions,
)
from aedes_fem.simulation.problem import Problem

# Fitted by hand. A wrong one would show as random scenarios that are off and silent, among
# seeds from 1000 on of tests/random_scenarios/hunt.py, which have drifts. The tests of upwinding
# and of a drift's heap in tests/simulation/diagnostics/ check the advice.
_UPWINDING = 0.1  # the share that upwinding may add to the diffusion
_SWEEPS = 2.5  # times √(D × mortality): a faster drift outruns a population
_MOST_CELLS = 4  # that are asked for to the length D/speed
_LOST_GROWTH = 0.01  # of a count, over the run


class _Demand(NamedTuple):
    """The cell size that one species needs in one zone. The greatest is the least met."""

    excess: float  # the size of the zone's cells, over `enough`
    enough: float  # metres
    species: str
    zone: int


def drift_warnings(problem: Problem, sizes: Floats, invades: bool) -> list[str]:
    """Return the warnings for cells of these `sizes`, in metres by zone.

    `invades` says that the population starts rare, and so spreads as a front.
    """
    if not any(transport.velocity for transport in problem.movement.values()):
        return []
    warnings = [*_upwinding(problem, sizes), *_boundary_layers(problem, sizes)]
    if invades:
        warnings += _lost_growth(problem, sizes)
    return warnings


def fastest_wind(problem: Problem) -> float:
    """Return the greatest speed of the wind during the run, in metres a day."""
    series = problem.climate.series
    axes = [series[name] for name in WIND[: problem.space.mesh.dimension] if name in series]
    days = np.concatenate([[0], *(axis.days.clip(0, problem.scenario.days) for axis in axes)])
    return float(np.sqrt(np.max(sum(axis.on(days) ** 2 for axis in axes))))


def _highest_speeds(problem: Problem, name: str) -> Floats:
    """Return, by zone, the greatest speed at which a species is carried, in metres a day."""
    space = problem.space
    has_drift = any(
        table.drift and (not table.species or name in table.species)
        for table in problem.scenario.movement
    )
    if not has_drift:
        return space.largest(np.full(len(space.mesh.zones), fastest_wind(problem)))

    fastest = np.zeros(len(space.mesh.zones))
    for day in sampled_days(problem):
        speeds = np.sqrt(sum(np.square(axis.at(day)) for axis in problem.movement[name].velocity))
        np.maximum.at(fastest, space.site_zones, speeds)
    return space.largest(fastest)


def _typical_speeds(problem: Problem, name: str) -> Floats:
    """Return, by zone, the root mean square of a species' speed over places and days."""
    space = problem.space
    velocity = problem.movement[name].velocity
    days = sampled_days(problem)
    squares = sum(np.square(axis.at(day)) for day in days for axis in velocity) / len(days)
    sums = np.bincount(space.site_zones, space.site_weights * squares, len(space.mesh.zones))
    return np.sqrt(reduce(space.comm, sums) / space.zone_areas)


def _upwinding(problem: Problem, sizes: Floats) -> Iterator[str]:
    """Warn where the cell Péclet number vh/2D is over 1, so that upwinding adds diffusion."""
    diffusions = {name: values.min(axis=0) for name, values in zone_diffusions(problem).items()}
    is_judged = judged_zones(problem)
    speeds = {name: np.where(is_judged, _highest_speeds(problem, name), 0) for name in diffusions}
    peclet = {name: speeds[name] * sizes / 2 / diffusions[name].clip(1e-300) for name in diffusions}
    name = max(peclet, key=lambda name: peclet[name].max())
    zone = int(peclet[name].argmax())
    if peclet[name][zone] > 1 + _UPWINDING:
        diffusion = diffusions[name][zone]
        speed = speeds[name][zone]
        carrier = _carrier(problem)
        remedy = advice(2 * diffusion / speed) if diffusion else "Finer cells lessen that."
        yield (
            f"in a {carrier} of {speed:.3g} m a day, upwinding on cells of {sizes[zone]:.3g} m "
            f"makes the diffusion of {name} {speed * sizes[zone] / 2:.0f} m² a day along the "
            f"{carrier}, where it should be {diffusion:g}. {remedy}"
        )


def _boundary_layers(problem: Problem, sizes: Floats) -> Iterator[str]:
    """Warn of cells that are too coarse for the layer in which a drift heaps mosquitoes up.

    It lies within D/speed of an edge or a barrier, or where the drift converges. The faster the
    drift, the more of the population lives in the layer, and the more cells that needs.
    """
    diffusions = zone_diffusions(problem)
    speeds = {name: _typical_speeds(problem, name) for name in diffusions}
    layers = {}  # the thickness of the layer behind each demand
    for (name, kind, zone), length in turnover_lengths(problem).items():
        if kind == "mortality" and speeds[name][zone]:
            layer = diffusions[name][:, zone].mean() / speeds[name][zone]
            enough = layer / np.clip(length / layer / _SWEEPS, 1, _MOST_CELLS)
            layers[_Demand(sizes[zone] / enough, enough, name, zone)] = layer
    if not layers:
        return

    worst = max(layers)
    if worst.excess > SLACK:
        yield (
            f"cells of {sizes[worst.zone]:.3g} m are coarse beside D/speed = "
            f"{layers[worst]:.3g} m, within which the {_carrier(problem)} heaps up {worst.species} "
            f"in the zone {problem.space.mesh.zones[worst.zone]}, so totals may be off by several "
            f"percent. {advice(min(demand.enough for demand in layers))}"
        )


def _lost_growth(problem: Problem, sizes: Floats) -> Iterator[str]:
    """Warn of cells that slow the growth of a front in a drift.

    A drift v takes v²/4D from a colony's growth rate, and cells of size h add (vh/D)²/16 of that.
    """
    diffusions = zone_diffusions(problem)
    speeds = {name: _typical_speeds(problem, name) for name in diffusions}
    demands = []
    for name, kind, zone in turnover_lengths(problem):
        speed = speeds[name][zone]
        if kind == "growth" and speed:
            diffusion = diffusions[name][:, zone].mean()
            loss_over_h_squared = problem.scenario.days * speed**4 / 64 / diffusion**3
            enough = np.sqrt(_LOST_GROWTH / loss_over_h_squared)
            demands.append(_Demand(sizes[zone] / enough, enough, name, zone))
    if not demands:
        return

    worst = max(demands)
    if worst.excess > SLACK:
        yield (
            f"cells of {sizes[worst.zone]:.3g} m are coarse beside the front of {worst.species} in "
            f"this {_carrier(problem)}, so totals may be off by several percent. "
            + advice(min(demand.enough for demand in demands))
        )


def _carrier(problem: Problem) -> str:
    """Return the word for what carries the mosquitoes."""
    return "drift" if any(table.drift for table in problem.scenario.movement) else "wind"
