"""Draw the manual's pictures into docs/pictures: those of the examples, and a few more.

Those that need other people's maps or records are drawn only if those have been downloaded.
"""

import contextlib
import re
import runpy
import shutil
import tempfile
import tomllib
from datetime import date
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from PIL import Image

import aedes_fem
from aedes_fem.meshing import towns
from aedes_fem.models import Model, Parameter, Species

ROOT = Path(__file__).resolve().parent.parent
NEEDED_FILES = {
    "avenue": ["galeao.osm"],
    "trial": ["AWED_Data.csv", "yogyakarta_districts.geojson"],
}
ZONE_COLOURS = {"house": "#e8c9a0", "street": "#8a8a8a", "park": "#8fc48a", "water": "#8ab8e0"}


def grid_town(changes):
    untreated = {"release": None, "sweep": None, "output.report": False}
    return aedes_fem.Scenario.load(ROOT / "scenarios/gm_local.toml", untreated | changes)


def zones():
    brief = {"days": 0.01, "initial": None, "release": None, "output.report": False}
    scenario = aedes_fem.Scenario.load(ROOT / "scenarios/neighbourhood.toml", brief)
    mesh = aedes_fem.run(scenario, "zones").mesh()
    colours = [ZONE_COLOURS[zone] for zone in mesh.zones]
    figure, (whole, close) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
    for axes, edges in ((whole, "face"), (close, "white")):
        style = {"cmap": ListedColormap(colours), "edgecolors": edges, "linewidth": 0.3}
        axes.tripcolor(*mesh.points.T, mesh.cells, facecolors=mesh.cell_zones, **style)
        axes.set(aspect="equal", xlabel="metres")
        axes.margins(0)
    close.set(xlim=(240, 360), ylim=(410, 530))
    whole.indicate_inset_zoom(close, edgecolor="black")
    patches = [Patch(color=ZONE_COLOURS[zone], label=zone) for zone in mesh.zones]
    figure.legend(handles=patches, loc="outside right center", frameon=False)
    figure.savefig("zones.png")


def adapted_mesh():
    towns.write_town(towns.grid_town(2000), Path("town.geojson"))
    changes = {
        "days": 60,
        "domain": {"map": Path("town.geojson").absolute(), "crs": "local"},
        "release": [{"species": "gm_males", "per_day": 1.1e5, "where": {"points": [[1001, 1002]]}}],
        "area": [{"name": "around", "where": {"circle": [1001, 1002, 100]}}],
        "solver.accuracy": 0.01,
    }
    mesh = aedes_fem.run(grid_town(changes), "adapted").mesh()
    figure, (whole, close) = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")
    for axes, width in ((whole, 0.08), (close, 0.2)):
        axes.triplot(*mesh.points.T, mesh.cells, color="0.2", linewidth=width)
        axes.add_patch(plt.Circle((1001, 1002), 100, fill=False, color="crimson", zorder=3))
        axes.set(aspect="equal", xlabel="metres")
        axes.margins(0)
    close.set(xlim=(950, 1350), ylim=(950, 1350))
    whole.indicate_inset_zoom(close, edgecolor="crimson")
    figure.savefig("adapted_mesh.png", dpi=130)


def kerb():
    scenario = {
        "model": "gm-males",
        "days": 1,
        "domain": {"interval": 90, "cell_size": 0.25},
        "parameters": {"capacity": "0.028 if 40 < x < 50 else 0.1402"},
        "initial": {"state": "steady"},
        "output": {"report": False},
    }
    result = aedes_fem.run(aedes_fem.Scenario.from_dict(scenario), "kerb")
    mesh = result.mesh()
    x = mesh.points[:, 0]
    figure, axes = plt.subplots(figsize=(7, 2.8), layout="constrained")
    for name, where in {"females": x, "aquatic": x[mesh.cells].mean(axis=1)}.items():
        order = np.argsort(where)
        axes.plot(where[order], result.field(name)[order], label=name.replace("aquatic", "larvae"))
    axes.axvspan(40, 50, color="0.9", label="street")
    axes.set(xlabel="metres", ylabel="Density", ylim=0)
    axes.legend()
    figure.savefig("kerb.png")


def starts():
    figure, axes = plt.subplots(figsize=(7, 2.8), layout="constrained")
    for state in ("steady", "equilibrium"):
        result = aedes_fem.run(grid_town({"days": 40, "initial.state": state}))
        axes.plot(result.days, result.totals["eggs"], label=f'state = "{state}"')
    axes.set(xlabel="Day", ylabel="Eggs in the grid town", ylim=(0, 420_000))
    axes.legend()
    figure.savefig("starts.png")


