"""The species, sexes and life stages that the cells of a table name."""

import re
from collections import Counter
from collections.abc import Callable

from aedes_fem.inputs.tables.columns import plain_name
from aedes_fem.inputs.tables.layouts import GAPS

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
    words = " ".join(_words(label))
    if _is_bare_aegypti(label):
        return True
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
    """Return whether a column with these cells gives the species, sex or stage of its rows."""
    filled = Counter({text: rows for text, rows in cells.items() if text.lower() not in GAPS})
    if 2 * filled.total() < cells.total():  # a column of remarks
        return False
    naming = [text for text in filled if names(kind, text)]
    if any(map(_IS_UNMISTAKABLE[kind], naming)):
        return True
    if kind == "sex" and all(len(text) == 1 and text.isascii() for text in naming):
        # F and M may also be two of many blocks, and M alone may be metres.
        others = [plain_name(text) for text in filled if text not in naming]
        return len(set(map(sex_of, naming))) == 2 and all(map(_UNKNOWN_SEX.fullmatch, others))
    return 2 * sum(filled[text] for text in naming) > filled.total()


def _is_bare_aegypti(label: str) -> bool:
    return bool(re.fullmatch(f"({AEGYPTI})(l|linnaeus)?(1762)?", "".join(_words(label))))


_IS_UNMISTAKABLE: dict[str, Callable[[str], bool]] = {
    "species": _is_bare_aegypti,
    "stage": lambda label: len(_words(label)) == 1 and stage_of(label) == "adult",
    "sex": lambda label: len(_words(label)) == 1 and len(label) > 3,
}
KINDS = tuple(_IS_UNMISTAKABLE)


def _words(label: str) -> list[str]:
    return plain_name(label.replace("♀", " f ").replace("♂", " m ").replace("/", " ")).split()


def _one_of(patterns: dict[str, str], words: list[str]) -> str | None:
    named = [
        name
        for name, pattern in patterns.items()
        if any(re.fullmatch(pattern, word) for word in words)
    ]
    return named[0] if len(named) == 1 else None
