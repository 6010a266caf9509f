"""What an analysis says about its figures: why one is missing, and what they leave out."""

from aedes_fem.analysis.reproduction import Obstacle
from aedes_fem.base.display import figure as number
from aedes_fem.studies.analyze.invasion import NoInvasion
from aedes_fem.studies.analyze.spatial_words import assumptions, why_missing
from aedes_fem.studies.records import AnalyzeRecord, Persistence

_DECLARE = "Name the terms of the rates that are births, as in Model(..., births={E: b * F})."
_NO_Q0: dict[str | None, str] = {
    None: "Q₀ by the next-generation matrix does not apply: it needs births in proportion to a "
    "rare population, written as a term apart from the deaths. Births that take two parents, or a "
    "net growth rate, give it none.",
    Obstacle.NO_BIRTHS: "A rare population has no births that lead to more, as when females "
    "cannot find mates (an Allee effect), so Q₀ does not apply. See the equilibria for the "
    "density that it needs to persist.",
    Obstacle.UNDECLARED: "No Q₀ is given, since the rates alone do not tell births from deaths "
    f"and from passages between stages. {_DECLARE}",
    Obstacle.NO_LIFETIME: "No Q₀ is given: without the births, some stage never dies or still "
    f"multiplies. Write births and deaths as separate terms. {_DECLARE}",
    Obstacle.NOT_LINEAR: "No Q₀ is given: a rare population has no steady composition, or no "
    "finite rates per head.",
}


def map_sentences(content: AnalyzeRecord) -> str:
    """Return what was found for the map itself."""
    if not (spatial := content.get("spatial")):
        return ""
    sentences = (
        []
        if content.get("uniform")
        else [_persistence_sentence(spatial, content.get("ignored", []))]
    )
    if (rate := spatial.get("invasion_rate")) is not None:
        fate = "multiply" if rate > 0 else "dwindle" if rate else "neither multiply nor dwindle"
        sentences.append(
            f"Among the wild population at rest, a few of the introduced type {fate}: the "
            f"invasion rate is {number(rate)} a day."
        )
    if (speed := spatial.get("front_speed")) is not None:
        wild = spatial["invasion_obstacle"] == NoInvasion.NOTHING_INTRODUCED
        front = "into empty land" if wild else "of the introduced type"
        upwind = spatial["front_speed_upwind"]
        sentences.append(
            f"In a uniform place with the area-mean parameters, a plane front {front} runs at "
            f"{number(speed)} m a day"
            + (" downwind" if upwind != speed else "")
            + (f", and {number(upwind)} upwind." if upwind not in (speed, None) else ".")
        )
    return " ".join([*sentences, ""])


def _persistence_sentence(spatial: Persistence, ignored: list[str]) -> str:
    if (rate := spatial["growth_rate"]) is None:
        return ""
    if rate >= 0:
        fate = "a rare population grows" if rate else "a rare population neither grows nor falls"
    elif spatial["decisive"]:
        fate = "the population dies out"
    else:
        fate = "a rare population dies out, though crowding, inflow or other weather may save one"
    r0 = "" if spatial["r0"] is None else f"R₀ is {number(spatial['r0'])} and "
    having = f", with its {_listed(ignored)} as on day 0" if ignored else ""
    return f"On the map itself{having}, {fate}: {r0}the growth rate is {number(rate)} a day."


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def caveats(content: AnalyzeRecord) -> list[str]:
    """Return the warnings of an analysis."""
    zones, spatial = content["zones"], content.get("spatial")
    missing: dict[str | None, list[str]] = {}
    for zone, found in zones.items():
        if found["q0"] is None:
            missing.setdefault(found.get("q0_obstacle"), []).append(zone)
    warnings = [
        _NO_Q0[obstacle] + f" This holds in: {', '.join(where)}." * (len(where) < len(zones))
        for obstacle, where in missing.items()
    ]
    if any(found.get("q0_by_type") for found in zones.values()):
        warnings.append("Q₀ depends on which types make up the population. The highest is given.")
    if any(state.get("family") for found in zones.values() for state in found["equilibria"]):
        warnings.append(
            "Some equilibria form a line or a surface, and are shown as one family with the range "
            "of its densities. They are neutral along it: where a population ends depends on "
            "where it starts."
        )
    if ignored := content.get("ignored"):
        warnings.append(
            f"The well-mixed figures ignore the scenario's {_listed(ignored)}: Q₀, the "
            "equilibria, their stability, the critical release and any capacity are those of a "
            "closed place in still air."
        )
    return [*warnings, *_missing(spatial), *assumptions(spatial)] if spatial else warnings


def _missing(spatial: Persistence) -> list[str]:
    """Return why each figure of the map is missing, if the model could have had it."""
    absent = {}
    if spatial["growth_rate"] is None:
        absent["growth_rate"] = "R₀ or growth rate"
    elif spatial["r0"] is None and "r0_obstacle" in spatial:
        absent["r0"] = "R₀"
    if spatial.get("invasion_obstacle") not in (None, NoInvasion.NOTHING_INTRODUCED):
        absent["invasion_rate"] = "invasion rate"
    if spatial.get("front_obstacle"):
        absent["front_speed"] = "front speed" + " upwind" * (spatial["front_speed"] is not None)
    return [
        f"No {label} is given for the map itself, since {why_missing(spatial, figure)}."
        for figure, label in absent.items()
    ]
