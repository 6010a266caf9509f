"""What every time-stepping scheme offers, and the PETSc TS that they are built on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property

from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.solver.backend.memory import aligned_copy
from aedes_fem.solver.backend.petsc_options import petsc_message, petsc_options, reason_name
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.stepping.step_limits import StepLimits
from aedes_fem.solver.system import System

FIRST_STEP = 0.01  # days, after any event
MOST_REJECTIONS = 40  # of one step
_SHORTEST_STEP = 1e-15
# A W-method: one linear solve a stage, and of order 2 even with the split as its matrix.
ROSENBROCK: dict[str, object] = {
    "ts_type": "rosw",
    "ts_rosw_type": "2m",
    "snes_type": "ksponly",
    "ksp_type": "preonly",
}

type Residual = Callable[[Floats, Floats, Floats], None]  # of a state and its slope
type StageMap = Callable[[Floats, float, Floats, Floats], None]  # of a state, a shift and a vector


class Stepper(ABC):
    """Advances `state` in place. Everything here is collective."""

    keeps_its_grid = False  # whether a fixed step is never graded after an event, or taken again

    def __init__(self, system: System, state: Floats, tolerance: float) -> None:
        self.system = system
        self.state = state
        self.previous = aligned_copy(state)  # at the start of the last step
        self.proposal = FIRST_STEP  # the length of the next adaptive step
        self._tolerance, self._lead = tolerance, 0.0
        self._vector = PETSc.Vec().createWithArray(state, (len(state), None), comm=system.comm)
        self._ts = PETSc.TS().create(system.comm)
        self._ts.setOptionsPrefix(system.prefix)
        self._ts.setSolution(self._vector)
        self._ts.setMaxTime(1e300)
        self._ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        self._ts.setErrorIfStepFails(False)
        self._ts.setMaxSNESFailures(-1)
        self._ts.setMaxStepRejections(MOST_REJECTIONS)

    @abstractmethod
    def advance(
        self, day: float, length: float, stop: float, allowed: StepLimits, after_event: bool
    ) -> float:
        """Take a step of `length` from `day`, or a shorter one if its error is too large.

        Return its end, which is exactly `stop` if the step reaches that day.
        """

    def undo(self) -> None:
        """Go back to the state from which the last step began."""
        self.state[:] = self.previous

    def statistics(self) -> Statistics:
        """Return those of the state that the last step reached."""
        return self.system.statistics(self.state)

    @property
    def rejections(self) -> int:
        """How many steps the error control has refused."""
        return self._ts.getStepRejections()

    @property
    def trapezoid_correction(self) -> Floats | float:
        """By species, how far the last step's mean count lay under the mean of its two ends."""
        return 0

    def close(self) -> None:
        """Free PETSc's objects, whose callbacks would keep this one alive."""
        self._ts.destroy()

    def _configure(self, defaults: Mapping[str, object]) -> None:
        try:
            with petsc_options(defaults, defaults=True, prefix=self.system.prefix):
                self._ts.setFromOptions()
                self._ts.setUp()
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: {petsc_message(error)}") from None

    def _configure_implicit(
        self, residual: Residual, solve: StageMap, start: Floats, defaults: Mapping[str, object]
    ) -> None:
        """Hand TS the equations residual = 0, and the preconditioner of their stages.

        `start` must hold the state at the start of each step.
        """
        ts, system, sizes = self._ts, self.system, self._vector.getSizes()
        stage = _Stage(system.stage_product, solve, start)

        def evaluate(_: object, day: float, u: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec) -> None:
            system.set_interval(ts.getTime(), ts.getTime() + ts.getTimeStep(), self._lead)
            system.set_time(day)
            residual(u.array_r, slope.array_r, out.array_w)

        def linearise(
            _: object, day: float, u: PETSc.Vec, __: object, shift: float, *___: object
        ) -> None:
            system.set_time(day)
            system.linearise(u.array_r)
            stage.shift = shift
            if stage.state is not start:
                stage.state[:] = u.array_r

        matrix = PETSc.Mat().createPython((sizes, sizes), stage, comm=system.comm)
        matrix.setUp()
        ts.setIFunction(evaluate, self._vector.duplicate())
        ts.setIJacobian(linearise, matrix)
        preconditioner = ts.getSNES().getKSP().getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(stage)
        self._configure(defaults)
        if ts.getType() != "rosw":  # which alone takes its Jacobian at the start of the step
            stage.state = self.state.copy()

    @cached_property
    def _scales(self) -> PETSc.Vec:
        return self._vector.duplicate()

    def _scale_errors(self, sizes: Floats) -> None:
        """Measure each species' error against its own size: densities span many decades."""
        layout, scales = self.system.layout, self._scales.array_w
        for name, size in zip(layout.names, sizes, strict=True):
            scales[layout.slices[name]] = self._tolerance * size
        self._ts.setTolerances(self._tolerance, self._scales)

    def _step(self, day: float, length: float, until: float, afresh: bool) -> float:
        """Let TS take a step of `length`, or a shorter one. Return its end.

        `afresh` says that the state or the forcing has changed, so that earlier steps mean nothing.
        """
        ts = self._ts
        if afresh or ts.getTime() != day:
            ts.restartStep()
        ts.setTime(day)
        ts.setTimeStep(length)
        self._vector.stateIncrease()
        try:
            ts.step()
        except PETSc.Error as error:  # which also wraps whatever a callback has raised
            cause: BaseException = error
            while isinstance(cause, PETSc.Error) and cause.__cause__:
                cause = cause.__cause__
            failed = isinstance(cause, PETSc.Error)
            raise RunError(petsc_message(cause)) if failed else cause from None
        if ts.reason < 0:
            raise RunError(f"no step met the tolerance ({reason_name(ts)})")
        self.proposal = ts.getTimeStep()
        if self.proposal < _SHORTEST_STEP * max(1, day) and ts.getTime() < until - 1e-9:
            raise RunError("the step has shrunk to nothing, as it does when a population explodes")
        ts.monitor(ts.getStepNumber(), ts.getTime())
        return until if abs(ts.getTime() - until) < 1e-11 + 1e-13 * until else ts.getTime()


class _Stage:
    """The matrix shift·I − J of a stage, and its preconditioner, as PETSc calls them."""

    def __init__(self, product: StageMap, solve: StageMap, state: Floats) -> None:
        self._product, self._solve = product, solve
        self.state, self.shift = state, 1.0

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._product(self.state, self.shift, x.array_r, out.array_w)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, out: PETSc.Vec) -> None:
        self._solve(self.state, self.shift, b.array_r, out.array_w)


def landing(length: float, left: float) -> float:
    """Return a step near `length` that leaves no very short step in the time that is `left`."""
    return left if left < 1.01 * length else min(length, left / 2)
