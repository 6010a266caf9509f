"""The zone or the area that each row of a table is about, in place of a position."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.tables.columns import listed
from aedes_fem.inputs.tables.labels import label

type PlaceKind = Literal["zone", "area"]

PLACE_KINDS: tuple[PlaceKind, ...] = ("zone", "area")
_LAST_NUMBER = re.compile(r"[0-9]+$")


@dataclass(frozen=True)
class Places:
    """The name that the scenario has for each row's place. A row that is not used may have none."""

    kind: PlaceKind
    names: list[str]


def named_places(file: ObservationFile) -> Places | None:
    """Return the places in the column that the user named as `zone` or `area`, if there is one."""
    for kind in PLACE_KINDS:
        if columns := file.named(kind):
            return _read(file, kind, columns[0])
    return None


def evident_places(file: ObservationFile) -> Places | None:
    """Return the places in a column called "zone" or "area" that holds the scenario's own names."""
    for kind in PLACE_KINDS:
        column = None if kind in file.options.columns else file.find(kind, kind)
        if column is None or column not in file.unused():
            continue
        known = file.options.places.get(kind, ())
        texts = [text for text in file.values(column, file.used) if text]
        if texts and all(len(_same_name(text, known)) == 1 for text in texts):
            file.recognise(kind, column, f"the {kind}")
            return _read(file, kind, column)
    return None


def _read(file: ObservationFile, kind: PlaceKind, column: int) -> Places:
    file.use(kind, column)
    remedy = f"Name the right column as observations.columns.{kind}."
    file.leave_out_faulty(file.where_among(column, [""]), f"no {kind}", [column], remedy)

    known = file.options.places.get(kind, ())
    names: dict[str, str] = {}
    numbered = []
    for text in file.values(column, file.used):
        matches = _same_name(text, known)
        if not matches:
            matches = _ending_in(text, known)
            numbered.append(text)
        if len(matches) != 1:
            row = int((file.where_among(column, [text]) & file.used).argmax())
            problem = _problem(kind, matches, known)
            raise file.table.error(row, f"'{text[:40]}' under {file.title(column)} {problem}")
        names[text] = matches[0]

    if numbered:
        file.note(
            file.where_among(column, numbered),
            f"a number under {file.title(column)} is taken as the {kind} whose name ends in it, "
            f"such as {numbered[0]} for '{names[numbered[0]]}'",
        )
    return Places(kind, file.each(column, lambda text: names.get(text, "")))


def _same_name(text: str, known: Sequence[str]) -> list[str]:
    """Return the name that a cell has exactly, or else those that differ only in their spelling."""
    if text in known:
        return [text]
    return [name for name in known if label(name) == label(text)]


def _ending_in(text: str, known: Sequence[str]) -> list[str]:
    """Return the names that end in the whole number of a cell, as c7 ends in 7 and c17 does not."""
    endings = {name: _LAST_NUMBER.search(name) for name in known}
    return [name for name, ending in endings.items() if ending and label(ending[0]) == label(text)]


def _problem(kind: PlaceKind, matches: list[str], known: Sequence[str]) -> str:
    if matches:
        return f"may be any of the {kind}s {listed(matches, 8)}. Write the name in full."
    if not known:
        return f"is no {kind} of the scenario, which has none. Add an [[area]] of that name."
    return (
        f"is no {kind} of the scenario, which has {listed(known, 30)}. Correct the name, or "
        "choose the other rows with observations.keep."
    )
