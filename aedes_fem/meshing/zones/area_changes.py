"""The note on zones whose area was changed by merging the details of a map."""

from collections.abc import Callable, Mapping

type Areas = Mapping[str, float]  # m² by zone

_NOTICEABLE = 0.03  # of the area of a zone
_SHORTER = (2, 4, 10, 40)  # how many times shorter a `snap` is tried
_MOST_LISTED = 3


def area_notes(
    drawn: Areas, made: Areas, snap: float, areas_at: Callable[[float], Areas]
) -> list[str]:
    """Return a note if the areas that were `made` differ from those `drawn` on the map.

    `areas_at` gives the areas for another `snap`, so that the note can advise one that keeps them.
    """
    zones = _changed_zones(drawn, made)
    if not zones:
        return []

    changes = ", ".join(
        f"'{zone}' from {drawn.get(zone, 0):,.0f} to {made.get(zone, 0):,.0f} m²"
        for zone in zones[:_MOST_LISTED]
    )
    if len(zones) > _MOST_LISTED:
        changes += f" and {len(zones) - _MOST_LISTED:,} more"
    return [
        f"merging details under {snap:g} m changed the area of {changes}. "
        f"{_remedy(drawn, snap, areas_at)}"
    ]


def _remedy(drawn: Areas, snap: float, areas_at: Callable[[float], Areas]) -> str:
    trials = [float(f"{snap / times:.2g}") for times in _SHORTER]
    for trial in trials:
        if not _changed_zones(drawn, areas_at(trial)):
            return f"snap = {trial:g} keeps every zone within {_NOTICEABLE:.0%}"
    return f"Even snap = {trials[-1]:g} does not keep every zone within {_NOTICEABLE:.0%}"


def _changed_zones(drawn: Areas, made: Areas) -> list[str]:
    """Return the zones that differ noticeably and by a square metre, the largest change first."""
    change = {zone: abs(made.get(zone, 0) - drawn.get(zone, 0)) for zone in {**drawn, **made}}
    zones = [zone for zone in change if change[zone] > max(_NOTICEABLE * drawn.get(zone, 0), 1)]
    return sorted(zones, key=lambda zone: -change[zone])
