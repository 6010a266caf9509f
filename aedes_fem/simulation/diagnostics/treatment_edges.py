"""The error of averaging a treatment over the cells that its edge cuts. All is collective."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.models import vacancy
from aedes_fem.scenario.amounts import by_species
from aedes_fem.simulation.problem import Problem

_PERIODS = 20  # of source reductions, that are looked at


def treatment_edge_error(problem: Problem, size: float, diffusions: Mapping[str, Floats]) -> float:
    """Return the largest share of a species that one treatment kills wrongly, on cells of `size`.

    The mean kill rate is right only once movement has mixed the treated part with the rest.
    """
    space, together, errors = problem.space, defaultdict(list), [0.0]
    for effect in problem.schedule.effects:
        if effect.kind == "death" and effect.strength and len(effect.starts):
            lasts = min(effect.ends[0] - effect.starts[0], (effect.half_life or np.inf) / np.log(2))
            times = lasts, effect.starts[0]
            for name, weight in by_species(effect.targets).items():
                together[name, weight * effect.strength, *times].append(effect.patch)
    for (name, rate, duration, _), patches in together.items():
        share = sum(patch.dense(space) for patch in patches)
        whole, part = np.divmod(share + 1e-9, 1)
        mixing = size**2 / 8 / (float(np.mean(diffusions.get(name, 0))) + 1e-100)
        dose = rate * min(duration, mixing)
        true = np.exp(-dose * whole) * (1 - part + part * np.exp(-dose))
        errors.append(space.mean(true - np.exp(-dose * share)) / max(space.mean(true), 1e-300))
    return max(errors)


def reduction_edge_error(problem: Problem) -> float:
    """Return the largest share of the capacity that is in doubt along source reductions' edges.

    The mean capacity is right for stages that stay in place. Where adults crowd each other, the
    truth lies between that and the harmonic mean.
    """
    model, space, reductions = problem.model, problem.space, problem.schedule.reductions
    crowds = [term.args[0] for rate in model.rates.values() for term in rate.atoms(vacancy)]
    if crowds and not any(crowd.has(*model.mobile) for crowd in crowds):
        return 0
    errors = [0.0]
    for day in np.unique(reductions.days)[:_PERIODS].tolist():
        mean = reductions.remaining(day)
        inverse = reductions.remaining(day, lambda share: 1 / share.clip(1e-6))
        if mean is not None and inverse is not None:
            errors.append(space.mean(mean - 1 / inverse) / max(space.mean(mean), 1e-6))
    return max(errors)
