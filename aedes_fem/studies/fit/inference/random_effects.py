"""What the model leaves unexplained: Gaussian processes over the traps, and over the weeks.

Two places a distance d and a time t apart have the covariance

    (smooth² (1 + s) exp(−s) + rough² [d = 0]) exp(−t/memory),    s = √3 d/length.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from aedes_fem.base.arrays import Floats, Integers, distinct_rows

_MOST_NODES = 900  # since the work grows as their cube
_SHORTEST_BLOCK = 30.0  # days, within which a local effect is constant
_APART = 1e9  # metres between traps that have names but no positions


@dataclass(frozen=True)
class Scale:
    """A positive number to be estimated. With a `spread` its prior is log-normal about `usual`.

    Without one it is a standard deviation, whose prior is exponential with the mean `usual`.
    """

    usual: float
    low: float
    high: float
    spread: float | None = None

    def log_prior(self, value: float) -> float:
        """Return the logarithm of the prior density of log(value), up to a constant."""
        if self.spread is None:
            return np.log(value) - value / self.usual
        return -((np.log(value / self.usual) / self.spread) ** 2) / 2


# Neighbouring traps often differ severalfold, and whole weeks by some tens of per cent.
_LOCAL, _WEEKLY = Scale(1, 0.01, 10), Scale(0.25, 0.01, 10)


@dataclass(frozen=True)
class RandomEffect:
    """Rows of `places` are a position and then a time. The effect has a value at each distinct one.

    `places` has a row for each observation, and only those that are `fitted` have shaped it.
    """

    places: Floats
    fitted: Integers
    scales: dict[str, Scale]

    @cached_property
    def nodes(self) -> tuple[Floats, Integers]:
        """The distinct places of the fitted rows, and which of them each such row has."""
        return distinct_rows(self.places[self.fitted])

    def covariance(self, values: dict[str, float], places: Floats | None = None) -> Floats:
        """Return the covariance of some places, or else of the nodes, with the nodes."""
        distance, lag = self._among_nodes if places is None else self._from_nodes(places)
        s = np.sqrt(3) / values.get("length", 1) * distance
        near = values.get("smooth", 0) ** 2 * (1 + s) * np.exp(-s.clip(max=50))
        near[distance == 0] = variance(values)
        return near * np.exp(-lag / values["memory"]) if "memory" in values else near

    @cached_property
    def _among_nodes(self) -> tuple[Floats, Floats]:
        return self._from_nodes(self.nodes[0])

    def _from_nodes(self, places: Floats) -> tuple[Floats, Floats]:
        nodes = self.nodes[0]
        return cdist(places[:, :-1], nodes[:, :-1]), cdist(places[:, -1:], nodes[:, -1:])


def variance(values: dict[str, float]) -> float:
    """Return the variance of an effect of which nothing has been observed."""
    return values.get("smooth", 0) ** 2 + values["rough"] ** 2


def local_effect(
    positions: Floats | None, traps: Integers, days: Floats, fitted: Integers
) -> RandomEffect:
    """Return an effect by trap, which drifts from month to month if the traps are few enough.

    Where they are too many even for a constant one, neighbours share a value.
    """
    points = (_APART * traps[:, None] if positions is None else positions[traps]).astype(float)
    grid, sites = 1.0, points.round()
    while len(distinct_rows(sites[fitted])[0]) > _MOST_NODES:
        grid *= 1.25
        sites = grid * (points / grid).round()
    scales = {"rough": _LOCAL}
    if positions is not None:
        scales |= {"smooth": _LOCAL, "length": Scale(200, 5, 2e4, 1)}
    since_last, block = days - days[fitted].max(), _SHORTEST_BLOCK
    while grid == 1 and 2 * block < -since_last.min():
        places = np.column_stack([sites, block * np.ceil(since_last / block)])
        if len(distinct_rows(places[fitted])[0]) <= _MOST_NODES:
            return RandomEffect(places, fitted, scales | {"memory": Scale(730, 10, 2e4, 1.5)})
        block *= 1.5
    return RandomEffect(np.column_stack([sites, 0 * days]), fitted, scales)


def weekly_effect(weeks: Integers, fitted: Integers) -> RandomEffect:
    """Return an effect that all traps share in a week, as they do its weather and its errors."""
    scales = {"rough": _WEEKLY, "smooth": _WEEKLY, "length": Scale(30, 3, 1e3, 1)}
    return RandomEffect(np.column_stack([7.0 * weeks, 0 * weeks]), fitted, scales)