def genetics():
    scenario = aedes_fem.Scenario.load(
        ROOT / "scenarios/homing_drive.toml", {"output.report": False}
    )
    result = aedes_fem.run(scenario, "genetics")
    mesh = result.mesh()
    model = result.summary["model"]
    days = result.field_days()

    figure, (curves, *maps) = plt.subplots(
        1, 3, figsize=(9, 2.8), width_ratios=[1.5, 1, 1], layout="constrained"
    )
    frequencies = result.allele_frequencies()
    for allele, meaning in {"W": "wild", "H": "drive", "R": "resistant"}.items():
        curves.plot(result.days, frequencies[allele], label=f"{allele}, {meaning}")
    curves.set(xlabel="Day", ylabel="Frequency among adults")
    curves.legend(frameon=False)

    for axes, wanted_day in zip(maps, (110, 330), strict=True):
        day = days[np.abs(days - wanted_day).argmin()]
        adults = {name: result.field(name, day) for name in model["mobile"]}
        drive = sum(model["alleles"]["H"].get(name, 0) * field for name, field in adults.items())
        share = drive / sum(adults.values())
        image = axes.tripcolor(*mesh.points.T, mesh.cells, share, shading="gouraud", clim=(0, 0.7))
        axes.set(aspect="equal", title=f"H on day {day:.0f}", xticks=[], yticks=[], xlabel="1 km")
        axes.margins(0)
    figure.colorbar(image, ax=maps, shrink=0.8)
    figure.savefig("genetics.png")


def seasons():
    u = Species("u", Parameter("diffusion", 111))
    born = Parameter("births", 0.1) * u
    rates = {u: born - 0.12 * u - u**2}
    content = {
        "model": Model(name="seasonal", rates=rates, births={u: born}),
        "days": 365,
        "domain": {"interval": 200, "cell_size": 2},
        "parameters": {"births": "0.1 * (1 + 0.8 * cos(pi * x / 200) * cos(2 * pi * t / 365))"},
    }
    aedes_fem.analyze(aedes_fem.Scenario.from_dict(content), "seasons", period=365)
    page = Image.open("seasons/analyze.png")
    page.crop((page.width * 0.492, 0, page.width, page.height * 0.515)).save("seasons.png")


def persistence():
    changes = {
        "model": "life-cycle",
        "parameters": {
            "capacity": {"house": 0.06, "default": 0},
            "diffusion": 500,
            "oviposition": 0.5,
        },
        "boundary": [{"permeability": 10}],
        "initial": None,
        "release": None,
    }
    aedes_fem.analyze(
        aedes_fem.Scenario.load(ROOT / "scenarios/neighbourhood.toml", changes), "map"
    )
    page = Image.open("map/analyze.png")
    page.crop((0, 0, page.width * 0.47, page.height)).save("persistence.png")


def sensitivities():
    changes = {"domain.cell_size": 10}
    scenario = aedes_fem.Scenario.load(ROOT / "scenarios/neighbourhood.toml", changes)
    aedes_fem.sensitivities(scenario, "sensitivities")
    shutil.copy("sensitivities/sensitivities.png", "sensitivities.png")


def tutorial():
    fitting = {
        "start": date(2026, 1, 5),
        "release": None,
        "domain.cell_size": 10,
        "observations": {"file": "example-traps.csv"},
        "fit": {"vary": {"parameters.capacity.house": [0.02, 0.5]}, "catch": 5},
    }
    aedes_fem.fit(aedes_fem.Scenario.load(aedes_fem.init("study"), fitting), "study/fit")
    shutil.copy("study/fit/fit.png", "tutorial_fit.png")
    question = {"goal": "females < 0.5 * initial_females", "points": 25, "zone": "street"}
    aedes_fem.optimize("study/fit/fitted.toml", "study/plan", schedule=14, trials=12, **question)
    shutil.copy("study/plan/optimize.png", "plan.png")


def programme():
    day = 35
    page = (ROOT / "docs/how-to/interventions.md").read_text()
    example = re.search(r"```toml test\n(.*?)```", page, re.S)
    output = {"output": {"report": False, "baseline": True, "fields_every": day}}
    scenario = aedes_fem.Scenario.from_dict(tomllib.loads(example[1]) | output, ROOT)
    result = aedes_fem.run(scenario, "programme")
    mesh = result.mesh()
    summary = result.summary

    figure, (town, course) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    males = result.field("gm_males", day)
    shown = town.tripcolor(*mesh.points.T, mesh.cells, males, shading="gouraud")
    figure.colorbar(shown, label=f"GM males per m² on day {day}")
    traps = np.array(summary["traps"][0]["points"])
    town.plot(traps[:, 0], traps[:, 1], "w^")
    town.set(aspect="equal", xlabel="metres; the triangles are traps")
    town.margins(0)

    baseline = summary["baseline"]
    course.plot(baseline["days"], baseline["totals"]["females"], "k--", label="no control")
    course.plot(result.days, result.females, label="the programme")
    for number, spell in enumerate(summary["triggered"]["spray.0"]):
        course.axvspan(*spell, color="0.9", label=None if number else "spraying is switched on")
    course.set(xlabel="day", ylabel="females", ylim=0)
    course.legend(loc="lower left")
    figure.savefig("programme.png")


