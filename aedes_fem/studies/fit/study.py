"""`fit` of a scenario to its own [observations]. Rank 0 searches, and all ranks make its runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import AedesError, InputError, RunError
from aedes_fem.base.parallel import root_driven, shared_errors
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.models import Model
from aedes_fem.scenario.keys import get_key
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.fit.estimation import MISREAD
from aedes_fem.studies.fit.fit_data import FitData, fitted_rows, observations_on_the_map
from aedes_fem.studies.fit.inference.forecast import Forecast
from aedes_fem.studies.fit.inference.jacobian import Response, jacobians
from aedes_fem.studies.fit.inference.likelihoods import BetaBinomial, NegativeBinomial
from aedes_fem.studies.fit.inference.posterior import Sample
from aedes_fem.studies.fit.inference.random_effects import local_effect, weekly_effect
from aedes_fem.studies.fit.inference.search import expected_runs, search
from aedes_fem.studies.fit.observed_runs import Observed, ObservedRuns, caught_by
from aedes_fem.studies.fit.predictions import Predictions, write_predictions
from aedes_fem.studies.fit.priors import NormalPrior, priors_of
from aedes_fem.studies.fit.ranges import Range, ranges_of, values_at
from aedes_fem.studies.fit.records import ObservationsRecord
from aedes_fem.studies.runner import Runner
from aedes_fem.studies.saved_scenarios import require_savable, save_with_inputs

# The share of tests that are misread has a half-normal prior. These were set by hand. If they are
# wrong, the fits to shares in tests/studies/fit/test_study.py fail, such as that of Cairns.
_MISREAD_RANGE = Range(0, 0.1)
_MISREAD_DEVIATION = 0.01
_LEAST_MISREAD = 1e-4

type _Ask = Callable[[bool, Sequence[Floats]], list[Response | RunError]]


def fit_observations(scenario: Scenario, runner: Runner) -> ObservationsRecord:
    """Fit, predict every row, and write the tables and fitted.toml. Collective."""
    if scenario.observations is None or not scenario.fit.vary:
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
    start = _starting_point(scenario, problem.model, forward.data.ranges)
    probed = partial(forward.whole_runs.probed, frame=forward.data.frame)
    runner.resolve(probed(_scenario_keys(values_at(forward.data.ranges, start))))
    record, fitted = root_driven(runner.comm, forward, partial(_fit_and_predict, forward, start))
    return {**record, **runner.measure({"the fitted run": probed(fitted)})}


class _Outcome(NamedTuple):
    """What the runs for one set of the scenario's keys give."""

    modelled: Floats  # by row: a density or a share
    misfits: Floats  # by prior, in standard deviations


@dataclass(frozen=True)
class _ForwardModel:
    """Runs the scenario at points of the unit cube, and returns what the statistics need."""

    runner: Runner
    data: FitData
    fitted_runs: ObservedRuns  # these end with the last fitted observation
    whole_runs: ObservedRuns
    priors: list[NormalPrior]

    def __call__(self, whole: bool, points: Sequence[Floats]) -> list[Response | RunError]:
        """Return each point's response, for the `whole` table or its fitted rows. Collective."""
        values = [values_at(self.data.ranges, x) for x in points]
        # Points that differ only in the share that is misread have the same run.
        changes = [tuple(_scenario_keys(at_point).items()) for at_point in values]
        distinct = list(dict.fromkeys(changes))
        tasks = [partial(self._outcome, whole, dict(changed)) for changed in distinct]
        outcomes = dict(zip(distinct, self.runner.share(tasks), strict=True))

        responses: list[Response | RunError] = []
        for changed, at_point in zip(changes, values, strict=True):
            outcome = outcomes[changed]
            if isinstance(outcome, AedesError):
                responses.append(RunError(str(outcome)))
            else:
                responses.append(self._response(outcome, at_point.get(MISREAD)))
        return responses

    def _outcome(self, whole: bool, changes: dict[str, float]) -> _Outcome:
        if whole:  # these runs only predict, so the priors have no part in them
            return _Outcome(self.whole_runs.modelled(changes).values[0], np.empty(0))
        misfits = np.array([prior.misfit(changes) for prior in self.priors])
        return _Outcome(self.fitted_runs.modelled(changes).values[0], misfits)

    def _response(self, outcome: _Outcome, misread: float | None) -> Response:
        """Return an outcome on the scale of the linear predictor. Only shares can be misread."""
        if misread is None:
            catch = self.data.scenario.fit.catch or 1
            offset = NegativeBinomial.link(outcome.modelled) + np.log(catch)
            return Response([offset], outcome.misfits)
        wrong = misread + _LEAST_MISREAD
        offset = BetaBinomial.link(wrong + (1 - 2 * wrong) * outcome.modelled)
        return Response([offset], np.append(outcome.misfits, misread / _MISREAD_DEVIATION))


