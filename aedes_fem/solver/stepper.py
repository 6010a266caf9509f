"""What every time-stepping scheme offers, and the PETSc TS that they are built on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.solver.options import petsc_message, petsc_options, reason_name
from aedes_fem.solver.system import Survey, System

FIRST_STEP = 0.01  # days, after any event
_SHORTEST_STEP = 1e-11


class Stepper(ABC):
    """Advances `state` in place. Everything here is collective."""

    def __init__(self, system: System, state: Floats, tolerance: float) -> None:
        self.system = system
        self.state = state
        self.previous = state.copy()  # at the start of the last step
        self.proposal = FIRST_STEP  # the length of the next adaptive step
        self._tolerance = tolerance
        self._vector = PETSc.Vec().createWithArray(state, (len(state), None), comm=system.comm)
        self._scales = self._vector.duplicate()
        self._ts = PETSc.TS().create(system.comm)
        self._ts.setSolution(self._vector)
        self._ts.setMaxTime(1e300)
        self._ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        self._ts.setErrorIfStepFails(False)
        self._ts.setMaxSNESFailures(-1)
        self._ts.setMaxStepRejections(40)

    @abstractmethod
    def advance(self, day: float, since: float, until: float, survey: Survey) -> float:
        """Take one step from `day`, between the events at `since` and `until`. Return its end."""

    @property
    def rejections(self) -> int:
        """How many steps the error control has refused."""
        return self._ts.getStepRejections()

    @property
    def has_stepped(self) -> bool:
        """Whether it has taken a step."""
        return self._ts.getStepNumber() > 0

    def close(self) -> None:
        """Free PETSc's objects, whose callbacks would keep this one alive."""
        self._ts.destroy()

    def _configure(self, defaults: Mapping[str, object]) -> None:
        try:
            with petsc_options(defaults, defaults=True):
                self._ts.setFromOptions()
                self._ts.setUp()
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: {petsc_message(error)}") from None

    def _scale_errors(self, survey: Survey, ahead: float = 0) -> None:
        """Measure each species' error against its own size: densities span many decades.

        That size includes what is released in the days `ahead`. Otherwise a species that starts
        from nothing would have its first seconds resolved as finely as its first week.
        """
        layout = self.system.layout
        one_mosquito = 1 / layout.space.area
        sizes = survey.typical + ahead * self.system.inflows
        negligible = min(one_mosquito, 1e-3 * float(sizes.max())) or one_mosquito
        scales = self._scales.array_w
        for name, size in zip(layout.names, sizes, strict=True):
            scales[layout.slices[name]] = self._tolerance * max(float(size), negligible, 1e-100)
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
            raise error.__cause__ or RunError(petsc_message(error)) from None
        if ts.reason < 0:
            raise RunError(f"no step met the tolerance ({reason_name(ts)})")
        self.proposal = ts.getTimeStep()
        if self.proposal < _SHORTEST_STEP * max(1, day) and ts.getTime() < until - 1e-9:
            raise RunError("the step has shrunk to nothing, as it does when a population explodes")
        ts.monitor(ts.getStepNumber(), ts.getTime())
        return until if np.isclose(ts.getTime(), until, rtol=1e-13, atol=1e-11) else ts.getTime()


def landing(length: float, left: float) -> float:
    """Return a step near `length` that does not leave a sliver of the time that is `left`."""
    return left if left < 1.01 * length else min(length, left / 2)


def next_on_grid(step: float, elapsed: float, left: float) -> float:
    """Return the time to the next multiple of a fixed `step`, or to the event before it."""
    length = step * (np.floor(elapsed / step + 1e-6) + 1) - elapsed
    return left if left < length + 1e-6 * step else float(length)
