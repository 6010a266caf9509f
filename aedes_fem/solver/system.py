"""The semi-discrete equations u' = reaction(u) − M⁻¹K u, and the operations that steppers need."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.models import Model, vacancy
from aedes_fem.solver.kernel import Function, Kernel
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.transport import Coefficient, Dirichlet, Transport, Wind
from aedes_fem.solver.weak_form import WeakForm

_CLOCK = 2e-9  # days, within which the instant of a jump is known


@dataclass(frozen=True)
class Equations:
    """A model with the values of its parameters: at sites for the reaction, at cells to diffuse."""

    model: Model
    layout: Layout
    reaction: Mapping[str, Coefficient]  # by parameter
    diffusion: Mapping[str, Coefficient]  # by mobile species
    wind: Wind | None = None
    wind_varies: bool = False
    held: Mapping[str, Dirichlet] = field(default_factory=dict)
    weak_form: WeakForm | None = None

    @property
    def varies(self) -> bool:
        """Whether any coefficient changes over time."""
        coefficients = [*self.reaction.values(), *self.diffusion.values()]
        timed = bool(self.weak_form and self.weak_form.timed_parts)
        return self.wind_varies or timed or any(coefficient.varies for coefficient in coefficients)


@dataclass(frozen=True)
class Forcing:
    """Fields on the sites that stay as they are between two events."""

    sources: Mapping[str, Floats] = field(default_factory=dict)  # by species, per m² per day
    deaths: Mapping[str, Floats] = field(default_factory=dict)  # by species, per day
    factors: Mapping[str, Floats] = field(default_factory=dict)  # by parameter


@dataclass(frozen=True)
class Statistics:
    """Figures over the whole domain, with an entry per species in the model's order."""

    totals: Floats
    deficits: Floats  # the integral of the negative part
    typical: Floats  # the root mean square
    lowest: Floats
    highest: Floats


def _can_kill(rate: sympy.Expr) -> bool:
    """Whether a rate has a vacancy that may fall below 0, as one inside Max(0, …) cannot."""
    return rate.replace(sympy.Max, lambda *_: 1).has(vacancy)


def within(day: float, since: float, until: float) -> float:
    """Return a day just inside a period, since a coefficient may jump at either end of it."""
    return min(max(day, since + _CLOCK), until - _CLOCK)


