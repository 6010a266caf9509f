"""What are the odds that a campaign eliminates the mosquitoes, and that they return?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import aedes_fem

MAP = Path(__file__).resolve().parent.parent / "meshes" / "neighbourhood.geojson"
REPLICATES = globals().get("REPLICATES", 60)  # a caller may ask for another number

# Larvicide and males with Wolbachia cover a square of 300 m for six weeks.
island = aedes_fem.Scenario.from_dict(
    {
        "model": "wolbachia-males",
        "days": 150,
        "domain": {"map": MAP, "bbox": [350, 350, 650, 650], "cell_size": 20},
        "parameters": {"capacity": {"house": 0.03, "default": 0}, "diffusion": 111},
        "initial": {"state": "steady"},
        "release": [{"species": "males_I", "per_day": 1500, "end": 42}],
        "larvicide": [{"kill_rate": 0.3, "days": 42}],
        "area": [{"name": "middle", "where": {"circle": [500, 500, 30]}}],
        "chance": {"replicates": REPLICATES},
    }
)
city = island.with_changes({"boundary": [{"value": "undisturbed", "permeability": 3.6}]})
harder = {"release.0.per_day": 20_000, "release.0.end": 84, "larvicide.0.days": 84}
campaigns = {
    "An island": island,
    "Part of a city": city,
    "The city, with more effort": city.with_changes(harder),
}
wild = ["immature_U", "females_U", "males_U"]

figure, panels = plt.subplots(2, 3, figsize=(9, 5), sharex=True, sharey="row", layout="constrained")
results = {}
for (name, scenario), (above, below) in zip(campaigns.items(), panels.T, strict=True):
    result = results[name] = aedes_fem.run(scenario)
    print(f"{name}: the equations end with {result.females[-1]:.0f} females")
    for fate in result.summary["chance"]["fates"]:
        if fate["of"] == "mosquitoes":
            for event in ("none_left", "vanished", "came_back"):
                text = "{chance:.0%} ({low:.0%} to {high:.0%})".format(**fate[event])
                print(f"  {fate['area'] or 'whole map'}, {event}: {text}")

    replicates = result.replicates
    above.plot(result.days, replicates.totals["females_U"].T, color="C0", alpha=0.3, linewidth=0.6)
    above.plot(result.days, result.females, "k--", label="the equations")
    above.set(title=name, yscale="symlog", ylim=(0, 2000))
    for place, counts in {
        "whole map": replicates.totals,
        "middle": replicates.areas["middle"],
    }.items():
        left = sum(counts[species] for species in wild)  # as [replicate, day]
        below.plot(result.days, 100 * np.mean(left == 0, axis=0), label=place)
    below.set(xlabel="Day", ylim=(-2, 102))
    for axes in (above, below):
        axes.axvspan(0, scenario.release[0].end, color="0.93", zorder=0)
panels[0, 0].set_ylabel("Wild females")
panels[1, 0].set_ylabel("Replicates with none left (%)")
panels[0, 1].legend(loc="lower right")
panels[1, 1].legend(loc="upper right")
figure.savefig("elimination.png")
