"""A sweep: curves with bands, and a ranking."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from matplotlib.typing import ColorType

from aedes_fem.reports import style
from aedes_fem.reports.chance_words import figure_cells, verdict_words, with_interval
from aedes_fem.reports.pages import sweep_cases
from aedes_fem.reports.pages.presentation import Presentation, Table, percent, what_is_counted
from aedes_fem.studies.sweep.records import FigureName, Judged, SweepGroup, SweepRecord

_MOST_DRAWN = 14  # variants
_MOST_FAILURES = 10  # that get a warning each
_COLUMNS: dict[FigureName, str] = {
    "mean_females": "mean females",
    "final_females": "final females",
    "released": "released",
    "dose": "dose (m²)",
    "caught": "caught",
    "cases": "human cases",
    "cost": "cost",
}


def present(content: SweepRecord) -> Presentation:
    """Return the presentation of a sweep, with any odds and verdicts first."""
    presentation = _of_deterministic_runs(content)
    tables = []
    sentences = []
    method = presentation.method
    if with_odds := [run for run in content.get("judged", ()) if "fates" in run]:
        tables.append(_odds_table(with_odds))
        best = max(with_odds, key=lambda run: run["fates"][0]["none_left"]["chance"])
        odds = best["fates"][0]["none_left"]
        if odds["count"]:
            sentences.append(
                f"The highest chance of elimination is {with_interval(odds)}, in run "
                f"{best['run']}: {best['label']}."
            )
        else:
            sentences.append("No replicate of any run ends without mosquitoes.")
        method += (
            " The odds come from replicates with whole individuals, and have Wilson's intervals of "
            "95%. All the other figures are those of deterministic runs."
        )
    if "goal" in content:
        tables.append(_goal_table(content["judged"]))
        sentences.append(_goal_sentence(content["goal"], content["judged"]))
    return replace(
        presentation,
        lead=" ".join([*sentences, presentation.lead]),
        tables=[*tables, *presentation.tables],
        method=method,
    )


def _odds_table(runs: list[Judged]) -> Table:
    rows = []
    for run in runs:
        for fate in run["fates"]:
            place = fate["area"] or "whole map"
            odds = [with_interval(fate["none_left"]), with_interval(fate["came_back"])]
            rows.append([run["label"], run["run"], fate["of"], place, *odds])
    rows.sort(key=lambda row: (row[3] != "whole map", row[2] != "mosquitoes"))
    header = ["variant", "run", "of", "place", "none left at the end", "vanished, then came back"]
    return Table("Odds of elimination", header, rows)


def _goal_table(runs: list[Judged]) -> Table:
    header = ["variant", "run", *runs[0]["verdict"]["figures"], "goal met"]
    rows = [
        [run["label"], run["run"], *figure_cells(run["verdict"]), verdict_words(run["verdict"])]
        for run in runs
    ]
    return Table("The goal", header, rows)


def _goal_sentence(goal: str, runs: list[Judged]) -> str:
    met = sum(run["verdict"]["met"] for run in runs)
    sentence = f"The goal {goal} is met in {met} of {len(runs)} runs."
    if doubts := sum(not run["verdict"].get("is_clear", True) for run in runs):
        sentence += f" Sampling error leaves the verdict in doubt for {doubts} of the {len(runs)}."
    return sentence


def _of_deterministic_runs(content: SweepRecord) -> Presentation:
    """A group is a variant with all of its samples."""
    by_label = {group["label"]: group for group in content["groups"]}
    ranked = [by_label[label] for label in content["ranking"]]
    best = ranked[0]
    drawn = [group for group in content["groups"] if group in ranked[:_MOST_DRAWN]]
    controlled = any(group["suppression"] for group in ranked)

    numbers: dict[str, object] = {"Runs": len(content["runs"])}
    if controlled:
        numbers["Best suppression"] = percent(best["suppression"])
        numbers["Least suppression"] = percent(ranked[-1]["suppression"])
    numbers["Mean females, best variant"] = best["mean_females"]

    warnings = what_is_counted(content["counted"])
    failures = [run for run in content["runs"] if run["status"] != "ok"]
    for failure in failures[:_MOST_FAILURES]:
        name = f"Run {failure['run']} {failure['case']}".strip()
        warnings.append(f"{name} failed, and is left out: {failure['error']}")

    has_bands = content["samples"] > 1
    if "averted" in best:
        mosquitoes = _ranking_table("Mosquitoes", ranked, has_bands, omitted=("cases", "cost"))
        return Presentation(
            title="Comparison of plans",
            lead=sweep_cases.lead(ranked, content["samples"]),
            numbers=sweep_cases.numbers(ranked) | {"Runs": len(content["runs"])},
            tables=[*sweep_cases.tables(ranked, has_bands), mosquitoes, *_area_tables(ranked)],
            method=f"{sweep_cases.method(ranked)} {_method(content)}",
            draw=lambda _: sweep_cases.figure(drawn, _colours(len(drawn)), has_bands),
            warnings=warnings,
            varied=_varied(content),
        )
    return Presentation(
        title="Comparison of scenarios",
        lead=_lead(best, controlled),
        numbers=numbers,
        tables=[_ranking_table("Ranking", ranked, has_bands), *_area_tables(ranked)],
        method=_method(content),
        draw=lambda _: _figure(drawn, controlled),
        warnings=warnings,
        varied=_varied(content),
    )


def _ranking_table(
    heading: str, ranked: list[SweepGroup], has_bands: bool, omitted: tuple[str, ...] = ()
) -> Table:
    keys = [
        key for key in _COLUMNS if key not in omitted and any(group.get(key) for group in ranked)
    ]
    header = ["variant", "suppression"]
    if has_bands:
        header.append("5% to 95%")
    header += [_COLUMNS[key] for key in keys]

    rows = []
    for group in ranked:
        row: list[object] = [group["label"], percent(group["suppression"])]
        if has_bands:
            row.append(" to ".join(percent(end) for end in group["suppression_band"]))
        row += [group[key] for key in keys]
        rows.append(row)
    return Table(heading, header, rows)


def _area_tables(ranked: list[SweepGroup]) -> list[Table]:
    """Return the table of each variant's figures in each area, if there are areas."""
    rows = [
        [
            area,
            group["label"],
            percent(group["areas"][area]["suppression"]),
            group["areas"][area]["mean_females"],
            group["areas"][area]["final_females"],
        ]
        for area in ranked[0].get("areas", {})
        for group in ranked
    ]
    header = ["area", "variant", "suppression", "mean females", "final females"]
    return (
        [
            Table(
                "Mosquitoes in the areas" if "averted" in ranked[0] else "In the areas",
                header,
                rows,
            )
        ]
        if rows
        else []
    )


