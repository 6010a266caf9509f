"""The treated area on a run's page, where it stands first among the named areas."""

from dataclasses import replace

import numpy as np

from aedes_fem.results.result import BySpecies, Result
from aedes_fem.results.summary_format import AROUND_POINTS, Summary

TREATED = "treated area"


def with_treated_area(result: Result) -> Result:
    """Return the result with its treated area among its areas, if the run counted one."""
    summary = result.summary.copy()
    treated = summary.get("treated_area")
    if treated is None or TREATED in result.areas:
        return result

    counts: BySpecies = {
        species: np.interp(result.days, treated["days"], by_day)
        for species, by_day in treated["counts"].items()
    }
    summary["area_means"] = {TREATED: treated["mean"], **summary.get("area_means", {})}
    if baseline := summary.get("baseline"):
        baseline = baseline.copy()
        untreated = baseline["treated_area"]
        baseline["areas"] = {TREATED: untreated["counts"], **baseline.get("areas", {})}
        baseline["area_means"] = {TREATED: untreated["mean"], **baseline.get("area_means", {})}
        summary["baseline"] = baseline
    return replace(result, summary=summary, areas={TREATED: counts, **result.areas})


def area_name(area: str) -> str:
    """Return what a sentence calls an area."""
    return f"the {TREATED}" if area == TREATED else f"the area “{area}”"


def treated_area_note(summary: Summary) -> str | None:
    """Return what the treated area is, if the page has one."""
    treated = summary.get("treated_area")
    if treated is None or TREATED in summary.get("areas", ()):
        return None
    share = f"{100 * treated['size'] / summary['mesh']['area']:.3g}%"
    note = f"The treated area is the {share} of the map where the scenario's interventions act."
    if any(place["points"] for place in summary.get("places", {}).values()):
        note += f" A point stands for the land within {AROUND_POINTS:g} m of it."
    return f"{note} The numerical error in it is measured only if you name it as an [[area]]."
