"""`threshold`: the value of a key at which a goal starts to be met."""

import math
from collections.abc import Callable

from aedes_fem.base.errors import InputError, Interrupted, RunError
from aedes_fem.scenario.scenario import Scenario, refuse_unused_constants
from aedes_fem.studies.goals import Goal, in_words
from aedes_fem.studies.run_warnings import worst_warnings
from aedes_fem.studies.runner import Runner, with_few_rows
from aedes_fem.studies.threshold.records import ThresholdRecord, Trial

_MOST_HALVINGS = 40
_HALVINGS_TOWARDS_DOUBT = 3  # on each side of the threshold of a chance
_NO_CHANCE = (
    "the goal names no chance, so it is judged on deterministic runs, and [chance] has no effect. "
    "For the odds, give a goal such as 'chance(females < 1) >= 0.95'."
)
_UNBOUNDED = (
    "at an end of the range, the chance cannot be told from the goal's, so the true threshold may "
    "lie outside the range. Widen it, or raise chance.replicates."
)
_WIDER = 4  # times the range on each side, in which the well-mixed estimate is sought


def run_threshold(
    scenario: Scenario,
    runner: Runner,
    key: str,
    between: tuple[float, float],
    text: str,
    precision: float,
) -> ThresholdRecord:
    """Bisect for the goal `text`, to a `precision` relative to the bracket's ends. Collective."""
    goal = Goal.of_scenario(text, scenario)
    low, high = sorted(float(end) for end in between)
    if not (math.isfinite(low + high) and low < high and 0 < precision < 1):
        raise InputError("the range needs two different finite ends, and a precision from 0 to 1")
    at_high = scenario.with_changes({key: high})  # refuses an end that the key does not allow
    goal.require_figures(at_high)
    if key.removeprefix("constants.") not in goal.constants:
        refuse_unused_constants(at_high, [key])
    needs_runs = bool(goal.of_run or goal.events)
    runs_of_a_value = 2 if goal.of_run else 1  # on the map, and then well mixed or in replicates
    runs_in_each = 3 + math.ceil(-math.log2(precision))
    runner.begin(scenario.with_changes({key: low}), runs_of_a_value * runs_in_each)
    runner.warn(goal.warnings)
    if scenario.chance and not goal.events:
        runner.warn([_NO_CHANCE])
    runner.resolve(with_few_rows(scenario.with_changes({key: _middle(low, high)})))

    on_the_map = _Trials(scenario, runner, key, goal)
    trials = bisect(on_the_map.at, low, high, precision)
    if not _brackets(trials):
        by_end = {f"the trial at {end:g}": on_the_map.warnings[end] for end in (low, high)}
        runner.warn(worst_warnings(by_end))
        raise _no_bracket(text, trials)
    met, missed = _closest(trials)
    if goal.events:
        trials += _towards_doubt(on_the_map.at, trials, precision)
    runner.warn(on_the_map.warnings[met])
    answers = {}
    if goal.of_run:
        answers[f"the trial at {met:g}"] = with_few_rows(scenario.with_changes({key: met}))
    error = runner.measure(answers)

    estimate = None
    has_terms = scenario.solved_model.terms is not None  # which no well-mixed run can have
    if not (goal.on_map or goal.events or has_terms):
        mixed = _Trials(scenario.with_changes({"solver.well_mixed": True}), runner, key, goal)
        estimate = _well_mixed_estimate(mixed.at, low, high, precision)
    record: ThresholdRecord = {
        "value": met,
        "key": key,
        "goal": text,
        "day": scenario.days if needs_runs else None,
        "met_above": met > missed,
        "bracket": sorted([met, missed]),
        "well_mixed": estimate,
        "has_terms": has_terms,
        "cost": on_the_map.costs.get(met),
        "trials": sorted(trials, key=lambda trial: trial["value"]),
        **error,
    }
    if goal.events:
        record["clear_between"] = _clear_between(record["trials"])
        if None in record["clear_between"]:
            runner.warn([_UNBOUNDED])
    return record


def _towards_doubt(
    trial: Callable[[float], Trial], trials: list[Trial], precision: float
) -> list[Trial]:
    """Return further trials, which narrow the gaps between the clear ones and those in doubt."""
    further: list[Trial] = []
    for side in (0, 1):
        for _ in range(_HALVINGS_TOWARDS_DOUBT):
            in_order = sorted([*trials, *further], key=lambda one: one["value"])
            values = [one["value"] for one in in_order]
            clear = _clear_between(in_order)[side]
            if clear is None:
                break
            below = values.index(clear) - side
            low, high = values[below : below + 2]
            if high - low <= precision * max(abs(low), abs(high)):
                break
            further.append(trial(_middle(low, high)))
    return further


