"""The error of averaging a treatment over the cells that its edge cuts. All is collective."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.models import vacancy
from aedes_fem.scenario.amounts import by_species
from aedes_fem.simulation.interventions.scalings import Scalings
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.overlap import SparseField

_PERIODS = 20  # of scalings, that are looked at
_LEAST_FACTOR = 1e-6  # which keeps a reciprocal finite


class _Kill(NamedTuple):
    """What a treatment does to one species. Treatments that are alike in this act as one."""

    species: str
    rate: float  # per day
    duration: float  # days
    start: float


def treatment_edge_error(problem: Problem, size: float, diffusions: Mapping[str, Floats]) -> float:
    """Return the largest share of a species that one treatment kills wrongly, on cells of `size`.

    The mean kill rate is right only once movement has mixed the treated part with the rest.
    """
    space = problem.space
    errors = [0.0]
    for kill, patches in _patches_by_kill(problem).items():
        diffusion = float(np.mean(diffusions.get(kill.species, 0)))
        days_to_mix = size**2 / 8 / (diffusion + 1e-100)
        dose = kill.rate * min(kill.duration, days_to_mix)

        # Patches may overlap. All of a site is treated `times` over, and a `part` of it once more.
        cover = sum(patch.dense(space) for patch in patches)
        times, part = np.divmod(cover + 1e-9, 1)
        true_survival = np.exp(-dose * times) * (1 - part + part * np.exp(-dose))
        mesh_survival = np.exp(-dose * cover)
        wrongly_killed = space.mean(true_survival - mesh_survival)
        errors.append(wrongly_killed / max(space.mean(true_survival), 1e-300))
    return max(errors)


def _patches_by_kill(problem: Problem) -> dict[_Kill, list[SparseField]]:
    """Return where each kill acts, judging every treatment by its first period."""
    patches = defaultdict(list)
    for effect in problem.schedule.effects:
        if effect.kind != "death" or not effect.strength or not len(effect.starts):
            continue
        mean_life = (effect.half_life or np.inf) / np.log(2)  # of a residue
        duration = min(effect.ends[0] - effect.starts[0], mean_life)
        for name, weight in by_species(effect.targets).items():
            kill = _Kill(name, weight * effect.strength, duration, effect.starts[0])
            patches[kill].append(effect.patch)
    return patches


def reduction_edge_error(problem: Problem) -> float:
    """Return the largest share of the capacity that is in doubt along source reductions' edges.

    The mean capacity is right for stages that stay in place. Where adults crowd each other, the
    truth lies between that and the harmonic mean.
    """
    model = problem.model
    space = problem.space
    scalings = problem.schedule.parameter_scalings.get(model.capacity_name or "")
    crowds = [term.args[0] for rate in model.rates.values() for term in rate.atoms(vacancy)]
    only_immobile_crowd = bool(crowds) and not any(crowd.has(*model.mobile) for crowd in crowds)
    if scalings is None or only_immobile_crowd:
        return 0
    errors = [0.0]
    for mean, harmonic_mean in _site_means(scalings):
        errors.append(space.mean(mean - harmonic_mean) / max(space.mean(mean), 1e-6))
    return max(errors)


def preference_edge_errors(problem: Problem) -> dict[str, float]:
    """Return, by the keys of the interventions, the share of a scaled preference that cells miss.

    The mean preference gives a cut site the right number of mosquitoes, but too little of the
    resistance 1/preference with which it bars their way. That is the share returned.
    """
    space = problem.space
    errors = {}
    for scalings in dict.fromkeys(problem.schedule.preference_scalings.values()):
        shares = [
            1 - space.mean(1 / mean.clip(_LEAST_FACTOR)) / space.mean(1 / harmonic_mean)
            for mean, harmonic_mean in _site_means(scalings)
        ]
        errors[" and ".join(scalings.keys)] = max(shares, default=0.0)
    return errors


def _site_means(scalings: Scalings) -> Iterator[tuple[Floats, Floats]]:
    """Yield each site's mean factor and its harmonic mean, for the first few periods."""
    for day in np.unique(scalings.days)[:_PERIODS].tolist():
        if acting := scalings.acting_after(day):
            reciprocal = scalings.site_means(acting, lambda factor: 1 / factor.clip(_LEAST_FACTOR))
            yield scalings.site_means(acting), 1 / reciprocal
