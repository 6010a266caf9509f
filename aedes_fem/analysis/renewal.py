"""Which species can recover from any positive density, however small.

The solver must follow those down to any size. The others, such as released sterile males or a
population whose births need two parents, stop mattering once they are rare.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from aedes_fem.analysis.reaction import RARE, Evaluator, Values, evaluator
from aedes_fem.analysis.trials import SAMPLES, differenced_jacobian, random_values
from aedes_fem.base.arrays import Flags, Floats, transitive_closure
from aedes_fem.models import Model


@dataclass(frozen=True)
class Renewal:
    """Flags with an entry per species, in the model's order."""

    renewing: Flags  # on a life cycle whose births stay in proportion to a rare population
    populations: Flags  # a row for each set of mosquitoes that give rise to one another


@cache
def renewal_of(model: Model) -> Renewal:
    """Return the life cycles of a model, found by trying its rates on random states."""
    count, random = len(model.species), np.random.default_rng(0)
    rates = evaluator(model, model.species, model.guarded_rates)
    each = [evaluator(model, model.species, [rate]) for rate in model.guarded_rates]
    values = random_values(model, random)
    levels = 10 ** random.uniform(-4, 0.5, SAMPLES) * random.uniform(0.2, 1, (count, SAMPLES))
    people = np.array([species in model.people for species in model.species])

    # Species j gives rise to i if it raises the rate of i where there is no i yet.
    sparse = levels * (random.random(levels.shape) < 0.8)
    produces = np.zeros((count, count), dtype=bool)
    for index in range(count):
        without = sparse * (np.arange(count) != index)[:, None]
        produces[index] = (differenced_jacobian(each[index], without, values)[:, 0] > 0).any(axis=0)

    common = _sustained(each, levels, values, produces.any(axis=1) & ~people, random)
    gains = differenced_jacobian(rates, np.where(common, levels, RARE * levels), values) > 1e-12
    gains &= ~common.T[:, None] & ~common.T[:, :, None]
    renewing = transitive_closure(gains).any(axis=0).diagonal()

    produces |= np.diag(gains.any(axis=0).diagonal())
    paths = transitive_closure(produces & ~people & ~people[:, None])
    together = np.unique(paths & paths.T, axis=0)
    return Renewal(renewing, together[together.any(axis=1)])


def _sustained(
    each: list[Evaluator], levels: Floats, values: Values, born: Flags, random: np.random.Generator
) -> Flags:
    """Return sets of species, as [species, sample], that can be common while the rest are rare."""

    def produced(common: Flags) -> Flags:
        others = (common & (np.arange(len(born)) != i)[:, None] for i in range(len(born)))
        return np.array([each[i](levels * rest, values)[0] > 0 for i, rest in enumerate(others)])

    common = random.random(levels.shape) < random.random(SAMPLES) ** 2
    while ((more := common | produced(common)) != common).any():
        common = more
    while ((fewer := common & (produced(common) | ~born[:, None])) != common).any():
        common = fewer
    return common
