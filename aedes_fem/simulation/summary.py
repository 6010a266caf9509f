"""The content of summary.json."""

import platform
from collections import Counter
from collections.abc import Iterable
from importlib import metadata
from typing import Any, cast

import dolfinx
import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.version import __version__
from aedes_fem.meshing.places.shapes import place_markers
from aedes_fem.models import Model, Species
from aedes_fem.results.dengue import CASES
from aedes_fem.results.result import FORMAT
from aedes_fem.results.series import Series
from aedes_fem.results.summary_format import ModelSummary, Summary
from aedes_fem.simulation.coefficients.zone_entries import Entry
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.costs import costs_of, total_cost
from aedes_fem.simulation.interventions.timing import spells_of
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.stepping.tolerances import tolerance_of


def parameter_table(problem: Problem) -> dict[str, dict[str, float | str]]:
    """Return the value, or the formula, of each parameter in each zone."""

    def shown(entry: Entry) -> float | str:
        return entry if isinstance(entry, float) else entry.text

    zones = problem.space.mesh.zones
    fields = problem.diffusion | problem.reaction
    return {
        name: dict(zip(zones, map(shown, fields[name].entries), strict=True))
        for name in sorted(fields)
    }


def summarise(
    engine: Engine, series: Series, timings: dict[str, float], warnings: list[str]
) -> Summary:
    """Return what was run, how, and its main figures. Collective."""
    problem = engine.problem
    history = engine.history
    scenario = problem.scenario
    space = problem.space
    released, dose = problem.schedule.under(history.switches).spent(space, history.day)
    mesh_warnings = problem.mesh_file.warnings()  # a study or a resumed run has not made the mesh
    summary: dict[str, Any] = {
        "format": FORMAT,
        "scenario": scenario.to_dict(),
        "model": _model_summary(problem.model),
        "parameters": parameter_table(problem),
        "start": str(problem.climate.start) if problem.climate.start else None,
        "weather": problem.climate.description,
        "mesh": problem.mesh_file.facts(),
        "release_places": [_markers(problem, number) for number in range(len(scenario.release))],
        **_last_counts(series),
        "released": dict(released + Counter(history.pulsed)),
        "dose": dose,
        "warnings": list(dict.fromkeys([*mesh_warnings, *problem.warnings, *warnings])),
        "method": _method(problem),
        "solvers": engine.solvers(),
        "timings": timings,
        "steps": history.work.get("steps", 0),
        "work": history.work,
        "ranks": space.comm.size,
        "largest_halo": int(space.largest(len(space.points) - space.vertices)),
        "versions": {
            "aedes-fem": __version__,
            "python": platform.python_version(),
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "gmsh": _version_of("gmsh"),
            "numpy": np.__version__,
        },
    }
    summary |= _control(problem, history)
    for observer in engine.observers:
        summary |= observer.summary()
    if problem.model.residents:
        summary["cases"] = summary["final"][CASES]
    return cast(Summary, summary)


def _model_summary(model: Model) -> ModelSummary:
    def names(species: Iterable[Species]) -> list[str]:
        return [member.name for member in species]

    return {
        "name": model.name,
        "source": model.source,
        "species": list(model.names),
        "mobile": names(model.mobile),
        "females": names(model.counted),
        "introduced": names(model.introduced),
        "introduced_females": names(_introduced_females(model)),
        "trait": model.trait,
        "people": names(model.people),
        "residents": names(model.residents),
        "parts": model.whole_of,
        "imported": sorted(model.imported),
        "stages": {stage: names(members) for stage, members in model.stages.items()},
        "alleles": model.alleles,
        "units": {parameter.name: parameter.unit for parameter in model.parameters},
    }


def _introduced_females(model: Model) -> list[Species]:
    """Return the introduced species that bite and are not counted with the wild females.

    In a model without sexes, those are the introduced adults that are born.
    """
    if model.females:
        adults = list(model.biting)
    else:
        adults = [species for species in model.mobile if species in model.births]
    return [s for s in adults if s in model.introduced and s not in model.counted]


def _last_counts(series: Series) -> dict[str, Any]:
    """Return the counts of the last row. They stand as the means too, until a step is taken."""

    def by_species(counts: Floats) -> dict[str, float]:
        return dict(zip(series.species, counts.tolist(), strict=True))

    row = series.rows[-1]
    totals = by_species(row.counts.sum(axis=0))
    entries: dict[str, Any] = {"final": totals, "mean": totals}
    if series.areas:
        entries["area_means"] = dict(
            zip(series.areas, map(by_species, row.area_counts), strict=True)
        )
    return entries


def _control(problem: Problem, history: History) -> dict[str, Any]:
    """Return the costs, the treated houses, and when triggers were on. Collective."""
    schedule = problem.schedule
    continuous = schedule.under(history.switches).released_by_key(problem.space, history.day)
    costs = costs_of(schedule.prices, continuous, history, schedule.days)
    coverages = schedule.coverages.items()
    return {
        "cost": total_cost(costs),
        "costs": costs,
        "houses": {key: [chosen.treated, chosen.pieces] for key, chosen in coverages},
        "coverage": {
            key: {"share": chosen.share, "kind": chosen.kind} for key, chosen in coverages
        },
        "triggered": {
            key: spells_of(history.switches.get(key, []), monitor.item.stop(history.day))
            for key, monitor in schedule.monitors.items()
        },
    }


def _markers(problem: Problem, number: int) -> dict[str, list]:
    """Return the points and outlines with which maps show a release."""
    replay = problem.schedule.replays.get(f"release.{number}")
    mesh = problem.space.mesh
    if replay is not None and replay.points is not None:
        return {"points": replay.points.round(2).tolist(), "outlines": []}
    place = problem.scenario.release[number].where
    return place_markers(place, mesh.frame, mesh.dimension, f"release.{number}")


def _method(problem: Problem) -> str:
    settings = problem.scenario.solver
    if settings.well_mixed:
        return "well mixed, by the Radau IIA method of order 9"
    if settings.step is None:
        method = f"{settings.scheme}, to a tolerance of {tolerance_of(settings):g}"
    else:
        method = f"{settings.scheme}, with steps of {settings.step:g} days"
    if settings.adapts:
        method += f", on cells and steps chosen for an accuracy of {settings.accuracy:g}"
    if problem.terms:
        method += ", and terms of your own"
    return method


def _version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # system packages may not register themselves
        return "unknown"
