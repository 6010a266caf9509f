"""`fit` of scenario keys to trap counts, taken as Poisson about catch × effort × density."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypedDict

import numpy as np
from scipy import optimize

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.base.parallel import on_root
from aedes_fem.inputs.field.observations import ObservationTable, read_observations
from aedes_fem.models import Model
from aedes_fem.scenario.keys import get_key
from aedes_fem.scenario.observations_section import Observations
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.stage_names import refuse_double_counts
from aedes_fem.simulation.coefficients.places import located
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.fit.estimation import (
    CATCH,
    DIFFERENCE_STEP,
    NORMAL_QUANTILE,
    confounded,
    poisson_residuals,
)
from aedes_fem.studies.fit.observed_runs import Caught, Modelled, Observed, ObservedRuns
from aedes_fem.studies.fit.ranges import Range, ranges_of, values_at
from aedes_fem.studies.fit.recapture_traps import marked_dispersal
from aedes_fem.studies.fit.records import Estimate, TrapsRecord
from aedes_fem.studies.runner import Runner, succeeded
from aedes_fem.studies.saved_scenarios import require_savable, save_with_inputs

_MOST_EVALUATIONS = 25
_USUAL_ITERATIONS = 6  # for the progress bar alone
_CATCH_SPAN = 1e3  # a fitted catch is given a range from this factor below it to this factor above
_RIDGE = 1e-6  # added to the information, so that what nothing fixes has a finite variance


class _Uncertainty(TypedDict):
    parameters: dict[str, Estimate]
    not_identifiable: list[list[str]]
    correlation: list[list[float]]
    dispersion: float


@dataclass(frozen=True)
class _PoissonModel:
    """The counts that are expected at points x of the unit cube. What makes runs is collective.

    A row's exposure is its effort times the mean density at its trap. Its expected count is the
    catch times that.
    """

    runs: ObservedRuns
    table: ObservationTable
    ranges: dict[str, Range]
    given_catch: float | None

    def modelled(self, points: Sequence[Floats]) -> list[Modelled]:
        """Return the run at each point. The distinct ones are dealt out to the ranks."""
        tasks = {
            x.tobytes(): partial(self.runs.modelled, values_at(self.ranges, x)) for x in points
        }
        outcomes = succeeded(self.runs.runner.share(list(tasks.values())))
        by_point = dict(zip(tasks, outcomes, strict=True))
        return [by_point[x.tobytes()] for x in points]

    def exposures(self, points: Sequence[Floats]) -> list[Floats]:
        """Return the rows' exposures at each point, in mosquito-days per m²."""
        return [self.table.effort * run.values[0] for run in self.modelled(points)]

    def catch(self, exposure: Floats) -> float:
        """Return the catch that was given, or else the most likely one, in m² a day."""
        if self.given_catch is not None:
            return self.given_catch
        return float(self.table.observed.sum()) / max(float(exposure.sum()), 1e-200)

    def residuals(self, exposure: Floats) -> Floats:
        """Return the deviance residual of each row."""
        return poisson_residuals(self.table.observed, self.catch(exposure) * exposure)

    def jacobian(self, x: Floats, of: Callable[[Floats], Floats]) -> Floats:
        """Return the derivatives by x `of` a function of the exposure, by central differences."""
        steps = DIFFERENCE_STEP * np.eye(len(x))
        above = (x + steps).clip(0, 1)
        below = (x - steps).clip(0, 1)
        values = np.array([of(exposure) for exposure in self.exposures([*above, *below])])
        widths = (above - below).sum(axis=1)
        return (values[: len(x)] - values[len(x) :]).T / widths


