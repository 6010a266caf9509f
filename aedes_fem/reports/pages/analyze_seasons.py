"""The part of an analysis that `--period` adds: the seasons, beside their average."""

from aedes_fem.base.display import figure as number
from aedes_fem.reports.pages.presentation import Table
from aedes_fem.studies.analyze.records import PeriodicFigures, PeriodicRecord
from aedes_fem.studies.analyze.spatial_words import why_no_r0

METHOD = (
    " The periodic growth rate is the Floquet exponent of a rare population's equations, and the "
    "periodic R₀ is the number by which its births must be divided for that to be 0. The error in "
    "time is judged by halving the steps, and leaves out the error of the mesh. "
    "The time-averaged figures have each rate at its mean over the period."
)


def sentences(periodic: PeriodicRecord, is_uniform: bool) -> str:
    """Return what becomes of a rare population, and what the time average would say."""
    rate = periodic["growth_rate"]
    if rate is None:
        return ""
    averaged = periodic["averaged"]
    if abs(rate) <= (periodic["growth_rate_error"] or 0):
        fate = "neither grows nor falls, within the error"
    else:
        fate = "grows" if rate > 0 else "dies out"
    place = "" if is_uniform else " on the map"
    text = (
        f"Over a period of {periodic['period']:g} days, a rare population{place} {fate}: "
        f"{_both(periodic['r0'], rate)}. With time-averaged rates, "
        f"{_both(averaged['r0'], averaged['growth_rate'])}"
    )
    if rate * (averaged["growth_rate"] or 0) < 0:
        text += ", which is the wrong verdict"
    return text + "."


def _both(r0: float | None, rate: float | None) -> str:
    growth = f"the growth rate is {number(rate)} a day"
    return growth if r0 is None else f"R₀ is {number(r0)} and {growth}"


def numbers(periodic: PeriodicRecord) -> dict[str, object]:
    """Return the tiles."""
    by_label = {
        "Periodic R₀": periodic["r0"],
        "Time-averaged R₀": periodic["averaged"]["r0"],
        "Periodic growth, a day": periodic["growth_rate"],
    }
    return {label: value for label, value in by_label.items() if value is not None}


def table(periodic: PeriodicRecord, is_uniform: bool) -> Table:
    """Return each figure with its error and its time-averaged counterpart."""
    rows: list[list[object]] = []
    for place, figures in _by_place(periodic, is_uniform).items():
        averaged = figures["averaged"]
        if figures["r0"] is not None:
            rows.append(
                [f"R₀, {place}", figures["r0"], _error(figures["r0_error"]), averaged["r0"]]
            )
        if figures["growth_rate"] is not None:
            rate = figures["growth_rate"]
            error = _error(figures["growth_rate_error"])
            rows.append([f"growth a day, {place}", rate, error, averaged["growth_rate"]])
    header = ["", "periodic", "error in time", "time-averaged"]
    return Table(f"Over a period of {periodic['period']:g} days", header, rows)


def _error(error: float | None) -> str:
    return f"{error:.1g}"


def why_missing(periodic: PeriodicRecord, is_uniform: bool) -> list[str]:
    """Return a warning for each place that lacks a periodic figure."""
    warnings = []
    for place, figures in _by_place(periodic, is_uniform).items():
        if figures["r0"] is None:
            missing = "R₀ or growth rate" if figures["growth_rate"] is None else "R₀"
            reason = why_no_r0(figures["r0_obstacle"])
            warnings.append(f"No periodic {missing} is given {place}, since {reason}.")
    return warnings


def _by_place(periodic: PeriodicRecord, is_uniform: bool) -> dict[str, PeriodicFigures]:
    if is_uniform:
        return {"well mixed": periodic["well_mixed"]}
    return {"on the map": periodic, "well mixed": periodic["well_mixed"]}
