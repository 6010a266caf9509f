"""What the model leaves unexplained: Gaussian processes over the traps, weeks and seasons."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from aedes_fem.base.arrays import Floats, Integers, distinct_rows

_MOST_NODES = 900  # since the work grows as their cube
_SHORTEST_BLOCK = 30.0  # days, within which a local effect is constant
_APART = 1e9  # metres between traps that have names but no positions
_YEAR = 365.25
_WEEKS_IN_YEAR = 52
_LEAST_WEEKS = 6  # with fitted rows, for a weekly effect that nobody asked for
_LEAST_SEASON = 40  # weeks of the year with fitted rows, for such a seasonal effect


@dataclass(frozen=True)
class Scale:
    """A positive number to be estimated, between `low` and `high`.

    With a `spread`, its prior is log-normal about `typical`. Without one it is a standard
    deviation, whose prior is exponential with the mean `typical`.
    """

    typical: float
    low: float
    high: float
    spread: float | None = None  # the standard deviation of its logarithm

    def log_prior(self, value: float) -> float:
        """Return the logarithm of the prior density of log(value), up to a constant."""
        if self.spread is None:
            return np.log(value) - value / self.typical
        return -((np.log(value / self.typical) / self.spread) ** 2) / 2


# Neighbouring traps often differ severalfold, and whole weeks by some tens of per cent. These
# priors were set by hand. If they are wrong, the intervals of the benchmark `coverage`
# hold the truth too seldom, or too often.
_LOCAL_DEVIATION = Scale(typical=1, low=0.01, high=10)
_LOCAL_LENGTH = Scale(typical=200, low=5, high=2e4, spread=1)  # metres
_LOCAL_MEMORY = Scale(typical=730, low=10, high=2e4, spread=1.5)  # days
_WEEKLY_DEVIATION = Scale(typical=0.25, low=0.01, high=10)
_WEEKLY_LENGTH = Scale(typical=30, low=3, high=1e3, spread=1)  # days

# These were chosen by hand on made-up series and on Key West to 2013. If they are wrong, the
# forecasts of tests/studies/fit/test_effects.py lose to their baselines.
_SEASONAL_DEVIATION = Scale(typical=0.4, low=0.01, high=10)
_SEASONAL_LENGTH = 120.0  # days
_SLOW_DEVIATION = Scale(typical=0.5, low=0.01, high=10)
_SLOW_MEMORY = 1100.0  # days
# Set by hand. With 1, the interval of a catch holds the truth too seldom, and with 0 too often.
_CENTRING = 0.75

# The covariance for the values of the scales, of places a distance and a lag in time apart.
type Kernel = Callable[[dict[str, float], Floats, Floats], Floats]


class Nodes(NamedTuple):
    """The distinct places of the fitted rows. An effect has an unknown value at each."""

    places: Floats
    of_row: Integers  # the node of each fitted row


class EffectsPrior(NamedTuple):
    """A normal distribution whose mean is 0."""

    precision: Floats  # Q
    half_log_determinant: float  # ½ log det Q


@dataclass(frozen=True)
class RandomEffect:
    """A Gaussian process over the places of the observations."""

    places: Floats  # for each observation, a position and then a time
    fitted: Integers  # the observations that shape it
    scales: dict[str, Scale]  # named as in the kernel
    kernel: Kernel

    @cached_property
    def nodes(self) -> Nodes:
        """The distinct places of the fitted rows."""
        return Nodes(*distinct_rows(self.places[self.fitted]))

    def covariance(self, values: dict[str, float], places: Floats, others: Floats) -> Floats:
        """Return the covariance as [place, other]. `values` has one for each of the `scales`."""
        distance = cdist(places[:, :-1], others[:, :-1])
        return self.kernel(values, distance, cdist(places[:, -1:], others[:, -1:]))

    def variances(self, values: dict[str, float], places: Floats) -> Floats:
        """Return the variance at some places, if nothing has been observed."""
        return np.full(len(places), _variance(values))

    def prior(self, values: dict[str, float]) -> EffectsPrior:
        """Return the prior of the effect at its nodes."""
        return self._cached_prior(**values)

    @cached_property
    def _cached_prior(self) -> Callable[..., EffectsPrior]:
        """Remembers the last priors, since most finite differences are in other scales."""
        return lru_cache(maxsize=8)(self._prior)

    def _prior(self, **values: float) -> EffectsPrior:
        covariance = self.covariance(values, self.nodes.places, self.nodes.places)
        root = linalg.cholesky(covariance, lower=True, check_finite=False)
        inverse, _ = linalg.lapack.dpotri(root, lower=True)  # which fills one triangle only
        return EffectsPrior(inverse + np.tril(inverse, -1).T, -np.log(root.diagonal()).sum())


@dataclass(frozen=True)
class _DriftingEffect(RandomEffect):
    """A weekly effect plus slow × (g − ḡ), where g has the covariance exp(−lag/3 years).

    ḡ is most of the mean of g over the `reference` weeks, so that their level is left to the model.
    """

    reference: Floats  # places

    def covariance(self, values: dict[str, float], places: Floats, others: Floats) -> Floats:
        of_drift = _slow_correlation(places, others) + self._variance_of_mean
        of_drift -= self._with_mean(places)[:, None] + self._with_mean(others)
        return super().covariance(values, places, others) + values["slow"] ** 2 * of_drift

    def variances(self, values: dict[str, float], places: Floats) -> Floats:
        of_drift = 1 + self._variance_of_mean - 2 * self._with_mean(places)
        return super().variances(values, places) + values["slow"] ** 2 * of_drift

    def _with_mean(self, places: Floats) -> Floats:
        """Return the covariance of g at some places with ḡ."""
        return _CENTRING * _slow_correlation(places, self.reference).mean(axis=1)

    @cached_property
    def _variance_of_mean(self) -> float:
        return _CENTRING * float(self._with_mean(self.reference).mean())


def _slow_correlation(places: Floats, others: Floats) -> Floats:
    return np.exp(-cdist(places, others) / _SLOW_MEMORY)


def _variance(values: dict[str, float]) -> float:
    return values.get("smooth", 0) ** 2 + values.get("rough", 0) ** 2


def _matern(distance: Floats, length: float) -> Floats:
    """Return Matérn's correlation (1 + s) exp(−s), where s = √3 distance/length."""
    s = np.sqrt(3) / length * distance
    return (1 + s) * np.exp(-s.clip(max=50))


