"""The default scheme's adaptive step, as a type of TS that works on the state in place.

Each of the two lines in `tableaus` is one update by SNES. That takes a quarter of the passes over
the state that PETSc's own `rosw` makes.
"""

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.step_error import StepError
from aedes_fem.solver.stepper import MOST_REJECTIONS
from aedes_fem.solver.system import System
from aedes_fem.solver.tableaus import GAMMA

_SAFETY, _SHORTER, _LONGER = 0.9, 0.1, 10  # factors of the next step's length


class Rosenbrock:
    """What TS, its SNES and their KSP call. Collective.

    `start` must hold the state at the start of each step.
    """

    def __init__(self, system: System, start: Floats, tolerance: float) -> None:
        self._system, self._start, self.error = system, start, StepError(system, tolerance)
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
            for self._second, when in ((False, day), (True, day + system.tableau.node * length)):
                system.move_to(when)
                ts.getSNES().solve(None, state)
            update = ts.getSNES().getSolutionUpdate().array_r
            error = self.error(self._start, state.array_r, update)
            factor = _SAFETY * max(error, 1e-9) ** -0.5 if np.isfinite(error) else 0
            if error <= 1:
                ts.setTime(day + length)
                ts.setTimeStep(length * min(factor, _LONGER))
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
        shift, tableau = 1 / (GAMMA * self._length), self._system.tableau
        gain = (tableau.weight if self._second else tableau.node) / GAMMA
        kept = tableau.kept if self._second else 0
        self._system.stage_solve(self._start, shift, residual.array_r, out.array, gain, kept)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)
