"""Names of zones, which mean the same in any case, in a file or in a scenario."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from aedes_fem.base.errors import InputError, suggest
from aedes_fem.geometry.mesh import Mesh

MERGED = "names of zones that differ from another only in case, merged with it"
_USUAL = ("house", "street", "park", "water", "open", "building")


def zone_key(name: str) -> str:
    """Return what all spellings of a zone share. Accents and punctuation tell zones apart."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def spellings(names: Iterable[str]) -> dict[str, str]:
    """Return one spelling for each name: the first, or lower case for the program's own zones."""
    chosen = {zone: zone for zone in _USUAL}
    return {name: chosen.setdefault(zone_key(name), name) for name in names}


def with_plain_zones(mesh: Mesh) -> Mesh:
    """Return a mesh whose zones have one spelling each. `Mesh.tidied` then merges the doubles."""
    spelled = spellings(mesh.zones)
    zones = tuple(spelled[zone] for zone in mesh.zones)
    doubles = len(spelled) - len(set(zones))
    notes = (f"{doubles:,} {MERGED}",) if doubles else ()
    return replace(mesh, zones=zones, notes=(*mesh.notes, *notes))


def zone_named(name: str, zones: Sequence[str], key: str) -> str:
    """Return the one of `zones` that the user means by `name`, under the setting `key`."""
    same = [name] if name in zones else [z for z in zones if zone_key(z) == zone_key(name)]
    if not same:
        raise InputError(f"{key}: unknown zone '{name}'. {suggest(name, zones)}")
    return same[0]


def zone_table[T](table: Mapping[str, T], zones: Sequence[str], key: str) -> dict[str, T]:
    """Return a user's table by zone, with its keys spelled as in `zones`."""
    given: dict[str, str] = {}
    for name in table:
        if (first := given.setdefault(zone_named(name, zones, key), name)) != name:
            raise InputError(f"{key}: '{first}' and '{name}' are the same zone. Keep one.")
    return {zone: table[name] for zone, name in given.items()}
