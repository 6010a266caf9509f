"""Reading all the observations of a scenario, as named tables that each have their catch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.inputs.tables.columns import listed
from aedes_fem.scenario.observations_section import Observations
from aedes_fem.scenario.schema import Schema


@dataclass(frozen=True)
class NamedTable:
    """A table of observations, with the section that it came from."""

    name: str  # unlike that of any other table of the scenario
    key: str  # of the section, for messages: "observations" or "observations.1"
    section: Observations
    table: ObservationTable
    catch: float | None = None  # if the section or [fit] gives it; only counts and rates have one


def read_tables(
    scenario: Schema, frame: Frame, start: date | None, zones: Sequence[str]
) -> list[NamedTable]:
    """Return the scenario's observations, for a map with these `zones` and a run from `start`.

    A section gives one table, or two if some of its files count eggs and others do not.
    """
    places = {"zone": list(zones), "area": scenario.area_names}
    named: list[NamedTable] = []
    for key, section in scenario.observations_by_key().items():
        try:
            tables = section.read_tables(frame, start, scenario.days, places)
        except InputError as error:
            if key == "observations":
                raise
            raise InputError(f"{key}: {error}") from None
        model = scenario.solved_model
        if tables[0].kind == "cases" and model.cases is None and not model.residents:
            raise InputError(f"{key}: {tables[0].files[0]} has cases, which need [dengue]")
        of_section = [
            NamedTable(_name(key, section, table, len(tables) > 1), key, section, table)
            for table in tables
        ]
        named += _with_catch(of_section, section.catch, f"{key}.catch")

    names = [entry.name for entry in named]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"observations: two tables would be called '{name}'. Rename one.")
    return _with_catch(named, scenario.fit.catch, "fit.catch")


def _name(key: str, section: Observations, table: ObservationTable, is_split: bool) -> str:
    if not is_split:
        return section.name or key
    stage = "eggs" if table.counts_eggs else "adults"
    if section.name is None and key == "observations":
        return stage
    return f"{section.name or key} {stage}"


def _with_catch(tables: list[NamedTable], catch: float | None, key: str) -> list[NamedTable]:
    """Give a catch to the one table that can have it, which among several is that of adults."""
    if catch is None or not tables:
        return tables
    caught = [entry for entry in tables if entry.table.has_catch]
    if not caught:
        what = "cases" if tables[0].table.kind == "cases" else "shares"
        raise InputError(f"{key} is for counts, and these observations are {what}")
    candidates = [entry for entry in caught if not entry.table.counts_eggs] or caught
    if len(candidates) > 1:
        raise InputError(
            f"{key} may be the catch of {listed([entry.name for entry in candidates])}. Give "
            "`catch` in the [[observations]] that it belongs to."
        )

    (chosen,) = candidates
    if chosen.catch is not None:
        raise InputError(f"give {chosen.key}.catch or {key}, and not both")
    table = chosen.table
    if len(caught) > 1:
        note = f"{key} is taken as the catch of '{chosen.name}', and not as that of the eggs"
        table = replace(table, notes=[*table.notes, note])
    given = replace(chosen, table=table, catch=catch)
    return [given if entry is chosen else entry for entry in tables]