def _local_kernel(values: dict[str, float], distance: Floats, lag: Floats) -> Floats:
    """Return (smooth² Matérn(distance/length) + rough² [distance = 0]) exp(−lag/memory)."""
    in_space = values.get("smooth", 0) ** 2 * _matern(distance, values.get("length", 1))
    in_space[distance == 0] = _variance(values)
    if "memory" not in values:
        return in_space
    return in_space * np.exp(-lag / values["memory"])


def _weekly_kernel(values: dict[str, float], _: Floats, lag: Floats) -> Floats:
    """Return rough² [lag = 0] + smooth² exp(−lag/length)."""
    covariance = values["smooth"] ** 2 * np.exp(-lag / values["length"])
    covariance[lag == 0] = _variance(values)
    return covariance


def _seasonal_kernel(values: dict[str, float], distance: Floats, _: Floats) -> Floats:
    """Return smooth² (Matérn(distance) − m)/(1 − m), for a chord of the year's circle.

    m is nearly Matérn's mean round the circle, so that the effect leaves the level to the model.
    All of it would make the covariance singular.
    """
    chords = _YEAR / np.pi * np.sin(np.pi * np.arange(_WEEKS_IN_YEAR) / _WEEKS_IN_YEAR)
    m = 0.999 * _matern(chords, _SEASONAL_LENGTH).mean()
    return values["smooth"] ** 2 * (_matern(distance, _SEASONAL_LENGTH) - m) / (1 - m)


def choose_effects(
    *,
    days: Floats,
    weeks: Integers,
    traps: Integers,
    positions: Floats | None,
    fitted: Integers,
    local: bool = True,
    weekly: bool | None = None,
    seasonal: bool | None = None,
) -> dict[str, RandomEffect]:
    """Return a table's effects by name. One whose switch is None is on if the rows can carry it.

    `days`, `weeks` and `traps` are by row, `positions` by trap, and `fitted` numbers some rows.
    """
    if weekly is None:
        weekly = len(np.unique(weeks[fitted])) >= _LEAST_WEEKS
    if seasonal is None:
        seasonal = len(np.unique(_week_of_year(days[fitted]))) >= _LEAST_SEASON
    effects = {}
    if seasonal:
        effects["seasonal"] = seasonal_effect(days, fitted)
    if weekly:
        effects["weekly"] = weekly_effect(weeks, fitted)
    if _are_daily_catches(weeks[fitted], traps[fitted]):
        # What differs smoothly from place to place within days is the spread that is being fitted.
        positions = None
    if local and np.ptp(traps[fitted]) > 0:
        effects["local"] = local_effect(positions, traps, days, fitted)
    return effects


def _are_daily_catches(weeks: Integers, traps: Integers) -> bool:
    """Return whether traps were emptied twice a week or more, within a few weeks."""
    trap_weeks, _ = distinct_rows(np.column_stack([weeks, traps]))
    return len(np.unique(weeks)) < _LEAST_WEEKS and len(weeks) >= 2 * len(trap_weeks)