def _forward_model(problem: Problem, ranges: dict[str, Range], runner: Runner) -> _ForwardModel:
    """Read and check the observations and the priors. Collective."""
    scenario = problem.scenario
    assert scenario.observations is not None
    table = observations_on_the_map(problem)
    require_savable(scenario, "fitted.toml")
    runner.warn([*problem.warnings, *table.notes])
    caught = caught_by(scenario.observations, problem.model, shares=table.trials is not None)
    if caught.among and scenario.fit.catch:
        raise InputError("fit.catch is for counts, and these observations are shares")
    with shared_errors(runner.comm):
        priors = priors_of(scenario, ranges, runner)

    if caught.among:
        ranges = ranges | {MISREAD: _MISREAD_RANGE}
    data = FitData(
        scenario=scenario,
        table=table,
        fitted=fitted_rows(table, scenario.fit.until, problem.climate.start),
        ranges=ranges,
        caught=caught,
        start=problem.climate.start,
        frame=problem.space.mesh.frame,
    )

    def runs(rows: ObservationTable, days: float) -> ObservedRuns:
        positions = None if scenario.solver.well_mixed else rows.positions
        observed = Observed(rows, caught, positions)
        return ObservedRuns(runner, scenario.with_changes({"days": days}), [observed])

    last_fitted_day = float(table.days[data.fitted].max()) or scenario.days
    return _ForwardModel(
        runner=runner,
        data=data,
        fitted_runs=runs(table.select(data.fitted), last_fitted_day),
        whole_runs=runs(table, scenario.days),
        priors=priors,
    )


def _fit_and_predict(
    forward: _ForwardModel, start: Floats, ask: _Ask
) -> tuple[ObservationsRecord, dict[str, float]]:
    """Search, predict and write the files, on rank 0. Return the record and the fitted keys.

    `ask` calls `forward` on every rank.
    """
    data = forward.data
    runner = forward.runner
    settings = data.scenario.fit
    of_fitted_rows = partial(ask, False)
    of_all_rows = partial(ask, True)
    optimum = search(of_fitted_rows, [_sample(data)], start, settings.starts, settings.seed)

    x = optimum.point.x
    (response,) = of_all_rows([x])
    if isinstance(response, RunError):
        raise RunError(f"with the fitted values, {response}")
    (jacobian,) = jacobians(of_all_rows, [(x, response)], central=True)
    changes = _scenario_keys(values_at(data.ranges, x))
    runner.warn(forward.whole_runs.modelled(changes).warnings)
    predictions = Predictions(
        data, optimum, Forecast.at_optimum(optimum, 0, response.offsets[0], jacobian.offsets[0])
    )

    save_with_inputs(data.scenario.with_changes(changes), runner.folder / "fitted.toml")
    return write_predictions(predictions, forward.priors, runner.folder), changes


def _scenario_keys(values: dict[str, float]) -> dict[str, float]:
    """Return the values of the unknowns that are keys of the scenario."""
    return {key: value for key, value in values.items() if key != MISREAD}


def _starting_point(scenario: Scenario, model: Model, ranges: dict[str, Range]) -> Floats:
    """Return the point of the unit cube that has the scenario's values, or else the model's."""
    defaults = {MISREAD: _MISREAD_DEVIATION}
    for parameter in model.parameters:
        if parameter.default.is_number:
            defaults[model.key_of(parameter.name)] = float(parameter.default)

    given = scenario.to_dict()
    shares = []
    for key, span in ranges.items():
        value = get_key(given, key)
        shares.append(span.start(defaults.get(key) if value is None else value))
    return np.array(shares)


def _sample(data: FitData) -> Sample:
    """Return the fitted rows, with their likelihood and their random effects."""
    table = data.table
    settings = data.scenario.fit
    rows = np.flatnonzero(data.fitted)
    effects = {"weekly": weekly_effect(data.weeks, rows)}
    several_traps = np.ptp(table.traps[rows]) > 0
    if settings.local_effects and several_traps:
        effects["local"] = local_effect(table.positions, table.traps, table.days, rows)
    return Sample(
        counts=table.observed[rows],
        sizes=data.sizes[rows],
        family=BetaBinomial if data.caught.among else NegativeBinomial,
        effects=effects,
        free_level=not data.caught.among and not settings.catch,
    )
