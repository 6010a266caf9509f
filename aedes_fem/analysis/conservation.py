"""The weighted totals of species that no rate changes, such as the well and the ill together.

Equations with such a total have a steady state for each value of it, and only the start chooses
among them. The totals are found from the rates at random states.
"""

from collections.abc import Sequence

import numpy as np

from aedes_fem.analysis.reaction import Values, reaction_of
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model

# These were set by hand. The tests of conserved totals in tests/api/test_steady_states.py fail if a
# total is then missed, or if one with a slow loss is taken to be conserved.
_SIZES = (1e-6, 1e-3, 1e-1, 1, 1e2)  # per m². A rate may be cut off where it is crowded, or is not
_ROUNDING = 1e-12  # of the gross rates
_LEAST_WEIGHT = 1e-6  # for a species to be named as part of a total


def trial_densities(species_count: int) -> Floats:
    """Return densities as [trial, species] that suffice to tell which totals are conserved."""
    sizes = np.repeat(_SIZES, species_count + 1)[:, None]
    return sizes * 10 ** np.random.default_rng(0).uniform(-1, 1, (len(sizes), species_count))


def conserved_weights(net: Floats, gross: Floats) -> Floats:
    """Return the weights, as [total, species], under which the `net` rates always add up to 0.

    The rates are by [trial, species]. The `gross` ones are their sizes before anything cancels.
    """
    is_finite = np.isfinite(gross).all(axis=1)
    species_count = net.shape[1]
    if is_finite.sum() <= species_count:
        return np.empty((0, species_count))
    scales = gross[is_finite].max(axis=1, keepdims=True)
    scaled = net[is_finite] / np.where(scales > 0, scales, 1)
    _, singular_values, directions = np.linalg.svd(scaled, full_matrices=False)
    return directions[singular_values < _ROUNDING]


def conserved_when_mixed(model: Model, values: Values) -> Floats:
    """Return the weights of the conserved totals of a well-mixed place, by wild species."""
    if not model.wild:
        return np.empty((0, 0))
    rates = reaction_of(model, model.wild).rates(trial_densities(len(model.wild)).T, values).T
    return conserved_weights(rates, np.abs(rates))


def arbitrary_total_warnings(key: str, weights: Floats, names: Sequence[str]) -> list[str]:
    """Return a warning if there are conserved totals, for a start that says nothing of them."""
    if not len(weights):
        return []
    members = np.array(names)[np.abs(weights).max(axis=0) > _LEAST_WEIGHT]
    return [
        f"{key}: the equations conserve a total of {', '.join(members)}, so they have a steady "
        "state for each value of that total, and the one found is arbitrary. To choose it, give "
        "the densities in [initial], with no state."
    ]
