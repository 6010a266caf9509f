"""The densities of day 0, from equilibria and from `[initial]`. Everything here is collective."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from aedes_fem.analysis.equilibria import wild_equilibrium
from aedes_fem.analysis.reaction import Values
from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import shared_errors
from aedes_fem.inputs.maps.city import WATER
from aedes_fem.models import Model
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import Placed
from aedes_fem.scenario.weather import Climate
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.places import covered, is_points, unit_density
from aedes_fem.simulation.coefficients.zone_entries import by_zone
from aedes_fem.simulation.setup.first_shares import first_shares, with_shares
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.space import Space

_NOT_GIVEN = -1.0  # stands for the density of a zone that a table by zones leaves out


def settled_densities(model: Model, values: Values) -> dict[str, Floats]:
    """Return the stable wild equilibrium by species, refusing parameters that have none."""
    state, settled = wild_equilibrium(model, values)
    if not settled.all():
        raise _no_equilibrium(model)
    return dict(zip(map(str, model.wild), state, strict=True))


@lru_cache(maxsize=4)
def _settled_in_zones(
    model: Model, by_name: tuple[tuple[str, tuple[float, ...]], ...]
) -> dict[str, Floats]:
    """Return the `settled_densities`, which all the meshes of one scenario share."""
    return settled_densities(model, {name: np.array(values) for name, values in by_name})


def _no_equilibrium(model: Model) -> InputError:
    return InputError(
        f"initial.state: {model.name} has no stable equilibrium with these parameters (it "
        "grows without limit, or cycles). Give each species its starting density instead."
    )


def distinct_places(fields: Mapping[str, Field], space: Space) -> tuple[Values, Integers]:
    """Return the fields' values on day 0, and the index of each site among those values.

    The values are by zone, unless a field varies within a zone, and then they are by site.
    """
    if any(field.spatial for field in fields.values()):
        return {name: field.at(0) for name, field in fields.items()}, np.arange(space.sites)
    return {name: field.by_zone(0) for name, field in fields.items()}, space.site_zones


def zone_equilibria(model: Model, fields: Mapping[str, Field], space: Space) -> dict[str, Floats]:
    """Return the wild densities at which each site would rest on its own, as on day 0."""
    values, index = distinct_places(fields, space)
    with shared_errors(space.comm):
        if not space.sites:
            settled = {}
        elif any(field.spatial for field in fields.values()):
            settled = settled_densities(model, values)
        else:
            by_name = tuple((name, tuple(np.atleast_1d(value))) for name, value in values.items())
            settled = _settled_in_zones(model, by_name)
    densities = {}
    for name in map(str, model.wild):
        # The clip serves an equilibrium that is one value for all places.
        densities[name] = np.take(settled.get(name, np.zeros(0)), index, mode="clip")
    return densities


def first_guess(
    model: Model, fields: Mapping[str, Field], space: Space, is_closed: bool
) -> dict[str, Floats]:
    """Return the wild densities from which the steady state on the map is sought.

    They are the `zone_equilibria`. A place that has none may still come to rest, by what it loses
    to other places or over the edge, so it starts at the highest of the others.
    """
    values, index = distinct_places(fields, space)
    state: Floats = np.zeros((len(model.wild), 1))
    settled: Flags = np.zeros(1, bool)
    with shared_errors(space.comm):
        if space.sites:
            state, settled = wild_equilibrium(model, values)
    if is_closed and not space.largest(settled.any()):
        raise _no_equilibrium(model)

    highest = space.largest(state[:, settled].max(axis=1, initial=0))
    state[:, ~settled] = highest[:, None] if highest.any() else 1
    return dict(zip(map(str, model.wild), state.take(index, axis=1, mode="clip"), strict=True))


def initial_state(
    scenario: Scenario, model: Model, layout: Layout, climate: Climate, base: Mapping[str, Floats]
) -> tuple[Floats, list[str]]:
    """Return the `starting_densities` as a state, with any first shares, and its warnings."""
    by_species = starting_densities(scenario, model, layout.space, climate, base)
    warnings: list[str] = []
    if scenario.initial.first_shares:
        shares, warnings = first_shares(scenario, layout.space, climate.start)
        by_species = with_shares(by_species, scenario.initial.first_shares, shares)
    state = np.zeros(layout.size)
    for name, densities in by_species.items():
        layout.assign(state, name, densities)
    return state, warnings


def starting_densities(
    scenario: Scenario, model: Model, space: Space, climate: Climate, base: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Return the scenario's starts at the sites, and the `base` wherever it gives none."""
    by_species = {}
    for species in model.species:
        key = f"initial.{species}"
        start = scenario.initial.species.get(species.name)
        densities = base.get(species.name, np.zeros(space.sites))
        dry = species in model.people  # people do not live in water
        if isinstance(start, Placed):
            densities = _placed(start, densities, space, f"{key}.where", dry)
        elif start is not None:
            entries = by_zone(key, start, _NOT_GIVEN, space.mesh, dry=dry)
            is_missing = np.array([entry == _NOT_GIVEN for entry in entries])
            entries = [0.0 if entry == _NOT_GIVEN else entry for entry in entries]
            given = Field(key, entries, space, climate).at(0)
            densities = np.where(is_missing[space.site_zones], densities, given)
        if space.largest(not np.isfinite(densities).all()):
            raise InputError(f"{key}: the density is not finite everywhere")
        by_species[species.name] = densities
    return by_species


def _placed(start: Placed, around: Floats, space: Space, key: str, dry: bool) -> Floats:
    """Return the densities of a start in one place, which is kept out of the water if `dry`.

    A `density` replaces the densities `around` in that place only. A `total` replaces them all.
    """
    where = start.where
    if dry and where.zone is None and not is_points(space, where, key):
        land = [zone for zone in space.mesh.zones if zone != WATER]
        where = where.model_copy(update={"zone": land})
    if start.total is not None:
        return start.total * unit_density(space, where, key)[0].dense(space)
    share = covered(space, where, key).dense(space).clip(max=1)
    return share * (start.density or 0) + (1 - share) * around
