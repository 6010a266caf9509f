"""A fit: values, intervals, what the data leave open, and how well the counts are matched."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.pages import field_fit
from aedes_fem.reports.pages.fit_words import (
    NOT_CONVERGED,
    correlation_warnings,
    fitted_keys,
    open_ends,
    values_table,
)
from aedes_fem.reports.pages.presentation import Presentation, Table, is_well_mixed
from aedes_fem.studies.fit.records import (
    Dispersal,
    DispersalRecord,
    ObservationsRecord,
    TrapsRecord,
)

_SYMBOLS = {"mortality": "mortality μ", "capture": "capture τ"}


def present(content: DispersalRecord | TrapsRecord | ObservationsRecord) -> Presentation:
    """Return the presentation of a fit to recaptures, to a table of traps or to observations."""
    presentation = _of_its_kind(content)
    for dispersal in content.get("dispersal", ()):
        presentation = _with_dispersal(presentation, dispersal)
    return presentation


def _with_dispersal(presentation: Presentation, dispersal: Dispersal) -> Presentation:
    """Return a presentation that also has what recaptures say of the marked mosquitoes."""
    figures = {
        "diffusion (m² a day)": dispersal["diffusion"],
        "daily survival": dispersal["daily_survival"],
        f"mean distance after {dispersal['day']:g} days (m)": dispersal["mean_distance"],
        "mean distance in a lifetime (m)": dispersal["lifetime_distance"],
    }
    table = replace(
        values_table(figures),
        heading=f"Dispersal and survival of the released {dispersal['species'] or 'mosquitoes'}",
    )
    method = (
        " Distances are from the place of release, by diffusion alone in an open plane. Survival "
        "counts a lost mark as a death."
    )
    first, *others = presentation.tables
    tables = [first, table, *others]
    return replace(presentation, tables=tables, method=presentation.method + method)


def _of_its_kind(content: DispersalRecord | TrapsRecord | ObservationsRecord) -> Presentation:
    if content["kind"] == "observations":
        return field_fit.present(content)

    unidentified = _unidentified(content)
    warnings = [_identifiability_warning(group) for group in content["not_identifiable"]]
    warnings += [
        f"The 95% interval of {name} has no {word} end in the range that was searched."
        for name, word in open_ends(content["parameters"])
        if name not in unidentified
    ]
    table = values_table(content["parameters"])
    if content["kind"] == "dispersal":
        return _dispersal(content, table, warnings)
    return _traps(content, table, warnings)


def _unidentified(content: DispersalRecord | TrapsRecord) -> set[str]:
    return {name for group in content["not_identifiable"] for name in group}


def _identifiability_warning(group: list[str]) -> str:
    if len(group) == 1:
        return f"{group[0]} is not identifiable: it has no effect on these data."
    names = " and ".join(_SYMBOLS.get(name, name) for name in group)
    return (
        f"The parameters {names} are not separately identifiable: these data fix only a "
        "combination of them."
    )


def _dispersal(content: DispersalRecord, table: Table, warnings: list[str]) -> Presentation:
    diffusion = content["parameters"]["diffusion"]["value"]
    ranges = content["flight_range"]
    rings = [
        [f"{inner:g}–{outer:g} m", day, observed, expected]
        for (inner, outer, day), observed, expected in zip(
            content["rings"], content["observed"], content["expected"], strict=True
        )
    ]
    criterion = "Poisson likelihood" if content["method"] == "poisson" else "weighted least squares"
    reading = "The table has no traps, so every square metre is taken to be searched equally well."
    if content.get("by_traps"):
        reading = "Each trap is taken to sample the mean density of its ring."
    return Presentation(
        title="Dispersal from mark, release and recapture",
        lead=f"By {criterion}, the diffusion is {number(diffusion)} m² a day: 90% stay within "
        f"{ranges['plane']:.0f} m in {content['day']:g} days ({ranges['line']:.0f} m by the rule "
        f"for a line). Capture × survival is {number(content['capture_times_survival'])}. "
        f"{reading}",
        numbers={
            "Diffusion (m² a day)": diffusion,
            "Capture × survival": content["capture_times_survival"],
            "Flight range (m)": round(ranges["plane"]),
            "Loss": content["loss"],
        },
        tables=[table, Table("Counts", ["ring", "day", "observed", "expected"], rings)],
        method=f"The counts were fitted by {criterion}, with a seeded evolutionary search. "
        "Intervals follow the profile of the loss, with the other parameters fitted again at each "
        "value.",
        draw=lambda _: _dispersal_figure(content, [str(row[0]) for row in rings]),
        warnings=warnings,
        uses_scenario=False,
    )


def _dispersal_figure(content: DispersalRecord, labels: list[str]) -> Figure:
    figure, (counts, profile) = style.panels(2, width=5.1, height=3.6)
    counts.bar(
        range(len(labels)), content["observed"], width=0.6, color="#c9d6df", label="observed"
    )
    counts.plot(content["expected"], "o", label="expected")
    counts.set_xticks(range(len(labels)), labels, rotation=0 if len(labels) < 6 else 90)
    style.chart(counts, "Recaptures", "")
    counts.legend()

    curve = content["profile"]
    profile.semilogx(curve["diffusion"], curve["loss"], label="profile")
    profile.axhline(curve["cutoff"], color=style.MUTED, linestyle="--", label="95% cutoff")
    style.chart(profile, "Loss", "diffusion (m² a day)")
    profile.set_ylim(0, 2.5 * curve["cutoff"] if curve["cutoff"] else 1)
    profile.legend()
    return figure


def _traps(content: TrapsRecord, table: Table, warnings: list[str]) -> Presentation:
    values = {name: estimate["value"] for name, estimate in content["parameters"].items()}
    names = list(values)
    correlation = np.array(content["correlation"])
    warnings += correlation_warnings(names, correlation, reported=_unidentified(content))
    if not content["converged"]:
        warnings.append(NOT_CONVERGED)

    numbers: dict[str, object] = {
        name.removeprefix("parameters."): values[name] for name in names[:4]
    }
    numbers["Overdispersion"] = content["dispersion"]
    best_fit = ", ".join(f"{name} = {number(value)}" for name, value in values.items())
    if is_well_mixed(content):
        density = "the mean density of the map"
        errors = "the model"
    else:
        density = "the density at its trap"
        errors = "the model and of the mesh"
    return Presentation(
        title="Calibration to trap counts",
        lead=f"The best fit to {len(content['observed']):,} counts of "
        f"{', '.join(content['species'])} has {best_fit}.",
        numbers=numbers,
        tables=[table],
        method=f"Each count is taken as Poisson, about the catch area times {density}. Intervals "
        "come from the Fisher information, widened by the overdispersion. They leave out the error "
        f"of {errors}.",
        draw=lambda _: _traps_figure(content),
        warnings=warnings,
        varied=fitted_keys(names),
    )


def _traps_figure(content: TrapsRecord) -> Figure:
    figure, (scatter, course) = style.panels(2, width=5.1, height=3.6)
    scatter.scatter(
        content["expected"],
        content["observed"],
        s=10,
        alpha=0.4,
        linewidths=0,
        rasterized=len(content["days"]) > 3000,
    )
    scatter.axline((0, 0), slope=1, color=style.MUTED, linewidth=1)
    style.chart(scatter, "Each count", "expected", "observed")

    days, day_indices, counts = np.unique(content["days"], return_inverse=True, return_counts=True)
    course.plot(days, np.bincount(day_indices, content["expected"]) / counts, label="expected")
    course.plot(days, np.bincount(day_indices, content["observed"]) / counts, "o", label="observed")
    style.chart(course, "Mean over the traps", "day")
    course.legend()
    return figure
