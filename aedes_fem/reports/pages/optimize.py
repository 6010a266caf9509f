"""A budget placed at points: where they lie, and how the plan compares."""

from pathlib import Path
from typing import cast

from matplotlib.figure import Figure

from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.pages import plan as plan_page
from aedes_fem.reports.pages.plan_parts import draw_females, draw_places, points_table
from aedes_fem.reports.pages.presentation import Presentation, Table, percent, what_is_counted
from aedes_fem.studies.planning.records import OptimizeRecord, PlanRecord


def present(content: OptimizeRecord | PlanRecord) -> Presentation:
    """Return the presentation of a placed budget, or of a plan for a goal."""
    if "goal" in content:
        return plan_page.present(cast(PlanRecord, content))
    totals = content["female_days"]

    def saved(plan: str, against: str) -> str:
        if not totals[against]:
            return percent(None)
        return percent(1 - totals[plan] / totals[against])

    plans = [[plan, total, saved(plan, "no release")] for plan, total in totals.items()]
    trial_count = sum(len(descent) for descent in content["descents"])
    return Presentation(
        title="Release plan",
        lead=f"{number(content['budget'])} {content['species']} at {len(content['points'])} "
        f"points leave {saved('optimised', 'no release')} fewer female-days than no release, "
        f"{saved('optimised', 'even')} fewer than an even plan, and "
        f"{saved('optimised', 'best random')} fewer than the best random one.",
        numbers={
            "Mosquitoes released": content["budget"],
            "Suppression": saved("optimised", "no release"),
            "With an even plan": saved("even", "no release"),
            "With the best random plan": saved("best random", "no release"),
        },
        tables=[
            points_table(content["points"], content["budget"]),
            Table("Plans at the same budget", ["plan", "female-days", "suppression"], plans),
        ],
        method=f"{trial_count} trial plans were simulated, each improved by "
        f"its adjoint, from {len(content['descents'])} starts. The search is local, so a better "
        f"plan may exist. The best was run afresh, as were an even plan and "
        f"{len(content['random_plans'])} random ones.",
        draw=lambda folder: _figure(content, folder),
        warnings=what_is_counted(content["counted"]),
        varied={"release.0.where": "planned", **_budget_keys(content)},
    )


def _budget_keys(content: OptimizeRecord) -> dict[str, str]:
    """Return the keys of the first release that the budget set. The scenario may have none."""
    scenario = content.get("scenario")
    releases = scenario["release"] if scenario else []
    size = "count" if releases and "count" in releases[0] else "per_day"
    return {"release.0.species": content["species"], f"release.0.{size}": "as the budget allows"}


def _figure(content: OptimizeRecord, folder: Path) -> Figure:
    figure, (town, curves) = style.panels(2, width=5.1, height=4.3)
    draw_places(figure, town, folder, content["points"])
    draw_females(curves, content["days"], content["females"])
    return figure
