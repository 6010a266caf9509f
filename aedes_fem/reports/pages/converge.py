"""A convergence study: errors and observed orders."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.pages.presentation import Presentation, Table, percent
from aedes_fem.studies.records import ConvergeRecord

_HEADER = ["species", "as run", "extrapolated", "error", "in space", "order", "in time", "order"]
_NOTICEABLE_ERROR = 1e-4  # relative; below it, an odd order gets no warning


def present(content: ConvergeRecord) -> Presentation:
    """Return the presentation of a convergence study, led by the most numerous kind of female."""
    totals = content["totals"]
    name = max(content["females"], key=lambda species: totals[species]["value"])
    main = totals[name]
    rows = [
        [
            species,
            total["value"],
            total["extrapolated"],
            percent(total["relative_error"], 2),
            total["space_error"],
            _order_text(total["space_order"]),
            total["time_error"],
            _order_text(total["time_order"]),
        ]
        for species, total in totals.items()
    ]

    if abs(main["space_error"]) > abs(main["time_error"]):
        main_cause = "mesh"
        order = main["space_order"]
    else:
        main_cause = "time steps"
        order = main["time_order"]
    lead = f"On day {content['day']:g} the scenario gives {number(main['value'])} {name}"
    warnings = []
    if main["relative_error"] is None:
        lead += f", with a numerical error of about {number(main['error'])}."
    else:
        lead += (
            f", with a numerical error of about {percent(main['relative_error'], 2)}, most of "
            f"it from the {main_cause}."
        )
        is_order_near_2 = order is not None and 1 <= order <= 3.5
        if main["relative_error"] > _NOTICEABLE_ERROR and not is_order_near_2:
            warnings.append("The order is far from 2, so this estimate is rough. Start finer.")

    left_out = "the error of the model"
    scenario = content.get("scenario")
    if scenario and "from" in scenario["initial"]:
        left_out += ", and that of the earlier run from which this one starts"
    return Presentation(
        title="Accuracy of a scenario",
        lead=lead,
        numbers={
            "As run": main["value"],
            "Extrapolated": main["extrapolated"],
            "Order in space": _order_text(main["space_order"]),
            "Order in time": _order_text(main["time_order"]),
        },
        tables=[Table(f"Totals on day {content['day']:g}", _HEADER, rows)],
        method="Every edge of the mesh, and separately every time step, was halved "
        f"{len(content['steps']) - 1} times. Each series was extrapolated by Richardson's method; "
        f"the error is the sum of the sizes of the two parts. It leaves out {left_out}.",
        draw=lambda _: _figure(content),
        warnings=warnings,
    )


def _order_text(order: float | None) -> str:
    return "–" if order is None else f"{order:.2f}"


def _figure(content: ConvergeRecord) -> Figure:
    """Return each total's distance from its extrapolated value, by mesh and by time step."""
    figure, panels = style.panels(2, width=5.1, height=3.6)
    refinements = [
        ("mesh", "vertices", content["vertices"]),
        ("time steps", "steps", content["steps"]),
    ]
    for axes, (cause, size_name, sizes) in zip(panels, refinements, strict=True):
        for name, total in list(content["totals"].items())[: len(style.PALETTE)]:
            values = np.array(total["by_mesh"] if cause == "mesh" else total["by_step"])
            first_error = total["space_error"] if cause == "mesh" else total["time_error"]
            errors = np.abs(values - values[0] + first_error) / (total["value"] or 1)
            if errors.min() > 1e-10:
                axes.loglog(sizes, 100 * errors, "o-", label=name, markersize=4)
        style.chart(axes, f"Error from the {cause}", size_name, "%")
        if axes.lines:
            axes.set_xticks(sizes, [f"{count:,}" for count in sizes])
            axes.set_xticks([], minor=True)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.legend()
    return figure
