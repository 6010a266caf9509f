"""The rates that, with a diffusion D, give the lengths √(D/rate) over which densities change."""

from functools import cache

import numpy as np

from aedes_fem.analysis.flows import written_terms
from aedes_fem.analysis.reaction import RARE, Evaluator, Values, evaluator
from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.models import Model
from aedes_fem.models.terms import guarded

_PERTURBATION = 1e-3  # of a density, in a finite difference


def turnover_rates(model: Model, values: Values) -> dict[str, dict[str, Floats]]:
    """Return each species' "mortality" when it is rare and alone, and the wild ones' "growth".

    They are per day, and have the shape of the values. The mortality counts passages too. Every
    run asks for these, so they need only the sign of each term, and not what flow it belongs to.
    """
    owners, evaluate = _terms(model)
    count = len(model.species)
    unit_states = np.eye(count)
    shape = np.broadcast_shapes(*[np.shape(value) for value in values.values()])

    def terms_at(state: Floats) -> Floats:
        everywhere = np.expand_dims(state, tuple(range(1, 1 + len(shape))))
        return np.nan_to_num(evaluate(everywhere, values), posinf=0, neginf=0)

    when_empty = terms_at(np.zeros(count))
    mortality = {}
    for index, name in enumerate(model.names):
        terms = (terms_at(RARE * unit_states[index]) - when_empty)[owners == index]
        mortality[name] = -terms.clip(max=0).sum(axis=0) / RARE

    is_wild = np.array([species in model.wild for species in model.species])
    terms_to_rates = unit_states[is_wild][:, owners]
    when_rare = terms_at(RARE * is_wild)
    columns = []
    for unit_state in unit_states[is_wild]:
        change = terms_at(RARE * (is_wild + _PERTURBATION * unit_state)) - when_rare
        columns.append(np.tensordot(terms_to_rates, change, 1) / (_PERTURBATION * RARE))

    rate: Floats = np.zeros(())
    if columns:
        jacobian = np.moveaxis(np.array(columns), (0, 1), (-1, -2))
        rate = np.linalg.eigvals(jacobian).real.max(axis=-1)
    growth = {s.name: rate if s in model.wild else np.zeros_like(rate) for s in model.species}
    return {"mortality": mortality, "growth": growth}


@cache
def _terms(model: Model) -> tuple[Integers, Evaluator]:
    """Return the index of the species whose rate has each term, and the terms' values."""
    owners = []
    terms = []
    for species, term in written_terms(model, model.species):
        owners.append(model.species.index(species))
        terms.append(guarded(term, set(model.species)))
    return np.array(owners), evaluator(model, model.species, terms)
