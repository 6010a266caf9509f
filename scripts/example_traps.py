"""Make up the trap table that `aedes-fem init` writes, from the example with fewer larvae."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

import aedes_fem
from aedes_fem.base.files import csv_text

ROOT = Path(__file__).resolve().parent.parent
CAPACITY, CATCH = 0.1, 5  # larvae per m² of houses, and m² a day
START, WEEKS = date(2026, 1, 5), 12

random = np.random.default_rng(1)
grid = np.stack(np.meshgrid(np.linspace(100, 900, 6), np.linspace(100, 900, 5)), axis=2)
positions = (grid + random.uniform(-50, 50, grid.shape)).reshape(-1, 2).round().tolist()
probes = [{"name": f"T{number:02}", "at": at} for number, at in enumerate(positions, start=1)]
changes = {"days": 1, "release": None, "parameters.capacity.house": CAPACITY, "probe": probes}
result = aedes_fem.run(aedes_fem.Scenario.load(ROOT / "scenarios/neighbourhood.toml", changes))

shade = random.lognormal(0, 0.2, len(probes))  # what makes one trap better than another
rows = [["trap", "x", "y", "date set", "date collected", "females"]]
for week in range(WEEKS):
    dates = [START + timedelta(weeks=week + later) for later in (0, 1)]
    for probe, factor in zip(probes, shade, strict=True):
        mean = 7 * CATCH * factor * result.probes[probe["name"]]["females"][0]
        rows.append(
            [probe["name"], *probe["at"], *dates, random.negative_binomial(8, 8 / (8 + mean))]
        )
(ROOT / "aedes_fem/api/example-traps.csv").write_text(csv_text(rows))
