"""A sweep of plans against a disease: the cases that each averts, and at what cost."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from matplotlib.typing import ColorType

from aedes_fem.base.display import Rounded
from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.figures.time_axis import label_days
from aedes_fem.reports.pages.presentation import Table, percent
from aedes_fem.studies.sweep.averted import NEGLIGIBLE_SHARE, have_unlike_baselines
from aedes_fem.studies.sweep.records import Averted, SweepGroup

type Plans = list[tuple[SweepGroup, Averted]]  # in one place

_DIGITS = 3
_WIDE = 50  # a ratio of costs, above which their axis is logarithmic
_BAND = "5% to 95%"


def lead(ranked: list[SweepGroup], samples: int) -> str:
    """Return which plan averts the most cases, and which does so most cheaply."""
    best = ranked[0]["averted"]
    if best["cases_averted"] is None:
        return "The runs without control failed, so the cases averted are not known."
    label = ranked[0]["label"]
    if not any(group["averted"]["cases_averted"] for group in ranked):
        return f"No variant averts any case. Fewest cases: {label}, with {_text(best['cases'])}."
    if (best["share_averted"] or 0) <= NEGLIGIBLE_SHARE:
        return "No plan averts a clear share of the cases on the whole map."

    text = f"Most cases averted: {label}, with {_text(best['cases_averted'])}"
    if samples > 1:
        text += f" ({_band(best['cases_averted_band'])})"
    text += f", or {percent(best['share_averted'], 0)} of those without control."
    if samples > 1 and len(ranked) > 1 and best["share_best"] is not None:
        text += f" It averts the most in {percent(best['share_best'], 0)} of the samples."
    if cheapest := _cheapest(ranked):
        text += f" Least cost for each case averted: {cheapest['label']}, at "
        text += _text(cheapest["averted"]["cost_per_case_averted"])
        if samples > 1:
            text += f" ({_band(cheapest['averted']['cost_per_case_averted_band'])})"
        text += "."
    if have_unlike_baselines(group["averted"] for group in ranked):
        text += " But the plans start from different epidemics, so this is not like for like."
    return text


def numbers(ranked: list[SweepGroup]) -> dict[str, object]:
    """Return the tiles at the top of the page."""
    best = ranked[0]["averted"]
    tiles: dict[str, object] = {
        "Cases without control": _text(best["cases_without_control"]),
        "Most cases averted": _text(best["cases_averted"]),
    }
    if cheapest := _cheapest(ranked):
        least = cheapest["averted"]["cost_per_case_averted"]
        tiles["Least cost for each case averted"] = _text(least)
    return tiles


def tables(ranked: list[SweepGroup], has_bands: bool) -> list[Table]:
    """Return the plans by cases averted and by cost for each, on the whole map and in each area."""
    by_place = []
    for area in (None, *ranked[0].get("areas", {})):
        plans = _in_place(ranked, area)
        place = "on the whole map" if area is None else f"in {area}"
        if plans:
            by_place.append(_cases_table(f"Cases averted {place}", plans, has_bands))
        if priced := _by_cost(plans):
            by_place.append(_cost_table(f"Cost for each case averted {place}", priced, has_bands))
    return by_place


def method(ranked: list[SweepGroup]) -> str:
    """Return what the figures mean."""
    text = (
        "Cases are people who are infected during the run. Each run is set against the same "
        "variant, with the same model and values, but without its interventions. Cases that a plan "
        "only puts off until after the run count as averted. The females in the tables of "
        "mosquitoes are those that each model counts, which may leave out carriers of Wolbachia."
    )
    if _by_cost(_in_place(ranked, None)):
        text += (
            " Costs are in the scenario's own currency. A plan that averts no more than "
            f"{NEGLIGIBLE_SHARE:.1%} of the cases gets no cost for each. In an area, the whole "
            "cost of a plan is set against the cases averted there."
        )
    return text


def figure(groups: list[SweepGroup], colours: list[ColorType], has_bands: bool) -> Figure:
    """Return the cases averted, against the cost if all plans have one, beside the epidemics."""
    has_curves = all("cases_by_day" in group for group in groups)
    picture, panels = style.panels(2 if has_curves else 1, width=5.1, height=4.2)
    is_priced = [
        group.get("cost") is not None or not group["averted"]["cases_averted"] for group in groups
    ]
    bars = " (bars: 5% to 95%)" if has_bands else ""
    if all(is_priced) and any(group.get("cost") for group in groups):
        _draw_against_cost(panels[0], groups, colours)
        panels[0].set_title(f"Cases averted against cost{bars}")
    else:
        _draw_bars(panels[0], groups, colours)
        panels[0].set_title(f"Cases averted{bars.replace('bars', 'lines')}")
    if has_curves:
        _draw_epidemics(panels[1], groups, colours)
    handles = [
        Line2D([], [], color=colour, marker="o", label=group["label"][:45])
        for group, colour in zip(groups, colours, strict=True)
    ]
    picture.legend(handles=handles, loc="outside lower center", ncols=_columns(groups, len(panels)))
    return picture


def _columns(groups: list[SweepGroup], panels: int) -> int:
    """Return how many labels fit side by side. A panel is about 60 letters wide."""
    longest = max(len(group["label"][:45]) for group in groups)
    return 60 * panels // (longest + 8)


def _in_place(groups: list[SweepGroup], area: str | None) -> Plans:
    """Return the plans whose cases averted are known in a place, from the most to the fewest."""
    plans = []
    for group in groups:
        averted = group["averted"] if area is None else group["areas"][area]["averted"]
        if averted["rank"] is not None:
            plans.append((group, averted))
    return sorted(plans, key=lambda plan: plan[1]["rank"] or 0)


def _by_cost(plans: Plans) -> Plans:
    """Return the plans that have a cost, from the least for each case averted."""
    priced = [(group, averted) for group, averted in plans if group.get("cost") is not None]
    return sorted(priced, key=lambda plan: plan[1]["cost_rank"] or len(plans) + 1)


def _cheapest(groups: list[SweepGroup]) -> SweepGroup | None:
    """Return the plan with the least cost for each case averted on the whole map, if any."""
    return next((group for group in groups if group["averted"]["cost_rank"] == 1), None)


def _rounded(value: float | None) -> float | None:
    return Rounded(value, _DIGITS) if value else value


def _text(value: float | None) -> str:
    return number(_rounded(value))


def _band(ends: list[float | None]) -> str:
    low, high = ends
    if low is None:
        return "–"
    return f"{_text(low)} to {'no limit' if high is None else _text(high)}"


def _cases_table(heading: str, plans: Plans, has_bands: bool) -> Table:
    has_rivals = has_bands and len(plans) > 1
    header = ["plan", "cases averted"]
    if has_bands:
        header.append(_BAND)
    header += ["share averted", "cases left", "without control"]
    if has_rivals:
        header.append("samples in which best")

    rows = []
    for group, averted in plans:
        row: list[object] = [group["label"], _rounded(averted["cases_averted"])]
        if has_bands:
            row.append(_band(averted["cases_averted_band"]))
        row.append(percent(averted["share_averted"]))
        row += [_rounded(averted["cases"]), _rounded(averted["cases_without_control"])]
        if has_rivals:
            row.append(percent(averted["share_best"], 0))
        rows.append(row)
    return Table(heading, header, rows)


def _cost_table(heading: str, plans: Plans, has_bands: bool) -> Table:
    header = ["plan", "cost for each case averted"]
    if has_bands:
        header.append(_BAND)
    header.append("cost of the plan")

    rows = []
    for group, averted in plans:
        row: list[object] = [group["label"], _ratio_or_why_not(group, averted)]
        if has_bands:
            row.append(_band(averted["cost_per_case_averted_band"]))
        row.append(group["cost"])
        rows.append(row)
    return Table(heading, header, rows)


def _ratio_or_why_not(group: SweepGroup, averted: Averted) -> float | str | None:
    if averted["cost_per_case_averted"] is not None:
        return _rounded(averted["cost_per_case_averted"])
    if group["without_cost"]:
        return "some costs are missing"
    if (averted["share_averted"] or 0) < -NEGLIGIBLE_SHARE:
        return "adds cases"
    return "averts too few"


def _draw_against_cost(axes: Axes, groups: list[SweepGroup], colours: list[ColorType]) -> None:
    """On a linear axis, a dotted line to each plan has its cases for the money as its slope."""
    costs = [group["cost"] or 0 for group in groups]
    is_logarithmic = max(costs) > _WIDE * min(costs) > 0
    for group, colour in zip(groups, colours, strict=True):
        averted = group["averted"]["cases_averted"]
        if averted is None:
            continue
        cost = group["cost"] or 0
        if not is_logarithmic:
            axes.plot([0, cost], [0, averted], color=colour, linewidth=0.8, linestyle=":")
        axes.plot([cost, cost], np.array(group["averted"]["cases_averted_band"]), color=colour)
        if group["cost"] is not None:
            axes.plot(np.array(group["cost_band"]), [averted, averted], color=colour)
        axes.plot(cost, averted, "o", color=colour, clip_on=False, zorder=3)
        if group["without_cost"]:
            axes.annotate(
                "some costs are missing", (cost, averted), xytext=(6, 0), textcoords="offset points"
            )
    axes.axhline(0, color=style.MUTED, linewidth=0.8)
    if is_logarithmic:
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0)
    style.chart(axes, "", "cost of the plan", "cases averted (people)", from_zero=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(style.short))


def _draw_bars(axes: Axes, groups: list[SweepGroup], colours: list[ColorType]) -> None:
    for position, (group, colour) in enumerate(zip(groups, colours, strict=True)):
        averted = group["averted"]
        if averted["cases_averted"] is not None:
            axes.barh(position, averted["cases_averted"], height=0.6, color=colour)
            axes.plot(
                np.array(averted["cases_averted_band"]), [position, position], color=style.INK
            )
    axes.set_yticks(range(len(groups)), [group["label"][:45] for group in groups])
    axes.invert_yaxis()
    axes.set_xlabel("people")
    axes.xaxis.set_major_formatter(FuncFormatter(style.short))


def _draw_epidemics(axes: Axes, groups: list[SweepGroup], colours: list[ColorType]) -> None:
    for group, colour in zip(groups, colours, strict=True):
        days = group["days"]
        low, median, high = group["cases_by_day"]
        if group["cases_by_day_without_control"]:
            _, untreated, _ = group["cases_by_day_without_control"]
            axes.plot(days, untreated, color=style.MUTED, linewidth=0.8, linestyle="--")
        axes.fill_between(days, low, high, color=colour, alpha=0.18, linewidth=0)
        axes.plot(days, median, color=colour, linewidth=1.3)
    style.chart(axes, "Cases so far (dashed: no control)", "day", "people")
    if len({group["start"] for group in groups}) == 1:
        label_days(axes, groups[0]["start"], max(group["days"][-1] for group in groups))
