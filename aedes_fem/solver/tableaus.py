"""The two-stage W-methods of the `rosenbrock` scheme.

With F = u′, τ = γh, and the split S ≈ τ (I − τJ)⁻¹, a step is

    v = u + node · S F(t, u) / γ
    u ← v + kept · (v − u) + weight · S [F(t + node · h, v) − 2 (v − u) / h] / γ

It has order 2 whatever S is, and is equally stable for any node.
"""

from dataclasses import dataclass
from typing import NamedTuple

GAMMA = 1 - 0.5**0.5  # at which a long step damps completely


class Stage(NamedTuple):
    """One of those lines, in which v is u at first.

    v ← v + kept · (v − u) + gain · (I − τJ)⁻¹ [F(day, v) − damping · (v − u)]
    """

    day: float
    tau: float
    damping: float
    kept: float
    gain: float
    node: float  # of its method


@dataclass(frozen=True)
class Tableau:
    """One of those methods."""

    node: float  # the share of the step at which the second stage is taken
    gamma_reduction: float  # the share of γ that a slow species does without: see `codegen`
    movement_leads: bool  # whether it is read as the outside is: see `System.set_interval`

    @property
    def weight(self) -> float:
        """That of the second stage."""
        return 1 / (2 * self.node)

    @property
    def kept(self) -> float:
        """The share of the first update that the second repeats."""
        return (2 - self.weight - self.node) / self.node

    def stages(self, day: float, length: float) -> tuple[Stage, Stage]:
        """Return those of a step from `day`."""
        tau, node = GAMMA * length, self.node
        return (
            Stage(day, tau, 0, 0, node * length, node),
            Stage(day + node * length, tau, 2 / length, self.kept, self.weight * length, node),
        )


TWO_M = Tableau(1, 0, movement_leads=False)  # PETSc's `2m`
RALSTON = Tableau(2 / 3, 1 - (3 - 3**0.5) / 6 / GAMMA, movement_leads=True)  # of order 3 if slow
