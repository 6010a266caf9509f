"""The smallest steady release that removes the wild population from a well-mixed place."""

import numpy as np

from aedes_fem.analysis.equilibria import settle, wild_equilibrium
from aedes_fem.analysis.reaction import Values, evaluator, reaction_of
from aedes_fem.models import Model, Species

_ELIMINATED = 1e-7  # of the wild equilibrium
_TRIALS = 31


def critical_release(model: Model, values: Values, released: Species) -> float | None:
    """Return the rate per m² per day beyond which the wild equilibrium no longer exists.

    It is 0 if any release will do, and None if none does or there is no such equilibrium.
    """
    wild, settled = wild_equilibrium(model, values)
    if not settled[0] or not wild.any():
        return None
    species = _reachable_species(model, values, released, float(wild.max()))
    reaction = reaction_of(model, species)
    start = np.zeros((len(species), _TRIALS))
    start[: len(wild)] = wild
    source = np.zeros_like(start)
    rates = wild.max() * np.geomspace(1e-9, 1e6, _TRIALS)
    for _ in range(5):  # each round narrows the bracket thirtyfold
        source[species.index(released)] = rates
        state, _ = settle(reaction, start, values, source)
        gone = (state[: len(wild)] <= _ELIMINATED * wild).all(axis=0)
        if gone[0] or not gone.any():
            return 0.0 if gone[0] else None
        first = int(gone.argmax())
        rates = np.geomspace(rates[first - 1], rates[first], _TRIALS)
    return float(rates[_TRIALS // 2])


def _reachable_species(
    model: Model, values: Values, released: Species, density: float
) -> tuple[Species, ...]:
    """Return the wild species, the released one and those to which they give rise.

    The others are left out, so that a type that could invade does not grow from rounding errors.
    """
    species = (*model.wild, *model.introduced)
    rates = evaluator(model, model.species, model.guarded_rates)
    rows = [model.species.index(member) for member in species]
    levels = np.random.default_rng(0).uniform(0.1, 1, (len(model.species), _TRIALS))
    levels *= density * np.geomspace(1e-6, 10, _TRIALS)
    present = np.array([member in (*model.wild, released) for member in model.species])
    for _ in model.introduced:
        present[rows] |= (rates(levels * present[:, None], values)[rows] > 0).any(axis=1)
    return tuple(member for member, row in zip(species, rows, strict=True) if present[row])
