"""The sections of a run's page that show its replicates."""

from pathlib import Path

from aedes_fem.reports import page, style
from aedes_fem.reports.chance_words import fate_table
from aedes_fem.reports.figures.chance import bands_figure, odds_figure, survivors_figure
from aedes_fem.reports.shown import Shown, females
from aedes_fem.reports.wording import species_name
from aedes_fem.results.dengue import CASES, has_dengue
from aedes_fem.results.result import Result

_MOST_PANELS = 6


def chance_sections(result: Result, folder: Path) -> list[page.Html]:
    """Write replicates.png, elimination.png and survivors.png, and return their sections."""
    chance = result.summary["chance"]
    bands = bands_figure(result, _banded(result)[:_MOST_PANELS])
    style.save(bands, folder / "replicates.png")
    odds = odds_figure(result, chance["fates"][:_MOST_PANELS])
    style.save(odds, folder / "elimination.png")

    spread = (
        f"The bands hold 50% and 90% of the {chance['replicates']:,} replicates on each day. They "
        "show chance alone, and not the doubt in the parameters. The tiles above and the sections "
        "after the odds are those of the deterministic run, unless they name a chance. The seed is "
        f"{chance['seed']}, the reach {chance['reach']:g} m, and the step {chance['step']:g} days."
    )
    sections = [
        page.section("With whole individuals", page.chart(bands), page.text(spread, "note")),
        page.section(
            "The odds of elimination",
            page.chart(odds),
            page.table(*fate_table(chance)),
            page.text(_odds_note(result), "note"),
            page.folded("What each counts", _members_table(result)),
        ),
    ]
    surviving = chance["replicates"] - chance["elimination"]["count"]
    if surviving and result.has_fields:
        figure = survivors_figure(result)
        style.save(figure, folder / "survivors.png")
        note = f"The mean density of all stages together, in the {surviving:,} replicates with any."
        sections.append(
            page.section("Where the survivors were", page.chart(figure), page.text(note, "note"))
        )
    return sections


def _banded(result: Result) -> list[tuple[Shown, str | None]]:
    """Return the counts to draw, each with its area."""
    quantities = [females(result)]
    if has_dengue(result.summary["model"]):
        quantities.append(Shown("cases since day 0", [CASES], by_vertex=False))
    for fate in result.summary["chance"]["fates"][1:]:
        if fate["area"] is None:
            quantities.append(Shown(f"carriers of {fate['of']}", fate["species"], by_vertex=False))
    on_the_map: list[tuple[Shown, str | None]] = [(shown, None) for shown in quantities]
    return on_the_map + [(quantities[0], area) for area in result.areas]


def _odds_note(result: Result) -> str:
    note = (
        "The bands are Wilson's intervals of 95%. A replicate has come back if it has some on that "
        "day, however few, after an earlier row on which they had vanished. Males of a released "
        "kind do not count among the mosquitoes, since they leave nothing by themselves."
    )
    if result.areas:
        note += " An area has none left only when the cells along its edge have none either."
    return note


def _members_table(result: Result) -> page.Html:
    summary = result.summary
    rows = [
        [fate["of"], ", ".join(species_name(summary, name) for name in fate["species"])]
        for fate in summary["chance"]["fates"]
        if fate["area"] is None
    ]
    return page.table(["Name", "Species"], rows)
