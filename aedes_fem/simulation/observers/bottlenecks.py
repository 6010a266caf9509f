"""Results that rest on under one individual, where a density no longer describes a group."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Flags
from aedes_fem.models import Model
from aedes_fem.results.series import Row
from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.arrivals import Arrivals
from aedes_fem.simulation.observers.observer import Observer, Step
from aedes_fem.simulation.observers.troughs import Regrowth, Trough
from aedes_fem.simulation.problem import Problem

_DEEP = 1e3  # a fall or a rise by this factor counts even on a map too small to hold one mosquito
_SMALLEST = 1e-90  # a count near the floors that the solver puts under its divisions
_POINTER = " Add [chance] to the scenario, for the odds with whole individuals."


class _Group(NamedTuple):
    """Some species that are counted together."""

    who: str  # as in "only 0.1 carriers of the allele R"
    members: Flags
    area: int | None = None  # its number, or None for the whole map


@dataclass
class TroughsMemory:
    """The trough of each population, which is a set of species that turn into each other."""

    troughs: list[Trough] = field(default_factory=list)
    regrowths: dict[str, Regrowth] = field(default_factory=dict)  # by the `who` of each group
    last_counts: list[float] = field(default_factory=list)  # the day, and then the species


class Bottlenecks(Observer):
    """Warns of each population that falls under one mosquito, and each group that grows from there.

    The groups are the populations, the carriers of each allele and those of the virus, and each
    population in each `[[area]]`.
    """

    def __init__(self, problem: Problem, history: History) -> None:
        self._names = np.array(problem.model.names)
        self._renewal = renewal_of(problem.model)
        self._is_part = np.isin(self._names, list(problem.model.whole_of))
        self._arrivals = Arrivals(problem, history)
        self._pointer = "" if problem.scenario.chance else _POINTER
        is_mixed = problem.scenario.solver.well_mixed
        self._is_closed = is_mixed or not problem.scenario.boundary

        self._on_map = _groups_on_map(problem.model)
        self._members = np.array([group.members for group in self._on_map], dtype=float)
        self._in_areas = [] if is_mixed else _groups_in(problem.areas.names, problem.model)

        self._memory = history.memory(TroughsMemory)
        if not self._memory.troughs:
            self._memory.troughs = [Trough() for _ in self._renewal.populations]
        for group in (*self._on_map, *self._in_areas):
            self._memory.regrowths.setdefault(group.who, Regrowth())

    def observe(self, step: Step) -> None:
        if not self._on_map:
            return
        memory = self._memory
        counts = np.maximum(step.counts, 0)
        by_population = self._renewal.populations @ counts.T
        for trough, in_population in zip(memory.troughs, by_population, strict=True):
            trough.note(step.days, in_population)

        days = step.days
        if memory.last_counts:
            days = np.concatenate([memory.last_counts[:1], days])
            counts = np.concatenate([[memory.last_counts[1:]], counts])
        memory.last_counts = [float(days[-1]), *counts[-1].tolist()]

        by_group = (self._members @ counts.T).tolist()
        for group, in_group in zip(self._on_map, by_group, strict=True):
            arrived = partial(self._arrivals.between, group.members, days, counts)
            regrowth = memory.regrowths[group.who]
            regrowth.note(days.tolist(), in_group, arrived if self._is_closed else None)

    def observe_row(self, row: Row) -> None:
        for group in self._in_areas:
            count = max(0.0, float(row.area_counts[group.area] @ group.members))
            self._memory.regrowths[group.who].note([row.day], [count], None)

    def warnings(self) -> list[str]:
        warnings = []
        is_told = np.zeros(len(self._names), dtype=bool)  # of the whole map, by species
        for trough, members in zip(self._memory.troughs, self._renewal.populations, strict=True):
            if trough.lowest is None or trough.lowest >= 1 or self._is_part[members].any():
                continue
            if trough.highest < min(1, _DEEP * trough.lowest):
                continue
            is_told |= members
            warnings.append(
                f"the whole population of {' + '.join(self._names[members])} is under one "
                f"mosquito ({trough.lowest:.2g} on day {trough.day:.0f}). "
                + self._meaning(trough.lowest, trough.highest_since, members)
            )

        for group in (*self._on_map, *self._in_areas):
            regrowth = self._memory.regrowths[group.who]
            if not regrowth.is_found or is_told[group.members].all():
                continue
            warnings.append(self._on_regrowth(group, regrowth))
            if group.area is None:
                is_told |= group.members
        return [warning + self._pointer for warning in warnings]

    def _on_regrowth(self, group: _Group, regrowth: Regrowth) -> str:
        if regrowth.lowest is None:
            return (
                f"the count of {group.who} is under one until day {regrowth.day:.0f}. Their later "
                "growth rests on that fraction; real ones might come much later, or never."
            )
        is_closed = self._is_closed and group.area is None
        unless = "Their" if is_closed else "Unless others come in from around, their"
        return (
            f"the count of {group.who} is under one ({regrowth.lowest:.2g} on day "
            f"{regrowth.day:.0f}). {unless} later growth rests on that fraction; real ones might "
            "be gone."
        )

    def _meaning(self, lowest: float, highest_since: float, members: Flags) -> str:
        can_recover = (members & self._renewal.renewing).any()
        if not can_recover and highest_since < 1:
            return "Read that as elimination."
        if lowest < _SMALLEST:
            return "That is too small to compute, so whether and when it returns is not reliable."
        if highest_since > min(1, _DEEP * lowest):
            return "Its later growth rests on that fraction; a real one would probably be gone."
        return "The equations know no extinction, so it may return in a longer run."


def _groups_on_map(model: Model) -> list[_Group]:
    """Return the populations, of which the virus is one, and the carriers of each allele."""
    groups = [_population(model, members) for members in renewal_of(model).populations]
    for allele, carriers in model.alleles.items():
        members = np.isin(model.names, list(carriers))
        groups.append(_Group(f"carriers of the allele {allele}", members))
    return groups


def _groups_in(areas: list[str], model: Model) -> list[_Group]:
    """Return each population in each area."""
    populations = [_population(model, members) for members in renewal_of(model).populations]
    return [
        _Group(f"{population.who} in the area '{name}'", population.members, number)
        for number, name in enumerate(areas)
        for population in populations
    ]


def _population(model: Model, members: Flags) -> _Group:
    species = [each for each, is_member in zip(model.species, members, strict=True) if is_member]
    if any(each in model.parts for each in species):
        return _Group("people and females with the virus", members)
    names = [each.name for each in species]
    stages = dict.fromkeys(each.stage for each in species)
    if sum(len(model.stages[stage]) for stage in stages) == len(species):
        names = list(stages)
    return _Group(" + ".join(names), members)
