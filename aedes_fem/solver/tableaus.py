"""The two-stage W-methods of the `rosenbrock` scheme.

With F = u′, τ = γh, and the split S ≈ τ (I − τJ)⁻¹, a step is

    v = u + node · S F(t, u) / γ
    u ← v + kept · (v − u) + weight · S [F(t + node · h, v) − 2 (v − u) / h] / γ

It has order 2 whatever S is, and is equally stable for any node.
"""

from dataclasses import dataclass

GAMMA = 1 - 0.5**0.5  # at which a long step damps completely


@dataclass(frozen=True)
class Tableau:
    """One of those methods."""

    node: float  # the share of the step at which the second stage is taken
    easing: float  # the share of γ that a slow species does without: see `codegen`
    movement_leads: bool  # whether it is read as the outside is: see `System.aim`

    @property
    def weight(self) -> float:
        """That of the second stage."""
        return 1 / (2 * self.node)

    @property
    def kept(self) -> float:
        """The share of the first update that the second repeats."""
        return (2 - self.weight - self.node) / self.node


TWO_M = Tableau(1, 0, movement_leads=False)  # PETSc's `2m`
THIRDS = Tableau(2 / 3, 1 - (3 - 3**0.5) / 6 / GAMMA, movement_leads=True)  # of order 3 if slow
