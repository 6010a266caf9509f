"""A fit: values, intervals, what the data leave open, and how well the counts are matched."""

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
from aedes_fem.studies.fit.records import ObservationsRecord
from aedes_fem.studies.records import DispersalRecord, TrapsRecord

_SYMBOLS = {"mortality": "mortality μ", "capture": "capture τ"}


def present(content: DispersalRecord | TrapsRecord | ObservationsRecord) -> Presentation:
    if content["kind"] == "observations":
        return field_fit.present(content)
    unidentified = {name for group in content["not_identifiable"] for name in group}
    warnings = [
        f"The parameters {' and '.join(_SYMBOLS.get(name, name) for name in group)} are not "
        "separately identifiable: these data fix only a combination of them."
        if len(group) > 1
        else f"{group[0]} is not identifiable: it has no effect on these data."
        for group in content["not_identifiable"]
    ]
    warnings += [
        f"The 95% interval of {name} has no {word} end in the range that was searched."
        for name, word in open_ends(content["parameters"])
        if name not in unidentified
    ]
    table = values_table(content["parameters"])
    if content["kind"] == "dispersal":
        return _dispersal(content, table, warnings)
    return _traps(content, table, warnings)


def _dispersal(content: DispersalRecord, table: Table, warnings: list[str]) -> Presentation:
    diffusion, ranges = content["parameters"]["diffusion"]["value"], content["flight_range"]
    rings = [
        [f"{inner:g}–{outer:g} m", day, observed, expected]
        for (inner, outer, day), observed, expected in zip(
            content["rings"], content["observed"], content["expected"], strict=True
        )
    ]
    how = "Poisson likelihood" if content["method"] == "poisson" else "weighted least squares"
    return Presentation(
        title="Dispersal from mark, release and recapture",
        lead=f"By {how}, the diffusion is {number(diffusion)} m² a day: 90% stay within "
        f"{ranges['plane']:.0f} m in {content['day']:g} days ({ranges['line']:.0f} m by the rule "
        f"for a line). Capture × survival is {number(content['capture_times_survival'])}.",
        numbers={
            "Diffusion (m² a day)": diffusion,
            "Capture × survival": content["capture_times_survival"],
            "Flight range (m)": round(ranges["plane"]),
            "Loss": content["loss"],
        },
        tables=[table, Table("Counts", ["ring", "day", "observed", "expected"], rings)],
        method=f"The counts were fitted by {how}, with a seeded evolutionary search. Intervals "
        "follow the profile of the loss, with the other parameters fitted again at each value.",
        draw=lambda _: _dispersal_figure(content, [str(row[0]) for row in rings]),
        warnings=warnings,
        uses_scenario=False,
    )


def _dispersal_figure(content: DispersalRecord, labels: list[str]) -> Figure:
    figure, (counts, profile) = style.panels(2, 5.1, 3.6)
    counts.bar(range(len(labels)), content["observed"], 0.6, color="#c9d6df", label="observed")
    counts.plot(content["expected"], "o", label="expected")
    counts.set_xticks(range(len(labels)), labels, rotation=0 if len(labels) < 6 else 90)
    style.chart(counts, "Recaptures", "")
    counts.legend()
    curve = content["profile"]
    profile.semilogx(curve["diffusion"], curve["loss"], label="profile")
    profile.axhline(curve["cutoff"], color=style.MUTED, linestyle="--", label="95% cutoff")
    style.chart(profile, "Loss", "diffusion (m² a day)")
    profile.set_ylim(0, 2.5 * curve["cutoff"] or 1)
    profile.legend()
    return figure


def _traps(content: TrapsRecord, table: Table, warnings: list[str]) -> Presentation:
    names, found = list(content["parameters"]), content["parameters"]
    grouped = {name for group in content["not_identifiable"] for name in group}
    warnings += correlation_warnings(names, np.array(content["correlation"]), grouped)
    if not content["converged"]:
        warnings.append(NOT_CONVERGED)
    values = ", ".join(f"{name} = {number(found[name]['value'])}" for name in names)
    density, errors = "the density at its trap", "the model and of the mesh"
    if is_well_mixed(content):
        density, errors = "the mean density of the map", "the model"
    return Presentation(
        title="Calibration to trap counts",
        lead=f"The best fit to {len(content['observed']):,} counts of "
        f"{', '.join(content['species'])} has {values}.",
        numbers={name.removeprefix("parameters."): found[name]["value"] for name in names[:4]}
        | {"Overdispersion": content["dispersion"]},
        tables=[table],
        method=f"Each count is taken as Poisson, about the catch area times {density}. Intervals "
        "come from the Fisher information, widened by the overdispersion. They leave out the error "
        f"of {errors}.",
        draw=lambda _: _traps_figure(content),
        warnings=warnings,
        varied=fitted_keys(names),
    )


def _traps_figure(content: TrapsRecord) -> Figure:
    figure, (scatter, course) = style.panels(2, 5.1, 3.6)
    scatter.scatter(
        content["expected"],
        content["observed"],
        10,
        alpha=0.4,
        linewidths=0,
        rasterized=len(content["days"]) > 3000,
    )
    scatter.axline((0, 0), slope=1, color=style.MUTED, linewidth=1)
    style.chart(scatter, "Each count", "expected", "observed")
    days, of_day, counts = np.unique(content["days"], return_inverse=True, return_counts=True)
    course.plot(days, np.bincount(of_day, content["expected"]) / counts, label="expected")
    course.plot(days, np.bincount(of_day, content["observed"]) / counts, "o", label="observed")
    style.chart(course, "Mean over the traps", "day")
    course.legend()
    return figure
