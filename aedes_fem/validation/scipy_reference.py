"""A well-mixed campaign solved by SciPy, on a model's rates as they are declared.

It is a check on the solver, so it must use nothing of the package but the model: no guarded
rates, no generated code, no formulas, schedules or curves in time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy
from scipy.integrate import solve_ivp

from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model, Species, recent_rain, temperature
from aedes_fem.models.terms import USUAL_RAIN, as_written


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """What happens in a uniform place. Densities are per m², and times are in days."""

    days: int
    start: dict[Species, float]
    celsius: float
    capacity: Callable[[float], float]  # of the day, for a model that has one
    released: Species
    steady_release: float  # per day
    pulse: float
    pulse_days: list[float]
    kill_rate: float  # per day, of the species that move, while they are sprayed
    sprays: list[tuple[float, float]]  # the start and the end of each


def daily_densities(model: Model, campaign: Campaign) -> Floats:
    """Return the densities per m² on day 0 and on each whole day after it, as [day, species]."""
    reaction = _reaction(model, campaign)
    is_released = np.array([species == campaign.released for species in model.species])
    is_sprayed = np.array([species.diffusion is not None for species in model.species])
    source = np.where(is_released, campaign.steady_release, 0)

    def time_derivative(day: float, densities: Floats, kill_rates: Floats) -> Floats:
        return reaction(day, densities) + source - kill_rates * densities

    whole_days = range(campaign.days + 1)
    spray_ends = [day for spray in campaign.sprays for day in spray]
    events = sorted({*whole_days, *campaign.pulse_days, *spray_ends})

    densities = np.array([campaign.start[species] for species in model.species])
    rows = [densities]
    for since, until in pairwise(events):
        if since in campaign.pulse_days:
            densities = densities + np.where(is_released, campaign.pulse, 0)
        is_spraying = any(start <= since < end for start, end in campaign.sprays)
        kill_rates = np.where(is_sprayed & is_spraying, campaign.kill_rate, 0)

        solution = solve_ivp(
            time_derivative,
            (since, until),
            densities,
            method="DOP853",
            args=(kill_rates,),
            rtol=1e-11,
            atol=1e-16,
        )
        densities = solution.y[:, -1]
        if until in whole_days:
            rows.append(densities)
    return np.array(rows)


def _reaction(model: Model, campaign: Campaign) -> Callable[[float, Floats], Floats]:
    """Return the model's rates as a function of the day and the densities."""
    parameters = model.reaction_parameters
    weather = {temperature: campaign.celsius, recent_rain: USUAL_RAIN}
    defaults = {p.name: float(p.default.subs(weather)) for p in parameters}
    written = [as_written(rate) for rate in model.rates.values()]
    rates = sympy.lambdify([model.species, parameters], written, "math")

    def reaction(day: float, densities: Floats) -> Floats:
        values = dict(defaults)
        if model.capacity_name is not None:
            values[model.capacity_name] = campaign.capacity(day)
        return np.array(rates(densities, values.values()), dtype=float)

    return reaction
