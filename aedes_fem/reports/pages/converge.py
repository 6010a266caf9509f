"""A convergence study: errors and observed orders."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.pages.presentation import Presentation, Table, percent
from aedes_fem.studies.records import ConvergeRecord

_HEADER = ["species", "as run", "extrapolated", "error", "in space", "order", "in time", "order"]


def present(content: ConvergeRecord) -> Presentation:
    totals = content["totals"]
    name = max(content["females"], key=lambda species: totals[species]["value"])
    main = totals[name]

    def order(value: float | None) -> str:
        return "–" if value is None else f"{value:.2f}"

    rows = [
        [
            species,
            found["value"],
            found["extrapolated"],
            percent(found["relative_error"], 2),
            found["space_error"],
            order(found["space_order"]),
            found["time_error"],
            order(found["time_order"]),
        ]
        for species, found in totals.items()
    ]
    larger = "space" if abs(main["space_error"]) > abs(main["time_error"]) else "time"
    its_order = main["space_order"] if larger == "space" else main["time_order"]
    doubtful = (main["relative_error"] or 0) > 1e-4 and not 1 <= (its_order or 0) <= 3.5
    lead = f"On day {content['day']:g} the scenario gives {number(main['value'])} {name}"
    if main["relative_error"] is None:
        lead += f", with a numerical error of about {number(main['error'])}."
    else:
        lead += f", with a numerical error of about {percent(main['relative_error'], 2)}, most of "
        lead += f"it from the {'mesh' if larger == 'space' else 'time steps'}."
    left_out = "the error of the model"
    if (scenario := content.get("scenario")) and "from" in scenario["initial"]:
        left_out += ", and that of the earlier run from which this one starts"
    return Presentation(
        title="Accuracy of a scenario",
        lead=lead,
        numbers={
            "As run": main["value"],
            "Extrapolated": main["extrapolated"],
            "Order in space": order(main["space_order"]),
            "Order in time": order(main["time_order"]),
        },
        tables=[Table(f"Totals on day {content['day']:g}", _HEADER, rows)],
        method="Every edge of the mesh, and separately every time step, was halved "
        f"{len(content['steps']) - 1} times. Each series was extrapolated by Richardson's method; "
        f"the error is the sum of the sizes of the two parts. It leaves out {left_out}.",
        draw=lambda _: _figure(content),
        warnings=doubtful * ["The order is far from 2, so this estimate is rough. Start finer."],
    )


def _figure(content: ConvergeRecord) -> Figure:
    figure, panels = style.panels(2, 5.1, 3.6)
    parts = (content["vertices"], "vertices", "mesh"), (content["steps"], "steps", "time steps")
    for axes, (sizes, size, cause) in zip(panels, parts, strict=True):
        for name, found in list(content["totals"].items())[: len(style.PALETTE)]:
            values = np.array(found["by_mesh"] if cause == "mesh" else found["by_step"])
            first_error = found["space_error"] if cause == "mesh" else found["time_error"]
            errors = np.abs(values - values[0] + first_error) / (found["value"] or 1)
            if errors.min() > 1e-10:
                axes.loglog(sizes, 100 * errors, "o-", label=name, markersize=4)
        style.chart(axes, f"Error from the {cause}", size, "%")
        if axes.lines:
            axes.set_xticks(sizes, [f"{count:,}" for count in sizes])
            axes.set_xticks([], minor=True)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.legend()
    return figure