class System:
    """Built and called collectively. An `adjoint` system has the transposed Jacobian.

    Its solvers read those of PETSc's options that start with `prefix`.
    """

    def __init__(
        self, equations: Equations, linear_tolerance: float, adjoint: bool = False, prefix: str = ""
    ) -> None:
        self.equations = equations
        self.layout = layout = equations.layout
        self.comm = layout.space.comm
        self.kernel = Kernel(equations.model, layout, adjoint)
        self.transport = Transport(
            layout.space,
            equations.diffusion,
            equations.wind,
            equations.held,
            linear_tolerance,
            adjoint,
            prefix,
        )
        self.prefix, self._form = prefix, equations.weak_form
        crowded = any(_can_kill(equations.model.rates[s]) for s in equations.model.mobile)
        self._crowded_at_kerbs = crowded and layout.space.sites > layout.space.vertices
        self._forcing, self._period = Forcing(), (-np.inf, np.inf)
        self.inflows = np.zeros(len(layout.names))  # mean sources, per m² per day
        self._day: float | None = None
        self._diffused = np.empty(len(layout.mobile) * layout.space.vertices)
        self._lengths = reduce(self.comm, [len(layout.weights(name)) for name in layout.names])
        held = [
            (layout.slices[name].start + h.vertices, h.values) for name, h in equations.held.items()
        ]
        self._held = np.concatenate([np.array([], int), *(where for where, _ in held)])
        self._held_values = np.concatenate([[], *(values for _, values in held)])

    def force(self, forcing: Forcing, since: float, until: float) -> None:
        """Apply these interventions between two events."""
        self._forcing, self._period, self._day = forcing, (since, until), None
        for index, name in enumerate(self.layout.names):
            source = forcing.sources.get(name)
            self.inflows[index] = 0 if source is None else self.layout.space.mean(source)
            self.kernel.set_input("source", name, 0.0 if source is None else source)
            self.kernel.set_input("death", name, forcing.deaths.get(name, 0.0))

    def move_to(self, day: float) -> None:
        """Give the coefficients their values on this day."""
        day, fresh = within(day, *self._period), self._day is None
        if not fresh and (day == self._day or not self.equations.varies):
            return
        self._day = day
        for name, coefficient in self.equations.reaction.items():
            if fresh or coefficient.varies:
                value, factor = coefficient.at(day), self._forcing.factors.get(name)
                self.kernel.set_input(
                    "parameter", name, value if factor is None else value * factor
                )

    def _moved_transport(self) -> Transport:
        """Return the transport of the present day. It is assembled only when it is needed."""
        assert self._day is not None
        self.transport.update(self._day)
        return self.transport

    def hold(self, state: Floats) -> None:
        """Impose the Dirichlet values."""
        state[self._held] = self._held_values

    def react(self, state: Floats, out: Floats) -> None:
        """Set out = reaction(state)."""
        self.kernel.sweep(Function.RATES, state, out)
        out[self._held] = 0

    def residual(self, state: Floats, slope: Floats, out: Floats) -> None:
        """Set out = slope − u'(state)."""
        self._moved_transport().multiply(state, out)
        carry = self.transport.scales
        self.kernel.sweep(Function.RATES, state, out, scale=-1, plus=(1, slope), carry=carry)
        if self._form:
            self._form.time.value = self._day
            self._form.subtract_rates(state, out)
        out[self._held] = slope[self._held]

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
        out[self._held] = shift * x[self._held]

    def stage_solve(self, state: Floats, shift: float, b: Floats, out: Floats) -> None:
        """Set out ≈ (shift·I − J)⁻¹ b, with I − τJ split into (I − τJ_transport)(I − τJ_reaction).

        Transport must come first: the other order is unstable under a spray.
        """
        tau, diffused = 1 / shift, self._diffused
        x = self._form.solved(tau, b) if self._form else b
        self._moved_transport().solve(tau, x, diffused)
        self.kernel.sweep(Function.SOLVE, state, out, scale=tau, x=x, x_mobile=diffused, tau=tau)
        self._damp_at_kerbs(state, tau, out)
        out[self._held] = tau * b[self._held]

    def reaction_residual(self, state: Floats, slope: Floats, out: Floats) -> None:
        """Set out = slope − reaction(state)."""
        self.kernel.sweep(Function.RATES, state, out, scale=-1, plus=(1, slope))
        out[self._held] = slope[self._held]

    def reaction_solve(self, state: Floats, shift: float, b: Floats, out: Floats) -> None:
        """Set out ≈ (shift·I − J_reaction)⁻¹ b."""
        self.kernel.sweep(Function.SOLVE, state, out, scale=1 / shift, x=b, tau=1 / shift)
        self._damp_at_kerbs(state, 1 / shift, out)
        out[self._held] = b[self._held] / shift

    def _damp_at_kerbs(self, state: Floats, tau: float, out: Floats) -> None:
        """Turn a vertex's mean of its sites' inverses into the inverse of their mean.

        They differ much only where one side is deadly, which the first would leave unstable.
        """
        if self._crowded_at_kerbs:
            mean, of_inverses = np.empty((2, len(state)))
            self.kernel.sweep(Function.PIVOTS, state, mean, tau=tau)
            self.kernel.sweep(Function.INVERSE_PIVOTS, state, of_inverses, tau=tau)
            out /= (mean * of_inverses).clip(1)

    def transport_step(self, state: Floats, step: float, theta: float) -> None:
        """Advance transport alone by the θ-method, in place."""
        change, weights = self._diffused, self.layout.space.vertex_weights
        self._moved_transport().multiply(state, change)
        explicit = change * np.outer(-step * self.transport.scales, 1 / weights).ravel()
        self.transport.solve(theta * step, explicit, change, exact=True)
        state[: len(change)] += change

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
        self.hold(state)

    def counts(self, state: Floats) -> Floats:
        """Return the count of each species in each zone, as [zone, species]."""
        slices, mobile = self.layout.slices, self.layout.mobile
        local = [self.kernel.sum_by_zone(state[slices[n]], n in mobile) for n in self.layout.names]
        return reduce(self.comm, local).T

    def cases(self, state: Floats) -> float:
        """Return the new human infections per day."""
        return float(reduce(self.comm, self.kernel.cases(state)))
