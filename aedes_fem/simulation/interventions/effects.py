"""Each kind of intervention, as effects and pulses on the mesh. Everything here is collective."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.polygons import Shape
from aedes_fem.inputs.zone_names import zone_named
from aedes_fem.meshing.houses import Coverage, housing_in, share_of
from aedes_fem.models import Model
from aedes_fem.scenario.amounts import rates_of
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.interventions import Larvicide, Release, SourceReduction, Trap, Treatment
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.places import (
    area_of,
    covered,
    covered_by,
    unit_density,
    zones_of,
)
from aedes_fem.simulation.interventions.actions import Effect, Pulse
from aedes_fem.simulation.interventions.reductions import Reduction, Reductions
from aedes_fem.simulation.interventions.release_formulas import Route, TimeFormula
from aedes_fem.simulation.interventions.release_log import replay_of
from aedes_fem.simulation.interventions.schedule import Replay, Schedule
from aedes_fem.simulation.interventions.timing import times_of
from aedes_fem.simulation.interventions.trapping import Moments, Traps, moments_over_time, traps_of
from aedes_fem.simulation.interventions.triggers import Monitor
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.space.space import Space

_TRIED = 9  # days on which a place that moves is tried before the run


def build_schedule(
    scenario: Scenario,
    model: Model,
    space: Space,
    jumps: Floats,
    diffusion: Mapping[str, Field] | None = None,
) -> Schedule:
    """Return the scenario's interventions. Traps need the `diffusion` of each mobile species."""
    builder, items = _Builder(scenario, model, space, jumps), scenario.interventions()
    moments = _moments(diffusion, scenario.days) if scenario.trap and diffusion else {}
    for key, item in items.items():
        match item:
            case Release():
                builder.add_release(item, key)
            case Treatment():
                builder.add_treatment(item, key)
            case Trap() if diffusion is not None:
                builder.add_traps(item, key, moments)
            case SourceReduction():
                builder.add_reduction(item, key)
            case _:
                raise TypeError(f"{key} cannot be built")
    return Schedule(
        builder.effects,
        builder.pulses,
        Reductions(space, builder.reductions),
        jumps,
        scenario.days,
        builder.replays,
        builder.traps,
        builder.coverages,
        {
            key: Monitor(item, key, scenario.days, model, space, builder.traps)
            for key, item in items.items()
            if item.trigger
        },
        builder.stops,
    )


def _moments(diffusion: Mapping[str, Field], days: float) -> dict[str, Moments]:
    distinct = {
        field: moments_over_time(field, days) for field in dict.fromkeys(diffusion.values())
    }
    return {name: distinct[field] for name, field in diffusion.items()}


class _Builder:
    """Collects the parts of a `Schedule`."""

    def __init__(self, scenario: Scenario, model: Model, space: Space, jumps: Floats) -> None:
        self._scenario, self._model, self._space, self._jumps = scenario, model, space, jumps
        self.effects, self.pulses = list[Effect](), list[Pulse]()
        self.reductions, self.stops = list[Reduction](), np.empty(0)
        self.replays, self.traps = dict[str, Replay](), dict[str, Traps]()
        self.coverages: dict[str, Coverage] = {}

    def add_release(self, item: Release, key: str) -> None:
        scenario, model, space = self._scenario, self._model, self._space
        if item.log is not None:
            self.replays[key] = replay_of(item, key, scenario, space)
            self.pulses += [replace(pulse, key=key) for pulse in self.replays[key].pulses]
            return
        starts, ends = times_of(item, scenario.days)
        size = getattr(item, item.size)
        course = TimeFormula(size, f"{key}.{item.size}") if isinstance(size, str) else None
        route = Route(space, item.where, item.shift, key) if item.shift else None
        if route:  # it may come from off the map, so its density stands for the count alone
            density, area = unit_density(space, Place(), key)
        else:
            density, area = unit_density(space, item.where, f"{key}.where")
        amount = 1 if course else size
        if item.is_pulsed:
            wild = item.of or map(str, model.males or model.wild_adults)
            of, cap = tuple(wild) if item.size == "ratio" else (), item.cap
            pulse = Pulse(item.shares, density, amount, starts, of, area, key)
            pulse = replace(pulse, cap=math.inf if cap is None else cap, course=course, route=route)
            for day in [*starts[:: len(starts) // _TRIED + 1], *starts[-1:]]:
                pulse.on(day)
            self.pulses.append(pulse)
        else:
            effect = Effect("source", item.shares, density, amount, starts, ends, key)
            self.effects.append(replace(effect, course=course, route=route))
            self._follow(self.effects[-1])

    def _follow(self, effect: Effect) -> None:
        """Try a continuous release before the run, and have steps keep up with its place."""
        (start,), (end,) = effect.starts, effect.ends
        if effect.course:
            effect.exposure(end)
        if effect.route and start < end:
            days = np.linspace(start, end, _TRIED).clip(start + 1e-8, end - 1e-8)
            for day in days[effect.factor(start)(days) > 0]:
                effect.patch_on(day)
            self.stops = np.union1d(self.stops, effect.route.stops(start, end, self._jumps))

    def add_treatment(self, item: Treatment, key: str) -> None:
        usual = self._model.larvae if isinstance(item, Larvicide) else self._model.mobile
        rates = rates_of(item.kill_rate, item.species, usual, self._model)
        highest = max(rates.values())
        targets = {name: rate / (highest or 1) for name, rate in rates.items()}
        if item.coverage is None:
            patch = covered(self._space, item.where, f"{key}.where", item.drift)
        else:
            patch = self._share_of_place(item, item.coverage, key)
        times = times_of(item, self._scenario.days)
        self.effects.append(Effect("death", targets, patch, highest, *times, key, item.half_life))

    def _share_of_place(self, item: Treatment, share: float, key: str) -> SparseField:
        space, where = self._space, f"{key}.where"
        shape, zones = area_of(space, item.where, where), zones_of(space, item.where, where)

        def choose() -> tuple[Shape, Coverage]:
            pieces = housing_in(self._scenario.domain, space.mesh, zones, shape)
            return share_of(pieces, share, item.seed or 0, f"{key}.coverage")

        treated, self.coverages[key] = on_root(space.comm, choose)
        if treated.is_empty:
            return SparseField.of(np.zeros(space.sites))
        return covered_by(space, Place(), treated, where, item.drift)

    def add_traps(self, item: Trap, key: str, diffusion: Mapping[str, Moments]) -> None:
        self.traps[key] = traps_of(item, key, self._scenario, self._model, self._space, diffusion)
        self.effects += [
            Effect("trap", name, rates, 1, *times_of(item, self._scenario.days), key)
            for name, rates in self.traps[key].death_rates.items()
        ]

    def add_reduction(self, item: SourceReduction, key: str) -> None:
        zones, shape = self._space.mesh.zones, area_of(self._space, item.where, f"{key}.where")
        chosen = [zone_named(zone, zones, "where.zone") for zone in item.where.zone or zones]
        fractions = item.fraction * np.isin(zones, chosen)
        times = times_of(item, self._scenario.days)
        self.reductions.append(Reduction(shape, fractions, *times, key))
