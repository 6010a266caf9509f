"""Draw the picture of the programme in docs/interventions.md, from that page's own scenario."""

import re
import tempfile
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
from pictures import ROOT, keep

import aedes_fem

DAY = 35


def draw(folder):
    text = re.search(r"```toml test\n(.*?)```", (ROOT / "docs/interventions.md").read_text(), re.S)
    output = {"output": {"report": False, "baseline": True, "fields_every": DAY}}
    scenario = aedes_fem.Scenario.from_dict(tomllib.loads(text[1]) | output, ROOT)
    result = aedes_fem.run(scenario, folder / "programme")
    mesh, summary = result.mesh(), result.summary
    figure, (town, course) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    males = result.field("gm_males", DAY)
    shown = town.tripcolor(*mesh.points.T, mesh.cells, males, shading="gouraud")
    figure.colorbar(shown, label=f"GM males per m² on day {DAY}")
    town.plot(*zip(*summary["traps"][0]["points"], strict=True), "w^")
    town.set(aspect="equal", xlabel="metres; the triangles are traps")
    town.margins(0)
    baseline = summary["baseline"]
    course.plot(baseline["days"], baseline["totals"]["females"], "k--", label="no control")
    course.plot(result.days, result.females, label="the programme")
    for number, spell in enumerate(summary["triggered"]["spray.0"]):
        course.axvspan(*spell, color="0.9", label=None if number else "spraying is switched on")
    course.set(xlabel="day", ylabel="females", ylim=0)
    course.legend(loc="lower left")
    figure.savefig(folder / "programme.png")
    keep(folder / "programme.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        draw(Path(scratch))
