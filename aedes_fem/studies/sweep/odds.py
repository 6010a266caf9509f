"""What a sweep says of each run's goal, and under `[chance]` of its odds of elimination."""

from collections.abc import Sequence
from typing import Any

from aedes_fem.results.odds import Odds
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.goals import Goal
from aedes_fem.studies.runner import Runner
from aedes_fem.studies.sweep.records import Judged


def checked_goal(text: str | None, scenario: Scenario) -> Goal | None:
    """Return the goal of one variant, or refuse a variant that cannot be judged by it."""
    if text is None:
        return None
    goal = Goal.of_scenario(text, scenario)
    goal.require_figures(scenario)
    return goal


def judged(
    number: int, label: str, scenario: Scenario, result: Result, goal: Goal | None, runner: Runner
) -> tuple[Judged, list[str]]:
    """Return the odds and the verdict of a run, and warnings about them. Collective."""
    record: Judged = {"run": number, "label": label}
    warnings: list[str] = []
    odds: dict[str, Odds] = {}
    if scenario.chance:
        from aedes_fem.chance.fates import fates_of  # which other sweeps do not pay for

        problem, outcomes = runner.replicates(scenario)
        warnings += outcomes.warnings.tolist()
        record["fates"] = fates_of(problem.model, outcomes.replicates(problem))
        if goal:
            odds = goal.odds(list(outcomes.results(problem)))
    if goal:
        figures, of_the_map = goal.map_figures(scenario, runner, f"in run {number}")
        warnings += of_the_map
        figures |= goal.run_figures(result)
        record["verdict"] = goal.verdict(figures, odds)
    return record, warnings


def odds_columns(records: Sequence[Judged], runs: int) -> list[dict[str, Any]]:
    """Return the further columns of each row of sweep.csv. A run with no record has them empty."""
    by_run = {record["run"]: _columns(record) for record in records}
    names = dict.fromkeys(name for columns in by_run.values() for name in columns)
    return [names | by_run.get(number, {}) for number in range(runs)]


def _columns(record: Judged) -> dict[str, Any]:
    odds: dict[str, Odds] = {}
    if "fates" in record:
        odds["elimination"] = record["fates"][0]["none_left"]
        odds["came_back"] = record["fates"][0]["came_back"]
    if "verdict" in record:
        odds |= record["verdict"].get("odds", {})

    columns: dict[str, Any] = {}
    for name, estimate in odds.items():
        columns[name] = estimate["chance"]
        columns[f"{name}_low"] = estimate["low"]
        columns[f"{name}_high"] = estimate["high"]
    if "verdict" in record:
        columns["goal_met"] = int(record["verdict"]["met"])
        if "is_clear" in record["verdict"]:
            columns["goal_clear"] = int(record["verdict"]["is_clear"])
    return columns
