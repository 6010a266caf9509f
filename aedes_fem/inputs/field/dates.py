"""Which columns hold the dates of setting and of collection, and in what order they are written."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import permutations

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.tables.column_values import NEARLY_ALL
from aedes_fem.inputs.tables.dates import DateOrder, date_or_none, is_ambiguous, order_shown

_DATES_THAT_OVERRULE = 3  # one or two dates against `date_order` may be slips
_USUAL_PERIOD = 35  # days for which a trap may be set
_SLIPS = 0.1  # the share of dates of setting that may follow their collection


def share_date_orders(files: Sequence[ObservationFile]) -> None:
    """Tell each file the order of day and month that all the files show under the same name."""
    orders: dict[str, set[DateOrder]] = defaultdict(set)
    for file in files if len(files) > 1 else ():
        for column in filter(file.contents.holds_dates, range(len(file.columns.plain))):
            order, _ = order_shown(file.contents.distinct(column))
            if order is not None:
                orders[file.columns.plain[column]].add(order)
    agreed = {name: min(shown) for name, shown in orders.items() if len(shown) == 1}
    for file in files:
        file.date_orders = agreed


def date_order(file: ObservationFile, dated: int, texts: Collection[str]) -> DateOrder | None:
    """Return the order in which to read the `texts`, if the user or any file gives it."""
    given = file.options.date_order
    shown, evidence = order_shown(texts)
    if given is not None:
        if shown in (None, given) or evidence < _DATES_THAT_OVERRULE:
            return given
        file.note(file.used, f"dates are read {shown}, since they cannot be {given}")
    if shown is not None:
        return shown
    elsewhere = file.date_orders.get(file.columns.plain[dated])
    if elsewhere and any(map(is_ambiguous, texts)):
        file.note(file.used, f"dates are read {elsewhere}, as the other files show")
    return elsewhere


def other_dates(file: ObservationFile) -> list[int]:
    """Return the columns of dates that have no role. Serial numbers count beside others such."""
    contents = file.contents
    dated = [column for column, role in file.roles.items() if role == "date"]
    if any(map(contents.holds_serial_dates, dated)):
        return list(filter(contents.holds_serial_dates, file.unused()))
    return list(filter(contents.holds_dates, file.unused()))


def collection_and_setting(file: ObservationFile, dated: int | None) -> tuple[int, int | None]:
    """Return the two columns of dates. Any that has no known name is recognised by its values.

    `dated` is that of the collection, if its name is known.
    """
    since = file.column("since")
    file.use("since", since)
    file.use("date", dated)
    others = other_dates(file)
    may_find_setting = since is None and "since" not in file.options.columns
    if dated is None and len(others) == 1:
        dated = others.pop()
        file.recognise("date", dated, "the date of collection")
    if dated is not None and not (others and may_find_setting):
        return dated, since
    if not others:
        likely = list(filter(file.contents.holds_serial_dates, file.unused()))
        if since is not None and not likely:
            raise file.missing("the date of collection, only one for setting", "date", [since])
        raise file.missing("the date of collection", "date", likely)
    pair = _Periods(file, others, dated).setting_and_collection() if may_find_setting else None
    if pair is not None:
        file.recognise("since", pair[0], "the date of setting")
        if pair[1] != dated:
            file.recognise("date", pair[1], "the date of collection")
        return pair[1], pair[0]
    if dated is None:
        raise file.missing("the date of collection", "date", others)
    return dated, None


class _Periods:
    """The days between each two columns of dates, to find the pair that bounds a trap's catch."""

    def __init__(self, file: ObservationFile, others: list[int], dated: int | None) -> None:
        self._file = file
        self._dated = dated
        columns = others if dated is None else [*others, dated]
        texts = {text for column in columns for text in file.contents.distinct(column)}
        order = file.options.date_order or order_shown(texts)[0]
        self._days = {column: self._day_numbers(column, order) for column in columns}

    def setting_and_collection(self) -> tuple[int, int] | None:
        """Return the pair, if there is one. Ask where the values leave a choice."""
        file, dated = self._file, self._dated
        pairs = [pair for pair in permutations(self._days, 2) if self._is_period(*pair)]
        if file.named("date"):
            pairs = [pair for pair in pairs if pair[1] == dated]
        counted = [pair for pair in pairs if self._has_nights(*pair) and dated in (None, *pair)]
        if len(counted) == 1:
            return counted[0]
        if dated is not None:
            pairs = [pair for pair in pairs if pair[1] == dated]
        if not pairs:
            return None
        # Of two unknown dates, the later may as well be the day on which the catch was sorted.
        if len(pairs) == 1 and (dated is not None or self._is_set_again(*pairs[0])):
            return pairs[0]
        since, date = (file.columns.spelled[column] for column in (counted or pairs)[0])
        raise InputError(
            f"{file.table.path}: it is not clear when the traps were set and collected, since "
            f"{file.titles(self._days)} hold dates. Choose in observations.columns, as in "
            f'since = "{since}", date = "{date}". Give since = "" if there is no date of setting.'
        )

    def _day_numbers(self, column: int, order: DateOrder | None) -> Floats:
        order = order or self._file.date_orders.get(self._file.columns.plain[column])

        def day_number(text: str) -> float:
            moment = date_or_none(text, order)
            return np.nan if moment is None else moment.toordinal()

        return np.array(self._file.each(column, day_number), dtype=float)

    def _is_period(self, first: int, last: int) -> bool:
        gaps = self._days[last] - self._days[first]
        known = np.isfinite(gaps)
        if known.mean() <= 0.5 or (gaps[known] < 0).mean() > _SLIPS:
            return False
        # The day on which a trap was first put up stays the same through all its collections.
        settings, collections = (len(np.unique(self._days[end][known])) for end in (first, last))
        return 0 < float(np.median(gaps[known])) <= _USUAL_PERIOD and 4 * settings > collections

    def _has_nights(self, first: int, last: int) -> bool:
        """Return whether some column gives the days between the two dates."""
        contents, gaps = self._file.contents, self._days[last] - self._days[first]
        return any(
            (contents.numbers(column) == gaps).mean() >= NEARLY_ALL
            for column in filter(contents.holds_counts, self._file.unused())
        )

    def _is_set_again(self, first: int, last: int) -> bool:
        """Return whether most traps were set on a day on which traps were collected."""
        return bool(np.isin(self._days[first], self._days[last]).mean() > 0.5)