def local_effect(
    positions: Floats | None, traps: Integers, days: Floats, fitted: Integers
) -> RandomEffect:
    """Return an effect by trap, which drifts from month to month if the traps are few enough.

    Where they are too many even for a constant one, neighbours share a value.
    """
    scales = {"rough": _LOCAL_DEVIATION}
    if positions is None:
        points = _APART * traps[:, None]
    else:
        points = positions[traps].astype(float)
        scales |= {"smooth": _LOCAL_DEVIATION, "length": _LOCAL_LENGTH}

    def few_enough(places: Floats) -> bool:
        nodes, _ = distinct_rows(places[fitted])
        return len(nodes) <= _MOST_NODES

    grid = 1.0  # metres, to which the positions are rounded
    sites = points.round()
    while not few_enough(sites):
        grid *= 1.25
        sites = grid * (points / grid).round()

    # Blocks of time are counted back from the last fitted day, and there must be more than two.
    since_last = days - days[fitted].max()
    fitted_span = -since_last.min()
    block = _SHORTEST_BLOCK
    while grid == 1 and 2 * block < fitted_span:
        places = np.column_stack([sites, block * np.ceil(since_last / block)])
        if few_enough(places):
            return RandomEffect(places, fitted, scales | {"memory": _LOCAL_MEMORY}, _local_kernel)
        block *= 1.5
    return RandomEffect(
        np.column_stack([sites, np.zeros(len(days))]), fitted, scales, _local_kernel
    )


def weekly_effect(weeks: Integers, fitted: Integers) -> RandomEffect:
    """Return an effect that all traps share in a week, as they do its weather and its errors.

    It has a part for the week alone, one that lasts some weeks, and with enough of them, one that
    lasts years.
    """
    scales = {"rough": _WEEKLY_DEVIATION, "smooth": _WEEKLY_DEVIATION, "length": _WEEKLY_LENGTH}
    places = np.column_stack([np.zeros(len(weeks)), 7.0 * weeks])
    effect = RandomEffect(places, fitted, scales, _weekly_kernel)
    if np.ptp(weeks[fitted]) < _LEAST_SEASON:
        return effect
    with_drift = scales | {"slow": _SLOW_DEVIATION}
    return _DriftingEffect(places, fitted, with_drift, _weekly_kernel, effect.nodes.places)


def seasonal_effect(days: Floats, fitted: Integers) -> RandomEffect:
    """Return an effect that comes back each year. Its places lie on a circle a year round."""
    angles = 2 * np.pi * _week_of_year(days) / _WEEKS_IN_YEAR
    circle = _YEAR / (2 * np.pi) * np.column_stack([np.cos(angles), np.sin(angles)])
    places = np.column_stack([circle, np.zeros(len(days))])
    return RandomEffect(places, fitted, {"smooth": _SEASONAL_DEVIATION}, _seasonal_kernel)


def fresh_effects(
    scales: dict[str, dict[str, float]],
    *,
    days: Floats,
    weeks: Integers,
    traps: Integers,
    positions: Floats | None,
    random: np.random.Generator,
) -> Iterator[Floats]:
    """Yield without end the sum by row of effects with these `scales`, as if none had been seen.

    `days`, `weeks` and `traps` are by row, and `positions` by trap.
    """
    distinct_weeks, week_of_row = np.unique(weeks, return_inverse=True)
    times = 7.0 * distinct_weeks[:, None]
    lags = cdist(times, times)
    # For each effect that all traps share: a root of its covariance, and each row's place.
    shared: list[tuple[Floats, Integers]] = []
    if weekly := scales.get("weekly"):
        drift = weekly.get("slow", 0) ** 2 * _slow_correlation(times, times)
        shared.append((_root(_weekly_kernel(weekly, lags, lags) + drift), week_of_row))
    if seasonal := scales.get("seasonal"):
        effect = seasonal_effect(days, np.arange(len(days)))
        places, place_of_row = effect.nodes
        shared.append((_root(effect.covariance(seasonal, places, places)), place_of_row))

    # The local effect's covariance is one in space times one in time, and so is its root.
    local = scales.get("local", {})
    points = _APART * traps[:, None] if positions is None else positions[traps].round()
    sites, site_of_row = distinct_rows(points)
    in_space = _root(_local_kernel(local, cdist(sites, sites), np.zeros(1)))
    in_time = _root(np.exp(-lags / local.get("memory", np.inf)))

    while True:
        normal = random.standard_normal((len(in_space), len(in_time)))
        total = (in_space @ normal @ in_time)[site_of_row, week_of_row]
        for root, of_row in shared:
            total += (root @ random.standard_normal(len(root)))[of_row]
        yield total


def _root(covariance: Floats) -> Floats:
    """Return the symmetric square root, which is unique, and exists for a singular matrix too."""
    variances, axes = linalg.eigh(covariance)
    return axes * np.sqrt(variances.clip(0)) @ axes.T


def _week_of_year(days: Floats) -> Integers:
    return (days % _YEAR / _YEAR * _WEEKS_IN_YEAR).astype(int)
