"""What can die out in a model: its mosquitoes, each allele, an introduced trait and the virus.

Each is a set of species, which is found from the model's flows and roles.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from aedes_fem.analysis.flows import flows_of
from aedes_fem.analysis.reaction import evaluator
from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.analysis.trials import SAMPLES, random_values
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model, Species
from aedes_fem.models.dengue import DengueModel
from aedes_fem.models.terms import guarded

_ROUNDING = 1e-9  # a relative rise in a rate that is no real one


@dataclass(frozen=True)
class Lineage:
    """Some species, of which none may be left."""

    name: str
    species: tuple[str, ...]


@cache
def lineages_of(model: Model) -> tuple[Lineage, ...]:
    """Return what can die out. The first is the mosquitoes."""
    insects = model.mosquitoes if isinstance(model, DengueModel) else model
    descent = _Descent(insects)
    mosquitoes = _mosquitoes(insects, descent)
    groups: dict[str, Collection[Species]] = {"mosquitoes": mosquitoes}

    for allele, shares in insects.alleles.items():
        carriers = {species for species in insects.species if species.name in shares}
        groups[f"allele {allele}"] = descent.passing_on(carriers, mosquitoes)
    if not insects.alleles:
        carriers = mosquitoes.intersection(insects.introduced).difference(insects.infected)
        if not insects.trait:  # wild females that mated with released males carry nothing
            carriers -= set(insects.females)
        groups[insects.trait or "the introduced strain"] = descent.passing_on(carriers, mosquitoes)

    if isinstance(model, DengueModel):
        groups["the virus"] = model.carriers
    elif model.infected:
        groups["the virus"] = descent.with_origins(model.infected, among=model.wild)

    return tuple(
        Lineage(name, tuple(species.name for species in model.species if species in members))
        for name, members in groups.items()
        if members
    )


class _Descent:
    """Which species give rise to which, found by trying the flows at random values."""

    def __init__(self, model: Model) -> None:
        self._species = model.species
        self._flows = [flow for flow in flows_of(model) if flow.target is not None]
        terms = [guarded(flow.rate, set(model.species)) for flow in self._flows]
        self._evaluate = evaluator(model, model.species, terms)
        random = np.random.default_rng(0)
        self._values = random_values(model, random)
        levels = 10 ** random.uniform(-4, 0.5, SAMPLES)
        self._densities = levels * random.uniform(0.2, 1, (len(model.species), SAMPLES))

    def offspring(self, added: Iterable[Species], among: Iterable[Species] = ()) -> set[Species]:
        """Return the species that gain individuals when some are `added` to those `among`."""
        residents = set(among)
        before = self._rates(residents).clip(0)
        rises = self._rates(residents.union(added)) > (1 + _ROUNDING) * before
        pairs = zip(self._flows, rises.any(axis=1), strict=True)
        return {flow.target for flow, rose in pairs if rose and flow.target is not None}

    def with_origins(
        self, members: Iterable[Species], among: Collection[Species] = ()
    ) -> set[Species]:
        """Return some species with all that lead to them, in a place that has those `among`."""
        offspring = {species: self.offspring([species], among) for species in self._species}
        group = set(members)
        while origins := {s for s in self._species if s not in group and offspring[s] & group}:
            group |= origins
        return group

    def passing_on(self, carriers: set[Species], mosquitoes: set[Species]) -> set[Species]:
        """Return the carriers without those that can leave no other, as Wolbachia's males."""
        others = set(self._species) - carriers
        ends = {s for s in carriers if carriers.isdisjoint(self.offspring([s], others))}
        if carriers.isdisjoint(self.offspring(ends, others)):
            return carriers - ends
        return carriers & mosquitoes  # they do leave some together

    def _rates(self, present: set[Species]) -> Floats:
        is_present = np.array([species in present for species in self._species])
        return self._evaluate(self._densities * is_present[:, None], self._values)


def _mosquitoes(model: Model, descent: _Descent) -> set[Species]:
    """Return the stages of every life cycle, the females, and whatever turns into any of them.

    Introduced males are left out, since they leave nothing once all the others have gone.
    """
    on_a_cycle = renewal_of(model).populations.any(axis=0)
    cycles = [species for species, flag in zip(model.species, on_a_cycle, strict=True) if flag]
    females = {*model.counted, *model.biting}
    members = descent.with_origins([*cycles, *females]) - {*model.people, *model.parts}
    introduced_adults = members.intersection(model.introduced, model.mobile) - females
    males = {species for species in introduced_adults if not descent.offspring([species])}
    return members if descent.offspring(males) else members - males
