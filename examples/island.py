"""How much does it flatter a campaign to cut its neighbourhood out of the city?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import aedes_fem

MAP = Path(__file__).resolve().parent.parent / "meshes" / "neighbourhood.geojson"


def square(side):
    return [500 - side / 2, 500 - side / 2, 500 + side / 2, 500 + side / 2]


# GM males are released over a square of 300 m for half a year. Probes cover that square.
places = np.arange(360, 650, 20)
campaign = aedes_fem.Scenario.from_dict(
    {
        "model": "gm-males",
        "days": 365,
        "domain": {"map": MAP, "cell_size": 5.5},
        "parameters": {"capacity": {"house": 0.1402, "street": 0.028, "park": 0.05}},
        "initial": {"state": "steady"},
        "release": [
            {"species": "gm_males", "per_day": 300_000, "end": 182, "where": {"box": square(300)}}
        ],
        "probe": [{"at": [x, y]} for x in places for y in places],
    }
)
outside = [{"value": "undisturbed", "permeability": 3.6}]
maps = {
    "the whole map": {},
    "the square alone": {"domain.bbox": square(300)},
    "the square, with immigrants": {"domain.bbox": square(300), "boundary": outside},
    "100 m more, with immigrants": {"domain.bbox": square(500), "boundary": outside},
}

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
left = {}
for (name, changes), line in zip(maps.items(), ("-", "-", "-", ":"), strict=True):
    result = aedes_fem.run(campaign.with_changes(changes))
    females = np.sum([probe["females"] for probe in result.probes.values()], axis=0)
    left[name] = 100 * females / females[0]
    axes.plot(result.days, left[name], line, label=name)
    print(f"{name}: {left[name][182]:.1f}% on day 182, and {left[name][365]:.1f}% on day 365")
axes.axvspan(0, 182, color="0.93")
axes.set(xlabel="Day", ylabel="Females in the square (%)", ylim=0)
axes.legend()
figure.savefig("island.png")
