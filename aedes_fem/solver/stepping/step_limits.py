"""Step size control: the scale of each species' error, and the longest step allowed.

PETSc's error norm is a root mean square over the map, in which a place with few mosquitoes weighs
nothing. Yet where a species can renew itself, such places decide how fast a front runs and when a
population returns. So their rates of growth and decline limit the step directly.
"""

from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.stepping.tolerances import change_in_a_step
from aedes_fem.solver.system import System

_THIN = 1e-2  # of a species' highest density so far
_STEEP = 1e-3  # a lowest density under this share of the highest needs transport solved pointwise
EMPTY_SHARE = 1e-9  # of the highest density: the Jacobian ignores shares among fewer than this
_START_UP = 1.0  # days after an event, in which a release is still building up
_DEADLY = 50  # e-foldings between two events, after which it does not matter what is left
_FASTEST_GROWTH = 10  # per day: anything faster comes from a source, and not from breeding


@dataclass(frozen=True)
class StepLimits:
    """The limits on the length and the error of the next step."""

    sizes: Floats  # by species, the density that its error is relative to
    counts: Floats  # likewise, for the error of its total
    longest: float  # days


@dataclass
class ControlMemory:
    """The state of the step control, for checkpoints. Lists have an entry per population."""

    counts: list[float] = field(default_factory=list)
    least: list[float] = field(default_factory=list)
    most: list[float] = field(default_factory=list)
    span: float = 0  # the e-foldings of the longest rise or fall of a population
    longest: float = np.inf  # days, for the next step
    pointwise: bool = False  # whether transport is solved so


class StepControl:
    """Follows a run from step to step. Everything here is collective.

    `peaks` are each species' highest density so far.
    """

    def __init__(self, system: System, tolerance: float, memory: ControlMemory) -> None:
        self._system, self._memory = system, memory
        self._change = change_in_a_step(tolerance)
        renewal, names = renewal_of(system.equations.model), system.layout.names
        form = system.equations.weak_form  # which may do anything to the species that it involves
        self._renewing = renewal.renewing | np.isin(names, form.species if form else [])
        self._populations = renewal.populations[(renewal.populations & self._renewing).any(axis=1)]
        self._mobile = np.isin(names, system.layout.mobile)
        if not memory.counts:
            count = len(self._populations)
            memory.counts, memory.least, memory.most = [0] * count, [np.inf] * count, [0] * count

    def observe(
        self,
        states: tuple[Floats, Floats],
        found: Statistics,
        peaks: Floats,
        step: float,
        period: float,
    ) -> None:
        """Record a `step` between two `states`. After an event, the step is 0.

        The `period` is the time between the events on either side.
        """
        system, memory = self._system, self._memory
        alive = self._renewing & (found.highest > 0)
        steep = alive & self._mobile & (found.lowest < _STEEP * found.highest)
        memory.pointwise |= bool(steep.any())
        memory.longest = self._longest_for_totals(found, step)
        thin = np.where(alive, np.maximum(_THIN * peaks, self._negligible(found.typical)), 0)
        if (found.lowest < thin)[alive].any():
            local = system.kernel.fastest_change(*states, thin, step, _DEADLY / min(2, period))
            rate = float(reduce(system.comm, local, MPI.MAX)) * (1 + memory.span / 10) ** 0.5
            memory.longest = min(memory.longest, self._change / rate)

    def limits(
        self, found: Statistics, peaks: Floats, since_event: float, to_event: float
    ) -> StepLimits:
        """Return the limits of the next step, and prepare the kernel for it."""
        system = self._system
        # Without what is about to be released, a species that starts from nothing would have its
        # first seconds resolved as finely as its first week.
        coming = min(to_event, max(0, _START_UP - since_event)) * system.inputs.inflows
        sizes, area = found.typical + coming, system.layout.space.area
        negligible, alive = self._negligible(sizes), self._renewing & (found.highest > 0)
        left = found.highest / peaks.clip(1e-300)
        for members in self._populations:
            left[members] = left[members].max()
        scarcest = float(left[alive].min(initial=1))
        floors = negligible * np.where(alive, left, left.clip(min(1e-3, scarcest)))
        floors[peaks == 0] = negligible
        system.kernel.density_floor = max(
            EMPTY_SHARE * scarcest * float(found.highest.max()), 1e-100
        )
        sizes, means = np.maximum([sizes, found.totals / area + coming], floors).clip(1e-100)
        return StepLimits(sizes, means * area, self._memory.longest)

    def _negligible(self, sizes: Floats) -> float:
        """Return the density of one mosquito on the map, or less if every species is that rare."""
        one_mosquito = 1 / self._system.layout.space.area
        return min(one_mosquito, max(1e-3 * float(sizes.max()), 1e-6 * one_mosquito))

    def _longest_for_totals(self, found: Statistics, step: float) -> float:
        """Errors add up over a long rise or fall, so steps shorten as its e-foldings mount."""
        memory, counts = self._memory, self._populations @ found.totals.clip(0)
        before, present = memory.counts, counts > 1e-100
        least = np.where(present, np.minimum(memory.least, counts), memory.least)
        most = np.maximum(memory.most, counts)
        memory.counts, memory.least, memory.most = counts.tolist(), least.tolist(), most.tolist()
        if not (step and present.any()):
            return np.inf
        released = self._populations @ self._system.inputs.inflows * self._system.layout.space.area
        counts, change = counts[present], ((counts - before) / step)[present]
        rates = np.minimum(np.abs(change), np.abs(change - released[present])) / counts
        span = np.log(np.maximum(most[present] / counts, counts / least[present]))
        memory.span = float(span.max())
        fastest = float((rates.clip(max=_FASTEST_GROWTH) * np.sqrt(1 + span / 5)).max())
        return self._change / max(fastest, 1e-100)
