"""Trying a model's rates with random parameters, to learn what its form allows."""

import numpy as np

from aedes_fem.analysis.reaction import Evaluator, Values
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model

SAMPLES = 240


def random_values(model: Model, random: np.random.Generator) -> Values:
    """Return parameters within their bounds. Some are 0, as a source can mask other terms."""
    values = {}
    for parameter in model.reaction_parameters:
        drawn = 10 ** random.uniform(-2, 2, SAMPLES) * (random.random(SAMPLES) < 0.9)
        drawn = drawn * random.choice([1, -1 if parameter.minimum < 0 else 1], SAMPLES)
        inside = (drawn >= parameter.minimum) & (drawn <= parameter.maximum)
        low = max(parameter.minimum, min(0, parameter.maximum - 1))
        values[parameter.name] = np.where(
            inside, drawn, random.uniform(low, min(parameter.maximum, low + 1), SAMPLES)
        )
    return values


def differenced_jacobian(rates: Evaluator, state: Floats, values: Values) -> Floats:
    """Return ∂rateᵢ/∂speciesⱼ by differences, as [sample, i, j], with rounding errors as 0."""
    here = rates(state, values)[:, None]
    nudged = state[:, None] * np.where(np.eye(len(state)), 1.001, 1)[:, :, None]
    with np.errstate(all="ignore"):
        change = rates(nudged, values) - here
        real = np.abs(change) > 1e-12 * np.abs(here)
        return np.where(real, change / (0.001 * state), 0).transpose(2, 0, 1)
