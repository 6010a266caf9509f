"""A sweep: curves with bands, and a ranking."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from aedes_fem.reports import style
from aedes_fem.reports.pages.presentation import Presentation, Table, percent, what_is_counted
from aedes_fem.studies.records import FigureName, SweepGroup, SweepRecord

_DRAWN = 14
_COLUMNS: dict[FigureName, str] = {
    "mean_females": "mean females",
    "final_females": "final females",
    "released": "released",
    "dose": "dose (m²)",
    "caught": "caught",
    "cases": "human cases",
}


def present(content: SweepRecord) -> Presentation:
    by_label = {group["label"]: group for group in content["groups"]}
    ranked = [by_label[label] for label in content["ranking"]]
    columns = [key for key in _COLUMNS if any(group.get(key) for group in ranked)]
    best, sampled = ranked[0], content["samples"] > 1
    controlled = any(group["suppression"] for group in ranked)
    rows = [
        [
            group["label"],
            percent(group["suppression"]),
            *[" to ".join(map(percent, group["suppression_band"]))] * sampled,
            *(group[key] for key in columns),
        ]
        for group in ranked
    ]
    header = ["variant", "suppression", *["5% to 95%"] * sampled, *map(_COLUMNS.get, columns)]
    failures = [row for row in content["runs"] if row["status"] != "ok"]
    return Presentation(
        title="Comparison of scenarios",
        lead=_lead(best, controlled),
        numbers={
            "Runs": len(content["runs"]),
            **({"Best suppression": percent(best["suppression"])} if controlled else {}),
            **({"Least suppression": percent(ranked[-1]["suppression"])} if controlled else {}),
            "Mean females, best variant": best["mean_females"],
        },
        tables=[Table("Ranking", list(map(str, header)), rows), *_area_tables(ranked)],
        method=_method(content),
        draw=lambda _: _figure([g for g in content["groups"] if g in ranked[:_DRAWN]], controlled),
        warnings=what_is_counted(content["counted"])
        + [
            f"Run {row['run']} {row['case']}".strip() + f" failed, and is left out: {row['error']}"
            for row in failures[:10]
        ],
        varied=_varied(content),
    )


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
    return [Table("In the areas", header, rows)] if rows else []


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
        if content["failed"]:
            samples += ", less those that failed"
        sentences.append(f"Each figure is the median of {samples}, and bands hold 90%.")
    return " ".join(sentences)


def _varied(content: SweepRecord) -> dict[str, str]:
    scenario = content.get("scenario")
    sweep = scenario["sweep"] if scenario else {}
    varied = {key: "set by the case" for case in sweep.get("cases", {}).values() for key in case}
    varied |= dict.fromkeys(sweep.get("vary", ()), "varied")
    for key, (low, high) in sweep.get("sample", {}).items():
        varied[key] = f"sampled from {low:g} to {high:g}"
    return varied | {key: str(formula) for key, formula in sweep.get("link", {}).items()}


def _figure(groups: list[SweepGroup], controlled: bool) -> Figure:
    figure, (curves, bars) = style.panels(2, 5.1, 3.8)
    many = len(groups) > len(style.PALETTE)
    palette = colormaps["viridis"](np.linspace(0, 0.9, len(groups))) if many else style.PALETTE
    for group, colour in zip(groups, palette, strict=False):
        low, middle, high = group["females"]
        if controlled and group["without_control"]:
            untreated = group["without_control"][1]
            curves.plot(group["days"], untreated, color=style.MUTED, linewidth=0.8, linestyle="--")
        curves.fill_between(group["days"], low, high, color=colour, alpha=0.18, linewidth=0)
        curves.plot(group["days"], middle, color=colour, linewidth=1.3)
    key: FigureName = "suppression" if controlled else "mean_females"
    values = np.array([group[key] or 0 for group in groups])
    bars.barh(range(len(groups)), values, height=0.6, color=palette[: len(groups)])
    bars.set_yticks(range(len(groups)), [group["label"][:45] for group in groups])
    bars.invert_yaxis()
    if controlled:
        ends = np.array([group["suppression_band"] for group in groups], dtype=float).T
        bars.hlines(range(len(groups)), *ends, color=style.INK)
        bars.xaxis.set_major_formatter(PercentFormatter(1))
        bars.set_title("Suppression")
    else:
        bars.set_title("Mean females")
    if not controlled and values.max() > 100 * values.min() > 0:
        curves.set_yscale("log")
        bars.set_xscale("log")
    style.chart(curves, "Females" + controlled * " (dashed: no control)", "day", "count")
    return figure
