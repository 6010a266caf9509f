"""Interventions' factors on the preference, as a coefficient of movement that changes in time."""

from collections.abc import Mapping
from dataclasses import replace

from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.interventions.scalings import Numbers, Scalings
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.movement import Affinity, TransportCoefficients


class PreferenceFactor:
    """The product, at each site, of the scalings that act on a day.

    On the day of a switch it still has its earlier value, just as that day's row is from before
    a release. So day 0 is untreated, and with it a steady start and the analysis of a map. A step
    takes its coefficients from just inside its period, and so sees the new value.
    """

    varies = True

    def __init__(self, scalings: Scalings) -> None:
        self._scalings = scalings
        self._acting: Numbers = ()
        self._values: float | Floats = 1.0

    def at(self, day: float) -> float | Floats:
        """Return the factor. It is the same object for as long as the same scalings act."""
        acting = self._scalings.acting_before(day)
        if acting != self._acting:
            self._acting = acting
            self._values = self._scalings.site_means(acting) if acting else 1.0
        return self._values


def with_scaled_preferences(
    movement: Mapping[str, TransportCoefficients], scalings: Mapping[str, Scalings], space: Space
) -> dict[str, TransportCoefficients]:
    """Return each species' movement under the `scalings` of its preference."""
    treated = dict(movement)
    # Species that share an affinity can share their solves.
    affinities: dict[tuple[Affinity | None, Scalings], Affinity] = {}
    for name, species_scalings in scalings.items():
        pair = movement[name].affinity, species_scalings
        if pair not in affinities:
            affinities[pair] = _scaled_affinity(*pair, space)
        treated[name] = replace(movement[name], affinity=affinities[pair])
    return treated


def _scaled_affinity(untreated: Affinity | None, scalings: Scalings, space: Space) -> Affinity:
    keys = [untreated.key, *scalings.keys] if untreated else scalings.keys
    return Affinity(
        space,
        key=" and ".join(keys),
        preference=untreated.preference if untreated else None,
        diffusion=untreated.diffusion if untreated else None,
        jumps=len(space.mesh.zones) > 1,  # the sites of a kerb's vertex are covered differently
        factor=PreferenceFactor(scalings),
    )
