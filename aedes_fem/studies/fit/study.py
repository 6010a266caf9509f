"""`fit` of a scenario to its own [observations]: the search, with its runs on all the ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.base.parallel import on_root, root_driven, shared_errors
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.models import Model
from aedes_fem.scenario.keys import get_key
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.overlap import locate
from aedes_fem.studies.fit.estimation import MISREAD
from aedes_fem.studies.fit.inference.forecast import Forecast
from aedes_fem.studies.fit.inference.likelihoods import BetaBinomial, NegativeBinomial
from aedes_fem.studies.fit.inference.posterior import Sample
from aedes_fem.studies.fit.inference.random_effects import local_effect, weekly_effect
from aedes_fem.studies.fit.inference.search import Response, differences, expected_runs, search
from aedes_fem.studies.fit.observed_runs import ObservedRuns, caught_by
from aedes_fem.studies.fit.predictions import FitData, Predictions, write_predictions
from aedes_fem.studies.fit.priors import NormalPrior, priors_of
from aedes_fem.studies.fit.ranges import Range, ranges_of, values_at
from aedes_fem.studies.fit.records import ObservationsRecord
from aedes_fem.studies.runner import Runner
from aedes_fem.studies.saved_scenarios import require_savable, save_with_inputs

_MISREAD_RANGE, _MISREAD_DEVIATION = Range(0, 0.1), 0.01  # its prior is half-normal
_LEAST_MISREAD = 1e-4


@dataclass(frozen=True)
class _ForwardModel:
    """Runs the scenario at points of the unit cube, and returns offsets and misfits."""

    data: FitData
    fitted_runs: ObservedRuns  # these end with the last fitted observation
    whole_runs: ObservedRuns
    priors: list[NormalPrior]

    def __call__(self, whole: bool, points: Sequence[Floats]) -> list[Response | RunError]:
        """Return each point's response, for the `whole` table or its fitted rows. Collective."""
        runs, priors = (self.whole_runs, []) if whole else (self.fitted_runs, self.priors)
        values = [values_at(self.data.ranges, x) for x in points]
        changes = [tuple((k, v) for k, v in each.items() if k != MISREAD) for each in values]

        def run(changed: dict[str, float]) -> tuple[Floats, Floats]:
            misfits = np.array([prior.misfit(changed) for prior in priors])
            return runs.modelled(changed)[0], misfits

        distinct = list(dict.fromkeys(changes))
        outcomes = runs.runner.share([partial(run, dict(changed)) for changed in distinct])
        found = dict(zip(distinct, outcomes, strict=True))
        return [
            self._response(*outcome, each.get(MISREAD))
            if isinstance(outcome := found[changed], tuple)
            else RunError(str(outcome))
            for changed, each in zip(changes, values, strict=True)
        ]

    def _response(self, modelled: Floats, misfits: Floats, misread: float | None) -> Response:
        if misread is None:
            catch = self.data.scenario.fit.catch or 1
            return Response(NegativeBinomial.link(modelled) + np.log(catch), misfits)
        wrong = misread + _LEAST_MISREAD
        offset = BetaBinomial.link(wrong + (1 - 2 * wrong) * modelled)
        return Response(offset, np.append(misfits, misread / _MISREAD_DEVIATION))


