"""The lead and the key numbers of a run's page, in the order of its outcomes.

Human cases come first, then the share of a trait that replaces the wild one, and then the females.
A population also changes by itself, so only a run without interventions shows what they did.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aedes_fem.base.display import figure as number
from aedes_fem.reports.shown import Shown, females, replacements, stages
from aedes_fem.reports.treated_area import TREATED, area_name
from aedes_fem.reports.wording import (
    capitalised,
    day_name,
    intervention_name,
    percentage,
    species_name,
)
from aedes_fem.results.dengue import CASES, has_dengue
from aedes_fem.results.result import Result
from aedes_fem.results.summary_format import Summary
from aedes_fem.scenario.schema import INTERVENTIONS
from aedes_fem.simulation.accuracy.printing import (
    error_in_words,
    error_of_sum,
    largest_error,
    rounded_figure,
    rounded_totals,
)
from aedes_fem.simulation.case_table import Cases, cases_in, cost_of_a_case, to_few_digits

_NO_BASELINE = (
    "That includes whatever would have happened without the interventions, so it is not their "
    "effect. Set output.baseline = true to compare with the same scenario without them."
)
_NO_AREA = (
    "These figures are for the whole map, of which only a part is treated. To get them for the "
    "treated area too, add an [[area]] with a name and the same place as the intervention."
)
_ONLY_DELAYED = (
    "More had been averted on an earlier day, so some cases are only delayed. If the outbreak has "
    "not ended, run for longer."
)
_AREAS_IN_THE_LEAD = 3
_NOTABLE_DELAY = 0.02  # of the cases averted at their highest
_NOTABLE_REBOUND = 0.1  # of the count with no intervention


class Course(NamedTuple):
    """The count of the females in one place, and its relative error, or 0 if that is unknown."""

    first: float
    last: float
    mean: float
    error: float


def females_in(result: Result, area: str | None = None) -> tuple[Course, Course | None]:
    """Return the females in an area or on the whole map: in the run, and in any baseline."""
    summary = result.summary
    baseline = summary.get("baseline")
    shown = females(result)

    def course(counts: Mapping[str, Any], means: Mapping[str, float]) -> Course:
        by_day = shown.total(counts)
        values = [float(by_day[0]), float(by_day[-1]), float(shown.total(means))]
        if area is None:
            first, last, mean = rounded_totals(result, shown.species, values)
            return Course(first, last, mean, error_of_sum(result, shown.species) or 0)
        first, last, mean = (rounded_figure(summary, count) for count in values)
        return Course(first, last, mean, largest_error(summary))

    if area is None:
        treated = course(result.totals, summary["mean"])
        untreated = course(baseline["totals"], baseline["mean"]) if baseline else None
    else:
        treated = course(result.areas[area], summary["area_means"][area])
        untreated = (
            course(baseline["areas"][area], baseline["area_means"][area]) if baseline else None
        )
    return treated, untreated


def shares_in(result: Result, shown: Shown, area: str | None = None) -> list[str]:
    """Return a share in an area or on the whole map: at first, at last and at its highest."""
    by_day = shown.of(result.totals if area is None else result.areas[area])
    error = largest_error(result.summary)
    shares = map(float, (by_day[0], by_day[-1], np.fmax.reduce(by_day)))
    return [percentage(share, error * share) for share in shares]


def lead(result: Result) -> str:
    """Return the outcomes of a run in a few sentences."""
    summary = result.summary
    mesh = summary["mesh"]
    size = f"{mesh['area']:g} m"
    if mesh["dimension"] == 2:
        size = f"{number(float(f'{mesh["area"] / 1e6:.3g}'))} km²"
    if summary["scenario"]["solver"]["well_mixed"]:
        size += ", taken as well mixed"
    dated = f" from {day_name(summary, 0)}" if summary["start"] else ""

    # Each outcome has a sentence for the whole map, and then one for each area.
    outcomes = []
    if _has_cases(summary):
        outcomes.append(_case_sentences(result))
    if shown := main_replacement(result):
        outcomes.append(_share_sentences(result, shown))
    outcomes.append(_female_sentences(result))
    (opening, *sentences), *others = outcomes
    sentences.insert(0, f"Over {result.days[-1]:g} days{dated} on {size}, {opening}")
    if others:
        sentences.append(f"On the whole map, {others[0][0]}")
    if _has_interventions(summary) and not summary.get("baseline"):
        sentences.append(_NO_BASELINE)
    return " ".join(sentences)


def main_replacement(result: Result) -> Shown | None:
    """Return the share of the trait that the page leads with, if any replaces the wild one."""
    shares = replacements(result)
    return shares[0] if shares else None


def _in(area: str) -> str:
    """Return the end of a label for an area."""
    return f"in the {TREATED}" if area == TREATED else f"in {area}"


def _lead_areas(result: Result) -> list[str]:
    return list(result.areas)[: _AREAS_IN_THE_LEAD + (TREATED in result.areas)]


def _has_cases(summary: Summary) -> bool:
    """Return whether a run is about cases: it has `[dengue]`, or it or its baseline has any."""
    baseline = summary.get("baseline")
    return has_dengue(summary["model"]) or bool(
        summary["cases"] or (baseline and baseline["cases"])
    )


def _case_sentences(result: Result) -> list[str]:
    whole_map = cases_in(result)
    sentences = [f"there are {_case_words(whole_map)}."]
    if (cost := cost_of_a_case(result)) is not None:
        sentences.append(f"Each case averted costs {number(cost)}.")
    if has_dengue(result.summary["model"]):
        for area in _inhabited_areas(result):
            words = _case_words(cases_in(result, area))
            sentences.append(f"In {area_name(area)} there are {words}.")
        if _is_catching_up(result):
            sentences.append(_ONLY_DELAYED)
    return sentences


def _inhabited_areas(result: Result) -> list[str]:
    return [area for area in _lead_areas(result) if cases_in(result, area).residents]


def _is_catching_up(result: Result) -> bool:
    """Return whether cases are averted, but fewer on the last day than on an earlier one."""
    baseline = result.summary.get("baseline")
    if not baseline:
        return False
    cases = np.interp(baseline["days"], result.days, result.totals[CASES])
    averted = np.array(baseline["totals"][CASES]) - cases
    return bool(0 < averted[-1] < (1 - _NOTABLE_DELAY) * averted.max())


def _case_words(cases: Cases) -> str:
    words = f"{number(cases.infected)} human cases"
    if cases.untreated is None or cases.averted is None:
        if cases.residents:
            words += f" among {number(cases.residents)} residents"
        return words
    words += f", against {number(cases.untreated)} with no intervention"
    if cases.is_within_error:
        return f"{words}, a difference that may be numerical error"
    if cases.averted > 0:
        return f"{words}, so {number(cases.averted)} are averted"
    return f"{words}, so none is averted"


def _share_sentences(result: Result, shown: Shown) -> list[str]:
    def course(area: str | None) -> str:
        first, last, highest = shares_in(result, shown, area)
        peak = f", after a peak of {highest}" if highest not in (first, last) else ""
        return f"goes from {first} to {last}{peak}"

    in_areas = [f"In {area_name(area)} it {course(area)}." for area in _lead_areas(result)]
    return [f"the {shown.name} {course(None)}.", *in_areas]


def _female_sentences(result: Result) -> list[str]:
    def course(area: str | None) -> str:
        treated, untreated = females_in(result, area)
        if untreated is None:
            return f"goes from {number(treated.first)} to {number(treated.last)}"
        words = (
            f"ends at {number(treated.last)}, against {number(untreated.last)} with no intervention"
        )
        if untreated.last > 0:
            words += f" ({effect(treated.last, untreated.last, treated.error)})"
        return words + _rebound(result, area, treated.error)

    in_areas = [f"In {area_name(area)} it {course(area)}." for area in _lead_areas(result)]
    return [f"the count of {females(result).name} {course(None)}.", *in_areas]


def _rebound(result: Result, area: str | None, error: float) -> str:
    """Return the words on the largest fall against the baseline, if much of that was made up."""
    baseline = result.summary.get("baseline")
    assert baseline is not None
    shown = females(result)
    counts = shown.total(result.totals if area is None else result.areas[area])
    treated = np.interp(baseline["days"], result.days, counts)
    untreated = shown.total(baseline["totals"] if area is None else baseline["areas"][area])
    if untreated.min() <= 0:
        return ""
    ratios = treated / untreated
    row = int(ratios.argmin())
    if ratios[row] > min(ratios[-1], 1) - _NOTABLE_REBOUND:
        return ""
    when = day_name(result.summary, baseline["days"][row])
    return f", after a low of {effect(treated[row], untreated[row], error)} on {when}"


def area_advice(summary: Summary) -> str | None:
    """Return how to get figures for a treated part of the map that the run has not counted."""
    if summary.get("areas") or not _has_interventions(summary):
        return None
    places = summary.get("places", {}).values()
    return _NO_AREA if places and all(any(place.values()) for place in places) else None


def key_numbers(result: Result) -> dict[str, object]:
    """Return the figures at the top of the page, by label."""
    summary = result.summary
    numbers = _case_numbers(result) if _has_cases(summary) else {}
    if shown := main_replacement(result):
        name = capitalised(shown.name)
        numbers[f"{name} at the end"] = shares_in(result, shown)[1]
        for area in _lead_areas(result):
            numbers[f"{name} at the end {_in(area)}"] = shares_in(result, shown, area)[1]
    if not numbers:
        numbers = _female_numbers(result)
    numbers |= _cost_numbers(summary) | _effort_numbers(result)
    if "largest_error" in summary:
        numbers["Largest numerical error"] = error_in_words(largest_error(summary))
    return numbers


def _case_numbers(result: Result) -> dict[str, object]:
    summary = result.summary
    cases = cases_in(result)
    numbers: dict[str, object] = {"Human cases": cases.infected}
    if cases.untreated is not None:
        numbers["Cases with no intervention"] = cases.untreated
        numbers["Cases averted"] = cases.averted
    elif cases.per_thousand is not None:
        numbers["Cases per 1,000 residents"] = cases.per_thousand
    if has_dengue(summary["model"]):
        for area in _inhabited_areas(result):
            in_area = cases_in(result, area)
            if in_area.averted is None:
                numbers[f"Cases {_in(area)}"] = in_area.infected
            else:
                numbers[f"Cases averted {_in(area)}"] = in_area.averted
    if (cost := cost_of_a_case(result)) is not None:
        numbers["Cost for each case averted"] = cost
    return numbers


def _female_numbers(result: Result) -> dict[str, object]:
    name = capitalised(females(result).name)
    treated, untreated = females_in(result)
    numbers: dict[str, object]
    if untreated:
        numbers = {
            f"{name} at the end": treated.last,
            "With no intervention": untreated.last,
            "Effect at the end": effect(treated.last, untreated.last, treated.error),
            "Effect on the mean": effect(treated.mean, untreated.mean, treated.error),
        }
    else:
        numbers = {f"{name} at the start": treated.first, f"{name} at the end": treated.last}
        if treated.first > 0 and not _has_interventions(result.summary):
            numbers["Change"] = effect(treated.last, treated.first, treated.error)
    for area in _lead_areas(result):
        treated, untreated = females_in(result, area)
        if untreated:
            in_area = effect(treated.last, untreated.last, treated.error)
            numbers[f"Effect at the end {_in(area)}"] = in_area
    return numbers


def _cost_numbers(summary: Summary) -> dict[str, object]:
    if summary.get("cost") is None:
        return {}
    is_whole = None not in summary["costs"].values()
    return {"Cost" if is_whole else "Cost of the interventions that have one": summary["cost"]}


def _effort_numbers(result: Result) -> dict[str, object]:
    """Return how much was released, caught and treated."""
    summary = result.summary
    numbers: dict[str, object] = {}
    for species, count in summary["released"].items():
        verb = "Imported" if species in summary["model"].get("imported", ()) else "Released"
        numbers[f"{verb} {species_name(summary, species)}"] = count
    caught = summary.get("caught", {})
    for stage in stages(result):
        if counts := [caught[species] for species in stage.species if species in caught]:
            numbers[f"Caught {stage.name}"] = rounded_figure(summary, sum(counts))
    for key, (treated, houses) in summary.get("houses", {}).items():
        name = intervention_name(summary, key)
        if coverage := summary.get("coverage", {}).get(key):
            pieces = f"{treated:,} of {houses:,} {coverage['kind']}"
            numbers[f"Land treated by the {name}, in {pieces}"] = f"{coverage['share']:.0%}"
        else:  # a run stored by an earlier version
            numbers[f"Houses or blocks treated by the {name}"] = f"{treated:,} of {houses:,}"
    for key, spells in summary.get("triggered", {}).items():
        name = intervention_name(summary, key)
        numbers[f"Days with the {name} switched on"] = sum(off - on for on, off in spells)
    return numbers


def _has_interventions(summary: Summary) -> bool:
    """Return whether a run had an intervention. A release of an imported species is not one.

    Releases are read from `released`, and not from the scenario, to include a script's own.
    """
    imported = set(summary["model"].get("imported", ()))
    if any(count for name, count in summary["released"].items() if name not in imported):
        return True
    return any(summary["scenario"].get(kind) for kind in INTERVENTIONS if kind != "release")


def effect(value: float, reference: float, error: float) -> str:
    """Return value / reference − 1 in percent, or a large ratio as a factor.

    `error` is the relative error of each.
    """
    if reference <= 0:
        return "–"
    ratio = value / reference
    if ratio >= 10:
        return f"× {number(to_few_digits(ratio))}"
    return percentage(ratio - 1, error * ratio, sign="+")
