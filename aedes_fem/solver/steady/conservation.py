"""The totals that frozen equations conserve, with their edges and terms. All is collective."""

import numpy as np

from aedes_fem.analysis.conservation import conserved_weights, trial_densities
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.solver.steady.frozen import Frozen


def conserved_totals(frozen: Frozen, is_present: Flags) -> Floats:
    """Return the weights of each conserved total, as [total, species], if only some are present."""
    unknowns = frozen.unknowns
    if not is_present.any():
        return np.empty((0, unknowns.species_count))
    random = np.random.default_rng(unknowns.comm.rank)
    net = []
    gross = []
    for densities in trial_densities(unknowns.species_count) * is_present:
        state = densities[unknowns.species] * random.uniform(0.5, 1.5, unknowns.size)
        with np.errstate(all="ignore"):
            rates = frozen.rates(state)
            net.append(unknowns.means(rates)[is_present])
            gross.append(unknowns.means(np.abs(rates))[is_present])
    among_present = conserved_weights(np.array(net), np.array(gross))
    return among_present @ np.eye(unknowns.species_count)[is_present]


def with_totals_of(frozen: Frozen, state: Floats, origin: Floats) -> Floats:
    """Return a state with each species scaled, so that it has the conserved totals of another."""
    unknowns = frozen.unknowns
    amounts = unknowns.means(state)
    first_amounts = unknowns.means(origin)
    weights = conserved_totals(frozen, (amounts > 0) | (first_amounts > 0))
    if not len(weights):
        return state
    deficits = weights @ (first_amounts - amounts)
    multipliers = np.linalg.lstsq((weights * amounts) @ weights.T, deficits, rcond=None)[0]
    return state * (1 + multipliers @ weights)[unknowns.species]
