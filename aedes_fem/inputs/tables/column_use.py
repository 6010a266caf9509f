"""Which columns of each table were used, and as what. Readers record it, and `check` shows it."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from aedes_fem.base.recorder import Recorder
from aedes_fem.inputs.tables.columns import Columns, listed

_FILES_LISTED = 3


@dataclass(frozen=True)
class ColumnUse:
    """What a reader made of the columns of one file, which are named as the file spells them."""

    file: str
    used: tuple[tuple[str, str], ...]  # each name, and what it was read as
    unused: tuple[str, ...]


_uses: Recorder[ColumnUse] = Recorder("column_uses")


def record_columns(columns: Columns, roles: Mapping[int, str]) -> None:
    """Record that some columns were read, each as its role such as "date", and the others not."""
    names = columns.spelled
    use = ColumnUse(
        file=Path(columns.source).name,
        used=tuple((names[column], roles[column]) for column in sorted(roles)),
        unused=tuple(name for column, name in enumerate(names) if name and column not in roles),
    )
    _uses.add(use)


def recorded_columns() -> AbstractContextManager[list[ColumnUse]]:
    """Open a block whose list gets the use of each table that this rank reads in it."""
    return _uses.recording()


def describe_columns(uses: Iterable[ColumnUse]) -> list[str]:
    """Return a line for each table. Files that were read alike share one."""
    files_by_description: dict[str, list[str]] = {}
    for use in dict.fromkeys(uses):
        used = ", ".join(f"'{name}' as {role}" for name, role in use.used)
        unused = listed(use.unused) or "none"
        description = f"{used}. Not used: {unused}"
        files_by_description.setdefault(description, []).append(use.file)
    return [
        f"Columns of {listed(files, _FILES_LISTED)}: {description}"
        for description, files in files_by_description.items()
    ]
