"""What the error of a step is measured against, and how long a step may be.

PETSc's error norm is a root mean square over the map, in which a place with few mosquitoes weighs
nothing. Yet where a species can renew itself, such places decide how fast a front runs and when a
population returns. So their rates of growth and decline limit the step directly.
"""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.system import Statistics, System

_THIN = 1e-2  # of a species' highest density so far
_STEEP = 1e-3  # a lowest density under this share of the highest needs transport solved pointwise
EMPTY_SHARE = 1e-9  # of the highest density: the Jacobian ignores shares among fewer than this
_START_UP = 1.0  # days after an event, in which a release is still building up
_DEADLY = 50  # e-foldings between two events, after which it does not matter what is left
_FASTEST_GROWTH = 10  # per day: anything faster comes from a source, and not from breeding


@dataclass(frozen=True)
class StepLimits:
    """What the next step may do."""

    sizes: Floats  # by species, the density that its error is relative to
    longest: float  # days


class StepControl:
    """Follows a run from step to step. Everything here is collective."""

    def __init__(self, system: System, tolerance: float) -> None:
        self._system = system
        self._change = 3 * tolerance**0.5  # the e-foldings in a step that just meets the tolerance
        renewal = renewal_of(system.equations.model)
        form = system.equations.weak_form  # which may do anything to the species that it involves
        self._renewing = renewal.renewing | np.isin(
            system.layout.names, form.species if form else []
        )
        self._populations = renewal.populations[(renewal.populations & self._renewing).any(axis=1)]
        self._mobile = np.isin(system.layout.names, system.layout.mobile)
        self._span = 0.0  # the e-foldings of the longest rise or fall of a population
        self._counts = np.zeros(len(self._populations))
        self._least, self._most = np.full_like(self._counts, np.inf), self._counts.copy()

    def limits(
        self,
        states: tuple[Floats, Floats],
        statistics: Statistics,
        peaks: Floats,
        last_step: float,
        since_event: float,
        to_event: float,
    ) -> StepLimits:
        """Return the limits after a step between two `states`, and prepare the system for it.

        `peaks` are the highest densities so far. Just after an event, `last_step` is 0.
        """
        system = self._system
        alive = self._renewing & (statistics.highest > 0)
        if (alive & self._mobile & (statistics.lowest < _STEEP * statistics.highest)).any():
            system.transport.solve_pointwise()

        # Without what is about to be released, a species that starts from nothing would have its
        # first seconds resolved as finely as its first week.
        sizes = statistics.typical + min(to_event, max(0, _START_UP - since_event)) * system.inflows
        one_mosquito = 1 / system.layout.space.area
        negligible = min(one_mosquito, max(1e-3 * float(sizes.max()), 1e-6 * one_mosquito))
        left = statistics.highest / peaks.clip(1e-300)
        for members in self._populations:
            left[members] = left[members].max()
        scarcest = float(left[alive].min(initial=1))
        floors = negligible * np.where(alive, left, left.clip(min(1e-3, scarcest)))
        floors[peaks == 0] = negligible
        system.kernel.empty = max(EMPTY_SHARE * scarcest * float(statistics.highest.max()), 1e-100)

        longest = self._longest_for_totals(statistics, last_step)
        thin = np.where(alive, np.maximum(_THIN * peaks, negligible), 0)
        if (statistics.lowest < thin)[alive].any():
            fastest = _DEADLY / min(2, since_event + to_event)
            found = system.kernel.fastest_change(*states, thin, last_step, fastest)
            rate = float(reduce(system.comm, found, MPI.MAX))
            longest = min(longest, self._change / (rate * (1 + self._span / 10) ** 0.5))
        return StepLimits(np.maximum(sizes, floors).clip(1e-100), longest)

    def _longest_for_totals(self, statistics: Statistics, last_step: float) -> float:
        """Errors add up over a long rise or fall, so steps shorten as its e-foldings mount."""
        before, counts = self._counts, self._populations @ statistics.totals.clip(0)
        self._counts, present = counts, counts > 1e-100
        self._least = np.where(present, np.minimum(self._least, counts), self._least)
        self._most = np.maximum(self._most, counts)
        if not (last_step and present.any()):
            return np.inf
        released = self._populations @ self._system.inflows * self._system.layout.space.area
        counts, change = counts[present], ((counts - before) / last_step)[present]
        rates = np.minimum(np.abs(change), np.abs(change - released[present])) / counts
        rates = rates.clip(max=_FASTEST_GROWTH)
        span = np.log(np.maximum(self._most[present] / counts, counts / self._least[present]))
        self._span = float(span.max())
        return self._change / max(float((rates * np.sqrt(1 + span / 5)).max()), 1e-100)
