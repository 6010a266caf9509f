"""The published experiments on small domains, and the ODE cases."""

from typing import Any

import numpy as np

from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.validation.checks import ODE, PDE, Check, Checks, Solve

_DAY_7 = {  # printed, by Euler steps, converged
    "aquatic": ("67944908", "67944905", "68362514"),
    "males": ("27223221", "27223222", "27396977"),
    "unmated_females": ("10881719", "10881720", "10949894"),
    "mated_females": ("16252626", "16252627", "16357476"),
    "infected_mated_females": ("1569", "1568.3", "1689.0"),
    "infected_humans": ("290", "290.8", "311.8"),
    "recovered_humans": ("5", "5.6", "6.0"),
}


def experiments(solve: Solve) -> Checks:
    """Yield the checks of two-stage, mendelian, sit-replacement and wolbachia."""
    for check in (_two_stage, _mendelian, _sit_replacement, _wolbachia):
        yield from check(solve)


def _two_stage(solve: Solve) -> Checks:
    for celsius, references in {
        18: ("1.72053", "9.29120"),
        26: ("2155.64", "39267.3"),
        34: ("80.7395", "596.654"),
    }.items():
        scenario = Scenario.from_dict(
            {
                "model": "two-stage",
                "days": 7,
                "domain": {"rectangle": [2000, 2000], "cell_size": 100},
                "initial": {"females": {"total": 1, "where": {"points": [[1000, 1000]]}}},
                "weather": {"temperature": celsius},
                "solver": {"tolerance": 1e-5},
            }
        )
        final = solve(scenario).summary["final"]
        for name, reference in zip(("females", "immature"), references, strict=True):
            yield Check(f"two-stage, {celsius} °C: {name} on day 7", reference, final[name], ODE)


def _mendelian(solve: Solve) -> Checks:
    bump = "10 * sin(pi * (x - 4500) / 1000)^100 if 4500 <= x <= 5500 else 0"
    result = solve(
        Scenario.from_dict(
            {
                "model": "mendelian",
                "days": 120,
                "domain": {"interval": 10_000, "cell_size": 5},
                "initial": {"wild": bump, "heterozygous": bump},
                "boundary": [{"value": 0}],
                "probe": [{"name": "centre", "at": [5000]}],
                "solver": {"scheme": "lie", "step": 1.5, "theta": 0.5, "runge_kutta": "rk4"},
            }
        )
    )
    final = result.summary["final"]
    for name, printed, centre, total, share in (
        ("wild", "44.27", "44.997", "76345", "9.00"),
        ("heterozygous", "29.50", "29.999", "50897", "6.00"),
        ("homozygous", "4.90", "4.999", "8482.5", "1.00"),
    ):
        at_centre = result.probes["centre"][name][-1]
        yield Check(f"mendelian: {name} at the centre", centre, at_centre, PDE, printed)
        yield Check(f"mendelian: {name} in all", total, final[name], PDE)
        yield Check(
            f"mendelian: sixteenths {name}",
            share,
            16 * final[name] / sum(final.values()),
            published=share[0],
        )
    gene = result.totals["heterozygous"] / 2 + result.totals["homozygous"]
    shares = gene / sum(result.totals.values())
    yield Check(
        "mendelian: q, at its furthest from 1/4",
        "0.25000000",
        shares[np.abs(shares - 0.25).argmax()],
    )


def _sit_replacement(solve: Solve) -> Checks:
    counts = {
        "aquatic": 1e7,
        "males": 5e5,
        "unmated_females": 5e5,
        "susceptible_humans": 1e6,
        "infected_humans": 1,
    }
    city = Scenario.from_dict(
        {
            "model": "sit-replacement",
            "days": 7,
            "domain": {"rectangle": [10_000, 10_000], "cell_size": 5000},
            "parameters": {"recovery": 0.03288},
            "initial": {name: {"total": count} for name, count in counts.items()},
        }
    )
    euler = {"solver": {"scheme": "lie", "step": 0.01, "runge_kutta": "euler"}}
    mixed: dict[str, Any] = {"solver.well_mixed": True}
    stepped, exact = (solve(city.with_changes(c)).summary["final"] for c in (euler, mixed))
    for name, (printed, by_euler, converged) in _DAY_7.items():
        yield Check(f"sit-replacement, Euler: {name}", by_euler, stepped[name], published=printed)
        tolerance = ODE if float(converged) > 100 else None  # 6.0 has too few digits for 0.1%
        yield Check(f"sit-replacement, converged: {name}", converged, exact[name], tolerance)

    carriers = {"species": "carrier_aquatic", "count": 1e5, "start": 7}
    sterile = {"species": "sterile_males", "per_day": 1000, "start": 7}
    for label, releases in {"carriers": [carriers], "both": [carriers, sterile]}.items():
        result = solve(city.with_changes(mixed | {"days": 1100, "release": releases}))
        totals = result.totals
        share = totals["carrier_aquatic"] / (totals["carrier_aquatic"] + totals["aquatic"])
        gone = (totals["mated_females"] + totals["infected_mated_females"] < 1) & (result.days > 7)
        for event, reference, reached, printed in (
            ("50% carriers", "450", share > 0.5, ""),
            ("99% carriers", "603", share > 0.99, ""),
            ("under one wild-mated female", "1037", gone, "9 years"),
        ):
            yield Check(
                f"sit-replacement, {label}: day of {event}",
                reference,
                _first(result, reached),
                published=printed,
            )


def _first(result: Result, reached: np.ndarray) -> float:
    return float(result.days[reached.argmax()]) if reached.any() else np.nan


def _wolbachia(solve: Solve) -> Checks:
    behind = {"box": [0, 500]}
    result = solve(
        Scenario.from_dict(
            {
                "model": "wolbachia",
                "days": 1000,
                "domain": {"interval": 3000, "cell_size": 2},
                "initial": {
                    "state": "equilibrium",
                    "wild": {"density": 0, "where": behind},
                    "infected": {"density": 0.17, "where": behind},
                },
                "probe": [{"name": "behind", "at": [0]}],
                "solver": {"tolerance": 1e-5},
                "output": {"every": 500},
            }
        )
    )
    gained = np.diff(result.totals["infected"])[-1] / 500
    yield Check(
        "wolbachia: front speed, m a day",
        "1.5194",
        gained / result.probes["behind"]["infected"][-1],
        PDE,
    )
