"""The spraying and release experiments of Silva (2022), on the grid town."""

from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.cache import cached_folder, digest
from aedes_fem.meshing import towns
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.validation.checks import PDE, Check, Checks, Solve

CAPACITY = {"house": 0.1402, "street": 0.028}
SPRAY_PARAMETERS = {
    "diffusion": {"house": 9484.5, "street": 18969},
    "female_mortality": {"house": 0.1177, "street": 0.2354},
    "aquatic_mortality": {"house": 0.025, "street": 0.05},
}
_BOX = {"box": [85, 85, 115, 115]}
# By plan: the releases, and the females on days 10, 30, 60 and 100.
RELEASES: dict[str, tuple[list[dict[str, Any]], tuple[str, ...]]] = {
    "none": ([], ("9185.0", "9123.5", "9111.8", "9111.2")),
    "whole town": ([{"per_day": 110_000}], ("8809.8", "4958.0", "465.9", "4.59")),
    "box": ([{"per_day": 110_000, "where": _BOX}], ("8960.2", "6668.9", "3954.9", "1286.1")),
    "weekly": (
        [{"count": 770_000, "every": 7, "where": _BOX}],
        ("8972.4", "7745.9", "6612.1", "5651"),
    ),
}
_BOX_ON_DAY_100 = {"eggs": "1273.2", "aquatic": "338.05", "gm_males": "177419.35"}
SPRAYS = {  # by days between sprays: the least, the most and the mean females in days 98 to 112
    0: ("731.4", "731.4", "731.4"),
    1: ("539.4", "567.0", "553.5"),
    3.5: ("505.8", "601.4", "558.0"),
    7: ("458.1", "640.8", "566.1"),
    14: ("369.2", "691.6", "585.7"),
}


def grid_town_map() -> Path:
    """Return a GeoJSON file of the grid town."""

    def write(folder: Path) -> None:
        towns.write_town(towns.grid_town(), folder / "grid_town.geojson")

    return cached_folder("towns", digest(Path(towns.__file__)), write) / "grid_town.geojson"


def release_checks(
    solve: Solve, plan: str, cell_size: float, allowed: float = PDE, **solver: Any
) -> Checks:
    """Yield the females under one of the `RELEASES`."""
    releases, references = RELEASES[plan]
    town = _town("gm-males", days=100, cell_size=cell_size, parameters={"capacity": CAPACITY})
    of_gm_males = [{"species": "gm_males"} | release for release in releases]
    result = solve(town.with_changes({"release": of_gm_males, "solver": solver}))

    yield Check(f"grid town, {plan}: females on day 0", "9182.4", result.females[0])
    for day, reference in zip((10, 30, 60, 100), references, strict=True):
        females = result.females[day]
        yield Check(f"grid town, {plan}: females on day {day}", reference, females, allowed)
    if plan == "box":
        for name, reference in _BOX_ON_DAY_100.items():
            count = result.totals[name][-1]
            yield Check(f"grid town, box: {name} on day 100", reference, count, allowed)


def spray_checks(solve: Solve, every: float, cell_size: float, allowed: float = PDE) -> Checks:
    """Yield the females under one of the `SPRAYS`, all of which have the same total dose."""
    town = _town("life-cycle", days=112, cell_size=cell_size, parameters=SPRAY_PARAMETERS)
    if every > 0:
        plan = f"spray every {every:g} days"
        streets = {"zone": "street"}
        sprays = [{"kill_rate": 48 * every / 7, "minutes": 30, "every": every, "where": streets}]
    else:
        plan = "no spray"
        sprays = []
    result = solve(town.with_changes({"spray": sprays, "output.every": 1 / 48}))

    last_fortnight = result.females[result.days >= 98]
    figures = {
        "least": last_fortnight.min(),
        "most": last_fortnight.max(),
        "mean": np.trapezoid(last_fortnight) / (len(last_fortnight) - 1),
    }
    for (label, value), reference in zip(figures.items(), SPRAYS[every], strict=True):
        yield Check(f"grid town, {plan}: {label} females", reference, float(value), allowed)


def town_checks(solve: Solve, full: bool) -> Checks:
    """Yield one row of each table, or with `full` all of them on a fine mesh. Collective."""
    if not full:
        yield from release_checks(solve, "whole town", cell_size=2.5)
        yield from spray_checks(solve, every=7, cell_size=5)
        return
    for plan in RELEASES:
        yield from release_checks(solve, plan, cell_size=1.25, tolerance=2e-4)
    for every in SPRAYS:
        yield from spray_checks(solve, every, cell_size=2.5)


def _town(model: str, days: float, cell_size: float, parameters: dict[str, Any]) -> Scenario:
    return Scenario.from_dict(
        {
            "model": model,
            "days": days,
            "domain": {"map": grid_town_map(), "cell_size": cell_size},
            "parameters": parameters,
            "initial": {"state": "equilibrium"},
        }
    )
