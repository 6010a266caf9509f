"""The scale of each species' error, and the longest step that small densities allow.

An error norm is a root mean square over the map, in which a place with few mosquitoes weighs
nothing. Yet where a species can renew itself, such places decide how fast a front runs and when a
population returns. So their rates of growth and decline limit the step directly.

A population is a set of species that renew one another, such as the stages of one life cycle.
"""

import math
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.analysis.smoothings import Term
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.stepping.tolerances import change_in_a_step
from aedes_fem.solver.system import System

_SMALLEST = 1e-100  # the density, or the count, down to which a population is followed

# All of these were fitted by hand. tests/simulation/test_small_densities.py, and the rebounds and
# fronts among random scenarios 0 to 999, are off if one lets steps be too long.
_THIN = 1e-2  # of a species' highest density so far: below it, local rates limit the step
_STEEP = 1e-3  # a lowest density under this share of the highest needs transport solved pointwise
_WIDE_RANGE = 1e-20  # and under this share, in double precision, as single ends at 1e-38
_STEPS_IN_DOUBLE = 12  # after the last such state, since each change of precision costs a few steps
_EMPTY = 1e-9  # of the highest density: the Jacobian ignores shares among fewer than this
_START_UP = 1.0  # days after an event, in which a release is still building up
_DEADLY = 50  # e-foldings between two events, after which it does not matter what is left
_DEADLY_DAYS = 2  # over which those are counted at most
_FASTEST_GROWTH = 10  # per day: anything faster comes from a source, and not from breeding
# The e-foldings of a rise or fall after which steps are shorter by √2: for totals, and thin places.
_SPAN_FOR_TOTALS = 5
_SPAN_FOR_PLACES = 10
_NEGLIGIBLE_SHARE = 1e-3  # of the commonest species' density, or of one mosquito on the map
_FEWEST_MOSQUITOES = 1e-6  # on the map, which are negligible however rare every species is


@dataclass(frozen=True)
class StepLimits:
    """The limits on the length and the error of the next step."""

    sizes: Floats  # by species, the density that its error is relative to
    counts: Floats  # by species, the count that the error of its total is relative to
    longest: float  # days


@dataclass
class ControlMemory:
    """The state of the step control. Checkpoints store it under these names."""

    # By population: its count now, and its least and its greatest so far.
    counts: list[float] = field(default_factory=list)
    least: list[float] = field(default_factory=list)
    most: list[float] = field(default_factory=list)
    span: float = 0  # the e-foldings of the longest rise or fall of a population
    longest: float = np.inf  # days, for the next step
    pointwise: bool = False  # whether transport solves must get the smallest densities right
    steep: list[int] = field(default_factory=list)  # the renewing species that have been `_STEEP`
    wide_range_steps: int = 1  # for which densities may still be too small for single precision


def density_floor(highest: float, share_left: float = 1) -> float:
    """Return the density below which the Jacobian ignores a share.

    It follows from the `highest` density, and the share of its peak that the scarcest population
    has left.
    """
    return max(_EMPTY * share_left * highest, _SMALLEST)


