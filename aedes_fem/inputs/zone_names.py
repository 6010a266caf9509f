"""Names of zones, which mean the same in any case, in a file or in a scenario."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from aedes_fem.base.errors import InputError, suggest
from aedes_fem.geometry.mesh import Mesh

MERGED = "names of zones that differ from another only in case, merged with it"
_BUILT_IN = ("house", "street", "park", "water", "open", "building")


def zone_key(name: str) -> str:
    """Return what all spellings of a zone share. Accents and punctuation tell zones apart."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def spellings(names: Iterable[str]) -> dict[str, str]:
    """Return one spelling for each name: the first, or lower case for the program's own zones."""
    spelling_by_key = {zone: zone for zone in _BUILT_IN}
    spelling_by_name = {}
    for name in names:
        spelling_by_name[name] = spelling_by_key.setdefault(zone_key(name), name)
    return spelling_by_name


def with_plain_zones(mesh: Mesh) -> Mesh:
    """Return a mesh whose zones have one spelling each. `Mesh.tidied` then merges the doubles."""
    spelled = spellings(mesh.zones)
    zones = tuple(spelled[zone] for zone in mesh.zones)
    doubles = len(spelled) - len(set(zones))
    notes = (f"{doubles:,} {MERGED}",) if doubles else ()
    return replace(mesh, zones=zones, notes=(*mesh.notes, *notes))


def zone_named(name: str, zones: Sequence[str], key: str) -> str:
    """Return the zone that the user means by `name`, which stands under the setting `key`."""
    if name in zones:
        return name
    for zone in zones:
        if zone_key(zone) == zone_key(name):
            return zone
    raise InputError(f"{key}: unknown zone '{name}'. {suggest(name, zones)}")


def zone_table[T](table: Mapping[str, T], zones: Sequence[str], key: str) -> dict[str, T]:
    """Return a user's table by zone, with its keys spelled as in `zones`."""
    name_by_zone: dict[str, str] = {}
    for name in table:
        zone = zone_named(name, zones, key)
        if zone in name_by_zone:
            first = name_by_zone[zone]
            raise InputError(f"{key}: '{first}' and '{name}' are the same zone. Keep one.")
        name_by_zone[zone] = name
    return {zone: table[name] for zone, name in name_by_zone.items()}
