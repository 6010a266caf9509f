"""The two-stage W-methods of the `rosenbrock` scheme.

With F = u′, τ = γh, and the split S ≈ τ (I − τJ)⁻¹, a step of length h is

    v = u + node · S F(t, u) / γ
    u ← v + kept · (v − u) + weight · S [F(t + node · h, v) − 2 (v − u) / h] / γ

It has order 2 whatever stands for J in S, and is equally stable for any node.

docs/explanation/method.md writes the default step with slopes. There, W = τS⁻¹ and
k₁ = (v − u) / (node · h).
"""

from dataclasses import dataclass
from typing import NamedTuple

GAMMA = 1 - 0.5**0.5  # at which the method is L-stable: a long step damps completely
_GAMMA_OF_ORDER_3 = (3 - 3**0.5) / 6


class Stage(NamedTuple):
    """Either line of the step above, in one form. In the first stage, v starts as u.

    v ← v + kept · (v − u) + gain · (I − τJ)⁻¹ [F(day, v) − damping · (v − u)]

    (I − τJ)⁻¹ stands for the split: a solve for transport, and then one for the reaction.
    """

    day: float
    tau: float  # days
    damping: float  # per day
    kept: float
    gain: float  # days
    node: float  # that of the `Tableau`, which the estimate of the error needs


@dataclass(frozen=True)
class Tableau:
    """The coefficients of one W-method of the form above."""

    node: float  # the share of the step at which the second stage is taken
    # The share by which γ is lowered for a species that changes little in a step. The generated
    # solve of reaction/codegen.py applies it to that species' column of the Jacobian.
    gamma_reduction: float
    # Whether movement is read a little inside the step, as the inflow at an edge is: see
    # `ForcedPeriod.in_step`.
    movement_leads: bool

    @property
    def weight(self) -> float:
        """The weight of the second stage."""
        return 1 / (2 * self.node)

    @property
    def kept(self) -> float:
        """The share of the first stage's update that the second stage adds again."""
        return (2 - self.weight - self.node) / self.node

    def stages(self, day: float, length: float) -> tuple[Stage, Stage]:
        """Return the two stages of a step of this `length` from `day`."""
        tau = GAMMA * length
        node = self.node
        first = Stage(day=day, tau=tau, damping=0, kept=0, gain=node * length, node=node)
        second = Stage(
            day=day + node * length,
            tau=tau,
            damping=2 / length,
            kept=self.kept,
            gain=self.weight * length,
            node=node,
        )
        return first, second


# PETSc's `2m`.
TWO_M = Tableau(node=1, gamma_reduction=0, movement_leads=False)
# The default. With Ralston's node and the lower γ, a reaction that is not stiff has order 3.
RALSTON = Tableau(node=2 / 3, gamma_reduction=1 - _GAMMA_OF_ORDER_3 / GAMMA, movement_leads=True)
