"""The published experiments on small domains, and the ODE cases."""

import numpy as np

from aedes_fem.base.arrays import Flags
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.validation.checks import ODE, PDE, Check, Checks, Solve

# The counts of sit-replacement on day 7: as the paper prints them, by Euler steps, and converged.
_DAY_7 = {
    "aquatic": ("67944908", "67944905", "68362514"),
    "males": ("27223221", "27223222", "27396977"),
    "unmated_females": ("10881719", "10881720", "10949894"),
    "mated_females": ("16252626", "16252627", "16357476"),
    "infected_mated_females": ("1569", "1568.3", "1689.0"),
    "infected_humans": ("290", "290.8", "311.8"),
    "recovered_humans": ("5", "5.6", "6.0"),
}


def experiments(solve: Solve) -> Checks:
    """Yield the checks of two-stage, mendelian, sit-replacement and wolbachia. Collective."""
    yield from _two_stage(solve)
    yield from _mendelian(solve)
    yield from _sit_replacement_first_week(solve)
    yield from _sit_replacement_releases(solve)
    yield from _wolbachia(solve)


def _two_stage(solve: Solve) -> Checks:
    by_temperature = {  # the females and the immature on day 7
        18: ("1.72053", "9.29120"),
        26: ("2155.64", "39267.3"),
        34: ("80.7395", "596.654"),
    }
    for celsius, references in by_temperature.items():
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
    everyone = sum(final.values())
    for name, printed, centre, total, sixteenths in (
        ("wild", "44.27", "44.997", "76345", "9.00"),
        ("heterozygous", "29.50", "29.999", "50897", "6.00"),
        ("homozygous", "4.90", "4.999", "8482.5", "1.00"),
    ):
        at_centre = result.probes["centre"][name][-1]
        share = 16 * final[name] / everyone
        yield Check(f"mendelian: {name} at the centre", centre, at_centre, PDE, published=printed)
        yield Check(f"mendelian: {name} in all", total, final[name], PDE)
        yield Check(f"mendelian: sixteenths {name}", sixteenths, share, published=sixteenths[0])

    # The transgene costs nothing, so its frequency must never change.
    transgenes = result.totals["heterozygous"] / 2 + result.totals["homozygous"]
    frequencies = transgenes / sum(result.totals.values())
    furthest = frequencies[np.abs(frequencies - 0.25).argmax()]
    yield Check("mendelian: q, at its furthest from 1/4", "0.25000000", furthest)


def _sit_replacement_city() -> Scenario:
    counts = {
        "aquatic": 1e7,
        "males": 5e5,
        "unmated_females": 5e5,
        "susceptible_humans": 1e6,
        "infected_humans": 1,
    }
    return Scenario.from_dict(
        {
            "model": "sit-replacement",
            "days": 7,
            "domain": {"rectangle": [10_000, 10_000], "cell_size": 5000},
            "parameters": {"recovery": 0.03288},
            "initial": {name: {"total": count} for name, count in counts.items()},
        }
    )


def _sit_replacement_first_week(solve: Solve) -> Checks:
    city = _sit_replacement_city()
    euler = {"scheme": "lie", "step": 0.01, "runge_kutta": "euler"}
    stepped = solve(city.with_changes({"solver": euler})).summary["final"]
    exact = solve(city.with_changes({"solver.well_mixed": True})).summary["final"]
    for name, (printed, by_euler, converged) in _DAY_7.items():
        yield Check(f"sit-replacement, Euler: {name}", by_euler, stepped[name], published=printed)
        tolerance = ODE if float(converged) > 100 else None  # 6.0 has too few digits for 0.1%
        yield Check(f"sit-replacement, converged: {name}", converged, exact[name], tolerance)


def _sit_replacement_releases(solve: Solve) -> Checks:
    city = _sit_replacement_city().with_changes({"solver.well_mixed": True, "days": 1100})
    carriers = {"species": "carrier_aquatic", "count": 1e5, "start": 7}
    sterile = {"species": "sterile_males", "per_day": 1000, "start": 7}
    for label, releases in {"carriers": [carriers], "both": [carriers, sterile]}.items():
        result = solve(city.with_changes({"release": releases}))
        totals = result.totals
        share = totals["carrier_aquatic"] / (totals["carrier_aquatic"] + totals["aquatic"])
        wild_mated = totals["mated_females"] + totals["infected_mated_females"]
        eliminated = (wild_mated < 1) & (result.days > 7)
        for event, reference, reached, printed in (
            ("50% carriers", "450", share > 0.5, ""),
            ("99% carriers", "603", share > 0.99, ""),
            ("under one wild-mated female", "1037", eliminated, "9 years"),
        ):
            name = f"sit-replacement, {label}: day of {event}"
            yield Check(name, reference, _first_day(result, reached), published=printed)


def _first_day(result: Result, reached: Flags) -> float:
    """Return the first day on which a condition holds, or NaN if it never does."""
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
    # Once the front has its shape, the infected gain the density behind it for each metre.
    gained_per_day = np.diff(result.totals["infected"])[-1] / 500
    density_behind = result.probes["behind"]["infected"][-1]
    yield Check("wolbachia: front speed, m a day", "1.5194", gained_per_day / density_behind, PDE)
