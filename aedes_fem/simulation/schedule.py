"""When each intervention acts, and what it does to the equations."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.scenario.amounts import Mix, by_species
from aedes_fem.simulation.reductions import Reductions
from aedes_fem.simulation.trapping import Traps
from aedes_fem.solver.equations import Forcing
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.overlap import SparseField
from aedes_fem.solver.space import Space


@dataclass(frozen=True)
class Effect:
    """Something that acts from each of `starts` to the matching one of `ends`.

    It is a source, or the death rate of a treatment or of traps: for each of its `targets`, the
    `strength` times its weight.
    """

    kind: Literal["source", "death", "trap"]
    targets: Mix
    patch: SparseField
    strength: float
    starts: Floats
    ends: Floats
    key: str = ""  # of its table in the scenario

    def acts(self, day: float) -> bool:
        """Whether it acts just after this day."""
        begun = np.searchsorted(self.starts, day, side="right")
        return bool(begun and day < self.ends[begun - 1])


@dataclass(frozen=True)
class Pulse:
    """A release at instants: of `amount` individuals, or of that ratio to the species `of`."""

    species: Mix
    density: SparseField  # of one individual
    amount: float
    days: Floats
    of: tuple[str, ...] = ()
    counted_in: SparseField | None = None  # where the ratio is taken, if not everywhere
    key: str = ""  # of its table in the scenario

    def count(self, layout: Layout, state: Floats, day: float) -> float:
        """Return how many are released on top of this state. Collective."""
        if not self.of:
            return self.amount
        area = self.counted_in or SparseField.of(np.ones(layout.space.sites))
        wild = sum(area.integral(layout.space, layout.on_sites(state, n, day)) for n in self.of)
        return self.amount * wild

    def add_to(self, layout: Layout, state: Floats, count: float) -> None:
        """Add so many individuals to a state."""
        for name, share in by_species(self.species).items():
            layout.add(state, name, self.density, share * count)


@dataclass(frozen=True)
class Replay:
    """What a run takes from a release log: a pulse for each date, in order."""

    pulses: list[Pulse]
    rows: int
    recorded: float  # the mosquitoes of those rows, before `scale`
    points: Floats | None  # the distinct positions in local metres, if the log has any


@dataclass(frozen=True)
class Schedule:
    """Every intervention of a run that lasts `days`, and the `jumps` of its coefficients."""

    effects: list[Effect]
    pulses: list[Pulse]
    reductions: Reductions
    jumps: Floats
    days: float
    replays: dict[str, Replay] = field(default_factory=dict)  # by key; `pulses` includes theirs
    traps: dict[str, Traps] = field(default_factory=dict)  # by key; `effects` includes theirs

    def periods(self) -> Iterator[tuple[float, float]]:
        """Yield the stretches between events, within each of which the forcing is constant."""
        edges = [np.array([0.0, self.days]), self.jumps, self.reductions.days]
        edges += [pulse.days for pulse in self.pulses]
        edges += [days for effect in self.effects for days in (effect.starts, effect.ends)]
        events = np.unique(np.concatenate(edges).clip(0, self.days)).tolist()
        return pairwise(events)

    def pulses_at(self, day: float) -> list[Pulse]:
        """Return the releases at this instant."""
        days, numbers = self._pulse_days
        today = numbers[np.searchsorted(days, day) : np.searchsorted(days, day, side="right")]
        return [self.pulses[number] for number in np.unique(today)]

    @cached_property
    def _pulse_days(self) -> tuple[Floats, Integers]:
        """Every instant in order, and its pulse. A log may bring thousands of pulses."""
        days = np.concatenate([[], *(pulse.days for pulse in self.pulses)])
        numbers = np.repeat(np.arange(len(self.pulses)), [len(p.days) for p in self.pulses])
        order = np.argsort(days)
        return days[order], numbers[order]

    def forcing(self, space: Space, day: float) -> Forcing:
        """Return what acts just after this day."""
        sources = defaultdict[str, Floats](lambda: np.zeros(space.sites))
        deaths = defaultdict[str, Floats](lambda: np.zeros(space.sites))
        for effect in self.effects:
            fields = sources if effect.kind == "source" else deaths
            for name, weight in by_species(effect.targets).items() if effect.acts(day) else ():
                fields[name][effect.patch.sites] += weight * effect.strength * effect.patch.values
        remaining = self.reductions.remaining(day)
        factors = {} if remaining is None else {"capacity": remaining}
        return Forcing(dict(sources), dict(deaths), factors)

    def traps_at(self, day: float) -> dict[str, Traps]:
        """Return the traps that are open just after this day, by key."""
        acting = {e.key for e in self.effects if e.kind == "trap" and e.acts(day)}
        return {key: traps for key, traps in self.traps.items() if key in acting}

    def spent(self, space: Space, day: float) -> tuple[Counter[str], float]:
        """Return the continuous releases by species, and the dose ∫∫ kill rate dA dt, to a day."""
        released: Counter[str] = Counter()
        dose = 0.0
        for effect in self.effects:
            duration = float((effect.ends.clip(max=day) - effect.starts).clip(0).sum())
            amount = effect.strength * effect.patch.integral(space) * duration
            if effect.kind == "source":
                released.update({n: w * amount for n, w in by_species(effect.targets).items()})
            elif effect.kind == "death":
                dose += amount
        return released, dose
