"""The cheapest plan that meets a goal: when, where, and how it stood up to its checks."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.figures.time_axis import label_days
from aedes_fem.reports.pages.plan_parts import draw_counts, draw_females, draw_places, points_table
from aedes_fem.reports.pages.presentation import Presentation, Table, percent, what_is_counted
from aedes_fem.studies.planning.records import DrawsRecord, PlanRecord


def present(content: PlanRecord) -> Presentation:
    """Return the presentation of the cheapest plan."""
    released = content["released"]
    numbers: dict[str, object] = {
        "Mosquitoes released": released,
        "Constant and even": content["even"],
        "Saving": percent(_saving(content)),
    }
    lead = _lead(content) + _outcome(content)
    if content.get("cost") is not None:
        numbers = {"Cost": content["cost"]} | numbers
    if cases := content.get("cases"):
        numbers["Cases"] = cases["plan"]
        numbers["Cases without the release"] = cases["no release"]

    tables = [_periods_table(content)]
    if content["points"]:
        tables.append(points_table(content["points"], released))
    tables.append(_runs_table(content))
    if draws := content["draws"]:
        share_met = percent(draws["reserves"][0]["share_met"], 0)
        lead += f" It meets the goal in {share_met} of {len(draws['values'])} draws from the fit."
        numbers["Draws that meet the goal"] = share_met
        tables.append(_reserves_table(draws))

    warnings = what_is_counted(content["counted"])
    if not content["converged"]:
        warnings.append(
            "The search had not settled when it ended. More --trials may find a cheaper plan."
        )
    return Presentation(
        title="The cheapest plan",
        lead=lead,
        numbers=numbers,
        tables=tables,
        method=_method(content),
        draw=lambda folder: _figure(content, folder),
        warnings=warnings,
        varied={"release.0": f"{content['species']}, as planned above"},
    )


def _released_as_searched(content: PlanRecord) -> float:
    """Return the mosquitoes of the search's own plan, before any were added to pass a finer run."""
    runs = content["runs"]
    return runs.get("as found", runs["plan.toml"])["released"]


def _saving(content: PlanRecord) -> float | None:
    """Return the share saved of the constant and even plan, both at the scenario's resolution."""
    if not content["even"]:
        return None
    return 1 - _released_as_searched(content) / content["even"]


def _lead(content: PlanRecord) -> str:
    released = content["released"]
    as_searched = _released_as_searched(content)
    lead = f"{number(released)} mosquitoes ({content['species']}) meet the goal '{content['goal']}'"
    if released > as_searched:
        lead += f", of which {percent(1 - as_searched / released)} were added to pass a finer run"

    saving = _saving(content)
    if saving is None:
        lead += ". No constant and even plan meets it under the cap."
    elif saving < 5e-4:  # which would print as 0.0%
        lead += ". Nothing cheaper than a constant and even plan was found."
    else:
        lead += (
            f". The search saved {percent(saving)} of the {number(content['even'])} that the best "
            "constant and even plan needs."
        )
    if not content["runs"]["plan.csv"]["met"]:
        lead += " In the batches of plan.csv, they miss the goal."
    return lead


def _outcome(content: PlanRecord) -> str:
    """Return the sentences on what the plan costs, and on the cases that it leaves."""
    text = ""
    of_release = content.get("release_cost")
    if of_release is not None:
        text += f" The release costs {number(of_release)}"
        if number(content["cost"]) != number(of_release):
            text += f", and all the interventions {number(content['cost'])}"
        text += "."
    if cases := content.get("cases"):
        text += (
            f" The whole map has {number(cases['plan'])} cases, against "
            f"{number(cases['no release'])} without the release."
        )
    return text


def _periods_table(content: PlanRecord) -> Table:
    rows = [
        [f"{period['start']:g}", f"{period['end']:g}", period["released"]]
        for period in content["periods"]
    ]
    return Table("Releases", ["from day", "until day", "mosquitoes"], rows)


def _runs_table(content: PlanRecord) -> Table:
    figure_names = list(content["runs"]["plan.toml"]["figures"])
    rows: list[list[object]] = [
        [name, run["released"], *run["figures"].values(), run["met"]]
        for name, run in content["runs"].items()
    ]
    header = ["plan", "mosquitoes", *figure_names, "goal met"]
    if content.get("cost") is not None and "cost" not in figure_names:
        header.append("cost")
        for row, run in zip(rows, content["runs"].values(), strict=True):
            row.append(run["cost"])
    return Table("Runs", header, rows)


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


def _reserves_table(draws: DrawsRecord) -> Table:
    rows = [
        [f"{reserve['factor']:g} × the plan", reserve["released"], percent(reserve["share_met"], 0)]
        for reserve in draws["reserves"]
    ]
    return Table("Over the uncertainty of the fit", ["plan", "mosquitoes", "draws met"], rows)


def _figure(content: PlanRecord, folder: Path) -> Figure:
    """Return the rate of release above the cases or the females, beside any map of its places."""
    figure = Figure(figsize=(10.2 if content["places"] else 5.5, 4.6), layout="constrained")
    if content["places"]:
        panels = figure.subplot_mosaic([["map", "rate"], ["map", "counts"]])
        draw_places(figure, panels["map"], folder, content["points"], content["places"])
    else:
        panels = figure.subplot_mosaic([["rate"], ["counts"]])
    _draw_rates(panels["rate"], content)
    if "cases_by_day" in content and "cases" in content["goal"]:
        draw_counts(
            panels["counts"],
            content["days"],
            content["cases_by_day"],
            "Cases so far, on the whole map",
            "people",
        )
    else:
        draw_females(panels["counts"], content["days"], content["females"])
    label_days(panels["counts"], content.get("start"), content["days"][-1])
    panels["rate"].sharex(panels["counts"])
    return figure


def _draw_rates(axes: Axes, content: PlanRecord) -> None:
    """Draw the plan's rate and any constant plan's, in the colours of their curves of females."""
    periods = content["periods"]
    edges = np.array([*(period["start"] for period in periods), periods[-1]["end"]])
    colour = style.PALETTE[0]
    if content["even"]:
        even_rate = content["even"] / (edges[-1] - edges[0])
        axes.plot(edges[[0, -1]], [even_rate, even_rate], color=style.PALETTE[0])
        colour = style.PALETTE[1]
    amounts = np.array([period["released"] for period in periods])
    axes.stairs(amounts / np.diff(edges), edges, fill=True, color=colour, alpha=0.8)
    style.chart(axes, "Releases", "", "mosquitoes a day")
