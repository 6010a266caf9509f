"""A start in which each zone has the share that was first observed there. All is collective."""

import math
from collections.abc import Mapping
from datetime import date

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.inputs.tables.columns import listed
from aedes_fem.scenario.observation_tables import read_tables
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.solver.space.space import Space

_KEY = "initial.first_shares"


def first_shares(scenario: Scenario, space: Space, start: date | None) -> tuple[Floats, list[str]]:
    """Return the first share of each site's zone, and the warnings about them."""
    by_zone, warnings = on_root(space.comm, lambda: _by_zone(scenario, space.mesh, start))
    return by_zone[space.site_zones], warnings


def with_shares(
    densities: Mapping[str, Floats], replaced: Mapping[str, str], shares: Floats
) -> dict[str, Floats]:
    """Return the densities, once `shares` of each `replaced` species have passed to its key."""
    changed = dict(densities)
    for carrier, wild in replaced.items():
        changed[carrier] = densities[carrier] + shares * densities[wild]
        changed[wild] = (1 - shares) * densities[wild]
    return changed


def _by_zone(scenario: Scenario, mesh: Mesh, start: date | None) -> tuple[Floats, list[str]]:
    table = _table_of_shares(scenario, mesh, start)
    assert table.places is not None
    zone_of_row = np.array(table.places)[table.traps]
    sizes = np.ones(len(table.days)) if table.trials is None else table.trials
    shares = np.zeros(len(mesh.zones))
    first_days = {}
    for number, zone in enumerate(mesh.zones):
        rows = (zone_of_row == zone) & table.is_observed & (sizes > 0)
        if rows.any():
            first_days[zone] = table.days[rows].min()
            rows &= table.days == first_days[zone]
            shares[number] = table.observed[rows].sum() / sizes[rows].sum()

    until = scenario.fit.until
    first_held_out = (until - start).days + 1 if until and start else math.inf
    held_out = [zone for zone, day in first_days.items() if day >= first_held_out]
    if held_out:
        raise InputError(
            f"{_KEY}: the first share of {listed(held_out, 8)} is after fit.until, so the start "
            "would know what is held out. Choose a later date."
        )

    warnings = []
    missing = [zone for zone in mesh.zones if zone not in first_days]
    if missing:
        warnings.append(f"{_KEY}: no share was observed in {listed(missing, 8)}, so it is 0 there")
    late = {zone: day for zone, day in first_days.items() if day > 0}
    if late:
        warnings.append(
            f"{_KEY}: the first share of {listed(list(late), 8)} is taken as that of day 0, "
            f"though it is from up to {max(late.values()):g} days later"
        )
    return shares, warnings


def _table_of_shares(scenario: Scenario, mesh: Mesh, start: date | None) -> ObservationTable:
    """Return the one table of shares by zone, with its rows after the end of the run too."""
    endless = scenario.model_copy(update={"days": math.inf})
    tables = []
    for named in read_tables(endless, mesh.frame, start, mesh.zones):
        if named.table.kind in ("share", "bare_share") and named.table.place_kind == "zone":
            tables.append(named.table)
    if len(tables) != 1:
        raise InputError(
            f"{_KEY} needs one table of [observations] with shares by zone, and there are "
            f"{len(tables)}. Name the column of zones as observations.columns.zone."
        )
    return tables[0]
