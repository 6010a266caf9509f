"""The rates that, with a diffusion D, give the lengths √(D/rate) over which densities change."""

from functools import cache

import numpy as np
import sympy

from aedes_fem.analysis.reaction import RARE, Evaluator, Values, evaluator
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model
from aedes_fem.models.terms import guarded


def turnover_rates(model: Model, values: Values) -> dict[str, dict[str, Floats]]:
    """Return each species' "mortality" when it is rare and alone, and the wild ones' "growth".

    They are per day, and have the shape of the values.
    """
    owners, terms = _terms(model)
    count, shape = len(model.species), np.broadcast_shapes(*map(np.shape, values.values()))
    axes = (count, *[1] * len(shape))

    def gains(state: Floats) -> Floats:
        return np.nan_to_num(terms(state.reshape(axes), values), posinf=0, neginf=0)

    mortality = {}
    for index, name in enumerate(model.names):
        own = (gains(RARE * np.eye(count)[index]) - gains(np.zeros(count)))[owners == index]
        mortality[name] = -own.clip(max=0).sum(axis=0) / RARE

    wild = np.array([species in model.wild for species in model.species])
    base = gains(RARE * wild)
    slopes = [
        np.tensordot(np.eye(count)[wild][:, owners], gains(RARE * (wild + 1e-3 * unit)) - base, 1)
        for unit in np.eye(count)[wild]
    ]
    jacobian = np.moveaxis(np.array(slopes) / (1e-3 * RARE), (0, 1), (-1, -2))
    growth = np.linalg.eigvals(jacobian).real.max(axis=-1) if slopes else np.zeros(())
    return {
        "mortality": mortality,
        "growth": {n: growth * w for n, w in zip(model.names, wild, strict=True)},
    }


@cache
def _terms(model: Model) -> tuple[np.ndarray, Evaluator]:
    """Return the species that each term of the rates belongs to, and the terms' values."""
    pairs = [
        (index, guarded(term, set(model.species)))
        for index, rate in enumerate(model.rates.values())
        for term in sympy.Add.make_args(rate)
    ]
    owners, terms = zip(*pairs, strict=True)
    return np.array(owners), evaluator(model, model.species, terms)
