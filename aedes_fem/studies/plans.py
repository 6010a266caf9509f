"""Release plans: where the points may lie, plans to start from, and a plan as a scenario."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.mesh import Mesh, measures
from aedes_fem.inputs.zone_names import zone_named
from aedes_fem.models import load_model
from aedes_fem.scenario.interventions import Release
from aedes_fem.scenario.scenario import Scenario

_LLOYD_ROUNDS = 40
_LLOYD_SAMPLE = 20_000


@dataclass(frozen=True)
class Plan:
    """Points in local metres, and the share of the budget at each."""

    positions: Floats
    shares: Floats

    @classmethod
    def equal(cls, positions: Floats) -> "Plan":
        """Return a plan that shares the budget equally."""
        return cls(positions, np.full(len(positions), 1 / len(positions)))


class Candidates:
    """The centroids of the cells of a mesh, of which those in one zone may take a release point."""

    def __init__(self, mesh: Mesh, zone: str | None) -> None:
        if mesh.dimension != 2:
            raise InputError("release points can be placed on a map, but not on an interval")
        if zone is not None:
            zone = zone_named(zone, mesh.zones, "--zone")
        corners = mesh.points[mesh.cells]
        self.centres, self.areas = corners.mean(axis=1), measures(corners)
        in_zone = np.isin(mesh.zones, zone or mesh.zones)[mesh.cell_zones]
        self.allowed = np.flatnonzero(in_zone)
        self.spacing = float(np.sqrt(np.median(self.areas)))
        self._tree = KDTree(self.centres[self.allowed])

    def nearest(self, positions: Floats) -> Floats:
        """Return the allowed place nearest to each position."""
        return self.centres[self.allowed[self._tree.query(positions)[1]]]

    def random(self, count: int, random: np.random.Generator) -> Plan:
        """Return points drawn uniformly from the zone."""
        chances = self.areas[self.allowed] / self.areas[self.allowed].sum()
        return Plan.equal(self.centres[random.choice(self.allowed, count, False, chances)])

    def spread(self, count: int, density: Floats | float, random: np.random.Generator) -> Plan:
        """Return points that divide a density by cell among them, by Lloyd's algorithm."""
        mass = self.areas * density + 1e-300
        sample = self.centres[random.choice(len(mass), _LLOYD_SAMPLE, p=mass / mass.sum())]
        positions = sample[:count].copy()
        for _ in range(_LLOYD_ROUNDS):
            owner = KDTree(positions).query(sample)[1]
            for index in np.unique(owner):
                positions[index] = sample[owner == index].mean(axis=0)
        return Plan.equal(self.nearest(positions))


def budgeted(scenario: Scenario, budget: float | None, species: str | None) -> Scenario:
    """Return a scenario whose first release spends the budget, keeping its timing if it has one."""
    model = load_model(scenario.model)
    release: dict[str, Any] = scenario.to_dict()["release"][0] if scenario.release else {}
    if "log" in release:
        raise InputError(
            "optimize places release.0, which is a log with its own dates and places. Put a "
            "release with a per_day or a count before it, and the log is replayed beside the plan."
        )
    usual = release.get("species") or next(map(str, model.introduced), None)
    if "ratio" in release or not (species or usual) or not (release or budget):
        raise InputError(
            "optimize places release.0, which needs a species and a per_day or a count. "
            "Without a release in the scenario, give --budget and --species."
        )
    release = (release or {"per_day": 1.0}) | {"species": species or usual, "where": {}}
    timing = scenario.with_changes({"release.0": release}).release[0]
    total = amount_of(timing, scenario.days) if budget is None else budget
    if not (0 < total < np.inf and timing.start < scenario.days):
        raise InputError(f"the budget must be above 0, and spent within the run; found {total:g}")
    key = timing.given("per_day", "count")[0]
    one = amount_of(timing.model_copy(update={key: 1.0}), scenario.days)
    return scenario.with_changes({"release.0": release | {key: total / one}})


def amount_of(release: Release, days: float) -> float:
    """Return how many mosquitoes a release of fixed size lets go in all."""
    if release.per_day is not None:
        return release.per_day * max(0, release.stop(days) - release.start)
    return (release.count or 0) * len(release.instants(days))


def with_plan(scenario: Scenario, plan: Plan, mesh: Mesh) -> Scenario:
    """Return a scenario whose first release follows a plan."""
    points = np.column_stack([mesh.frame.to_map(plan.positions), plan.shares])
    return scenario.with_changes({"release.0.where": {"points": points}})
