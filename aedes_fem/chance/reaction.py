"""The births, passages and deaths of whole individuals, from a model's own flows."""

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import RunError
from aedes_fem.chance.heads import per_head
from aedes_fem.chance.leap_code import leap_library
from aedes_fem.chance.neighbours import Neighbours
from aedes_fem.chance.places import Places
from aedes_fem.chance.streams import Counts, Streams, counts_pointer
from aedes_fem.models import Parameter
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.backend.compiler import ffi, integers, optional, pointer
from aedes_fem.solver.equations import Forcing

_FAILURES = {  # by the status that leap.c returns
    1: "there is not enough memory for a step",
    2: "a rate per head is not a finite number, or a parameter makes it negative. Check the "
    "model's rates where a species or a parameter is 0",
    3: "a place would hold over 1e15 individuals. Give the model a capacity, or shorten the run",
    4: "the rates change too fast for whole individuals to follow, even in 20,000 parts of a step. "
    "Lower the fastest rate, or remove [chance]",
}


class Reaction:
    """Leaps for the replicates of a problem on one rank. Individuals see `reach` metres around.

    A model that cannot be read as the rates of individuals raises an `InputError`.
    """

    def __init__(self, problem: Problem, places: Places, reach: float) -> None:
        self._problem = problem
        self._places = places
        self._smoothings = per_head(problem.model).smoothings
        self._neighbours = Neighbours(problem, places, reach)
        self._library = leap_library(problem.model, problem.layout.order, self._neighbours.numbers)

        space = problem.space
        zones = np.zeros(1) if places.well_mixed else space.site_zones
        further = np.ones(2) if places.well_mixed else space.further_sites
        self._shares = places.site_areas / places.vertex_areas[places.site_vertex]
        self._fixed = {
            "vertices": places.vertices,
            "sites": places.sites,
            "zones": int(zones.max()) + 1,
            "vertex": integers(places.site_vertex.astype(np.int32)),
            "zone": integers(zones.astype(np.int32)),
            "further": integers(further.astype(np.int32)),
            "area": pointer(places.site_areas),
            "is_held": integers(_held_places(problem, places)),
            "within_reach": self._neighbours.smoothing(reach),
            "at_origin": pointer(self._neighbours.at_origin),
            "neighbourhood": self._neighbours.size,
            "magnification": places.magnification,
        }

    def leap(
        self, counts: Counts, streams: Streams, day: float, length: float, forcing: Forcing
    ) -> None:
        """Advance the counts, as [replicate, index], in place from `day` by `length` days."""
        middle = day + length / 2
        parameters = self._parameters(middle, forcing)
        sources, deaths = self._forced(middle, forcing)
        names = list(self._places.slices)
        arrays = {
            "share": [pointer(self._shares_of(name, middle)) for name in self._places.mobile],
            "parameters": [pointer(values) for values in parameters.values()],
            "sources": [optional(sources.get(name)) for name in names],
            "deaths": [optional(deaths.get(name)) for name in names],
        }
        # C only points at all these, so they must keep their names until it returns.
        fields = self._fixed | {key: ffi.new("double *[]", each) for key, each in arrays.items()}
        fields["varies"] = ffi.new("int32_t[]", [len(each) > 1 for each in parameters.values()])
        fields["habitats"] = ffi.new("Habitat[]", self._neighbours.habitats(parameters, middle))
        reaches = [
            parameters[each.reach.name][0] if isinstance(each.reach, Parameter) else each.reach
            for each in self._smoothings
        ]
        fields["smoothings"] = ffi.new(
            "Smoothing[]", list(map(self._neighbours.smoothing, reaches))
        )

        inputs = ffi.new("LeapInputs *", fields)
        status = self._library.leap(
            inputs, streams.pointer, len(counts), counts_pointer(counts), length
        )
        if status:
            raise RunError(f"chance: on day {day:g}, {_FAILURES[status]}.")

    def _parameters(self, day: float, forcing: Forcing) -> dict[str, Floats]:
        """Return each parameter of the rates, as one value or as one for each site."""
        parameters = {}
        for parameter in self._problem.model.reaction_parameters:
            name = parameter.name
            values = self._problem.reaction[name].at(day) * forcing.factors.get(name, 1.0)
            if isinstance(values, np.ndarray):
                values = self._places.from_sites(values)
            parameters[name] = np.array(values, dtype=float, ndmin=1)
        return parameters

    def _shares_of(self, name: str, day: float) -> Floats:
        """Return the share of a vertex's individuals that is at each of its sites."""
        factors = self._problem.layout.kerb_factors(name, day)
        return self._shares if factors is None else self._shares * factors

    def _forced(self, day: float, forcing: Forcing) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Return the sources and the added death rates on a day, by compartment and site."""
        sources = dict(forcing.sources)
        deaths = dict(forcing.deaths)
        for term in forcing.changing:
            (factor,) = term.factor(np.array([day]))
            if factor == 0:
                continue
            patch = term.patch(day)
            fields = sources if term.is_source else deaths
            for name, weight in term.weights.items():
                fields[name] = np.zeros(self._problem.space.sites) + fields.get(name, 0)
                fields[name][patch.sites] += weight * factor * patch.values

        on_places = self._places.from_sites
        return (
            {name: on_places(values) for name, values in sources.items()},
            {name: on_places(values) for name, values in deaths.items()},
        )


def _held_places(problem: Problem, places: Places) -> Integers:
    """Return 1 for each index of the counts that an edge holds at the density outside, or 0."""
    is_held = np.zeros(places.size, np.int32)
    if not places.well_mixed:
        for name, movement in problem.equations.movement.items():
            if movement.dirichlet:
                is_held[places.slices[name]][movement.dirichlet.vertices] = 1
    return is_held
