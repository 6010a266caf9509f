"""The classical `lie` and `strang` schemes: θ-method transport and Runge-Kutta reaction."""

from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.scenario.sections import Solver
from aedes_fem.solver.backend.petsc_options import given_options
from aedes_fem.solver.stepping.option_checks import EXPLICIT
from aedes_fem.solver.stepping.step_limits import StepLimits
from aedes_fem.solver.stepping.stepper import ROSENBROCK, Stepper, landing
from aedes_fem.solver.system import System

_TABLEAUS = {"euler": "1fe", "heun": "2a", "rk4": "4"}


class Splitting(Stepper):
    """Lie takes transport and then reaction; Strang puts transport between two half reactions.

    The reaction takes equal substeps if a method or their number is given, else adaptive ones.
    Those are linearly implicit, since a capacity near 0 makes the reaction stiff.
    """

    keeps_its_grid = True  # as in the papers whose experiments it repeats

    def __init__(self, system: System, state: Floats, settings: Solver, tolerance: float) -> None:
        super().__init__(system, state, tolerance)
        self._settings = settings
        self._adaptive = not settings.given("runge_kutta", "substeps")
        self._start = state.copy()
        options = given_options("ts_")
        if (
            self._adaptive
            and "ts_rk_type" not in options
            and options.get("ts_type") not in EXPLICIT
        ):
            method = ROSENBROCK | {"ts_rosw_type": "ra34pw2", "ts_adapt_type": "basic"}
            self._configure_implicit(
                system.reaction_residual, system.reaction_solve, self._start, method
            )
            return
        self._ts.setRHSFunction(self._rates, self._vector.duplicate())
        tableau = "3bs" if self._adaptive else _TABLEAUS[settings.runge_kutta or "rk4"]
        adapt = "basic" if self._adaptive else "none"
        self._configure({"ts_type": "rk", "ts_rk_type": tableau, "ts_adapt_type": adapt})

    def advance(
        self, day: float, length: float, stop: float, allowed: StepLimits, after_event: bool
    ) -> float:
        self.previous[:] = self.state
        self._scale_errors(allowed.sizes)
        end = stop if length == stop - day else day + length
        middle = day + length / 2 if self._settings.scheme == "strang" else day
        self._react(day, middle, allowed.longest)
        self.system.transport_step(self.state, day, end, self._settings.theta)
        self._react(middle, end, allowed.longest)
        return end

    def _react(self, start: float, end: float, longest: float) -> None:
        day, substep = start, (end - start) / (self._settings.substeps or 1)
        while day < end:
            left = end - day
            length = landing(min(self.proposal, longest) if self._adaptive else substep, left)
            self._start[:] = self.state
            day = self._step(day, length, end, afresh=day == start)

    def _rates(self, _: PETSc.TS, day: float, state: PETSc.Vec, out: PETSc.Vec) -> None:
        self.system.set_time(day)
        self.system.react(state.array_r, out.array_w)
