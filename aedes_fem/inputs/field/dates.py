"""Which columns hold the dates of setting and of collection, and in what order they are written."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.tables.column_values import NEARLY_ALL
from aedes_fem.inputs.tables.dates import DateOrder, date_or_none, is_ambiguous, order_shown

# These three were chosen by hand. A wrong value shows in tests/inputs/tables/test_column_values.py
# and tests/inputs/field/test_observations.py, as dates that are paired or read the wrong way.
_DATES_THAT_OVERRULE = 3  # one or two dates against `date_order` may be slips
_USUAL_PERIOD = 35  # days for which a trap may be set
_SLIPS = 0.1  # the share of dates of setting that may follow their collection


def share_date_orders(files: Sequence[ObservationFile]) -> None:
    """Tell each file the order of day and month that all the files show under the same name."""
    if len(files) < 2:
        return
    orders: dict[str, set[DateOrder]] = defaultdict(set)
    for file in files:
        for column in filter(file.contents.holds_dates, range(len(file.columns.plain))):
            order, _ = order_shown(file.contents.distinct(column))
            if order is not None:
                orders[file.columns.plain[column]].add(order)
    agreed = {name: shown.pop() for name, shown in orders.items() if len(shown) == 1}
    for file in files:
        file.date_orders = agreed


def date_order(file: ObservationFile, date_column: int, texts: Collection[str]) -> DateOrder | None:
    """Return the order in which to read the `texts`, if the user or any file gives it."""
    given = file.options.date_order
    shown, evidence = order_shown(texts)
    if given is not None:
        if shown in (None, given) or evidence < _DATES_THAT_OVERRULE:
            return given
        file.note(file.used, f"dates are read {shown}, since they cannot be {given}")
    if shown is not None:
        return shown
    elsewhere = file.date_orders.get(file.columns.plain[date_column])
    if elsewhere and any(map(is_ambiguous, texts)):
        file.note(file.used, f"dates are read {elsewhere}, as the other files show")
    return elsewhere


def other_dates(file: ObservationFile) -> list[int]:
    """Return the columns of dates that have no role.

    Where the date of collection is a spreadsheet's serial number, other such numbers are the dates.
    """
    contents = file.contents
    date_columns = [column for column, role in file.roles.items() if role == "date"]
    if any(map(contents.holds_serial_dates, date_columns)):
        return list(filter(contents.holds_serial_dates, file.unused()))
    return list(filter(contents.holds_dates, file.unused()))


def collection_and_setting(
    file: ObservationFile, date_column: int | None
) -> tuple[int, int | None]:
    """Return the columns of the date of collection and, if there is one, of the date of setting.

    `date_column` is the first of these, if its name is known. A column that has no known name is
    recognised by its values.
    """
    since_column = file.column("since")
    file.use("since", since_column)
    file.use("date", date_column)

    others = other_dates(file)
    may_find_setting = since_column is None and "since" not in file.options.columns
    if date_column is None and len(others) == 1:
        date_column = others.pop()
        file.recognise("date", date_column, "the date of collection")
    if date_column is not None and not (others and may_find_setting):
        return date_column, since_column
    if not others:
        likely = list(filter(file.contents.holds_serial_dates, file.unused()))
        if since_column is not None and not likely:
            raise file.missing(
                "the date of collection, only one for setting", "date", [since_column]
            )
        raise file.missing("the date of collection", "date", likely)

    pair = _Periods(file, others, date_column).best_pair() if may_find_setting else None
    if pair is not None:
        file.recognise("since", pair.setting, "the date of setting")
        if pair.collection != date_column:
            file.recognise("date", pair.collection, "the date of collection")
        return pair.collection, pair.setting
    if date_column is None:
        raise file.missing("the date of collection", "date", others)
    return date_column, None


class _Pair(NamedTuple):
    """Two columns that may give the dates on which traps were set and collected."""

    setting: int
    collection: int


class _Periods:
    """The days between each two columns of dates, to find the pair that bounds a trap's catch."""

    def __init__(self, file: ObservationFile, others: list[int], date_column: int | None) -> None:
        self._file = file
        self._date_column = date_column
        columns = others if date_column is None else [*others, date_column]
        texts = {text for column in columns for text in file.contents.distinct(column)}
        order = file.options.date_order or order_shown(texts)[0]
        self._days = {column: self._day_numbers(column, order) for column in columns}

    def best_pair(self) -> _Pair | None:
        """Return the columns of setting and collection, if any. Ask where there is a choice."""
        file = self._file
        date_column = self._date_column
        pairs = [_Pair(first, last) for first, last in permutations(self._days, 2)]
        pairs = [pair for pair in pairs if self._is_period(pair)]
        if file.named("date"):
            pairs = [pair for pair in pairs if pair.collection == date_column]

        confirmed = [pair for pair in pairs if self._has_nights(pair)]
        if date_column is not None:
            confirmed = [pair for pair in confirmed if date_column in pair]
            pairs = [pair for pair in pairs if pair.collection == date_column]
        if len(confirmed) == 1:
            return confirmed[0]
        if not pairs:
            return None
        # Of two unknown dates, the later may as well be the day on which the catch was sorted.
        if len(pairs) == 1 and (date_column is not None or self._is_set_again(pairs[0])):
            return pairs[0]

        example = confirmed[0] if confirmed else pairs[0]
        since = file.columns.spelled[example.setting]
        date = file.columns.spelled[example.collection]
        raise InputError(
            f"{file.table.path}: it is not clear when the traps were set and collected, since "
            f"{file.titles(self._days)} hold dates. Choose in observations.columns, as in "
            f'since = "{since}", date = "{date}". Give since = "" if there is no date of setting.'
        )

    def _day_numbers(self, column: int, order: DateOrder | None) -> Floats:
        if order is None:
            order = self._file.date_orders.get(self._file.columns.plain[column])

        def day_number(text: str) -> float:
            moment = date_or_none(text, order)
            return np.nan if moment is None else moment.toordinal()

        return np.array(self._file.each(column, day_number), dtype=float)

    def _lengths(self, pair: _Pair) -> Floats:
        """Return the days from setting to collection in each row."""
        return self._days[pair.collection] - self._days[pair.setting]

    def _is_period(self, pair: _Pair) -> bool:
        """Return whether the days between two dates are like those for which traps are set."""
        lengths = self._lengths(pair)
        has_both = np.isfinite(lengths)
        if has_both.mean() <= 0.5 or (lengths[has_both] < 0).mean() > _SLIPS:
            return False
        if not 0 < np.median(lengths[has_both]) <= _USUAL_PERIOD:
            return False
        # The day on which a trap was first put up stays the same through all its collections.
        setting_days = np.unique(self._days[pair.setting][has_both])
        collection_days = np.unique(self._days[pair.collection][has_both])
        return 4 * len(setting_days) > len(collection_days)

    def _has_nights(self, pair: _Pair) -> bool:
        """Return whether some column gives the days between the two dates."""
        contents = self._file.contents
        lengths = self._lengths(pair)
        return any(
            (contents.numbers(column) == lengths).mean() >= NEARLY_ALL
            for column in filter(contents.holds_counts, self._file.unused())
        )

    def _is_set_again(self, pair: _Pair) -> bool:
        """Return whether most traps were set on a day on which traps were collected."""
        return bool(np.isin(self._days[pair.setting], self._days[pair.collection]).mean() > 0.5)
