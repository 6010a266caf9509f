"""A step of the default scheme, taken again and then reversed: its discrete adjoint.

With the method of `tableaus`, whose S is τ (I − τJ_reaction)⁻¹ (I + τM⁻¹K)⁻¹, it is

    y₁ = S F(t, u)
    y₂ = S [F(t + node · h, u + node · y₁/γ) − 2 node · y₁/τ]
    u ← u + ((2 − weight) y₁ + weight · y₂)/γ

S depends on u and on the parameters, and is differentiated too.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from aedes_fem.adjoint.diffusion import DiffusionSlopes
from aedes_fem.adjoint.reaction import Pullback
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.instant import ForcedPeriod, Instant
from aedes_fem.solver.reaction.kernel import Function
from aedes_fem.solver.stepping.stages import take_stage
from aedes_fem.solver.system import System
from aedes_fem.solver.tableaus import GAMMA
from aedes_fem.solver.transport.operator import Transport


@dataclass(frozen=True)
class TapedStage:
    """What the reverse of a stage needs of it."""

    day: float
    instant: Instant
    point: Floats  # at which F was taken
    diffused: Floats  # the right-hand side, after the transport solve


def take_step(
    system: System, period: ForcedPeriod, state: Floats, day: float, end: float
) -> tuple[Floats, list[TapedStage]]:
    """Return the state at the `end` of a step, and its stages. Collective."""
    first, second = system.tableau.stages(day, end - day)
    early, late, point, after = (np.empty_like(state) for _ in range(4))
    first_instant = period.in_step(first.day, day, end, lead=GAMMA)
    second_instant = period.in_step(second.day, day, end, lead=GAMMA)
    take_stage(system, first_instant, first, (state, state, point), early)
    take_stage(system, second_instant, second, (state, point, after), late)
    return after, [
        TapedStage(day, first_instant, state, early),
        TapedStage(second.day, second_instant, point, late),
    ]


class AdjointStep:
    """Carries slopes back through the operations of a `system`. Everything here is collective.

    Slopes by parameter add up in `pullback` and `diffusion`, while `pullback.by_parameters` is set.
    """

    def __init__(
        self,
        system: System,
        tolerance: float,
        capacities: Collection[str],
        killed: tuple[str, ...] = (),
    ) -> None:
        self.system = system
        self.pullback = Pullback(system, capacities, killed)
        self.diffusion = DiffusionSlopes(system, self.pullback.library.subtract_dissipation)
        layout = system.layout
        self.transposed = Transport(
            layout.space, system.equations.movement, tolerance, system.prefix, adjoint=True
        )
        self._shape = len(layout.mobile), layout.space.vertices
        self._mobile = slice(len(layout.mobile) * layout.space.vertices)
        self._moved = np.zeros(self._mobile.stop)  # in the last stage, for each day of its τ

    def step(self, stages: list[TapedStage], slopes: Floats) -> Floats:
        """Turn the slopes at the end of a step into those at its start, in place.

        Return the slopes by a source, for each m² and day, that lasts for the step.
        """
        (first, second), tableau = stages, self.system.tableau
        state, length = first.point, (second.day - first.day) / tableau.node
        tau = GAMMA * length
        # Every seed here is 2γ times the slope by a stage's y.
        seed = (4 - 2 * tableau.weight) * slopes
        late, by_point = self._stage(second, state, tau, 2 * tableau.weight * slopes, slopes)
        slopes += by_point
        by_point *= 2 * tableau.node
        seed += by_point
        seed -= 4 * tableau.node / length * late
        early, by_point = self._stage(first, state, tau, seed, slopes)
        slopes += by_point
        late += early
        return late

    def clip_adjoint(self, unmended: Floats, floors: Floats, slopes: Floats) -> None:
        """Reverse the filling of deficits in a state, where a species was below its floor."""
        layout = self.system.layout
        for name, floor in zip(layout.names, floors, strict=True):
            values, own = unmended[layout.slices[name]], slopes[layout.slices[name]]
            weights, kept = layout.weights(name), values.clip(0)
            sums = [weights @ values, weights @ kept, weights @ (kept * own)]
            total, positive, worth = reduce(self.system.comm, sums)
            if total > 0:
                mean = worth / positive
                own[:] = mean + np.where(values < floor, 0, total / positive * (own - mean))

    def product(self, state: Floats, seed: Floats) -> Floats:
        """Return the slopes of ∫ seed · F(state) by the state."""
        slopes = np.zeros_like(seed)
        self.pullback.add(Function.RATES, state, seed, slopes)
        slopes[self._mobile] -= self._transported(seed)
        for term in self.system.terms:
            term.add_transpose(seed, 1, slopes)
        self._add_diffusion(seed, state)
        return slopes

    def precondition(self, state: Floats, tau: float, seed: Floats) -> Floats:
        """Return about the transpose of S, times a seed."""
        reacted, out = np.zeros_like(seed), np.empty_like(seed[self._mobile])
        self.pullback.add(Function.SOLVE, state, seed, None, scale=tau, by_x=reacted, tau=tau)
        self._transport().solve(tau, reacted, out)
        reacted[self._mobile] = out
        return reacted

    def add_cases(self, state: Floats, weight: float, slopes: Floats) -> None:
        """Add the slopes of a multiple of the new human infections per day."""
        self.pullback.add(Function.CASES, state, np.ones_like(state), slopes, scale=weight)

    def _stage(
        self, stage: TapedStage, state: Floats, tau: float, seed: Floats, by_state: Floats
    ) -> tuple[Floats, Floats]:
        """Return the slopes by the right-hand side and by the point. Add those through S."""
        system, mobile, scale = self.system, self._mobile, tau / (2 * GAMMA)
        system.set_instant(stage.instant)
        by_right, by_point = np.zeros(len(seed)), np.zeros(len(seed))
        seed[system.dirichlet] = 0
        if system.crowded_at_kerbs:
            self._undamp(stage, state, tau, seed, by_state)
        self.pullback.add(
            Function.SOLVE,
            state,
            seed,
            by_state,
            x=stage.diffused,
            by_x=by_right,
            tau=tau,
            scale=scale,
        )
        by_right[system.dirichlet] = 0
        times = self._transport().implicit_times(tau)[:, None]
        self._undiffuse(tau, times, by_right[mobile], by_point[mobile])
        self.pullback.add(Function.RATES, stage.point, by_right, by_point)
        if self.pullback.by_parameters:
            carried = (times * stage.diffused[mobile].reshape(self._shape)).ravel()
            self._add_diffusion(by_right, np.add(carried, stage.point[mobile], out=carried))
        return by_right, by_point

    def _undiffuse(self, tau: float, times: Floats, seed: Floats, moved: Floats) -> None:
        """Apply (I + τM⁻¹Kᵀ)⁻¹ to the seed in place, and set `moved` to −M⁻¹Kᵀ of the result.

        The solve is for the change in `moved` since the last stage, so that it may be loose.
        """
        guess, rows = self._moved, seed.reshape(self._shape)
        guess *= tau
        rows += times * guess.reshape(self._shape)
        right = self._transported(seed)
        right += guess
        self._transport().solve(tau, right, moved)
        rows -= times * moved.reshape(self._shape)
        np.subtract(guess, moved, out=moved)
        np.divide(moved, tau, out=guess)

    def _undamp(
        self, stage: TapedStage, state: Floats, tau: float, seed: Floats, by_state: Floats
    ) -> None:
        """Reverse the division by the product of two means, with which a solve ends at kerbs."""
        kernel, (solved, mean, of_inverses) = self.system.kernel, np.empty((3, len(state)))
        kernel.sweep(Function.SOLVE, state, solved, scale=tau, x=stage.diffused, tau=tau)
        kernel.sweep(Function.PIVOTS, state, mean, tau=tau)
        kernel.sweep(Function.INVERSE_PIVOTS, state, of_inverses, tau=tau)
        divisor = (mean * of_inverses).clip(1)
        seed /= divisor
        by_divisor = np.where(divisor > 1, -seed * solved / (2 * GAMMA), 0)
        self.pullback.add(Function.PIVOTS, state, by_divisor * of_inverses, by_state, tau=tau)
        self.pullback.add(Function.INVERSE_PIVOTS, state, by_divisor * mean, by_state, tau=tau)

    def _add_diffusion(self, seed: Floats, densities: Floats) -> None:
        if self.pullback.by_parameters:
            self.diffusion.add(
                self.system.transport_day, self._transport().snapshots(), seed, densities
            )

    def _transport(self) -> Transport:
        self.transposed.update(self.system.transport_day)
        return self.transposed

    def _transported(self, seed: Floats) -> Floats:
        """Return M⁻¹Kᵀ seed for the mobile species."""
        transport, out = self._transport(), np.empty(self._shape)
        transport.multiply(seed, out.ravel())
        out *= transport.scales[:, None]
        out /= self.system.layout.space.vertex_weights
        return out.ravel()
