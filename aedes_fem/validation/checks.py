"""A published or reference value beside the computed one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario

type Solve = Callable[[Scenario], Result]
type Checks = Iterator["Check"]

# The relative errors that are allowed, without space and on a map.
ODE = 1e-3
PDE = 1e-2


@dataclass(frozen=True)
class Check:
    """The `reference` comes from an independent computation; `published` is what a paper prints.

    Without a relative `tolerance`, the computed value must round to the reference's digits.
    """

    name: str
    reference: str
    computed: float
    tolerance: float | None = None
    published: str = ""

    @property
    def passed(self) -> bool:
        """Whether the computed value agrees with the reference."""
        if self.tolerance is not None:
            allowed = self.tolerance * abs(float(self.reference))
        else:
            last_digit = 10.0 ** int(Decimal(self.reference).as_tuple().exponent)
            allowed = 0.5001 * last_digit
        return bool(abs(self.computed - float(self.reference)) <= allowed)
