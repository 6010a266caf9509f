"""The lead sentence and the key numbers of a run's page.

A population also changes by itself, so only a run without interventions shows what they did.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from aedes_fem.base.arrays import Floats
from aedes_fem.base.display import figure as number
from aedes_fem.reports.shown import stages
from aedes_fem.results.result import Result, are_females
from aedes_fem.results.summary_format import Summary
from aedes_fem.scenario.schema import INTERVENTIONS
from aedes_fem.simulation.accuracy.printing import error_in_words, rounded_figure, rounded_totals

_NO_BASELINE = (
    "That includes whatever would have happened without the interventions, so it is not their "
    "effect. Set output.baseline = true to compare with the same scenario without them."
)
_AREAS_IN_THE_LEAD = 3


class Females(NamedTuple):
    """The count of the species that `Result.females` sums, in one place."""

    first: float
    last: float
    mean: float


def females_in(result: Result, area: str | None = None) -> tuple[Females, Females | None]:
    """Return the females in an area or on the whole map: in the run, and in any baseline."""
    summary = result.summary
    baseline = summary.get("baseline")

    def summed(
        counts: Mapping[str, Sequence[float] | Floats], means: Mapping[str, float]
    ) -> Females:
        species = summary["model"]["females"]
        females = Females(
            first=sum(counts[name][0] for name in species),
            last=sum(counts[name][-1] for name in species),
            mean=sum(means[name] for name in species),
        )
        if area is None:
            return Females(*rounded_totals(result, species, females))
        return Females(*(rounded_figure(summary, count) for count in females))

    if area is None:
        females = summed(result.totals, summary["mean"])
        untreated = summed(baseline["totals"], baseline["mean"]) if baseline else None
    else:
        females = summed(result.areas[area], summary["area_means"][area])
        untreated = (
            summed(baseline["areas"][area], baseline["area_means"][area]) if baseline else None
        )
    return females, untreated


def lead(result: Result) -> str:
    """Return the outcome of a run in a sentence or two."""
    summary = result.summary
    mesh = summary["mesh"]
    size = f"{number(mesh['area'] / 1e6)} km²" if mesh["dimension"] == 2 else f"{mesh['area']:g} m"
    if summary["scenario"]["solver"]["well_mixed"]:
        size += ", taken as well mixed"
    dated = f" from {summary['start']}" if summary["start"] else ""

    sentences = [
        f"Over {result.days[-1]:g} days{dated} on {size}, the count of {counted_name(summary)} "
        f"{_course(*females_in(result))}."
    ]
    for area in list(result.areas)[:_AREAS_IN_THE_LEAD]:
        sentences.append(f"In the area “{area}” it {_course(*females_in(result, area))}.")
    if _has_interventions(summary) and not summary.get("baseline"):
        sentences.append(_NO_BASELINE)
    return " ".join(sentences)


def _course(females: Females, untreated: Females | None) -> str:
    """Return what a count did, as the end of a sentence."""
    if untreated is None:
        return f"goes from {number(females.first)} to {number(females.last)}"
    course = (
        f"ends at {number(females.last)}, against {number(untreated.last)} with no intervention"
    )
    if untreated.last > 0:
        course += f" ({effect(females.last, untreated.last)})"
    return course


def key_numbers(result: Result) -> dict[str, object]:
    """Return the figures at the top of the page, by label."""
    summary = result.summary
    numbers = _female_numbers(result) | _effort_numbers(result) | _case_numbers(summary)
    if "largest_error" in summary:
        numbers["Largest error"] = error_in_words(summary["largest_error"]["error"])
    return numbers


def _female_numbers(result: Result) -> dict[str, object]:
    summary = result.summary
    name = counted_name(summary).capitalize()
    females, untreated = females_in(result)
    numbers: dict[str, object]
    if untreated:
        numbers = {
            f"{name} at the end": females.last,
            "With no intervention": untreated.last,
            "Effect at the end": effect(females.last, untreated.last),
            "Effect on the mean": effect(females.mean, untreated.mean),
        }
    else:
        numbers = {f"{name} at the start": females.first, f"{name} at the end": females.last}
        if females.first > 0 and not _has_interventions(summary):
            numbers["Change"] = effect(females.last, females.first)
    for area in list(result.areas)[:_AREAS_IN_THE_LEAD]:
        in_area, untreated_in_area = females_in(result, area)
        if untreated_in_area:
            numbers[f"Effect at the end in {area}"] = effect(in_area.last, untreated_in_area.last)
    return numbers


def _effort_numbers(result: Result) -> dict[str, object]:
    """Return how much was released, caught, treated and sprayed."""
    summary = result.summary
    numbers: dict[str, object] = {
        f"Released {species}": count for species, count in summary["released"].items()
    }
    caught = summary.get("caught", {})
    for stage in stages(result):
        if counts := [caught[species] for species in stage.species if species in caught]:
            numbers[f"Caught {stage.name}"] = rounded_figure(summary, sum(counts))
    for key, (treated, houses) in summary.get("houses", {}).items():
        if coverage := summary.get("coverage", {}).get(key):
            pieces = f"{treated:,} of {houses:,} {coverage['kind']}"
            numbers[f"Treated by {key}"] = f"{coverage['share']:.0%} of the land, in {pieces}"
        else:  # a run stored by an earlier version
            numbers[f"Houses or blocks treated by {key}"] = f"{treated:,} of {houses:,}"
    for key, spells in summary.get("triggered", {}).items():
        numbers[f"Days with {key} on"] = sum(off - on for on, off in spells)
    if summary["dose"]:
        numbers["Insecticide dose (m²)"] = summary["dose"]
    return numbers


def _case_numbers(summary: Summary) -> dict[str, object]:
    baseline = summary.get("baseline")
    numbers: dict[str, object] = {}
    if summary["cases"] is not None:
        numbers["Human cases"] = rounded_figure(summary, summary["cases"])
        if baseline and baseline["cases"] is not None:
            numbers["Cases with no intervention"] = rounded_figure(summary, baseline["cases"])
    return numbers


def counted_name(summary: Summary) -> str:
    """Return what to call the species that `Result.females` sums."""
    species = summary["model"]["females"]
    if are_females(species):
        others = set(summary["model"]["species"]) - set(species)
        return "wild females" if any("females" in name for name in others) else "females"
    return "wild adults" if species == ["wild"] else " and ".join(species)


def _has_interventions(summary: Summary) -> bool:
    """Return whether a run had an intervention. A release of an imported species is not one.

    Releases are read from `released`, and not from the scenario, to include a script's own.
    """
    imported = set(summary["model"].get("imported", ()))
    if any(count for name, count in summary["released"].items() if name not in imported):
        return True
    return any(summary["scenario"].get(kind) for kind in INTERVENTIONS if kind != "release")


def effect(value: float, reference: float) -> str:
    """Return value / reference − 1 as a percentage, or a large ratio as a factor."""
    if reference <= 0:
        return "–"
    ratio = value / reference
    return f"{ratio - 1:+z.1%}" if ratio < 10 else f"× {number(ratio)}"
