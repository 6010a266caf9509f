"""The part of an analysis that `[dengue]` adds: the virus's R₀, apart from the mosquito's."""

from datetime import date

import numpy as np

from aedes_fem.base.display import figure as number
from aedes_fem.reports.pages.presentation import Table
from aedes_fem.studies.analyze.records import DengueCourse, DengueFigures, DengueRecord, DengueYear

_FEW_RESIDENTS = 20  # chosen by hand: an outbreak among fewer is a matter of chance
METHOD = (
    " Dengue's R₀ is the factor by which human infections multiply from one generation to the "
    "next, with nobody immune, among the mosquitoes of the steady state of day 0 and without "
    "interventions. The effective figure leaves out those who are immune on day 0. A frozen R₀ "
    "holds the rates and the mosquitoes of one date for ever."
)


def sentences(record: DengueRecord) -> str:
    """Return whether the virus can spread, where and when."""
    parts = []
    if record["r0"] is not None:
        parts.append(_wild_sentences(record))
    takeover = record["takeover"]
    if takeover and takeover["r0"] is not None:
        parts.append(
            f"With {takeover['introduced_share']:.0%} of the biting females of the introduced "
            f"type, as they settle after taking over, dengue's R₀ is {number(takeover['r0'])}."
        )
    if record["year"]:
        parts.append(_year_sentences(record["year"], record["uniform"]))
    parts = [part for part in parts if part]
    return " ".join([*parts, "The other figures are the mosquito's."] if parts else [])


def _wild_sentences(record: DengueRecord) -> str:
    when = ", were every day like day 0" if record["frozen"] else ""
    text = f"Among the wild mosquitoes{when}, dengue's R₀ is {number(record['r0'])}"
    if record["females_per_person"] == 0:
        return f"{text}, since no females live on."
    if record["r0"] == 0:
        return f"{text}: no infection passes from one person to the next, as when it is too cold."
    if record["immune"] > 0:
        text += f", or {number(record['effective'])} with {record['immune']:.0%} immune"
    text += ", so it can spread." if (record["effective"] or 0) > 1 else ", so it cannot spread."
    if not record["uniform"]:
        text += (
            f" With nobody immune, {record['share_above_one']:.0%} of the residents live where one "
            "case would infect more than one other."
        )
    return text


def _year_sentences(year: DengueYear, is_uniform: bool) -> str:
    course = year["on_map"] or year["well_mixed"]
    if course is None:
        return ""
    mixed = "" if is_uniform and not year["on_map"] else ", well mixed"
    place = " on the map" if year["on_map"] else mixed
    r0 = np.array(course["r0"])
    text = f"Through the year{place}, its frozen R₀ "
    if r0.any():
        peak = _day_of(course, int(r0.argmax()))
        text += f"runs from {number(r0.min())} to {number(r0.max())} ({peak})"
        text += f", and is above 1 on {np.mean(r0 > 1):.0%} of the dates." if r0.max() > 1 else "."
    else:
        text += "stays 0."
    if year["periodic_r0"] is not None:
        verdict = "can" if year["periodic_r0"] > 1 else "cannot"
        text += (
            f" Its periodic R₀{mixed}{mixed[:1]} is {number(year['periodic_r0'])}, at which it "
            f"{verdict} last from year to year while nobody is immune."
        )
    return text


def _day_of(course: DengueCourse, index: int) -> str:
    if course["dates"] is None:
        return f"day {course['days'][index]:.4g}"
    day = date.fromisoformat(course["dates"][index])
    return f"{day.day} {day:%B}"


def numbers(record: DengueRecord, of_mosquitoes: dict[str, object]) -> dict[str, object]:
    """Return all the tiles, with each R₀ named for whose it is."""
    by_label: dict[str, object] = {"Dengue's R₀": record["r0"]}
    if record["immune"] > 0:
        by_label["Dengue's R, with immunity"] = record["effective"]
    if record["takeover"]:
        by_label["Dengue's R₀ after takeover"] = record["takeover"]["r0"]
    for label, value in of_mosquitoes.items():
        by_label[f"{label} (mosquito)" if "R₀" in label else label] = value
    return {label: value for label, value in by_label.items() if value is not None}


def tables(record: DengueRecord) -> list[Table]:
    """Return the figures of day 0 for each kind of mosquitoes, and any course on the map."""
    columns = _by_mosquitoes(record).values()
    rows: list[list[object]] = [
        ["R₀", *(each["r0"] for each in columns)],
        ["effective R, with immunity", *(each["effective"] for each in columns)],
        ["biting females for each person", *(each["females_per_person"] for each in columns)],
    ]
    if not record["uniform"]:
        rows += [
            ["R₀, well mixed", *(each["well_mixed"]["r0"] for each in columns)],
            ["infected by the average resident", *(each["mean_infected"] for each in columns)],
            ["share who infect more than 1", *(each["share_above_one"] for each in columns)],
        ]
    result = [Table("Dengue, from person to person", ["", *_by_mosquitoes(record)], rows)]
    course = record["year"]["on_map"] if record["year"] else None
    if course:
        by_date = [[_day_of(course, index), r0] for index, r0 in enumerate(course["r0"])]
        result.append(Table("Dengue on the map, by date", ["", "frozen R₀"], by_date))
    return result


def caveats(record: DengueRecord) -> list[str]:
    """Return why a figure is missing, and how one may mislead."""
    warnings = []
    for label, figures in _by_mosquitoes(record).items():
        focus = figures["residents_in_focus"]
        if figures["r0"] is None:
            warnings.append(f"No R₀ of dengue is given ({label}), since {figures['r0_obstacle']}.")
        elif focus is not None and focus < min(_FEW_RESIDENTS, record["residents"] / 10):
            warnings.append(
                f"Dengue's R₀ ({label}) is that of a focus of only {focus:.2g} residents, who get "
                "the bites of all the females near them. It says little about the rest, and may "
                f"depend on the mesh. The average resident infects "
                f"{number(figures['mean_infected'])}."
            )

    year = record["year"]
    if year is None:
        return warnings
    if year["obstacle"]:
        warnings.append(f"Dengue's course through the year is incomplete: {year['obstacle']}.")
    elif year["periodic_r0"] is None:
        warning = (
            "A frozen R₀ does not say whether the virus lasts from year to year. analyze --period "
            "365 adds the periodic R₀, which does."
        )
        if not record["uniform"]:
            warning += " It also adds the course on the map, which may lie far from the mixed one."
        warnings.append(warning)
    elif year["on_map"]:
        warnings.append("Dengue's periodic R₀ is given well mixed only, and not on the map.")
    return warnings


def _by_mosquitoes(record: DengueRecord) -> dict[str, DengueFigures]:
    by_label: dict[str, DengueFigures] = {"wild mosquitoes": record}
    if record["takeover"]:
        by_label["after takeover"] = record["takeover"]
    return by_label
