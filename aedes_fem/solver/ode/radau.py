"""The compiled integrator of one well-mixed place: Radau IIA, with five stages and order 9.

A library's integrator would call back into Python some 90 times for each day of weather, and those
calls alone take longer than all of this does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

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

# These tolerances were set by hand. They are judged by tests/simulation/engines/test_well_mixed.py,
# by `test_a_cycle_grows_from_beside_its_equilibrium`, and by `python -m benchmarks well_mixed`.
_TOLERANCE = 1e-8  # of an estimate of order 5, so the true error is far smaller
_MOTION_TOLERANCE = 1e-4  # of the change in a step
_ROUNDING = 1e-12  # of a density: no error need be smaller
_NEGLIGIBLE_SHARE = 1e-13  # of a population's density
_NEWTON_TOLERANCE = 1e-3  # of the error allowed: what Newton's method is foreseen to leave
_NEGLIGIBLE_CORRECTION = 1e-5  # of the error allowed: a correction after which it stops anyway

_EXPLODED = 1e100  # a rate
_MOST_STEPS = 4096  # in one call, after which the caller can show progress, or stop
_LEAST_PROGRESS = 1e-5  # days, in that many steps

# What `advance` in radau.c returns.
_REACHED = 0
_NOT_FINITE = 1
_STALLED = 2
_FAILURES = {
    _NOT_FINITE: "a rate is no longer finite",
    _STALLED: "no step is short enough to follow the rates",
}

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
    int64_t curve_count, population_count, stop_count;
    int64_t most_steps, steps;   /* that there is room to record, and that have been */
    double negligible;           /* a density: see `Radau` */
    double day;
    double proposal;             /* for the length of the next step */
    double *ends, *lengths, *values; /* as `Steps` has them */
} Task;

int advance(Task *, double, double *);
"""
ffi.cdef(_DECLARATIONS)

# The start of a step and its five stages, as shares of it: the roots of P₅ − P₄, of which one is 1.
_ROOTS = np.sort(legendre.legroots([0, 0, 0, 0, -1, 1]).real)
_POINTS = np.array([0, *(_ROOTS[:-1] + 1) / 2, 1])
# From a polynomial's values at those points to its coefficients.
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_POINTS, 5))
# From the changes at the stages to the polynomial's derivative at each point, as [point, stage].
_DERIVATIVES = polynomial.polyval(_POINTS, polynomial.polyder(_TO_POWERS)).T[:, 1:]
_QUADRATURE_WEIGHTS = np.linalg.inv(_DERIVATIVES[1:])[-1]
_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(3)  # exact for any part of such a polynomial


class _Input(NamedTuple):
    """A curve, which is clipped to its bounds and added to one of the model's inputs."""

    curve: Curve
    low: float
    high: float
    slot: int  # among the parameters, then the sources, and then the death rates

    def in_c(self) -> dict[str, Any]:
        """Return the fields of its `Curve` in C."""
        return {
            "count": len(self.curve.ends),
            "ends": pointer(self.curve.ends),
            "centres": pointer(self.curve.centres),
            "radii": pointer(self.curve.radii),
            "terms": pointer(self.curve.terms),
            "low": self.low,
            "high": self.high,
            "input": self.slot,
        }


@dataclass(frozen=True)
class Steps:
    """Steps in order, with values at the start and at the five stages of each."""

    ends: Floats  # days
    lengths: Floats
    values: Floats  # [step, point, quantity]: the densities, and then the cases a day
    proposal: float  # for the length of the next step

    def integrals(self) -> Floats:
        """Return the integral of each quantity over time."""
        by_point = np.tensordot(self.lengths, self.values, 1)
        return _QUADRATURE_WEIGHTS @ by_point[1:]

    def samples(self) -> tuple[Floats, Floats]:
        """Return the days of the first start and of every stage, and the densities then."""
        days = self.ends[:, None] - self.lengths[:, None] * (1 - _POINTS)
        at_stages = self.values[:, 1:].reshape(-1, self.values.shape[2])
        values = np.vstack([self.values[0, 0], at_stages])
        return np.append(days[0, 0], days[:, 1:]), values[:, :-1]

    def means(self, since: Floats, until: Floats) -> Floats:
        """Return the mean of each quantity over periods within the steps, as [period, quantity].

        A period of no length gets the value at that instant.
        """
        edges = np.unique(np.concatenate([since, until, self.ends]))
        halves = np.diff(edges)[:, None] / 2
        days = edges[:-1, None] + halves * (1 + _GAUSS_POINTS)
        quantities = self.values.shape[2]
        values = self.values_on(days.ravel()).reshape(*days.shape, quantities)
        pieces = np.vstack([halves * (_GAUSS_WEIGHTS @ values), np.zeros(quantities)])

        # Differences of a running sum would lose a population that has fallen to almost nothing.
        bounds = np.searchsorted(edges, np.column_stack([since, until]).ravel())
        integrals = np.add.reduceat(pieces, bounds)[::2]
        lengths = (until - since)[:, None]
        return np.divide(integrals, lengths, out=self.values_on(until), where=lengths > 0)

    def values_on(self, days: Floats) -> Floats:
        """Return the quantities on days within the steps, as [day, quantity]."""
        step = np.searchsorted(self.ends, days).clip(max=len(self.ends) - 1)
        share = (1 - (self.ends[step] - days) / self.lengths[step]).clip(0, 1)
        weights = polynomial.polyvander(share, 5) @ _TO_POWERS

        # The end of a step gets that step's own result, without the rounding of interpolation.
        at_end = self.values[step, -1]
        changes = np.einsum("dp,dps->ds", weights, self.values[step] - at_end[:, None])
        changes[share == 1] = 0
        return at_end + changes


