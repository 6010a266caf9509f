"""Populations that fall under one mosquito, where a density no longer describes them."""

from dataclasses import dataclass

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model

_DEEP = 1e3  # a fall or a rise by this factor counts even on a map too small to hold one mosquito
_SMALLEST = 1e-90


@dataclass
class Trough:
    """The lowest point of a population's count. A count that rises from 0 has none."""

    last: float | None = None
    highest: float = 0
    lowest: float | None = None
    day: float = 0  # of the lowest
    highest_since: float = 0

    def note(self, days: Floats, counts: Floats) -> None:
        """Take in the counts on some days, in order."""
        falling = np.append(counts[0] > 0, counts[1:] < counts[:-1])
        if self.last is not None:
            falling[0] = counts[0] < self.last
        low, since = int(np.where(falling, counts, np.inf).argmin()), 0
        if falling[low] and (self.lowest is None or counts[low] < self.lowest):
            self.lowest, self.day, self.highest_since = float(counts[low]), float(days[low]), 0
            since = low
        self.last, self.highest = float(counts[-1]), max(self.highest, float(counts.max()))
        self.highest_since = max(self.highest_since, float(counts[since:].max()))


def note_troughs(troughs: list[Trough], model: Model, days: float | Floats, totals: Floats) -> None:
    """Bring the trough of each of the model's populations up to a day, or through several.

    `totals` has a count for each species, in a row for each day if there are several.
    """
    by_population = renewal_of(model).populations @ np.atleast_2d(totals).clip(0).T
    troughs += [Trough() for _ in by_population[len(troughs) :]]
    for trough, counts in zip(troughs, by_population, strict=True):
        trough.note(np.atleast_1d(days), counts)


def bottleneck_warnings(troughs: list[Trough], model: Model) -> list[str]:
    """Return a warning for each population that falls under one mosquito."""
    renewal, warnings = renewal_of(model), []
    for trough, members in zip(troughs, renewal.populations, strict=False):
        if trough.lowest is None or trough.lowest >= 1:
            continue
        if trough.highest < min(1, _DEEP * trough.lowest):
            continue
        if not (members & renewal.renewing).any() and trough.highest_since < 1:
            meaning = "Read that as elimination."
        elif trough.lowest < _SMALLEST:
            meaning = (
                "That is too small to compute, so whether and when it returns is not reliable."
            )
        elif trough.highest_since > min(1, _DEEP * trough.lowest):
            meaning = "Its later growth rests on that fraction; a real one would probably be gone."
        else:
            meaning = "The equations know no extinction, so it may return in a longer run."
        warnings.append(
            f"the whole population of {' + '.join(np.array(model.names)[members])} is under one "
            f"mosquito ({trough.lowest:.2g} on day {trough.day:.0f}). {meaning}"
        )
    return warnings
