"""`threshold`: the value of a key at which a goal starts to be met."""

import math
import re
from collections.abc import Callable

from aedes_fem.base.display import figure
from aedes_fem.base.errors import InputError, Interrupted, RunError, require_known
from aedes_fem.models import load_model
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.measures import measure_names, measures
from aedes_fem.studies.records import Persistence, ThresholdRecord, Trial
from aedes_fem.studies.runner import Runner, with_few_rows
from aedes_fem.studies.spatial import FIGURES, MapAnalysis
from aedes_fem.studies.spatial_words import assumptions, why_missing

_MOST_HALVINGS = 40
_WIDER = 4  # times the range on each side, in which the well-mixed estimate is sought
_ON_THE_MAP = {f"spatial_{name}": name for name in FIGURES}  # a goal may have a dot for the first _


def run_threshold(
    scenario: Scenario,
    runner: Runner,
    key: str,
    between: tuple[float, float],
    goal: str,
    precision: float,
) -> ThresholdRecord:
    """Bisect until the bracket is narrower than `precision`, relative to its ends."""
    formula, (low, high) = _goal(scenario, goal), sorted(map(float, between))
    if not (math.isfinite(low + high) and low < high and 0 < precision < 1):
        raise InputError("the range needs two different finite ends, and a precision from 0 to 1")
    for end in (high, low):
        at_end = scenario.with_changes({key: end})
    on_map, of_run = formula.names & _ON_THE_MAP.keys(), formula.names - _ON_THE_MAP.keys()
    runner.begin(at_end, (1 if not of_run else 2) * (3 + math.ceil(-math.log2(precision))))

    def trial(value: float, changes: dict[str, object]) -> Trial:
        changed = scenario.with_changes({key: value} | changes)
        found = _map_figures(changed, runner, on_map, f"{key} = {value:g}") if on_map else {}
        if of_run:
            found |= measures(runner.run(with_few_rows(changed)))
        figures = {name: found[name] for name in sorted(formula.names)}
        return {"value": value, "met": bool(formula(found)), "figures": figures}

    trials = bisect(lambda value: trial(value, {}), low, high, precision)
    if trials[0]["met"] == trials[1]["met"]:
        ends = "; ".join(f"at {t['value']:g}, {_figures(t)}" for t in trials)
        raise RunError(
            f"the goal '{goal}' is met at {'both ends' if trials[0]['met'] else 'neither end'} "
            f"of the range ({ends}). Widen it, and add --resume to keep these runs."
        )
    met, missed = _closest(trials)
    return {
        "value": met,
        "key": key,
        "goal": goal,
        "day": scenario.days if of_run else None,
        "met_above": met > missed,
        "bracket": sorted([met, missed]),
        "well_mixed": None if on_map else _well_mixed(trial, low, high, precision),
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
    for ends in ((low, high), (low / _WIDER, high * _WIDER)):
        try:
            trials = bisect(lambda v: trial(v, {"solver.well_mixed": True}), *ends, precision)
        except Interrupted:
            raise
        except (InputError, RunError):  # such as a wider range than the key allows
            return None
        if trials[0]["met"] != trials[1]["met"]:
            return _closest(trials)[0]
    return None


def _map_figures(
    scenario: Scenario, runner: Runner, names: set[str], where: str
) -> dict[str, float]:
    """Return these figures of the map itself, refusing one that does not exist."""
    wanted = tuple(sorted(_ON_THE_MAP[name] for name in names))

    def compute(_: object) -> Persistence:
        problem = runner.problem(scenario, runner.comm)
        runner.keep_warnings(problem.warnings)
        return MapAnalysis(problem).record(wanted)

    found = runner.remembered(" ".join(wanted), scenario, runner.comm, compute)
    for figure_name in wanted:
        if found[figure_name] is None:
            raise InputError(
                f"goal: there is no spatial.{figure_name} at {where}, since "
                f"{why_missing(found, figure_name)}"
            )
    runner.keep_warnings(assumptions(found))
    return {name: found[_ON_THE_MAP[name]] for name in names}


def _goal(scenario: Scenario, text: str) -> Formula:
    formula, model = Formula(re.sub(r"\bspatial\.", "spatial_", text)), load_model(scenario.model)
    known = [*measure_names(model.names, model.cases is not None), *_ON_THE_MAP]
    for name in sorted(formula.names):
        require_known(name, known, "figure", "goal")
    if not formula.names or not set("<>") & set(text):
        raise InputError(f"the goal must be a comparison, such as 'females < 1'; found '{text}'")
    return formula


def _figures(trial: Trial) -> str:
    return ", ".join(f"{name} = {figure(value)}" for name, value in trial["figures"].items())
