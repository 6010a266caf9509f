"""The steady state near a guess, stable or not, by Newton's method in SNES.

Each step solves (μ − J) δ = F with a small shift μ, so a total that the equations conserve stays as
it is. A step is halved until the correction for its nonlinear part is well below its own length.
That test is blind to the units of the species and to stiffness.

Modes that hardly grow or decay, such as the sliding of a bubble, would take huge steps if μ did
not hold them back. There are three rules for μ, each of which is tried if the last is stuck.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.matrix_free import Shell, as_matrix
from aedes_fem.solver.steady.eigenvalues import rightmost
from aedes_fem.solver.steady.frozen import Frozen, Jacobian, Unknowns
from aedes_fem.solver.steady.linear import LinearSolver, NoSolution

AT_REST = 1e-9  # ∫|u′| over ∫u, per day
NEARLY_AT_REST = 1e-6

_PREFIX = "newton_"
_OPTIONS = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "none",  # the step comes damped
    "snes_max_it": 100,
    "ksp_type": "preonly",
}
# These were set by hand. They change only whether a state is found, which the tests of bubbles and
# of conserved totals in tests/api/test_steady_states.py would show.
_LEAST_SHIFT = 1e-8  # per day. Rounding errors in a conserved total are divided by it
_SMALL_SHIFT = 3e-4  # per day. A mode that grows more slowly repels the first steps
_SHIFT_FACTOR = 300  # times the unrest, so that a neutral mode moves by the reciprocal at most
_STALLED = 0.5  # the share of the unrest that is left after a step which only such a mode resists
_SLIDING = 1e-3  # the unrest under which the next step is cut to a fixed length, and not halved
_LONGEST_SLIDE = 0.15  # of the state
_HARD = 3  # halvings of one step
_SHARE_OF_GROWTH = 0.3  # under ½, beyond which the growing mode would repel the steps
_STEPS_BETWEEN_EIGENVALUES = 8
_FIRST_TIME_STEP = 0.25  # days
_MOST_HALVINGS = 10
_CONTRACTION = 0.5  # the longest correction, as a share of its step
_LARGEST_CORRECTION = 0.1  # and as a share of any one species
_LINEAR_TOLERANCE = 1e-6
_UNDERSHOOT = 1e-3  # of a count: the negative part that a mesh with obtuse cells may really have


class Steady(NamedTuple):
    """What Newton's method has found."""

    state: Floats
    unrest: float  # under `AT_REST` if the iteration got so far, and else under `NEARLY_AT_REST`
    has_settled: bool  # whether it took steps in time, since no state was found near the guess


def undershoots(unknowns: Unknowns, state: Floats) -> bool:
    """Return whether some species is negative in a part of the map that matters. Collective."""
    deficits = unknowns.means((-state).clip(0))
    return bool((deficits > _UNDERSHOOT * unknowns.means(np.abs(state))).any())


def steady_near(frozen: Frozen, guess: Floats, solver: LinearSolver) -> Steady:
    """Return a steady state, or raise `NoSolution`. Collective."""
    least_unrest = math.inf
    for rule in (_SmallShifts, _LargeShifts, _TimeSteps):
        newton = rule(frozen, guess, solver)
        newton.iterate()
        if newton.least_unrest <= NEARLY_AT_REST:
            return Steady(newton.best, newton.least_unrest, has_settled=rule is _TimeSteps)
        least_unrest = min(least_unrest, newton.least_unrest)

    if newton.failure and not isinstance(newton.failure, _StuckError):
        raise newton.failure
    if math.isinf(least_unrest):
        raise NoSolution("the rates are not finite")
    raise NoSolution(f"at best, densities still changed by {least_unrest:.1e} of themselves a day")


class _StuckError(NoSolution):
    """A rule for the shift will not get there."""


class _Shifts(NamedTuple):
    of_step: float
    of_test: float
    slides: bool = False  # whether the step is cut to a fixed length, and not tested


