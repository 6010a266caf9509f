"""The observations that a scenario is fitted to: read, checked against its map, and divided."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import on_root
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.scenario.fit_section import Fit
from aedes_fem.scenario.observation_tables import NamedTable, read_tables
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.overlap import SparseField, locate
from aedes_fem.studies.fit.estimation import CATCH, MISREAD, unknown_of
from aedes_fem.studies.fit.inference.posterior import Sample
from aedes_fem.studies.fit.inference.random_effects import choose_effects
from aedes_fem.studies.fit.kinds import KINDS, KindOfObservation
from aedes_fem.studies.fit.observed_runs import Caught, caught_by

_LEAST_MISREAD = 1e-4


@dataclass(frozen=True)
class FitTable:
    """One table of observations, with all that its statistics need."""

    name: str
    is_alone: bool  # the scenario's only table, which messages and unknowns then need not name
    rows: ObservationTable
    fitted: Flags  # by row. The others are held out to test the fit, or are yet to be observed.
    weeks: Integers  # by row. A week runs from Sunday to Saturday.
    points: Floats | None  # by trap: its position, or else the centre of its zone or area
    caught: Caught
    catch: float | None  # if it is given

    @property
    def kind(self) -> KindOfObservation:
        """How the table is fitted and scored."""
        return KINDS[self.rows.kind]

    @property
    def held_out(self) -> Flags:
        """Which rows test the fit."""
        return self.rows.is_observed & ~self.fitted

    @cached_property
    def sizes(self) -> Floats:
        """Each row's number tested, its effort in trap-days, or 1."""
        return self.kind.sizes(self.rows)

    @property
    def weights(self) -> Floats:
        """What each row adds to the divisor of a mean over rows: its number tested, or else 1."""
        return self.sizes if self.kind.family.shares else np.ones(len(self.sizes))

    @property
    def catch_name(self) -> str:
        """The name of the table's catch among the fitted values."""
        return unknown_of(CATCH, None if self.is_alone else self.name)

    @property
    def misread_name(self) -> str | None:
        """The name of the unknown share of tests that are misread. Only shares have one."""
        if not self.kind.family.shares:
            return None
        return unknown_of(MISREAD, None if self.is_alone else self.name)

    def about(self, message: str) -> str:
        """Return a message that says which table it is about, if there are several."""
        return message if self.is_alone else f"{self.name}: {message}"

    def offset(self, modelled: Floats, values: dict[str, float]) -> Floats:
        """Return the model's part of η, from what a run gives and the `values` of the unknowns."""
        link = self.kind.family.link
        if self.misread_name is None:
            return link(modelled) + np.log(self.catch or 1)
        wrong = values[self.misread_name] + _LEAST_MISREAD
        return link(wrong + (1 - 2 * wrong) * modelled)

    def sample(self, settings: Fit) -> Sample:
        """Return the fitted rows, with their likelihood and the effects that `settings` ask for."""
        seasonal = settings.seasonal_effects
        if seasonal is None and not self.kind.recurs:
            seasonal = False
        fitted = np.flatnonzero(self.fitted)
        effects = choose_effects(
            days=self.rows.days,
            weeks=self.weeks,
            traps=self.rows.traps,
            positions=self.points,
            fitted=fitted,
            local=settings.local_effects,
            weekly=settings.weekly_effects,
            seasonal=seasonal,
        )
        return Sample(
            counts=self.rows.observed[fitted],
            sizes=self.sizes[fitted],
            family=self.kind.family,
            effects=effects,
            free_level=self.rows.has_catch and self.catch is None,
        )


def settings_with(effects: Collection[str]) -> Fit:
    """Return the settings under which a table has just these effects, as a stored fit had."""
    return Fit(
        local_effects="local" in effects,
        weekly_effects="weekly" in effects,
        seasonal_effects="seasonal" in effects,
    )


