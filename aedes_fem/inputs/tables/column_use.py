"""Which columns of each table were used, and as what. Readers record it, and `check` shows it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from aedes_fem.inputs.tables.columns import Columns, listed

_FILES_LISTED = 3


@dataclass(frozen=True)
class ColumnUse:
    """What a reader made of the columns of one file, which are named as the file spells them."""

    file: str
    used: tuple[tuple[str, str], ...]  # each name, and what it was read as
    unused: tuple[str, ...]


_records: ContextVar[tuple[list[ColumnUse], ...]] = ContextVar("column_records", default=())


def record_columns(columns: Columns, roles: Mapping[int, str]) -> None:
    """Record that some columns were read, each as its role such as "date", and the others not."""
    names = columns.spelled
    use = ColumnUse(
        file=Path(columns.source).name,
        used=tuple((names[column], roles[column]) for column in sorted(roles)),
        unused=tuple(name for column, name in enumerate(names) if name and column not in roles),
    )
    record_again([use])


def record_again(uses: Iterable[ColumnUse]) -> None:
    """Record the columns of tables that are remembered from an earlier reading."""
    for use in uses:
        for record in _records.get():
            record.append(use)


@contextmanager
def recorded_columns() -> Iterator[list[ColumnUse]]:
    """Yield a list that gets the use of each table that this rank reads in the block."""
    record: list[ColumnUse] = []
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)


def describe_columns(uses: Iterable[ColumnUse]) -> list[str]:
    """Return a line for each table. Files that were read alike share one."""
    files: dict[str, list[str]] = {}
    for use in dict.fromkeys(uses):
        used = ", ".join(f"'{name}' as {role}" for name, role in use.used)
        unused = listed(use.unused) or "none"
        files.setdefault(f"{used}. Not used: {unused}", []).append(use.file)
    return [f"Columns of {listed(names, _FILES_LISTED)}: {text}" for text, names in files.items()]
