"""The observations that a scenario is fitted to: read, checked against its map, and divided."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.overlap import locate
from aedes_fem.studies.fit.observed_runs import Caught
from aedes_fem.studies.fit.ranges import Range


@dataclass(frozen=True)
class FitData:
    """The observations, and the ranges of the unknowns."""

    scenario: Scenario
    table: ObservationTable
    fitted: Flags  # by row. The others are held out, to test the fit.
    ranges: dict[str, Range]
    caught: Caught
    start: date | None  # of day 0
    frame: Frame

    @property
    def sizes(self) -> Floats:
        """Each row's number tested, or else its effort in trap-days."""
        return self.table.effort if self.table.trials is None else self.table.trials

    @cached_property
    def weeks(self) -> Integers:
        """The week of each row, which runs from Sunday to Saturday."""
        days_after_sunday = self.start.isoweekday() if self.start else 0
        return (self.table.days + days_after_sunday).astype(int) // 7


def observations_on_the_map(problem: Problem) -> ObservationTable:
    """Return the observations, without those of traps that the mesh does not reach. Collective."""
    scenario = problem.scenario
    space = problem.space
    section = scenario.observations
    assert section is not None
    frame = space.mesh.frame
    table = on_root(space.comm, lambda: section.read(frame, problem.climate.start, scenario.days))
    if scenario.solver.well_mixed:
        return table
    if table.positions is None:
        note = "the observations have no positions on this map, so they are set against its mean"
        return replace(table, notes=[*table.notes, note])
    if table.positions.shape[1] != space.mesh.dimension:
        raise InputError(f"observations: the traps need {space.mesh.dimension} coordinates here")

    inside = locate(space, table.positions).on_mesh[table.traps]
    if inside.all():
        return table
    row = int(inside.argmin())
    where = frame.describe(table.positions[[table.traps[row]]])
    first = f"the first is line {table.lines[row]} of {table.files[row]}, at {where}"
    if not inside.any():
        raise InputError(f"observations: every trap is outside the map: {first}")
    note = f"{(~inside).sum():,} observations outside the map are left out: {first}"
    return replace(table.select(inside), notes=[*table.notes, note])


def fitted_rows(table: ObservationTable, until: date | None, start: date | None) -> Flags:
    """Return which rows are fitted: those up to the date `until`, or else all."""
    first_day_held_out = np.inf
    if until:
        if not start:
            raise InputError(
                "fit.until is a date, so the scenario needs a start, such as 2024-01-01"
            )
        first_day_held_out = (until - start).days + 1
    fitted = table.days < first_day_held_out
    if not fitted.any():
        raise InputError(f"fit.until: no observation is from {until} or earlier")
    if table.trials is None and not table.observed[fitted].any():
        raise InputError("observations: every count to be fitted is 0, so there is nothing to fit")
    return fitted