def read_fit_tables(problem: Problem, until: date | None) -> list[FitTable]:
    """Return the scenario's observations, of which those up to `until` are fitted. Collective."""
    tables = read_placed_tables(problem, until)
    for table in tables:
        _require_something_to_fit(table, until)
    return tables


def read_placed_tables(problem: Problem, until: date | None) -> list[FitTable]:
    """Return what `read_fit_tables` does, even if there is nothing to fit. Collective."""
    scenario = problem.scenario
    mesh = problem.space.mesh
    start = problem.climate.start
    named = on_root(
        problem.space.comm, lambda: read_tables(scenario, mesh.frame, start, mesh.zones)
    )
    days_after_sunday = start.isoweekday() if start else 0

    tables = []
    for entry in named:
        rows = _on_the_map(entry, problem)
        table = FitTable(
            name=entry.name,
            is_alone=len(named) == 1,
            rows=rows,
            fitted=rows.is_observed & (rows.last_days < _first_day_held_out(until, start)),
            weeks=(rows.last_days + days_after_sunday).astype(int) // 7,
            points=rows.positions if rows.places is None else _centres(rows, problem),
            caught=_caught(entry, problem),
            catch=entry.catch,
        )
        tables.append(table)
    return tables


def _caught(entry: NamedTable, problem: Problem) -> Caught:
    shares = KINDS[entry.table.kind].family.shares
    if not shares and not entry.table.has_catch:
        return Caught(species=[], among=None)
    return caught_by(entry.section, problem.model, shares)


def _on_the_map(entry: NamedTable, problem: Problem) -> ObservationTable:
    """Return a table without the rows of traps that the mesh does not reach. Collective."""
    table = entry.table
    space = problem.space
    if problem.scenario.solver.well_mixed or table.places is not None:
        return table
    if table.positions is None:
        note = "the observations have no positions on this map, so they are set against all of it"
        return replace(table, notes=[*table.notes, note])
    if table.positions.shape[1] != space.mesh.dimension:
        raise InputError(f"{entry.key}: the traps need {space.mesh.dimension} coordinates here")

    inside = locate(space, table.positions).on_mesh[table.traps]
    if inside.all():
        return table
    row = int(inside.argmin())
    where = space.mesh.frame.describe(table.positions[[table.traps[row]]])
    first = f"the first is line {table.lines[row]} of {table.files[row]}, at {where}"
    if not inside.any():
        raise InputError(f"{entry.key}: every trap is outside the map: {first}")
    note = f"{(~inside).sum():,} observations outside the map are left out: {first}"
    return replace(table.select(inside), notes=[*table.notes, note])


def _centres(table: ObservationTable, problem: Problem) -> Floats | None:
    """Return the centre of each trap's zone or area, unless all are in one. Collective."""
    assert table.places is not None
    space = problem.space
    coordinates = space.points[space.site_vertex].T
    centres = {}
    for name in dict.fromkeys(table.places):
        if table.place_kind == "area":
            place = problem.areas.places[name]
        else:
            place = SparseField.of((space.site_zones == space.mesh.zones.index(name)).astype(float))
        moments = np.array([place.integral(space, along) for along in coordinates])
        centres[name] = moments / place.integral(space)
    return np.array([centres[name] for name in table.places]) if len(centres) > 1 else None


def _first_day_held_out(until: date | None, start: date | None) -> float:
    if not until:
        return np.inf
    if not start:
        raise InputError("fit.until is a date, so the scenario needs a start, such as 2024-01-01")
    return (until - start).days + 1


def _require_something_to_fit(table: FitTable, until: date | None) -> None:
    if not table.fitted.any():
        problem = table.about(f"no observation is from {until} or earlier")
        raise InputError(f"fit.until: {problem}")
    if not table.kind.family.shares and not table.rows.observed[table.fitted].any():
        problem = table.about("every count to be fitted is 0, so there is nothing to fit")
        raise InputError(f"observations: {problem}")
