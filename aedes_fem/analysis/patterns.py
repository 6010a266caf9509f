"""Whether diffusion or smoothing can turn a model's stable state into a Turing pattern."""

from functools import cache

import numpy as np

from aedes_fem.analysis.reaction import Values, evaluator
from aedes_fem.analysis.smoothings import smoothed_terms
from aedes_fem.analysis.trials import SAMPLES, differenced_jacobian, random_values
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model

# Chosen by hand. Too few would miss a pattern of tests/solver/stepping/test_instabilities.py.
_ROUNDS_FOR_ONE_SPECIES = 24  # of trials. Larger models take longer, and have fewer


@cache
def can_form_patterns(model: Model) -> bool:
    """Return whether some random state, parameters and wavelength show a Turing instability."""
    count = len(model.species)
    random = np.random.default_rng(0)
    rates = evaluator(model, model.species, model.guarded_rates)

    for _ in range(max(1, _ROUNDS_FOR_ONE_SPECIES // count)):
        levels = 10 ** random.uniform(-2, 1, SAMPLES)
        states = levels * 10 ** random.uniform(-1, 0, (count, SAMPLES))
        values = random_values(model, random)
        jacobians = np.nan_to_num(differenced_jacobian(rates, states, values))

        # Diffusion D damps a wave of wavenumber k at the rate D k².
        damping = {p: 10 ** random.uniform(-3, 3, SAMPLES) for p in model.parameters}
        with_diffusion = jacobians.copy()
        if model.local_form.smoothings:
            with_diffusion += _lost_by_smoothing(model, states, values, random)
        for row, species in enumerate(model.species):
            if species.diffusion is not None:
                with_diffusion[:, row, row] -= damping[species.diffusion]

        uniform_growth = np.linalg.eigvals(jacobians).real.max(axis=-1)
        wave_growth = np.linalg.eigvals(with_diffusion).real.max(axis=-1)
        if ((uniform_growth < 1e-9) & (wave_growth > 1e-6)).any():
            return True
    return False


def _lost_by_smoothing(
    model: Model, states: Floats, values: Values, random: np.random.Generator
) -> Floats:
    """Return the Jacobians of waves of random lengths, less those of a level disturbance."""
    terms = smoothed_terms(model)
    known = dict(zip(model.species, states, strict=True))
    known |= {parameter: values[parameter.name] for parameter in model.reaction_parameters}
    for field, argument in terms.arguments.items():
        known[field] = argument(known.__getitem__)

    squared_wavenumbers = 10 ** random.uniform(-6, 4, SAMPLES)
    evaluate = cache(lambda term: term(known.__getitem__))
    of_waves = terms.coupling(model.species, evaluate, squared_wavenumbers)
    return of_waves - terms.coupling(model.species, evaluate, 0)
