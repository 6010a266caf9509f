"""`threshold`: the value of a key at which a goal starts to be met."""

import math
from collections.abc import Callable

from aedes_fem.base.errors import InputError, Interrupted, RunError
from aedes_fem.models import load_model
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.goals import Goal, in_words
from aedes_fem.studies.measures import measures
from aedes_fem.studies.records import ThresholdRecord, Trial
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
    goal, (low, high) = Goal(text, load_model(scenario.model)), sorted(map(float, between))
    if not (math.isfinite(low + high) and low < high and 0 < precision < 1):
        raise InputError("the range needs two different finite ends, and a precision from 0 to 1")
    for end in (high, low):
        at_end = scenario.with_changes({key: end})
    runner.begin(at_end, (2 if goal.of_run else 1) * (3 + math.ceil(-math.log2(precision))))

    def trial(value: float, changes: dict[str, object]) -> Trial:
        changed = scenario.with_changes({key: value} | changes)
        found = goal.map_figures(changed, runner, f"at {key} = {value:g}")
        if goal.of_run:
            found |= measures(runner.run(with_few_rows(changed)))
        figures = {name: found[name] for name in goal.names}
        return {"value": value, "met": goal.met(found), "figures": figures}

    trials = bisect(lambda value: trial(value, {}), low, high, precision)
    if trials[0]["met"] == trials[1]["met"]:
        ends = "; ".join(f"at {t['value']:g}, {in_words(t['figures'])}" for t in trials)
        raise RunError(
            f"the goal '{text}' is met at {'both ends' if trials[0]['met'] else 'neither end'} "
            f"of the range ({ends}). Widen it, and add --resume to keep these runs."
        )
    met, missed = _closest(trials)
    return {
        "value": met,
        "key": key,
        "goal": text,
        "day": scenario.days if goal.of_run else None,
        "met_above": met > missed,
        "bracket": sorted([met, missed]),
        "well_mixed": None if goal.on_map else _well_mixed(trial, low, high, precision),
        "trials": sorted(trials, key=lambda t: t["value"]),
    }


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
    trial: Callable[[float, dict[str, object]], Trial], low: float, high: float, precision: float
) -> float | None:
    wider = min(low / _WIDER, low * _WIDER), max(high / _WIDER, high * _WIDER)  # of either sign
    for ends in ((low, high), wider):
        try:
            trials = bisect(lambda v: trial(v, {"solver.well_mixed": True}), *ends, precision)
        except Interrupted:
            raise
        except (InputError, RunError):  # such as a wider range than the key allows
            return None
        if trials[0]["met"] != trials[1]["met"]:
            return _closest(trials)[0]
    return None
