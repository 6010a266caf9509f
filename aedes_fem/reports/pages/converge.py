"""A convergence study: errors and observed orders."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.pages.presentation import Presentation, Table, percent
from aedes_fem.studies.converge.records import ConvergeRecord, ErrorEstimate, NormEstimate
from aedes_fem.studies.converge.study import other_figures

_ERROR_COLUMNS = ["error", "in space", "order", "in time", "order"]
_NOTICEABLE_ERROR = 1e-4  # relative; below it, an odd order gets no warning
_NOTICEABLE_IN_A_FIELD = 1e-2
# In space. These are clearly below the 1 and 0.5 that an extrapolation takes at the least.
_LOWEST_L2_ORDER = 0.8
_LOWEST_H1_ORDER = 0.4
_LEAST_DRAWN = 1e-10  # relative; a smaller error is rounding


def present(content: ConvergeRecord) -> Presentation:
    """Return the presentation of a convergence study, led by the most numerous kind of female."""
    totals = content["totals"]
    name = max(content["females"], key=lambda species: totals[species]["value"])
    main = totals[name]
    figures = totals | other_figures(content)
    worst = content.get("worst", name)

    lead = f"On day {content['day']:g} the scenario gives {number(main['value'])} {name}, with "
    lead += f"a numerical error of {_error_in_words(main)}."
    if worst != name and _is_noticeable(figures[worst]):
        lead += (
            f" The least accurate figure is {worst}: {number(figures[worst]['value'])}, with an "
            f"error of {_error_in_words(figures[worst])}."
        )
    leading = {name: main, worst: figures[worst]}
    numbers: dict[str, object] = {
        "As run": main["value"],
        "Extrapolated": main["extrapolated"],
        "Order in space": _order_text(main["space_order"]),
        "Order in time": _order_text(main["time_order"]),
    }
    if "worst" in content:
        numbers["Least accurate figure"] = percent(figures[worst]["relative_error"], 2)
    return Presentation(
        title="Accuracy of a scenario",
        lead=lead,
        numbers=numbers,
        tables=_tables(content),
        method=_method(content),
        draw=lambda _: _figure(content, leading | totals),
        warnings=[*_rough_figures(content, leading), *_rough_fields(content)],
    )


def _is_from_mesh(estimate: ErrorEstimate) -> bool:
    return abs(estimate["space_error"]) > abs(estimate["time_error"])


def _is_noticeable(estimate: ErrorEstimate) -> bool:
    return estimate["error"] > _NOTICEABLE_ERROR * abs(estimate["value"])


def _error_in_words(estimate: ErrorEstimate) -> str:
    if estimate["relative_error"] is None:
        return f"about {number(estimate['error'])}"
    if not _is_noticeable(estimate):
        return f"under {percent(_NOTICEABLE_ERROR, 2)}"
    cause = "mesh" if _is_from_mesh(estimate) else "time steps"
    return f"about {percent(estimate['relative_error'], 2)}, most of it from the {cause}"


def _rough_figures(content: ConvergeRecord, leading: dict[str, ErrorEstimate]) -> list[str]:
    """Return a warning for the figures whose extrapolation is not to be trusted."""
    unsettled = content.get("unsettled", [])
    warnings = []
    if unsettled:
        others = f" and {len(unsettled) - 1} more" if len(unsettled) > 1 else ""
        warnings.append(
            f"The finest mesh still changed {unsettled[0]}{others} a great deal, so the estimate "
            "is rough there. Start finer, or raise --levels."
        )
    for label, estimate in leading.items():
        order = estimate["space_order"] if _is_from_mesh(estimate) else estimate["time_order"]
        is_order_near_2 = order is not None and 1 <= order <= 3.5
        if _is_noticeable(estimate) and not is_order_near_2 and label not in unsettled:
            warnings.append(
                f"The order of {label} is far from 2, so its estimate is rough. Start finer."
            )
    return warnings


def _rough_fields(content: ConvergeRecord) -> list[str]:
    """Return a warning for each norm in which some fields converge too slowly to be estimated."""
    slow_in_l2 = []
    slow_in_h1 = []
    for species, errors in content.get("fields", {}).items():
        if _is_slow(errors["l2"], _LOWEST_L2_ORDER):
            slow_in_l2.append(species)
        if _is_slow(errors["h1"], _LOWEST_H1_ORDER):
            slow_in_h1.append(species)
    return [
        f"In the {norm}, the error of {', '.join(slow)} falls slowly or not at all, so it may be "
        "larger than is shown. A field does so where it jumps, and at a point of release."
        for norm, slow in (("L2 norm", slow_in_l2), ("H1 seminorm", slow_in_h1))
        if slow
    ]


def _is_slow(estimate: NormEstimate, lowest_order: float) -> bool:
    order = estimate["space_order"]
    if order is None or estimate["relative_error"] is None:
        return False
    is_noticeable = estimate["space_error"] > _NOTICEABLE_IN_A_FIELD * estimate["value"]
    return is_noticeable and order < lowest_order


def _tables(content: ConvergeRecord) -> list[Table]:
    def figure_table(heading: str, kind: str, figures: dict[str, ErrorEstimate]) -> Table:
        rows = [
            [label, estimate["value"], estimate["extrapolated"], *_error_cells(estimate)]
            for label, estimate in figures.items()
        ]
        return Table(heading, [kind, "as run", "extrapolated", *_ERROR_COLUMNS], rows)

    day = f"day {content['day']:g}"
    tables = [figure_table(f"Totals on {day}", "species", content["totals"])]
    if others := other_figures(content):
        tables.append(figure_table(f"Other figures on {day}", "figure", others))
    rows = []
    for species, errors in content.get("fields", {}).items():
        rows.append([f"{species}, L2", errors["l2"]["value"], *_error_cells(errors["l2"])])
        rows.append([f"{species}, H1", errors["h1"]["value"], *_error_cells(errors["h1"])])
    if rows:
        tables.append(Table(f"Fields on {day}", ["field", "norm", *_ERROR_COLUMNS], rows))
    return tables


def _error_cells(estimate: ErrorEstimate | NormEstimate) -> list[object]:
    return [
        percent(estimate["relative_error"], 2),
        estimate["space_error"],
        _order_text(estimate["space_order"]),
        estimate["time_error"],
        _order_text(estimate["time_order"]),
    ]


def _order_text(order: float | None) -> str:
    return "–" if order is None else f"{order:.2f}"


def _method(content: ConvergeRecord) -> str:
    left_out = "the error of the model"
    scenario = content.get("scenario")
    if scenario and "from" in scenario["initial"]:
        left_out += ", and that of the earlier run from which this one starts"
    method = (
        f"Every edge of the mesh was halved {len(content['vertices']) - 1} times, and separately "
        f"every time step {len(content['steps']) - 1} times. Each series was extrapolated by "
        "Richardson's method; the error is the sum of the sizes of the two parts. It leaves out "
        f"{left_out}."
    )
    if scenario and "accuracy" in scenario["solver"]:
        method += " Both series start from the mesh and the tolerance that solver.accuracy chose."
    if "fields" in content:
        method += (
            " A field's error comes from the norms of the differences between its solutions. H1 "
            "is the seminorm, which is the L2 norm of the gradient. For a smooth field, the order "
            "in space is 2 in L2 and 1 in H1."
        )
    return method


def _figure(content: ConvergeRecord, figures: dict[str, ErrorEstimate]) -> Figure:
    """Return the errors of these figures by mesh and by time step, above those of the fields."""
    fields = list(content.get("fields", {}).items())
    figure, panels = style.panels(4 if fields else 2, width=5.1, height=3.6)
    # A species has one colour in all the panels.
    labels = list(figures)[: len(style.PALETTE)]
    colours = dict(zip(labels, style.PALETTE, strict=False))
    refinements = [
        ("mesh", "vertices", content["vertices"]),
        ("time steps", "steps", content["steps"]),
    ]
    for column, (cause, size_name, sizes) in enumerate(refinements):
        axes = panels[column]
        for label, colour in colours.items():
            estimate = figures[label]
            values = np.array(estimate["by_mesh"] if cause == "mesh" else estimate["by_step"])
            first_error = estimate["space_error"] if cause == "mesh" else estimate["time_error"]
            errors = np.abs(values - values[0] + first_error) / (abs(estimate["value"]) or 1)
            if errors.min() > _LEAST_DRAWN:
                axes.loglog(sizes, 100 * errors, "o-", label=label, color=colour, markersize=4)
        _finish(axes, f"Error from the {cause}", size_name, sizes)
        if not fields:
            continue

        axes = panels[2 + column]
        for species, norms in fields:
            if species in colours:
                _draw_changes(axes, sizes, norms["l2"], cause, "o-", colours[species], species)
                _draw_changes(axes, sizes, norms["h1"], cause, "s--", colours[species], None)
        title = "Change in the fields by each halving: L2 solid, H1 dashed"
        _finish(axes, title, size_name, sizes[1:])
    return figure


def _draw_changes(
    axes: Axes,
    sizes: Sequence[int],
    norm: NormEstimate,
    cause: str,
    line: str,
    colour: str,
    label: str | None,
) -> None:
    if norm["relative_error"] is None:
        return
    changes = norm["changes_by_mesh"] if cause == "mesh" else norm["changes_by_step"]
    shares = np.array(changes) / norm["value"]
    if shares.min() > _LEAST_DRAWN:
        axes.loglog(sizes[1:], 100 * shares, line, label=label, color=colour, markersize=4)


def _finish(axes: Axes, title: str, size_name: str, sizes: Sequence[int]) -> None:
    style.chart(axes, title, size_name, "%")
    if not axes.lines:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "none above rounding", ha="center", transform=axes.transAxes)
        return
    axes.set_xticks(sizes, [f"{count:,}" for count in sizes])
    axes.set_xticks([], minor=True)
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
