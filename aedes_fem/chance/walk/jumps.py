"""The rates at which an individual jumps between vertices, read from the transport matrix.

With counts n = M w, the equations M w′ = −K w are n′ = −K M⁻¹ n. So an individual at vertex j jumps
to vertex i at the rate −Kᵢⱼ / Mⱼ. One more place, after the vertices, stands for the outside.
"""

import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.chance.walk.flips import flipped
from aedes_fem.chance.walk.library import Struct, Walkers, library
from aedes_fem.solver.backend.compiler import integers, pointer
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.movement import TransportAtTime


class Jumps:
    """The walk of one transport matrix. Rates are per day, as [from, to].

    A jump onto a `held` vertex counts as one to the outside. `onto_free` has the rates of those
    that lead back, as [to, held vertex].

    No walk has a negative rate. Any that flips leave is raised to 0, and as much is added to the
    jump back. `added_diffusion` is the share by which that raises the mean square of the steps.
    """

    def __init__(self, assembler: Assembler, snapshot: TransportAtTime) -> None:
        space = assembler.space
        size = space.vertices
        equations = assembler.mass_and_stiffness(snapshot)
        starts, columns, values = equations.matrix.getValuesCSR()
        equations.matrix.destroy()
        matrix = sparse.csr_array((values, columns, starts), shape=(size, size))
        conductances = (sparse.diags_array(matrix.diagonal()) - matrix).T.tocsr()

        self.held = np.empty(0, int) if equations.dirichlet is None else equations.dirichlet
        is_held = np.zeros(size + 1, bool)
        is_held[self.held] = True
        entries = conductances.tocoo()
        conductances.data[is_held[entries.row] & is_held[entries.col]] = 0  # nobody jumps there

        self.added_diffusion = 0.0
        if conductances.data.min(initial=0) < 0:
            on_left = _conductivity_on_left(space, snapshot)
            conductances = flipped(conductances, space.points, on_left)
            negative = (-conductances).maximum(0)
            added = negative.maximum(negative.T)
            conductances = conductances + added
            squares = _sum_of_squared_steps(conductances, space.points)
            added_squares = _sum_of_squared_steps(added, space.points)
            self.added_diffusion = added_squares / (squares - added_squares)

        entries = conductances.tocoo()
        origins = entries.row
        targets = entries.col
        flows = entries.data
        if robin := snapshot.robin_losses():
            origins = np.append(origins, robin.vertices)
            targets = np.append(targets, np.full(len(robin.vertices), size))
            flows = np.append(flows, robin.outflows)
        rates = flows / equations.mass[origins]
        targets = np.where(is_held[targets], size, targets)

        def rates_from(is_origin: np.ndarray) -> sparse.csr_array:
            kept = is_origin[origins] & (rates > 0)
            places = origins[kept].astype(np.int32), targets[kept].astype(np.int32)
            return sparse.csr_array((rates[kept], places), shape=(size + 1, size + 1))

        self.rates = rates_from(~is_held)
        self.onto_free = rates_from(is_held)[self.held][:, :size].T.tocsr()
        self.leaving: Floats = self.rates.sum(axis=1)
        # The jumps that an individual makes in a day, if the population is at rest.
        self.mean_rate = float(np.average(self.leaving[:size], weights=equations.mass))
        self._struct = Struct(
            "JumpRates",
            starts=integers(self.rates.indptr.astype(np.int32)),
            targets=integers(self.rates.indices.astype(np.int32)),
            rates=pointer(self.rates.data),
            leaving=pointer(self.leaving),
        )

    def move(self, walkers: Walkers, replicates: Integers, time: float) -> None:
        """Follow each individual of these replicates through all its jumps within a time."""
        chances = -np.expm1(-time * self.leaving)
        library().walk_by_jumps(
            walkers.of(replicates), self._struct.pointer, pointer(chances), time
        )


def _conductivity_on_left(space: Space, snapshot: TransportAtTime) -> sparse.csr_array:
    """Return that of the cell to the left of each edge, as [from, to], for `flipped`."""
    corners = space.points[space.cells]
    is_clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    cells = np.where(is_clockwise[:, None], space.cells[:, ::-1], space.cells)
    starts = cells.ravel()
    ends = np.roll(cells, -1, axis=1).ravel()
    values = np.broadcast_to(snapshot.conductivity(), len(cells)).repeat(3)
    shape = (space.vertices, space.vertices)

    movement = snapshot.movement
    is_open = np.zeros(space.vertices, bool)
    for edge in filter(None, (movement.dirichlet, movement.robin)):
        is_open[edge.vertices] = True
    for across in (movement.crossings, movement.joints):
        if across is not None:
            is_open |= np.diff(across.getValuesCSR()[0]) > 1
    has_cell = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape)
    is_crossed = is_open[starts] & is_open[ends] & (has_cell[ends, starts] == 0)
    values = np.where(is_crossed, np.nan, values)
    return sparse.csr_array((values, (starts, ends)), shape)


def _sum_of_squared_steps(conductances: sparse.csr_array, points: Floats) -> float:
    entries = conductances.tocoo()
    steps = points[entries.row] - points[entries.col]
    return float(entries.data @ (steps**2).sum(axis=1))