def fit_traps(
    scenario: Scenario,
    runner: Runner,
    path: Path,
    vary: Mapping[str, tuple[float, float]],
    species: str | None,
    catch: float | None,
) -> TrapsRecord:
    """Return the fit, and write fitted.toml. Without a `catch`, that is fitted too. Collective."""
    require_savable(scenario, "fitted.toml")
    model = scenario.solved_model
    ranges = _ranges(scenario, vary, catch)
    named = _named_species(scenario, model, species)
    caught = Caught(_members(model, named), among=None)

    problem = runner.check(scenario)
    table = on_root(runner.comm, lambda: _read(path, problem, named))
    runner.warn([*problem.warnings, *table.notes])
    _require_on_the_map(table, problem, path)

    # The errors at the traps are measured on the days of the rows. So there is a row each day.
    daily = scenario.with_changes({"output.every": min(scenario.output.every, 1)})
    runner.begin(daily, _USUAL_ITERATIONS * (1 + 2 * len(ranges)))
    positions = None if scenario.solver.well_mixed else table.positions
    runs = ObservedRuns(runner, daily, [Observed(table, caught, positions)])
    poisson = _PoissonModel(runs, table, ranges, catch)

    given = scenario.to_dict()
    start = np.array([span.start(get_key(given, key)) for key, span in ranges.items()])
    probed = partial(poisson.runs.probed, frame=problem.space.mesh.frame)
    runner.resolve(probed(values_at(ranges, start)))
    solution = optimize.least_squares(
        lambda x: poisson.residuals(poisson.exposures([x])[0]),
        x0=start,
        jac=lambda x: poisson.jacobian(x, poisson.residuals),
        bounds=(0, 1),
        xtol=1e-3,
        ftol=1e-6,
        max_nfev=_MOST_EVALUATIONS,
    )

    (best,) = poisson.modelled([solution.x])
    runner.warn(on_root(runner.comm, lambda: runs.check_extinction(values_at(ranges, solution.x))))
    exposure = table.effort * best.values[0]
    best_catch = poisson.catch(exposure)
    expected = (best_catch * exposure).clip(1e-12)
    jacobian = best_catch * poisson.jacobian(solution.x, lambda values: values)
    runner.warn(best.warnings)
    error = runner.measure({"the fitted run": probed(values_at(ranges, solution.x))})
    fitted = scenario.with_changes(values_at(ranges, solution.x))
    on_root(runner.comm, lambda: save_with_inputs(fitted, runner.folder / "fitted.toml"))

    x = solution.x
    if catch is None:  # it joins the unknowns, in the middle of a logarithmic range
        ranges = ranges | {CATCH: Range(best_catch / _CATCH_SPAN, best_catch * _CATCH_SPAN)}
        x = np.append(x, 0.5)
        jacobian = np.column_stack([jacobian, expected * np.log(_CATCH_SPAN**2)])
    uncertainty = _uncertainty(table.observed, expected, jacobian, ranges, x)
    dispersal = partial(
        marked_dispersal,
        runs,
        poisson.ranges,
        uncertainty["parameters"],
        uncertainty["correlation"],
    )
    return {
        "kind": "traps",
        "species": caught.species,
        "converged": bool(solution.success),
        "loss": float(2 * solution.cost),
        "days": table.days.tolist(),
        "observed": table.observed.tolist(),
        "expected": expected.tolist(),
        "dispersal": on_root(runner.comm, dispersal),
        **uncertainty,
        **error,
    }


def _ranges(
    scenario: Scenario, vary: Mapping[str, tuple[float, float]], catch: float | None
) -> dict[str, Range]:
    if not vary:
        raise InputError("name the keys to fit, as in --vary parameters.diffusion=20:500")
    if catch is not None and not 0 < catch < np.inf:
        raise InputError(f"the catch area must be above 0; found {catch:g}")
    return ranges_of(scenario, vary)


def _section(scenario: Scenario) -> Observations:
    """Return the keys by which the table is read."""
    section, *others = scenario.observation_tables or [Observations()]
    if others:
        raise InputError(
            "the scenario has several [[observations]], so it is not clear by whose keys the table "
            "is read. Keep one, or run fit SCENARIO.toml to fit them all."
        )
    return section


