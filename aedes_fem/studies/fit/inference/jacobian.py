"""What the model gives for parameters x, and its derivatives by finite differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.studies.fit.estimation import DIFFERENCE_STEP

_RANGE_PRECISION = 12.0  # one over the variance of a parameter that is spread evenly from 0 to 1


@dataclass(frozen=True)
class Response:
    """What the model gives for some x."""

    offsets: list[Floats]  # by table, and then by row: the model's part of η
    misfits: Floats  # by prior, in standard deviations


type Respond = Callable[[Sequence[Floats]], list[Response | RunError]]  # for several x at once


@dataclass(frozen=True)
class Jacobian:
    """The derivatives of a `Response` by x."""

    offsets: list[Floats]  # by table, each as [row, parameter]
    misfits: Floats  # [prior, parameter]

    @property
    def prior_precision(self) -> Floats:
        """The precision of x from the priors and the ranges alone."""
        return self.misfits.T @ self.misfits + _RANGE_PRECISION * np.eye(self.misfits.shape[1])


class _Side(NamedTuple):
    """One end of a finite difference."""

    x: Floats
    response: Response


def jacobians(
    respond: Respond, bases: Sequence[tuple[Floats, Response]], *, central: bool
) -> list[Jacobian]:
    """Return the Jacobian at each x of the `bases`, with all the runs in one batch.

    Where the model fails on one side, the difference is one-sided.
    """
    steps = DIFFERENCE_STEP * np.eye(len(bases[0][0]))
    points: list[Floats] = []
    for x, _ in bases:
        for step in steps:
            points += _sides(x, step, central)
    answers = zip(points, respond(points), strict=True)

    results = []
    for x, response in bases:
        by_offsets: list[list[Floats]] = [[] for _ in response.offsets]
        by_misfits = []
        for _ in steps:
            upper, lower = _usable_sides([next(answers), next(answers)], _Side(x, response))
            width = (upper.x - lower.x).sum()
            sides = zip(by_offsets, upper.response.offsets, lower.response.offsets, strict=True)
            for columns, above, below in sides:
                columns.append((above - below) / width)
            by_misfits.append((upper.response.misfits - lower.response.misfits) / width)
        offsets = [np.column_stack(columns) for columns in by_offsets]
        results.append(Jacobian(offsets, np.column_stack(by_misfits)))
    return results


def _sides(x: Floats, step: Floats, central: bool) -> tuple[Floats, Floats]:
    """Return the upper and the lower point of a difference, within the unit cube."""
    above = (x + step).clip(0, 1)
    below = (x - step).clip(0, 1)
    if central:
        return above, below
    if (x + step).max() <= 1:
        return above, x
    return x, below


def _usable_sides(answers: list[tuple[Floats, Response | RunError]], base: _Side) -> list[_Side]:
    """Return both sides of a difference, with the `base` in place of one whose run failed."""
    sides = []
    failures = []
    for x, answer in answers:
        if isinstance(answer, Response):
            sides.append(_Side(x, answer))
        else:
            sides.append(base)
            failures.append(answer)
    if np.array_equal(sides[0].x, sides[1].x):
        raise RunError(f"the model fails close to a good fit, so narrow a range: {failures[0]}")
    return sides
