"""The odds that replicates give, in words and tables."""

from aedes_fem.base import display
from aedes_fem.results.odds import Odds
from aedes_fem.results.summary_format import ChanceSummary
from aedes_fem.studies.records import Verdict


def percentage(chance: float) -> str:
    """Return a probability in per cent, with enough digits to tell it from none and from all."""
    digits = 0 if chance in (0, 1) else 1
    while digits and round(100 * chance, digits) in (0, 100):
        digits += 1
    return f"{chance:.{digits}%}"


def with_interval(odds: Odds) -> str:
    """Return a chance and its interval, such as "50.0% (43.1% to 56.9%)"."""
    return f"{percentage(odds['chance'])} ({percentage(odds['low'])} to {percentage(odds['high'])})"


def figure_cells(verdict: Verdict) -> list[object]:
    """Return the figures that a goal names, with an interval for each chance."""
    odds = verdict.get("odds", {})
    figures = verdict["figures"].items()
    return [with_interval(odds[name]) if name in odds else value for name, value in figures]


def verdict_words(verdict: Verdict) -> str:
    """Return whether a goal is met, and whether sampling error leaves that in doubt."""
    words = "yes" if verdict["met"] else "no"
    return words if verdict.get("is_clear", True) else f"{words}, in doubt"


def fate_table(chance: ChanceSummary) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of the odds on the last day."""
    header = ["Odds, with 95% intervals", "None left at the end", "Vanished, then came back"]
    has_absent = any(fate["never_there"]["count"] for fate in chance["fates"])
    if has_absent:
        header.append("Never seen")
    rows = []
    for fate in chance["fates"]:
        name = fate["of"] if fate["area"] is None else f"{fate['of']} in {fate['area']}"
        row = [name, with_interval(fate["none_left"]), with_interval(fate["came_back"])]
        if has_absent:
            row.append(with_interval(fate["never_there"]))
        rows.append(row)
    return header, rows


def elimination_sentence(chance: ChanceSummary) -> str:
    """Return the chance that no mosquito is left on the map."""
    odds = chance["elimination"]
    sentence = (
        f"With whole individuals, no mosquitoes are left at the end in {odds['count']:,} of "
        f"{chance['replicates']:,} replicates, which is {with_interval(odds)}."
    )
    if returns := chance["fates"][0]["came_back"]["count"]:
        sentence += f" In {returns:,} they vanished and came back."
    return sentence


def describe_chance(chance: ChanceSummary) -> str:
    """Return the odds for a terminal."""
    header, rows = fate_table(chance)
    return f"{elimination_sentence(chance)}\n{display.table([header, *rows])}"
