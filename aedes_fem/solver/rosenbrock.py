"""The default scheme's step: a two-stage W-method, as a type of TS that works in place.

With F = u′, τ = γh, and the split S ≈ τ (I − τJ)⁻¹, it is

    v = u + 2/3 S F(t, u) / γ
    u ← v + 7/8 (v − u) + 3/4 S [F(t + 2h/3, v) − 2 (v − u) / h] / γ

Each line is one update by SNES. It has order 2 whatever S is, and is as stable as PETSc's `2m`. Its
second stage is at 2/3 of the step, where that of `2m` is at the end, so that the eased Jacobian of
`codegen` gives the reaction order 3. It makes a quarter of the passes over the state of `rosw`.
"""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.stepper import GAMMA, MOST_REJECTIONS
from aedes_fem.solver.system import System

NODE = 2 / 3  # the share of the step at which the second stage is taken
WEIGHT = 1 / (2 * NODE)  # of that stage
KEPT = (2 - WEIGHT - NODE) / NODE  # the share of the first update that the second repeats
_SAFETY, _SHORTER, _LONGER = 0.9, 0.1, 10  # factors of the next step's length


class Rosenbrock:
    """What TS, its SNES and their KSP call. Collective.

    `start` holds the state at the start of each step. `error_of` takes that, the state at the end
    and the last update, and returns 1 at the tolerance. Without it, each step is accepted.
    """

    def __init__(
        self,
        system: System,
        start: Floats,
        error_of: Callable[[Floats, Floats, Floats], float] | None,
    ) -> None:
        self._system, self._start, self._error_of = system, start, error_of
        self._length, self._second, self.rejections = 0.0, False, 0

    def install(self, ts: PETSc.TS) -> None:
        """Become the type of this TS."""
        ts.setType("python")
        ts.setPythonContext(self)
        snes, state = ts.getSNES(), ts.getSolution()
        never_stored = PETSc.Mat().createPython([state.sizes] * 2, object(), comm=state.comm)
        snes.setType("ksponly")
        snes.setFunction(self._residual, state.duplicate())
        snes.setJacobian(lambda *_: None, never_stored.setUp())
        split = snes.getKSP()
        split.setType("python")
        split.setPythonContext(SimpleNamespace(solve=self._update))
        split.setInitialGuessNonzero(True)  # so that the second stage still has the first's update
        split.getPC().setType("none")

    def step(self, ts: PETSc.TS) -> None:
        """Take a step of the length that TS proposes, or a shorter one, and propose the next."""
        system, state, day, length = self._system, ts.getSolution(), ts.getTime(), ts.getTimeStep()
        for attempt in range(MOST_REJECTIONS):
            self._length = length
            system.aim(day, day + length, GAMMA)
            for self._second, when in ((False, day), (True, day + NODE * length)):
                system.move_to(when)
                ts.getSNES().solve(None, state)
            update = ts.getSNES().getSolutionUpdate().array_r
            error = self._error_of(self._start, state.array_r, update) if self._error_of else 0
            factor = _SAFETY * max(error, 1e-9) ** -0.5 if np.isfinite(error) else 0
            if error <= 1:
                ts.setTime(day + length)
                ts.setTimeStep(length * min(factor, _LONGER) if self._error_of else length)
                return
            state.array_w[:] = self._start
            length *= max(factor / (2 if attempt else 1), _SHORTER)
            self.rejections += 1
        ts.setConvergedReason(PETSc.TS.ConvergedReason.DIVERGED_STEP_REJECTED)

    def _residual(self, snes: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec) -> None:
        update, times = snes.getSolutionUpdate().array_r, -2 / self._length * self._second
        self._system.residual(state.array_r, update, out.array_w, times)

    def _update(self, ksp: PETSc.KSP, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        """Set what SNES is to subtract from the state."""
        shift = 1 / (GAMMA * self._length)
        gain, kept = (WEIGHT / GAMMA, KEPT) if self._second else (NODE / GAMMA, 0)
        self._system.stage_solve(self._start, shift, residual.array_r, out.array, gain, kept)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)
