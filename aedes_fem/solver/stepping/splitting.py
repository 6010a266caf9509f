"""The classical `lie` and `strang` schemes: θ-method transport and Runge-Kutta reaction."""

from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.scenario.sections import Solver
from aedes_fem.solver.backend.petsc_options import given_options
from aedes_fem.solver.instant import ForcedPeriod
from aedes_fem.solver.stepping.option_checks import EXPLICIT
from aedes_fem.solver.stepping.step_limits import StepLimits
from aedes_fem.solver.stepping.stepper import PetscTypes, landing
from aedes_fem.solver.stepping.ts_callbacks import ROSENBROCK, CallbackStepper
from aedes_fem.solver.system import System

_PETSC_NAMES = {"euler": "1fe", "heun": "2a", "rk4": "4"}  # of each `solver.runge_kutta`


class Splitting(CallbackStepper):
    """Lie takes transport and then reaction; Strang puts transport between two half reactions.

    TS steps the reaction alone. It takes equal explicit substeps if a method or their number is
    given, and adaptive ones otherwise. Those are linearly implicit, since a capacity near 0 makes
    the reaction stiff.
    """

    name = "splitting"
    keeps_its_grid = True  # as in the papers whose experiments it repeats

    def __init__(self, system: System, state: Floats, settings: Solver, tolerance: float) -> None:
        super().__init__(system, state, tolerance)
        self._settings = settings
        self._has_equal_substeps = settings.given("runge_kutta", "substeps")
        self._substep_start = state.copy()

        options = given_options("ts_")
        if self._has_equal_substeps:
            self._configure_explicit(_PETSC_NAMES[settings.runge_kutta or "rk4"], adaptor="none")
        elif "ts_rk_type" in options or options.get("ts_type") in EXPLICIT:
            self._configure_explicit("3bs", adaptor="basic")
        else:
            self._configure_implicit(
                ROSENBROCK | {"ts_rosw_type": "ra34pw2", "ts_adapt_type": "basic"},
                residual=system.reaction_residual,
                solve=system.reaction_solve,
                start=self._substep_start,
            )

    def advance(
        self,
        period: ForcedPeriod,
        day: float,
        length: float,
        stop: float,
        allowed: StepLimits,
        after_event: bool,
    ) -> float:
        self.previous[:] = self.state
        self._scale_errors(allowed.sizes)
        end = stop if length == stop - day else day + length
        reacted_until = day + length / 2 if self._settings.scheme == "strang" else day

        self._react(period, day, reacted_until, allowed.longest)
        self.system.set_instant(period.in_step((day + end) / 2, start=day, end=end))
        self.system.transport_step(self.state, end - day, self._settings.theta)
        self._react(period, reacted_until, end, allowed.longest)
        return end

    def _react(self, period: ForcedPeriod, start: float, end: float, longest: float) -> None:
        """Advance the reaction alone. No adaptive substep is longer than `longest`."""
        day = start
        while day < end:
            if self._has_equal_substeps:
                length = (end - start) / (self._settings.substeps or 1)
            else:
                length = min(self.proposal, longest)
            self._substep_start[:] = self.state
            day = self._step(period, day, landing(length, end - day), end, afresh=day == start)

    def _configure_explicit(self, tableau: str, adaptor: str) -> None:
        self._ts.setRHSFunction(self._reaction_rates, self._vector.duplicate())
        self._configure({"ts_type": "rk", "ts_rk_type": tableau, "ts_adapt_type": adaptor})
        self.petsc_types = PetscTypes(self._ts.getType())

    def _reaction_rates(self, _: PETSc.TS, day: float, state: PETSc.Vec, out: PETSc.Vec) -> None:
        self.system.set_instant(self._period.at(day))
        self.system.react(state.array_r, out.array_w)
