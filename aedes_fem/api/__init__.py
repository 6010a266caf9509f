"""Everything that the command does, as Python calls.

Under MPI every rank of `comm`, by default all of them, must make the same call, and each gets the
same answer or the same `AedesError`. A scenario is a `Scenario` or the path of its file.
"""

from aedes_fem.api.gis_export import export
from aedes_fem.api.runs import check, run, validate
from aedes_fem.api.studies import (
    analyze,
    converge,
    diffusion_from_range,
    fit,
    fit_dispersal,
    fit_traps,
    optimize,
    sensitivities,
    sweep,
    threshold,
)
from aedes_fem.api.tools import init, mesh, report

__all__ = [
    "analyze",
    "check",
    "converge",
    "diffusion_from_range",
    "export",
    "fit",
    "fit_dispersal",
    "fit_traps",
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
