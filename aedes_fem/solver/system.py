"""The semi-discrete equations u' = reaction(u) − M⁻¹K u, and the operations that steppers need."""

import numpy as np
import sympy

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import gathered, reduce
from aedes_fem.models import vacancy
from aedes_fem.solver.boundary import Boundary
from aedes_fem.solver.chebyshev import JUMP_PRECISION
from aedes_fem.solver.equations import Equations, Forcing, Statistics
from aedes_fem.solver.forced_inputs import ForcedInputs
from aedes_fem.solver.reaction.kernel import Function, Kernel
from aedes_fem.solver.tableaus import TWO_M, Tableau
from aedes_fem.solver.transport.operator import Transport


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
        self.boundary = Boundary(layout, equations.movement)
        self.dirichlet, self._varies = self.boundary.dirichlet, equations.varies
        self.prefix = prefix
        self.terms = list(equations.terms)
        self.can_crowd = any(_can_kill(equations.model.rates[s]) for s in equations.model.mobile)
        self.crowded_at_kerbs = self.can_crowd and layout.space.sites > layout.space.vertices
        self.kernel.sites.crowded = self.crowded_at_kerbs
        if len(self.dirichlet):
            self.kernel.hold(self.dirichlet)
        self.forcing, self.period = Forcing(), (-np.inf, np.inf)
        self.inputs = ForcedInputs(self.kernel, layout)
        self._day: float | None = None
        self._span, self._lead, self.tableau = (0.0, 0.0), 0.0, TWO_M
        self._diffused = np.empty(len(layout.mobile) * layout.space.vertices)
        self._lengths = reduce(self.comm, [len(layout.weights(name)) for name in layout.names])

    def set_tableau(self, tableau: Tableau) -> None:
        """Use the coefficients of this W-method in the stages."""
        self.tableau, self.kernel.gamma_reduction = tableau, tableau.gamma_reduction

    def set_forcing(self, forcing: Forcing, since: float, until: float) -> None:
        """Apply these interventions between two events."""
        self.forcing, self.period, self._day = forcing, (since, until), None
        self.inputs.set_forcing(forcing)

    def set_time(self, day: float) -> None:
        """Give the coefficients their values on this day."""
        day, fresh = within(day, *self.period), self._day is None
        if not fresh and (day == self._day or not (self._varies or self.forcing.changing)):
            return
        self._day = day
        self.inputs.set_time(day)
        for name, coefficient in self.equations.reaction.items():
            if fresh or coefficient.varies:
                value, factor = coefficient.at(day), self.forcing.factors.get(name)
                self.kernel.set_input(
                    "parameter", name, value if factor is None else value * factor
                )
        for name in self.layout.discontinuous:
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

    def set_interval(self, start: float, end: float, lead: float = 0) -> None:
        """Set the start and the end of the present step.

        Boundary values are evaluated `lead` times the step's length inside each of its ends. This
        replaces the ∂/∂t term of a Rosenbrock method, without which stiff components lag.
        """
        self._span, self._lead = (within(start, *self.period), within(end, *self.period)), lead
        self.boundary.set_interval(*self._span)

    def moved_transport(self) -> Transport:
        """Return the transport of the present day. It is assembled only when it is needed."""
        self.transport.update(self.transport_day)
        return self.transport

    def _diffuse(self, tau: float, b: Floats, exact: bool = False) -> Floats:
        """Return (I + τM⁻¹K)⁻¹ b for the mobile species. The next call overwrites it."""
        transport, out, dirichlet = self.moved_transport(), self._diffused, self.dirichlet
        if not self.boundary.moves:
            transport.solve(tau, b, out, exact)
            return out
        lift = np.zeros(len(out))
        lift[dirichlet] = b[dirichlet]
        transport.solve(tau, b[: len(out)] + tau * self._transported(lift), out, exact)
        out[dirichlet] = lift[dirichlet]
        return out

    def _transported(self, x: Floats) -> Floats:
        """Return −M⁻¹K x for the mobile species."""
        self.moved_transport().multiply(x, self._diffused)
        factors = np.outer(-self.transport.scales, 1 / self.layout.space.vertex_weights)
        return self._diffused * factors.ravel()

    def immigration(self) -> Floats:
        """Return how fast the outside now raises the density at the open places."""
        return self.boundary.immigration(self._led_day)

    def hold(self, state: Floats, day: float) -> None:
        """Impose the densities that a boundary holds on this day."""
        state[self.dirichlet] = self.boundary.densities(within(day, *self.period))

    def react(self, state: Floats, out: Floats) -> None:
        """Set out = reaction(state)."""
        self.kernel.sweep(Function.RATES, state, out)
        out[self.dirichlet] = 0

    def residual(self, state: Floats, slope: Floats, out: Floats) -> None:
        """Set out = slope − u'(state)."""
        self.moved_transport().multiply(state, out)
        carry = self.transport.scales
        self.kernel.sweep(Function.RATES, state, out, scale=-1, plus=(1, slope), carry=carry)
        for term in self.terms:
            term.add_rates(self.day, state, -1, out)
        out[self.boundary.open] -= self.immigration()
        out[self.dirichlet] = slope[self.dirichlet] - self.boundary.slopes

    def rates(self, state: Floats) -> Floats:
        """Return u′ at a state, per day."""
        out = np.empty_like(state)
        self.residual(state, np.zeros_like(state), out)
        return np.negative(out, out=out)

    def linearise(self, state: Floats) -> None:
        """Assemble what stages need of the Jacobian at `state`. Only a user's terms need any."""
        for term in self.terms:
            term.linearise(self.day, state)

    def stage_product(self, state: Floats, shift: float, x: Floats, out: Floats) -> None:
        """Set out = (shift·I − J) x, where J is the Jacobian of u' at `state`."""
        self.moved_transport().multiply(x, out)
        carry = self.transport.scales
        self.kernel.sweep(Function.PRODUCT, state, out, scale=-1, x=x, plus=(shift, x), carry=carry)
        for term in self.terms:
            term.add_product(x, -1, out)
        out[self.dirichlet] = shift * x[self.dirichlet]

    def stage_solve(self, state: Floats, shift: float, b: Floats, out: Floats) -> None:
        """Set out ≈ (shift·I − J)⁻¹ b.

        I − τJ is split into (I − τJ_transport)(I − τJ_reaction). Transport must come first: the
        other order is unstable under a spray.
        """
        tau = 1 / shift
        x = b
        for term in self.terms:
            x = term.solve_stage(tau, x)
        diffused = self._diffuse(tau, x)
        self.kernel.sweep(Function.SOLVE, state, out, scale=tau, tau=tau, x=x, x_mobile=diffused)
        out[self.dirichlet] = tau * b[self.dirichlet]

    def reaction_residual(self, state: Floats, slope: Floats, out: Floats) -> None:
        """Set out = slope − reaction(state)."""
        self.kernel.sweep(Function.RATES, state, out, scale=-1, plus=(1, slope))
        out[self.dirichlet] = slope[self.dirichlet]

    def reaction_solve(self, state: Floats, shift: float, b: Floats, out: Floats) -> None:
        """Set out ≈ (shift·I − J_reaction)⁻¹ b."""
        self.kernel.sweep(Function.SOLVE, state, out, scale=1 / shift, x=b, tau=1 / shift)
        out[self.dirichlet] = b[self.dirichlet] / shift

    def transport_step(self, state: Floats, start: float, end: float, theta: float) -> None:
        """Advance transport alone by the θ-method, in place."""
        self.set_time((start + end) / 2)
        self.set_interval(start, end)
        rates = self._transported(state)
        rates[self.boundary.open] += self.immigration()
        rates[self.dirichlet] = self.boundary.slopes
        step = end - start
        state[: len(rates)] += self._diffuse(theta * step, step * rates, exact=True)

    def statistics(self, state: Floats) -> Statistics:
        """Return the totals, the sizes and the extremes of each species."""
        return self.combined(self.kernel.statistics(state))

    def combined(self, figures: Floats) -> Statistics:
        """Return the statistics of which each rank's kernel has found these `figures`."""
        found = gathered(self.comm, figures)
        totals, deficits, squares, *errors = found[:, :, :5].sum(axis=0).T
        depths, highest = found[:, :, 5:].max(axis=0).T
        typical = np.sqrt(squares / self._lengths)
        return Statistics(totals, deficits, typical, -depths, highest, *errors)

    def clip_conserving_mass(self, state: Floats, statistics: Statistics) -> None:
        """Raise negative densities to 0 and take the difference from the rest, keeping totals."""
        for name, total, deficit in zip(
            self.layout.names, statistics.totals, statistics.deficits, strict=True
        ):
            if deficit > 0:
                values = state[self.layout.slices[name]]
                np.maximum(values, 0, out=values)
                values *= total / (total + deficit) if total > 0 else 0

    def counts(self, state: Floats, day: float) -> Floats:
        """Return the counts, as [zone, species]."""
        kerb_factors = [self.layout.kerb_factors(name, day) for name in self.layout.mobile]
        return reduce(self.comm, self.kernel.sum_by_zone(state, kerb_factors))

    def cases(self, state: Floats) -> float:
        """Return the new human infections per day."""
        return float(reduce(self.comm, self.kernel.cases(state)))
