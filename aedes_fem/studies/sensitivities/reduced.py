"""A functional as a smooth function of one field, for an optimiser. Everything here is collective.

A run's error control would choose other steps for other values, and the functional would then jump
by the error in time. So the steps of each run are kept for the next. They are first chosen under a
tighter tolerance, so that later runs seldom have to add one.
"""

import re
from dataclasses import replace

import numpy as np

from aedes_fem.adjoint.differentiable import capacities, require_reversible, with_default_scheme
from aedes_fem.adjoint.gradient import gradient
from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.base.notices import recorded_warnings, without_warnings
from aedes_fem.base.parallel import Comm, shared_errors, warn_from_root
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import Solver
from aedes_fem.scenario.values import range_text
from aedes_fem.simulation.accuracy.answers import resolved_problem, unmeasured_warning
from aedes_fem.simulation.observers.extremes import UNDERSHOOT
from aedes_fem.simulation.observers.observer import Observer, Step
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.stepping.tolerances import tolerance_of
from aedes_fem.solver.user_terms.functions import Functions
from aedes_fem.studies.sensitivities.controls import control_kind
from aedes_fem.studies.sensitivities.functional import Functional, FunctionalScope
from aedes_fem.studies.sensitivities.study import scheme_warnings

# Both were fitted by hand. The Taylor tests in tests/adjoint/test_reduced_functional.py fail if the
# first is too near 1, or if the second is too loose.
_TIGHTER = 0.5  # the share of the tolerance under which the steps are first chosen
_LINEAR_TOLERANCE = 1e-8

_ROUNDING = 1e-12  # of the largest value: how far beyond a bound an optimiser may stray


class _StepEnds(Observer):
    """Notes the day on which each step ends, and whether any left a density below 0."""

    def __init__(self) -> None:
        self.days: list[float] = []
        self.undershoots = False
        self._peaks: Floats | float = 0.0

    def observe(self, step: Step) -> None:
        self.days.append(step.end)
        self._peaks = np.maximum(self._peaks, step.highest)
        self.undershoots |= bool((step.lowest < -UNDERSHOOT * self._peaks).any())


class Entries:
    """The sites at which a control acts, on all ranks, in the order of their vertices and zones."""

    def __init__(self, space: Space, shares: Floats) -> None:
        self._comm = space.comm
        self._sites: Integers = np.flatnonzero(shares)
        vertices = space.vertex_numbers[space.site_vertex].astype(np.int64)
        labels = (vertices * len(space.mesh.zones) + space.site_zones)[self._sites]
        all_labels = np.sort(np.concatenate(self._comm.allgather(labels)))
        self._places = np.searchsorted(all_labels, labels)
        self.vertices, self.zones = np.divmod(all_labels, len(space.mesh.zones))

    def __len__(self) -> int:
        return len(self.vertices)

    def gathered(self, on_sites: Floats) -> Floats:
        """Return a field on each rank's sites as the whole array."""
        whole = np.zeros(len(self))
        whole[self._places] = on_sites[self._sites]
        return self._comm.allreduce(whole)

    def scattered(self, whole: Floats, elsewhere: Floats) -> Floats:
        """Return the whole array on this rank's sites. Those that are no entry are `elsewhere`."""
        on_sites = elsewhere.copy()
        on_sites[self._sites] = whole[self._places]
        return on_sites