def fit_observations(scenario: Scenario, runner: Runner) -> ObservationsRecord:
    """Fit, predict every row, and write the tables and fitted.toml. Collective."""
    if scenario.observations is None or not scenario.fit.vary:
        raise InputError(
            "to be fitted, a scenario needs [observations] with a file, and keys to vary, as in "
            '[fit] vary = { "parameters.diffusion" = [20, 2000] }'
        )
    ranges, problem = ranges_of(scenario, scenario.fit.vary), runner.problem(scenario, runner.comm)
    table = _on_the_map(problem)
    require_savable(scenario, "fitted.toml")
    runner.warn([*problem.warnings, *table.notes])
    caught = caught_by(scenario.observations, problem.model, table.trials is not None)
    if caught.among and scenario.fit.catch:
        raise InputError("fit.catch is for counts, and these observations are shares")
    with shared_errors(runner.comm):
        priors = priors_of(scenario, ranges, runner)
    fitted = _fitted_rows(table, scenario.fit.until, problem.climate.start)
    ranges |= {MISREAD: _MISREAD_RANGE} if caught.among else {}
    data = FitData(
        scenario, table, fitted, ranges, caught, problem.climate.start, problem.space.mesh.frame
    )

    def runs(rows: ObservationTable, days: float) -> ObservedRuns:
        positions = None if scenario.solver.well_mixed else rows.positions
        return ObservedRuns(runner, scenario.with_changes({"days": days}), rows, positions, caught)

    last = float(table.days[fitted].max()) or scenario.days
    forward = _ForwardModel(
        data, runs(table.select(fitted), last), runs(table, scenario.days), priors
    )
    calls = 1 + sum(prior.prior.of not in ranges for prior in priors)
    runner.begin(scenario, calls * expected_runs(len(scenario.fit.vary), scenario.fit.starts))
    start = _start(scenario, problem.model, ranges)

    def work(
        ask: Callable[[bool, Sequence[Floats]], list[Response | RunError]],
    ) -> ObservationsRecord:
        settings, whole = scenario.fit, partial(ask, True)
        optimum = search(partial(ask, False), _sample(data), start, settings.starts, settings.seed)
        x = optimum.point.x
        (response,) = whole([x])
        if isinstance(response, RunError):
            raise RunError(f"with the fitted values, {response}")
        (slopes,) = differences(whole, [(x, response)], central=True)
        changes = {key: value for key, value in values_at(ranges, x).items() if key != MISREAD}
        runner.warn(forward.whole_runs.modelled(changes)[1])
        predictions = Predictions(data, optimum, Forecast(optimum, response.offset, slopes.offset))
        save_with_inputs(scenario.with_changes(changes), runner.folder / "fitted.toml")
        return write_predictions(predictions, priors, runner.folder)

    return root_driven(runner.comm, forward, work)


def _on_the_map(problem: Problem) -> ObservationTable:
    """Return the observations, without those of traps that the mesh does not reach."""
    scenario, space = problem.scenario, problem.space
    assert scenario.observations is not None
    read = partial(scenario.observations.read, space.mesh.frame, problem.climate.start)
    table = on_root(space.comm, partial(read, scenario.days))
    if scenario.solver.well_mixed:
        return table
    if table.positions is None:
        note = "the observations have no positions on this map, so they are set against its mean"
        return replace(table, notes=[*table.notes, note])
    if table.positions.shape[1] != space.mesh.dimension:
        raise InputError(f"observations: the traps need {space.mesh.dimension} coordinates here")
    inside = locate(space, table.positions).found[table.traps]
    if inside.all():
        return table
    row = int(inside.argmin())
    where = space.mesh.frame.describe(table.positions[[table.traps[row]]])
    first = f"the first is line {table.lines[row]} of {table.files[row]}, at {where}"
    if not inside.any():
        raise InputError(f"observations: every trap is outside the map: {first}")
    note = f"{(~inside).sum():,} observations outside the map are left out: {first}"
    return replace(table.select(inside), notes=[*table.notes, note])


def _fitted_rows(table: ObservationTable, until: date | None, start: date | None) -> Flags:
    if until and not start:
        raise InputError("fit.until is a date, so the scenario needs a start, such as 2024-01-01")
    fitted = table.days < ((until - start).days + 1 if until and start else np.inf)
    if not fitted.any():
        raise InputError(f"fit.until: no observation is from {until} or earlier")
    if table.trials is None and not table.observed[fitted].any():
        raise InputError("observations: every count to be fitted is 0, so there is nothing to fit")
    return fitted


def _start(scenario: Scenario, model: Model, ranges: dict[str, Range]) -> Floats:
    """Return the scenario's own values, or else the model's."""
    given = scenario.to_dict()
    usual = {f"parameters.{p}": float(p.default) for p in model.parameters if p.default.is_number}
    values = {key: get_key(given, key) for key in ranges}
    usual[MISREAD] = _MISREAD_DEVIATION
    return np.array([ranges[k].start(usual.get(k) if v is None else v) for k, v in values.items()])


def _sample(data: FitData) -> Sample:
    table, rows, settings = data.table, np.flatnonzero(data.fitted), data.scenario.fit
    effects = {"weekly": weekly_effect(data.weeks, rows)}
    if settings.local_effects and np.ptp(table.traps[rows]) > 0:
        effects["local"] = local_effect(table.positions, table.traps, table.days, rows)
    family = BetaBinomial if data.caught.among else NegativeBinomial
    free_level = not (data.caught.among or settings.catch)
    return Sample(table.observed[rows], data.sizes[rows], family, effects, free_level)
