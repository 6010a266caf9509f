"""Which species can recover from any positive density, however small.

The solver must follow those down to any size. The others, such as released sterile males or a
population whose births need two parents, stop mattering once they are rare. This is a question
about each rate as a whole, so it has an answer even for a model whose flows are ambiguous.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy

from aedes_fem.analysis.reaction import RARE, Evaluator, Values, evaluator
from aedes_fem.analysis.trials import SAMPLES, differenced_jacobian, random_values
from aedes_fem.base.arrays import Flags, Floats, transitive_closure
from aedes_fem.models import Model, dengue

_LEAST_GAIN = 1e-12  # per head per day


@dataclass(frozen=True)
class Renewal:
    """Flags with an entry per species, in the model's order."""

    renewing: Flags  # on a life cycle whose births stay in proportion to a rare population
    populations: Flags  # a row for each set that give rise to one another
    # A row for each set whose thin places are watched together. Each species is in one.
    communities: Flags
    # By population, what comes in from outside per m² a day, in terms of the parameters.
    imports: tuple[sympy.Expr, ...]


@cache
def renewal_of(model: Model) -> Renewal:
    """Return the life cycles of a model, found by trying its rates on random states."""
    if isinstance(model, dengue.DengueModel):
        return _with_virus(model)
    count = len(model.species)
    all_rates = evaluator(model, model.species, model.guarded_rates)
    rate_of = [evaluator(model, model.species, [rate]) for rate in model.guarded_rates]
    is_person = np.array([species in model.people for species in model.species])

    random = np.random.default_rng(0)
    values = random_values(model, random)
    levels = 10 ** random.uniform(-4, 0.5, SAMPLES)
    states = levels * random.uniform(0.2, 1, (count, SAMPLES))

    # Species j gives rise to i if it raises the rate of i where there is no i yet.
    with_gaps = states * (random.random(states.shape) < 0.8)
    gives_rise = np.zeros((count, count), dtype=bool)
    for index, rate in enumerate(rate_of):
        gradient = differenced_jacobian(rate, _without(with_gaps, index), values)[:, 0]
        gives_rise[index] = (gradient > 0).any(axis=0)

    # A species renews itself if it lies on a cycle of gains among the rare, whoever is common.
    needs_parents = gives_rise.any(axis=1) & ~is_person
    is_common = _common_species(rate_of, states, values, needs_parents, random)
    jacobian = differenced_jacobian(all_rates, np.where(is_common, states, RARE * states), values)
    is_rare = ~is_common.T
    gains = (jacobian > _LEAST_GAIN) & is_rare[:, None] & is_rare[:, :, None]  # [sample, i, j]
    renewing = transitive_closure(gains).any(axis=0).diagonal()

    gives_rise |= np.diag(gains.any(axis=0).diagonal())
    paths = transitive_closure(gives_rise & ~is_person & ~is_person[:, None])
    populations = np.unique(paths & paths.T, axis=0)
    populations = populations[populations.any(axis=1)]
    no_imports = tuple(sympy.S.Zero for _ in populations)
    return Renewal(renewing, populations, np.ones((1, count), dtype=bool), no_imports)


def _with_virus(model: dengue.DengueModel) -> Renewal:
    """Return the life cycles of the mosquitoes, whose species come first, and that of the virus."""
    mosquitoes = renewal_of(model.mosquitoes)
    added = len(model.species) - len(model.mosquitoes.species)
    is_carrier = np.array([species in model.carriers for species in model.species])
    renewing = np.pad(mosquitoes.renewing, (0, added))
    # The whole cycle passes through these. To follow every carrier in every place takes more steps,
    # and leaves the cases as they are. tests/dengue/ has an epidemic from a tiny seed.
    renewing[model.species.index(dengue.I)] = True
    populations = np.pad(mosquitoes.populations, ((0, 0), (0, added)))
    # The virus does nothing to the mosquitoes, and what befalls them shows in the infected ones.
    is_mosquito = np.pad(mosquitoes.communities[0], (0, added))
    return Renewal(
        renewing,
        np.vstack([populations, is_carrier]),
        communities=np.vstack([is_mosquito, ~is_mosquito]),
        imports=(*mosquitoes.imports, dengue.m * dengue.N / dengue.population),
    )


def _common_species(
    rate_of: list[Evaluator],
    states: Floats,
    values: Values,
    needs_parents: Flags,
    random: np.random.Generator,
) -> Flags:
    """Return sets of species, as [species, sample], that can be common while the rest are rare.

    A random set gains the species that it produces, and then loses those that it does not sustain.
    """

    def produced_by(is_common: Flags) -> Flags:
        present = states * is_common
        rates = [rate(_without(present, index), values)[0] for index, rate in enumerate(rate_of)]
        return np.array(rates) > 0

    is_common = random.random(states.shape) < random.random(SAMPLES) ** 2
    while True:
        missing = produced_by(is_common) & ~is_common
        if not missing.any():
            break
        is_common |= missing
    while True:
        unsustained = is_common & needs_parents[:, None] & ~produced_by(is_common)
        if not unsustained.any():
            return is_common
        is_common &= ~unsustained


def _without(states: Floats, species: int) -> Floats:
    """Return a copy of the states [species, sample] in which one species is absent."""
    states = states.copy()
    states[species] = 0
    return states
