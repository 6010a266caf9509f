"""What an analysis says about its figures: why one is missing, and what they leave out."""

from aedes_fem.analysis.reproduction import Obstacle
from aedes_fem.base.display import figure as number
from aedes_fem.studies.analyze.invasion import NoInvasion
from aedes_fem.studies.analyze.records import AnalyzeRecord, Persistence
from aedes_fem.studies.analyze.spatial_words import assumptions, why_missing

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


def map_sentences(content: AnalyzeRecord) -> list[str]:
    """Return what was found for the map itself: persistence, invasion and the speed of a front."""
    spatial = content.get("spatial")
    if not spatial:
        return []

    sentences = []
    if not content.get("uniform"):
        sentences.append(_persistence_sentence(spatial, content.get("ignored", [])))
    if (rate := spatial.get("invasion_rate")) is not None:
        sentences.append(_invasion_sentence(rate))
    if (speed := spatial.get("front_speed")) is not None:
        sentences.append(_front_sentence(spatial, speed))
    return sentences


def _invasion_sentence(rate: float) -> str:
    if rate > 0:
        fate = "multiply"
    elif rate == 0:
        fate = "neither multiply nor dwindle"
    else:
        fate = "dwindle"
    return (
        f"Among the wild population at rest, a few of the introduced type {fate}: the "
        f"invasion rate is {number(rate)} a day."
    )


def _front_sentence(spatial: Persistence, speed: float) -> str:
    is_wild = spatial["invasion_obstacle"] == NoInvasion.NOTHING_INTRODUCED
    front = "into empty land" if is_wild else "of the introduced type"
    sentence = (
        f"In a uniform place with the area-mean parameters, a plane front {front} runs at "
        f"{number(speed)} m a day"
    )
    upwind_speed = spatial["front_speed_upwind"]
    if upwind_speed != speed:
        sentence += " downwind"
        if upwind_speed is not None:
            sentence += f", and {number(upwind_speed)} upwind"
    return sentence + "."


def _persistence_sentence(spatial: Persistence, ignored: list[str]) -> str:
    """`ignored` names what the map's figures include, and the well-mixed ones leave out."""
    rate = spatial["growth_rate"]
    if rate is None:
        return ""
    if rate > 0:
        fate = "a rare population grows"
    elif rate == 0:
        fate = "a rare population neither grows nor falls"
    elif spatial["decisive"]:
        fate = "the population dies out"
    else:
        fate = "a rare population dies out, though crowding, inflow or other weather may save one"
    r0 = "" if spatial["r0"] is None else f"R₀ is {number(spatial['r0'])} and "
    having = f", with its {_listed(ignored)} as on day 0" if ignored else ""
    if spatial.get("frozen") and not ignored:
        having = ", were every day like day 0"
    return f"On the map itself{having}, {fate}: {r0}the growth rate is {number(rate)} a day."


def _listed(words: list[str]) -> str:
    """Return words as "a, b and c"."""
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} and {words[-1]}"


def caveats(content: AnalyzeRecord) -> list[str]:
    """Return the warnings of an analysis."""
    analyses = content["zones"].values()
    warnings = _why_no_q0(content)
    if any(analysis.get("q0_by_type") for analysis in analyses):
        warnings.append("Q₀ depends on which types make up the population. The highest is given.")
    if any(state.get("family") for analysis in analyses for state in analysis["equilibria"]):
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
    if spatial := content.get("spatial"):
        warnings += _why_no_map_figure(spatial)
        warnings += assumptions(spatial, has_period=bool(content.get("periodic")))
    return warnings


def _why_no_q0(content: AnalyzeRecord) -> list[str]:
    """Return each reason why a zone has no Q₀, with those zones unless it holds in all."""
    zones_by_obstacle: dict[str | None, list[str]] = {}
    for zone, analysis in content["zones"].items():
        if analysis["q0"] is None:
            zones_by_obstacle.setdefault(analysis.get("q0_obstacle"), []).append(zone)

    reasons = []
    for obstacle, zones in zones_by_obstacle.items():
        reason = _NO_Q0[obstacle]
        if len(zones) < len(content["zones"]):
            reason += f" This holds in: {', '.join(zones)}."
        reasons.append(reason)
    return reasons


def _why_no_map_figure(spatial: Persistence) -> list[str]:
    """Return why each figure of the map is missing, if the model could have had it."""
    absent = {}
    if spatial["growth_rate"] is None:
        absent["growth_rate"] = "R₀ or growth rate"
    elif spatial["r0"] is None and "r0_obstacle" in spatial:
        absent["r0"] = "R₀"
    if spatial.get("invasion_obstacle") not in (None, NoInvasion.NOTHING_INTRODUCED):
        absent["invasion_rate"] = "invasion rate"
    if spatial.get("front_obstacle"):
        has_downwind_speed = spatial["front_speed"] is not None
        absent["front_speed"] = "front speed upwind" if has_downwind_speed else "front speed"
    return [
        f"No {label} is given for the map itself, since {why_missing(spatial, figure)}."
        for figure, label in absent.items()
    ]
