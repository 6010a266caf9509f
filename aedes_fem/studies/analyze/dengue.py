"""The virus's R₀ on day 0, from person to person, well mixed and on the map. All is collective."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy

from aedes_fem.analysis.infections import BIRTHS, NEWBORN, Links, infections_of
from aedes_fem.analysis.smoothings import smoothed_terms
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import reduce
from aedes_fem.models import Parameter, dengue
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.people import with_people
from aedes_fem.simulation.setup.starts import earlier_densities
from aedes_fem.solver.smoothed_inputs import check_reach
from aedes_fem.solver.spectrum.eigen import Unresolved
from aedes_fem.solver.spectrum.next_generation import NEVER_DIE, NextGeneration
from aedes_fem.solver.transport.smoother import smoother_of
from aedes_fem.studies.analyze.mosquitoes import (
    TAKEN_OVER,
    Densities,
    mixed_takeover,
    mixed_wild,
    takeover_on_map,
)
from aedes_fem.studies.analyze.records import DengueFigures, DengueRecord, MixedDengueFigures

# The names of the maps that are stored.
INFECTED = "people infected"
INFECTED_AFTER_TAKEOVER = "people infected after takeover"

_NO_STEADY_STATE = "the mosquitoes have no steady state"


class DengueAnalysis:
    """The `problem` has the virus, and `alone` is the same without it.

    `resting` gives the wild steady state on the map. The mosquitoes of a map that is `even` live
    as if well mixed.
    """

    def __init__(
        self, problem: Problem, alone: Problem, resting: Callable[[], Densities | None], even: bool
    ) -> None:
        assert isinstance(problem.model, dengue.DengueModel)
        self.problem = problem
        self.alone = alone
        self.infections = infections_of(problem.model)
        self._biters = problem.model.blocking
        self._resting = resting
        self._is_even = even
        self._means = {name: field.mean(0) for name, field in problem.reaction.items()}
        self._mosquito_means = {name: self._means[name] for name in alone.reaction}

        space = problem.space
        self.people = np.zeros(space.sites) + problem.reaction[dengue.N.name].at(0)
        self._susceptible = 1 - _immune_share(problem, self.people)
        values = [self._susceptible, *(field.at(0) for field in problem.reaction.values())]
        self._is_uniform = even and all(np.ndim(value) == 0 for value in values)
        self._mean_susceptible = self.mean_over_people(self._susceptible)
        self.maps: dict[str, Floats] = {}  # by cell. `record` fills it

    @cached_property
    def record(self) -> DengueRecord:
        """The figures among the wild mosquitoes, and among any introduced type that takes over."""
        wild = mixed_wild(self.alone, self._mosquito_means)
        of_virus = [f for name, f in self.problem.reaction.items() if name != dengue.m.name]
        on_map = None if self._is_uniform else self._resting()
        return {
            **self._figures(wild, on_map, INFECTED),
            "residents": self._means[dengue.population.name],
            "immune": 1 - self._mean_susceptible,
            "uniform": self._is_uniform,
            "frozen": self.alone.equations.varies or any(field.varies for field in of_virus),
            "takeover": None if wild is None else self._takeover(wild),
            "year": None,
        }

    def mean_over_people(self, values: float | Floats) -> float:
        """Return the mean of values at the sites, over the residents."""
        space = self.problem.space
        return space.mean(values * self.people) / space.mean(self.people)

    def operator(
        self, problem: Problem, mosquitoes: Densities, days: Sequence[float]
    ) -> NextGeneration:
        """Return the next-generation operator, with each rate at its mean over some `days`."""
        smoothers = _smoothers(problem)

        def links_on(day: float) -> Links:
            def smooth(field: sympy.Symbol, values: Floats) -> Floats:
                return smoothers[field](np.broadcast_to(values, problem.space.sites))

            return self.infections.links(mosquitoes, lambda n: problem.reaction[n].at(day), smooth)

        by_day = [links_on(day) for day in days]
        links = {
            pair: np.mean(np.broadcast_arrays(*(each[pair] for each in by_day)), axis=0)
            for pair in by_day[0]
        }
        middle = float(np.mean(days))
        return NextGeneration(problem.equations, middle, links, smoothers, NEWBORN, BIRTHS)

    def _takeover(self, wild: Densities) -> DengueFigures | None:
        if self._biters.keys().isdisjoint(self.alone.model.introduced):
            return None
        mixed = mixed_takeover(self.alone, self._mosquito_means, wild)
        if mixed is None or self._introduced_share(mixed) <= TAKEN_OVER:
            return None
        try:
            on_map = mixed if self._is_even else takeover_on_map(self.alone, mixed)
        except InputError:
            on_map = None
        return self._figures(mixed, on_map, INFECTED_AFTER_TAKEOVER)

    def _figures(
        self, mixed: Densities | None, on_map: Densities | None, map_name: str
    ) -> DengueFigures:
        well_mixed = self._mixed_figures(mixed)
        figures: DengueFigures = {
            **_no_figures(_NO_STEADY_STATE),
            "mean_infected": None,
            "share_above_one": None,
            "residents_in_focus": None,
            "well_mixed": well_mixed,
        }
        if self._is_uniform:
            figures.update(well_mixed)
            if well_mixed["r0"] is not None:
                figures["mean_infected"] = well_mixed["r0"]
                figures["share_above_one"] = float(well_mixed["r0"] > 1)
        elif on_map is not None:
            self._count_females(figures, on_map)
            try:
                self._solve_on_map(figures, on_map, map_name)
            except Unresolved as error:
                figures["r0_obstacle"] = str(error)
        return figures

    def _mixed_figures(self, mosquitoes: Densities | None) -> MixedDengueFigures:
        figures = _no_figures(_NO_STEADY_STATE)
        if mosquitoes is None:
            return figures
        self._count_females(figures, mosquitoes)
        links = self.infections.links(mosquitoes, self._means.__getitem__)
        r0 = float(self.infections.mixed_r0(links))
        if np.isfinite(r0):
            figures["r0"] = r0
            figures["effective"] = r0 * self._mean_susceptible
            figures["r0_obstacle"] = None
        else:
            figures["r0_obstacle"] = NEVER_DIE
        return figures

    def _solve_on_map(self, figures: DengueFigures, mosquitoes: Densities, map_name: str) -> None:
        space = self.problem.space
        people = self.people
        with self.operator(self.problem, mosquitoes, [0]) as operator:
            infected = operator.offspring()
            figures["mean_infected"] = self.mean_over_people(infected)
            figures["share_above_one"] = self.mean_over_people(1.0 * (infected > 1))
            with np.errstate(invalid="ignore"):  # where nobody lives
                self.maps[map_name] = space.cell_means(infected * people) / space.cell_means(people)

            r0, newborn = operator.leading(people)
            effective = r0 * self._mean_susceptible
            if np.ndim(self._susceptible) > 0:
                effective, _ = operator.leading(people, self._susceptible)
        figures["r0"] = r0
        figures["effective"] = effective
        figures["r0_obstacle"] = None
        if r0 > 0:
            risk = np.divide(newborn, people, out=np.zeros(space.sites), where=people > 0)
            total, weighted = reduce(space.comm, [newborn, newborn * risk] @ space.site_weights)
            figures["residents_in_focus"] = float(total**2 / weighted)

    def _count_females(self, figures: MixedDengueFigures, mosquitoes: Densities) -> None:
        biting = sum(self._mean(mosquitoes, species.name) for species in self._biters)
        figures["females_per_person"] = biting / self._means[dengue.N.name]
        figures["introduced_share"] = self._introduced_share(mosquitoes)

    def _introduced_share(self, mosquitoes: Densities) -> float:
        """Return the share of the biting females that are of an introduced type."""
        means = {species: self._mean(mosquitoes, species.name) for species in self._biters}
        introduced = sum(means.get(species, 0) for species in self.alone.model.introduced)
        return introduced / (sum(means.values()) or 1)

    def _mean(self, mosquitoes: Densities, name: str) -> float:
        densities = np.asarray(mosquitoes.get(name, 0.0))
        return self.problem.space.mean(densities) if np.ndim(densities) else float(densities)


def _immune_share(problem: Problem, people: Floats) -> float | Floats:
    """Return the share of the residents that a run would start with as immune."""
    if not problem.scenario.initial.earlier:
        return problem.reaction[dengue.immune.name].at(0)
    start, _ = with_people(problem, earlier_densities(problem)[0])
    shares = np.divide(start[dengue.R.name], people, out=np.zeros_like(people), where=people > 0)
    return shares.clip(0, 1)


def _no_figures(obstacle: str) -> MixedDengueFigures:
    return {
        "r0": None,
        "effective": None,
        "r0_obstacle": obstacle,
        "females_per_person": None,
        "introduced_share": None,
    }


def _smoothers(problem: Problem) -> Mapping[sympy.Symbol, Callable[[Floats], Floats]]:
    """Return the smoothing of each field. One that nothing needs is left as it is."""
    smoothers: dict[sympy.Symbol, Callable[[Floats], Floats]] = {}
    for smoothing in problem.model.local_form.smoothings:
        switches = smoothed_terms(problem.model).switches(smoothing.field)
        factors = [problem.reaction[parameter.name] for parameter in switches]
        is_unused = any(not f.varies and np.ndim(f.at(0)) == 0 and f.at(0) == 0 for f in factors)
        reach = smoothing.reach
        if isinstance(reach, Parameter):
            field = problem.reaction[reach.name]
            check_reach(field.key, field)
            reach = float(field.at(0))
        if is_unused or reach == 0:
            smoothers[smoothing.field] = np.asarray
        else:
            smoothers[smoothing.field] = smoother_of(problem.space, reach)
    return smoothers
