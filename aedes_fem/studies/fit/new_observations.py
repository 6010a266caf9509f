"""New observations of a scenario, drawn from the observation model that a fit has found."""

from itertools import islice
from pathlib import Path
from typing import TypedDict, cast

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import on_root
from aedes_fem.inputs.text import read_json
from aedes_fem.scenario.keys import get_key
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.fit.estimation import CATCH, MISREAD, is_scenario_key, unknown_of
from aedes_fem.studies.fit.fit_data import FitTable, read_placed_tables
from aedes_fem.studies.fit.inference.random_effects import fresh_effects
from aedes_fem.studies.fit.observed_runs import Observed, ObservedRuns
from aedes_fem.studies.fit.records import ObservationsRecord, TableRecord, tables_of
from aedes_fem.studies.runner import Runner

_MOST_VALUES = 200_000_000  # in all the draws, which then take 1.6 GB


class Drawn(TypedDict):
    """The rows of one table, in the order of its files, and the values that were drawn for them."""

    file: list[str]
    line: Integers
    day: Floats
    values: Floats  # [draw, row]


def draw_observations(
    scenario: Scenario, runner: Runner, fit: Path, draws: int, seed: int
) -> dict[str, Drawn]:
    """Run the scenario once, and draw its tables by name. This writes nothing. Collective."""
    if draws < 1 or seed < 0:
        raise InputError(f"give 1 or more draws and a seed of 0 or more; found {draws} and {seed}")
    if not scenario.observation_tables:
        raise InputError("the scenario needs [observations], whose rows say where and when to draw")
    record = on_root(runner.comm, lambda: _read(fit))
    problem = runner.check(scenario)
    tables = read_placed_tables(problem, until=None)
    rows = sum(len(table.rows.days) for table in tables)
    if draws * rows > _MOST_VALUES:
        raise InputError(f"for {rows:,} rows, ask for {_MOST_VALUES // rows:,} draws at most")

    fitted = [_counterpart(table, record) for table in tables]
    unknowns = [_unknowns(*pair, record) for pair in zip(tables, fitted, strict=True)]
    runner.warn([*problem.warnings, *_changed_keys(scenario, record)])
    for table, findings in zip(tables, fitted, strict=True):
        runner.warn(map(table.about, [*table.rows.notes, *_doubts(table, findings)]))

    is_mixed = scenario.solver.well_mixed
    observed = [
        Observed(table.rows, table.caught, None if is_mixed else table.rows.positions)
        for table in tables
    ]
    runs = ObservedRuns(runner, scenario, observed)
    probed = runs.probed({}, problem.space.mesh.frame)
    runner.resolve(probed)
    modelled = on_root(runner.comm, lambda: runs.modelled({}))
    runner.warn(modelled.warnings)
    runner.measure({"the run": probed})

    def draw_all() -> dict[str, Drawn]:
        random = np.random.default_rng(seed)
        drawn = {}
        for number, table in enumerate(tables):
            offset = table.offset(modelled.values[number], unknowns[number])
            offset += np.log(unknowns[number].get(CATCH, 1))
            drawn[table.name] = _drawn(table, fitted[number], offset, draws, random)
        return drawn

    return on_root(runner.comm, draw_all)


def _read(fit: Path) -> ObservationsRecord:
    path = fit / "fit.json" if fit.is_dir() else fit
    record = read_json(path)
    if not isinstance(record, dict) or record.get("kind") != "observations":
        raise InputError(f"{path}: to draw observations, give the results of `fit SCENARIO.toml`")
    return cast(ObservationsRecord, record)


def _counterpart(table: FitTable, record: ObservationsRecord) -> TableRecord:
    """Return the fit's table of the same name, or its only one for the scenario's only one."""
    candidates = tables_of(record)
    for candidate in candidates:
        if candidate["name"] == table.name or (table.is_alone and len(candidates) == 1):
            if candidate["kind"] != table.rows.kind:
                kinds = f"'{table.rows.kind}', but those that were fitted of '{candidate['kind']}'"
                raise InputError(table.about(f"the observations are of the kind {kinds}"))
            return candidate
    names = ", ".join(f"'{candidate['name']}'" for candidate in candidates)
    raise InputError(f"the fit has no observations with the name '{table.name}'. It has {names}.")


def _unknowns(table: FitTable, fitted: TableRecord, record: ObservationsRecord) -> dict[str, float]:
    """Return the fit's share that is misread, or its catch unless the scenario gives one."""

    def value_of(unknown: str) -> float | None:
        name = unknown_of(unknown, fitted["name"] if len(tables_of(record)) > 1 else None)
        return record["parameters"][name]["value"] if name in record["parameters"] else None

    if table.misread_name:
        return {table.misread_name: value_of(MISREAD) or 0}
    if not table.rows.has_catch or table.catch:
        return {}
    catch = value_of(CATCH) or fitted.get("given_catch")
    if catch is None:
        raise InputError(table.about("the fit does not record its catch, so give fit.catch"))
    return {CATCH: catch}


def _changed_keys(scenario: Scenario, record: ObservationsRecord) -> list[str]:
    """Return a warning for each fitted key that has another value in the scenario."""
    given = scenario.to_dict()
    return [
        f"the scenario does not have the fitted {key} = {estimate['value']:g}, and is run as it "
        "is. Start from the fit's fitted.toml, unless you mean to change that."
        for key, estimate in record["parameters"].items()
        if is_scenario_key(key) and get_key(given, key) != estimate["value"]
    ]


def _doubts(table: FitTable, fitted: TableRecord) -> list[str]:
    """Return a warning for each way in which the fit may not serve for this table."""
    doubts = []
    if table.caught.species != fitted["species"]:
        doubts.append(f"the catch and the scatter were fitted to {' + '.join(fitted['species'])}")
    if "local" not in fitted["effects"] and np.ptp(table.rows.traps) > 0:
        doubts.append("the fit has no local effect, so the drawn traps may be too much alike")
    if "weekly" not in fitted["effects"] and np.ptp(table.weeks) > 0:
        doubts.append("the fit has no weekly effect, so the drawn weeks may be too much alike")
    if fitted.get("rejections"):
        doubts.append("the fit's residuals reject its model, so the draws may mislead")
    return doubts


def _drawn(
    table: FitTable, fitted: TableRecord, offset: Floats, draws: int, random: np.random.Generator
) -> Drawn:
    rows = table.rows
    likelihood = table.kind.family(table.sizes, fitted["concentration"], fitted.get("unit", 1))
    effects = fresh_effects(
        fitted["effects"],
        days=rows.days,
        weeks=table.weeks,
        traps=rows.traps,
        positions=table.points,
        random=random,
    )
    values = np.array([likelihood.draw(offset + each, random) for each in islice(effects, draws)])
    return Drawn(file=rows.files, line=rows.lines, day=rows.days, values=values)
