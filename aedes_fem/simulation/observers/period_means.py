"""What visits to the field would find: the mean of a density in a place, over a period.

The means are integrals of the solver's own steps. A well-mixed run knows a polynomial in each, and
on the mesh the solution is a straight line. A place is a small part of the map, which the error
control hardly sees, so on the mesh what is observed limits the steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.models import dengue
from aedes_fem.simulation.coefficients.areas import Areas
from aedes_fem.simulation.observers.catches import longest_step_following
from aedes_fem.simulation.observers.observer import Observer, Period, Step
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.ode.radau import Steps
from aedes_fem.solver.space.overlap import Location
from aedes_fem.solver.stepping.tolerances import change_in_a_step, tolerance_of

# The species whose densities are added up. With none, it is the new human cases per m² and day.
type Quantity = tuple[str, ...]
NEW_CASES: Quantity = ()

WHOLE_MAP = 0  # the first place. The points follow it, and then the regions.

_NEGLIGIBLE = 1e-3  # individuals on the whole map
# These two were set by hand. The closed forms in test_observed_runs.py would show that the first is
# too large, or the second too small.
_THIN = 0.1  # of the map's mean density: a place with less limits the steps as if it had that much
_STEPS_IN_A_REPORT = 7  # of cases, which are taken to arise evenly within a step


@dataclass(frozen=True)
class Visits:
    """Each is the mean of a quantity in a place, `since` one day and `until` another.

    If the two days are equal it is the value at that instant, before any release.
    """

    quantities: list[Quantity]
    quantity: Integers  # by visit, as are the rest
    place: Integers
    since: Floats
    until: Floats


class PeriodMeans(Observer):
    """Finds the `means` of some visits, in a run that begins on day 0.

    Before that day each density is taken to be what it is then, and there are no cases.
    """

    def __init__(
        self, problem: Problem, start: Floats, visits: Visits, points: Location, regions: Areas
    ) -> None:
        self._problem = problem
        self._visits = visits
        self._points = points
        self._regions = regions
        self._change_in_a_step = change_in_a_step(tolerance_of(problem.scenario.solver))
        self._change = 0.0  # of the densities in the last step, relative per day

        self._lengths = visits.until - visits.since
        self._is_cases = np.array([quantity == NEW_CASES for quantity in visits.quantities])
        self._of_cases = self._is_cases[visits.quantity]
        self._first_day = float(visits.since.min(initial=math.inf))
        self._last_day = float(visits.until.max(initial=0))
        initial = self._read(start, 0)
        self._is_visited = np.zeros(initial.shape, bool)
        self._is_visited[visits.place, visits.quantity] = ~self._of_cases

        rows = np.flatnonzero(((visits.since < 0) | (visits.until == 0)) & ~self._of_cases)
        self.means = np.zeros(len(visits.until))
        self.means[rows] = initial[visits.place[rows], visits.quantity[rows]]
        self.means[rows] *= self._share_of_period(rows, -visits.since[rows])

    def observe(self, step: Step) -> None:
        if not step.length:
            return
        visits = self._visits
        has_begun = (visits.since < step.end) | (visits.until == step.end)
        rows = np.flatnonzero(has_begun & (visits.until > step.start))
        since = visits.since[rows].clip(min=step.start)
        until = visits.until[rows].clip(max=step.end)
        if step.polynomials is None:
            means = self._on_the_mesh(step, rows, (since + until) / 2)
        else:
            means = self._well_mixed(step.polynomials, rows, since, until)
        self.means[rows] += self._share_of_period(rows, until - since) * means.clip(0)

    def longest_step(self, day: float, period: Period) -> float:
        if day >= self._last_day:
            return math.inf
        longest = longest_step_following(self._change, self._change_in_a_step, day - period.start)
        longest = max(longest, self._first_day - day)

        reports = self._of_cases & (self._visits.until > day)
        until_they_begin = self._visits.since[reports] - day
        allowed = np.maximum(until_they_begin, self._lengths[reports] / _STEPS_IN_A_REPORT)
        return float(allowed.min(initial=longest))

    def _share_of_period(self, rows: Integers, days: Floats) -> Floats:
        """Return what share of each visit's period so many days are. It is 1 for an instant."""
        lengths = self._lengths[rows]
        return np.divide(days, lengths, out=np.ones(len(rows)), where=lengths > 0)

    def _well_mixed(self, steps: Steps, rows: Integers, since: Floats, until: Floats) -> Floats:
        model = self._problem.model
        means = steps.means(since, until)  # of each species, and then of the model's own cases
        members = np.array([np.isin(model.names, names) for names in self._visits.quantities])
        values = (means[:, :-1] * members[self._visits.quantity[rows]]).sum(axis=1)

        reports = self._of_cases[rows]
        if model.residents:
            increase = steps.values_on(until[reports]) - steps.values_on(since[reports])
            values[reports] = (
                increase[:, model.names.index(dengue.C.name)] / (until - since)[reports]
            )
        else:
            values[reports] = means[reports, -1]
        return values

    def _on_the_mesh(self, step: Step, rows: Integers, middles: Floats) -> Floats:
        before, after = step.solution.at_ends(self._read)
        self._change = self._largest_change(before, after) / step.length

        entries = (self._visits.place[rows], self._visits.quantity[rows])
        increase = after[entries] - before[entries]
        densities = before[entries] + increase * (middles - step.start) / step.length
        cases = increase if self._problem.model.residents else step.cases / self._problem.space.area
        return np.where(self._of_cases[rows], cases / step.length, densities)

    def _largest_change(self, before: Floats, after: Floats) -> float:
        """Return the largest relative change of a quantity, over all its places together."""
        floors = _THIN * after[WHOLE_MAP] + _NEGLIGIBLE / self._problem.space.area
        sizes = np.maximum(np.maximum(before, after), floors)
        changes = (np.abs(after - before) * self._is_visited).sum(axis=0)
        totals = (sizes * self._is_visited).sum(axis=0)
        return float((changes / totals.clip(1e-300)).max())

    def _read(self, state: Floats, day: float) -> Floats:
        """Return the densities, as [place, quantity]. Those of cases are added up from day 0."""
        layout = self._problem.layout
        space = layout.space
        counted_cases = (dengue.C.name,) if self._problem.model.residents else ()
        columns = []
        for quantity in self._visits.quantities:
            field = np.zeros(space.sites)
            for species in quantity or counted_cases:
                field += layout.on_sites(state, species, day)
            at_points = self._points.sample(space, field)
            in_regions = [place.integral(space, field) for place in self._regions.places.values()]
            means = np.array(in_regions) / self._regions.sizes
            columns.append(np.concatenate([[space.mean(field)], at_points, means]))
        return np.column_stack(columns)
