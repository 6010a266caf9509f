"""Everything that the command does, as Python calls.

Under MPI every rank of `comm`, by default all of them, must make the same call, and each gets the
same answer or the same `AedesError`. A scenario is a `Scenario` or the path of its file.
"""

import importlib
from typing import TYPE_CHECKING, Any

import mpi4py.MPI  # noqa: F401 (loads the MPI library that DOLFINx and PETSc link against)

if TYPE_CHECKING:
    from aedes_fem.api.gis_export import export
    from aedes_fem.api.meshes import mesh
    from aedes_fem.api.runs import check, run, validate
    from aedes_fem.api.studies import (
        analyze,
        continuation,
        converge,
        diffusion_from_range,
        draw_observations,
        fit,
        fit_dispersal,
        fit_traps,
        forecast,
        optimize,
        sensitivities,
        sweep,
        threshold,
    )
    from aedes_fem.api.tools import init, report

__all__ = [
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

_MODULES = {  # of the calls that are not in `studies`
    "check": "runs",
    "export": "gis_export",
    "init": "tools",
    "mesh": "meshes",
    "report": "tools",
    "run": "runs",
    "validate": "runs",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a call waits only for the libraries that it needs."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_MODULES.get(name, 'studies')}")
    return getattr(module, name)
