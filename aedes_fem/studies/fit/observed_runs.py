"""The observation operator: what one run gives for each row of some tables of observations.

That is the mean density in the row's place over its period, a share of two such means, or the cases
that are reported there and then. `simulation/observers/period_means.py` takes the means.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers, distinct_rows
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.models import Model
from aedes_fem.scenario.areas import Area
from aedes_fem.scenario.observations_section import Observations
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.stage_names import refuse_double_counts
from aedes_fem.simulation.accuracy.errors import FOR_TRAP
from aedes_fem.simulation.coefficients.areas import Areas
from aedes_fem.simulation.observers.period_means import (
    NEW_CASES,
    WHOLE_MAP,
    PeriodMeans,
    Quantity,
    Visits,
)
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Run, Watcher
from aedes_fem.solver.space.overlap import Location, locate
from aedes_fem.studies.runner import COMM_SELF, Runner, with_few_rows

# A population is extinct with under one individual on the map. A small map may stand for a larger
# place, so it must also have under one in a square kilometre.
_SMALLEST_AREA_OF_ONE = 1e6  # m²
_FEWEST_CASES = 1e-3  # on the map in a row's period, below which the virus has died out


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


@dataclass(frozen=True)
class Observed:
    """A table of observations, with what it catches and where.

    Without `positions`, its traps see the means of the table's own zones or areas, or else of the
    map. In a well-mixed run all these are alike. A table of cases catches no species.
    """

    table: ObservationTable
    caught: Caught
    positions: Floats | None = None  # [trap, axis], in the mesh's local coordinates

    @property
    def counted(self) -> Quantity:
        """What is counted, or for a share what tests positive."""
        return NEW_CASES if self.table.kind == "cases" else tuple(self.caught.species)

    @property
    def population(self) -> Quantity:
        """What is counted, or for a share what is tested."""
        return tuple(self.caught.among or self.counted)


class Modelled(NamedTuple):
    """What one run gives for tables of observations."""

    values: list[Floats]  # by table and row: a density per m², a share, or a number of cases
    extinct: list[Flags]  # by table and row: whether its population is gone from the whole map
    warnings: list[str]  # of the run


class _JournalEntry(TypedDict):
    means: list[float]  # by visit
    sizes: list[float]  # by place, in m². A point has none.
    warnings: list[str]


class _Places(NamedTuple):
    """The places of all the tables, in the order in which `PeriodMeans` numbers them."""

    points: list[Floats]
    regions: list[Area]
    of_rows: list[Integers]  # by table


class _Plan(NamedTuple):
    """The distinct visits. Each row has three: what is counted and its population in the row's
    place, and that population on the whole map."""

    visits: Visits
    of_rows: list[Integers]  # by table, as [which of the three, row]


@dataclass(frozen=True)
class ObservedRuns:
    """Runs a scenario with changed keys, and observes each run as the `tables`' traps would.

    One rank makes each run, and may call alone.
    """

    runner: Runner
    scenario: Scenario
    tables: Sequence[Observed]
    _located: dict[Path, Location] = field(default_factory=dict)  # the points, by mesh

    def __post_init__(self) -> None:
        for observed in self.tables:
            _require_observable(observed, self.scenario)

    def modelled(self, changes: Mapping[str, float]) -> Modelled:
        """Return what a run with these changes gives."""
        scenario = with_few_rows(self.scenario.with_changes(changes))
        entry: _JournalEntry = self.runner.cached(
            f"observed {self._digest}", scenario, COMM_SELF, lambda stop: self._run(scenario, stop)
        )
        means = np.array(entry["means"])
        sizes = np.array(entry["sizes"])
        reported = scenario.dengue.reported if scenario.dengue else 1

        modelled = Modelled([], [], [*entry["warnings"], *self._early_rows])
        for observed, visits in zip(self.tables, self._plan.of_rows, strict=True):
            values, population, on_the_map = means[visits]
            extinct = on_the_map * max(sizes[WHOLE_MAP], _SMALLEST_AREA_OF_ONE) < 1
            if observed.counted == NEW_CASES:
                days = observed.table.days - observed.table.since
                values = reported * values * days * sizes[self._plan.visits.place[visits[0]]]
                extinct = on_the_map * days * sizes[WHOLE_MAP] < _FEWEST_CASES
            elif observed.caught.among:
                values = values / population.clip(1e-300)
            modelled.values.append(values)
            modelled.extinct.append(extinct)
        return modelled

    def check_extinction(self, fitted: Mapping[str, float]) -> list[str]:
        """Refuse `fitted` values with which a table's population is extinct in all of its rows.

        Return a warning for each table that found some of it while it was.
        """
        warnings = []
        for observed, extinct in zip(self.tables, self.modelled(fitted).extinct, strict=True):
            table = observed.table
            found = table.trials if table.trials is not None else table.observed
            contradicted = extinct & ((found > 0) | (table.kind == "bare_share"))
            if not contradicted.any():
                continue
            what = f"the model's {' + '.join(observed.population)} are extinct"
            remedy = "Check [initial], the weather and the ranges, or start in a better season."
            if observed.counted == NEW_CASES:
                what = "the model's virus is extinct"
                remedy = "Check the mosquitoes, the imported infections and the ranges."
            if extinct.all():
                raise InputError(
                    f"with the best values that were found, {what} in every fitted row of "
                    f"{table.files[0]}, so there is nothing to fit. {remedy}"
                )
            days = table.days[contradicted]
            warnings.append(
                f"with the fitted values, {what} in {len(days):,} rows of {table.files[0]} that "
                f"found some, from day {days.min():g} to day {days.max():g}. The model cannot "
                f"explain those rows. {remedy}"
            )
        return warnings

    def probed(self, changes: Mapping[str, float], frame: Frame) -> Scenario:
        """Return the changed scenario with a probe or area at each place, so its errors count."""
        scenario = with_few_rows(self.scenario.with_changes(changes))
        points, regions, _ = self._places
        if points:
            places = frame.to_map(np.array(points)).tolist()
            probes = [{"name": f"{FOR_TRAP} {index}", "at": at} for index, at in enumerate(places)]
            scenario = scenario.with_changes({"probe": probes})
        zones = [
            {"name": region.name, "where": {"zone": region.where.zone}}
            for region in regions
            if region.name not in scenario.area_names
        ]
        if zones:
            scenario = scenario.with_changes(
                {"area": [*scenario.to_dict().get("area", []), *zones]}
            )
        return scenario

    def _run(self, scenario: Scenario, stop_if_asked: Watcher) -> _JournalEntry:
        problem = self.runner.problem(scenario, COMM_SELF)
        points = self._points_on(problem)
        regions = Areas.of(self._places.regions, problem.space)
        with Run(problem) as run:
            observer = PeriodMeans(problem, run.state, self._plan.visits, points, regions)
            run.engine.observers.append(observer)
            run.advance(scenario.days, stop_if_asked)
            warnings = run.result().summary["warnings"]
        sizes = [problem.space.area, *[0.0] * len(self._places.points), *regions.sizes.tolist()]
        return {"means": observer.means.tolist(), "sizes": sizes, "warnings": warnings}

    def _points_on(self, problem: Problem) -> Location:
        mesh = problem.mesh_file.path
        if mesh not in self._located:
            points = np.reshape(self._places.points, (-1, problem.space.mesh.dimension))
            self._located[mesh] = locate(problem.space, points)
        return self._located[mesh]

    @cached_property
    def _places(self) -> _Places:
        points: list[Floats] = []
        regions: dict[str, Area] = {}
        of_rows = [np.full(len(observed.table.days), WHOLE_MAP) for observed in self.tables]
        if self.scenario.solver.well_mixed:
            return _Places([], [], of_rows)

        for number, observed in enumerate(self.tables):
            if observed.positions is not None:
                used, traps = np.unique(observed.table.traps, return_inverse=True)
                of_rows[number] = 1 + len(points) + traps
                points.extend(observed.positions[used])
        for number, observed in enumerate(self.tables):
            if observed.positions is None and observed.table.places:
                of_traps = _regions_of(observed.table, self.scenario)
                regions |= {region.name: region for region in of_traps}
                order = {name: 1 + len(points) + index for index, name in enumerate(regions)}
                places = np.array([order[region.name] for region in of_traps])
                of_rows[number] = places[observed.table.traps]
        return _Places(points, list(regions.values()), of_rows)

    @cached_property
    def _plan(self) -> _Plan:
        quantities: dict[Quantity, int] = {}
        blocks = []
        for observed, places in zip(self.tables, self._places.of_rows, strict=True):
            table = observed.table
            for quantity, place in (
                (observed.counted, places),
                (observed.population, places),
                (observed.population, WHOLE_MAP),
            ):
                number = quantities.setdefault(quantity, len(quantities))
                columns = np.broadcast_arrays(number, place, table.since, table.days)
                blocks.append(np.column_stack(columns))

        distinct, index = distinct_rows(np.concatenate(blocks))
        numbers, where, since, until = distinct.T
        visits = Visits(list(quantities), numbers.astype(int), where.astype(int), since, until)
        ends = np.cumsum([3 * len(observed.table.days) for observed in self.tables])
        return _Plan(visits, [part.reshape(3, -1) for part in np.split(index, ends[:-1])])

    @cached_property
    def _early_rows(self) -> list[str]:
        """A warning for each table with periods that the run does not wholly cover."""
        warnings = []
        for observed in self.tables:
            table = observed.table
            early = np.flatnonzero(table.since < 0)
            if not len(early):
                continue
            warnings.append(
                f"{table.files[early[0]]}: the period of {len(early):,} of the rows begins before "
                "day 0, and the densities before it are taken to be those of day 0. Start the "
                f"scenario {-table.since.min():g} days earlier to avoid that."
            )
        return warnings

    @cached_property
    def _digest(self) -> str:
        """What tells this operator's entries in the journal from those of another."""
        visits = self._plan.visits
        arrays = (visits.quantity, visits.place, visits.since, visits.until, self._places.points)
        regions = [region.name for region in self._places.regions]
        return digest(visits.quantities, regions, *(np.array(array).tobytes() for array in arrays))


