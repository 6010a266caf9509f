"""The semi-discrete equations u' = reaction(u) − M⁻¹K u, and the operations that steppers need."""

import numpy as np
import sympy

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.models import vacancy
from aedes_fem.solver.boundary import Boundary
from aedes_fem.solver.curves_in_time import JUMP_PRECISION
from aedes_fem.solver.equations import Equations, Forcing, Statistics
from aedes_fem.solver.forced_inputs import ForcedInputs
from aedes_fem.solver.kernel import Function, Kernel
from aedes_fem.solver.tableaus import TWO_M, Tableau
from aedes_fem.solver.transport import Transport


def _can_kill(rate: sympy.Expr) -> bool:
    """Whether a rate has a vacancy that may fall below 0, as one inside Max(0, …) cannot."""
    return rate.replace(sympy.Max, lambda *_: 1).has(vacancy)


def within(day: float, since: float, until: float) -> float:
    """Return a day just inside a period, since a coefficient may jump at either end of it."""
    return min(max(day, since + JUMP_PRECISION), until - JUMP_PRECISION)


class System:
    """Built and called collectively.

    Its solvers read those of PETSc's options that start with `prefix`.
    """

    def __init__(self, equations: Equations, linear_tolerance: float, prefix: str = "") -> None:
        self.equations = equations
        self.layout = layout = equations.layout
        self.comm = layout.space.comm
        self.kernel = Kernel(equations.model, layout)
        self.transport = Transport(layout.space, equations.movement, linear_tolerance, prefix)
        self._boundary = Boundary(layout, equations.movement)
        self.held, self._varies = self._boundary.held, equations.varies
        self.prefix, self._form = prefix, equations.weak_form
        self.can_crowd = any(_can_kill(equations.model.rates[s]) for s in equations.model.mobile)
        self.crowded_at_kerbs = self.can_crowd and layout.space.sites > layout.space.vertices
        self.forcing, self.period = Forcing(), (-np.inf, np.inf)
        self.inputs = ForcedInputs(self.kernel, layout)
        self._day: float | None = None
        self._span, self._lead, self.tableau = (0.0, 0.0), 0.0, TWO_M
        self.diffused = np.empty(len(layout.mobile) * layout.space.vertices)
        self._lengths = reduce(self.comm, [len(layout.weights(name)) for name in layout.names])

    def adopt(self, tableau: Tableau) -> None:
        """Use the coefficients of this W-method in the stages."""
        self.tableau, self.kernel.easing = tableau, tableau.easing

    def force(self, forcing: Forcing, since: float, until: float) -> None:
        """Apply these interventions between two events."""
        self.forcing, self.period, self._day = forcing, (since, until), None
        self.inputs.apply(forcing)

    def move_to(self, day: float) -> None:
        """Give the coefficients their values on this day."""
        day, fresh = within(day, *self.period), self._day is None
        if not fresh and (day == self._day or not (self._varies or self.forcing.changing)):
            return
        self._day = day
        self.inputs.move_to(day)
        for name, coefficient in self.equations.reaction.items():
            if fresh or coefficient.varies:
                value, factor = coefficient.at(day), self.forcing.factors.get(name)
                self.kernel.set_input(
                    "parameter", name, value if factor is None else value * factor
                )
        for name in self.layout.jumping:
            if (factors := self.layout.kerb_factors(name, day)) is not None:
                self.kernel.set_kerb_factors(name, factors)

    @property
    def day(self) -> float:
        """The day whose coefficients are in use."""
        assert self._day is not None
        return self._day

    @property
    def transport_day(self) -> float:
        """The day whose movement is in use."""
        return self._led_day if self.tableau.movement_leads else self.day

    @property
    def _led_day(self) -> float:
        return self.day + self._lead * (sum(self._span) - 2 * self.day)

    def aim(self, start: float, end: float, lead: float = 0) -> None:
        """Set the start and the end of the present step.

        Boundary values are evaluated `lead` times the step's length inside each of its ends. This
        replaces the ∂/∂t term of a Rosenbrock method, without which stiff components lag.
        """
        self._span, self._lead = (within(start, *self.period), within(end, *self.period)), lead
        self._boundary.aim(*self._span)

    def _moved_transport(self) -> Transport:
        """Return the transport of the present day. It is assembled only when it is needed."""
        self.transport.update(self.transport_day)
        return self.transport

    def _diffuse(self, tau: float, b: Floats, exact: bool = False) -> Floats:
        """Return (I + τM⁻¹K)⁻¹ b for the mobile species. The next call overwrites it."""
        transport, out, held = self._moved_transport(), self.diffused, self.held
        if not self._boundary.moves:
            transport.solve(tau, b, out, exact)
            return out
        lift = np.zeros(len(out))
        lift[held] = b[held]
        transport.solve(tau, b[: len(out)] + tau * self._transported(lift), out, exact)
        out[held] = lift[held]
        return out

    def _transported(self, x: Floats) -> Floats:
        """Return −M⁻¹K x for the mobile species."""
        self._moved_transport().multiply(x, self.diffused)
        factors = np.outer(-self.transport.scales, 1 / self.layout.space.vertex_weights)
        return self.diffused * factors.ravel()

    def _immigration(self) -> Floats:
        return self._boundary.immigration(self._led_day)

    def hold(self, state: Floats, day: float) -> None:
        """Impose the densities that a boundary holds on this day."""
        state[self.held] = self._boundary.densities(within(day, *self.period))

    def react(self, state: Floats, out: Floats) -> None:
        """Set out = reaction(state)."""
        self.kernel.sweep(Function.RATES, state, out)
        out[self.held] = 0

    def residual(self, state: Floats, slope: Floats, out: Floats, times: float = 1) -> None:
        """Set out = times·slope − u'(state)."""
        self._moved_transport().multiply(state, out)
        carry = self.transport.scales
        self.kernel.sweep(Function.RATES, state, out, scale=-1, plus=(times, slope), carry=carry)
        if self._form:
            self._form.time.value = self._day
            self._form.subtract_rates(state, out)
        out[self._boundary.open] -= self._immigration()
        out[self.held] = (times and times * slope[self.held]) - self._boundary.slopes

    def linearise(self, state: Floats) -> None:
        """Assemble what stages need of the Jacobian at `state`. Only a user's terms need any."""
        if self._form:
            self._form.time.value = self._day
            self._form.linearise(state)

    def stage_product(self, state: Floats, shift: float, x: Floats, out: Floats) -> None:
        """Set out = (shift·I − J) x, where J is the Jacobian of u' at `state`."""
        self._moved_transport().multiply(x, out)
        carry = self.transport.scales
        self.kernel.sweep(Function.PRODUCT, state, out, scale=-1, x=x, plus=(shift, x), carry=carry)
        if self._form:
            self._form.subtract_product(x, out)
        out[self.held] = shift * x[self.held]

    def stage_solve(
        self, state: Floats, shift: float, b: Floats, out: Floats, gain: float = 1, kept: float = 0
    ) -> None:
        """Set out ≈ gain·(shift·I − J)⁻¹ b + kept·out.

        I − τJ is split into (I − τJ_transport)(I − τJ_reaction). Transport must come first: the
        other order is unstable under a spray.
        """
        if kept and self.crowded_at_kerbs:
            earlier = kept * out
            self.stage_solve(state, shift, b, out, gain)
            out += earlier
            return
        tau = 1 / shift
        held = gain * tau * b[self.held] + (kept and kept * out[self.held])
        x = self._form.solved(tau, b) if self._form else b
        self.kernel.sweep(
            Function.SOLVE,
            state,
            out,
            scale=gain * tau,
            tau=tau,
            plus=(kept, out),
            x=x,
            x_mobile=self._diffuse(tau, x),
        )
        self._damp_at_kerbs(state, tau, out)
        out[self.held] = held

    def reaction_residual(self, state: Floats, slope: Floats, out: Floats) -> None:
        """Set out = slope − reaction(state)."""
        self.kernel.sweep(Function.RATES, state, out, scale=-1, plus=(1, slope))
        out[self.held] = slope[self.held]

    def reaction_solve(self, state: Floats, shift: float, b: Floats, out: Floats) -> None:
        """Set out ≈ (shift·I − J_reaction)⁻¹ b."""
        self.kernel.sweep(Function.SOLVE, state, out, scale=1 / shift, x=b, tau=1 / shift)
        self._damp_at_kerbs(state, 1 / shift, out)
        out[self.held] = b[self.held] / shift

    def _damp_at_kerbs(self, state: Floats, tau: float, out: Floats) -> None:
        """Turn a vertex's mean of its sites' inverses into the inverse of their mean.

        They differ much only where one side is deadly, which the first would leave unstable.
        """
        if self.crowded_at_kerbs:
            mean, of_inverses = np.empty((2, len(state)))
            self.kernel.sweep(Function.PIVOTS, state, mean, tau=tau)
            self.kernel.sweep(Function.INVERSE_PIVOTS, state, of_inverses, tau=tau)
            out /= (mean * of_inverses).clip(1)

    def transport_step(self, state: Floats, start: float, end: float, theta: float) -> None:
        """Advance transport alone by the θ-method, in place."""
        self.move_to((start + end) / 2)
        self.aim(start, end)
        rates = self._transported(state)
        rates[self._boundary.open] += self._immigration()
        rates[self.held] = self._boundary.slopes
        step = end - start
        state[: len(rates)] += self._diffuse(theta * step, step * rates, exact=True)

    def statistics(self, state: Floats) -> Statistics:
        """Return the totals, the sizes and the extremes of each species."""
        layout = self.layout
        local = [
            self.kernel.statistics(state[layout.slices[n]], layout.weights(n)) for n in layout.names
        ]
        found = np.array(self.comm.allgather(local))
        totals, deficits, squares = found[:, :, :3].sum(axis=0).T
        depths, highest = found[:, :, 3:].max(axis=0).T
        return Statistics(totals, deficits, np.sqrt(squares / self._lengths), -depths, highest)

    def fill_deficits(self, state: Floats, statistics: Statistics) -> None:
        """Raise negative densities to 0 and take the difference from the rest, keeping totals."""
        for name, total, deficit in zip(
            self.layout.names, statistics.totals, statistics.deficits, strict=True
        ):
            if deficit > 0:
                values = state[self.layout.slices[name]]
                np.maximum(values, 0, out=values)
                values *= total / (total + deficit) if total > 0 else 0

    def counts(self, states: tuple[Floats, Floats], share: float, day: float) -> Floats:
        """Return the counts, as [zone, species], a `share` of the way between two states."""
        kerb_factors = [self.layout.kerb_factors(name, day) for name in self.layout.mobile]
        return reduce(self.comm, self.kernel.sum_by_zone(*states, share, kerb_factors))

    def cases(self, state: Floats) -> float:
        """Return the new human infections per day."""
        return float(reduce(self.comm, self.kernel.cases(state)))
