"""The species, sexes and life stages that the cells of a table name.

Here a "kind" is one of these three ways to sort mosquitoes: "species", "sex" or "stage".
The patterns match plain names, in English, Portuguese and Spanish.
"""

import re
from collections import Counter

from aedes_fem.inputs.tables.columns import plain_name
from aedes_fem.inputs.tables.layouts import GAPS

KINDS = ("species", "stage", "sex")

EGGS = "(eggs?|ovos?|huevos?)"
AEGYPTI = "(aedes|aed|ae|a|stegomyia|st)?(stegomyia)?(aegypti|aegipti|egypti|aeg)|aeae"
FEMALE = "females?|femeas?|fem[ei]nin[oa]|hembras?|fem|f|h"
MALE = "males?|machos?|masculin[oa]|m"
TRAP = "(trap|ovitrap|armadilha|ovitrampa|ovt|trampa)"
_SEXES = {"female": FEMALE, "male": MALE}
_STAGES = {
    "adult": "adult[oa]?s?|imago",
    "egg": EGGS,
    "larva": "larva[els]?|instar",
    "pupa": "pupa[els]?",
}
_AEGYPTI_IN_WORDS = re.compile(rf"\b({AEGYPTI}|yellow fever mosquito)\b")
_NOT_ONLY_AEGYPTI = re.compile(r"\b(non|not|nao|no|except|others?|ou?tr[oa]s?|albo\w*|culex)\b")
_TAXON = re.compile(
    r"\b(aedes|anopheles|coquillettidia|culex|culiseta|mansonia|ochlerotatus|psorophora|stegomyia"
    r"|albopictus|pipiens|quinquefasciatus)\b|^(ae|cx) [a-z]{3}|^cx[a-z]{2,4}$|\w mosquito$"
)
_SHORT_GENUS = re.compile(r"(An|Cq|Cs|Ma|Oc|Ps|Tx|Ur|Wy)\.? [a-z]{4}")
_UNKNOWN_SEX = re.compile(r"u|i|x|unk\w*|un(det|sex)\w*|in(det|def)\w*|desc\w*|mixed|both|")


def is_aegypti(label: str) -> bool:
    """Return whether a label names Aedes aegypti alone, with whatever author or common name."""
    if _is_bare_aegypti(label):
        return True
    words = " ".join(_words(label))
    return bool(_AEGYPTI_IN_WORDS.search(words)) and not _NOT_ONLY_AEGYPTI.search(words)


def sex_of(label: str) -> str | None:
    """Return "female" or "male" if a label, such as "Females - Gravid", names just one of them."""
    return _one_of(_SEXES, _words(label))


def stage_of(label: str) -> str | None:
    """Return "adult", "egg", "larva" or "pupa" if a label names just one of them."""
    return _one_of(_STAGES, _words(label))


def names(kind: str, label: str) -> bool:
    """Return whether a label in a column of unknown meaning names a species, sex or stage."""
    words = _words(label)
    if any(re.fullmatch(f"{TRAP}s?", word) for word in words):  # such as a Gravid Aedes Trap
        return False
    if kind == "species":
        is_taxon = _TAXON.search(" ".join(words)) or _SHORT_GENUS.match(label)
        return is_aegypti(label) or bool(is_taxon)
    if kind == "stage":
        return stage_of(label) is not None
    if len(words) > 1 and not (names("species", label) or stage_of(label)):
        words = [word for word in words if len(word) > 1]  # "Block F" is no female
    return _one_of(_SEXES, words) is not None


def holds(kind: str, cells: Counter[str]) -> bool:
    """Return whether a column gives the species, sex or stage of its rows.

    `cells` has the number of rows for each text in the column.
    """
    filled = Counter({text: rows for text, rows in cells.items() if text.lower() not in GAPS})
    if 2 * filled.total() < cells.total():  # mostly empty, so it is a column of remarks
        return False
    naming = [text for text in filled if names(kind, text)]
    if any(_is_unmistakable(kind, text) for text in naming):
        return True
    if kind == "sex" and all(len(text) == 1 and text.isascii() for text in naming):
        # F and M may also be two of many blocks, and M alone may be metres.
        has_both_sexes = len({sex_of(text) for text in naming}) == 2
        others = [plain_name(text) for text in filled if text not in naming]
        return has_both_sexes and all(_UNKNOWN_SEX.fullmatch(text) for text in others)
    return 2 * sum(filled[text] for text in naming) > filled.total()


def _is_bare_aegypti(label: str) -> bool:
    """Return whether a label is the name of Aedes aegypti, with nothing but its author after it."""
    return bool(re.fullmatch(f"({AEGYPTI})(l|linnaeus)?(1762)?", "".join(_words(label))))


def _is_unmistakable(kind: str, label: str) -> bool:
    """Return whether one label that `names` a kind proves its whole column to hold that kind."""
    if kind == "species":
        return _is_bare_aegypti(label)
    if len(_words(label)) != 1:
        return False
    if kind == "stage":
        return stage_of(label) == "adult"
    return len(label) > 3  # a sex that is written out


def _words(label: str) -> list[str]:
    return plain_name(label.replace("♀", " f ").replace("♂", " m ").replace("/", " ")).split()


def _one_of(patterns: dict[str, str], words: list[str]) -> str | None:
    """Return the name of the only pattern that matches one of the words, or else None."""
    named = [
        name
        for name, pattern in patterns.items()
        if any(re.fullmatch(pattern, word) for word in words)
    ]
    return named[0] if len(named) == 1 else None