def _named_species(scenario: Scenario, model: Model, species: str | None) -> list[str] | None:
    """Return the species or stages that --species names, or else those of [observations]."""
    section = _section(scenario)
    named = section.species if species is None else [species]
    allowed = dict.fromkeys([*model.names, *model.stages])
    for name in named or ():
        require_known(name, allowed, "species", "--species" if species else "observations")
    refuse_double_counts(_members(model, named), model, "observations.species")
    return named


def _members(model: Model, named: list[str] | None) -> list[str]:
    """Return the species that some names stand for, each once. Without names, the females."""
    members = [member for name in named or () for member in model.members(name)]
    return list(dict.fromkeys(str(member) for member in members or model.counted))


def _read(path: Path, problem: Problem, species: list[str] | None) -> ObservationTable:
    """Read counts with positions, by the scenario's `[observations]` keys other than `file`."""
    scenario = problem.scenario
    options = _section(scenario).options()
    date_order = options.date_order or scenario.weather.date_order
    options = replace(options, species=species, date_order=date_order, fractions=True)
    frame = problem.space.mesh.frame
    table = read_observations([path], options, frame, problem.climate.start, scenario.days)
    if table.trials is not None:
        raise InputError(
            f"{path} holds shares. Name it as observations.file, and run fit SCENARIO.toml."
        )
    if table.positions is None:
        raise InputError(
            f"{path}: found no positions that fit the map. If another file has them by trap, add "
            "--set observations.positions=FILE, relative to the scenario. If they are under other "
            "names, give observations.columns.x and y. Longitude and latitude need a map that is "
            "not in plain metres. Without positions, use [observations] and fit SCENARIO.toml."
        )
    if not table.observed.any():
        raise InputError(f"{path}: every count is 0, so there is nothing to fit")
    return table


def _require_on_the_map(table: ObservationTable, problem: Problem, path: Path) -> None:
    """Refuse a table with a trap that the mesh does not reach. Collective."""
    assert table.positions is not None
    dimension = problem.space.mesh.dimension
    if table.positions.shape[1] != dimension:
        raise InputError(f"{path}: the traps need {dimension} coordinates here")
    located(problem.space, table.positions, str(path))


def _uncertainty(
    counts: Floats, expected: Floats, jacobian: Floats, ranges: dict[str, Range], x: Floats
) -> _Uncertainty:
    """Return intervals from the Fisher information, widened where the counts are overdispersed.

    `jacobian` is that of the `expected` counts, at the best point `x` of the unit cube.
    """
    pearson = float(((counts - expected) ** 2 / expected).sum())
    degrees_of_freedom = max(1, len(counts) - len(ranges))
    dispersion = max(1.0, pearson / degrees_of_freedom)

    whitened = jacobian / np.sqrt(expected)[:, None]
    information = whitened.T @ whitened
    covariance = dispersion * np.linalg.inv(information + _RIDGE * np.eye(len(ranges)))
    deviations = np.sqrt(np.diag(covariance))
    groups = confounded(whitened, list(ranges))
    unidentified = {name for group in groups for name in group}

    parameters = {}
    for (name, span), share, deviation in zip(ranges.items(), x, deviations, strict=True):
        estimate = Estimate(value=span.value(share), low=None, high=None)
        if name not in unidentified:
            margin = NORMAL_QUANTILE * deviation
            estimate["low"] = _value_inside(span, share - margin)
            estimate["high"] = _value_inside(span, share + margin)
        parameters[name] = estimate
    return {
        "parameters": parameters,
        "not_identifiable": groups,
        "correlation": (covariance / np.outer(deviations, deviations)).tolist(),
        "dispersion": dispersion,
    }


def _value_inside(span: Range, share: float) -> float | None:
    """Return an end of an interval, or None if the data leave it beyond the range."""
    return span.value(share) if 0 < share < 1 else None