def _lead(best: SweepGroup, controlled: bool) -> str:
    if not controlled:
        return f"Fewest females on average: {best['label']}."
    if (best["suppression"] or 0) <= 0:
        return f"No variant lowers the mean count of females. The best is {best['label']}."
    return (
        f"Most suppression: {best['label']}, with {percent(best['suppression'])} fewer females on "
        "average than without control."
    )


def _method(content: SweepRecord) -> str:
    sentences = [
        "Suppression is the fall in the time-mean count of females, against the same variant "
        "without its interventions."
    ]
    if content["samples"] > 1:
        samples = f"{content['samples']} samples"
        if "drawn" in content:
            samples += " from the fit"
        if content["failed"]:
            samples += ", less those that failed"
        sentences.append(f"Each figure is the median of {samples}, and bands hold 90%.")
    return " ".join(sentences)


def _varied(content: SweepRecord) -> dict[str, str]:
    """Return the keys that the sweep set, as `Presentation.varied`."""
    scenario = content.get("scenario")
    sweep = scenario["sweep"] if scenario else {}
    varied = {key: "set by the case" for case in sweep.get("cases", {}).values() for key in case}
    varied |= dict.fromkeys(sweep.get("vary", ()), "varied")
    for key, (low, high) in sweep.get("sample", {}).items():
        varied[key] = f"sampled from {low:g} to {high:g}"
    varied |= dict.fromkeys(content.get("drawn", ()), "drawn from the fit")
    return varied | {key: str(formula) for key, formula in sweep.get("link", {}).items()}


def _colours(count: int) -> list[ColorType]:
    if count > len(style.PALETTE):
        return [tuple(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, count))]
    return list(style.PALETTE[:count])


def _figure(groups: list[SweepGroup], controlled: bool) -> Figure:
    """Return the females over time, beside bars of the suppression or else of the mean females."""
    figure, (curves, bars) = style.panels(2, width=5.1, height=3.8)
    palette = _colours(len(groups))
    for group, colour in zip(groups, palette, strict=False):
        low, median, high = group["females"]
        if controlled and group["without_control"]:
            _, untreated, _ = group["without_control"]
            curves.plot(group["days"], untreated, color=style.MUTED, linewidth=0.8, linestyle="--")
        curves.fill_between(group["days"], low, high, color=colour, alpha=0.18, linewidth=0)
        curves.plot(group["days"], median, color=colour, linewidth=1.3)

    key: FigureName = "suppression" if controlled else "mean_females"
    values = np.array([group[key] or 0 for group in groups])
    positions = range(len(groups))
    bars.barh(positions, values, height=0.6, color=palette)
    bars.set_yticks(positions, [group["label"][:45] for group in groups])
    bars.invert_yaxis()

    if controlled:
        lows, highs = np.array([group["suppression_band"] for group in groups], dtype=float).T
        bars.hlines(positions, lows, highs, color=style.INK)
        bars.xaxis.set_major_formatter(PercentFormatter(1))
        bars.set_title("Suppression")
    else:
        bars.set_title("Mean females")
        if values.max() > 100 * values.min() > 0:
            curves.set_yscale("log")
            bars.set_xscale("log")
    title = "Females (dashed: no control)" if controlled else "Females"
    style.chart(curves, title, "day", "count")
    return figure