class _Newton(ABC):
    """A SNES with its callbacks, which keep the `best` state that they have seen."""

    _most_hard_steps: int

    def __init__(self, frozen: Frozen, guess: Floats, solver: LinearSolver) -> None:
        self.best = guess
        self.least_unrest = math.inf
        self.failure: NoSolution | None = None
        self._frozen = frozen
        self._unknowns = frozen.unknowns
        self._solver = solver
        self._state = guess
        self._unrests: list[float] = []  # of each state so far
        self._halvings: list[int] = []  # of each step so far
        self._first_amount = float(self._unknowns.means(np.abs(guess)).max())

    def iterate(self) -> None:
        """Take steps until the state is at rest, or there is no hope of that."""
        comm = self._unknowns.comm
        unused = as_matrix(np.copy, self._unknowns.size, comm)  # the preconditioner does all
        state, residual = unused.createVecs()
        state.array_w[:] = self._state

        snes = PETSc.SNES().create(comm)
        snes.setOptionsPrefix(_PREFIX)
        snes.setFunction(self._residual, residual)
        snes.setJacobian(lambda *_: None, unused)
        snes.setConvergenceTest(self._test)
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(Shell(self._negated_step))
        with petsc_options(_OPTIONS, defaults=True, prefix=_PREFIX):
            snes.setFromOptions()
        with np.errstate(all="ignore"):
            snes.solve(None, state)
        for petsc_object in (snes, unused, state, residual):
            petsc_object.destroy()

    @abstractmethod
    def _shifts(self, jacobian: Jacobian) -> _Shifts:
        """Return the shifts of the next step."""

    def _residual(self, _: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec) -> None:
        self._state = state.array_r.copy()
        rates = self._frozen.rates(self._state)
        out.array_w[:] = rates
        unrest = self._unknowns.unrest(self._state, rates)
        self._unrests.append(unrest)
        if unrest < self.least_unrest:
            self.best = self._state
            self.least_unrest = unrest

    def _test(self, snes: PETSc.SNES, iterations: int, _: object) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if self._unrests[-1] <= AT_REST:
            return reasons.CONVERGED_FNORM_ABS
        if self.failure or iterations >= snes.getTolerances()[3]:
            return reasons.DIVERGED_MAX_IT
        return reasons.ITERATING

    def _negated_step(self, rates: Floats) -> Floats:
        try:
            if sum(halvings >= _HARD for halvings in self._halvings) > self._most_hard_steps:
                raise _StuckError
            return self._state - self._next_state(rates)
        except NoSolution as error:
            self.failure = error
            return np.zeros_like(rates)

    def _next_state(self, rates: Floats) -> Floats:
        unknowns = self._unknowns
        solve = self._solver.solve
        state = self._state
        jacobian = self._frozen.jacobian(state)
        shifts = self._shifts(jacobian)
        scales = unknowns.scales(state)
        step, _ = solve(jacobian, shifts.of_step, rates, unknowns.metric(scales), _LINEAR_TOLERANCE)
        metric = unknowns.metric(np.maximum(scales, unknowns.sizes(step)))

        def length(values: Floats) -> float:
            return math.sqrt(unknowns.dot(metric * values, metric * values))

        def is_sound(trial: Floats) -> bool:
            trial_rates = self._frozen.rates(trial)
            unrest = unknowns.unrest(trial, trial_rates)
            if not math.isfinite(unrest):
                return False
            if shifts.slides or unrest <= AT_REST:
                return True
            remainder = trial_rates - rates - jacobian.product(trial - state)
            correction, _ = solve(jacobian, shifts.of_test, remainder, metric, _LINEAR_TOLERANCE)
            allowed = _LARGEST_CORRECTION * np.maximum(scales, unknowns.sizes(trial))
            is_small = bool((unknowns.sizes(correction) <= allowed).all())
            return is_small and length(correction) <= _CONTRACTION * length(trial - state)

        if shifts.slides:
            step *= _LONGEST_SLIDE / max(length(step), _LONGEST_SLIDE)
        for halvings in range(_MOST_HALVINGS + 1):
            trial = state + step / 2**halvings
            if undershoots(unknowns, trial):
                trial = unknowns.without_negatives(trial)
            trial = unknowns.without_traces(trial, self._first_amount)
            if is_sound(trial):
                break
        self._halvings.append(halvings)
        return trial


class _SmallShifts(_Newton):
    """For a close guess. A neutral mode waits until the others settle, and then takes one step."""

    _most_hard_steps = 4
    _had_stalled = True  # before the last step

    def _shifts(self, jacobian: Jacobian) -> _Shifts:
        unrest = self._unrests[-1]
        shift = min(_SHIFT_FACTOR * unrest, _SMALL_SHIFT)
        has_stalled = not self._had_stalled and unrest > _STALLED * self._unrests[-2]
        self._had_stalled = has_stalled
        if has_stalled:
            return _Shifts(_LEAST_SHIFT, shift, slides=unrest < _SLIDING)
        return _Shifts(shift, shift)


class _LargeShifts(_Newton):
    """For a rough guess at an unstable state.

    These are implicit steps in time, so long that they reverse the fastest growth. The other modes
    follow their own path, as when a bubble drifts to where it can rest.
    """

    _most_hard_steps = 20
    _largest = 0.0
    _shift = math.inf

    def _shifts(self, jacobian: Jacobian) -> _Shifts:
        if len(self._halvings) % _STEPS_BETWEEN_EIGENVALUES == 0:
            eigenvalues = rightmost(jacobian, 1, self._solver, tolerance=1e-3)
            growth = float(np.abs(eigenvalues).max(initial=0))
            self._largest = max(_SHARE_OF_GROWTH * growth, _SMALL_SHIFT)
        was_easy = self._halvings[-1:] == [0]
        shift = self._shift / 2 if was_easy else self._shift * 4
        self._shift = float(np.clip(shift, _LEAST_SHIFT, self._largest))
        return _Shifts(self._shift, self._largest)


class _TimeSteps(_Newton):
    """For any guess. These are implicit steps in time, which lengthen as the state settles."""

    _most_hard_steps = 20
    _shift = 1 / _FIRST_TIME_STEP

    def _shifts(self, jacobian: Jacobian) -> _Shifts:
        if self._halvings:
            self._shift = max(self._shift * 2 ** (self._halvings[-1] - 1), _LEAST_SHIFT)
        return _Shifts(self._shift, self._shift)
