"""The interventions: releases, sprays, larvicide, traps and source reduction. Times are in days."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.field.release_log import LOG_COLUMNS
from aedes_fem.models import Model
from aedes_fem.scenario.amounts import NameOrShares, OfTime, Rates, Size, by_species
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.trigger import Trigger
from aedes_fem.scenario.values import File, Fraction, Names, NonNegative, Positive, Section

MINUTES_PER_DAY = 1440


class Intervention(Section):
    """Something done in a place, from `start` until just before `end`."""

    where: Place = Place()
    start: NonNegative = 0
    end: Positive | None = None
    trigger: Trigger | None = None

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError(f"end ({self.end:g}) must come after start ({self.start:g})")
        return self

    def stop(self, days: float) -> float:
        """Return the day on which it ends, in a run of this many days."""
        return min(days, self.end or days)

    def readings(self, days: float) -> Floats:
        """Return the days on which its trigger decides, in a run of this many days."""
        return self._repeats(self.trigger.every, days) if self.trigger else np.empty(0)

    def _repeats(self, every: float | None, days: float) -> Floats:
        span = self.stop(days) - self.start
        count = span / every if every else float(span > 0)
        limits.refuse_above(limits.EVENTS, count, "repetitions", "Raise `every`.")
        return self.start + (every or 0) * np.arange(max(0, math.ceil(count - 1e-9)))


class Repeated(Intervention):
    """An intervention that happens at `start`, and again `every` so many days."""

    every: Positive | None = None

    def instants(self, days: float) -> Floats:
        """Return the days on which it happens, in a run of this many days."""
        return self._repeats(self.every, days)


def _as_cells(value: object) -> object:
    """Numbers and truth values are compared with the text of a table's cells."""
    items = value if isinstance(value, list) else [value]
    return [str(item) if isinstance(item, int | float) else item for item in items]


_Cells = Annotated[list[str], BeforeValidator(_as_cells), Field(min_length=1)]


class Release(Repeated):
    """Releases: `per_day`, in pulses of a `count` or a `ratio`, or as a `log` records."""

    species: NameOrShares
    per_day: Size | None = None
    count: Size | None = None
    ratio: Size | None = None
    of: Names | None = None
    cap: NonNegative | None = None
    shift: Annotated[list[OfTime], Field(min_length=1, max_length=2)] | None = None

    log: File | None = None
    columns: dict[str, Names] | None = None
    keep: dict[str, _Cells] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    scale: NonNegative | None = None

    @property
    def shares(self) -> Mapping[str, float]:
        """The share of each species among those released."""
        return by_species(self.species)

    @property
    def size(self) -> str:
        """The key that says how many are released."""
        return self.given("per_day", "count", "ratio", "scale")[0]

    @property
    def is_pulsed(self) -> bool:
        """Whether it happens at instants."""
        return self.per_day is None

    @property
    def label(self) -> str:
        """What is released, in words."""
        if len(self.shares) == 1:
            return next(iter(self.shares))
        return " and ".join(f"{100 * share:g}% {name}" for name, share in self.shares.items())

    def is_import(self, model: Model) -> bool:
        """Return whether it brings people or an infection, as it would with no control at all."""
        if self.trigger and self.trigger.reads_catches:
            return False
        return any(share and name in model.imported for name, share in self.shares.items())

    @model_validator(mode="before")
    @classmethod
    def _scale_a_log(cls, table: object) -> object:
        """Studies start from a key's value, so a log has its `scale` written out."""
        return {"scale": 1} | table if isinstance(table, dict) and table.get("log") else table

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one_of("per_day", "count", "ratio", "log")
        if self.per_day is not None and self.every is not None:
            raise ValueError("per_day is continuous: for pulses give count and every")
        if self.of is not None and self.ratio is None:
            raise ValueError("of names the species that a ratio refers to, and there is no ratio")
        if self.cap is not None and self.ratio is None:
            raise ValueError("cap limits each pulse of a ratio, and there is no ratio")
        if self.shift and (self.log or not self.where.shapes):
            raise ValueError("shift moves the box, circle, polygon or points of where, and no log")
        return self

    @model_validator(mode="after")
    def _check_log(self) -> Self:
        about_a_log = self.given("columns", "keep", "date_order")
        about_a_log += ["scale"] * (self.scale not in (None, 1))
        if self.log is None and about_a_log:
            raise ValueError(f"{about_a_log[0]} applies to a log only")
        if self.log is not None and self.every is not None:
            raise ValueError("a log has its own dates: remove every")
        for role, names in (self.columns or {}).items():
            if role not in LOG_COLUMNS:
                raise ValueError(f"columns takes {', '.join(LOG_COLUMNS)}, and not '{role}'")
            if role != "count" and len(names) > 1:
                raise ValueError(f"columns.{role} is one name; only count takes names to add up")
        return self


class Treatment(Repeated):
    """An added death rate, per day, that lasts a while each time, or fades with a `half_life`."""

    kill_rate: Rates
    species: Names | None = None
    drift: NonNegative = 0
    half_life: Positive | None = None
    coverage: Fraction | None = None
    seed: Annotated[int, Field(ge=0)] | None = None

    @property
    def duration(self) -> float:
        """The days that one application lasts."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.kill_rate, dict) and self.species:
            raise ValueError("a table of kill rates names its own species: remove species")
        if self.seed is not None and self.coverage is None:
            raise ValueError("seed chooses the houses of a coverage, and there is no coverage")
        if self.every is not None and self.half_life is None and self.duration > self.every:
            raise ValueError(f"it lasts {self.duration:g} days, longer than every = {self.every:g}")
        return self


class Spray(Treatment):
    """Insecticide against adults."""

    minutes: Positive = 30

    @property
    def duration(self) -> float:
        return math.inf if self.half_life else self.minutes / MINUTES_PER_DAY

    @model_validator(mode="after")
    def _check_fading(self) -> Self:
        if self.half_life and "minutes" in self.model_fields_set:
            raise ValueError("a spray with a half_life fades by itself: remove minutes")
        return self

    @model_serializer(mode="wrap")
    def _without_idle_minutes(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {k: v for k, v in dump(self).items() if k != "minutes" or not self.half_life}


class Larvicide(Treatment):
    """Insecticide against larvae."""

    days: Positive | None = None

    @property
    def duration(self) -> float:
        return self.days or math.inf

    @model_validator(mode="after")
    def _check_fading(self) -> Self:
        if len(self.given("days", "half_life")) != 1:
            raise ValueError("give either the days that it lasts, or its half_life")
        return self


class Trap(Intervention):
    """A trap at each point, whose catch is `clears` times the mean density within `radius`."""

    radius: Positive
    clears: Rates  # m² a day
    species: Names | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.clears, dict) and self.species:
            raise ValueError("a table of clears names its own species: remove species")
        if self.where.zone or not self.where.given("points", "file"):
            raise ValueError("traps stand at points: give where.points or where.file, and no zone")
        return self


class SourceReduction(Intervention):
    """Removal of a `fraction` of the capacity."""

    fraction: Fraction
