"""What a release's size, timing and place are worth, read from a gradient."""

import math

import numpy as np

from aedes_fem.adjoint.gradient import Gradient, Window
from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.sensitivities.records import PulseRecord, ReleaseRecord


class ReleaseSlopes:
    """One of a scenario's releases. Its methods take the slopes of its `windows`, in order."""

    def __init__(self, problem: Problem, number: int) -> None:
        self._space, self._days = problem.space, problem.scenario.days
        self._release = release = problem.scenario.release[number]
        self.key, schedule = f"release.{number}", problem.schedule
        self._effect = next((e for e in schedule.effects if e.key == self.key), None)
        if self._effect:
            starts, ends = self._effect.starts, self._effect.ends
            self._extent = float((ends - starts).clip(0).sum())  # days
            self.windows = [
                Window(release.shares, *w) for w in ((starts, ends), (starts,), (ends,))
            ]
        else:
            days = np.concatenate([[], *(p.days for p in schedule.pulses if p.key == self.key)])
            self._extent = len(days)
            self.windows = [Window(release.shares, days)]

    def by_place(self, slopes: list[Floats]) -> Floats:
        """Return, by site, the derivative by one more mosquito that is shared among its times."""
        return slopes[0] / (self._extent or math.inf)

    def record(self, slopes: list[Floats], gradient: Gradient) -> ReleaseRecord:
        """Return its derivatives. Collective."""
        release, size = self._release, self._release.size
        if self._effect is None:
            return self._of_pulses(size, gradient)
        by_rate, at_start, at_end = (self._effect.patch.integral(self._space, s) for s in slopes)
        if self._effect.varies:
            added = math.nan if self._effect.route else by_rate
            return {
                "species": release.label,
                "size": size,
                "derivative": known(added),
                "per_mosquito": known(added / self._extent) if self._extent else None,
                "delay": None,
            }
        rate = self._effect.strength * bool(self._extent)
        start = -rate * at_start
        return {
            "species": release.label,
            "size": size,
            "derivative": by_rate,
            "per_mosquito": by_rate / self._extent if self._extent else None,
            "delay": start + rate * at_end,
            "start": start,
            "end": rate * at_end,
        }

    def _of_pulses(self, size: str, gradient: Gradient) -> ReleaseRecord:
        own = [one for one in gradient.pulses if one.pulse.key == self.key]
        # A log's amounts are its counts times its scale, which a scale of 0 has wiped out.
        scale = self._release.scale if self._release.log else None
        counts = [
            one.unit * (one.pulse.amount / scale if scale else not one.is_capped) for one in own
        ]
        derivative = sum(count * one.by_count for count, one in zip(counts, own, strict=True))
        if any(one.pulse.route and not one.pulse.amount for one in own):  # which then has no place
            derivative = math.nan
        pulses: list[PulseRecord] = [
            {
                "day": one.day,
                "count": one.pulse.capped(one.unit),
                "per_mosquito": one.by_count,
                "delay": known(one.by_delay),
            }
            for one in own
        ]
        return {
            "species": self._release.label,
            "size": size,
            "derivative": None if scale == 0 else known(derivative),
            "per_mosquito": known(derivative / sum(counts)) if sum(counts) else None,
            "delay": known(sum(one.by_delay for one in own)),
            "pulses": pulses,
        }


def known(value: float) -> float | None:
    """Return a number, or None if it is not finite."""
    return float(value) if math.isfinite(value) else None
