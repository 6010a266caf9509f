"""The layout of converge.json."""

from typing import NotRequired, TypedDict

from aedes_fem.studies.records import StudyRecord


class ErrorEstimate(TypedDict):
    """One figure of a run, and its discretisation error by Richardson extrapolation."""

    value: float
    extrapolated: float
    error: float
    relative_error: float | None
    space_error: float
    space_order: float | None
    time_error: float
    time_order: float | None
    by_mesh: list[float]
    by_step: list[float]


class NormEstimate(TypedDict):
    """One norm of a field, and the same norm of its discretisation error."""

    value: float
    error: float
    relative_error: float | None
    space_error: float
    space_order: float | None
    time_error: float
    time_order: float | None
    changes_by_mesh: list[float]  # the norm of the difference between each solution and the next
    changes_by_step: list[float]


class FieldErrors(TypedDict):
    """The error of one species' densities."""

    l2: NormEstimate
    h1: NormEstimate  # the seminorm


class ConvergeRecord(StudyRecord):
    """converge.json. Counts, densities and fields are those of the last `day`."""

    day: float
    vertices: list[int]
    steps: list[int]
    females: list[str]
    totals: dict[str, ErrorEstimate]
    areas: NotRequired[dict[str, dict[str, ErrorEstimate]]]  # by area and species
    probes: NotRequired[dict[str, dict[str, ErrorEstimate]]]
    catches: NotRequired[list[list[ErrorEstimate]]]  # by table of traps, and point
    cases: NotRequired[ErrorEstimate | None]
    fields: NotRequired[dict[str, FieldErrors]]  # by species
    worst: NotRequired[str]  # the label of the figure with the largest relative error
    unsettled: NotRequired[list[str]]  # the labels of those that the last mesh still changed much
