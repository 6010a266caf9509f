"""The movement of every mobile species over a step, for a batch of replicates."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.base.notices import warn
from aedes_fem.base.recent import Recent
from aedes_fem.chance.streams import Counts, Streams
from aedes_fem.chance.walk.jumps import Jumps
from aedes_fem.chance.walk.library import Walkers
from aedes_fem.chance.walk.means import Means
from aedes_fem.chance.walk.transitions import Transitions
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.chebyshev import JUMP_PRECISION
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.movement import Edge, TransportAtTime

# The diffusion that an obtuse mesh may add without a warning, and at all, as shares of the whole.
# Set by hand: the first is below the error of a usual mesh, and the second well above it.
_UNNOTICED_DIFFUSION = 0.01
_MOST_ADDED_DIFFUSION = 0.05
_ROUNDING = 1e-6  # of a step's length, which is left unwalked
_MOST_IMMIGRANTS = 1e15  # at a vertex in a step, which leaves room in a 64-bit count
_BEYOND_CHANCE = 1e4  # the magnification from which counts move as their means, which is quicker
_GAUSS_OFFSET = 1 / math.sqrt(12)  # of the two Gauss points from the middle of a unit interval


class Walk:
    """Moves individuals so that their mean follows the problem's transport, edges included.

    What a replicate draws depends only on its own counts and generator, and on the step. The
    `magnification` is that of the `Places`, and multiplies those who cross the boundary.
    """

    def __init__(self, problem: Problem, magnification: float = 1.0) -> None:
        self._magnification = magnification
        self._space = problem.space
        self._slices = problem.layout.slices
        self._parts_of = problem.layout.parts_of
        self._movement = {} if problem.scenario.solver.well_mixed else problem.equations.movement
        self._chains: dict[str, _Chain] = {}
        self._earlier_chains: dict[str, _Chain] = {}  # to which a repellent may switch back
        self._has_warned = False
        if not self._movement:
            return

        self._assembler = Assembler(problem.space)
        timeline = problem.timeline
        self._breaks = np.unique(np.concatenate([timeline.jumps, timeline.corners, timeline.bends]))
        # A uniform diffusion that changes only speeds the walk up, so one matrix serves every day.
        self._reference_diffusions = {
            name: float(movement.diffusion.at(0)) or 1.0
            for name, movement in self._movement.items()
            if movement.diffusion.varies and movement.scalable
        }
        if any(map(self._changes_with_every_step, self._movement)):
            self._assembler.prepare_to_reassemble()
        for name in self._movement:  # which refuses a mesh before the work begins
            self._chain_of(name, 0.0)

    def move(self, counts: Counts, streams: Streams, day: float, length: float) -> None:
        """Move the `counts`, as [replicate, index], from a day on for `length` days, in place.

        Movement that changes is frozen at the middle of each piece in which it is nearly linear.
        """
        for name, movement in self._movement.items():
            walkers = Walkers(counts, self._slices[name], streams)
            days = [day, day + length]
            if movement.varies:
                margin = 2 * JUMP_PRECISION
                first, last = self._breaks.searchsorted([day + margin, day + length - margin])
                days[1:1] = self._breaks[first:last].tolist()
            for start, end in pairwise(days):
                self._move_species(name, walkers, start, end)

    def _move_species(self, name: str, walkers: Walkers, start: float, end: float) -> None:
        movement = self._movement[name]
        middle = (start + end) / 2
        chain = self._chain_of(name, middle)
        time = float(f"{end - start:.9g}")  # the same for equal steps, however the days are rounded
        if name in self._reference_diffusions:
            time *= float(movement.diffusion.at(middle)) / self._reference_diffusions[name]

        if movement.dirichlet:
            walkers.counts[:, chain.jumps.held] = 0
        if self._magnification >= _BEYOND_CHANCE:
            chain.move_to_means(walkers, time)
        else:
            chain.move(walkers, time, self._changes_with_every_step(name))
        if movement.dirichlet or movement.robin:
            means = self._magnification * self._newcomers(name, chain, start, end, time)
            if not means.max() < _MOST_IMMIGRANTS:
                raise RunError(f"too many {name} cross the boundary to be counted, on day {end:g}")
            walkers.add_poisson(means)

    def _newcomers(
        self, name: str, chain: "_Chain", start: float, end: float, time: float
    ) -> Floats:
        """Return the mean count by vertex of a step's immigrants, and of those on a held edge."""
        held = chain.jumps.held
        members = [self._movement[each] for each in (name, *self._parts_of.get(name, ()))]
        held_edges = [member.dirichlet for member in members if member.dirichlet]
        leaky_edges = [member.robin for member in members if member.robin]

        def on_held_edge(day: float) -> Floats:
            if not held_edges:
                return np.empty(0)
            return _in_no_part(held_edges, day) * self._space.vertex_weights[held]

        def inflow(day: float) -> Floats:
            rates = chain.jumps.onto_free @ on_held_edge(day)
            if leaky_edges:
                rates[leaky_edges[0].vertices] += _in_no_part(leaky_edges, day)
            rates[held] = 0
            return rates

        middle = (start + end) / 2
        early = inflow(middle - _GAUSS_OFFSET * (end - start))
        late = inflow(middle + _GAUSS_OFFSET * (end - start))
        means = np.zeros(self._space.vertices)
        if time > 0 and (early.any() or late.any()):
            beyond = (late - early) * (0.5 - _GAUSS_OFFSET) / (2 * _GAUSS_OFFSET)
            means += chain.means(time).of_immigrants(early - beyond, late + beyond)
        means[held] = on_held_edge(max(middle, end - JUMP_PRECISION))
        return means

    def _changes_with_every_step(self, name: str) -> bool:
        """Return whether a species' matrix may never be used twice. A repellent only switches."""
        movement = self._movement[name]
        coefficients = [*movement.velocity, movement.affinity and movement.affinity.preference]
        if name not in self._reference_diffusions:
            coefficients = [*coefficients, movement.diffusion]
        return any(coefficient.varies for coefficient in coefficients if coefficient)

    def _chain_of(self, name: str, day: float) -> "_Chain":
        """Return a species' walk on a day. Species that move alike share one."""
        movement = self._movement[name]
        if name in self._chains and not movement.varies:
            return self._chains[name]

        snapshot = movement.at(day)
        if name in self._reference_diffusions:
            snapshot = replace(snapshot, diffusion=self._reference_diffusions[name])
        for chain in (*self._chains.values(), *self._earlier_chains.values()):
            if chain.serves(snapshot):
                break
        else:
            chain = _Chain(self._assembler, snapshot)
            self._check_mesh(chain.jumps.added_diffusion)
        if self._chains.get(name, chain) is not chain and not self._changes_with_every_step(name):
            self._earlier_chains[name] = self._chains[name]
        self._chains[name] = chain
        return chain

    def _check_mesh(self, added_diffusion: float) -> None:
        if added_diffusion <= _UNNOTICED_DIFFUSION:
            return
        message = (
            "chance: the mesh has so many obtuse triangles that individuals spread faster on it "
            f"than the equations say, as if the diffusion were {added_diffusion:.1%} higher on "
            "average. Use a smaller cell_size, or a mesh file of Delaunay triangles."
        )
        if added_diffusion > _MOST_ADDED_DIFFUSION:
            raise InputError(message)
        if not self._has_warned:
            self._has_warned = True
            warn(message)


