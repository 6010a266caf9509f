"""`fit` of a scenario to its own observations. Rank 0 searches, and all ranks make its runs."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.base.files import write_text
from aedes_fem.base.parallel import root_driven, shared_errors
from aedes_fem.models import Model
from aedes_fem.scenario.keys import get_key
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.fit.estimation import is_scenario_key
from aedes_fem.studies.fit.fit_data import read_fit_tables
from aedes_fem.studies.fit.forward import MISREAD_DEVIATION, MISREAD_RANGE, ForwardModel
from aedes_fem.studies.fit.inference.jacobian import Response, jacobians
from aedes_fem.studies.fit.inference.predictive import Forecast
from aedes_fem.studies.fit.inference.search import expected_runs, search
from aedes_fem.studies.fit.intervals import estimates
from aedes_fem.studies.fit.prediction_records import observations_record, predictions_csv
from aedes_fem.studies.fit.predictions import Predictions, weekly_offsets
from aedes_fem.studies.fit.priors import priors_of
from aedes_fem.studies.fit.ranges import Range, ranges_of
from aedes_fem.studies.fit.recapture_traps import marked_dispersal
from aedes_fem.studies.fit.records import ObservationsRecord, TableRecord
from aedes_fem.studies.runner import Runner
from aedes_fem.studies.saved_scenarios import require_savable, save_with_inputs

type _Ask = Callable[[bool, Sequence[Floats]], list[Response | RunError]]

# A standard deviation, set by hand between those of Porto Alegre (0.6), where the local effect does
# no harm, and Tainan (2.6). If it is wrong, rolling scores gain without an effect that is smaller.
_LARGE_LOCAL_EFFECT = 1.5


def fit_observations(scenario: Scenario, runner: Runner) -> ObservationsRecord:
    """Fit, predict every row, and write predictions.csv and fitted.toml. Collective."""
    if not scenario.observation_tables or not scenario.fit.vary:
        raise InputError(
            "to be fitted, a scenario needs [observations] with a file, and keys to vary, as in "
            '[fit] vary = { "parameters.diffusion" = [20, 2000] }'
        )
    ranges = ranges_of(scenario, scenario.fit.vary)
    problem = runner.check(scenario)
    forward = _forward_model(problem, ranges, runner)

    # A prior that is not about a varied key takes a computation of its own at each point.
    computed_priors = [prior for prior in scenario.fit.prior if prior.of not in ranges]
    points = expected_runs(len(ranges), scenario.fit.starts)
    runner.begin(scenario, (1 + len(computed_priors)) * points)
    start = _starting_point(scenario, problem.model, forward.ranges)
    probed = partial(forward.whole_runs.probed, frame=problem.space.mesh.frame)
    runner.resolve(probed(forward.changes_at(start)))
    work = partial(_fit_and_predict, forward, problem, start)
    record, fitted = root_driven(runner.comm, forward, work)
    return {**record, **runner.measure({"the fitted run": probed(fitted)})}


def _forward_model(problem: Problem, ranges: dict[str, Range], runner: Runner) -> ForwardModel:
    """Read and check the observations and the priors. Collective."""
    scenario = problem.scenario
    tables = read_fit_tables(problem, scenario.fit.until)
    require_savable(scenario, "fitted.toml")
    runner.warn(problem.warnings)
    runner.warn(table.about(note) for table in tables for note in table.rows.notes)
    with shared_errors(runner.comm):
        priors = priors_of(scenario, ranges, runner)
    misread = {table.misread_name: MISREAD_RANGE for table in tables if table.misread_name}
    return ForwardModel(runner, scenario, tables, ranges | misread, priors)


def _fit_and_predict(
    forward: ForwardModel, problem: Problem, start: Floats, ask: _Ask
) -> tuple[ObservationsRecord, dict[str, float]]:
    """Search, predict and write the files, on rank 0. Return the record and the fitted keys.

    `ask` calls `forward` on every rank.
    """
    runner = forward.runner
    settings = forward.scenario.fit
    of_fitted_rows = partial(ask, False)
    of_all_rows = partial(ask, True)
    samples = [table.sample(settings) for table in forward.tables]
    optimum = search(of_fitted_rows, samples, start, settings.starts, settings.seed)

    x = optimum.point.x
    changes = forward.changes_at(x)
    runner.warn(forward.fitted_runs.check_extinction(changes))
    (response,) = of_all_rows([x])
    if isinstance(response, RunError):
        raise RunError(f"with the fitted values, {response}")
    runner.warn(forward.whole_runs.modelled(changes).warnings)

    (jacobian,) = jacobians(of_all_rows, [(x, response)], central=True)
    predictions = []
    for number, table in enumerate(forward.tables):
        offset = response.offsets[number]
        forecast = Forecast.at_optimum(optimum, number, offset, jacobian.offsets[number])
        predictions.append(Predictions(table, forecast))

    save_with_inputs(forward.scenario.with_changes(changes), runner.folder / "fitted.toml")
    text = predictions_csv(predictions, problem.climate.start)
    write_text(runner.folder / "predictions.csv", text)
    catches = [table.catch_name for table in forward.tables]
    fitted_values = estimates(of_fitted_rows, optimum, forward.ranges, catches)
    record = observations_record(predictions, optimum, fitted_values, forward, problem)
    for table, offset, of_table in zip(
        forward.tables, response.offsets, record["tables"], strict=True
    ):
        of_table["weekly_offsets"] = weekly_offsets(table, offset)
        runner.warn(map(table.about, _doubts(of_table)))
    keys = {key: forward.ranges[key] for key in changes}
    record["dispersal"] = marked_dispersal(
        forward.fitted_runs, keys, record["parameters"], record["covariance"]
    )
    return record, changes


def _doubts(table: TableRecord) -> list[str]:
    """Return a warning for each way in which a table's fitted rows speak against the model."""
    doubts = []
    if table["rejections"]:
        doubts.append(
            f"the residuals reject the model: {'; '.join(table['rejections'])}. The fitted values "
            "and their intervals may mislead."
        )
    if table["swings_kept"] < 1:
        doubts.append(
            f"the observations follow only {table['swings_kept']:.0%} of the model's departures "
            "from its usual season, so the predictions keep only that much of them"
        )
    local = table["effects"].get("local", {})
    deviation = np.hypot(local.get("smooth", 0), local.get("rough", 0))
    if table["kind"] in ("count", "rate") and deviation > _LARGE_LOCAL_EFFECT:
        doubts.append(
            f"the local effect is very large (a standard deviation of {deviation:.1f}), as when "
            "many traps stay empty. Predictions of the mean over all traps may then be worse than "
            "the seasonal mean. For those, compare a fit with fit.local_effects = false."
        )
    return doubts


def _starting_point(scenario: Scenario, model: Model, ranges: dict[str, Range]) -> Floats:
    """Return the point of the unit cube that has the scenario's values, or else the model's."""
    defaults = {}
    for parameter in model.parameters:
        if parameter.default.is_number:
            defaults[model.key_of(parameter.name)] = float(parameter.default)

    given = scenario.to_dict()
    shares = []
    for key, span in ranges.items():
        value = get_key(given, key) if is_scenario_key(key) else MISREAD_DEVIATION
        shares.append(span.start(defaults.get(key) if value is None else value))
    return np.array(shares)
