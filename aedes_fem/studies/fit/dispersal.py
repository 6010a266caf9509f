"""`fit` to mark-release-recapture counts, and the rules that turn a flight range into diffusion.

Of N₀ released at a point, the ring from a to b should catch
N₀ τ e^(−μt) (e^(−a²/4Dt) − e^(−b²/4Dt)).
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import optimize, special, stats

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.recaptures import Recaptures
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.fit.estimation import CONFIDENCE, confounded, poisson_residuals
from aedes_fem.studies.records import DispersalRecord, Estimate

type Method = Literal["weighted", "poisson"]

NAMES = ("diffusion", "mortality", "capture")  # D, μ, τ
# The search is over log D, μ and log τ. The bound on τ is left far above 1, so that the interval
# of D is closed by the data or not at all.
_LOWER, _UPPER = np.array([np.log(1e-2), 0, np.log(1e-8)]), np.array([np.log(1e8), 2, np.log(1e8)])
_WITHIN_RANGE = 0.9  # the share of mosquitoes that a flight range holds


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


def fit_dispersal(data: Recaptures, method: Method, seed: int) -> DispersalRecord:
    """Return the best values, their profile intervals, and what the data leave open."""

    def residuals(x: Floats) -> Floats:
        expected = expected_counts(data, *_natural(x))
        if method == "poisson":
            return poisson_residuals(data.counts, expected)
        return data.weights * (expected - data.counts)

    upper = np.minimum(_UPPER, [np.inf, np.inf, 0])  # the search itself keeps τ ≤ 1
    bounds = list(zip(_LOWER, upper, strict=True))
    found = optimize.differential_evolution(
        lambda x: np.log1p(residuals(x) @ residuals(x)), bounds, rng=seed, popsize=30, polish=False
    )
    best, loss = _least_squares(residuals, found.x)
    steps = 1e-5 * np.eye(3)
    slopes = np.column_stack([residuals(best + d) - residuals(best - d) for d in steps])
    groups = confounded(slopes, NAMES)
    if np.ptp(data.days) == 0:  # exactly so, however the numbers fall
        groups = [list(NAMES[1:])]
    unidentified = {name for group in groups for name in group}

    freedom = max(1, len(data.counts) - len(NAMES) + len(groups))
    rise = stats.chi2.ppf(CONFIDENCE, 1)
    if method == "weighted":  # the weights give no scale, so the misfit has to
        rise = loss * stats.f.ppf(CONFIDENCE, 1, freedom) / freedom
    values = _natural(best)
    parameters: dict[str, Estimate] = {
        name: {"value": None, "low": None, "high": None}
        if name in unidentified and name != NAMES[0]
        else _estimate(residuals, best, index, loss + rise)
        for index, name in enumerate(NAMES)
    }
    day = float(data.days.max())
    grid = best[0] + np.linspace(-3, 5, 49)
    return {
        "kind": "dispersal",
        "method": method,
        "parameters": parameters,
        "not_identifiable": groups,
        "capture_times_survival": values[2] * float(np.exp(-values[1] * day)),
        "day": day,
        "loss": loss,
        "flight_range": {
            rule: (values[0] / unit) ** 0.5 for rule, unit in diffusion_from_range(1, day).items()
        },
        "rings": np.column_stack([data.inner, data.outer, data.days]).tolist(),
        "observed": data.counts.tolist(),
        "expected": expected_counts(data, *values).tolist(),
        "profile": {
            "diffusion": np.exp(grid).tolist(),
            "loss": [_profile(residuals, best, 0, value) for value in grid],
            "cutoff": float(loss + rise),
        },
    }


def fitted_scenario(content: DispersalRecord, released: float, base: Scenario | None) -> Scenario:
    """Return `base` with the fitted diffusion, or else the experiment itself as a scenario."""
    diffusion = content["parameters"]["diffusion"]["value"]
    if base is not None:
        return base.with_changes({"parameters.diffusion": diffusion})
    side = float(f"{4 * content['flight_range']['plane']:.2g}")
    parameters = {"diffusion": diffusion, "oviposition": 0}
    if (mortality := content["parameters"]["mortality"]["value"]) is not None:
        parameters["female_mortality"] = mortality
    return Scenario.from_dict(
        {
            "title": "Marked females, with the fitted dispersal",
            "model": "life-cycle",
            "days": content["day"],
            "domain": {"rectangle": [side, side], "cell_size": side / 100},
            "parameters": parameters,
            "initial": {"females": {"total": released, "where": {"points": [[side / 2] * 2]}}},
        }
    )


def expected_counts(data: Recaptures, diffusion: float, mortality: float, capture: float) -> Floats:
    """Return N₀ τ e^(−μt) (e^(−a²/4Dt) − e^(−b²/4Dt)) for each ring."""
    spread = 4 * diffusion * data.days
    ring = -np.exp(-(data.inner**2) / spread) * np.expm1((data.inner**2 - data.outer**2) / spread)
    return data.released * capture * np.exp(-mortality * data.days) * ring


def _natural(x: Floats) -> tuple[float, float, float]:
    return float(np.exp(x[0])), float(x[1]), float(np.exp(x[2]))


def _least_squares(
    residuals: Callable[[Floats], Floats], start: Floats, fixed: int | None = None
) -> tuple[Floats, float]:
    free = np.arange(3) != fixed

    def whole(part: Floats) -> Floats:
        x = start.copy()
        x[free] = part
        return x

    bounds = (_LOWER[free], _UPPER[free])
    found = optimize.least_squares(
        lambda part: residuals(whole(part)),
        start[free].clip(*bounds),
        bounds=bounds,
        xtol=1e-12,
        ftol=1e-12,
    )
    return whole(found.x), float(2 * found.cost)


def _profile(
    residuals: Callable[[Floats], Floats], best: Floats, index: int, value: float
) -> float:
    return _least_squares(residuals, np.where(np.arange(3) == index, value, best), index)[1]


def _estimate(
    residuals: Callable[[Floats], Floats], best: Floats, index: int, cutoff: float
) -> Estimate:
    """Return a best value, and on each side where the profile of the loss crosses the cutoff."""

    def excess(value: float) -> float:
        return _profile(residuals, best, index, value) - cutoff

    ends: dict[str, float | None] = {"low": None, "high": None}
    for side, bound in (("low", _LOWER[index]), ("high", _UPPER[index])):
        steps = best[index] + (bound - best[index]) * np.geomspace(0.01, 1, 12)
        outside = next((value for value in steps if excess(value) > 0), None)
        if outside is not None:
            exact = excess(best[index]) >= 0  # a perfect fit leaves no room
            crossing = best[index] if exact else optimize.brentq(excess, best[index], outside)
            ends[side] = _natural(np.full(3, crossing))[index]
    return {"value": _natural(best)[index], "low": ends["low"], "high": ends["high"]}
