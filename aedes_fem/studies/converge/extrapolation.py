"""Errors and observed orders, from a series of solutions in which cells or steps are halved."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.geometry.linear_field import LinearFields, Norms
from aedes_fem.studies.converge.records import ErrorEstimate, FieldErrors, NormEstimate

_ROUNDING = 1e-9  # relative differences below this say nothing about an order
_LOWEST_ORDER = 1.0  # that is trusted in an extrapolation
_HIGHEST_ORDER = 2.5
_GRADIENT_ORDERS = (0.5, 1.5)  # the same, for a gradient as the cells are halved
_LEVEL = 1e-6  # a field that varies by less than this share across the map has no gradient to judge


def richardson(values: Sequence[float]) -> tuple[float | None, float]:
    """Return the order observed over successive halvings, and the error of the first value.

    With the last three values a, b and c, the order is p = log₂((a − b) / (b − c)) and the limit is
    c − (b − c) / (2ᵖ − 1). For that, p is clipped to the range from 1 to 2.5. There is no order
    where the values have settled, or do not move one way.
    """
    a, b, c = values[-3:]
    order = _order(a - b, b - c, _ROUNDING * abs(c))
    limit = c - (b - c) / (2 ** _trusted(order, _LOWEST_ORDER, _HIGHEST_ORDER) - 1)
    return order, values[0] - limit


def figure_error(by_mesh: list[float], by_step: list[float]) -> ErrorEstimate:
    """Return the error of a figure, from its values as the cells and the steps are halved."""
    value = by_step[0]  # with the scenario's own cells and steps
    space_order, space_error = richardson(by_mesh)
    time_order, time_error = richardson(by_step)
    error = abs(space_error) + abs(time_error)
    return {
        "value": value,
        "extrapolated": value - space_error - time_error,
        "error": error,
        "relative_error": error / abs(value) if value else None,
        "space_error": space_error,
        "space_order": space_order,
        "time_error": time_error,
        "time_order": time_order,
        "by_mesh": by_mesh,
        "by_step": by_step,
    }


def field_errors(
    by_mesh: Sequence[LinearFields], by_step: Sequence[LinearFields]
) -> list[FieldErrors]:
    """Return the norms of each field's error, from the fields as cells and steps are halved."""
    own = by_step[0].norms()
    in_space = _distances(by_mesh)
    in_time = _distances(by_step)
    width = float(np.ptp(by_step[0].mesh.points, axis=0).max())

    errors: list[FieldErrors] = []
    for field, size in enumerate(own.l2.tolist()):
        l2 = _norm_estimate(
            value=size,
            in_space=_aligned(_of_one(in_space, "l2", field), _ROUNDING * size),
            in_time=_aligned(_of_one(in_time, "l2", field), _ROUNDING * size),
            negligible=0,
        )
        level = _LEVEL * size / width
        h1 = _norm_estimate(
            value=float(own.h1[field]),
            in_space=_orthogonal(_of_one(in_space, "h1", field), level),
            in_time=_aligned(_of_one(in_time, "h1", field), level),
            negligible=level,
        )
        errors.append({"l2": l2, "h1": h1})
    return errors


class _Part(NamedTuple):
    """The norm of a field's error from one cause."""

    error: float
    order: float | None
    changes: list[float]  # the norm of what each halving changed


def _distances(series: Sequence[LinearFields]) -> list[Norms]:
    """Return how far each solution is from the next, and then the first from the last."""
    pairs = [*pairwise(series), (series[0], series[-1])]
    return [finer.distance_to(coarser) for coarser, finer in pairs]


def _of_one(distances: list[Norms], norm: Literal["l2", "h1"], field: int) -> list[float]:
    by_pair: list[Floats] = [getattr(norms, norm) for norms in distances]
    return [float(by_field[field]) for by_field in by_pair]


def _aligned(distances: list[float], noise: float) -> _Part:
    """Return the first solution's error, if each halving leaves a smaller error of like shape."""
    *changes, first_to_last = distances
    order = _order(changes[-2], changes[-1], noise)
    left = changes[-1] / (2 ** _trusted(order, _LOWEST_ORDER, _HIGHEST_ORDER) - 1)
    return _Part(first_to_last + left, order, changes)


def _orthogonal(distances: list[float], noise: float) -> _Part:
    """Return the first solution's error, if what a halving leaves is orthogonal to what it changed.

    That holds for the gradient of a Galerkin solution on nested meshes, so the squares add up.
    """
    *changes, first_to_last = distances
    order = _order(changes[-2], changes[-1], noise)
    left = changes[-1] / math.sqrt(4 ** _trusted(order, *_GRADIENT_ORDERS) - 1)
    return _Part(math.hypot(first_to_last, left), order, changes)


def _norm_estimate(
    value: float, in_space: _Part, in_time: _Part, negligible: float
) -> NormEstimate:
    error = in_space.error + in_time.error
    return {
        "value": value,
        "error": error,
        "relative_error": error / value if value > negligible else None,
        "space_error": in_space.error,
        "space_order": in_space.order,
        "time_error": in_time.error,
        "time_order": in_time.order,
        "changes_by_mesh": in_space.changes,
        "changes_by_step": in_time.changes,
    }


def _order(coarse: float, fine: float, noise: float) -> float | None:
    """Return the order that two successive changes show, unless they are `noise` or opposed."""
    if min(abs(coarse), abs(fine)) <= noise or (coarse < 0) != (fine < 0):
        return None
    return math.log2(coarse / fine)


def _trusted(order: float | None, lowest: float, highest: float) -> float:
    return lowest if order is None else min(max(order, lowest), highest)
