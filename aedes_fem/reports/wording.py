"""A run's keys, days and shares in plain words."""

import math
from datetime import date, timedelta

from aedes_fem.results.summary_format import ScenarioDict, Summary, are_females

_ABBREVIATIONS = {"gm": "GM"}
_TABLE_WORDS = {"movement": "rule of movement"}


def species_name(summary: Summary, name: str) -> str:
    """Return a species or a stage in words, with any trait that sets it apart from the wild."""
    model = summary["model"]
    words = " ".join(_ABBREVIATIONS.get(word, word) for word in name.split("_") if word)
    if model.get("trait") and name in model["introduced"]:
        return f"{words} ({model['trait']})"
    if model.get("trait") and not words.startswith("wild"):
        return f"wild {words}"
    return words or name


def counted_name(summary: Summary) -> str:
    """Return what to call the species that `Result.females` sums."""
    model = summary["model"]
    species = model["females"]
    if are_females(species):
        others = set(model["species"]) - set(species) - set(model.get("parts", ()))
        return "wild females" if any("females" in name for name in others) else "females"
    if species == ["wild"]:
        return "wild adults"
    return " and ".join(species_name(summary, name) for name in species)


def intervention_name(summary: Summary, key: str) -> str:
    """Return "spray" for `spray.0`, or "1st spray" if the scenario has several."""
    kind, _, index = key.partition(".")
    return table_name(summary["scenario"], kind, int(index))


def table_name(scenario: ScenarioDict, kind: str, index: int) -> str:
    """Return the name of one of a scenario's repeated tables, as `intervention_name` does."""
    words = _TABLE_WORDS.get(kind, kind.replace("_", " "))
    if index == 0 and len(scenario.get(kind, ())) < 2:
        return words
    number = index + 1
    ending = "th"
    if number % 100 not in (11, 12, 13):
        ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{ending} {words}"


def capitalised(words: str) -> str:
    """Return words with a capital first letter, and the others as they are."""
    return words[:1].upper() + words[1:]


def percentage(share: float, error: float = 0, sign: str = "") -> str:
    """Return a share in percent, with a decimal unless its absolute `error` reaches a whole one."""
    if math.isnan(share):
        return "–"
    decimals = 1 if error < 0.01 else 0
    return f"{share:{sign}z.{decimals}%}"


def date_of(summary: Summary, day: float) -> date | None:
    """Return the date of a day, unless the run has no start date or outlasts the calendar."""
    if not summary["start"]:
        return None
    try:
        return date.fromisoformat(summary["start"][:10]) + timedelta(days=day + 1e-9)
    except OverflowError:
        return None


def day_name(summary: Summary, day: float) -> str:
    """Return "5 Jan 2026", or "day 30" if the day has no date or is not a whole one."""
    when = date_of(summary, day)
    if when is None:
        return f"day {day:g}"
    words = f"{when.day} {when:%b %Y}"
    return words if float(day).is_integer() else f"{words} (day {day:g})"
