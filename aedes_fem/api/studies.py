"""Studies. Each writes NAME.json, NAME.png and report.html in `out`, and returns that JSON.

With `resume`, the runs that an earlier attempt finished are not made again. `progress` is called
with the runs made and the runs expected. The studies are imported on use, as SciPy is slow to load.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from aedes_fem.base.errors import InputError, RunError
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.base.parallel import Comm, held_stop_request, on_root, warn_from_root
from aedes_fem.inputs.field.recaptures import read_recaptures
from aedes_fem.results import folder as names
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.answers import resolved_problem, unmeasured_warning
from aedes_fem.simulation.environment import (
    ScenarioLike,
    collective,
    ignored_chance,
    loaded,
    no_progress,
)
from aedes_fem.simulation.run import Progress
from aedes_fem.simulation.run_folder import refuse_own_start
from aedes_fem.studies.records import StudyRecord
from aedes_fem.studies.runner import Runner
from aedes_fem.studies.saved_scenarios import require_savable, save_with_inputs

type Content = dict[str, Any]  # laid out as in each study's `records.py`


class StudyOptions(TypedDict, total=False):
    """The keywords that every study takes."""

    resume: bool
    overwrite: bool
    progress: Progress
    comm: Comm | None


def sweep(
    scenario: ScenarioLike,
    out: str | Path,
    *,
    vary: Mapping[str, Sequence[object]] | None = None,
    sample: Mapping[str, tuple[float, float]] | None = None,
    link: Mapping[str, str] | None = None,
    fit: str | Path | None = None,
    samples: int | None = None,
    seed: int | None = None,
    goal: str | None = None,
    **options: Unpack[StudyOptions],
) -> Content:
    """Run the variants in the scenario's `[sweep]`, to which these keywords add.

    Each of the `samples` also takes a draw from the folder of a `fit`, if given. The runs that fail
    are counted under `failed`. Under `judged`, each run says whether it meets the `goal`, and with
    `[chance]` it has its odds of elimination.
    """
    from aedes_fem.studies.sweep.study import run_sweep

    with collective(options.get("comm")) as comm:
        base = loaded(scenario, comm)
    settings = base.to_dict()["sweep"]
    for key, table in {"vary": vary, "sample": sample, "link": link}.items():
        settings[key] |= table or {}
    if fit is not None:
        settings["fit"] = Path(fit).expanduser().absolute()
    if samples is not None:
        settings["samples"] = samples
    if seed is not None:
        settings["seed"] = seed
    work = partial(run_sweep, goal=goal)
    return _study("sweep", base.with_changes({"sweep": settings}), out, work, **options)


def converge(
    scenario: ScenarioLike,
    out: str | Path,
    *,
    levels: int | None = None,
    **options: Unpack[StudyOptions],
) -> Content:
    """Estimate the numerical errors of a scenario's figures and fields, with observed orders.

    Without `levels`, it tries three meshes and steps, and further small meshes if they are needed.
    """
    from aedes_fem.studies.converge.study import run_converge

    def work(base: Scenario, runner: Runner) -> StudyRecord:
        return run_converge(base, runner, levels)

    return _study("converge", scenario, out, work, **options)


def threshold(
    scenario: ScenarioLike,
    out: str | Path,
    *,
    vary: Mapping[str, tuple[float, float]] | str,
    between: tuple[float, float] | None = None,
    goal: str,
    precision: float = 0.002,
    **options: Unpack[StudyOptions],
) -> Content:
    """Find, under `value`, where a goal such as "females < 1" starts to be met as a key varies.

    `vary` holds the key and its range. It may also be the key alone, with the range in `between`.
    """
    from aedes_fem.studies.threshold.study import run_threshold

    ranges = {vary: between} if isinstance(vary, str) else dict(vary)
    key, ends = next(iter(ranges.items()), ("", None))
    has_two_ranges = between is not None and not isinstance(vary, str)
    if len(ranges) != 1 or ends is None or has_two_ranges:
        raise InputError("threshold needs one key and one range, as in --vary KEY=LOW:HIGH")

    def work(base: Scenario, runner: Runner) -> StudyRecord:
        return run_threshold(base, runner, key, ends, goal, precision)

    return _study("threshold", scenario, out, work, **options)


def continuation(
    scenario: ScenarioLike,
    out: str | Path,
    *,
    vary: Mapping[str, tuple[float, float]],
    overwrite: bool = False,
    progress: Progress = no_progress,
    comm: Comm | None = None,
) -> Content:
    """Follow the steady states, stable or not, as the key in `vary` goes over its range.

    `folds` lists the values at which they turn back, and branch.csv has every state. If a branch
    cannot be followed to its end, what was found is written, and a `RunError` is raised.
    """
    from aedes_fem.studies.continuation.study import run_continuation

    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(
            "continuation needs one key and one range, as in --vary KEY=LOW:HIGH, or in Python "
            'vary={"KEY": (LOW, HIGH)}'
        )
    ((key, ends),) = vary.items()

    def work(base: Scenario, runner: Runner) -> StudyRecord:
        return run_continuation(base, runner, key, ends, progress)

    content = _study("continuation", scenario, out, work, overwrite=overwrite, comm=comm)
    if content["unfinished"]:
        folds = ", ".join(f"{fold:g}" for fold in content["folds"]) or "none"
        raise RunError(
            f"continuation: {'; '.join(content['unfinished'])}. What was found is in {out} "
            f"(folds: {folds}). Try a range that ends before that value."
        )
    return content


def fit(
    scenario: ScenarioLike,
    out: str | Path,
    *,
    vary: Mapping[str, tuple[float, float]] | None = None,
    **options: Unpack[StudyOptions],
) -> Content:
    """Fit the keys of the scenario's `[fit]`, and those of `vary`, to its `[observations]`.

    Write fitted.toml, and predictions.csv with a row for each observation.
    """
    from aedes_fem.studies.fit.study import fit_observations

    with collective(options.get("comm")) as comm:
        base = loaded(scenario, comm)
    base = base.with_changes({"fit.vary": {**base.fit.vary, **(vary or {})}})
    return _study("fit", base, out, fit_observations, **options)


def forecast(
    scenario: ScenarioLike,
    out: str | Path,
    *,
    fit: str | Path,
    weeks: int = 8,
    **options: Unpack[StudyOptions],
) -> Content:
    """Forecast the weeks after the scenario's last observation, from the folder of its `fit`.

    Write forecast.csv for the mean trap, and places.csv for each trap or zone. Interventions that
    the fit never saw are a plan, and the forecast without them is given too.
    """
    from aedes_fem.studies.forecast.study import run_forecast

    def work(base: Scenario, runner: Runner) -> StudyRecord:
        return run_forecast(base, runner, Path(fit).expanduser(), weeks)

    return _study("forecast", scenario, out, work, **options)


def draw_observations(
    scenario: ScenarioLike,
    *,
    fit: str | Path,
    draws: int = 1,
    seed: int = 0,
    comm: Comm | None = None,
) -> dict[str, Content]:
    """Draw what each row of the scenario's `[observations]` might find. Nothing is written.

    The scenario is run as it is, and the rows' own values are not used. The catch, the scatter and
    the sizes of the effects come from the folder of a `fit`. Each draw has new effects. Return, by
    the name of each table, its rows' `file`, `line` and `day`, and the `values` as [draw, row].
    """
    from aedes_fem.studies.fit import new_observations

    folder = Path(fit).expanduser()
    with collective(comm) as comm:
        runner = Runner(folder, comm, resume=False, progress=no_progress)
        base = loaded(scenario, comm)
        _warn_of_chance(base, "draw_observations", comm)
        drawn = new_observations.draw_observations(base, runner, folder, draws, seed)
    return {name: dict(table) for name, table in drawn.items()}


def fit_traps(
    counts: str | Path,
    out: str | Path,
    *,
    scenario: ScenarioLike,
    vary: Mapping[str, tuple[float, float]],
    species: str | None = None,
    catch: float | None = None,
    **options: Unpack[StudyOptions],
) -> Content:
    """Fit keys, each within its range, to trap counts, and write fitted.toml.

    A trap counts the females, or one `species`, of `catch` m². That is fitted unless given.
    """
    from aedes_fem.studies.fit import table_fit

    def work(base: Scenario, runner: Runner) -> StudyRecord:
        return table_fit.fit_traps(base, runner, Path(counts), vary, species, catch)

    return _study("fit", scenario, out, work, **options)


def fit_dispersal(
    recaptures: str | Path,
    out: str | Path,
    *,
    released: float,
    day: float | None = None,
    method: Literal["weighted", "poisson"] = "weighted",
    seed: int = 0,
    scenario: ScenarioLike | None = None,
    **options: Unpack[StudyOptions],
) -> Content:
    """Fit diffusion to a mark-release-recapture table, and write it into fitted.toml."""
    from aedes_fem.studies.fit import dispersal

    if method not in ("weighted", "poisson") or seed < 0:
        raise InputError("the method is weighted or poisson, and the seed is 0 or more")

    def work(base: Scenario | None, runner: Runner) -> StudyRecord:
        if base is not None:
            require_savable(base.with_changes({"parameters.diffusion": 1}), "fitted.toml")
        data = on_root(runner.comm, lambda: read_recaptures(Path(recaptures), released, day))
        content = on_root(runner.comm, lambda: dispersal.fit_dispersal(data, method, seed))
        fitted = dispersal.fitted_scenario(content, released, base)
        runner.open_journal()
        on_root(runner.comm, lambda: save_with_inputs(fitted, runner.folder / "fitted.toml"))
        return content

    return _study("fit", scenario, out, work, **options)


def diffusion_from_range(flight_range: float, day: float) -> dict[str, float]:
    """Return the diffusion, in m² per day, that keeps 90% within `flight_range` metres by a day.

    There is one value by the rule for a `line`, and one by the rule for a `plane`.
    """
    from aedes_fem.studies.fit import dispersal

    return dispersal.diffusion_from_range(flight_range, day)


def optimize(
    scenario: ScenarioLike,
    out: str | Path,
    *,
    goal: str | None = None,
    schedule: float | None = None,
    weekly_cap: float | None = None,
    points: int | None = None,
    zone: str | None = None,
    budget: float | None = None,
    species: str | None = None,
    fit: str | Path | None = None,
    draws: int | None = None,
    trials: int | None = None,
    seed: int = 0,
    **options: Unpack[StudyOptions],
) -> Content:
    """Plan the first release, and write plan.toml.

    With a `goal`, find the fewest mosquitoes that meet it: with a rate for every `schedule` days,
    at `points` in a zone, or both. Try that plan on `draws` from the folder of a `fit`, if given.
    Without a goal, place a `budget` of mosquitoes at `points` for the fewest female-days.
    """
    from aedes_fem.studies.planning.budget import budgeted, place_budget
    from aedes_fem.studies.planning.cheapest import Question, cheapest_plan

    for flag, value, required_flag, required_value in (
        ("--schedule", schedule, "--goal", goal),
        ("--weekly-cap", weekly_cap, "--goal", goal),
        ("--fit", fit, "--goal", goal),
        ("--draws", draws, "--fit", fit),
        ("--zone", zone, "--points", points),
    ):
        if value is not None and required_value is None:
            raise InputError(f"{flag} needs {required_flag}")
    if goal is not None and budget is not None:
        raise InputError("give --goal or --budget, not both. To limit a plan, use --weekly-cap.")

    def work(base: Scenario, runner: Runner) -> StudyRecord:
        if goal is not None:
            question = Question(
                goal=goal,
                schedule=schedule,
                weekly_cap=weekly_cap,
                points=points,
                zone=zone,
                species=species,
                fit=None if fit is None else Path(fit),
                trials=24 if trials is None else trials,
                draws=40 if draws is None else draws,
                seed=seed,
            )
            return cheapest_plan(base, runner, question)
        if points is None:
            raise InputError("optimize needs a --goal to meet, or --points to place a budget at")
        placed = budgeted(base, budget, species)
        most_trials = 120 if trials is None else trials
        return place_budget(placed, runner, points, zone, most_trials, seed)

    return _study("optimize", scenario, out, work, **options)


def analyze(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    observed: Mapping[str, float] | None = None,
    period: float | None = None,
    overwrite: bool = False,
    comm: Comm | None = None,
) -> Content:
    """Return the map's R₀ and growth rates, and each zone's equilibria, Q₀ and critical release.

    With a count such as `observed={"females": 10_000}`, also the capacities that give it. With a
    `period` in days, also R₀ and the growth rate through seasons that repeat so often.
    """
    from aedes_fem.studies.analyze.spatial import MapAnalysis
    from aedes_fem.studies.analyze.study import analyze_problem

    def analysis_of(base: Scenario, comm: Comm) -> MapAnalysis:
        problem, search = resolved_problem(base, comm)
        if search:
            warn_from_root(comm, unmeasured_warning("the figures of the map"))
        return MapAnalysis(problem)

    def work(base: Scenario, runner: Runner) -> StudyRecord:
        on_map = analysis_of(base, runner.comm)
        content = analyze_problem(on_map, observed or {}, period)
        runner.open_journal()
        on_map.write_maps(runner.folder)
        return content

    if out is not None:
        return _study("analyze", scenario, out, work, overwrite=overwrite, comm=comm)
    with collective(comm) as comm, recorded_warnings() as warnings:
        base = loaded(scenario, comm)
        _warn_of_chance(base, "analyze", comm)
        on_map = analysis_of(base, comm)
        content = analyze_problem(on_map, observed or {}, period)
        return {
            "study": "analyze",
            **content,
            "warnings": comm.bcast(list(dict.fromkeys(warnings))),
        }


def sensitivities(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    of: str | Callable[..., Any] | None = None,
    over_time: Callable[..., Any] | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
    comm: Comm | None = None,
) -> Content:
    """Return the derivatives `of` an objective, by every parameter and release.

    `of` is a formula of a run's figures, or a function of `sim` and `u` that returns a UFL form of
    the last day's densities. The form of `over_time` is integrated over the run, and added. With
    neither, the objective is `days * mean_females`.

    Besides the JSON, `fields` has the derivatives per m² in each cell, and `cells` says where
    the cells lie.
    """
    from aedes_fem.studies.sensitivities.study import SensitivityStudy

    study = SensitivityStudy(of, over_time, progress)
    if out is not None:
        content = _study(
            "sensitivities", scenario, out, study.store, overwrite=overwrite, comm=comm
        )
        return content | study.arrays()
    with collective(comm) as comm:
        base = loaded(scenario, comm)
        ignored = _warn_of_chance(base, "sensitivities", comm)
        record = study.find(base, comm)
        record["warnings"] = [*ignored, *record["warnings"]]
        return {"study": "sensitivities", **record, **study.arrays()}


def _warn_of_chance(scenario: Scenario, call: str, comm: Comm) -> list[str]:
    warnings = ignored_chance(scenario, call)
    for warning in warnings:
        warn_from_root(comm, warning)
    return warnings


def _study(
    name: str,
    scenario: ScenarioLike | None,
    out: str | Path,
    work: Callable[[Any, Runner], StudyRecord],
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
    comm: Comm | None = None,
) -> Content:
    """Do a study's `work` in a locked folder, and store its record and its page. Collective."""
    from aedes_fem.reports.pages import study as study_page

    folder = Path(out)
    with collective(comm) as comm:
        base = None if scenario is None else loaded(scenario, comm)
        if base is not None:
            refuse_own_start(base, folder)
        with (
            held_stop_request(comm),
            names.claimed(folder, comm, resume=resume, overwrite=overwrite, study=name),
        ):
            with recorded_warnings() as warnings:
                if base is not None:
                    _warn_of_chance(base, name, comm)
                content = work(base, Runner(folder, comm, resume, progress))
            content["warnings"] = list(dict.fromkeys([*content.get("warnings", ()), *warnings]))
            return dict(on_root(comm, lambda: study_page.store(name, content, base, folder)))
