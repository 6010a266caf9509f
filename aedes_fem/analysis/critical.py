"""The smallest steady release that removes the wild population from a well-mixed place."""

import numpy as np

from aedes_fem.analysis.equilibria import settle, wild_equilibrium
from aedes_fem.analysis.reaction import Values, evaluator, reaction_of
from aedes_fem.models import Model, Species

_ELIMINATED = 1e-7  # of the wild equilibrium
_TRIALS = 31  # release rates in a round, which so narrows the bracket's logarithm thirtyfold
_ROUNDS = 5


def critical_release(model: Model, values: Values, released: Species) -> float | None:
    """Return the rate per m² per day beyond which the wild equilibrium no longer exists.

    It is 0 if any release will do, and None if none does or there is no such equilibrium.
    """
    wild, settled = wild_equilibrium(model, values)
    if not settled[0] or not wild.any():
        return None

    species = _reachable_species(model, values, released, density=float(wild.max()))
    reaction = reaction_of(model, species)
    start = np.zeros((len(species), _TRIALS))
    start[: len(wild)] = wild
    source = np.zeros_like(start)

    release_rates = wild.max() * np.geomspace(1e-9, 1e6, _TRIALS)
    for _ in range(_ROUNDS):
        source[species.index(released)] = release_rates
        state, _ = settle(reaction, start, values, source)
        eliminated = (state[: len(wild)] <= _ELIMINATED * wild).all(axis=0)
        if eliminated[0]:
            return 0.0
        if not eliminated.any():
            return None
        first = int(eliminated.argmax())
        release_rates = np.geomspace(release_rates[first - 1], release_rates[first], _TRIALS)
    return float(release_rates[_TRIALS // 2])


def _reachable_species(
    model: Model, values: Values, released: Species, density: float
) -> tuple[Species, ...]:
    """Return the wild species, the released one and those to which they give rise.

    The others are left out, so that a type that could invade does not grow from rounding errors.
    The rates are tried on random states, from far below this `density` to above it.
    """
    mosquitoes = (*model.wild, *model.introduced)
    rows = [model.species.index(species) for species in mosquitoes]
    rates = evaluator(model, model.species, model.guarded_rates)
    states = np.random.default_rng(0).uniform(0.1, 1, (len(model.species), _TRIALS))
    states *= density * np.geomspace(1e-6, 10, _TRIALS)

    present = np.array([species in (*model.wild, released) for species in model.species])
    for _ in model.introduced:  # no chain of introduced species is longer than this
        gains = rates(states * present[:, None], values)[rows] > 0
        present[rows] |= gains.any(axis=1)
    return tuple(species for species, row in zip(mosquitoes, rows, strict=True) if present[row])