def _regions_of(table: ObservationTable, scenario: Scenario) -> list[Area]:
    """Return the zone or the area of each trap. A zone is an area with a name of its own."""
    assert table.places is not None
    if table.place_kind == "area":
        areas = {area.name: area for area in scenario.area}
        return [areas[name] for name in table.places]
    zones = sorted(set(table.places))
    as_areas = {
        zone: Area.model_validate({"name": f"for zone {zone} ({number})", "where": {"zone": zone}})
        for number, zone in enumerate(zones)
    }
    return [as_areas[zone] for zone in table.places]


def _require_observable(observed: Observed, scenario: Scenario) -> None:
    """Refuse a table with a row that a run of this scenario cannot give."""
    table = observed.table

    def refuse(rows: Flags, why: str) -> None:
        if rows.any():
            row = int(rows.argmax())
            raise InputError(f"{table.files[row]}, line {table.lines[row]}: {why}")

    refuse(table.days > scenario.days, f"it ends after the run's last day, {scenario.days:g}")
    if observed.counted != NEW_CASES:
        return
    refuse(table.since == table.days, "cases need a period, such as a week or a first and last day")
    refuse(table.since < 0, "its cases begin before day 0")
    model = scenario.solved_model
    everywhere = np.ones(len(table.days), bool)
    if model.cases is None and not model.residents:
        refuse(everywhere, f"{model.name} has no cases. Add [dengue] to the scenario.")
    if table.positions is not None:
        refuse(everywhere, "cases have no number at a point. Give them by zone or area, or in all.")
    if table.places and scenario.solver.well_mixed:
        refuse(everywhere, "a well-mixed run has no cases by place. Add them up, or use the map.")
    if table.places and not model.residents:
        refuse(everywhere, f"{model.name} counts its cases only on the whole map. Add them up.")
