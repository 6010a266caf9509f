"""`fit` of scenario keys to trap counts, taken as Poisson about catch × effort × density."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TypedDict

import numpy as np
from scipy import optimize

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.observations import ObservationTable, read_observations
from aedes_fem.models import load_model
from aedes_fem.results.result import Result
from aedes_fem.scenario.keys import get_key
from aedes_fem.scenario.observations_section import Observations
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.fit.estimation import CATCH, NORMAL_QUANTILE, confounded, poisson_residuals
from aedes_fem.studies.fit.ranges import Range, ranges_of, values_at
from aedes_fem.studies.records import Estimate, TrapsRecord
from aedes_fem.studies.runner import Runner
from aedes_fem.studies.saved_scenarios import require_savable, save_with_inputs

_PERIOD = (np.arange(8) + 0.5) / 8  # where the density is sampled between setting and collecting
_DIFFERENCE_STEP = 0.01  # of a key's range: well above the noise of adaptive steps
_MOST_EVALUATIONS = 25


class _Uncertainty(TypedDict):
    parameters: dict[str, Estimate]
    not_identifiable: list[list[str]]
    correlation: list[list[float]]
    dispersion: float


def fit_traps(
    scenario: Scenario,
    runner: Runner,
    path: Path,
    vary: Mapping[str, tuple[float, float]],
    species: str | None,
    catch: float | None,
) -> TrapsRecord:
    """Return the fit, and write fitted.toml. Without a `catch`, that is fitted too."""
    require_savable(scenario, "fitted.toml")
    model, ranges = load_model(scenario.model), _ranges(scenario, vary, catch)
    section = scenario.observations or Observations()
    named = [species] if species is not None else section.species
    known = dict.fromkeys([*model.names, *model.stages])
    for name in named or ():
        require_known(name, known, "species", "--species" if species else "observations")
    members = [member for name in named or () for member in model.members(name)]
    caught = list(dict.fromkeys(map(str, members or model.counted)))
    problem = runner.problem(scenario, runner.comm)
    frame, start_date = problem.space.mesh.frame, problem.climate.start
    data = on_root(runner.comm, lambda: _read(path, scenario, named, frame, start_date))
    runner.warn([*problem.warnings, *data.notes])
    assert data.positions is not None
    probes = [{"name": str(n), "at": at} for n, at in enumerate(frame.to_map(data.positions))]
    periods = data.since[:, None] + np.outer(data.days - data.since, _PERIOD)
    watched = scenario.with_changes(
        {"probe": probes, "output.every": min(scenario.output.every, 1)}
    )
    runner.begin(watched, 6 * (1 + 2 * len(ranges)))

    def runs(trials: list[Floats]) -> list[Result]:
        return runner.run_all([watched.with_changes(values_at(ranges, x)) for x in trials])

    def densities(trials: list[Floats]) -> list[Floats]:
        """Return, for each trial, the mean density at each catch times its effort."""
        found = []
        for result in runs(trials):
            curves = [
                np.sum([at[name] for name in caught], axis=0) for at in result.probes.values()
            ]
            pairs = zip(data.traps, periods, strict=True)
            means = [np.interp(days, result.days, curves[trap]).mean() for trap, days in pairs]
            found.append(data.effort * means)
        return found

    def scale(density: Floats) -> float:
        return catch or float(data.observed.sum()) / max(float(density.sum()), 1e-200)

    def residuals(density: Floats) -> Floats:
        return poisson_residuals(data.observed, scale(density) * density)

    def jacobian(x: Floats, of: Callable[[Floats], Floats]) -> Floats:
        ends = [
            (x + sign * _DIFFERENCE_STEP * step).clip(0, 1)
            for step in np.eye(len(x))
            for sign in (1, -1)
        ]
        values = [of(density) for density in densities(ends)]
        widths = [(up - down).sum() for up, down in zip(ends[::2], ends[1::2], strict=True)]
        return (np.array(values[::2]) - values[1::2]).T / widths

    given = scenario.to_dict()
    found = optimize.least_squares(
        lambda x: residuals(densities([x])[0]),
        [span.start(get_key(given, key)) for key, span in ranges.items()],
        lambda x: jacobian(x, residuals),
        bounds=(0, 1),
        xtol=1e-3,
        ftol=1e-6,
        max_nfev=_MOST_EVALUATIONS,
    )
    density = densities([found.x])[0]
    expected = (scale(density) * density).clip(1e-12)
    gradient = scale(density) * jacobian(found.x, lambda values: values)
    shares = dict(zip(ranges, found.x, strict=True))
    fitted = scenario.with_changes(values_at(ranges, found.x))
    runner.warn(runs([found.x])[0].summary["warnings"])
    on_root(runner.comm, lambda: save_with_inputs(fitted, runner.folder / "fitted.toml"))
    if catch is None:
        ranges[CATCH], shares[CATCH] = Range(scale(density) / 1e3, scale(density) * 1e3), 0.5
        gradient = np.column_stack([gradient, expected * np.log(1e6)])
    uncertainty = _uncertainty(data.observed, expected, gradient, ranges, shares)
    return {
        "kind": "traps",
        "species": caught,
        "converged": bool(found.success),
        "loss": float(2 * found.cost),
        "days": data.days.tolist(),
        "observed": data.observed.tolist(),
        "expected": expected.tolist(),
        **uncertainty,
    }


def _read(
    path: Path, scenario: Scenario, species: list[str] | None, frame: Frame, start: date | None
) -> ObservationTable:
    """Read counts with positions, by the scenario's `[observations]` keys other than `file`."""
    options = (scenario.observations or Observations()).options()
    order = options.date_order or scenario.weather.date_order
    options = replace(options, species=species, date_order=order, fractions=True)
    data = read_observations([path], options, frame, start, scenario.days)
    if data.trials is not None:
        raise InputError(
            f"{path} holds shares. Name it as observations.file, and run fit SCENARIO.toml."
        )
    if data.positions is None:
        raise InputError(
            f"{path}: found no positions that fit the map. If another file has them by trap, add "
            "--set observations.positions=FILE, relative to the scenario. If they are under other "
            "names, give observations.columns.x and y. Longitude and latitude need a map that is "
            "not in plain metres. Without positions, use [observations] and fit SCENARIO.toml."
        )
    if not data.observed.any():
        raise InputError(f"{path}: every count is 0, so there is nothing to fit")
    return data


