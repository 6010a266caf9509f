"""The scenarios that are timed, and their reference answers."""

from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem import Scenario
from aedes_fem.meshing import towns
from aedes_fem.validation.grid_town import CAPACITY, SPRAY_PARAMETERS

TILE = 200  # metres; by symmetry, each tile of a larger town behaves as the grid town does
FEMALES_UNDER_RELEASE = 1286.1  # to a tile, on day 100
FEMALES_UNDER_SPRAY = 640.8  # to a tile, on day 112
RIO_WINDOW = {"centre": [-43.2, -22.805], "size": 2000}
_QUIET = {"output": {"report": False}, "initial": {"state": "equilibrium"}}


def _town(folder: Path, side: int, cell_size: float) -> dict[str, Any]:
    towns.write_town(towns.grid_town(side), path := folder / f"town-{side}.geojson")
    return {"map": path, "cell_size": cell_size}


def releases(folder: Path, side: int = 1000, cell_size: float = 5) -> Scenario:
    """Case A: a continuous release of GM males in the middle of every tile."""
    corners = range(85, side, TILE)
    boxes = [[x, y, x + 30, y + 30] for x in corners for y in corners]
    release = [{"species": "gm_males", "per_day": 110_000, "where": {"box": b}} for b in boxes]
    content = {"model": "gm-males", "days": 100, "parameters": {"capacity": CAPACITY}}
    domain = _town(folder, side, cell_size)
    return Scenario.from_dict(_QUIET | content | {"domain": domain, "release": release})


def movements(folder: Path) -> dict[str, Scenario]:
    """Case A as it is, with a preference, and with 8 km of barriers along its streets."""
    plain = releases(folder)
    middles = range(150, 900, TILE)
    lines = [[[at, -1], [at, 1001]] for at in middles] + [[[-1, at], [1001, at]] for at in middles]
    barriers = [{"line": line, "permeability": 3} for line in lines]
    return {
        "plain": plain,
        "a preference of 3 for houses": plain.with_changes(
            {"movement": [{"preference": {"house": 3}}]}
        ),
        "barriers of permeability 3": plain.with_changes({"barrier": barriers}),
    }


def spraying(folder: Path, side: int = 1000) -> Scenario:
    """Case B: weekly spraying of the streets, with a hundred times the diffusion."""
    spray = [{"kill_rate": 48, "minutes": 30, "every": 7, "where": {"zone": "street"}}]
    content = {"model": "life-cycle", "days": 112, "parameters": SPRAY_PARAMETERS, "spray": spray}
    return Scenario.from_dict(_QUIET | content | {"domain": _town(folder, side, 5)})


def seasons(folder: Path) -> Scenario:
    """Four-stage, well mixed, through 4.4 years of made-up daily weather."""
    days, random = np.arange(1607), np.random.default_rng(0)
    dates = np.datetime64("2019-01-01") + days.astype("timedelta64[D]")
    temperatures = 20 + 5 * np.cos(2 * np.pi * days / 365) + random.normal(0, 2.5, len(days))
    rains = random.exponential(12, len(days)) * (random.random(len(days)) < 0.3)
    rows = [f"{d},{t:.1f},{r:.1f}" for d, t, r in zip(dates, temperatures, rains, strict=True)]
    (path := folder / "weather.csv").write_text("\n".join(["date,temperature,rain", *rows]))
    content = {"model": "four-stage", "days": len(days), "weather": {"file": path}}
    mixed = {"domain": _town(folder, TILE, 20), "solver": {"well_mixed": True}}
    return Scenario.from_dict(_QUIET | content | mixed)


def outbreak(rio: Path) -> Scenario:
    """Case C: all 17 species of sit-replacement on 2 × 2 km of Rio."""
    middle = RIO_WINDOW["centre"]
    assert isinstance(middle, list)
    people = {
        "susceptible_humans": {"house": 0.02},
        "infected_humans": {"total": 10, "where": {"circle": [*middle, 100], "zone": "house"}},
    }
    where = {"circle": [*middle, 400], "zone": "street"}
    return Scenario.from_dict(
        _QUIET
        | {
            "model": "sit-replacement",
            "days": 100,
            "domain": {"map": rio, "cell_size": 5, **RIO_WINDOW},
            "parameters": {"capacity": {"house": 0.004, "default": 0.001}},
            "initial": {"state": "equilibrium", **people},
            "release": [{"species": "sterile_males", "per_day": 20_000, "where": where}],
        }
    )


def district(rio: Path) -> Scenario:
    """Case D: GM males in the streets of part of the whole district, meshed at 4.3 m."""
    where = {"circle": [-43.2, -22.805, 1000], "zone": "street"}
    return Scenario.from_dict(
        _QUIET
        | {
            "model": "gm-males",
            "days": 100,
            "domain": {"map": rio, "cell_size": 4.3, "zone_cell_size": {"water": 30}},
            "parameters": {"capacity": CAPACITY | {"default": 0.02}},
            "release": [{"species": "gm_males", "per_day": 1e7, "where": where}],
            "output": {"report": False, "fields_every": 25},
        }
    )
