"""The compiled integrator of one well-mixed place.

A library's integrator would call back into Python some 90 times for each day of weather, and those
calls alone take longer than all of this does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import RunError
from aedes_fem.models import Model, terms
from aedes_fem.solver.backend.compiler import ffi, load_library, pointer, template
from aedes_fem.solver.chebyshev import TERMS, Curve
from aedes_fem.solver.reaction.site_library import GENERATORS

_TOLERANCE = 1e-8  # of an estimate of order 5, so the true error is far smaller
_MOTION_TOLERANCE = 1e-4  # of the change in a step
_ROUNDING = 1e-12  # of a density: no error need be smaller
_NEGLIGIBLE_SHARE = 1e-13  # of a population's density
_EXPLODED = 1e100
_ROOM = 4096  # steps in one call, after which the caller can show progress, or stop
_LEAST_PROGRESS = 1e-5  # days, in that many steps
_FAILURES = {1: "a rate is no longer finite", 2: "no step is short enough to follow the rates"}
_DECLARATIONS = """
typedef struct {
    int64_t count;
    const double *ends, *centres, *radii, *terms;
    double low, high;
    int64_t input;               /* that it adds to: parameters, then sources and death rates */
} Curve;

typedef struct {
    const Curve *curves;         /* of each parameter, and of the forcing that changes */
    const double *forcing;       /* the sources, and then the death rates */
    const double *populations;   /* a row of 0 and 1 for each that can renew itself */
    const double *stops;         /* days to land on */
    int64_t curve_count, population_count, stop_count, room, steps;
    double negligible, day, proposal;
    double *ends, *lengths, *values;
} Task;

int advance(Task *, double, double *);
"""
ffi.cdef(_DECLARATIONS)

# The start of a step and its five stages, as shares of it: the roots of P₅ − P₄, of which one is 1.
_ROOTS = np.sort(legendre.legroots([0, 0, 0, 0, -1, 1]).real)
_POINTS = np.array([0, *(_ROOTS[:-1] + 1) / 2, 1])
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_POINTS, 5))
_SLOPES = polynomial.polyval(_POINTS, polynomial.polyder(_TO_POWERS)).T[:, 1:]  # [point, stage]
_WEIGHTS = np.linalg.inv(_SLOPES[1:])[-1]

type _Input = tuple[Curve, float, float, int]  # with its bounds and its index


@dataclass(frozen=True)
class Steps:
    """Steps in order. `values` has the densities and then the cases a day, at points in each."""

    ends: Floats
    lengths: Floats
    values: Floats  # [step, point, quantity]
    proposal: float  # for the length of the next

    def integrals(self) -> Floats:
        """Return the integral of each quantity over time."""
        return _WEIGHTS @ np.tensordot(self.lengths, self.values, 1)[1:]

    def samples(self) -> tuple[Floats, Floats]:
        """Return the days of the start and of every stage, and the densities then."""
        days = self.ends[:, None] - self.lengths[:, None] * (1 - _POINTS)
        later = self.values[:, 1:].reshape(-1, self.values.shape[2])
        return np.append(days[0, 0], days[:, 1:]), np.vstack([self.values[0, 0], later])[:, :-1]

    def densities_on(self, days: Floats) -> Floats:
        """Return the densities on days within the steps, as [day, species]."""
        step = np.searchsorted(self.ends, days).clip(max=len(self.ends) - 1)
        share = (1 - (self.ends[step] - days) / self.lengths[step]).clip(0, 1)
        weights = polynomial.polyvander(share, 5) @ _TO_POWERS
        last = self.values[step, -1, :-1]
        changes = np.einsum("dp,dps->ds", weights, self.values[step, :, :-1] - last[:, None])
        return last + changes * (share < 1)[:, None]


class Radau:
    """Steps land on the `stops`. Densities under `negligible` count only in a rare population."""

    def __init__(self, model: Model, stops: Floats, negligible: float) -> None:
        self._model, self._library, renewal = model, _library(model), renewal_of(model)
        renewing = renewal.populations[(renewal.populations & renewal.renewing).any(axis=1)]
        self._arrays = {
            "populations": renewing.astype(float, order="C"),
            "stops": np.append(stops, np.inf),
            "forcing": np.zeros(2 * len(model.species)),
            "ends": np.empty(_ROOM),
            "lengths": np.empty(_ROOM),
            "values": np.empty((_ROOM, len(_POINTS), len(model.species) + 1)),
        }
        self._parameters: list[_Input] = []
        self._changes: list[_Input] = []
        self._task = ffi.new(
            "Task *",
            {name: pointer(array) for name, array in self._arrays.items()}
            | {"population_count": len(renewing), "stop_count": len(stops) + 1}
            | {"room": _ROOM, "negligible": negligible},
        )

    def set_parameters(self, curves: Sequence[Curve]) -> None:
        """Follow these curves, one for each of the model's reaction parameters."""
        parameters = self._model.reaction_parameters
        self._parameters = [
            # A source reduction may take a capacity below the least that a scenario may give.
            (curve, min(p.minimum, 0), p.maximum, index)
            for index, (curve, p) in enumerate(zip(curves, parameters, strict=True))
        ]
        self._bind()

    def set_forcing(self, sources: Floats, deaths: Floats, changes: Mapping[int, Curve]) -> None:
        """Add to each species this density a day, and kill it at this rate.

        The `changes` add to those, by their index among the sources and then the death rates.
        """
        self._arrays["forcing"][:] = np.concatenate([sources, deaths])
        if changes or self._changes:
            first = len(self._model.reaction_parameters)
            self._changes = [(curve, 0, np.inf, first + index) for index, curve in changes.items()]
            self._bind()

    def _bind(self) -> None:
        described = [
            [len(curve.ends), *map(pointer, vars(curve).values()), *rest]
            for curve, *rest in (*self._parameters, *self._changes)
        ]
        self._task.curves = self._alive = ffi.new("Curve[]", described)
        self._task.curve_count = len(described)

    def advance(self, densities: Floats, day: float, end: float, proposal: float) -> Steps:
        """Return the steps from a day towards `end`. They stop short of it if they are many."""
        task = self._task
        task.day, task.proposal = day, proposal
        status = self._library.advance(task, end, pointer(densities.copy()))
        if status or task.day < min(end, day + _LEAST_PROGRESS):
            raise RunError(f"the solve diverged on day {task.day:.6g}: {_FAILURES[status or 2]}")
        ends, lengths, values = (
            self._arrays[name][: task.steps].copy() for name in ("ends", "lengths", "values")
        )
        return Steps(ends, lengths, values, task.proposal)


