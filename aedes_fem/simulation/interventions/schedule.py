"""All the interventions of a run, and which of them act on a day."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.meshing.houses import Coverage
from aedes_fem.scenario.amounts import by_species
from aedes_fem.simulation.interventions.actions import Effect, Pulse
from aedes_fem.simulation.interventions.reductions import Reductions
from aedes_fem.simulation.interventions.timing import times_of
from aedes_fem.simulation.interventions.trapping import Traps
from aedes_fem.simulation.interventions.triggers import Monitor
from aedes_fem.solver.equations import Changing, Forcing
from aedes_fem.solver.space.space import Space


@dataclass(frozen=True)
class Replay:
    """What a run takes from a release log: a pulse for each date, in order."""

    pulses: list[Pulse]
    rows: int
    recorded: float  # the mosquitoes of those rows, before `scale`
    points: Floats | None  # the distinct positions in local metres, if the log has any


@dataclass(frozen=True)
class Schedule:
    """Every intervention of a run that lasts `days`, and the `jumps` of its coefficients.

    One that has a trigger stands here as if it were always on: `under` gives its true days.
    """

    effects: list[Effect]
    pulses: list[Pulse]
    reductions: Reductions
    jumps: Floats
    days: float
    replays: dict[str, Replay] = field(default_factory=dict)  # by key; `pulses` includes theirs
    traps: dict[str, Traps] = field(default_factory=dict)  # by key; `effects` includes theirs
    coverages: dict[str, Coverage] = field(default_factory=dict)  # by key
    monitors: dict[str, Monitor] = field(default_factory=dict)  # by key
    stops: Floats = field(default_factory=lambda: np.empty(0))  # to keep up with places that move

    @property
    def varies(self) -> bool:
        """Whether anything changes between two events."""
        return any(effect.varies for effect in self.effects)

    def under(self, switches: Mapping[str, Sequence[float]]) -> "Schedule":
        """Return the schedule in which triggers switch on and off on these days, and no others."""
        if not self.monitors:
            return self
        times = {
            key: times_of(monitor.item, self.days, switches.get(key, ()))
            for key, monitor in self.monitors.items()
        }

        def timed(pulse: Pulse) -> Pulse:
            if pulse.key not in self.replays:
                return replace(pulse, days=times[pulse.key][0])
            switched = np.searchsorted(switches.get(pulse.key, ()), pulse.days, side="right")
            return replace(pulse, days=pulse.days[switched % 2 == 1])

        effects = [
            replace(e, starts=times[e.key][0], ends=times[e.key][1]) if e.key in times else e
            for e in self.effects
        ]
        pulses = [timed(pulse) if pulse.key in times else pulse for pulse in self.pulses]
        return replace(self, effects=effects, pulses=pulses, reductions=self.reductions.at(times))

    def periods(self) -> Iterator[tuple[float, float]]:
        """Yield the stretches between events, within each of which the forcing is smooth."""
        edges = [np.array([0.0, self.days]), self.jumps, self.reductions.days]
        edges += [monitor.days for monitor in self.monitors.values()]
        edges += [pulse.days for pulse in self.pulses]
        edges += [days for effect in self.effects for days in (effect.starts, effect.ends)]
        events = np.unique(np.concatenate(edges).clip(0, self.days)).tolist()
        return pairwise(events)

    def pulses_at(self, day: float) -> list[Pulse]:
        """Return the releases at this instant. Collective."""
        days, numbers = self._pulse_days
        today = numbers[np.searchsorted(days, day) : np.searchsorted(days, day, side="right")]
        return [self.pulses[number].on(day) for number in np.unique(today)]

    @cached_property
    def _pulse_days(self) -> tuple[Floats, Integers]:
        """Every instant in order, and its pulse. A log may bring thousands of pulses."""
        days = np.concatenate([[], *(pulse.days for pulse in self.pulses)])
        numbers = np.repeat(np.arange(len(self.pulses)), [len(p.days) for p in self.pulses])
        order = np.argsort(days)
        return days[order], numbers[order]

    def _acting(self, day: float) -> list[Effect]:
        """Return the effects that act just after this day, in their order."""
        begun, ends, numbers = self._spells
        latest = np.searchsorted(begun, np.arange(len(self.effects)) + 1j * day, side="right") - 1
        acts = (numbers[latest] == np.arange(len(self.effects))) & (day < ends[latest])
        return [self.effects[number] for number in np.flatnonzero(acts)]

    @cached_property
    def _spells(self) -> tuple[np.ndarray, Floats, Integers]:
        """Every start, its end and its effect, after one that belongs to none.

        A start is the effect's number plus i times its day, since NumPy sorts complex numbers by
        their real part first. So one search finds the latest start of each effect.
        """
        counts = [1, *(len(effect.starts) for effect in self.effects)]
        numbers = np.arange(-1, len(self.effects)).repeat(counts)
        starts = np.concatenate([[0], *(effect.starts for effect in self.effects)])
        ends = np.concatenate([[0], *(effect.ends for effect in self.effects)])
        return numbers + 1j * starts, ends, numbers

    def forcing(self, space: Space, day: float) -> Forcing:
        """Return what acts just after this day. Collective."""
        sources = defaultdict[str, Floats](lambda: np.zeros(space.sites))
        deaths = defaultdict[str, Floats](lambda: np.zeros(space.sites))
        changing = []
        for effect in self._acting(day):
            is_source, patch = effect.kind == "source", effect.patch
            weights = {name: w * effect.strength for name, w in by_species(effect.targets).items()}
            if effect.varies:
                mean, factor = patch.integral(space) / space.area, effect.factor(day)
                changing.append(Changing(is_source, weights, factor, effect.patch_on, mean))
                continue
            for name, weight in weights.items():
                (sources if is_source else deaths)[name][patch.sites] += weight * patch.values
        remaining = self.reductions.remaining(day)
        factors = {} if remaining is None else {"capacity": remaining}
        return Forcing(dict(sources), dict(deaths), factors, changing)

    def traps_at(self, day: float) -> dict[str, Traps]:
        """Return the traps that are open just after this day, by key."""
        acting = {effect.key for effect in self._acting(day) if effect.kind == "trap"}
        return {key: traps for key, traps in self.traps.items() if key in acting}

    def spent(self, space: Space, day: float) -> tuple[Counter[str], float]:
        """Return the continuous releases by species, and the dose ∫∫ kill rate dA dt, to a day."""
        released: Counter[str] = Counter()
        dose = 0.0
        for effect in self.effects:
            amount = effect.strength * effect.patch.integral(space) * effect.exposure(day)
            if effect.kind == "source":
                released.update({n: w * amount for n, w in by_species(effect.targets).items()})
            elif effect.kind == "death":
                dose += amount
        return released, dose
