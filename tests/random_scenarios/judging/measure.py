"""How far one set of totals is from another, in the totals that matter.

Those are each species' count over the whole map on every row, and its time mean over the rows,
wherever the right value is at least one mosquito and at least 0.1% of that species' peak.
The whole catch of each trap counts too.
"""

from typing import NamedTuple

import numpy as np

LEAST_COUNT = 1
LEAST_SHARE_OF_PEAK = 1e-3


class Error(NamedTuple):
    size: float
    where: str


def with_catch(totals, catches):
    """Return the totals, and what each trap caught in the whole run as if it were one more."""
    rows = np.ones(len(next(iter(totals.values()))))
    return totals | {f"catch of trap {n}": catch * rows for n, catch in enumerate(catches)}


def worst_error(days, found, right):
    worst = Error(0.0, "no total differs")
    for name, counts in right.items():
        got, wanted = (
            np.append(values, np.trapezoid(values, days) / days[-1])
            for values in (found[name], counts)
        )
        if not np.isfinite([got, wanted]).all():
            return Error(np.inf, f"{name} is not finite")
        matters = wanted >= max(LEAST_COUNT, LEAST_SHARE_OF_PEAK * np.max(counts))
        errors = matters * np.abs(got - wanted) / np.maximum(wanted, LEAST_COUNT)
        if errors[row := errors.argmax()] > worst.size:
            when = f"day {days[row]:g}" if row < len(days) else "time mean"
            worst = Error(
                float(errors[row]), f"{name}, {when}: {got[row]:.6g} for {wanted[row]:.6g}"
            )
    return worst
