"""`sensitivities`: the derivatives of one figure by every parameter and release."""

import numpy as np

from aedes_fem.adjoint.differentiable import (
    capacities,
    other_schemes,
    switching_rates,
    with_default_scheme,
)
from aedes_fem.adjoint.gradient import Gradient, Window, gradient
from aedes_fem.adjoint.reaction import ParameterGradient
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import Interrupted
from aedes_fem.base.parallel import Comm, reduce, stop_requests, warn_from_root
from aedes_fem.geometry.mesh import Mesh, measures
from aedes_fem.results.cell_maps import whole_map, write_cell_maps
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import UNDISTURBED
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Progress
from aedes_fem.simulation.setup.build import build_problem
from aedes_fem.studies.runner import Runner
from aedes_fem.studies.sensitivities.objective import Objective
from aedes_fem.studies.sensitivities.records import (
    Derivatives,
    ParameterRecord,
    SensitivitiesRecord,
    Site,
)
from aedes_fem.studies.sensitivities.release_gradients import ReleaseSlopes, known

REMOVAL = "removal"
_RUNS = 4  # that a gradient costs at most
_BEST_SITES, _APART = 5, 0.15  # they lie this share of the map's diagonal apart
_UNKNOWN: Derivatives = {"derivative": None, "relative": None, "elasticity": None}


class SensitivityStudy:
    """Differentiates a formula `of` a run's figures. Its methods are collective."""

    def __init__(self, of: str, progress: Progress) -> None:
        self._of, self._progress = of, progress
        self._fields: dict[str, Floats] = {}  # each with a value for every cell of the mesh

    def find(self, scenario: Scenario, comm: Comm) -> SensitivitiesRecord:
        """Return the derivatives as numbers, and keep the fields."""
        self._problem = problem = build_problem(with_default_scheme(scenario), comm)
        space, objective = problem.space, Objective(self._of, problem.model, problem.areas.names)
        releases = [ReleaseSlopes(problem, number) for number in range(len(scenario.release))]
        found = self._gradient(objective, [window for r in releases for window in r.windows])
        value, windows, records = objective.value(found.result), iter(found.windows), []
        parameters, fields = _parameters(problem, found, value)
        if REMOVAL in fields:  # a parameter of that name
            fields[f"parameters.{REMOVAL}"] = fields.pop(REMOVAL)
        if problem.model.capacity_name is not None:
            fields[REMOVAL] = found.parameters[problem.model.capacity_name].added
        for release in releases:
            slopes = [next(windows) for _ in release.windows]
            records.append(release.record(slopes, found))
            fields[release.key] = space.at_corners(release.by_place(slopes)).mean(axis=1)
        self._fields = fields = {name: whole_map(space, values) for name, values in fields.items()}
        omissions = [*objective.warnings, *_omissions(scenario, problem, found, parameters)]
        for warning in omissions:
            warn_from_root(comm, warning)
        given = scenario.initial.state == "empty"
        return {
            "objective": self._of,
            "value": value,
            "counted": found.result.summary["model"]["females"],
            "start": "given" if given else "held" if found.through_start is None else "follows",
            "parameters": parameters,
            "releases": records,
            "best_removals": _best_sites(space.mesh, fields[REMOVAL]) if REMOVAL in fields else [],
            "steps": found.result.summary["steps"],
            "longest_step": found.longest_step,
            "warnings": [*found.result.summary["warnings"], *omissions],
        }

    def store(self, scenario: Scenario, runner: Runner) -> SensitivitiesRecord:
        """As `find`, and write the fields."""
        record = self.find(scenario, runner.comm)
        runner.open_journal()
        write_cell_maps(runner.folder, self._problem.space, self._fields)
        return record

    def arrays(self) -> dict[str, dict[str, np.ndarray]]:
        """Return the `fields`, and of the `cells` their centres on the map, areas and zones."""
        mesh = self._problem.space.mesh
        corners = mesh.points[mesh.cells]
        centres = dict(zip("xy", mesh.frame.to_map(corners.mean(axis=1)).T, strict=False))
        cells = {
            **centres,
            "area": measures(corners),
            "zone": np.array(mesh.zones)[mesh.cell_zones],
        }
        return {"fields": self._fields, "cells": cells}

    def _gradient(self, objective: Objective, windows: list[Window]) -> Gradient:
        with stop_requests(self._problem.space.comm) as stop_requested:

            def watch(done: float) -> None:
                self._progress(_RUNS * done, _RUNS)
                if stop_requested():
                    raise Interrupted("stopped before the derivatives were found")

            return gradient(self._problem, objective.weights, windows, watch=watch)


