"""What an analysis says about its figures: why one is missing, and what they leave out."""

from aedes_fem.analysis.reproduction import Obstacle
from aedes_fem.base.display import figure as number
from aedes_fem.studies.records import AnalyzeRecord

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
_MOST_ADDED = 0.1  # of a diffusion, by upwinding


def map_sentence(content: AnalyzeRecord) -> str:
    """Return the fate of a rare population on the map itself, if that was found."""
    spatial = content.get("spatial")
    if not spatial or (rate := spatial["growth_rate"]) is None:
        return ""
    if rate >= 0:
        fate = "a rare population grows" if rate else "a rare population neither grows nor falls"
    elif spatial["decisive"]:
        fate = "the population dies out"
    else:
        fate = "a rare population dies out, though crowding, inflow or other weather may save one"
    r0 = "" if spatial["r0"] is None else f"R₀ is {number(spatial['r0'])} and "
    return (
        f"On the map itself, with its {' and '.join(content['ignored'])} as on day 0, {fate}: "
        f"{r0}the growth rate is {number(rate)} a day. "
    )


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
            f"The well-mixed figures ignore the scenario's {' and '.join(ignored)}: Q₀, the "
            "equilibria, their stability, the critical release and any capacity are those of a "
            "closed place in still air."
        )
    if spatial and spatial["growth_rate"] is None:
        warnings.append(
            "No figures are given for the map itself, since the equations of a rare population "
            "there do not reduce to linear gains and losses. Run the scenario to see its fate."
        )
    elif spatial and spatial["added_diffusion"] > _MOST_ADDED / (1 + _MOST_ADDED):
        warnings.append(
            f"Upwinding supplies {spatial['added_diffusion']:.0%} of the diffusion on this mesh, "
            "so the figures on the map are inexact. Lower domain.cell_size below 2 D / wind speed."
        )
    return warnings
