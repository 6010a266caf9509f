"""`converge`: how far a scenario's figures and fields are from those of the exact equations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aedes_fem.adjoint.differentiable import with_default_scheme
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import csv_text, write_text
from aedes_fem.base.parallel import on_root
from aedes_fem.meshing.triangles.triangulation import refuse_too_fine
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.errors import LEAST_COUNT, LEAST_SHARE_OF_PEAK
from aedes_fem.simulation.accuracy.resolution import Resolution
from aedes_fem.simulation.setup.build import bare_mesh_for
from aedes_fem.solver.stepping.tolerances import linear_tolerance, tolerance_of
from aedes_fem.studies.converge.extrapolation import field_errors, figure_error
from aedes_fem.studies.converge.kept_fields import KeptRun, kept_run
from aedes_fem.studies.converge.records import ConvergeRecord, ErrorEstimate, FieldErrors
from aedes_fem.studies.runner import Runner, with_few_rows

_FEWEST_LEVELS = 3
_MOST_LEVELS = 8
# These two were set by hand. The probe at a coarse peak in tests/studies/test_converge.py is
# extrapolated wrongly if the first is too large.
_UNSETTLED = 0.05  # the relative change by the last mesh, above which an extrapolation is rough
_SMALL_MESH = 20_000  # vertices, up to which further meshes are tried unasked
# So was this. If it is too loose, the orders of the fields on two ranks fall short in those tests.
_LINEAR_TOLERANCE = 1e-4

_CASES = "human cases"
_COLUMNS = (
    "value", "extrapolated", "error", "relative_error",
    "space_error", "space_order", "time_error", "time_order",
)  # fmt: skip


def run_converge(scenario: Scenario, runner: Runner, levels: int | None) -> ConvergeRecord:
    """Halve cells and steps `levels` − 1 times each, and write converge.csv. Collective.

    Without `levels` each is halved twice, and a small mesh further until its figures settle.
    """
    planned = _FEWEST_LEVELS if levels is None else levels
    if not _FEWEST_LEVELS <= planned <= _MOST_LEVELS:
        raise InputError(f"an observed order needs from 3 to 8 levels, not {levels}")
    if scenario.solver.well_mixed:
        raise InputError("a well-mixed run has no mesh or step to refine")
    series = _begun(scenario, runner, planned)

    in_time = [series.run(mesh=0, time=level) for level in range(planned)]
    runner.warn(in_time[0].result.summary["warnings"])
    # All meshes share one tighter setting, so that its time error cancels in their differences.
    controlled = series._replace(scenario=_with_error_control(series.scenario))
    in_space = [controlled.run(mesh=level, time=1) for level in range(planned)]
    while levels is None and _deserves_another_mesh(in_space):
        in_space.append(controlled.run(mesh=len(in_space), time=1))

    def conclude() -> ConvergeRecord:
        record = _record(in_space, in_time)
        write_text(runner.folder / "converge.csv", _as_csv(record))
        return record

    return on_root(runner.comm, conclude)


class _Series(NamedTuple):
    """The runs of a scenario as it is refined."""

    runner: Runner
    scenario: Scenario
    chosen: Resolution | None  # by the search for `solver.accuracy`

    def resolution(self, mesh: int, time: int) -> Resolution:
        """Return the scenario's own, with edges and steps halved so many times. Collective."""
        comm = self.runner.comm
        if self.chosen is None:
            finer = refined(self.scenario, mesh, time)
            return Resolution(bare_mesh_for(finer, comm), tolerance_of(finer.solver))
        resolution = replace(self.chosen, tolerance=_tightened(self.chosen.tolerance, time))
        for _ in range(mesh):
            resolution = resolution.halved(comm)
        return resolution

    def run(self, mesh: int, time: int) -> KeptRun:
        """Return the run at that `resolution`. Collective."""
        scenario = self.scenario
        if scenario.solver.step:
            scenario = scenario.with_changes({"solver.step": scenario.solver.step / 2**time})
        return kept_run(self.runner, scenario, self.resolution(mesh, time))


def _begun(scenario: Scenario, runner: Runner, levels: int) -> _Series:
    """Check that a scenario can be refined so far, and open the study's journal."""
    runner.check(scenario)
    runner.resolve(scenario)
    chosen = None
    if choice := runner.shared_choice(scenario):
        chosen = choice.offered
        if choice.obstacle:
            accuracy = scenario.solver.accuracy
            runner.warn([f"the error is over solver.accuracy = {accuracy:g}, {choice.obstacle}."])
    series = _Series(runner, with_few_rows(scenario), chosen)
    facts = series.resolution(mesh=0, time=0).mesh.facts()
    refuse_too_fine(facts["vertices"] * 2.0 ** (facts["dimension"] * (levels - 1)))
    if chosen is None:
        require_runnable(refined(scenario, mesh=1, time=1), runner)
    runner.warn(runner.begin(scenario, 2 * levels).warnings)
    return series


def _deserves_another_mesh(in_space: list[KeptRun]) -> bool:
    mesh = in_space[-1].result.summary["mesh"]
    is_small = mesh["vertices"] * 2 ** mesh["dimension"] <= _SMALL_MESH
    return is_small and len(in_space) < _MOST_LEVELS and bool(_unsettled(in_space))


class _Figure(NamedTuple):
    value: float
    scale: float  # its size, or a floor, so that an error in next to nothing does not count