def _in_no_part(edges: list[Edge], day: float) -> Floats:
    """Return the value of a species' edge, less those of its parts' edges, which follow it."""
    whole, *parts = (edge.at(day) for edge in edges)
    return (whole - sum(parts)).clip(0)


class _Chain:
    """The Markov chain of one transport matrix, with two exact ways to draw from it."""

    def __init__(self, assembler: Assembler, snapshot: TransportAtTime) -> None:
        self.snapshot = snapshot
        self.jumps = Jumps(assembler, snapshot)
        self._space = assembler.space
        self._transitions = Transitions(self.jumps)
        self._means: Recent[Means] = Recent(3)

    def serves(self, snapshot: TransportAtTime) -> bool:
        """Return whether a snapshot has this chain's matrix."""
        own = self.snapshot.affinities
        other = snapshot.affinities
        if own and other and own is not other:
            same_preference = np.array_equal(own.preference, other.preference)
            if same_preference and np.array_equal(own.at_sites, other.at_sites):
                snapshot = replace(snapshot, affinities=own)
        return self.snapshot.same_matrix(snapshot, self._space)

    def move(self, walkers: Walkers, time: float, is_used_once: bool) -> None:
        """Move each replicate by tables, until it is cheaper to follow its individuals' jumps."""
        if self.jumps.mean_rate == 0:
            return
        totals = walkers.counts.sum(axis=1)
        waiting = walkers.everyone[totals > 0]
        left = time
        while len(waiting) and left > _ROUNDING * time:
            is_few = totals[waiting] <= self._most_to_follow(left, is_used_once)
            if is_few.any():
                self.jumps.move(walkers, waiting[is_few], left)
                waiting = waiting[~is_few]
            if len(waiting):
                table = self._transitions.longest_within(left * (1 + _ROUNDING))
                table.move(walkers, waiting)
                left -= table.time

    def move_to_means(self, walkers: Walkers, time: float) -> None:
        """Replace each count by the whole number nearest to its mean after a time."""
        for counts in walkers.counts:
            if counts.any():
                counts[:] = np.rint(self.means(time).of_residents(counts.astype(float)))

    def means(self, time: float) -> Means:
        """Return the solver for the means after a step of this time."""

        def make() -> Means:
            speed = math.hypot(*(np.abs(axis).max() for axis in self.snapshot.velocity))
            cell_size = float(np.nanmin(self._space.cell_sizes)) if speed else 1
            return Means(self.jumps, time, speed * time / cell_size)

        return self._means.get(time, make)

    def _most_to_follow(self, time: float, is_used_once: bool) -> float:
        """Return the individuals whose jumps cost as much as the tables would.

        The numbers were set by hand from timings, and bear on speed alone.
        """
        vertices = self._space.vertices
        jumps_each = self.jumps.mean_rate * time
        cost_by_vertex = 4.0 if jumps_each < 1 else 0.5  # in jumps
        if is_used_once:  # then making the tables is most of their cost
            row_size = min(vertices, 50 + 70 * jumps_each)
            cost_by_vertex = 200 + min(row_size**2 / 10, 5 * row_size + 2000)
        return cost_by_vertex * vertices / jumps_each
