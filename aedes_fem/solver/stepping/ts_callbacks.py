"""What the steppers share whose method is one of PETSc's own: TS calls back for the equations."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property

from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.stepping.shifted_jacobian import ShiftedJacobian, StageSolve
from aedes_fem.solver.stepping.stepper import PetscTypes, Stepper
from aedes_fem.solver.system import System

# A W-method: one linear solve a stage, and of order 2 even with the split as its matrix.
ROSENBROCK: dict[str, object] = {
    "ts_type": "rosw",
    "ts_rosw_type": "2m",
    "snes_type": "ksponly",
    "ksp_type": "preonly",
}

type Residual = Callable[[Floats, Floats, Floats], None]  # as `System.residual`


class CallbackStepper(Stepper):
    """Leaves the stages and the error control to TS. Everything here is collective."""

    def __init__(self, system: System, state: Floats, tolerance: float) -> None:
        super().__init__(system, state)
        self._tolerance = tolerance
        self._residuals = 0  # that PETSc has asked for

    def work(self) -> Counter[str]:
        return Counter(
            rejected_steps=self._ts.getStepRejections(),
            residuals=self._residuals,
            snes_iterations=self._ts.getSNESIterations(),
            ksp_iterations=self._ts.getKSPIterations(),
        )

    def _configure_implicit(
        self,
        defaults: Mapping[str, object],
        *,
        residual: Residual,
        solve: StageSolve,
        start: Floats,
        lead: float = 0,
    ) -> None:
        """Hand TS the equations residual = 0, and `solve` as the preconditioner of their stages.

        `start` must hold the state at the start of each step. For `lead`, see `ForcedPeriod`.
        """
        ts = self._ts
        system = self.system
        jacobian = ShiftedJacobian(system, start, solve=solve)

        def set_instant(day: float) -> None:
            step_start = ts.getTime()
            step_end = step_start + ts.getTimeStep()
            system.set_instant(self._period.in_step(day, step_start, step_end, lead))

        def evaluate(
            _: PETSc.TS, day: float, state: PETSc.Vec, time_derivative: PETSc.Vec, out: PETSc.Vec
        ) -> None:
            self._residuals += 1
            set_instant(day)
            residual(state.array_r, time_derivative.array_r, out.array_w)

        def linearise(
            _: PETSc.TS, day: float, state: PETSc.Vec, __: PETSc.Vec, shift: float, *___: PETSc.Mat
        ) -> None:
            set_instant(day)
            system.linearise(state.array_r)
            jacobian.set_shift(shift)
            if jacobian.state is not start:
                jacobian.state[:] = state.array_r

        ts.setIFunction(evaluate, self._vector.duplicate())
        ts.setIJacobian(linearise, jacobian.create_matrix())
        snes = ts.getSNES()
        jacobian.precondition(snes.getKSP())
        self._configure(defaults)
        self.petsc_types = PetscTypes(ts.getType(), snes.getType(), snes.getKSP().getType())
        if ts.getType() != "rosw":  # which alone takes its Jacobian at the start of the step
            jacobian.state = self.state.copy()

    def _scale_errors(self, sizes: Floats) -> None:
        """Measure each species' error against its own size: densities span many decades."""
        layout = self.system.layout
        tolerances = self._absolute_tolerances.array_w
        for name, size in zip(layout.names, sizes, strict=True):
            tolerances[layout.slices[name]] = self._tolerance * size
        self._ts.setTolerances(rtol=self._tolerance, atol=self._absolute_tolerances)

    @cached_property
    def _absolute_tolerances(self) -> PETSc.Vec:
        return self._vector.duplicate()
