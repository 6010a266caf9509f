"""The disturbances that the equations amplify around a state, each place taken as if it were all.

A wave of wavenumber k on a level state grows as the eigenvalues of J − k²D say, where J is the
Jacobian of the reaction and D holds the diffusions. That needs no pass over the map: a few sites
stand for all those that are like them.
"""

from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.solver.system import System

_SAMPLE = 384  # sites on each rank, among which the kinds of place are sought
_KINDS = 8
_ALIKE = 0.02  # the distance between two Jacobians, in their typical entries
_ORDINARY_RATE = 1.0  # per day. Beside the deaths in a place with no capacity, all else looks alike
_WAVES_IN_A_DECADE = 2  # of k², in the first search
_ZOOM = np.linspace(-0.8, 0.8, 9)  # shares of that spacing, in the second
_NEAR = 0.03  # the relative distance from an equilibrium within which a place is at rest
_SPLIT_DAYS = 4.0  # a time between those of diffusion and of a life
_GOLDEN = 0.6180339887  # its multiples spread evenly


@dataclass(frozen=True)
class Mode:
    """The disturbance that grows fastest in one kind of place, by u′ = (J − k²D) u."""

    eigenvalue: complex  # per day
    jacobian: Floats
    damping: Floats  # k²D, by species
    resting: float  # the share of the sample that is of this kind, and close to an equilibrium


class LocalModes:
    """Built and called collectively, but each rank is told of its own sites alone."""

    def __init__(self, system: System) -> None:
        self._system = system
        space = system.layout.space
        cells = np.unique((np.arange(_SAMPLE) * _GOLDEN % 1 * len(space.cells)).astype(int))
        cells = cells[cells < len(space.cells)]
        sites = space.corner_sites[cells, cells % space.cells.shape[1]]
        is_owned = sites < space.sites
        self._cells = cells[is_owned]
        self._sites = sites[is_owned].astype(np.int32)
        corners = [space.points.max(axis=0, initial=-np.inf), -space.points.min(0, initial=np.inf)]
        extent = float(np.linalg.norm(space.largest(corners).sum(axis=0)))
        longest = (np.pi / extent) ** 2
        shortest = max(longest, 4 * space.mesh.dimension / float(np.nanmin(space.cell_sizes)) ** 2)
        count = 2 + int(_WAVES_IN_A_DECADE * np.log10(shortest / longest))
        self._waves = np.geomspace(longest, shortest, count)  # the k² that the mesh can hold

    def growing(self, state: Floats, slowest: float) -> list[Mode]:
        """Return the modes around a state that grow at over `slowest` a day."""
        diffusions = self._diffusions()
        if not len(self._sites):
            return []
        kernel = self._system.kernel
        densities, rates, jacobians = kernel.linearise_sites(state, self._sites)
        # What is absent stays so, and the steps of what is nearly absent are limited in `control`.
        present = densities > kernel.density_floor
        counted = present[:, :, None] & present[:, None, :] & np.isfinite(jacobians)
        jacobians = np.where(counted, jacobians, 0)
        typical, kinds = _kinds_of_place(jacobians)
        modes = []
        for kind, bound in enumerate(_growth_bounds(jacobians[typical])):
            if bound <= slowest:
                continue
            jacobian = jacobians[typical[kind]]
            eigenvalue, damping = self._fastest(jacobian, diffusions[typical[kind]], bound)
            if eigenvalue.real <= slowest:
                continue
            alike = (kinds == kind) & (present == present[typical[kind]]).all(axis=1)
            motion = np.where(present, rates, 0)[alike]
            resting = _at_rest(jacobian, eigenvalue, densities[alike], motion) / len(self._sites)
            modes.append(Mode(eigenvalue, jacobian, damping, resting))
        return modes

    def split_days(self, state: Floats) -> float:
        """Return the τ at which the split preconditions a solve with the whole Jacobian well.

        The reaction's factor 1 − τJ must stay clear of 0 wherever a place grows on its own.
        """
        growth = max((mode.eigenvalue.real for mode in self.growing(state, 0)), default=0)
        fastest = float(self._system.layout.space.largest(growth))
        return 1 / max(1 / _SPLIT_DAYS, 3 * fastest)

    def _diffusions(self) -> Floats:
        """Return them as [site of the sample, species]."""
        system = self._system
        diffusions = np.zeros((len(self._cells), len(system.layout.order)))
        for column, name in enumerate(system.layout.mobile):
            value = system.equations.movement[name].diffusion.at(system.day)
            diffusions[:, column] = value[self._cells] if isinstance(value, np.ndarray) else value
        return diffusions

    def _fastest(self, jacobian: Floats, diffusion: Floats, bound: float) -> tuple[complex, Floats]:
        """Return the rightmost eigenvalue over all wavelengths, and its k²D."""

        def leading(waves: Floats) -> np.ndarray:
            eigenvalues = np.linalg.eigvals(jacobian - waves[:, None, None] * np.diag(diffusion))
            return eigenvalues[np.arange(len(waves)), eigenvalues.real.argmax(axis=1)]

        waves = np.zeros(1)
        eigenvalues = leading(waves)
        if eigenvalues[0].real < 0.99 * bound:
            # A band of growing waves may be narrower than the grid, so look closely at each hump.
            growth = np.concatenate([eigenvalues.real, leading(self._waves).real, [-np.inf]])
            humps = self._waves[(growth[1:-1] > growth[:-2]) & (growth[1:-1] >= growth[2:])]
            closer = np.outer(humps, (self._waves[1] / self._waves[0]) ** _ZOOM)
            waves = np.concatenate([waves, closer.ravel().clip(self._waves[0], self._waves[-1])])
            eigenvalues = leading(waves)
        best = eigenvalues.real.argmax()
        return complex(eigenvalues[best]), waves[best] * diffusion


def _kinds_of_place(jacobians: Floats) -> tuple[list[int], Integers]:
    """Return a few sites that differ as much as any do, and which of them each site is most like.

    Each is the farthest from those before it, so a small patch that differs is found.
    """
    entries = jacobians.reshape(len(jacobians), -1)
    sizes = np.abs(entries).mean(axis=0).clip(max=_ORDINARY_RATE)
    points = np.arcsinh(entries[:, sizes > 0] / sizes[sizes > 0])
    typical: list[int] = []
    kinds = np.zeros(len(points), int)
    squares = np.full(len(points), np.inf)  # of the distance to the nearest typical site
    while len(typical) < _KINDS and squares.max() > _ALIKE**2:
        site = int(squares.argmax())
        offsets = points - points[site]
        to_site = np.einsum("ij,ij->i", offsets, offsets)
        kinds[to_site < squares] = len(typical)
        squares = np.minimum(squares, to_site)
        typical.append(site)
    return typical, kinds


def _growth_bounds(jacobians: Floats) -> Floats:
    """Return a rate that no wave outgrows: that of species which only ever help one another."""
    is_diagonal = np.eye(jacobians.shape[-1], dtype=bool)
    return np.linalg.eigvals(np.where(is_diagonal, jacobians, np.abs(jacobians))).real.max(axis=1)


def _at_rest(jacobian: Floats, eigenvalue: complex, densities: Floats, rates: Floats) -> int:
    """Return how many of some sites change little in the time in which the mode doubles."""
    implicit = 2 * abs(eigenvalue) * np.eye(len(jacobian)) - jacobian
    changes = np.linalg.solve(implicit, rates.T).T
    return int((np.abs(changes) <= _NEAR * np.abs(densities) + 1e-100).all(axis=1).sum())
