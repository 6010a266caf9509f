"""Runs of a uniform place, on a mesh and well mixed, against SciPy's solution of the same case.

The case is written twice on purpose: as a scenario for the program, and as numbers and Python
functions for the reference. So a fault in reading or scheduling it shows too.
"""

import math
from typing import Any

import numpy as np

from aedes_fem.models import Model, load_model, model_names
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.validation.checks import ODE, Check, Checks, Solve
from aedes_fem.validation.scipy_reference import Campaign, daily_densities

_QUICK_MODELS = ("gm-males", "sit-replacement", "thermal")
_AREA = 100  # m²
_DAYS = 12
_WELL_MIXED_ERROR = 1e-6  # that is allowed, relative to a count


def well_mixed_checks(solve: Solve, full: bool) -> Checks:
    """Yield the checks of three models, or with `full` of every built-in model. Collective."""
    for name in model_names() if full else _QUICK_MODELS:
        yield from model_checks(solve, name)


def model_checks(solve: Solve, name: str) -> Checks:
    """Yield, for each kind of run, the count of any species and day that is furthest from SciPy's.

    The `name` is that of a built-in model, or the path of a model's file. Collective.
    """
    model = load_model(name)
    expected = _AREA * daily_densities(model, _campaign(model))[1:]

    for label, solver, allowed in (
        ("on a mesh", {"tolerance": 1e-6}, ODE),
        ("well mixed", {"well_mixed": True}, _WELL_MIXED_ERROR),
    ):
        totals = solve(_scenario(name, model, solver)).totals
        computed = np.column_stack([totals[species] for species in model.names])[1:]
        worst = np.abs(computed / expected - 1).argmax()
        yield Check(
            name=f"{model.name}, {label}: count furthest from SciPy",
            reference=f"{expected.flat[worst]:.10g}",
            computed=float(computed.flat[worst]),
            tolerance=allowed,
        )


def _start(model: Model) -> list[float]:
    """Return densities per m² that differ between species, and leave no share undefined."""
    return [0.01 * (1 + index % 3) for index in range(len(model.species))]


def _scenario(name: str, model: Model, solver: dict[str, Any]) -> Scenario:
    parameters = {}
    if model.capacity_name is not None:
        parameters[model.capacity_name] = "0.2 + 0.05 * cos(t)"
    released = model.names[-1]
    return Scenario.from_dict(
        {
            "model": name,
            "days": _DAYS,
            "domain": {"rectangle": [10, 10], "cell_size": 5},
            "initial": dict(zip(model.names, _start(model), strict=True)),
            "weather": {"temperature": 27},
            "parameters": parameters,
            "release": [
                {"species": released, "per_day": 0.5},
                {"species": released, "count": 3, "start": 1.5, "every": 4},
            ],
            "spray": [{"kill_rate": 2, "start": 0.875, "every": 5, "minutes": 360}],
            "solver": solver,
        }
    )


def _campaign(model: Model) -> Campaign:
    return Campaign(
        days=_DAYS,
        start=dict(zip(model.species, _start(model), strict=True)),
        celsius=27,
        capacity=lambda day: 0.2 + 0.05 * math.cos(day),
        released=model.species[-1],
        steady_release=0.5 / _AREA,
        pulse=3 / _AREA,
        pulse_days=[1.5, 5.5, 9.5],
        kill_rate=2,
        sprays=[(0.875, 1.125), (5.875, 6.125), (10.875, 11.125)],
    )