def _constants() -> str:
    """Return the method in C. The stages' system splits into a real one and two complex pairs."""
    eigenvalues, vectors = np.linalg.eig(_SLOPES[1:])
    modes = np.argsort(eigenvalues.imag)[2:]
    constants = {
        "TOLERANCE": _TOLERANCE,
        "MOTION_TOLERANCE": _MOTION_TOLERANCE,
        "LEAST_ERROR": _ROUNDING / _TOLERANCE,
        "NEGLIGIBLE_SHARE": _NEGLIGIBLE_SHARE,
        "EXPLODED": _EXPLODED,
        "EMPTY": float(terms.EMPTY),
        "NODES": _POINTS[1:],
        "FIRST_SLOPE": _SLOPES[0],
        "DERIVATIVE": _SLOPES[1:],
        "EIGENVALUES": eigenvalues[modes],
        "TO_MODES": np.linalg.inv(vectors)[modes],
        "FROM_MODES": vectors[:, modes] * [1, 2, 2],
    }
    lines = []
    for name, value in constants.items():
        array = np.asarray(value)
        kind = "double complex" if np.iscomplexobj(array) else "double"
        shape = "".join(f"[{length}]" for length in array.shape)
        text = str(array.tolist()).translate(str.maketrans({"[": "{", "]": "}", "j": "*I"}))
        lines.append(f"static const {kind} {name}{shape} = {text};")
    return "\n".join(lines)


@cache
def _library(model: Model) -> Any:
    def source() -> str:
        from aedes_fem.solver.reaction.codegen import well_mixed_code

        return template(Path(__file__).with_suffix(".c")).safe_substitute(
            well_mixed_code(model),
            SPECIES=len(model.species),
            PARAMETERS=len(model.reaction_parameters),
            TERMS=TERMS,
            DECLARATIONS=_DECLARATIONS,
            CONSTANTS=_constants(),
        )

    declared = (model.names, model.reaction_parameters, model.guarded_rates, model.cases, TERMS)
    return load_library(
        digest(
            declared,
            template(Path(__file__).with_suffix(".c")).template,
            *GENERATORS,
            Path(__file__),
        ),
        source,
    )
