"""Each kind of intervention, as effects and pulses on the mesh."""

from collections.abc import Mapping
from dataclasses import replace
from functools import singledispatch

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.zone_names import zone_named
from aedes_fem.models import Model
from aedes_fem.scenario.amounts import rates_of
from aedes_fem.scenario.interventions import (
    Intervention,
    Larvicide,
    Release,
    SourceReduction,
    Trap,
    Treatment,
)
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.coverage import area_of, covered, unit_density
from aedes_fem.simulation.quantities import Field
from aedes_fem.simulation.reductions import Reduction, Reductions
from aedes_fem.simulation.replay import replay_of
from aedes_fem.simulation.schedule import Effect, Pulse, Schedule
from aedes_fem.simulation.timeline import rounded_days
from aedes_fem.simulation.trapping import traps_of
from aedes_fem.solver.space import Space


def build_schedule(
    scenario: Scenario,
    model: Model,
    space: Space,
    jumps: Floats,
    diffusion: Mapping[str, Field] | None = None,
) -> Schedule:
    """Return the scenario's interventions. Traps need the `diffusion` by species. Collective."""
    actions: list[object] = []
    replays, traps = {}, {}
    for key, item in scenario.interventions().items():
        if isinstance(item, Release) and item.log is not None:
            replays[key] = replay_of(item, key, scenario, space)
            actions += [replace(pulse, key=key) for pulse in replays[key].pulses]
        elif isinstance(item, Trap):
            assert diffusion is not None
            traps[key] = traps_of(item, key, scenario, model, space, diffusion)
            actions += [
                Effect("trap", name, rates, 1, *_period(item, scenario.days), key)
                for name, rates in traps[key].death_rates.items()
            ]
        else:
            action = _action(item, f"{key}.where", scenario.days, model, space)
            actions.append(
                replace(action, key=key) if isinstance(action, Effect | Pulse) else action
            )
    return Schedule(
        effects=[action for action in actions if isinstance(action, Effect)],
        pulses=[action for action in actions if isinstance(action, Pulse)],
        reductions=Reductions(space, [a for a in actions if isinstance(a, Reduction)]),
        jumps=jumps,
        days=scenario.days,
        replays=replays,
        traps=traps,
    )


@singledispatch
def _action(item: Intervention, key: str, days: float, model: Model, space: Space) -> object:
    raise TypeError(f"no action is registered for {type(item).__name__}")


@_action.register
def _release(item: Release, key: str, days: float, model: Model, space: Space) -> Effect | Pulse:
    density, area = unit_density(space, item.where, key)
    if item.per_day is not None:
        return Effect("source", item.shares, density, item.per_day, *_period(item, days))
    instants = rounded_days(item.instants(days))
    if item.ratio is None:
        return Pulse(item.shares, density, item.count or 0, instants)
    wild = tuple(item.of or map(str, model.males or model.wild_adults))
    return Pulse(item.shares, density, item.ratio, instants, wild, area)


@_action.register
def _treatment(item: Treatment, key: str, days: float, model: Model, space: Space) -> Effect:
    usual = model.larvae if isinstance(item, Larvicide) else model.mobile
    rates = rates_of(item.kill_rate, item.species, usual)
    highest = max(rates.values())
    targets = {name: rate / (highest or 1) for name, rate in rates.items()}
    starts = item.instants(days)
    ends = np.minimum(starts + item.duration, item.stop(days))
    patch = covered(space, item.where, key, item.drift)
    return Effect("death", targets, patch, highest, rounded_days(starts), rounded_days(ends))


@_action.register
def _reduction(
    item: SourceReduction, key: str, days: float, model: Model, space: Space
) -> Reduction:
    zones, ((start,), (end,)) = space.mesh.zones, _period(item, days)
    chosen = [zone_named(zone, zones, "where.zone") for zone in item.where.zone or zones]
    fractions = item.fraction * np.isin(zones, chosen)
    return Reduction(area_of(space, item.where, key), fractions, start, end)


def _period(item: Intervention, days: float) -> tuple[Floats, Floats]:
    return rounded_days(np.array([item.start])), rounded_days(np.array([item.stop(days)]))
