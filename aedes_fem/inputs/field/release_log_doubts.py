"""Warnings about a release log that can be replayed, but may not mean what it is read as."""

import re
from collections.abc import Sequence

from aedes_fem.base.arrays import Floats
from aedes_fem.base.display import figure
from aedes_fem.base.notices import warn
from aedes_fem.inputs.tables.column_values import ColumnValues
from aedes_fem.inputs.tables.columns import listed, matching
from aedes_fem.inputs.tables.labels import label
from aedes_fem.inputs.tables.mosquito_kinds import sex_of, stage_of
from aedes_fem.inputs.tables.table import Table

# Columns that are known by their names to sort mosquitoes, since their cells may be codes.
_KIND_COLUMNS = r"species|especie|sexo?|strain|linhagem|cepa|(life )?stage"


class LogDoubts:
    """The checks of a log's rows and its `unused` columns. `key` is its release's."""

    def __init__(self, table: Table, unused: list[int], key: str) -> None:
        self._table = table
        self._unused = unused
        self._key = key
        self._names = table.columns.spelled
        self._contents = ColumnValues(table)

    def warn_of_kinds(self, species: Sequence[str]) -> None:
        """Warn of several species, sexes or stages, or of one that is not the released species."""
        sexes = set(map(sex_of, species)) - {None}
        for column in self._unused:
            if not (self._is_mixed(column) or self._is_another_kind(column, species)):
                continue
            name = self._names[column]
            values = self._contents.distinct(column)
            of_released_sex = [value for value in values if sex_of(value) in sexes]
            example = next(iter(of_released_sex + values), "")
            warn(
                f"{self._table.path}: '{name}' holds {listed(values, 10)}, and {self._key} "
                f"releases every row as {' and '.join(species)}. Choose rows, as in "
                f'{self._key}.keep = {{ "{name}" = "{example}" }}.'
            )

    def warn_of_dates(self, date_column: int) -> None:
        """Warn of other columns of dates than the one that was taken."""
        dates = list(filter(self._contents.holds_dates, self._unused))
        if dates:
            warn(
                f"{self._table.path}: the releases are dated by '{self._names[date_column]}', and "
                f"the dates under {self._titles(dates)} are not used. Say which is meant with "
                f"{self._key}.columns.date."
            )

    def warn_of_numbers(self, count_column: int, harmless_names: str) -> None:
        """Warn of columns that may split the count, or multiply it as a number of cups would.

        Columns that match the pattern `harmless_names` are passed over.
        """
        harmless = matching(self._table.columns.plain, harmless_names)
        columns = [column for column in self._unused if column not in harmless]
        parts = self._contents.parts_of(count_column, columns)
        factors = list(filter(self._contents.holds_factors, columns))
        if parts:
            doubt = f"it is the sum of {self._titles(parts)}"
        elif factors:
            doubt = f"it is not multiplied by the small whole numbers under {self._titles(factors)}"
        else:
            return
        warn(
            f"{self._table.path}: the count is '{self._names[count_column]}', and {doubt}. Name "
            f"the column that has each row's number to release with {self._key}.columns.count."
        )

    def warn_of_repeats(self, counts: Floats) -> None:
        """Warn of identical rows. They are kept, since two equal cups may go to one place."""
        table = self._table
        first_rows: dict[tuple[str, ...], int] = {}
        repeats = []
        for row, cells in enumerate(table.rows):
            if tuple(cells) in first_rows:
                repeats.append(row)
            else:
                first_rows[tuple(cells)] = row
        if repeats:
            original = first_rows[tuple(table.rows[repeats[0]])]
            warn(
                f"{table.path}: {table.place(repeats[0])} repeats "
                f"{table.place(original)} exactly. Repeated rows are released again: "
                f"{len(repeats):,} in all, with {figure(sum(counts[repeats]))} mosquitoes. Delete "
                "any that was entered twice."
            )

    def _is_mixed(self, column: int) -> bool:
        """Return whether a column tells several kinds of mosquito apart, in words or in codes."""
        is_named = re.fullmatch(_KIND_COLUMNS, self._table.columns.plain[column])
        if is_named and len(set(map(label, self._contents.tally(column)))) > 1:
            return True
        return self._contents.holds_kinds(column)

    def _is_another_kind(self, column: int, species: Sequence[str]) -> bool:
        """Return whether a column gives only sexes or stages that the released `species` lack."""
        values = self._contents.distinct(column)
        sexes = set(map(sex_of, species))
        if None not in sexes and self._contents.holds_kind("sex", column):
            return sexes.isdisjoint(map(sex_of, values))
        if self._contents.holds_kind("stage", column):
            stages = {stage_of(name) or "adult" for name in species}
            return stages.isdisjoint(map(stage_of, values))
        return False

    def _titles(self, columns: Sequence[int]) -> str:
        return listed([self._names[column] for column in columns])
