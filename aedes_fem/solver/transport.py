"""Movement of each mobile species: its operator over time, and its implicit solves."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.assembly import Assembler
from aedes_fem.solver.krylov import PREFIX, KrylovOperator
from aedes_fem.solver.lanes import LaneOperator
from aedes_fem.solver.movement import Motion, Movement
from aedes_fem.solver.options import SolveSettings, given_options
from aedes_fem.solver.space import Space

_POINTWISE_TOLERANCE = 1e-3
_MILD_CONTRAST = 9  # of affinities. Beyond it, a solve's norm sees too little of the liked places


@dataclass(frozen=True)
class _Group:
    """The species, by their place in the state, that share a matrix. It acts on w = ū/ρ̄."""

    members: list[int]
    motion: Motion
    operator: LaneOperator | KrylovOperator


class Transport:
    """K = scale × matrix for each mobile species. Everything here is collective.

    Arrays hold the mobile species one after another, as a state does. An `adjoint` transport has Kᵀ
    in the place of K.
    """

    def __init__(
        self,
        space: Space,
        movement: Mapping[str, Movement],
        tolerance: float,
        prefix: str,
        adjoint: bool = False,
    ) -> None:
        self._space, self._movement, self._adjoint = space, movement, adjoint
        self._settings = self._usual = SolveSettings(tolerance, prefix + PREFIX)
        self._assembler = Assembler(space)
        self._groups: list[_Group] = []
        self._day: float | None = None
        attracted = sum(own.affinity is not None for own in movement.values())
        self._scratch = np.empty((attracted, space.vertices))
        self.scales = np.zeros(len(movement))
        self.work: Counter[str] = Counter()

    def update(self, day: float) -> None:
        """Bring the operators to this day."""
        if day == self._day:
            return
        self._day = day
        wanted: list[tuple[list[int], Motion]] = []
        motions = [movement.at(day) for movement in self._movement.values()]
        scalable = [motion for motion in motions if self._is_scalable(motion)]
        for index, motion in enumerate(motions):
            self.scales[index] = 1
            if motion in scalable:
                crossings = motion.movement.crossings
                alike = [m.diffusion for m in scalable if m.movement.crossings is crossings]
                unit = 1.0 if crossings is None else float(np.max(alike))
                motion, self.scales[index] = (
                    replace(motion, diffusion=unit),
                    motion.diffusion / unit,
                )
            twins = next((group for group, m in wanted if m.same_matrix(motion, self._space)), None)
            if twins is None:
                wanted.append((twins := [], motion))
            twins.append(index)
        self._groups = [self._group(members, motion) for members, motion in wanted]

    @property
    def pointwise(self) -> bool:
        """Whether it is solved so."""
        return self._settings.pointwise

    def solve_pointwise(self, wanted: bool = True) -> None:
        """From now on, keep the error of a solve small beside each density, and not only in all.

        Krylov methods fit themselves to the bulk of a solution, and amplify whatever is too small
        for their norm to see. Where a species can grow, that noise would become a colony.
        """
        if wanted != self.pointwise:
            usual, groups, self._groups = self._usual, self._groups, []
            tolerance = min(usual.tolerance, _POINTWISE_TOLERANCE)
            self._settings = (
                replace(usual, tolerance=tolerance, pointwise=True) if wanted else usual
            )
            self._groups = [self._group(group.members, group.motion) for group in groups]

    def motions(self) -> dict[str, Motion]:
        """Return what each species' matrix was made from."""
        names = list(self._movement)
        return {names[member]: group.motion for group in self._groups for member in group.members}

    def implicit_times(self, tau: float) -> Floats:
        """Return, by species, what a solve rounds τ up to."""
        times = np.full(len(self.scales), tau)
        for group in self._groups:
            for member in group.members:
                if isinstance(group.operator, KrylovOperator) and (scale := self.scales[member]):
                    times[member] = group.operator.rounded(tau * scale) / scale
        return times

    def multiply(self, x: Floats, out: Floats) -> None:
        """Set out = matrix × x, which leaves out the `scales`."""
        for group in self._groups:
            products, affinities = self._parts(group, out), group.motion.affinities
            group.operator.multiply(self._unknowns(group, x), products)
            if affinities and self._adjoint:
                for product in products:
                    product /= affinities.at_vertices

    def solve(self, tau: float, b: Floats, out: Floats, exact: bool = False) -> None:
        """Solve (M + τK) out = M b. Unless it must be `exact`, τ may be rounded up."""
        for group in self._groups:
            solutions, affinities = self._parts(group, out), group.motion.affinities
            c = tau * self.scales[group.members]
            group.operator.solve(c, self._unknowns(group, b), solutions, exact)
            if affinities and not self._adjoint:
                for solution in solutions:
                    solution *= affinities.at_vertices

    def _is_scalable(self, motion: Motion) -> bool:
        """Whether a multiple of the matrix of another diffusion will serve.

        The flux across barriers is then scaled back, which only lanes can do, and only once.
        """
        if not motion.only_diffuses or isinstance(motion.diffusion, np.ndarray):
            return False
        in_lanes = self._space.mesh.dimension == 2 and not given_options(self._settings.prefix)
        constant = motion.diffusion > 0 and not motion.movement.diffusion.varies
        return motion.movement.crossings is None or (in_lanes and constant)

    def _parts(self, group: _Group, array: Floats) -> list[Floats]:
        size = self._space.vertices
        return [array[member * size : (member + 1) * size] for member in group.members]

    def _unknowns(self, group: _Group, array: Floats) -> list[Floats]:
        """Return what the group's matrix acts on."""
        parts, affinities = self._parts(group, array), group.motion.affinities
        if affinities is None or self._adjoint:
            return parts
        pairs = zip(parts, self._scratch, strict=False)
        return [np.divide(part, affinities.at_vertices, out=spare) for part, spare in pairs]

    def _group(self, members: list[int], motion: Motion) -> _Group:
        space, settings = self._space, self._settings
        for group in self._groups:
            if group.members == members and group.motion.same_matrix(motion, space):
                return group
        PETSc.garbage_cleanup(space.comm)  # in parallel, PETSc frees only when told to
        pencil = self._assembler.pencil(motion, transposed=self._adjoint)
        if motion.affinities and (contrast := motion.affinities.contrast) > _MILD_CONTRAST:
            tighter = settings.tolerance * (_MILD_CONTRAST / contrast) ** 0.5
            settings = replace(settings, tolerance=max(tighter, min(1e-10, settings.tolerance)))
        operator: LaneOperator | KrylovOperator
        direct = settings.pointwise and space.mesh.dimension == 1  # ICC is exact there
        if not pencil.symmetric or direct or given_options(settings.prefix):
            operator = KrylovOperator(space, pencil, settings, self.work)
        else:
            scales = np.ones(len(members)) if pencil.across is None else self.scales[members]
            operator = LaneOperator(space, pencil, 1 / scales, settings, self.work)
            pencil.matrix.destroy()
        return _Group(members, motion, operator)
