"""Moving release points to where the adjoint says that a mosquito does more good."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.space.overlap import locate
from aedes_fem.solver.space.space import Space
from aedes_fem.studies.planning.placements import Candidates, Placement

_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])


class StoredEvaluation(TypedDict):
    """An `Evaluation`, as the journal keeps it."""

    objective: float
    sensitivity: list[float]
    gradient: list[list[float]]
    best_place: list[float]


@dataclass(frozen=True)
class Evaluation:
    """The objective of a placement, of which less is better, and what its adjoint gives."""

    objective: float
    sensitivity: Floats  # the fall in the objective for a further release at each point
    gradient: Floats  # of the sensitivity at each point, up to a factor
    best_place: Floats  # the allowed place with the highest sensitivity

    @classmethod
    def of(cls, stored: StoredEvaluation) -> "Evaluation":
        """Return what `evaluation` found."""
        arrays = (stored["sensitivity"], stored["gradient"], stored["best_place"])
        return cls(stored["objective"], *map(np.array, arrays))


def evaluation(
    objective: float, sensitivity: Floats, space: Space, candidates: Candidates, points: Placement
) -> StoredEvaluation:
    """Read a sensitivity, given on the sites, at and around the points. Collective."""
    around = points.positions[:, None] + 3 * candidates.spacing * _STENCIL
    location = locate(space, around.reshape(-1, 2))
    sampled = location.sample(space, sensitivity).reshape(-1, len(_STENCIL))
    sampled = np.where(location.found.reshape(sampled.shape), sampled, sampled[:, :1])
    allowed = np.isin(space.cell_numbers, candidates.allowed)
    by_cell, cells = (
        space.at_corners(sensitivity).mean(axis=1)[allowed],
        space.cell_numbers[allowed],
    )
    own = [(by_cell.max(), cells[by_cell.argmax()])] if len(cells) else []
    _, best_cell = max(best for part in space.comm.allgather(own) for best in part)
    return {
        "objective": objective,
        "sensitivity": sampled[:, 0].tolist(),
        "gradient": (sampled @ _STENCIL).tolist(),
        "best_place": candidates.centres[best_cell].tolist(),
    }


def descend(
    candidates: Candidates,
    start: Placement,
    trials: int,
    evaluate: Callable[[Placement], Evaluation],
) -> tuple[Placement, list[float]]:
    """Return the best placement found, and the least objective after each trial."""
    reach = np.sqrt(candidates.areas.sum() / len(start.shares)) / 6  # metres in a move
    step_lengths, exponent = np.full(len(start.shares), reach), 0.5
    points, best = start, evaluate(start)
    history = [best.objective]
    for attempt in range(1, trials):
        relocating = attempt % 5 == 0 and len(points.shares) > 1
        if relocating:
            candidate = _relocated(points, best, attempt // 5)
        else:
            direction = _unit(best.gradient)
            positions = candidates.nearest(points.positions + step_lengths[:, None] * direction)
            sensitivity = best.sensitivity.clip(1e-300)
            gains = (sensitivity / (sensitivity @ points.shares)).clip(0.3, 3)
            shares = points.shares * gains**exponent
            candidate = Placement(positions, shares / shares.sum())
        tried = evaluate(candidate)
        better = tried.objective < best.objective
        if not relocating:
            # A point whose slope has turned round has overshot; the others may go faster.
            onward = (tried.gradient * best.gradient).sum(axis=1) > 0
            step_lengths *= np.where(onward, 1.3 if better else 0.7, 0.5)
            step_lengths = step_lengths.clip(candidates.spacing / 2, 2 * reach)
            exponent = min(1.0, exponent * (1.2 if better else 0.6))
        elif better:
            step_lengths[:] = np.maximum(step_lengths, reach / 3)
        if better:
            points, best = candidate, tried
        history.append(best.objective)
    return points, history


def _relocated(points: Placement, found: Evaluation, turn: int) -> Placement:
    """Move one of the points that achieve least to the place of highest sensitivity."""
    by_achievement = np.argsort(points.shares * found.sensitivity)
    weakest = by_achievement[(turn - 1) % min(3, len(points.shares))]
    positions, shares = points.positions.copy(), points.shares.copy()
    positions[weakest], shares[weakest] = found.best_place, points.shares.mean()
    return Placement(positions, shares / shares.sum())


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300)