class Reduced:
    """Sets a scenario up once, and then gives a functional and its gradient for any control."""

    def __init__(self, scenario: Scenario, functional: Functional, key: str, comm: Comm) -> None:
        self.warnings: list[str] = []
        self._comm = comm
        self._functional = functional
        kind = control_kind(scenario, key)
        with recorded_warnings() as warnings:
            problem, search = resolved_problem(with_default_scheme(scenario), comm)
        self.warnings += comm.bcast(warnings)
        require_reversible(problem)

        self.space = problem.space
        self.functions = Functions(problem.layout)
        self._scope = FunctionalScope(problem.layout, key)
        problem = functional.set_up(problem, self._scope)
        self.control = kind(problem, key)
        self.entries = Entries(self.space, self.control.shares)
        self._is_capacity = key in map(problem.model.key_of, capacities(problem.model))
        self._warn(
            [*functional.warnings, *scheme_warnings(scenario, problem), *self.control.warnings]
        )
        if search:
            self._warn([unmeasured_warning("a run with other values of the control")])

        solver = problem.scenario.solver
        tolerance = tolerance_of(solver)
        linear_tolerance = solver.linear_tolerance or (None if solver.step else _LINEAR_TOLERANCE)
        solver = solver.model_copy(update={"linear_tolerance": linear_tolerance})
        self._stops: Floats = np.empty(0)
        self._retries = True
        self.values = self.entries.gathered(self.control.given)
        if not np.isfinite(self.values).all():
            raise InputError(f"control: {key} must be finite everywhere. Give it a starting value.")
        first = (
            solver if solver.step else solver.model_copy(update={"tolerance": _TIGHTER * tolerance})
        )
        self._evaluate(self.control.given, first)
        # A fixed step has now been set against error control, which need not be done for each call.
        self._solver = solver.model_copy(update={"cross_check": False})

    def __call__(self, values: object) -> tuple[float, Floats]:
        """Return the functional, and its derivative by each entry."""
        return self._evaluate(self.on_sites(values), self._solver)

    def on_sites(self, values: object) -> Floats:
        """Return the control's entries on this rank's sites, refusing any that it cannot take."""
        low, high = self.control.bounds
        whole = self.checked(values)
        margin = _ROUNDING * np.abs(whole).max()
        is_wrong = (whole < low - margin) | (whole - margin > high)
        if is_wrong.any():
            index = int(is_wrong.argmax())
            raise InputError(
                f"{self.control.key}: {range_text(low, high)}, but entry {index} is "
                f"{whole[index]:g}. Give the optimiser bounds."
            )
        return self.entries.scattered(whole.clip(low, high), self.control.given)

    def checked(self, values: object) -> Floats:
        """Return a finite number for each entry, which every rank has been given alike."""
        key = self.control.key
        with shared_errors(self._comm):
            try:
                whole = np.array(values, dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"{key}: expected numbers; found {values!r:.80}") from None
            if whole.shape != (len(self.entries),):
                raise InputError(
                    f"{key}: expected {len(self.entries)} values, as in the functional's own "
                    f"values; found an array of shape {whole.shape}"
                )
            if not np.isfinite(whole).all():
                raise InputError(f"{key}: entry {np.isfinite(whole).argmin()} is not finite")

        on_root = self._comm.bcast(whole)
        if self.space.largest(np.abs(whole - on_root).max() > _ROUNDING * np.abs(on_root).max()):
            raise InputError(
                f"{key}: the ranks were given different values. If they are random, give the "
                "generator a seed."
            )
        return on_root

    def _evaluate(self, values: Floats, solver: Solver) -> tuple[float, Floats]:
        control = self.control
        functional = self._functional
        self._scope.set_control(values)
        problem = control.applied(values)
        problem = replace(
            problem,
            overrides=replace(problem.overrides, retries=self._retries),
            scenario=problem.scenario.model_copy(update={"solver": solver}),
            schedule=replace(
                problem.schedule, stops=np.union1d(problem.schedule.stops, self._stops)
            ),
        )
        problem = functional.observed(problem)
        ends = _StepEnds()
        if solver.step is None:
            problem = problem.observed_by(ends)

        with without_warnings():
            derivatives = gradient(
                problem,
                functional.weights,
                control.windows,
                only_windows=not control.needs_parameters,
            )
        result = derivatives.result
        self._stops = np.array(ends.days)
        if ends.undershoots:  # shorter steps have not helped, and each run would add more of them
            self._retries = False
        self._warn(result.summary["warnings"])
        if self._is_capacity and self.space.largest((values[control.shares > 0] == 0).any()):
            self._warn([f"{control.key} has no derivative where it is 0, so it is given as 0"])

        on_sites = control.derivative(values, derivatives)
        on_sites = on_sites + functional.by_control * self.space.site_weights
        by_entry = self.entries.gathered(on_sites)
        if not np.isfinite(by_entry).all():
            raise RunError(f"the rates have no finite derivative by {control.key} at these values")
        return self._comm.bcast(functional.value(result)), by_entry

    def _warn(self, warnings: list[str]) -> None:
        """Give each warning once, though its numbers may differ from call to call."""
        for warning in warnings:
            if _without_numbers(warning) not in map(_without_numbers, self.warnings):
                self.warnings.append(warning)
                warn_from_root(self._comm, warning)


def _without_numbers(text: str) -> str:
    return re.sub(r"[\d.,]+(e[-+]?\d+)?", "", text)
