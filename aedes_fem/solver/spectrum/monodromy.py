"""The monodromy operator of some species on the map while they are rare, and its leading mode.

The equations are u′ = (J(t) − M⁻¹K(t)) u, with the solver's own movement and a W-method like its
own. Each step takes a rate σ off J, such that the total hardly changes, and notes what it took. So
nothing overflows, and a step need not be shorter because the population grows or falls fast.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.equations import Equations
from aedes_fem.solver.matrix_free import Krylov
from aedes_fem.solver.spectrum.eigen import Unresolved, leading_pair
from aedes_fem.solver.spectrum.floquet import Rates
from aedes_fem.solver.spectrum.linearised import refuse_smoothings
from aedes_fem.solver.spectrum.local_rates import LocalRates
from aedes_fem.solver.tableaus import TWO_M
from aedes_fem.solver.transport.operator import Transport

_PREFIX = "floquet_"
_EXACT = 1e-12  # the tightest tolerance of a transport solve
_GAMMA = 1 + 0.5**0.5  # the other L-stable γ, under which no step changes the sign of a mode

# These were set by hand. tests/studies/analyze/test_seasons.py would show the first eight to be
# wrong. The others change only the time, which `python -m benchmarks periodic_r0` measures.
_RESIDUAL = 3e-6  # per day: by how much the mode may differ from its image
_FAINT = 0.01  # of a species' peak: the residual at a lower density is measured against this
_SCARCE = 1e-4  # of that peak: a density that a loose solve may get wrong
_SEED = 1e-4  # of that peak, added everywhere when the births change, since the mode may move
_FIRST_TOLERANCE = 3e-3  # of transport solves, which are for changes and not for states
_TIGHTENING = 4  # of that, with each halving of the steps, so that its error is measured too
_KRYLOV_TOLERANCE = 1e-7  # under SLEPc, whose vectors need an operator that is linear
_DRIFT = 0.03  # the e-foldings by which a total may change in a step
_SHIFT_TRIALS = 60  # of one step
_QUICK = 0.1  # the share of the residual that a period may leave, for repetition to go on
_KRYLOV_VECTORS = 10
_RESTARTS = 20
_PERIODS = 12  # that are repeated, at most


class MapMonodromy:
    """The `Monodromy` of the species with these `names`. Everything here is collective.

    `rates` gives their reaction on a day by place, and `places` has each site's place.
    """

    def __init__(
        self,
        equations: Equations,
        names: Sequence[str],
        rates: Callable[[float], Rates],
        places: Integers,
    ) -> None:
        refuse_smoothings(equations.model, names)
        if equations.terms:
            raise Unresolved("it would leave out the terms that are added to the rates")
        layout = equations.layout
        self._layout = layout
        self._comm = layout.space.comm
        self._rates = rates
        self._places = places
        self._order = sorted(range(len(names)), key=lambda index: names[index] not in layout.mobile)
        self._names = [names[index] for index in self._order]
        self._movement = {n: equations.movement[n] for n in self._names if n in layout.mobile}

        weights = [layout.weights(name) for name in self._names]
        self._weights = np.concatenate(weights)
        self._ends = np.cumsum([len(part) for part in weights])[:-1]
        self._is_free = np.ones(len(self._weights), dtype=bool)
        for name, is_free in zip(self._names, np.split(self._is_free, self._ends), strict=True):
            if name in self._movement and (edge := self._movement[name].dirichlet):
                is_free[edge.vertices] = False
        if not reduce(self._comm, self._is_free.sum()):
            raise Unresolved("the boundary holds every vertex of this mesh")

        self._tolerance = _TIGHTENING * _FIRST_TOLERANCE
        self._transports: dict[float, Transport] = {}  # by tolerance
        self._days: Floats = np.zeros(1)
        self._has_rebound = False  # whether, in the last period, some place was scarce and dense
        # By whether the births are scaled: the last mode, and the middles and σ of its steps.
        self._memory: dict[bool, tuple[Floats, Floats, Floats]] = {}

    def set_steps(self, days: Floats) -> None:
        self._days = days
        self._tolerance = max(self._tolerance / _TIGHTENING, _EXACT)
        self._transports = {}

    def growth(self, log_factor: float) -> Floats:
        """Solve exactly from now on if the few of one season become the many of another."""
        growth = self._settled_growth(log_factor)
        if self._has_rebound and self._tolerance > _EXACT:
            self._tolerance = _EXACT
            growth = self._settled_growth(log_factor)
        return growth

    def _settled_growth(self, log_factor: float) -> Floats:
        """Repeat the period for as long as that converges quickly, and otherwise ask SLEPc."""
        middles = (self._days[:-1] + self._days[1:]) / 2
        afresh = (self._is_free.astype(float), np.zeros(1), np.zeros(1))
        mode, earlier_middles, earlier_shifts = self._memory.get(log_factor != 0, afresh)
        shifts = np.interp(middles, earlier_middles, earlier_shifts)
        mode = self._seeded(mode)

        allowed = _RESIDUAL * self._days[-1]
        tolerance = self._tolerance
        last_residual = math.inf
        for _ in range(_PERIODS):
            mode = mode / self._total(np.abs(mode))  # long steps may leave dips below 0
            image, growth = self._follow(mode, log_factor, shifts, tolerance)
            residual = self._residual(mode, image)
            mode = image
            if residual < allowed:
                self._memory[log_factor != 0] = (mode, middles, shifts)
                return growth
            if residual > _QUICK * last_residual:
                tolerance = min(tolerance, _KRYLOV_TOLERANCE)
                mode = self._leading_mode(mode, log_factor, shifts, tolerance, allowed)
                residual = math.inf
            last_residual = residual
        raise Unresolved("the pattern of a rare population does not settle from period to period")

    def _follow(
        self, start: Floats, log_factor: float, shifts: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """Return a total of 1 a period later, scaled to 1 again, and each step's e-foldings.

        The `shifts` are the σ of each step, and are put right on the way.
        """
        state = start
        growth = np.empty(len(shifts))
        was_scarce = np.zeros(len(start), dtype=bool)
        was_dense = np.zeros(len(start), dtype=bool)
        correction = 0.0  # of the last step's σ, which the next is likely to need too
        for index, length in enumerate(np.diff(self._days)):
            reaction, transport = self._coefficients(index, log_factor, tolerance)
            guess = shifts[index]
            step = partial(self._step, state, reaction, transport, length)
            state, shifts[index], drift = self._level_step(step, length, guess + correction)
            correction = shifts[index] - guess
            growth[index] = shifts[index] * length + drift
            peaks = self._peaks(state)
            was_scarce |= state < _SCARCE * peaks
            was_dense |= state > _FAINT * peaks
        self._has_rebound = bool(self._layout.space.largest((was_scarce & was_dense).any()))
        return state, growth

    def _level_step(
        self, step: Callable[[float], Floats], length: float, shift: float
    ) -> tuple[Floats, float, float]:
        """Find a σ near `shift` under which a `step` keeps a total of about 1.

        Return the step's end scaled to 1, that σ, and the e-foldings that were left.
        """
        too_low = -math.inf
        too_high = math.inf
        boost = 1  # since a step understates a change of many e-foldings
        for _ in range(_SHIFT_TRIALS):
            after = step(shift)
            total = self._total(np.abs(after))
            if not math.isfinite(total):
                break
            drift = math.log(max(total, 1e-3))
            if abs(drift) < _DRIFT or (too_high - too_low) * length < _DRIFT / 10:
                return after / total, shift, drift
            if drift > 0:
                too_low = shift
            else:
                too_high = shift
            shift += boost * drift / length
            if not too_low < shift < too_high:
                shift = (too_low + too_high) / 2
            boost = 2 * boost if abs(drift) > 1 else 1
        raise Unresolved("a rare population changes too fast to be followed")

    def _leading_mode(
        self, start: Floats, log_factor: float, shifts: Floats, tolerance: float, allowed: float
    ) -> Floats:
        """Return SLEPc's estimate of the mode, by Krylov-Schur with these `shifts` held."""
        scales = self._peaks(start)  # so that its norm sees every species

        def carry(x: Floats) -> Floats:
            state: Floats = x * scales * self._is_free
            for index, length in enumerate(np.diff(self._days)):
                reaction, transport = self._coefficients(index, log_factor, tolerance)
                state = self._step(state, reaction, transport, length, shifts[index])
            return state / scales

        restarts = math.ceil(_RESTARTS * math.sqrt(max(1, 365 / self._days[-1])))
        krylov = Krylov(_KRYLOV_VECTORS, allowed * _FAINT, restarts)
        _, scaled_mode = leading_pair(
            carry, start / scales, self._comm, krylov, sought="leading mode of the period"
        )
        mode = scaled_mode * scales * self._is_free
        return mode if self._total(mode) > 0 else -mode

    def _coefficients(
        self, index: int, log_factor: float, tolerance: float
    ) -> tuple[LocalRates, Transport]:
        """Return the reaction and the movement in the middle of a step."""
        day = float(self._days[index : index + 2].mean())
        jacobian = self._rates(day).scaled(log_factor)[:, *np.ix_(self._order, self._order)]
        if tolerance not in self._transports:
            space = self._layout.space
            self._transports[tolerance] = Transport(space, self._movement, tolerance, _PREFIX)
        self._transports[tolerance].update(day)
        reaction = LocalRates(self._layout, self._names, jacobian, self._places, day)
        return reaction, self._transports[tolerance]

    def _step(
        self, start: Floats, reaction: LocalRates, transport: Transport, length: float, shift: float
    ) -> Floats:
        """Return the end of a step of u′ = (J − shift − M⁻¹K) u. `Stage` has the equation.

        These steps are longer than a run's, whose split would let fine ripples grow in them. So
        the immobile species are eliminated before the transport solve. The matrix
        S + τM⁻¹K that is left is split as (d + τM⁻¹K) S/d, which is exact where S is the number d.
        """
        tau = _GAMMA * length
        reaction.factorise(tau, shift)
        transport_tau = tau / reaction.least_mobile_pivot()
        state = start
        for stage in TWO_M.stages(0, length):
            moved = state - start
            rates = -shift * state - stage.damping * moved
            by_species = np.split(rates, self._ends)
            reaction.product(np.split(state, self._ends), by_species)
            reaction.eliminate_immobile(by_species)
            rates *= self._is_free
            transport.solve(transport_tau, rates, rates, u=state)
            rates *= self._is_free
            reaction.finish_solve(by_species)
            state = state + stage.kept * moved + stage.gain * rates * self._is_free
        return state

    def _total(self, state: Floats) -> float:
        return float(reduce(self._comm, self._weights @ state))

    def _peaks(self, state: Floats) -> Floats:
        """Return, for each value, the highest of its species. One that is dying out has a floor."""
        parts = np.split(np.abs(state), self._ends)
        peaks = self._layout.space.largest([part.max(initial=0) for part in parts])
        return np.repeat(peaks.clip(1e-6 * peaks.max()), [len(part) for part in parts])

    def _seeded(self, mode: Floats) -> Floats:
        return np.maximum(np.abs(mode), _SEED * self._peaks(mode)) * self._is_free

    def _residual(self, mode: Floats, image: Floats) -> float:
        """Return how far a mode is from its image. A faint place counts more if it gains."""
        peaks = self._peaks(mode)
        change = image - mode
        relative = np.where(change > 0, change / (np.abs(mode) + _FAINT * peaks), -change / peaks)
        return float(self._layout.space.largest(relative.max(initial=0)))
