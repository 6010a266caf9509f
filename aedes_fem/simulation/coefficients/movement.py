"""Each species' movement within the map: its diffusion, the `[[movement]]` tables and the wind."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.weather import WIND, Climate, Series
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.zone_entries import by_zone
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.movement import Affinity, TransportCoefficients

_FASTEST = 1e7  # metres a day, which no wind reaches


@dataclass(frozen=True)
class _Speed:
    """The wind plus a drift, along one axis."""

    wind: Series
    drift: Field | None

    @property
    def varies(self) -> bool:
        return self.wind.varies or bool(self.drift and self.drift.varies)

    def at(self, day: float) -> float | Floats:
        speed = self.drift.at(day) if self.drift else 0.0
        wind = self.wind(day)
        return speed + wind if wind else speed  # in a calm, the drift's array is not copied

    @property
    def shapes(self) -> list[float | Floats] | None:
        shapes = self.drift.shapes if self.drift else []
        return None if shapes is None else [1.0, *shapes]

    def weights(self, day: float) -> Floats:
        drift_weights = self.drift.weights(day) if self.drift else ()
        return np.array([self.wind(day), *drift_weights])


@dataclass(frozen=True)
class _Tables:
    """What the `[[movement]]` tables give, by species."""

    preferences: dict[str, Field]
    drifts: dict[str, tuple[Field, ...]]  # along each axis
    fokker_planck: dict[str, str]  # the key that asks for that law


def movement_within(
    scenario: Scenario, diffusion: Mapping[str, Field], space: Space, climate: Climate
) -> tuple[dict[str, TransportCoefficients], list[Field]]:
    """Return the movement of the species that have a `diffusion`, and the tables' fields."""
    tables = _read_tables(scenario, list(diffusion), space, climate)
    gusty = any(series.varies for name, series in climate.series.items() if name in WIND)

    # Species that share these objects can share their matrices and their solves.
    affinities: dict[tuple[Field | None, Field | None], Affinity | None] = {}
    velocities: dict[tuple[Field, ...], tuple[_Speed, ...]] = {}
    movement = {}
    for name, species_diffusion in diffusion.items():
        preference = tables.preferences.get(name)
        law_key = tables.fokker_planck.get(name)
        divisor = species_diffusion if law_key else None
        if (preference, divisor) not in affinities:
            affinities[preference, divisor] = _affinity(
                preference, divisor, law_key, space, climate
            )
        drift = tables.drifts.get(name, ())
        if drift not in velocities:
            velocities[drift] = _velocity(drift, space, climate)
        movement[name] = TransportCoefficients(
            species_diffusion, affinities[preference, divisor], velocities[drift], gusty=gusty
        )

    fields = list(tables.preferences.values())
    for drift in tables.drifts.values():
        fields += drift
    return movement, list(dict.fromkeys(fields))


def _read_tables(scenario: Scenario, mobile: list[str], space: Space, climate: Climate) -> _Tables:
    tables = _Tables(preferences={}, drifts={}, fokker_planck={})
    for number, table in enumerate(scenario.movement):
        names = table.species or mobile
        if table.preference is not None:
            key = f"movement.{number}.preference"
            entries = by_zone(key, table.preference, 1.0, space.mesh)
            preference = Field(key, entries, space, climate, bounds=(0, sys.float_info.max))
            tables.preferences.update(dict.fromkeys(names, preference))
        if table.drift is not None:
            drift = _drift(f"movement.{number}.drift", table.drift, space, climate)
            tables.drifts.update(dict.fromkeys(names, drift))
        if table.law == "fokker-planck":
            tables.fokker_planck.update(dict.fromkeys(names, f"movement.{number}.law"))
    return tables


def _drift(key: str, axes: list[float | str], space: Space, climate: Climate) -> tuple[Field, ...]:
    dimension = space.mesh.dimension
    if len(axes) < dimension or any(axes[dimension:]):
        wanted = "a speed along x and one along y" if dimension == 2 else "one speed, along x"
        raise InputError(f"{key}: expected {wanted}; found {axes}")
    bounds = (-_FASTEST, _FASTEST)
    return tuple(
        Field(key, by_zone(key, speed, 0.0, space.mesh), space, climate, bounds=bounds)
        for speed in axes[:dimension]
    )


def _velocity(drift: tuple[Field, ...], space: Space, climate: Climate) -> tuple[_Speed, ...]:
    """Return the speed along each axis, or nothing if there is neither a drift nor a wind."""
    if not drift and climate.series.keys().isdisjoint(WIND):
        return ()
    speeds = []
    for axis, name in enumerate(WIND[: space.mesh.dimension]):
        wind = climate.series.get(name, Series.constant(0))
        speeds.append(_Speed(wind, drift[axis] if drift else None))
    return tuple(speeds)


def _affinity(
    preference: Field | None,
    diffusion: Field | None,
    law_key: str | None,
    space: Space,
    climate: Climate,
) -> Affinity | None:
    """Return the preference over the `diffusion`, which is given under the Fokker-Planck law.

    Whichever is the same all over the map changes nothing, and is left out.
    """
    if preference and preference.uniform and preference.entries[0] != 0:  # a 0 is refused later
        preference = None
    if diffusion and diffusion.uniform:
        diffusion = None
    if diffusion:  # it was on the cells, and is needed on the sites
        diffusion = Field(
            diffusion.key, diffusion.entries, space, climate, bounds=diffusion.bounds, harmonic=True
        )
    fields = [field for field in (preference, diffusion) if field]
    if not fields:
        return None
    key = preference.key if preference else str(law_key)
    return Affinity(space, key, preference, diffusion, jumps=any(field.jumps for field in fields))
