"""The one way to find a column of a table or a layer, whatever its case, accents and spacing."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from copy import copy
from pathlib import Path

from aedes_fem.base.errors import InputError

_ACCENTS = re.compile("[\u0300-\u036f]")
_BETWEEN_WORDS = re.compile(r"[\s_.\-]+")


class Columns:
    """The column names of one file. A column is given by its position among them."""

    def __init__(self, source: Path | str, names: Iterable[str]) -> None:
        self.source = source
        self.spelled = [str(name) for name in names]  # as the file has them
        self.plain = [plain_name(name) for name in self.spelled]

    def without_spaces(self) -> "Columns":
        """Return a copy whose plain names have no spaces: DateSet and date_set are "dateset"."""
        joined = copy(self)
        joined.plain = [name.replace(" ", "") for name in self.plain]
        return joined

    def get(self, name: str) -> int | None:
        """Return the column called `name`, if there is one. The closest spelling wins."""
        for simplify in (str, name_key, _letters_and_digits):  # from the strictest to the loosest
            wanted = simplify(name)
            if not wanted:
                continue
            matches = [
                column for column, spelled in enumerate(self.spelled) if simplify(spelled) == wanted
            ]
            if matches:
                return self._only(matches)
        return None

    def named(self, name: str, key: str) -> int:
        """Return the column that the user named under the setting `key`, which must exist."""
        column = self.get(name)
        if column is None:
            raise InputError(f"{self.source}: {key} = '{name}' is not a column. {self.listing()}")
        return column

    def find(self, *patterns: str, key: str | None = None) -> int | None:
        """Return the column whose `plain_name` matches the first pattern that any column does.

        Two such columns are refused, pointing to the setting `key` that would choose.
        """
        for pattern in patterns:
            matches = matching(self.plain, pattern)
            if matches:
                return self._only(matches, key)
        return None

    def missing(self, what: str, key: str | None = None, likely: Sequence[int] = ()) -> InputError:
        """Return the error for a column that is needed, and that the setting `key` can name.

        `likely` has the columns whose values would do.
        """
        remedy = f" Name it with {key}." if key else ""
        if key and likely:
            names = [self.spelled[column] for column in likely]
            if len(names) == 1:
                remedy = f' If it is {listed(names)}, give {key} = "{names[0]}".'
            else:
                remedy += f" By their values, {listed(names, 8)} would do."
        return InputError(f"{self.source}: found no column for {what}. {self.listing()}{remedy}")

    def listing(self) -> str:
        """Return a sentence that lists the columns as the file spells them."""
        names = [name for name in self.spelled if name]
        return f"The columns are {listed(names)}." if names else "It has no columns."

    def _only(self, matches: list[int], key: str | None = None) -> int:
        """Return the one column that matches, and refuse several."""
        if len(matches) > 1:
            names = " and ".join(f"'{self.spelled[column]}'" for column in matches)
            remedy = f"Keep one, or choose with {key}." if key else "Keep one."
            raise InputError(f"{self.source}: the columns {names} mean the same. {remedy}")
        return matches[0]


def listed(names: Sequence[str], most: int = 60) -> str:
    """Return names in quotes for a message, cut short if there are very many."""
    shown = ", ".join(f"'{name[:80]}'" for name in names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most} more"
    return shown


def matching(header: Sequence[str], pattern: str) -> list[int]:
    """Return the columns whose whole plain name matches `pattern`."""
    return [column for column, name in enumerate(header) if re.fullmatch(pattern, name)]


def plain_name(text: str) -> str:
    """Return a name for patterns to match: lower-case ASCII words, joined by single spaces."""
    letters = unicodedata.normalize("NFKD", text.replace("°", " ").replace("º", " "))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.sub(r"[^a-z0-9/%]+", " ", bare.lower()).split())


def name_key(text: str) -> str:
    """Return what two spellings of a name share, in any script: no case, accents or spacing."""
    letters = _ACCENTS.sub("", unicodedata.normalize("NFKD", text.replace("º", "°")))
    return _BETWEEN_WORDS.sub("", letters.casefold())


def _letters_and_digits(text: str) -> str:
    """Return the `name_key` without any punctuation or symbols."""
    return "".join(sign for sign in name_key(text) if unicodedata.category(sign)[0] in "LMN")
