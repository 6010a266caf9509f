"""The plans that `optimize` may choose among, and each of them as a scenario."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from aedes_fem.adjoint.gradient import Window
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import Frame
from aedes_fem.models import load_model
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.coefficients.breakpoints import rounded_days
from aedes_fem.studies.planning.placements import Placement

WEEK = 7
_MOST_PERIODS = 400
_KEPT = ("species", "where", "start", "end", "every")  # of the scenario's own release
_SIZES = ("per_day", "count", "ratio", "of")


@dataclass(frozen=True)
class Plan:
    """The mosquitoes of each period. Without `points`, they go to the release's own place."""

    amounts: Floats
    points: Placement | None = None

    @property
    def total(self) -> float:
        """The mosquitoes of the whole run."""
        return float(self.amounts.sum())

    def times(self, factor: float) -> "Plan":
        """Return it with every amount multiplied."""
        return replace(self, amounts=factor * self.amounts)


def first_release(scenario: Scenario, species: str | None) -> dict[str, Any]:
    """Return the table of the release that is to be planned, with a size of 1."""
    table: dict[str, Any] = scenario.to_dict()["release"][0] if scenario.release else {}
    if "log" in table:
        raise InputError(
            "optimize plans release.0, which is a log with its own dates and places. Put a "
            "release with a per_day or a count before it, and the log is replayed beside the plan."
        )
    if others := [key for key in table if key not in (*_KEPT, *_SIZES)]:
        raise InputError(f"optimize chooses the sizes of release.0 itself: remove its {others[0]}")
    usual = table.get("species") or next(map(str, load_model(scenario.model).introduced), None)
    if not (species or usual):
        raise InputError("optimize needs to know what is released: give --species")
    if table.get("start", 0) >= scenario.days:
        raise InputError(f"release.0 starts after the run has ended, on day {scenario.days:g}")
    size = "count" if {"count", "ratio"} & table.keys() else "per_day"
    kept = {key: table[key] for key in _KEPT if key in table}
    return kept | {"species": species or usual, size: 1.0}


class Campaign:
    """A scenario's first release, cut into periods of `schedule` days, each of its own size.

    The release keeps its species, its start and end, and the rhythm of its pulses if it has any.
    """

    def __init__(
        self,
        scenario: Scenario,
        frame: Frame,
        species: str | None = None,
        schedule: float | None = None,
        weekly_cap: float | None = None,
    ) -> None:
        self._table, self.frame = first_release(scenario, species), frame
        self.scenario = scenario.with_changes({"release.0": self._table, "sweep": None})
        self.release = release = self.scenario.release[0]
        self.pulsed, stop = release.is_pulsed, release.stop(scenario.days)
        for name, value in {"--schedule": schedule, "--weekly-cap": weekly_cap}.items():
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be a finite number above 0; found {value:g}")
        length = schedule or stop - release.start
        if (stop - release.start) / length > _MOST_PERIODS:
            raise InputError(f"--schedule {length:g} makes over {_MOST_PERIODS} periods. Raise it.")
        self.cap, edges = weekly_cap or math.inf, _edges(release.start, stop, length)
        if self.pulsed:  # a period then begins at its first pulse
            pulses = rounded_days(release.instants(scenario.days))
            _, firsts = np.unique(np.searchsorted(edges, pulses, side="right"), return_index=True)
            edges = np.append(pulses[firsts], stop)
        self.starts, self.ends = edges[:-1], edges[1:]
        self._pulses = [self._pulses_in(*period) for period in pairwise(edges) if self.pulsed]
        self.extents = np.array([self._extent(n, 0, stop) for n in range(len(self.starts))])
        weeks = _edges(release.start, stop, WEEK) if weekly_cap else np.empty(0)
        in_weeks = [
            [self._extent(n, *week) for n in range(len(self.starts))] for week in pairwise(weeks)
        ]
        # The share of each period's mosquitoes that goes out in each week, without repeats.
        self.weekly = np.unique(np.reshape(in_weeks, (-1, len(self.starts))), axis=0) / self.extents

    @property
    def windows(self) -> list[Window]:
        """When each period releases. Its slopes over its `extents` are those for one mosquito."""
        periods, shares = range(len(self.starts)), self.release.shares
        if self.pulsed:
            return [Window(shares, days) for days in self._pulses]
        return [Window(shares, self.starts[[n]], self.ends[[n]]) for n in periods]

    def constant(self, total: float, points: Placement | None = None) -> Plan:
        """Return the plan that releases this total at one rate throughout."""
        return Plan(total * self.extents / self.extents.sum(), points)

    def load(self, plan: Plan) -> float:
        """Return the share of the cap that a plan takes in its busiest week."""
        return float((self.weekly @ plan.amounts).max(initial=0)) / self.cap

    def scaled(self, plan: Plan, factor: float) -> Plan:
        """Return a plan times a factor, with any week that would pass the cap cut down to it."""
        amounts = factor * plan.amounts
        if (over := self.weekly @ amounts / self.cap).max(initial=0) > 1:
            amounts /= np.where(self.weekly > 0, over[:, None], 1).max(axis=0).clip(1)
        return replace(plan, amounts=amounts)

    def scenario_of(self, plan: Plan) -> Scenario:
        """Return the scenario with a table for each period that releases anything."""
        table = self._table | self._place(plan)
        size = "count" if self.pulsed else "per_day"
        sizes = (plan.amounts / self.extents).tolist()
        tables = [
            table | {size: sizes[n], "start": self.starts[n], "end": self.ends[n]}
            for n in np.flatnonzero(plan.amounts)
        ]
        return self.with_releases(tables or [table | {size: 0.0}])

    def with_releases(self, tables: list[dict[str, Any]]) -> Scenario:
        """Return the scenario with these in place of release.0. The others keep their numbers."""
        others = self.scenario.to_dict()["release"][1:]
        return self.scenario.with_changes({"release": [tables[0], *others, *tables[1:]]})

    def batches(self, plan: Plan) -> tuple[Floats, Floats]:
        """Return the days and the counts of its pulses. A continuous release has one each day."""
        sizes = plan.amounts / self.extents
        if self.pulsed:
            days = np.concatenate(self._pulses)
            counts = sizes.repeat(self.extents.astype(int))
        else:  # whole days from the start, so that each lies within one week
            edges = _edges(self.starts[0], self.ends[-1], 1)
            overlaps = np.diff(edges[:, None].clip(self.starts, self.ends), axis=0)
            days, counts = edges[:-1], overlaps @ sizes
        return days[counts > 0], counts[counts > 0]

    def _place(self, plan: Plan) -> dict[str, object]:
        return {"where": {"points": plan.points.on_map(self.frame)}} if plan.points else {}

    def _pulses_in(self, start: float, end: float) -> Floats:
        times = {"start": start, "end": end}
        return rounded_days(self.release.model_copy(update=times).instants(self.scenario.days))

    def _extent(self, period: int, start: float, end: float) -> float:
        """Return the pulses, or else the days, of a period that fall between two days."""
        if self.pulsed:
            pulses = self._pulses[period]
            return float(((start <= pulses) & (pulses < end)).sum())
        return max(0.0, min(end, self.ends[period]) - max(start, self.starts[period]))


def _edges(start: float, stop: float, length: float) -> Floats:
    count = max(1, math.ceil((stop - start) / length - 1e-9))
    return rounded_days(np.append(start + length * np.arange(count), stop))
