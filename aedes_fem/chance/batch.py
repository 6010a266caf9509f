"""Replicates of a scenario, which advance side by side."""

from collections.abc import Callable, Sequence
from pathlib import Path

from aedes_fem.chance.replicate import Replicate
from aedes_fem.simulation.problem import Problem


def simulate_batch(
    problem: Problem,
    numbers: Sequence[int],
    watch: Callable[[float], None] = lambda _: None,
    fields_in: Path | None = None,
) -> list[Replicate]:
    """Run the replicates with these numbers to the last day. The problem is on one rank.

    `watch` is called between steps with the share of the work that is done, and may raise to stop
    it. The first replicate writes its fields in the folder `fields_in`, if there is one.
    """
    raise NotImplementedError
