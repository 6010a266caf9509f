"""The forward model of a fit: from a point of the unit cube to each table's linear predictor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import AedesError, RunError
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.fit.estimation import is_scenario_key
from aedes_fem.studies.fit.fit_data import FitTable
from aedes_fem.studies.fit.inference.jacobian import Response
from aedes_fem.studies.fit.observed_runs import Observed, ObservedRuns
from aedes_fem.studies.fit.priors import NormalPrior
from aedes_fem.studies.fit.ranges import Range, values_at
from aedes_fem.studies.runner import Runner

# The share of tests that are misread has a half-normal prior. These were set by hand. If they are
# wrong, the fits to shares in tests/studies/fit/test_study.py fail, such as that of Cairns.
MISREAD_RANGE = Range(0, 0.1)
MISREAD_DEVIATION = 0.01


class _Outcome(NamedTuple):
    """What the runs for one set of the scenario's keys give."""

    modelled: list[Floats]  # by table and row: a density, a share or reported cases
    misfits: Floats  # by prior, in standard deviations


@dataclass(frozen=True)
class ForwardModel:
    """Runs the scenario at points of the unit cube, and returns what the statistics need."""

    runner: Runner
    scenario: Scenario
    tables: list[FitTable]
    ranges: dict[str, Range]  # of the scenario's keys, and then of the shares that are misread
    priors: list[NormalPrior]

    def __call__(self, whole: bool, points: Sequence[Floats]) -> list[Response | RunError]:
        """Return each point's response, for the `whole` tables or their fitted rows. Collective."""
        # Points that differ only in a share that is misread have the same run.
        changes = [tuple(self.changes_at(x).items()) for x in points]
        distinct = list(dict.fromkeys(changes))
        tasks = [partial(self._outcome, whole, dict(changed)) for changed in distinct]
        outcomes = dict(zip(distinct, self.runner.share(tasks), strict=True))

        responses: list[Response | RunError] = []
        for changed, x in zip(changes, points, strict=True):
            outcome = outcomes[changed]
            if isinstance(outcome, AedesError):
                responses.append(RunError(str(outcome)))
            else:
                responses.append(self._response(outcome, values_at(self.ranges, x)))
        return responses

    def changes_at(self, x: Floats) -> dict[str, float]:
        """Return the values of the unknowns that are keys of the scenario."""
        values = values_at(self.ranges, x)
        return {key: value for key, value in values.items() if is_scenario_key(key)}

    @cached_property
    def whole_runs(self) -> ObservedRuns:
        """The runs that give every row."""
        return self._runs([table.rows for table in self.tables], self.scenario.days)

    @cached_property
    def fitted_runs(self) -> ObservedRuns:
        """The runs that give the fitted rows, and end with the last of them."""
        fitted = [table.rows.select(table.fitted) for table in self.tables]
        last_day = max(float(rows.days.max()) for rows in fitted)
        return self._runs(fitted, last_day or self.scenario.days)

    def _runs(self, rows_by_table: list[ObservationTable], days: float) -> ObservedRuns:
        observed = []
        for table, rows in zip(self.tables, rows_by_table, strict=True):
            positions = None if self.scenario.solver.well_mixed else rows.positions
            observed.append(Observed(rows, table.caught, positions))
        return ObservedRuns(self.runner, self.scenario.with_changes({"days": days}), observed)

    def _outcome(self, whole: bool, changes: dict[str, float]) -> _Outcome:
        if whole:  # these runs only predict, so the priors have no part in them
            return _Outcome(self.whole_runs.modelled(changes).values, np.empty(0))
        misfits = np.array([prior.misfit(changes) for prior in self.priors])
        return _Outcome(self.fitted_runs.modelled(changes).values, misfits)

    def _response(self, outcome: _Outcome, values: dict[str, float]) -> Response:
        """Return an outcome on the scale of η. The misfits of misread shares follow the priors'."""
        pairs = zip(self.tables, outcome.modelled, strict=True)
        offsets = [table.offset(modelled, values) for table, modelled in pairs]
        misread = np.array([value for key, value in values.items() if not is_scenario_key(key)])
        return Response(offsets, np.append(outcome.misfits, misread / MISREAD_DEVIATION))
