"""`fit` to mark-release-recapture counts, and the rules that turn a flight range into diffusion.

Of N₀ released at a point, the ring from a to b should catch on day t

    N₀ τ e^(−μt) (e^(−a²/4Dt) − e^(−b²/4Dt)),

where D is the diffusion, μ the mortality and τ the share that is captured. Traps sample the
density in their ring, so τ is in proportion to a ring's traps per m². A catch of several nights is
the integral over them. This closed form needs no run. The search is over x = (log D, μ, log τ).
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.recaptures import Recaptures
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.fit.estimation import CONFIDENCE, confounded, poisson_residuals
from aedes_fem.studies.fit.records import Dispersal, DispersalRecord, Estimate, LossProfile

type Method = Literal["weighted", "poisson"]
type _Residuals = Callable[[Floats], Floats]  # by ring, at some x


class _Parameters(NamedTuple):
    diffusion: float  # D, in m² a day
    mortality: float  # μ, per day
    capture: float  # τ


NAMES = _Parameters._fields
_DIFFUSION = NAMES.index("diffusion")
_MORTALITY = NAMES.index("mortality")

# The bounds of x. That on τ is left far above 1, so that the interval of D is closed by the data
# or not at all. The global search alone keeps to τ ≤ 1.
_LOWER = np.array([np.log(1e-2), 0, np.log(1e-8)])
_UPPER = np.array([np.log(1e8), 2, np.log(1e8)])
_UPPER_IN_GLOBAL_SEARCH = np.minimum(_UPPER, [np.inf, np.inf, 0])

_STEP = 1e-5  # in x, of finite differences
_MOST_OVERDISPERSION = 10.0  # at which the counts say next to nothing

_WITHIN_RANGE = 0.9  # the share of mosquitoes that a flight range holds
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(32)  # over a catch's nights
_RATIO_SPAN = 20  # e-foldings of D/μ on either side, within which its interval is sought


def diffusion_from_range(metres: float, days: float) -> dict[str, float]:
    """Return the D, in m² per day, at which 90% stay within a distance, by each rule.

    The rule for a line is Silva's (2022). In the plane, its circle holds only 74%.
    """
    if not (0 < metres < np.inf and 0 < days < np.inf):
        raise InputError("a flight range needs a distance and a number of days above 0")
    return {
        "line": float(metres**2 / (4 * days * special.erfinv(_WITHIN_RANGE) ** 2)),
        "plane": float(metres**2 / (4 * days * -np.log(1 - _WITHIN_RANGE))),
    }


def expected_counts(data: Recaptures, diffusion: float, mortality: float, capture: float) -> Floats:
    """Return N₀ τ e^(−μt) (e^(−a²/4Dt) − e^(−b²/4Dt)) for each ring, under its effort.

    Where rings differ in their traps per m², τ is that of their mean.
    """

    def alive_in_ring(days: Floats) -> Floats:
        spread = 4 * diffusion * days
        beyond_inner = np.exp(-(data.inner**2) / spread)
        in_ring = -beyond_inner * np.expm1((data.inner**2 - data.outer**2) / spread)
        return data.released * np.exp(-mortality * days) * in_ring

    if data.nights is None:
        exposed = alive_in_ring(data.days)
    else:
        days = data.days - np.outer(1 - _GAUSS_POINTS, data.nights / 2)
        exposed = data.nights / 2 * (_GAUSS_WEIGHTS @ alive_in_ring(days))
    if data.effort is None:
        return capture * exposed
    return capture * exposed * (data.effort / data.areas) / (data.effort.sum() / data.areas.sum())


def dispersal_of(
    species: str | None, day: float, diffusion: Estimate, mortality: Estimate, ratio: Estimate
) -> Dispersal:
    """Return what D, μ and their `ratio` D/μ mean for mosquitoes in the open plane.

    The mean distance is √(πDt) on day t, and (π/2) √(D/μ) at death.
    """
    survival = _transformed(mortality, lambda rate: np.exp(-rate))
    lifetime_distance = _transformed(ratio, lambda value: np.pi / 2 * np.sqrt(value))
    if survival["value"] == 1:
        lifetime_distance = Estimate(value=None, low=None, high=None)
    return {
        "species": species,
        "day": day,
        "diffusion": diffusion,
        "daily_survival": Estimate(
            value=survival["value"], low=survival["high"], high=survival["low"]
        ),
        "mean_distance": _transformed(diffusion, lambda value: np.sqrt(np.pi * value * day)),
        "lifetime_distance": lifetime_distance,
    }


def _transformed(estimate: Estimate, function: Callable[[float], float]) -> Estimate:
    def of(value: float | None) -> float | None:
        return None if value is None else float(function(value))

    return Estimate(value=of(estimate["value"]), low=of(estimate["low"]), high=of(estimate["high"]))


def fit_dispersal(data: Recaptures, method: Method, seed: int) -> DispersalRecord:
    """Return the best values, their profile intervals, and what the data leave open."""

    def residuals(x: Floats) -> Floats:
        expected = expected_counts(data, *_parameters_at(x))
        if method == "poisson":
            return poisson_residuals(data.counts, expected)
        return data.weights * (expected - data.counts)

    best, loss = _least_squares(residuals, _global_search(residuals, seed))
    groups = _not_identifiable(data, residuals, best)
    unidentified = {name for group in groups for name in group}
    allowed_rise = _allowed_rise(data, method, best, unknowns=len(NAMES) - len(groups))
    cutoffs = [loss + allowed_rise(axis) for axis in np.eye(len(NAMES))]

    estimates = {}
    for index, name in enumerate(NAMES):
        if name in unidentified and index != _DIFFUSION:
            estimates[name] = Estimate(value=None, low=None, high=None)
        else:
            estimates[name] = _estimate(residuals, best, index, cutoffs[index])

    fitted = _parameters_at(best)
    day = float(data.days.max())
    for_one_metre = diffusion_from_range(1, day)  # D goes as the square of the range
    ratio = Estimate(value=None, low=None, high=None)
    if estimates["mortality"]["low"] is not None:  # or else they may live for ever
        cutoff = loss + allowed_rise(np.array([1, -1 / fitted.mortality, 0]))
        ratio = _diffusion_over_mortality(residuals, best, cutoff)
    return {
        "kind": "dispersal",
        "method": method,
        "parameters": estimates,
        "not_identifiable": groups,
        "capture_times_survival": fitted.capture * float(np.exp(-fitted.mortality * day)),
        "day": day,
        "loss": loss,
        "flight_range": {
            rule: (fitted.diffusion / diffusion) ** 0.5 for rule, diffusion in for_one_metre.items()
        },
        "rings": np.column_stack([data.inner, data.outer, data.days]).tolist(),
        "observed": data.counts.tolist(),
        "expected": expected_counts(data, *fitted).tolist(),
        "profile": _diffusion_profile(residuals, best, cutoffs[_DIFFUSION]),
        "by_traps": data.effort is not None,
        "dispersal": [
            dispersal_of(None, day, estimates["diffusion"], estimates["mortality"], ratio)
        ],
    }


def fitted_scenario(content: DispersalRecord, released: float, base: Scenario | None) -> Scenario:
    """Return `base` with the fitted diffusion, or else the experiment itself as a scenario."""
    diffusion = content["parameters"]["diffusion"]["value"]
    if base is not None:
        return base.with_changes({"parameters.diffusion": diffusion})

    parameters = {"diffusion": diffusion, "oviposition": 0}
    mortality = content["parameters"]["mortality"]["value"]
    if mortality is not None:
        parameters["female_mortality"] = mortality
    side = float(f"{4 * content['flight_range']['plane']:.2g}")
    centre = [side / 2, side / 2]
    return Scenario.from_dict(
        {
            "title": "Marked females, with the fitted dispersal",
            "model": "life-cycle",
            "days": content["day"],
            "domain": {"rectangle": [side, side], "cell_size": side / 100},
            "parameters": parameters,
            "initial": {"females": {"total": released, "where": {"points": [centre]}}},
        }
    )


def _parameters_at(x: Floats) -> _Parameters:
    return _Parameters(float(np.exp(x[0])), float(x[1]), float(np.exp(x[2])))


def _global_search(residuals: _Residuals, seed: int) -> Floats:
    """Return an x near the best one, by differential evolution."""
    solution = optimize.differential_evolution(
        lambda x: np.log1p(residuals(x) @ residuals(x)),
        bounds=list(zip(_LOWER, _UPPER_IN_GLOBAL_SEARCH, strict=True)),
        rng=seed,
        popsize=30,
        polish=False,
    )
    return solution.x


def _least_squares(
    residuals: _Residuals, start: Floats, fixed: int | None = None
) -> tuple[Floats, float]:
    """Return the best x near `start`, and its loss. The entry `fixed` of x does not move."""
    free = np.arange(len(NAMES)) != fixed

    def completed(free_values: Floats) -> Floats:
        x = start.copy()
        x[free] = free_values
        return x

    bounds = (_LOWER[free], _UPPER[free])
    solution = optimize.least_squares(
        lambda free_values: residuals(completed(free_values)),
        start[free].clip(*bounds),
        bounds=bounds,
        xtol=1e-12,
        ftol=1e-12,
    )
    return completed(solution.x), float(2 * solution.cost)


def _not_identifiable(data: Recaptures, residuals: _Residuals, best: Floats) -> list[list[str]]:
    """Return the groups of parameters that the recaptures cannot tell apart."""
    days = data.days if data.effort is None else data.days[data.effort > 0]
    if np.ptp(days) == 0:  # one day shows only the product τ e^(−μt)
        return [["mortality", "capture"]]
    steps = _STEP * np.eye(len(NAMES))
    differences = [residuals(best + step) - residuals(best - step) for step in steps]
    return confounded(np.column_stack(differences), NAMES)


def _allowed_rise(
    data: Recaptures, method: Method, best: Floats, unknowns: int
) -> Callable[[Floats], float]:
    """Return how far the loss may rise within the 95% interval of a figure with some gradient in x.

    Neither loss weighs the rings by their true variance. So the usual rise is multiplied by the
    figure's sandwich variance, over the variance that the curvature of the loss would give.
    """

    def expected_at(x: Floats) -> Floats:
        return expected_counts(data, *_parameters_at(x))

    # The variances come from the Poisson fit, since least squares may fit small counts badly.
    likeliest, _ = _least_squares(lambda x: poisson_residuals(data.counts, expected_at(x)), best)
    searched = np.ones(len(data.counts), bool) if data.effort is None else data.effort > 0
    expected = expected_at(likeliest)[searched].clip(1e-200)
    steps = _STEP * np.eye(len(NAMES))
    differences = [expected_at(likeliest + step) - expected_at(likeliest - step) for step in steps]
    jacobian = np.column_stack(differences)[searched] / (2 * _STEP)

    def response(weights: Floats) -> Floats:
        """Return ∂x/∂count in a fit with these weights."""
        return np.linalg.pinv(weights[:, None] * jacobian, rcond=1e-7) * weights

    weights = expected**-0.5 if method == "poisson" else data.weights[searched]
    by_counts = response(weights)
    left_over = np.eye(len(expected)) - jacobian @ response(expected**-0.5)
    phi = _overdispersion(data.counts[searched], expected, left_over)
    variances = expected * (1 + phi * expected)
    share_left = max(1, len(expected) - unknowns) / len(expected)
    precision_of_phi = share_left * ((expected**2 / variances) ** 2).sum() / 2

    def rise(gradient: Floats) -> float:
        squares = ((gradient @ by_counts) ** 2).clip(1e-300)
        variance = squares @ variances
        quantile = stats.chi2.ppf(CONFIDENCE, 1)
        if phi > 0:  # Satterthwaite's degrees of freedom allow for the error of φ
            freedom = 2 * precision_of_phi * (variance / (squares @ expected**2)) ** 2
            quantile = stats.f.ppf(CONFIDENCE, 1, max(1, freedom))
        return float(quantile * variance / (squares @ weights**-2.0))

    return rise


def _overdispersion(counts: Floats, expected: Floats, left_over: Floats) -> float:
    """Return φ in the variance m + φ m², at which the residuals are as large as they should be.

    `left_over` takes the counts' errors to the residuals, which the fit has made smaller.
    """

    def excess(phi: float) -> float:
        variances = expected * (1 + phi * expected)
        surplus = (counts - expected) ** 2 - left_over**2 @ variances
        return float((surplus / (1 + phi * expected) ** 2).sum())

    if excess(0) <= 0:
        return 0.0
    if excess(_MOST_OVERDISPERSION) >= 0:
        return _MOST_OVERDISPERSION
    return float(optimize.brentq(excess, 0, _MOST_OVERDISPERSION))


def _profile_loss(residuals: _Residuals, best: Floats, index: int, value: float) -> float:
    """Return the least loss with one entry of x fixed at a value."""
    start = best.copy()
    start[index] = value
    _, loss = _least_squares(residuals, start, fixed=index)
    return loss


def _diffusion_profile(residuals: _Residuals, best: Floats, cutoff: float) -> LossProfile:
    logarithms = best[_DIFFUSION] + np.linspace(-3, 5, 49)
    return {
        "diffusion": np.exp(logarithms).tolist(),
        "loss": [_profile_loss(residuals, best, _DIFFUSION, value) for value in logarithms],
        "cutoff": float(cutoff),
    }


def _estimate(residuals: _Residuals, best: Floats, index: int, cutoff: float) -> Estimate:
    """Return a best value, and on each side where the profile of the loss crosses the cutoff."""

    def excess(value: float) -> float:
        return _profile_loss(residuals, best, index, value) - cutoff

    of_x = _interval(excess, best[index], _LOWER[index], _UPPER[index])
    return of_x if index == _MORTALITY else _transformed(of_x, np.exp)


def _diffusion_over_mortality(residuals: _Residuals, best: Floats, cutoff: float) -> Estimate:
    """Return D/μ with its profile interval, along which μ follows D."""

    def excess(logarithm: float) -> float:
        def tied(x: Floats) -> Floats:
            mortality = min(np.exp(x[_DIFFUSION] - logarithm), _UPPER[_MORTALITY])
            return residuals(np.array([x[0], mortality, x[2]]))

        _, loss = _least_squares(tied, best, fixed=_MORTALITY)
        return loss - cutoff

    centre = best[_DIFFUSION] - np.log(best[_MORTALITY])
    logarithm = _interval(excess, centre, centre - _RATIO_SPAN, centre + _RATIO_SPAN)
    return _transformed(logarithm, np.exp)


def _interval(excess: Callable[[float], float], centre: float, low: float, high: float) -> Estimate:
    """Return where the `excess` of a profile crosses 0 on each side, if it does within bounds."""

    def end_towards(bound: float) -> float | None:
        outwards = centre + (bound - centre) * np.geomspace(0.01, 1, 12)
        outside = next((value for value in outwards if excess(value) > 0), None)
        if outside is None:
            return None
        if excess(centre) >= 0:  # a perfect fit leaves no room
            return float(centre)
        return float(optimize.brentq(excess, centre, outside))

    return Estimate(value=float(centre), low=end_towards(low), high=end_towards(high))