def _parameters(
    problem: Problem, found: Gradient, value: float
) -> tuple[dict[str, ParameterRecord], dict[str, Floats]]:
    space, records, fields = problem.space, dict[str, ParameterRecord](), dict[str, Floats]()
    areas, zones = space.cell_areas, space.mesh.zones

    def by_zone(slopes: ParameterGradient) -> Floats:
        parts = (slopes.added, slopes.scaled)
        sums = [np.bincount(space.cell_zones, areas * part, len(zones)) for part in parts]
        return reduce(space.comm, sums).T

    def derivatives(added: float, scaled: float) -> Derivatives:
        elasticity = known(scaled / value) if value else None
        return {"derivative": known(added), "relative": known(scaled), "elasticity": elasticity}

    for name, during in sorted(found.parameters.items()):
        start = (found.through_start or {}).get(name)
        slopes, given = (
            during + start if start else during,
            (problem.diffusion | problem.reaction)[name],
        )
        sums = by_zone(slopes)
        if name in _fokker_planck(problem):
            added, scaled = sums.sum(axis=0)
            whole = derivatives(added if given.uniform else np.nan, scaled)
            in_zones = dict.fromkeys(zones, _UNKNOWN)
        else:
            whole = derivatives(*sums.sum(axis=0))
            if name in capacities(problem.model):
                sums[(given.by_zone(0) == 0) & (sums[:, 0] == 0), 0] = np.nan
            in_zones = {zone: derivatives(*row) for zone, row in zip(zones, sums, strict=True)}
            fields |= {name: slopes.added, f"{name}.relative": slopes.scaled}
        through_start = known(float(by_zone(start)[:, 1].sum())) if start else 0.0
        records[name] = {**whole, "through_start": through_start, "zones": in_zones}
    return records, fields


def _fokker_planck(problem: Problem) -> list[str]:
    """Return the diffusions that also say where mosquitoes gather."""
    tables = [table for table in problem.scenario.movement if table.law == "fokker-planck"]
    under_it = [
        s for s in problem.model.mobile for t in tables if s.name in (t.species or [s.name])
    ]
    return sorted({str(species.diffusion) for species in under_it})


def _omissions(
    scenario: Scenario, problem: Problem, found: Gradient, parameters: dict[str, ParameterRecord]
) -> list[str]:
    """Return a warning for each thing that the derivatives leave out."""
    warnings = [
        f"under the Fokker-Planck law, {name} has a derivative only for a change by the same "
        "factor all over the map, and none by zone or as a field"
        for name in _fokker_planck(problem)
    ]
    warnings += [
        f"the rates have no finite derivative by {name} in this run"
        for name, record in parameters.items()
        if record["derivative"] is None and name not in _fokker_planck(problem)
    ]
    if ignored := other_schemes(scenario):
        warnings.append(
            f"derivatives need the default scheme, so this ignores {', '.join(ignored)}"
        )
    if found.through_start is None:
        warnings.append(
            "the state of day 0 is one of a family of equilibria, or close to a tipping point, so "
            "the derivatives hold it fixed"
        )
    if any(table.value == UNDISTURBED for table in problem.scenario.boundary):
        warnings.append(
            "the derivatives are for a change on the map alone: the undisturbed population beyond "
            "its edge stays as it is, though a run with other parameters would change that too"
        )
    warnings += [
        f"{effect.key} is continuous and follows a formula, so it has no derivative by its timing"
        + " or, since it moves, by its size" * bool(effect.route)
        for effect in problem.schedule.effects
        if effect.course or effect.route
    ]
    if switching := switching_rates(problem.model):
        warnings.append(
            f"the rate of {' and '.join(switching)} has a condition. If it jumps there, the "
            "derivatives leave out that the jump comes sooner or later."
        )
    return warnings


def _best_sites(mesh: Mesh, worth: Floats) -> list[Site]:
    """Return the places that are worth most, each some way from the better ones."""
    corners, left, sites = mesh.points[mesh.cells], np.nan_to_num(worth), list[Site]()
    centres, apart = corners.mean(axis=1), _APART * np.linalg.norm(np.ptp(mesh.points, axis=0))
    while len(sites) < _BEST_SITES and left[best := left.argmax()] > 0:
        (position,) = mesh.frame.to_map(centres[[best]]).tolist()
        zone = mesh.zones[mesh.cell_zones[best]]
        sites.append({"position": position, "zone": zone, "worth": float(worth[best])})
        left[np.linalg.norm(centres - centres[best], axis=1) < apart] = 0
    return sites
