"""Compiling C whose functions work on a model's sites, as the kernel and its reverse do."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from aedes_fem.base.cache import digest
from aedes_fem.models import Model, Species, functions, pools
from aedes_fem.solver.backend.compiler import ffi, load_library, template

# What writes the C of a model, whose libraries are compiled again if these change.
GENERATORS = [
    *map(Path(__file__).with_name, ("codegen.py", "sparse_lu.py", "site_loops.py")),
    Path(pools.__file__),
    Path(functions.__file__),
]
BLOCK = 128  # sites that are taken at a time
_DECLARATIONS = """
typedef struct {
    int64_t vertices, sites;
    const int32_t *vertex;       /* of each site */
    const int32_t *further;      /* where each vertex's further sites begin */
    const int32_t *zone;         /* of each site */
    const double *weight;        /* of each site, in square metres */
    const double *share;         /* of each site in the weight of its vertex */
    const double *area;          /* the weight of each vertex */
    const double *per_area;      /* 1 over that */
    const double **inputs;       /* a value per site, or one block of equal values */
    const int32_t *varies;       /* which of the two each input is */
    int plain;                   /* whether none varies that is not `mapped` */
    const double **kerb;         /* by species: NULL, or a site's density over its vertex's */
    const char *dirichlet;            /* NULL, or a flag for each mobile value */
    int crowded;                 /* whether a solve is damped at kerbs */
} Sites;

typedef struct {
    int function;
    const double *state, *x, *x_mobile;
    double tau, empty, gamma_reduction;
} Sweep;
"""
ffi.cdef(_DECLARATIONS)


def site_library(
    model: Model,
    order: Sequence[Species],
    path: Path,
    declarations: str,
    bodies: Callable[[], dict[str, str]],
    depends_on: tuple[object, ...],
    block: int = BLOCK,
) -> Any:
    """Return the compiled C file at `path`, whose `bodies` are generated if need be."""
    constants = {
        "SPECIES": len(order),
        "MOBILE": len(model.mobile),
        "INPUTS": len(model.reaction_parameters) + 2 * len(order),
        "BLOCK": block,
        "DECLARATIONS": _DECLARATIONS + declarations,
    }
    declared = (
        model.names,
        model.mobile,
        model.reaction_parameters,
        model.guarded_rates,
        model.cases,
    )
    key = digest(declared, template(path).template, constants, *GENERATORS, *depends_on)
    return load_library(key, lambda: template(path).safe_substitute(bodies(), **constants))
