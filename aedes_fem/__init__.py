"""Aedes aegypti on real city maps.

The names in `__all__`, and those of `aedes_fem.models`, are the public API. All else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from aedes_fem.base.errors import AedesError, InputError, Interrupted, RunError
from aedes_fem.base.version import __version__

if TYPE_CHECKING:
    from aedes_fem.api import (
        analyze,
        check,
        continuation,
        converge,
        diffusion_from_range,
        draw_observations,
        export,
        fit,
        fit_dispersal,
        fit_traps,
        forecast,
        init,
        mesh,
        optimize,
        report,
        run,
        sensitivities,
        sweep,
        threshold,
        validate,
    )
    from aedes_fem.api.public_result import Result
    from aedes_fem.api.reduced_functional import ReducedFunctional
    from aedes_fem.api.simulation import Simulation
    from aedes_fem.scenario.scenario import Scenario

__all__ = [
    "AedesError",
    "InputError",
    "Interrupted",
    "ReducedFunctional",
    "Result",
    "RunError",
    "Scenario",
    "Simulation",
    "__version__",
    "analyze",
    "check",
    "continuation",
    "converge",
    "diffusion_from_range",
    "draw_observations",
    "export",
    "fit",
    "fit_dispersal",
    "fit_traps",
    "forecast",
    "init",
    "mesh",
    "optimize",
    "report",
    "run",
    "sensitivities",
    "sweep",
    "threshold",
    "validate",
]

_HOMES = {
    "Simulation": "api.simulation",
    "ReducedFunctional": "api.reduced_functional",
    "Result": "api.public_result",
    "Scenario": "scenario.scenario",
}
_WITHOUT_DOLFINX = ("Scenario", "mesh")


def __getattr__(name: str) -> Any:
    """Import on first use, so that a model file or the mesher does not start MPI."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name not in _WITHOUT_DOLFINX:
        importlib.import_module(f"{__name__}.base.fenics").require_dolfinx()
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
