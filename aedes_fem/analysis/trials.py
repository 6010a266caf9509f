"""Typical and random parameters at which to try a model's rates, to learn what its form allows."""

from functools import cache

import numpy as np
import sympy

from aedes_fem.analysis.reaction import Evaluator, Values
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model, rain, recent_rain, temperature

# The number of random trials and their ranges are chosen by hand. Too few would miss a life cycle
# or a pattern, in tests/simulation/test_small_densities.py or in
# tests/solver/stepping/test_instabilities.py.
SAMPLES = 240


@cache
def typical_values(model: Model) -> tuple[Values, Values]:
    """Return the defaults in mild weather, and the same with each default of 0 raised to 0.5."""
    celsius = float(np.mean(model.temperatures or 25))
    weather = {temperature: celsius, rain: 5.0, recent_rain: 5.0}
    defaults = {}
    for parameter in model.reaction_parameters:
        default = sympy.sympify(parameter.default.xreplace(weather))
        defaults[parameter.name] = complex(default).real
    raised = {name: 0.5 if value == 0 else value for name, value in defaults.items()}
    return defaults, raised


def random_values(model: Model, random: np.random.Generator) -> Values:
    """Return `SAMPLES` values of each parameter, within its bounds.

    A tenth are 0, since one term, such as a constant source, can mask the others.
    """
    values = {}
    for parameter in model.reaction_parameters:
        sizes = 10 ** random.uniform(-2, 2, SAMPLES)
        nonzero = random.random(SAMPLES) < 0.9
        signs = random.choice([1, -1 if parameter.minimum < 0 else 1], SAMPLES)
        drawn = sizes * nonzero * signs

        low = max(parameter.minimum, min(0, parameter.maximum - 1))
        high = min(parameter.maximum, low + 1)
        within_bounds = (drawn >= parameter.minimum) & (drawn <= parameter.maximum)
        values[parameter.name] = np.where(within_bounds, drawn, random.uniform(low, high, SAMPLES))
    return values


def differenced_jacobian(rates: Evaluator, state: Floats, values: Values) -> Floats:
    """Return ∂rateᵢ/∂speciesⱼ by differences, as [sample, i, j], with rounding errors as 0."""
    unperturbed = rates(state, values)[:, None]
    perturbed = state[:, None] * np.where(np.eye(len(state)), 1.001, 1)[:, :, None]
    with np.errstate(all="ignore"):
        change = rates(perturbed, values) - unperturbed
        above_rounding = np.abs(change) > 1e-12 * np.abs(unperturbed)
        return np.where(above_rounding, change / (0.001 * state), 0).transpose(2, 0, 1)