def _figures(result: Result) -> dict[str, _Figure]:
    """Return the figures of a run's end, by label."""
    summary = result.summary
    figures = {}

    def add(label: str, rows: list[float] | Floats, least: float = LEAST_COUNT) -> None:
        sizes = np.abs(rows)
        scale = max(sizes[-1], LEAST_SHARE_OF_PEAK * sizes.max(), least)
        figures[label] = _Figure(float(rows[-1]), float(scale))

    for species, counts in result.totals.items():
        add(species, counts)
        for area, by_species in result.areas.items():
            add(_in_area(species, area), by_species[species])
        mean_density = max(float(counts.max()), LEAST_COUNT) / summary["mesh"]["area"]
        for probe, by_species in result.probes.items():
            add(_at_probe(species, probe), by_species[species], LEAST_SHARE_OF_PEAK * mean_density)
    for table, traps in enumerate(summary["traps"]):
        for point, caught in enumerate(traps["caught"]):
            add(_catch(table, point), [caught])
    if summary["cases"] is not None:
        add(_CASES, [summary["cases"]])
    return figures


def _in_area(species: str, area: str) -> str:
    return f"{species} in the area {area}"


def _at_probe(species: str, probe: str) -> str:
    return f"{species} at the probe {probe}"


def _catch(table: int, point: int) -> str:
    return f"the catch at point {point} of trap.{table}"


def _unsettled(in_space: list[KeptRun]) -> list[str]:
    """Return the labels of the figures that the last halving of the cells still changed much."""
    before = _figures(in_space[-2].result)
    return [
        label
        for label, last in _figures(in_space[-1].result).items()
        if abs(last.value - before[label].value) > _UNSETTLED * last.scale
    ]


def _record(in_space: list[KeptRun], in_time: list[KeptRun]) -> ConvergeRecord:
    own = in_time[0].result
    summary = own.summary
    by_mesh = [_figures(run.result) for run in in_space]
    by_step = [_figures(run.result) for run in in_time]
    errors = {
        label: figure_error(
            by_mesh=[figures[label].value for figures in by_mesh],
            by_step=[figures[label].value for figures in by_step],
        )
        for label in by_step[0]
    }
    return {
        "day": float(own.days[-1]),
        "vertices": [run.result.summary["mesh"]["vertices"] for run in in_space],
        "steps": [run.result.summary["steps"] for run in in_time],
        "females": summary["model"]["females"],
        "totals": {species: errors[species] for species in own.totals},
        "areas": {
            area: {species: errors[_in_area(species, area)] for species in own.totals}
            for area in own.areas
        },
        "probes": {
            probe: {species: errors[_at_probe(species, probe)] for species in own.totals}
            for probe in own.probes
        },
        "catches": [
            [errors[_catch(table, point)] for point in range(len(traps["caught"]))]
            for table, traps in enumerate(summary["traps"])
        ],
        "cases": errors.get(_CASES),
        "fields": _field_errors(in_space, in_time),
        "worst": max(errors, key=lambda label: errors[label]["error"] / by_step[0][label].scale),
        "unsettled": _unsettled(in_space),
    }


def _field_errors(in_space: list[KeptRun], in_time: list[KeptRun]) -> dict[str, FieldErrors]:
    errors = field_errors([run.fields() for run in in_space], [run.fields() for run in in_time])
    return dict(zip(in_time[0].result.summary["model"]["species"], errors, strict=True))


def other_figures(record: ConvergeRecord) -> dict[str, ErrorEstimate]:
    """Return a study's figures besides the totals, by label."""
    figures: dict[str, ErrorEstimate] = {}
    for area, by_species in record.get("areas", {}).items():
        figures |= {_in_area(species, area): error for species, error in by_species.items()}
    for probe, by_species in record.get("probes", {}).items():
        figures |= {_at_probe(species, probe): error for species, error in by_species.items()}
    for table, by_point in enumerate(record.get("catches", ())):
        figures |= {_catch(table, point): error for point, error in enumerate(by_point)}
    if cases := record.get("cases"):
        figures[_CASES] = cases
    return figures


def _as_csv(record: ConvergeRecord) -> str:
    """The first column names a total by its species alone, and no other row has that name."""
    rows: list[Sequence[object]] = [["species", *_COLUMNS]]
    for label, estimate in (record["totals"] | other_figures(record)).items():
        rows.append([label, *map(estimate.get, _COLUMNS)])
    for species, errors in record["fields"].items():
        rows.append([f"L2 norm of {species}", *map(errors["l2"].get, _COLUMNS)])
        rows.append([f"H1 seminorm of {species}", *map(errors["h1"].get, _COLUMNS)])
    return csv_text(rows)


def _with_error_control(scenario: Scenario) -> Scenario:
    """Return a scenario whose solver errs alike on every mesh.

    The errors of a fixed step and of loose linear solves would both change as the cells shrink.
    """
    if scenario.solver.step is not None:
        scenario = with_default_scheme(scenario).with_changes({"solver.step": None})
    tolerance = min(linear_tolerance(scenario.solver), _LINEAR_TOLERANCE)
    return scenario.with_changes({"solver.linear_tolerance": tolerance})


def require_runnable(finer: Scenario, runner: Runner) -> None:
    """Refuse a `refined` scenario that could not be set up. Collective."""
    try:
        runner.check(finer)
    except InputError as error:
        raise InputError(f"this study needs a run with cells of half the size: {error}") from None


def refined(scenario: Scenario, mesh: int, time: int) -> Scenario:
    """Return a scenario with its edges halved `mesh` times, and its steps `time` times."""
    solver = scenario.solver
    changes = {
        "domain.refine": scenario.domain.refine + mesh,
        "solver.tolerance": _tightened(tolerance_of(solver), time),
    }
    for key in solver.given("step", "max_step"):
        changes[f"solver.{key}"] = getattr(solver, key) / 2**time
    return scenario.with_changes(changes)


def _tightened(tolerance: float, halvings: int) -> float:
    """Return the tolerance that halves the steps so many times. They go as its root."""
    return max(1e-12, tolerance / 4**halvings)
