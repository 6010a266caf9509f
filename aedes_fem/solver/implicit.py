"""The `rosenbrock` and `newton` schemes: TS drives SNES, and the split preconditions each stage."""

from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.stepper import Stepper, landing, next_on_grid
from aedes_fem.solver.system import Survey, System

_SCHEMES: dict[str, dict[str, object]] = {
    # A W-method: one linear solve a stage, and of order 2 even with the split as its matrix.
    "rosenbrock": {
        "ts_type": "rosw",
        "ts_rosw_type": "2m",
        "snes_type": "ksponly",
        "ksp_type": "preonly",
    },
    # L-stable and of order 2. GMRES is the flexible kind, since the split iterates too.
    "newton": {
        "ts_type": "arkimex",
        "ts_arkimex_type": "l2",
        "ts_arkimex_fully_implicit": True,
        "snes_type": "newtonls",
        "snes_linesearch_type": "basic",
        "snes_max_it": 20,
        "snes_rtol": 1e-9,
        "snes_stol": 1e-11,
        "ksp_type": "fgmres",
        "ksp_rtol": 1e-4,
        "ksp_max_it": 300,
    },
}
_START_UP = 1.0  # days after an event, in which a release is still building up
_GRADED_STEPS = 10  # halvings of a fixed step, with which it starts after each event


class Implicit(Stepper):
    """Adaptive, unless a fixed `step` is given."""

    def __init__(
        self,
        system: System,
        state: Floats,
        scheme: str,
        tolerance: float,
        step: float | None,
        max_step: float,
    ) -> None:
        super().__init__(system, state, tolerance)
        self._fixed, self._max_step = step, max_step
        self._stage = _Stage(system, self.previous)
        ts, sizes = self._ts, self._vector.getSizes()
        matrix = PETSc.Mat().createPython((sizes, sizes), self._stage, comm=system.comm)
        matrix.setUp()
        ts.setIFunction(self._residual, self._vector.duplicate())
        ts.setIJacobian(self._linearise, matrix)
        preconditioner = ts.getSNES().getKSP().getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(self._stage)
        self._configure(_SCHEMES[scheme] | ({"ts_adapt_type": "none"} if step else {}))
        if ts.getType() != "rosw":  # which alone takes its Jacobian at the start of the step
            self._stage.state = state.copy()

    def advance(self, day: float, since: float, until: float, survey: Survey) -> float:
        self.previous[:] = self.state
        elapsed, left = day - since, until - day
        if self._fixed is None:
            self._scale_errors(survey, ahead=min(left, max(0, _START_UP - elapsed)))
            length = landing(min(self.proposal, self._max_step), left)
        elif elapsed > 0.75 * self._fixed:
            length = next_on_grid(self._fixed, elapsed, left)
        else:  # an event starts transients far shorter than any sensible step, so grow into it
            length = next_on_grid(max(elapsed, self._fixed / 2**_GRADED_STEPS), elapsed, left)
        return self._step(day, length, until, afresh=day == since)

    def _residual(
        self, _: PETSc.TS, day: float, state: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec
    ) -> None:
        self.system.move_to(day)
        self.system.residual(state.array_r, slope.array_r, out.array_w)

    def _linearise(
        self, _: PETSc.TS, day: float, state: PETSc.Vec, slope: PETSc.Vec, shift: float, *__: object
    ) -> None:
        self.system.move_to(day)
        self._stage.shift = shift
        if self._stage.state is not self.previous:
            self._stage.state[:] = state.array_r


class _Stage:
    """The matrix shift·I − J of a stage, and its preconditioner, as PETSc calls them."""

    def __init__(self, system: System, state: Floats) -> None:
        self.system = system
        self.state = state
        self.shift = 1.0

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self.system.stage_product(self.state, self.shift, x.array_r, out.array_w)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, out: PETSc.Vec) -> None:
        self.system.stage_solve(self.state, self.shift, b.array_r, out.array_w)
