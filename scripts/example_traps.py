"""Make up the trap table that `aedes-fem init` writes, from the example with fewer larvae."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

import aedes_fem
from aedes_fem.base.files import csv_text

ROOT = Path(__file__).resolve().parent.parent
CAPACITY = 0.1  # larvae per m² of houses
CATCH = 5  # m² a day
START = date(2026, 1, 5)
WEEKS = 12
SHAPE = 8  # of the negative binomial: the lower it is, the more the counts scatter

random = np.random.default_rng(1)
grid = np.stack(np.meshgrid(np.linspace(100, 900, 6), np.linspace(100, 900, 5)), axis=2)
positions = (grid + random.uniform(-50, 50, grid.shape)).reshape(-1, 2).round().tolist()
probes = [{"name": f"T{number:02}", "at": at} for number, at in enumerate(positions, start=1)]
changes = {"days": 1, "release": None, "parameters.capacity.house": CAPACITY, "probe": probes}
result = aedes_fem.run(aedes_fem.Scenario.load(ROOT / "scenarios/neighbourhood.toml", changes))

shade = random.lognormal(0, 0.2, len(probes))  # what makes one trap better than another
rows = [["trap", "x", "y", "date set", "date collected", "females"]]
for week in range(WEEKS):
    date_set = START + timedelta(weeks=week)
    date_collected = date_set + timedelta(weeks=1)
    for probe, factor in zip(probes, shade, strict=True):
        mean = 7 * CATCH * factor * result.probes[probe["name"]]["females"][0]
        count = random.negative_binomial(SHAPE, SHAPE / (SHAPE + mean))
        rows.append([probe["name"], *probe["at"], date_set, date_collected, count])
(ROOT / "aedes_fem/api/example-traps.csv").write_text(csv_text(rows))
