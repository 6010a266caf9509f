"""The smallest steady release that removes the wild population from a well-mixed place."""

import numpy as np

from aedes_fem.analysis.equilibria import settle, wild_equilibrium
from aedes_fem.analysis.reaction import Values, reaction_of
from aedes_fem.models import Model, Species

_GONE = 1e-7  # of the wild equilibrium
_TRIALS = 31


def critical_release(model: Model, values: Values, released: Species) -> float | None:
    """Return the rate per m² per day beyond which the wild equilibrium no longer exists.

    It is 0 if any release will do, and None if none does or there is no such equilibrium.
    """
    wild, settled = wild_equilibrium(model, values)
    if not settled[0] or not wild.any():
        return None
    species = (*model.wild, *model.introduced)
    reaction = reaction_of(model, species)
    start = np.zeros((len(species), _TRIALS))
    start[: len(wild)] = wild
    source = np.zeros_like(start)
    rates = wild.max() * np.geomspace(1e-9, 1e6, _TRIALS)
    for _ in range(5):  # each round narrows the bracket thirtyfold
        source[species.index(released)] = rates
        state, _ = settle(reaction, start, values, source)
        gone = (state[: len(wild)] <= _GONE * wild).all(axis=0)
        if gone[0] or not gone.any():
            return 0.0 if gone[0] else None
        first = int(gone.argmax())
        rates = np.geomspace(rates[first - 1], rates[first], _TRIALS)
    return float(rates[_TRIALS // 2])
