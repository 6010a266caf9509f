"""The `rosenbrock` and `newton` schemes: TS drives SNES, and the split preconditions each stage."""

from aedes_fem.base.arrays import Floats
from aedes_fem.scenario.sections import Solver
from aedes_fem.solver.backend.petsc_options import given_options
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.stepping.option_checks import chooses_method
from aedes_fem.solver.stepping.step_limits import StepLimits
from aedes_fem.solver.stepping.stepper import ROSENBROCK, Stepper
from aedes_fem.solver.stepping.w_method import Rosenbrock
from aedes_fem.solver.system import System
from aedes_fem.solver.tableaus import GAMMA, RALSTON

# L-stable and of order 2. GMRES is the flexible kind, since the split iterates too.
_NEWTON = {
    "ts_type": "arkimex",
    "ts_arkimex_type": "l2",
    "ts_arkimex_fully_implicit": True,
    "ts_adapt_type": "basic",
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_max_it": 20,
    "snes_rtol": 1e-9,
    "snes_stol": 1e-11,
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-4,
    "ksp_max_it": 300,
}
# A user's terms may be as stiff as transport, and a split of the two is then only a preconditioner.
_WHOLE_JACOBIAN = {"ksp_type": "fgmres", "ksp_rtol": 1e-8, "ksp_max_it": 300}
# These estimate the error of the very solution that they keep, so the steps' errors add up to more.
_TOLERANCE_POWERS = {"beuler": 2.2, "bdf": 1.6, "cn": 1.3, "theta": 1.3}


class Implicit(Stepper):
    """Adaptive, unless the settings give a fixed `step`."""

    def __init__(self, system: System, state: Floats, settings: Solver, tolerance: float) -> None:
        chosen = given_options(system.prefix).get(f"{system.prefix}ts_type")
        linearly_implicit = chosen == "rosw" if chosen else settings.scheme == "rosenbrock"
        super().__init__(system, state, tolerance ** _TOLERANCE_POWERS.get(chosen or "", 1))
        self._fixed = settings.step
        tableau = given_options(system.prefix).get(f"{system.prefix}ts_rosw_type", "2m")
        self._lead = GAMMA if linearly_implicit and tableau == "2m" else 0.0
        self._own: Rosenbrock | None = None
        adapt = {"ts_adapt_type": "none"} if settings.step else {}
        form = system.equations.weak_form
        if linearly_implicit and not (settings.step or form or chooses_method(system.prefix)):
            system.set_tableau(RALSTON)
            self._own = Rosenbrock(system, self.previous, tolerance)
            self._own.install(self._ts)
            self._configure({})
            return
        rosenbrock = ROSENBROCK | (_WHOLE_JACOBIAN if form else {})
        defaults = (rosenbrock if linearly_implicit else _NEWTON) | adapt
        self._configure_implicit(system.residual, system.stage_solve, self.previous, defaults)

    def advance(
        self, day: float, length: float, stop: float, allowed: StepLimits, after_event: bool
    ) -> float:
        if self._own:  # which copies the state to `previous` in passing
            self._own.allowed = allowed
        else:
            self.previous[:] = self.state
            if self._fixed is None:
                self._scale_errors(allowed.sizes)
        return self._step(day, length, stop, afresh=after_event)

    @property
    def rejections(self) -> int:
        return self._own.rejections if self._own else super().rejections

    def statistics(self) -> Statistics:
        return self._own.statistics if self._own else super().statistics()

    @property
    def trapezoid_correction(self) -> Floats | float:
        return self._own.error.trapezoid_correction if self._own else 0
