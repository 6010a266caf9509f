"""What every time-stepping scheme offers, and the PETSc TS that drives each of them."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.solver.backend.memory import aligned_copy
from aedes_fem.solver.backend.petsc_options import petsc_message, petsc_options, reason_name
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.instant import UNFORCED, ForcedPeriod
from aedes_fem.solver.stepping.step_limits import StepLimits
from aedes_fem.solver.system import System

# Set by hand. The test of weekly batches in tests/solver/stepping/test_rosenbrock.py counts the
# steps that it costs.
FIRST_STEP = 0.01  # days, after any event

MOST_REJECTIONS = 40  # of one step
_SHORTEST_STEP = 1e-15  # of the day reached, below which a step is lost in rounding


@dataclass(frozen=True)
class PetscTypes:
    """The types of the PETSc objects that take a step, after any options. None if there is none."""

    ts: str
    snes: str | None = None
    ksp: str | None = None


class Stepper(ABC):
    """Advances `state` in place. Everything here is collective."""

    name: ClassVar[str]  # as summary.json gives it
    keeps_its_grid = False  # whether a fixed step is never graded after an event, or taken again

    def __init__(self, system: System, state: Floats) -> None:
        self.system = system
        self.state = state
        self.previous = aligned_copy(state)  # at the start of the last step
        self.proposal = FIRST_STEP  # the length of the next adaptive step
        self.petsc_types: PetscTypes  # which a subclass notes, once it has configured TS
        self._period = UNFORCED  # of the step that is being taken, for PETSc's callbacks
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
        self,
        period: ForcedPeriod,
        day: float,
        length: float,
        stop: float,
        allowed: StepLimits,
        after_event: bool,
    ) -> float:
        """Take a step of `length` from `day`, or a shorter one if its error is too large.

        Return its end, which is exactly `stop` if the step reaches that day.
        """

    @abstractmethod
    def work(self) -> Counter[str]:
        """Return counts of its work so far, such as the steps that the error control refused."""

    def undo(self) -> None:
        """Go back to the state from which the last step began."""
        self.state[:] = self.previous

    def statistics(self) -> Statistics:
        """Return the statistics of the state that the last step reached."""
        return self.system.statistics(self.state)

    @property
    def trapezoid_correction(self) -> Floats | float:
        """By species, how far the last step's mean count lay under the mean of its two ends."""
        return 0

    def close(self) -> None:
        """Free PETSc's objects, whose callbacks would keep this one alive."""
        self._ts.destroy()

    def _configure(self, defaults: Mapping[str, object]) -> None:
        """Set TS up from the user's options, and from `defaults` where there are none."""
        try:
            with petsc_options(defaults, defaults=True, prefix=self.system.prefix):
                self._ts.setFromOptions()
                self._ts.setUp()
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: {petsc_message(error)}") from None

    def _step(
        self, period: ForcedPeriod, day: float, length: float, stop: float, afresh: bool
    ) -> float:
        """Let TS take a step of `length`, or a shorter one. Return its end.

        `afresh` says that the state or the forcing has changed, so that earlier steps mean nothing.
        """
        ts = self._ts
        self._period = period
        if afresh or ts.getTime() != day:
            ts.restartStep()
        ts.setTime(day)
        ts.setTimeStep(length)
        self._vector.stateIncrease()  # PETSc cannot know that NumPy has changed its values

        try:
            ts.step()
        except PETSc.Error as error:
            raise _unwrapped(error) from None
        if ts.reason < 0:
            raise RunError(f"no step met the tolerance ({reason_name(ts)})")

        end = ts.getTime()
        self.proposal = ts.getTimeStep()
        if self.proposal < _SHORTEST_STEP * max(1, day) and end < stop - 1e-9:
            raise RunError("the step has shrunk to nothing, as it does when a population explodes")
        ts.monitor(ts.getStepNumber(), end)
        rounding = 1e-11 + 1e-13 * stop
        return stop if abs(end - stop) < rounding else end


def landing(length: float, left: float) -> float:
    """Return a step near `length` that leaves no very short step in the time that is `left`."""
    if left < 1.01 * length:
        return left
    return min(length, left / 2)


def _unwrapped(error: PETSc.Error) -> BaseException:
    """Return what a callback raised, which PETSc wraps, or a RunError for a failure of PETSc's."""
    cause: BaseException = error
    while isinstance(cause, PETSc.Error) and cause.__cause__:
        cause = cause.__cause__
    if isinstance(cause, PETSc.Error):
        return RunError(petsc_message(cause))
    return cause
