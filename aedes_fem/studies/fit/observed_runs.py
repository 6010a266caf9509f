"""The observation operator: what a run gives for each row of a table of observations.

That is the mean density at the row's trap over the days that it was set, or else a share of two
such densities. The means are taken by the midpoint rule, on parts of at most a day.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats, Integers, distinct_rows, ragged_indices
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.models import Model
from aedes_fem.scenario.observations_section import Observations
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.stage_names import refuse_double_counts
from aedes_fem.simulation.observers.observer import Observer, Solution, Step
from aedes_fem.simulation.problem import Probes, Problem
from aedes_fem.simulation.run import Run, Watcher
from aedes_fem.solver.space.overlap import locate
from aedes_fem.studies.runner import COMM_SELF, Runner, with_few_rows


@dataclass(frozen=True)
class Caught:
    """The species that are counted, and for a share those `among` which they are."""

    species: list[str]
    among: list[str] | None


def caught_by(section: Observations, model: Model, shares: bool) -> Caught:
    """Return what the traps catch. Counts are of the females, unless the section names others."""
    for key in ("species", "among"):
        for name in getattr(section, key) or ():
            require_known(name, model.names, "species", f"observations.{key}")
        refuse_double_counts(getattr(section, key) or (), model, f"observations.{key}")
    if not shares:
        females = [str(species) for species in model.counted]
        return Caught(section.species or females, None)
    if not section.species or not section.among or set(section.among) <= set(section.species):
        raise InputError(
            "observations: a share needs `species`, those that test positive, and `among`, those "
            f"and the others that are tested. {model.name} has {', '.join(model.names)}."
        )
    return Caught(section.species, section.among)


class Modelled(NamedTuple):
    """What one run gives for tables of observations."""

    values: list[Floats]  # by table and row: a density per m², or a share
    warnings: list[str]  # of the run


class _JournalEntry(TypedDict):
    values: list[list[float]]  # by visit and species
    warnings: list[str]


class _Visits(NamedTuple):
    """The distinct combinations of a place and a period. Rows that share one have one value."""

    distinct: Floats  # [visit, (place, first day, last day)]
    of_row: Integers


class _Quadrature(NamedTuple):
    """The midpoint rule for all the visits at once."""

    days: Floats  # on which the densities are read, in order
    weights: sparse.csr_array  # [visit, (day, place)]


class _Readings(Observer):
    """Reads the densities on given days: at the probes, or else as the mean of the map."""

    def __init__(self, days: Floats, map_area: float) -> None:
        self._days = days
        self._map_area = map_area
        self.densities: list[Floats] = []  # by day, each as [place, species]

    def observe(self, step: Step) -> None:
        self.read_until(step.end, step.solution)

    def read_until(self, day: float, solution: Solution) -> None:
        """Read the days up to this one that have not been read."""
        due = self._days[len(self.densities) : np.searchsorted(self._days, day, side="right")]
        if not len(due):
            return
        for row in solution.rows(due.tolist()):
            on_the_map = row.counts.sum(axis=0) / self._map_area
            self.densities.append(np.vstack([on_the_map, row.densities]))


@dataclass(frozen=True)
class Observed:
    """A table of observations, with what it catches and where.

    Without `positions`, every trap sees the mean of the map.
    """

    table: ObservationTable
    caught: Caught
    positions: Floats | None = None  # [trap, axis], in the mesh's local coordinates


@dataclass(frozen=True)
class ObservedRuns:
    """Runs a scenario with changed keys, and observes each run as the `tables`' traps would."""

    runner: Runner
    scenario: Scenario
    tables: Sequence[Observed]
    _probes_by_mesh: dict[Path, Probes] = field(default_factory=dict)

    def modelled(self, changes: Mapping[str, float]) -> Modelled:
        """Return what a run with these changes gives. One rank makes it, and may call alone."""
        scenario = with_few_rows(self.scenario.with_changes(changes))
        entry: _JournalEntry = self.runner.cached(
            f"observed {self._digest}", scenario, COMM_SELF, lambda stop: self._run(scenario, stop)
        )
        densities = np.array(entry["values"])[self._visits.of_row]
        ends = np.cumsum([len(observed.table.days) for observed in self.tables])
        names = scenario.solved_model.names
        values = []
        for observed, rows in zip(self.tables, np.split(densities, ends[:-1]), strict=True):
            caught = rows @ np.isin(names, observed.caught.species)
            if observed.caught.among:
                caught /= (rows @ np.isin(names, observed.caught.among)).clip(1e-300)
            values.append(caught)
        return Modelled(values, entry["warnings"])

    def probed(self, changes: Mapping[str, float], frame: Frame) -> Scenario:
        """Return the changed scenario with a probe at each trap, whose errors then count too."""
        scenario = with_few_rows(self.scenario.with_changes(changes))
        if self._positions is None:
            return scenario
        places = frame.to_map(self._positions).tolist()
        probes = [{"name": f"for trap {number}", "at": at} for number, at in enumerate(places)]
        return scenario.with_changes({"probe": probes})

    def _run(self, scenario: Scenario, stop_if_asked: Watcher) -> _JournalEntry:
        problem = self._with_traps_as_probes(self.runner.problem(scenario, COMM_SELF))
        days, weights = self._quadrature
        readings = _Readings(days, problem.space.area)
        with Run(problem) as run:
            # As on any other day, what is read on day 0 is from before that day's releases.
            readings.read_until(0, run.engine)
            run.engine.observers.append(readings)
            run.advance(scenario.days, stop_if_asked)
            result = run.result()
        densities = weights @ np.concatenate(readings.densities).clip(0)  # [visit, species]
        return {"values": densities.tolist(), "warnings": result.summary["warnings"]}

    def _with_traps_as_probes(self, problem: Problem) -> Problem:
        positions = np.empty((0, problem.space.mesh.dimension))
        if self._positions is not None:
            positions = self._positions
        mesh = problem.mesh_file.path
        if mesh not in self._probes_by_mesh:
            names = [str(number) for number in range(len(positions))]
            self._probes_by_mesh[mesh] = Probes(names, locate(problem.space, positions))
        return replace(problem, probes=self._probes_by_mesh[mesh])

    @cached_property
    def _positions(self) -> Floats | None:
        given = [observed.positions for observed in self.tables if observed.positions is not None]
        return np.concatenate(given) if given else None

    @cached_property
    def _visits(self) -> _Visits:
        rows = []
        first = 1  # place 0 is the whole map
        for observed in self.tables:
            table = observed.table
            places = np.zeros_like(table.traps)
            if observed.positions is not None:
                places = first + table.traps
                first += len(observed.positions)
            rows.append(np.column_stack([places, table.since, table.days]))
        return _Visits(*distinct_rows(np.concatenate(rows)))

    @cached_property
    def _quadrature(self) -> _Quadrature:
        """The rule reads the middles of days, since releases make a density jump at midnight."""
        places, since, until = self._visits.distinct.T
        parts = np.ceil(until - since).clip(1).astype(int)
        part_lengths = (until - since) / parts
        visit, part = ragged_indices(parts)
        midpoints = since[visit] + (part + 0.5) * part_lengths[visit]
        days, day_index = np.unique(midpoints, return_inverse=True)

        place_count = 1 if self._positions is None else 1 + len(self._positions)
        columns = day_index * place_count + places[visit].astype(int)
        shape = (len(parts), len(days) * place_count)
        return _Quadrature(days, sparse.csr_array((1 / parts[visit], (visit, columns)), shape))

    @cached_property
    def _digest(self) -> str:
        """What tells this operator's entries in the journal from those of another."""
        points = None if self._positions is None else self._positions.tolist()
        return digest(self._visits.distinct.tolist(), points)
