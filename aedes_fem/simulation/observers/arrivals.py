"""The individuals that join a group of species without descending from it."""

from functools import cached_property

import numpy as np

from aedes_fem.analysis.reaction import Evaluator, evaluator
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.simulation.history import History
from aedes_fem.simulation.problem import Problem


class Arrivals:
    """Estimates them from the counts on the whole map, as if it were well mixed.

    They are the releases, and what the rates would give the group if it were absent, such as
    resistant alleles that a drive makes, or infectious visitors. Only their order of size matters.
    """

    def __init__(self, problem: Problem, history: History) -> None:
        self._problem = problem
        self._history = history
        model = problem.model
        adults = (*model.mobile, *model.people) if model.mobile else model.species
        self._is_adult = np.array([species in adults for species in model.species])

    def between(self, members: Flags, days: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """Return the arrivals between each two days, and their worth in adults. Collective.

        The `counts` are by [day, species]. An arrival is worth the adults' share of the group.
        """
        problem = self._problem
        area = problem.space.area
        values = {name: field.mean(days[-1]) for name, field in problem.reaction.items()}
        others = np.where(members, 0, counts).T / area
        made = area * np.nan_to_num(self._rates(others, values)[members]).clip(0).sum(axis=0)

        lengths = np.diff(days).round(8)  # so that rounding does not part a day from itself
        arrivals = lengths * (made[:-1] + made[1:]) / 2
        if lengths.any():
            released = self._released(members, days[-1]) - self._released(members, days[0])
            arrivals += released * lengths / lengths.sum()

        # Between two counts of one day, only a pulse can have added any.
        in_group = counts @ members
        arrivals += np.where(lengths == 0, np.diff(in_group).clip(0), 0)
        adults = counts @ (members & self._is_adult)
        return arrivals, arrivals * adults[1:] / np.maximum(in_group[1:], 1)

    @cached_property
    def _rates(self) -> Evaluator:
        model = self._problem.model
        return evaluator(model, model.species, model.guarded_rates)

    def _released(self, members: Flags, day: float) -> float:
        """Return what the continuous releases have added to the group by a day."""
        problem = self._problem
        released, _ = problem.schedule.under(self._history.switches).spent(problem.space, day)
        return sum(released.get(name, 0) for name in np.array(problem.model.names)[members])
