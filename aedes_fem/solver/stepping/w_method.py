"""The default scheme's adaptive step, as a type of TS that works on the state in place.

Each of the two lines in `tableaus` is one iteration of SNES, whose type is nonlinear Gauss-Seidel:
it solves for transport, and then for the reaction at each site. That needs no vector for the
residual or the update, and takes a fraction of the passes over memory that PETSc's `rosw` makes.
"""

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.memory import aligned
from aedes_fem.solver.backend.petsc_options import given_options
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.stepping.stages import take_stage
from aedes_fem.solver.stepping.step_error import StepError
from aedes_fem.solver.stepping.step_limits import StepLimits
from aedes_fem.solver.stepping.stepper import MOST_REJECTIONS
from aedes_fem.solver.system import System
from aedes_fem.solver.tableaus import GAMMA

_SAFETY, _SHORTER, _LONGER = 0.9, 0.1, 10  # factors of the next step's length


class Rosenbrock:
    """What TS and its SNES call. Collective.

    Each step leaves the state from which it began in `start`.
    """

    def __init__(self, system: System, start: Floats, tolerance: float) -> None:
        self._system, self._start, self.error = system, start, StepError(system, tolerance)
        self._rates, self._stage = aligned(start.shape), system.tableau.stages(0, 1)[0]
        self.rejections = 0
        self.allowed: StepLimits
        self.statistics: Statistics  # of the end of the last step

    def install(self, ts: PETSc.TS) -> None:
        """Become the type of this TS."""
        ts.setType("python")
        ts.setPythonContext(self)
        snes = ts.getSNES()
        snes.setType("ngs")
        snes.setFunction(self._residual, ts.getSolution().duplicate())
        snes.setNGS(self._relax)
        snes.setTolerances(max_it=1)
        snes.setConvergenceTest("skip")
        if not given_options(f"{self._system.prefix}snes_monitor"):
            snes.setNormSchedule(PETSc.SNES.NormSchedule.NONE)

    def step(self, ts: PETSc.TS) -> None:
        """Take a step of the length that TS proposes, or a shorter one, and propose the next."""
        state, day, length = ts.getSolution(), ts.getTime(), ts.getTimeStep()
        for attempt in range(MOST_REJECTIONS):
            self._system.set_interval(day, day + length, GAMMA)
            for stage in self._system.tableau.stages(day, length):
                self._stage = stage
                ts.getSNES().solve(None, state)
            error = self.error(self.statistics, self.allowed)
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
        """Set the right-hand side of the stage, negated. Only a monitor asks for it."""
        self._system.set_time(self._stage.day)
        moved = state.array_r - self._start
        self._system.residual(state.array_r, self._stage.damping * moved, out.array_w)

    def _relax(self, snes: PETSc.SNES, vector: PETSc.Vec, _: object) -> None:
        stage, state = self._stage, vector.array
        if not stage.damping:  # the first
            take_stage(self._system, stage, (state, state, state), self._rates, saved=self._start)
            return
        states = self._start, state, state
        found = take_stage(self._system, stage, states, self._rates, sizes=self.allowed.sizes)
        assert found
        self.statistics = found
