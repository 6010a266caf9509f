"""The lead sentence and the key numbers of a run's page.

A population also changes by itself, so only a run without interventions shows what they did.
"""

from aedes_fem.base.display import figure as number
from aedes_fem.reports.shown import stages
from aedes_fem.results.result import Result, are_females
from aedes_fem.results.summary_format import Baseline, Summary
from aedes_fem.scenario.schema import INTERVENTIONS

_NO_BASELINE = (
    "That includes whatever would have happened without the interventions, so it is not their "
    "effect. Set output.baseline = true to compare with the same scenario without them."
)


def lead(result: Result) -> str:
    """Return the outcome of a run in a sentence or two."""
    summary, females = result.summary, result.females
    mesh = summary["mesh"]
    size = f"{number(mesh['area'] / 1e6)} km²" if mesh["dimension"] == 2 else f"{mesh['area']:g} m"
    mixed = ", taken as well mixed" * summary["scenario"]["solver"]["well_mixed"]
    dated = f" from {summary['start']}" if summary["start"] else ""
    opening = (
        f"Over {result.days[-1]:g} days{dated} on {size}{mixed}, the count of "
        f"{_counted_name(summary)}"
    )
    if baseline := summary.get("baseline"):
        untreated = _final_females(summary, baseline)
        change = f" ({_change(females[-1], untreated)})" if untreated > 0 else ""
        return (
            f"{opening} ends at {number(females[-1])}, against {number(untreated)} with no "
            f"intervention{change}."
        )
    course = f"{opening} goes from {number(females[0])} to {number(females[-1])}."
    return f"{course} {_NO_BASELINE}" if _has_interventions(summary) else course


def key_numbers(result: Result) -> dict[str, object]:
    """Return the figures at the top of the page, by label."""
    summary, females = result.summary, result.females
    name, baseline = _counted_name(summary).capitalize(), summary.get("baseline")
    numbers: dict[str, object]
    if baseline:
        untreated = _final_females(summary, baseline)
        means = (
            sum(run["mean"][species] for species in summary["model"]["females"])
            for run in (summary, baseline)
        )
        numbers = {
            f"{name} at the end": females[-1],
            "With no intervention": untreated,
            "Effect at the end": _change(females[-1], untreated),
            "Effect on the mean": _change(*means),
        }
    else:
        numbers = {f"{name} at the start": females[0], f"{name} at the end": females[-1]}
        if females[0] > 0 and not _has_interventions(summary):
            numbers["Change"] = _change(females[-1], females[0])
    numbers |= {f"Released {species}": count for species, count in summary["released"].items()}
    caught = summary.get("caught", {})
    for stage in stages(result):
        if counts := [caught[species] for species in stage.species if species in caught]:
            numbers[f"Caught {stage.name}"] = sum(counts)
    for key, (treated, houses) in summary.get("houses", {}).items():
        if coverage := summary.get("coverage", {}).get(key):
            pieces = f"{treated:,} of {houses:,} {coverage['kind']}"
            numbers[f"Treated by {key}"] = f"{coverage['share']:.0%} of the land, in {pieces}"
        else:  # a run of an earlier release
            numbers[f"Houses or blocks treated by {key}"] = f"{treated:,} of {houses:,}"
    for key, spells in summary.get("triggered", {}).items():
        numbers[f"Days with {key} on"] = sum(off - on for on, off in spells)
    if summary["dose"]:
        numbers["Insecticide dose (m²)"] = summary["dose"]
    if summary["cases"] is not None:
        numbers["Human cases"] = summary["cases"]
        if baseline and baseline["cases"] is not None:
            numbers["Cases with no intervention"] = baseline["cases"]
    return numbers


def _counted_name(summary: Summary) -> str:
    """Return what to call the species that `Result.females` sums."""
    species = summary["model"]["females"]
    if are_females(species):
        others = set(summary["model"]["species"]) - set(species)
        return "wild females" if any("females" in name for name in others) else "females"
    return "wild adults" if species == ["wild"] else " and ".join(species)


def _has_interventions(summary: Summary) -> bool:
    """Releases are judged by `released`, which has a script's own too. Imports are none."""
    imported = set(summary["model"].get("imported", ()))
    if any(count for name, count in summary["released"].items() if name not in imported):
        return True
    return any(summary["scenario"].get(kind) for kind in INTERVENTIONS if kind != "release")


def _final_females(summary: Summary, baseline: Baseline) -> float:
    return sum(baseline["totals"][species][-1] for species in summary["model"]["females"])


def _change(value: float, reference: float) -> str:
    """Return value / reference − 1 as a percentage, or a large ratio as a factor."""
    if reference <= 0:
        return "–"
    ratio = value / reference
    return f"{ratio - 1:+z.1%}" if ratio < 10 else f"× {number(ratio)}"