class Radau:
    """Integrates a model's reaction in steps that land on the `stops`, which are sorted days.

    Errors under the density `negligible` are ignored, unless a whole population is rare.
    """

    def __init__(self, model: Model, stops: Floats, negligible: float) -> None:
        self._model = model
        self._library = _library(model)
        self._parameters: list[_Input] = []
        self._changes: list[_Input] = []

        renewal = renewal_of(model)
        renews_itself = (renewal.populations & renewal.renewing).any(axis=1)
        populations = renewal.populations[renews_itself]
        self._arrays = {  # the task only points at these
            "populations": populations.astype(float, order="C"),
            "stops": np.append(stops, np.inf),
            "forcing": np.zeros(2 * len(model.species)),
            "ends": np.empty(_MOST_STEPS),
            "lengths": np.empty(_MOST_STEPS),
            "values": np.empty((_MOST_STEPS, len(_POINTS), len(model.species) + 1)),
        }
        pointers = {name: pointer(array) for name, array in self._arrays.items()}
        self._task = ffi.new("Task *", pointers)
        self._task.population_count = len(populations)
        self._task.stop_count = len(self._arrays["stops"])
        self._task.most_steps = _MOST_STEPS
        self._task.negligible = negligible

    def set_parameters(self, curves: Sequence[Curve]) -> None:
        """Follow these curves, one for each of the model's reaction parameters."""
        self._parameters = []
        pairs = zip(curves, self._model.reaction_parameters, strict=True)
        for slot, (curve, parameter) in enumerate(pairs):
            # A source reduction may take a capacity below the least that a scenario may give.
            low = min(parameter.minimum, 0)
            self._parameters.append(_Input(curve, low, parameter.maximum, slot))
        self._bind_curves()

    def set_forcing(self, sources: Floats, deaths: Floats, changes: Mapping[int, Curve]) -> None:
        """Add to each species this density a day, and kill it at this rate.

        The `changes` add to those, by their index among the sources and then the death rates.
        """
        self._arrays["forcing"][:] = np.concatenate([sources, deaths])
        if changes or self._changes:
            first_source = len(self._model.reaction_parameters)
            self._changes = [
                _Input(curve, 0, np.inf, first_source + index) for index, curve in changes.items()
            ]
            self._bind_curves()

    def _bind_curves(self) -> None:
        fields = [curve.in_c() for curve in (*self._parameters, *self._changes)]
        self._curves = ffi.new("Curve[]", fields)  # the task only points at it
        self._task.curves = self._curves
        self._task.curve_count = len(fields)

    def advance(self, densities: Floats, day: float, end: float, proposal: float) -> Steps:
        """Return the steps from a day towards `end`. They stop short of it if they are many."""
        task = self._task
        task.day = day
        task.proposal = proposal
        status = self._library.advance(task, end, pointer(densities.copy()))
        if status == _REACHED and task.day < min(end, day + _LEAST_PROGRESS):
            status = _STALLED
        if status != _REACHED:
            raise RunError(f"the solve diverged on day {task.day:.6g}: {_FAILURES[status]}")

        return Steps(
            ends=self._arrays["ends"][: task.steps].copy(),
            lengths=self._arrays["lengths"][: task.steps].copy(),
            values=self._arrays["values"][: task.steps].copy(),
            proposal=task.proposal,
        )


def _constants() -> str:
    """Return the C definitions of the tolerances and of the method's coefficients."""
    # The stages' system splits into a real mode and two conjugate pairs. One of each pair is solved
    # for, and counts twice.
    eigenvalues, vectors = np.linalg.eig(_DERIVATIVES[1:])
    modes = np.argsort(eigenvalues.imag)[2:]
    constants = {
        "TOLERANCE": _TOLERANCE,
        "MOTION_TOLERANCE": _MOTION_TOLERANCE,
        "LEAST_ERROR": _ROUNDING / _TOLERANCE,
        "NEGLIGIBLE_SHARE": _NEGLIGIBLE_SHARE,
        "NEWTON_TOLERANCE": _NEWTON_TOLERANCE,
        "NEGLIGIBLE_CORRECTION": _NEGLIGIBLE_CORRECTION,
        "EXPLODED": _EXPLODED,
        "DENSITY_FLOOR": float(terms.EMPTY),
        "NODES": _POINTS[1:],
        "DERIVATIVE_AT_START": _DERIVATIVES[0],
        "DERIVATIVE_AT_STAGES": _DERIVATIVES[1:],
        "EIGENVALUES": eigenvalues[modes],
        "TO_MODES": np.linalg.inv(vectors)[modes],
        "FROM_MODES": vectors[:, modes] * np.array([1, 2, 2]),
    }

    python_to_c = str.maketrans({"[": "{", "]": "}", "j": "*I"})
    lines = []
    for name, value in constants.items():
        array = np.asarray(value)
        kind = "double complex" if np.iscomplexobj(array) else "double"
        shape = "".join(f"[{length}]" for length in array.shape)
        text = str(array.tolist()).translate(python_to_c)
        lines.append(f"static const {kind} {name}{shape} = {text};")
    return "\n".join(lines)


@cache
def _library(model: Model) -> Any:
    c_template = template(Path(__file__).with_suffix(".c"))

    def source() -> str:
        from aedes_fem.solver.reaction.codegen import well_mixed_code

        return c_template.safe_substitute(
            well_mixed_code(model),
            SPECIES=len(model.species),
            PARAMETERS=len(model.reaction_parameters),
            TERMS=TERMS,
            DECLARATIONS=_DECLARATIONS,
            CONSTANTS=_constants(),
        )

    declared = (model.names, model.reaction_parameters, model.guarded_rates, model.cases, TERMS)
    key = digest(declared, c_template.template, *GENERATORS, Path(__file__))
    return load_library(key, source)
