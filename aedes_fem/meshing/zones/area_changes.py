"""The note on zones whose area was changed by merging the details of a map."""

from collections.abc import Callable, Mapping

type Areas = Mapping[str, float]  # m² by zone

_NOTICEABLE = 0.03
_SHORTER = (2, 4, 10, 40)  # how many times shorter a `snap` is tried
_MOST_LISTED = 3


def area_notes(drawn: Areas, made: Areas, snap: float, at: Callable[[float], Areas]) -> list[str]:
    """Compare the areas that were made with those drawn. `at` gives them for another `snap`."""
    if not (zones := _changed(drawn, made)):
        return []
    changes = [
        f"'{zone}' from {drawn.get(zone, 0):,.0f} to {made.get(zone, 0):,.0f} m²"
        for zone in zones[:_MOST_LISTED]
    ]
    more = f" and {len(zones) - _MOST_LISTED:,} more" * (len(zones) > _MOST_LISTED)
    trials = [float(f"{snap / times:.2g}") for times in _SHORTER]
    enough = next((trial for trial in trials if not _changed(drawn, at(trial))), None)
    remedy = f"snap = {enough:g} keeps" if enough else f"Even snap = {trials[-1]:g} does not keep"
    return [
        f"merging details under {snap:g} m changed the area of {', '.join(changes)}{more}. "
        f"{remedy} every zone within {_NOTICEABLE:.0%}"
    ]


def _changed(drawn: Areas, made: Areas) -> list[str]:
    """Return the zones that differ noticeably and by a square metre, the largest change first."""
    change = {zone: abs(made.get(zone, 0) - drawn.get(zone, 0)) for zone in {**drawn, **made}}
    zones = [zone for zone in change if change[zone] > max(_NOTICEABLE * drawn.get(zone, 0), 1)]
    return sorted(zones, key=lambda zone: -change[zone])