class StepControl:
    """Follows a run from step to step. Everything here is collective.

    `peaks` are each species' highest density so far. The work is done on lists, since NumPy's
    calls on a few species would be a tenth of a step on a small mesh.
    """

    def __init__(self, system: System, tolerance: float, memory: ControlMemory) -> None:
        self._system = system
        self._memory = memory
        self._allowed_change = change_in_a_step(tolerance)
        names = system.layout.names
        self._is_mobile = [name in system.layout.mobile for name in names]

        # An operator term may do anything to the species that it involves.
        renewal = renewal_of(system.equations.model)
        in_terms = [name for term in system.terms for name in term.species]
        is_renewing = renewal.renewing | np.isin(names, in_terms)
        self._renewing = np.flatnonzero(is_renewing).tolist()
        self._communities = [
            np.flatnonzero(is_member).tolist() for is_member in renewal.communities
        ]
        self._populations: list[list[int]] = []  # each as the indices of its species
        self._imports: list[Term] = []
        for is_member, imports in zip(renewal.populations, renewal.imports, strict=True):
            if (is_member & is_renewing).any():
                self._populations.append(np.flatnonzero(is_member).tolist())
                self._imports.append(Term(imports))

        if not memory.counts:
            memory.counts = [0 for _ in self._populations]
            memory.least = [np.inf for _ in self._populations]
            memory.most = [0 for _ in self._populations]

    def observe(
        self,
        states: tuple[Floats, Floats],
        statistics: Statistics,
        peaks: list[float],
        step: float,
        period: float,
    ) -> None:
        """Record a `step` of so many days between two `states`, the second with these `statistics`.

        After an event, the step is 0. The `period` is the days between the events on either side.
        """
        memory = self._memory
        lowest = statistics.lowest.tolist()
        highest = statistics.highest.tolist()
        alive = self._alive(highest)
        lowest_share = min((lowest[i] / highest[i] for i in alive if self._is_mobile[i]), default=1)
        if lowest_share < _STEEP:
            memory.pointwise = True
        memory.steep += [
            i for i in alive if lowest[i] < _STEEP * highest[i] and i not in memory.steep
        ]
        if lowest_share < _WIDE_RANGE:
            memory.wide_range_steps = _STEPS_IN_DOUBLE
        elif memory.wide_range_steps > 0:
            memory.wide_range_steps -= 1

        memory.longest = self._longest_for_totals(statistics, step)
        system = self._system
        if system.smoothings.act_on_their_species:
            # A stage's matrix has no smoothing, so short or long waves are stepped explicitly. They
            # are stable for twice this step, and the error would not show it where they are tiny.
            coupling = system.smoothings.fastest_self_coupling(states[1], system.day)
            memory.longest = min(memory.longest, 1 / max(coupling, 1e-300))

        negligible = self._negligible_density(statistics.typical)
        thin = np.zeros(len(peaks))
        for i in alive:
            thin[i] = max(_THIN * peaks[i], negligible)
        if any(lowest[i] < thin[i] for i in alive):
            previous, state = states
            deadly_rate = _DEADLY / min(_DEADLY_DAYS, period)
            system.smooth(state)
            on_rank = system.kernel.fastest_change(previous, state, thin, step, deadly_rate)
            fastest = float(reduce(self._system.comm, on_rank, MPI.MAX))
            fastest *= (1 + memory.span / _SPAN_FOR_PLACES) ** 0.5
            memory.longest = min(memory.longest, self._allowed_change / fastest)

    def limits(
        self, statistics: Statistics, peaks: list[float], since_event: float, to_event: float
    ) -> StepLimits:
        """Return the limits of a step from a state, and set the kernel's density floor for it."""
        system = self._system
        area = system.layout.space.area
        # Without what is about to be released, a species that starts from nothing would have its
        # first seconds resolved as finely as its first week.
        start_up_left = min(to_event, max(0, _START_UP - since_event))
        coming = start_up_left * system.inputs.inflows
        sizes = statistics.typical + coming
        means = statistics.totals / area + coming

        # The share of its peak that each species has left, or else its population has.
        highest = statistics.highest.tolist()
        shares_left = [now / max(peak, 1e-300) for now, peak in zip(highest, peaks, strict=True)]
        for members in self._populations:
            greatest = max(shares_left[i] for i in members)
            for i in members:
                shares_left[i] = greatest
        alive = self._alive(highest)
        scarcest = min([1, *(shares_left[i] for i in alive)])
        system.kernel.density_floor = density_floor(max(highest), scarcest)

        # A population that can return is followed however far it falls. Any other species is
        # followed only while it is not negligible, beside a mosquito or beside that population.
        negligible = self._negligible_density(sizes)
        floors = np.empty(len(peaks))
        for i, share in enumerate(shares_left):
            if peaks[i] == 0:
                share = 1
            elif i not in alive:
                share = max(share, min(_NEGLIGIBLE_SHARE, scarcest))
            floors[i] = max(negligible * share, _SMALLEST)
        return StepLimits(
            sizes=np.maximum(sizes, floors),
            counts=np.maximum(means, floors) * area,
            longest=self._memory.longest,
        )

    def spared(self) -> frozenset[str]:
        """Return the species that need no pointwise solves, though others do.

        They are those of a community that has been rare nowhere, as a virus that visitors bring to
        the whole map is while Wolbachia spreads from one place.
        """
        steep = set(self._memory.steep)
        if not (self._memory.pointwise and steep):
            return frozenset()
        names = self._system.layout.names
        even = [members for members in self._communities if steep.isdisjoint(members)]
        return frozenset(names[i] for members in even for i in members)

    def _alive(self, highest: list[float]) -> list[int]:
        """Return the indices of the species that are present and can renew themselves."""
        return [i for i in self._renewing if highest[i] > 0]

    def _negligible_density(self, sizes: Floats) -> float:
        """Return the density of one mosquito on the map, or less if every species is that rare."""
        one_mosquito = 1 / self._system.layout.space.area
        beside_commonest = _NEGLIGIBLE_SHARE * max(sizes.tolist())
        return min(one_mosquito, max(beside_commonest, _FEWEST_MOSQUITOES * one_mosquito))

    def _imported(self, population: int) -> float:
        """Return how many members of a population come in from outside in a day."""
        imports = self._imports[population]
        if not imports.symbols:
            return 0
        kernel = self._system.kernel
        space = self._system.layout.space
        densities = imports(lambda parameter: kernel.input("parameter", parameter.name))
        return space.mean(np.broadcast_to(densities, space.sites)) * space.area

    def _longest_for_totals(self, statistics: Statistics, step: float) -> float:
        """Record each population's count after a `step`, and return the longest next step.

        Errors add up over a long rise or fall, so steps shorten as its e-foldings mount.
        """
        memory = self._memory
        totals = statistics.totals.tolist()
        inflows = self._system.inputs.inflows.tolist()
        spans = []
        fastest = 1e-100
        for population, members in enumerate(self._populations):
            earlier = memory.counts[population]
            count = sum(max(totals[i], 0.0) for i in members)
            memory.counts[population] = count
            memory.most[population] = max(memory.most[population], count)
            if count <= _SMALLEST:
                continue
            # The rise to a day's imports is no growth, and its errors do not add up.
            imported = self._imported(population)
            least = max(count, _START_UP * imported)
            memory.least[population] = min(memory.least[population], least)
            if step == 0:
                continue

            # Where releases or imports explain the change, only the rest is taken for growth.
            change = (count - earlier) / step
            added = imported + sum(inflows[i] for i in members) * self._system.layout.space.area
            rate = min(min(abs(change), abs(change - added)) / count, _FASTEST_GROWTH)
            span = math.log(max(memory.most[population] / count, count / memory.least[population]))
            spans.append(span)
            fastest = max(fastest, rate * math.sqrt(1 + span / _SPAN_FOR_TOTALS))

        if not spans:
            return math.inf
        memory.span = max(spans)
        return self._allowed_change / fastest
