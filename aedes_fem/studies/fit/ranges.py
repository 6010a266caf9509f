"""The ranges within which a fit varies keys. Together they map the unit cube to the keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.scenario.scenario import Scenario, refuse_unused_constants


@dataclass(frozen=True)
class Range:
    """Maps 0…1 to a key's range: logarithmically if that is positive, and else linearly."""

    low: float
    high: float

    def value(self, share: float) -> float:
        """Return the value that lies this far along the range."""
        if self.low > 0:
            value = self.low * (self.high / self.low) ** share
        else:
            value = self.low + share * (self.high - self.low)
        if share <= 1:  # rounding must not carry it past the end, which a key may not allow
            value = min(value, self.high)
        return float(value)

    def share(self, value: float) -> float:
        """Return how far along the range a value lies."""
        if self.low > 0:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    def start(self, value: object) -> float:
        """Return the share of a scenario's own value, or ½ if that is no number in the range."""
        if isinstance(value, int | float) and self.low < value < self.high:
            return self.share(value)
        return 0.5


def ranges_of(scenario: Scenario, vary: Mapping[str, Sequence[float]]) -> dict[str, Range]:
    """Return the range of each key, once the scenario has accepted both of its ends."""
    for key, (low, high) in vary.items():
        if key.startswith(("observations.", "fit.")):
            raise InputError(
                f"{key} does not change a run, so it cannot be varied. A catch is fitted unless "
                "it is given."
            )
        if not -np.inf < low < high < np.inf:
            raise InputError(f"{key}: the range must rise; found {low:g} to {high:g}")
        for end in (low, high):
            refuse_unused_constants(scenario.with_changes({key: end}), [key])
    return {key: Range(*ends) for key, ends in vary.items()}


def values_at(ranges: Mapping[str, Range], point: Floats) -> dict[str, float]:
    """Return the value of each key at a point of the unit cube."""
    return {
        key: span.value(share) for (key, span), share in zip(ranges.items(), point, strict=True)
    }
