"""What a scenario gives for each observation: a density or a share, over the trap's period."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats, Integers, distinct_rows, ragged_indices
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.models import Model
from aedes_fem.scenario.observations_section import Observations
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.problem import Probes
from aedes_fem.simulation.run import Run, Watcher, simulate
from aedes_fem.solver.space.overlap import locate
from aedes_fem.studies.runner import COMM_SELF, Runner, with_few_rows


@dataclass(frozen=True)
class Caught:
    """The species that are counted, and for a share those `among` which they are."""

    species: list[str]
    among: list[str] | None


def caught_by(section: Observations, model: Model, shares: bool) -> Caught:
    """Return what the traps catch. Counts are of the females, unless the section says."""
    for key in ("species", "among"):
        for name in getattr(section, key) or ():
            require_known(name, model.names, "species", f"observations.{key}")
    if not shares:
        return Caught(section.species or list(map(str, model.counted)), None)
    if not section.species or not section.among or set(section.among) <= set(section.species):
        raise InputError(
            "observations: a share needs `species`, those that test positive, and `among`, those "
            f"and the others that are tested. {model.name} has {', '.join(model.names)}."
        )
    return Caught(section.species, section.among)


@dataclass(frozen=True)
class ObservedRuns:
    """Runs a scenario with changed keys, each time on one rank alone.

    Without `positions`, every trap sees the mean of the map.
    """

    runner: Runner
    scenario: Scenario
    table: ObservationTable
    positions: Floats | None
    caught: Caught
    _probes: dict[Path, Probes] = field(default_factory=dict)  # by mesh

    def modelled(self, changes: Mapping[str, float]) -> tuple[Floats, list[str]]:
        """Return a value for each row, and the warnings of the run."""
        scenario = with_few_rows(self.scenario.with_changes(changes))
        kind = f"observed {self._digest}"
        found = self.runner.cached(kind, scenario, COMM_SELF, lambda w: self._run(scenario, w))
        return np.array(found["values"])[self._catches[1]], found["warnings"]

    def _run(self, scenario: Scenario, stop: Watcher) -> dict[str, list[float] | list[str]]:
        problem, (days, weights) = self.runner.problem(scenario, COMM_SELF), self._quadrature
        if self.positions is not None:
            if problem.mesh_file.path not in self._probes:
                names = list(map(str, range(len(self.positions))))
                found = Probes(names, locate(problem.space, self.positions))
                self._probes[problem.mesh_file.path] = found
            problem = replace(problem, probes=self._probes[problem.mesh_file.path])
        seen: list[Floats] = []

        def watch(run: Run) -> None:
            stop(run)
            due = days[len(seen) : np.searchsorted(days, run.day, side="right")]
            for row in run.engine.rows(due.tolist()) if len(due) else ():
                mean = row.counts.sum(axis=0, keepdims=True) / problem.space.area
                seen.append(mean if self.positions is None else row.densities)

        warnings = simulate(problem, watch).summary["warnings"]
        densities = weights @ np.concatenate(seen).clip(0)  # as [catch, species]
        values = densities @ np.isin(problem.model.names, self.caught.species)
        if self.caught.among:
            values /= (densities @ np.isin(problem.model.names, self.caught.among)).clip(1e-300)
        return {"values": values.tolist(), "warnings": warnings}

    @cached_property
    def _catches(self) -> tuple[Floats, Integers]:
        """The distinct rows of place, first day and last day, and which each observation has."""
        table = self.table
        places = table.traps * (self.positions is not None)
        return distinct_rows(np.column_stack([places, table.since, table.days]))

    @cached_property
    def _quadrature(self) -> tuple[Floats, sparse.csr_array]:
        """The times to look at, and each catch's weights on them as [time, place].

        They are the middles of days, since releases make a density jump at midnight.
        """
        places, since, until = self._catches[0].T
        parts = np.ceil(until - since).clip(1).astype(int)
        catch, part = ragged_indices(parts)
        times = since[catch] + (part + 0.5) * ((until - since) / parts)[catch]
        days, day = np.unique(times, return_inverse=True)
        width = 1 if self.positions is None else len(self.positions)
        entries = (catch, day * width + places[catch].astype(int))
        return days, sparse.csr_array((1 / parts[catch], entries), (len(parts), len(days) * width))

    @cached_property
    def _digest(self) -> str:
        points = None if self.positions is None else self.positions.tolist()
        return digest(self._catches[0].tolist(), points, repr(self.caught))
