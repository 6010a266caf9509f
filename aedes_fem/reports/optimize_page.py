"""An optimised plan: its points on the map, and how it compares."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from aedes_fem.base.display import figure as number
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.reports import map_figures, style
from aedes_fem.reports.presentation import Presentation, Table, percent, what_is_counted
from aedes_fem.results import folder as names
from aedes_fem.studies.records import OptimizeRecord


def present(content: OptimizeRecord) -> Presentation:
    totals = content["female_days"]

    def saved(plan: str, against: str) -> str:
        return percent(1 - totals[plan] / totals[against] if totals[against] else None)

    in_degrees = all(abs(x) <= 180 and abs(y) <= 90 for x, y, _ in content["points"])
    form = ".6f" if in_degrees else ".1f"  # a tenth of a metre either way
    points = [
        [str(index), f"{x:{form}}", f"{y:{form}}", percent(share), round(share * content["budget"])]
        for index, (x, y, share) in enumerate(content["points"], start=1)
    ]
    plans = [[plan, total, saved(plan, "no release")] for plan, total in totals.items()]
    return Presentation(
        title="Release plan",
        lead=f"{number(content['budget'])} {content['species']} at {len(points)} points leave "
        f"{saved('optimised', 'no release')} fewer female-days than no release, "
        f"{saved('optimised', 'even')} fewer than an even plan, and "
        f"{saved('optimised', 'best random')} fewer than the best random one.",
        numbers={
            "Mosquitoes released": content["budget"],
            "Suppression": saved("optimised", "no release"),
            "With an even plan": saved("even", "no release"),
            "With the best random plan": saved("best random", "no release"),
        },
        tables=[
            Table("Release points", ["point", "x", "y", "share", "mosquitoes"], points),
            Table("Plans at the same budget", ["plan", "female-days", "suppression"], plans),
        ],
        method=f"{sum(map(len, content['descents']))} trial plans were simulated, each improved by "
        f"its adjoint, from {len(content['descents'])} starts. The search is local, so a better "
        f"plan may exist. The best was run afresh, as were an even plan and "
        f"{len(content['random_plans'])} random ones.",
        draw=lambda folder: _figure(content, folder),
        warnings=what_is_counted(content["counted"]),
    )


def _figure(content: OptimizeRecord, folder: Path) -> Figure:
    mesh = StoredMesh(folder / names.MESH).open()
    figure, (town, curves) = style.panels(2, 5.1, 4.3)
    map_figures.draw_zones(map_figures.MapView(mesh, dpi=style.PRINT_DPI), town)
    points = np.array(content["points"])
    positions, sizes = mesh.frame.to_local(points[:, :2]), 170 * points[:, 2] / points[:, 2].mean()
    town.scatter(
        positions[:, 0],
        positions[:, 1],
        sizes.clip(90),
        map_figures.RELEASE_COLOUR,
        edgecolors="white",
    )
    for index, (x, y) in enumerate(positions, start=1):
        town.text(
            x,
            y,
            str(index),
            color="white",
            fontsize=7,
            weight="bold",
            ha="center",
            va="center_baseline",
        )
    town.set_title("Release points, sized by their share")
    map_figures.credit(figure, mesh)
    for (plan, females), colour in zip(
        content["females"].items(), (style.MUTED, *style.PALETTE), strict=False
    ):
        curves.plot(content["days"], females, color=colour, label=plan)
    style.chart(curves, "Females", "day", "count")
    curves.legend()
    return figure