def life_cycle():
    places = {
        "eggs": (0, 0),
        "aquatic": (2, 0),
        "females": (4, 0.6),
        "males": (4, -0.6),
        "GM males": (6.2, -0.6),
    }
    figure, axes = plt.subplots(figsize=(7.5, 2.6), layout="constrained")
    for name, place in places.items():
        colour = ZONE_COLOURS["house" if name in ("eggs", "aquatic") else "water"]
        box = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": "none"}
        axes.text(*place, name, ha="center", va="center", bbox=box, size=11)

    for start, end, bend, label, at in (
        ("eggs", "aquatic", 0, "hatch, if\nthere is room", (1, -0.45)),
        ("aquatic", "females", 0, "mature", (3.1, -0.05)),
        ("aquatic", "males", 0, "", (0, 0)),
        ("females", "eggs", 0.25, "lay, if mated with a wild male", (1.7, 1.1)),
        ("GM males", "males", 0, "compete for mates", (5.1, -1.05)),
    ):
        arrow = {"arrowstyle": "->", "shrinkA": 33, "shrinkB": 33}
        arrow["connectionstyle"] = f"arc3,rad={bend}"
        axes.annotate("", places[end], places[start], arrowprops=arrow)
        axes.text(*at, label, ha="center")

    stays = Patch(color=ZONE_COLOURS["house"], label="stays in place")
    flies = Patch(color=ZONE_COLOURS["water"], label="flies")
    axes.legend(handles=[stays, flies])
    axes.set(xlim=(-0.5, 6.9), ylim=(-1.2, 1.4))
    axes.axis("off")
    figure.savefig("life_cycle.png")


def field_studies():
    # The manual holds out the last part of what the scenarios fit.
    studies = {
        "cairns": {},
        "porto_alegre": {"fit.until": date(2020, 12, 31)},
        "key_west": {"fit.until": date(2013, 12, 31)},
        "tainan": {"fit.until": date(2019, 12, 31)},
        "tainan_epidemic": {},
        "yogyakarta": {"fit.until": date(2018, 8, 31)},
    }
    files = {"tainan_epidemic": "tainan/epidemic.toml"}
    for name, changes in studies.items():
        file = ROOT / "scenarios/field" / files.get(name, f"{name}/scenario.toml")
        folder = file.parent
        if (folder / "data").exists():
            aedes_fem.fit(aedes_fem.Scenario.load(file, changes), name)
            shutil.copy(f"{name}/fit.png", f"{name}.png")
        else:
            print(f"{name}.png is left as it is, since {folder / 'data'} is missing")


def example(script):
    """Run an example, unless it needs a file that is not beside it."""
    for name in NEEDED_FILES.get(script.stem, []):
        if not script.with_name(name).exists():
            print(f"{script.stem}.png is left as it is, since {script.with_name(name)} is missing")
            return
        shutil.copy(script.with_name(name), ".")
    runpy.run_path(str(script), run_name="__main__")


def three_plans():
    folder = ROOT / "examples/three_plans"
    if (folder / "data").exists():
        aedes_fem.sweep(aedes_fem.Scenario.load(folder / "scenario.toml"), "three_plans")
        shutil.copy("three_plans/sweep.png", "three_plans.png")
    else:
        print(f"three_plans.png is left as it is, since {folder / 'data'} is missing")


def keep(picture):
    """Save a picture into the manual with a palette, which makes it a third of the size."""
    small = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(ROOT / "docs/pictures" / picture.name, optimize=True)


def main():
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for script in sorted((ROOT / "examples").glob("*.py")):
            example(script)
        for draw in (
            three_plans,
            zones,
            adapted_mesh,
            kerb,
            starts,
            genetics,
            persistence,
            seasons,
            sensitivities,
            tutorial,
            programme,
            life_cycle,
            field_studies,
        ):
            draw()
        for picture in Path().glob("*.png"):
            keep(picture)


if __name__ == "__main__":
    main()
