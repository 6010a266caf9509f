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
        return speed + wind if (wind := self.wind(day)) else speed

    @property
    def shapes(self) -> list[float | Floats] | None:
        shapes = self.drift.shapes if self.drift else []
        return None if shapes is None else [1.0, *shapes]

    def weights(self, day: float) -> Floats:
        return np.array([self.wind(day), *(self.drift.weights(day) if self.drift else ())])


def movement_within(
    scenario: Scenario, diffusion: Mapping[str, Field], space: Space, climate: Climate
) -> tuple[dict[str, TransportCoefficients], list[Field]]:
    """Return the movement of the species that have a `diffusion`, and the tables' quantities."""
    preferences: dict[str, Field] = {}
    drifts: dict[str, list[Field]] = {}
    fokker_planck: dict[str, str] = {}  # the key that asks for it
    for number, table in enumerate(scenario.movement):
        key, names = f"movement.{number}", table.species or list(diffusion)
        if table.preference is not None:
            entries = by_zone(f"{key}.preference", table.preference, 1.0, space.mesh)
            field = Field(
                f"{key}.preference", entries, space, climate, bounds=(0, sys.float_info.max)
            )
            preferences |= dict.fromkeys(names, field)
        if table.drift is not None:
            drifts |= dict.fromkeys(names, _drift(f"{key}.drift", table.drift, space, climate))
        if table.law == "fokker-planck":
            fokker_planck |= dict.fromkeys(names, f"{key}.law")

    gusty = any(series.varies for name, series in climate.series.items() if name in WIND)
    shared: dict[tuple[Field | None, Field | None], Affinity | None] = {}
    velocities: dict[tuple[Field, ...], tuple[_Speed, ...]] = {}
    movement = {}
    for name, spread in diffusion.items():
        parts = preferences.get(name), spread if name in fokker_planck else None
        if parts not in shared:  # species that share an affinity can share their solves
            shared[parts] = _affinity(*parts, fokker_planck.get(name), space, climate)
        drift = drifts.get(name)
        velocity = velocities.setdefault(tuple(drift or ()), _velocity(drift, space, climate))
        movement[name] = TransportCoefficients(spread, shared[parts], velocity, gusty=gusty)
    fields = [*preferences.values(), *(axis for drift in drifts.values() for axis in drift)]
    return movement, list(dict.fromkeys(fields))


def _drift(key: str, axes: list[float | str], space: Space, climate: Climate) -> list[Field]:
    dimension = space.mesh.dimension
    if len(axes) < dimension or any(axes[dimension:]):
        wanted = "a speed along x and one along y" if dimension == 2 else "one speed, along x"
        raise InputError(f"{key}: expected {wanted}; found {axes}")
    return [
        Field(
            key, by_zone(key, speed, 0.0, space.mesh), space, climate, bounds=(-_FASTEST, _FASTEST)
        )
        for speed in axes[:dimension]
    ]


def _velocity(drift: list[Field] | None, space: Space, climate: Climate) -> tuple[_Speed, ...]:
    if drift is None and not climate.series.keys() & set(WIND):
        return ()
    return tuple(
        _Speed(climate.series.get(name, Series.constant(0)), drift[axis] if drift else None)
        for axis, name in enumerate(WIND[: space.mesh.dimension])
    )


def _affinity(
    preference: Field | None,
    diffusion: Field | None,
    law: str | None,
    space: Space,
    climate: Climate,
) -> Affinity | None:
    """Return None where both are the same all over the map, since they then change nothing."""
    if preference and preference.uniform and preference.entries[0] != 0:
        preference = None
    if diffusion and diffusion.uniform:
        diffusion = None
    if diffusion:
        diffusion = Field(
            diffusion.key, diffusion.entries, space, climate, bounds=diffusion.bounds, harmonic=True
        )
    parts = [field for field in (preference, diffusion) if field]
    if not parts:
        return None
    key = preference.key if preference else str(law)
    return Affinity(space, key, preference, diffusion, any(field.jumps for field in parts))
