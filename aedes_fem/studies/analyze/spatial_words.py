"""What the figures of the map itself assume, and why one is missing."""

from aedes_fem.analysis.reproduction import Obstacle
from aedes_fem.studies.analyze.records import Persistence

_MOST_ADDED = 0.1  # of a species' own diffusion, that upwinding may add without a warning
_NO_R0: dict[str | None, str] = {
    Obstacle.NO_BIRTHS: "a rare population has no births that lead to more (an Allee effect)",
    Obstacle.UNDECLARED: "the model does not declare its births, and the rates do not tell them",
    Obstacle.NO_LIFETIME: "without the births, some stage never dies or still multiplies somewhere",
    Obstacle.NOT_LINEAR: "the equations of a rare population do not reduce to linear gains and "
    "losses, as when births depend on the ratio of the sexes",
}


def why_no_r0(obstacle: str | None) -> str:
    """Return an obstacle to R₀, or to the growth rate too, as a clause."""
    obstacle = obstacle or Obstacle.NOT_LINEAR
    return _NO_R0.get(obstacle, obstacle)


def why_missing(spatial: Persistence, figure: str) -> str:
    """Return, as a clause, the reason that a figure is None."""
    if figure in ("r0", "growth_rate"):
        return why_no_r0(spatial.get("r0_obstacle"))
    if figure == "invasion_rate":
        return str(spatial["invasion_obstacle"])
    return str(spatial["front_obstacle"])


def assumptions(spatial: Persistence, has_period: bool = False) -> list[str]:
    """Return a warning for each way in which the figures may mislead about a run."""
    warnings = []
    frozen = spatial.get("frozen")
    if frozen and not has_period:
        warnings.append(
            f"The figures on the map hold these at their values of day 0, and do not average them "
            f"over time: {frozen}. Over the seasons, the fate of the population may "
            "differ. If they repeat every year, analyze --period 365 finds it."
        )
    if spatial.get("immigration"):
        warnings.append(
            "Wild mosquitoes arrive across the boundary or from a source, so the map is never "
            "empty. R₀ and the growth rate leave them out, and say only whether the population "
            "would sustain itself without them."
        )
    if spatial.get("allee_effect"):
        warnings.append(
            "In this model a crowded population can do better than a rare one (an Allee effect), "
            "so it may persist on the map even where the growth rate is below 0."
        )
    if spatial["added_diffusion"] > _MOST_ADDED / (1 + _MOST_ADDED):  # it is a share of the sum
        warnings.append(
            f"Upwinding supplies {spatial['added_diffusion']:.0%} of the diffusion on this mesh, "
            "so the figures on the map are inexact. Lower domain.cell_size below 2 D / speed."
        )
    return warnings