def _ranges(
    scenario: Scenario, vary: Mapping[str, tuple[float, float]], catch: float | None
) -> dict[str, Range]:
    if not vary:
        raise InputError("name the keys to fit, as in --vary parameters.diffusion=20:500")
    if catch is not None and not 0 < catch < np.inf:
        raise InputError(f"the catch area must be above 0; found {catch:g}")
    return ranges_of(scenario, vary)


def _uncertainty(
    counts: Floats,
    expected: Floats,
    gradient: Floats,
    ranges: dict[str, Range],
    shares: dict[str, float],
) -> _Uncertainty:
    """Return intervals from the Fisher information, widened where the counts are overdispersed."""
    whitened = gradient / np.sqrt(expected)[:, None]
    pearson = float(((counts - expected) ** 2 / expected).sum())
    dispersion = max(1.0, pearson / max(1, len(counts) - len(ranges)))
    groups = confounded(whitened, list(ranges))
    unidentified = {name for group in groups for name in group}
    covariance = dispersion * np.linalg.inv(whitened.T @ whitened + 1e-6 * np.eye(len(ranges)))
    deviations = np.sqrt(np.diag(covariance))
    parameters = {}
    for (name, span), margin in zip(ranges.items(), NORMAL_QUANTILE * deviations, strict=True):
        low, high = (
            span.value(end) if 0 < end < 1 and name not in unidentified else None
            for end in (shares[name] - margin, shares[name] + margin)
        )
        parameters[name] = Estimate(value=span.value(shares[name]), low=low, high=high)
    return {
        "parameters": parameters,
        "not_identifiable": groups,
        "correlation": (covariance / np.outer(deviations, deviations)).tolist(),
        "dispersion": dispersion,
    }
