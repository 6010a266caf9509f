"""An avenue in Rio de Janeiro halts a Wolbachia front.

It needs galeao.osm in the current folder: an export from openstreetmap.org of the box from
-43.204 to -43.191 in longitude, and from -22.814 to -22.802 in latitude.
"""

import matplotlib.pyplot as plt
import numpy as np

import aedes_fem

# A plot of 900 × 660 m, turned so that the avenue crosses it squarely.
plot = [[-43.1919, -22.8071], [-43.1964, -22.8029], [-43.2026, -22.8087], [-43.1981, -22.8129]]
weekly = {"count": 3000, "every": 7, "end": 100, "where": {"circle": [-43.2002, -22.8107, 300]}}
campaign = aedes_fem.Scenario.from_dict(
    {
        "model": "wolbachia-stages",
        "days": 3650,
        "domain": {"map": "galeao.osm", "polygon": plot, "cell_size": 12},
        "initial": {"state": "steady"},
        "release": [weekly | {"species": f"infected_{sex}"} for sex in ("females", "males")],
        "probe": [{"name": "beyond", "at": [-43.1957, -22.8064]}],
        "output": {"every": 36.5, "fields_every": 365, "report": False},
    }
)
avenues = {
    "No barrier": [],
    "Permeability 5": [{"roads": ["secondary"], "permeability": 5}],
    "Permeability 1": [{"roads": ["secondary"], "permeability": 1}],
}


def infected_percent(infected, wild):
    return 100 * infected / (infected + wild)


figure, panels = plt.subplot_mosaic(
    [list(avenues), ["time"] * 3], figsize=(8, 5), height_ratios=[3, 2], layout="constrained"
)
beyond = {}
for name, barriers in avenues.items():
    scenario = campaign.with_changes({"barrier": barriers})
    result = aedes_fem.run(scenario, f"out/avenue/{name}", overwrite=True)
    probe = result.probes["beyond"]
    years = result.days / 365
    beyond[name] = infected_percent(probe["infected_females"], probe["females"])
    panels["time"].plot(years, beyond[name], label=name)
    early, late = np.interp([3, 10], years, beyond[name])
    print(f"{name}: {early:.1f}% after 3 years, and {late:.1f}% after 10")

    mesh = result.mesh()
    axes = panels[name]
    fields = [result.field(species, 3 * 365) for species in ("infected_females", "females")]
    grid = (*mesh.points.T, mesh.cells)
    colours = axes.tripcolor(*grid, infected_percent(*fields), shading="gouraud", clim=(0, 100))
    off_streets = mesh.cell_zones != mesh.zones.index("street")
    axes.tripcolor(*grid, np.zeros(len(mesh.cells)), mask=off_streets, cmap="binary", alpha=0.3)
    axes.set(title=f"{name}, year 3", aspect="equal")
    axes.axis("off")
figure.colorbar(colours, ax=axes, label="Infected females (%)", shrink=0.8)
panels["time"].set(xlabel="Year", ylabel="Infected beyond\nthe avenue (%)", ylim=(0, 100))
panels["time"].legend()
figure.supxlabel(mesh.credit, x=0.99, ha="right", fontsize=7)
figure.savefig("avenue.png")
