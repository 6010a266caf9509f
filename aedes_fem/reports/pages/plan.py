"""The cheapest plan that meets a goal: when, where, and how it stood up to its checks."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.pages.plan_parts import draw_females, draw_places, points_table
from aedes_fem.reports.pages.presentation import Presentation, Table, percent, what_is_counted
from aedes_fem.studies.planning.plan_records import DrawsRecord, PlanRecord


def present(content: PlanRecord) -> Presentation:
    released, even, draws = content["released"], content["even"], content["draws"]
    found = content["runs"].get("as found", content["runs"]["plan.toml"])["released"]
    saving = 1 - found / even if even else None  # both are at the scenario's own resolution
    lead = f"{number(released)} mosquitoes ({content['species']}) meet the goal"
    lead += f" '{content['goal']}'"
    if released > found:
        lead += f", of which {percent(1 - found / released)} were added to pass a finer run"
    if saving is None:
        lead += ". No constant and even plan meets it under the cap."
    elif saving < 5e-4:
        lead += ". Nothing cheaper than a constant and even plan was found."
    else:
        lead += f". The search saved {percent(saving)} of the {number(even)} that the best constant"
        lead += " and even plan needs."
    if not content["runs"]["plan.csv"]["met"]:
        lead += " In the batches of plan.csv, they miss the goal."
    numbers: dict[str, object] = {
        "Mosquitoes released": released,
        "Constant and even": even,
        "Saving": percent(saving),
    }
    periods = [[f"{p['start']:g}", f"{p['end']:g}", p["released"]] for p in content["periods"]]
    tables = [Table("Releases", ["from day", "until day", "mosquitoes"], periods)]
    if content["points"]:
        tables.append(points_table(content["points"], released))
    figures = list(content["runs"]["plan.toml"]["figures"])
    runs = [
        [n, r["released"], *r["figures"].values(), r["met"]] for n, r in content["runs"].items()
    ]
    tables.append(Table("Runs", ["plan", "mosquitoes", *figures, "goal met"], runs))
    if draws:
        met = percent(draws["reserves"][0]["share_met"], 0)
        lead += f" It meets the goal in {met} of {len(draws['values'])} draws from the fit."
        numbers["Draws that meet the goal"] = met
        tables.append(_reserves(draws))
    unsettled = ["The search had not settled when it ended. More --trials may find a cheaper plan."]
    return Presentation(
        title="The cheapest plan",
        lead=lead,
        numbers=numbers,
        tables=tables,
        method=_method(content),
        draw=lambda folder: _figure(content, folder),
        warnings=what_is_counted(content["counted"]) + unsettled * (not content["converged"]),
        varied={"release.0": f"{content['species']}, as planned above"},
    )


def _method(content: PlanRecord) -> str:
    if len(content["periods"]) > 1 or content["points"]:
        sentences = [
            "The search began with the least constant and even release that meets the goal. It "
            "improved that with derivatives, by sequential quadratic programming. It is local, so "
            "a cheaper plan may exist."
        ]
    else:
        sentences = ["The search found the least constant release that meets the goal."]
    if "as found" in content["runs"]:
        sentences.append("Where a finer run missed the goal, the plan was raised until it met it.")
    sentences.append(
        "plan.csv releases in batches, so its counts were checked by a run of their own, and "
        "raised if need be."
    )
    return " ".join(sentences)


def _reserves(draws: DrawsRecord) -> Table:
    rows = [
        [f"{each['factor']:g} × the plan", each["released"], percent(each["share_met"], 0)]
        for each in draws["reserves"]
    ]
    return Table("Over the uncertainty of the fit", ["plan", "mosquitoes", "draws met"], rows)


def _figure(content: PlanRecord, folder: Path) -> Figure:
    figure = Figure(figsize=(10.2 if content["places"] else 5.5, 4.6), layout="constrained")
    names = [[*["map"] * bool(content["places"]), chart] for chart in ("rate", "females")]
    panels = figure.subplot_mosaic(names)  # type: ignore[arg-type]
    if content["places"]:
        draw_places(figure, panels["map"], folder, content["points"], content["places"])
    periods, rate = content["periods"], panels["rate"]
    edges = np.array([*(period["start"] for period in periods), periods[-1]["end"]])
    if content["even"]:
        level = content["even"] / (edges[-1] - edges[0])
        rate.plot(edges[[0, -1]], [level, level], color=style.PALETTE[0])
    colour = style.PALETTE[bool(content["even"])]
    amounts = np.array([period["released"] for period in periods])
    rate.stairs(amounts / np.diff(edges), edges, fill=True, color=colour, alpha=0.8)
    style.chart(rate, "Releases", "", "mosquitoes a day")
    draw_females(panels["females"], content["days"], content["females"])
    rate.sharex(panels["females"])
    return figure