def _clear_between(trials: list[Trial]) -> list[float | None]:
    """Return the last of the sorted trials that is clearly as the low end is, and likewise above.

    No trial beyond either is in doubt. An end that is in doubt itself gives None.
    """
    ends = []
    for inwards in (trials, trials[::-1]):
        reached = None
        for trial in inwards:
            if not trial["is_clear"] or trial["met"] != inwards[0]["met"]:
                break
            reached = trial["value"]
        ends.append(reached)
    return ends


class _Trials:
    """Tries values of a key in a scenario, and keeps the `warnings` and the `costs` of each."""

    def __init__(self, scenario: Scenario, runner: Runner, key: str, goal: Goal) -> None:
        self._scenario = scenario
        self._runner = runner
        self._key = key
        self._goal = goal
        self.warnings: dict[float, list[str]] = {}
        self.costs: dict[float, float | None] = {}

    def at(self, value: float) -> Trial:
        """Return the goal's figures at a value of the key, and whether they meet it. Collective."""
        changed = self._scenario.with_changes({self._key: value})
        goal = self._goal
        if goal.constants:  # the key may be one of them
            goal = Goal.of_scenario(goal.text, changed)
        figures, warnings = goal.map_figures(changed, self._runner, f"at {self._key} = {value:g}")
        odds = {}
        if goal.events:
            goal.require_figures(changed)
            problem, outcomes = self._runner.replicates(changed)
            odds = goal.odds(list(outcomes.results(problem)))
            warnings += [*problem.warnings, *outcomes.warnings.tolist()]
            self.costs[value] = outcomes.mean_cost()
        if goal.of_run:
            result = self._runner.run(with_few_rows(changed))
            figures |= goal.run_figures(result)
            warnings += result.summary["warnings"]
            self.costs[value] = result.summary.get("cost")
        self.warnings[value] = warnings
        return {"value": value, **goal.verdict(figures, odds)}


def bisect(
    trial: Callable[[float], Trial], low: float, high: float, precision: float
) -> list[Trial]:
    """Return the trials made, in order. The first two are the ends, and if those agree, all."""
    trials = [trial(low), trial(high)]
    if not _brackets(trials):
        return trials
    met_at_low = trials[0]["met"]
    for _ in range(_MOST_HALVINGS):
        if high - low <= precision * max(abs(low), abs(high)):
            break
        middle = _middle(low, high)
        trials.append(trial(middle))
        if trials[-1]["met"] == met_at_low:
            low = middle
        else:
            high = middle
    return trials


def _middle(low: float, high: float) -> float:
    return math.sqrt(low * high) if low > 0 else (low + high) / 2


def _brackets(trials: list[Trial]) -> bool:
    """Return whether the goal is met at just one end of a bisection's range."""
    return trials[0]["met"] != trials[1]["met"]


def _no_bracket(goal: str, ends: list[Trial]) -> RunError:
    where = "both ends" if ends[0]["met"] else "neither end"
    figures = "; ".join(f"at {end['value']:g}, {in_words(end['figures'])}" for end in ends)
    return RunError(
        f"the goal '{goal}' is met at {where} of the range ({figures}). Widen it, and add "
        "--resume to keep these runs."
    )


def _closest(trials: list[Trial]) -> tuple[float, float]:
    """Return the last value that met the goal, and the last that did not."""
    last = {trial["met"]: trial["value"] for trial in trials}
    return last[True], last[False]


def _well_mixed_estimate(
    trial: Callable[[float], Trial], low: float, high: float, precision: float
) -> float | None:
    """Return the threshold within the range, or else within a wider one, or else None."""
    wider_low = min(low / _WIDER, low * _WIDER)  # whichever its sign
    wider_high = max(high / _WIDER, high * _WIDER)
    for start, end in ((low, high), (wider_low, wider_high)):
        try:
            trials = bisect(trial, start, end, precision)
        except Interrupted:
            raise
        except (InputError, RunError):  # such as a wider range than the key allows
            return None
        if _brackets(trials):
            met, _ = _closest(trials)
            return met
    return None
