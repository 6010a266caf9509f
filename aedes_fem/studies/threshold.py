"""`threshold`: the value of a key at which a goal starts to be met."""

import math
from collections.abc import Callable

from aedes_fem.base.errors import InputError, Interrupted, RunError
from aedes_fem.models import load_model
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.goals import Goal, in_words
from aedes_fem.studies.records import ThresholdRecord, Trial
from aedes_fem.studies.run_warnings import worst_warnings
from aedes_fem.studies.runner import Runner, with_few_rows

_MOST_HALVINGS = 40
_WIDER = 4  # times the range on each side, in which the well-mixed estimate is sought


def run_threshold(
    scenario: Scenario,
    runner: Runner,
    key: str,
    between: tuple[float, float],
    text: str,
    precision: float,
) -> ThresholdRecord:
    """Bisect until the bracket is narrower than `precision`, relative to its ends."""
    goal = Goal(text, load_model(scenario.model), scenario.area_names)
    low, high = sorted(map(float, between))
    if not (math.isfinite(low + high) and low < high and 0 < precision < 1):
        raise InputError("the range needs two different finite ends, and a precision from 0 to 1")
    for end in (high, low):
        at_end = scenario.with_changes({key: end})
    runner.begin(at_end, (2 if goal.of_run else 1) * (3 + math.ceil(-math.log2(precision))))
    runner.warn(goal.warnings)
    search = _Trials(scenario, runner, key, goal)
    trials = bisect(search.at, low, high, precision)
    if trials[0]["met"] == trials[1]["met"]:
        runner.warn(
            worst_warnings({f"the trial at {v:g}": search.warnings[v] for v in (low, high)})
        )
        ends = "; ".join(f"at {t['value']:g}, {in_words(t['figures'])}" for t in trials)
        raise RunError(
            f"the goal '{text}' is met at {'both ends' if trials[0]['met'] else 'neither end'} "
            f"of the range ({ends}). Widen it, and add --resume to keep these runs."
        )
    met, missed = _closest(trials)
    runner.warn(search.warnings[met])
    estimate = None
    if not goal.on_map:
        mixed = _Trials(scenario.with_changes({"solver.well_mixed": True}), runner, key, goal)
        estimate = _well_mixed(mixed.at, low, high, precision)
    return {
        "value": met,
        "key": key,
        "goal": text,
        "day": scenario.days if goal.of_run else None,
        "met_above": met > missed,
        "bracket": sorted([met, missed]),
        "well_mixed": estimate,
        "trials": sorted(trials, key=lambda t: t["value"]),
    }


class _Trials:
    """Tries values of a key in a scenario, and keeps the `warnings` of each."""

    def __init__(self, scenario: Scenario, runner: Runner, key: str, goal: Goal) -> None:
        self._scenario = scenario
        self._runner = runner
        self._key = key
        self._goal = goal
        self.warnings: dict[float, list[str]] = {}

    def at(self, value: float) -> Trial:
        goal, changed = self._goal, self._scenario.with_changes({self._key: value})
        figures, warnings = goal.map_figures(changed, self._runner, f"at {self._key} = {value:g}")
        if goal.of_run:
            result = self._runner.run(with_few_rows(changed))
            figures |= goal.run_figures(result)
            warnings += result.summary["warnings"]
        self.warnings[value] = warnings
        return {"value": value, "met": goal.met(figures), "figures": dict(sorted(figures.items()))}


def bisect(
    trial: Callable[[float], Trial], low: float, high: float, precision: float
) -> list[Trial]:
    """Return the trials made, which are just the two ends if those agree."""
    trials = [trial(low), trial(high)]
    for _ in range(_MOST_HALVINGS if trials[0]["met"] != trials[1]["met"] else 0):
        if high - low <= precision * max(abs(low), abs(high)):
            break
        middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
        trials.append(trial(middle))
        low, high = (middle, high) if trials[-1]["met"] == trials[0]["met"] else (low, middle)
    return trials


def _closest(trials: list[Trial]) -> tuple[float, float]:
    """Return the last value that met the goal, and the last that did not."""
    last = {trial["met"]: trial["value"] for trial in trials}
    return last[True], last[False]


def _well_mixed(
    trial: Callable[[float], Trial], low: float, high: float, precision: float
) -> float | None:
    wider = min(low / _WIDER, low * _WIDER), max(high / _WIDER, high * _WIDER)  # of either sign
    for ends in ((low, high), wider):
        try:
            trials = bisect(trial, *ends, precision)
        except Interrupted:
            raise
        except (InputError, RunError):  # such as a wider range than the key allows
            return None
        if trials[0]["met"] != trials[1]["met"]:
            return _closest(trials)[0]
    return None
