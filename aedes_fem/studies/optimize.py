"""`optimize`: where to put a few release points, and how to share a budget among them.

Each trial plan is a real run. Its adjoint says which way each point should move and which points
deserve more. The search is local, so it starts from several plans, and the best is checked against
an even plan and random ones.
"""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import replacing, write_json
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.frame import WGS84
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.results import folder as names
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.backward import gradient
from aedes_fem.simulation.differentiable import with_default_scheme
from aedes_fem.solver.overlap import locate
from aedes_fem.studies.measures import measures
from aedes_fem.studies.objective import FEMALE_DAYS, Objective
from aedes_fem.studies.plans import Candidates, Plan, amount_of, with_plan
from aedes_fem.studies.records import OptimizeRecord
from aedes_fem.studies.release_slopes import ReleaseSlopes
from aedes_fem.studies.runner import ALONE, Runner, succeeded, with_few_rows

RANDOM_PLANS = 20
_COMPACT_SHARES = (0.6, 0.4, 0.25, 0.15)  # of the map, over which compact starts are spread
_STARTS = 2 + len(_COMPACT_SHARES)
_MOST_POINTS = 1000
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])


def run_optimize(
    scenario: Scenario, runner: Runner, points: int, zone: str | None, trials: int, seed: int
) -> OptimizeRecord:
    """Place the scenario's first release, and write plan.geojson and plan.toml."""
    if scenario.solver.well_mixed or scenario.domain.release_cell_size:
        raise InputError("optimize needs one fixed mesh: unset well_mixed and release_cell_size")
    problem = runner.problem(scenario, runner.comm)
    mesh, candidates = problem.space.mesh, Candidates(problem.space.mesh, zone)
    most = min(_MOST_POINTS, len(candidates.allowed))
    if not 1 <= points <= most or trials < _STARTS or seed < 0:
        raise InputError(
            f"give from 1 to {most} points, {_STARTS} trials or more, and a seed of 0 or more"
        )
    runner.begin(scenario, trials + RANDOM_PLANS + 3)
    search = _Search(with_few_rows(scenario), runner, mesh, candidates)
    random = np.random.default_rng(seed)
    even = candidates.spread(points, 1.0, random)
    random_plans = [candidates.random(points, random) for _ in range(RANDOM_PLANS)]
    none = search.scenario.with_changes({"release.0": None})
    runs = runner.run_all([none, *(search.scenario_of(plan) for plan in (even, *random_plans))])
    untreated, by_even, *by_chance = (scenario.days * measures(r)["mean_females"] for r in runs)

    starts = [even, random_plans[int(np.argmin(by_chance))], *search.compact_plans(even, random)]
    descents = [partial(search.descend, plan, trials // _STARTS) for plan in starts]
    found = succeeded(runner.share(descents))
    best, _ = min(found, key=lambda descent: descent[1][-1])
    (check,) = runner.run_all([search.scenario_of(best)])
    female_days = scenario.days * measures(check)["mean_females"]

    budget = amount_of(scenario.release[0], scenario.days)
    planned = with_plan(scenario, best, mesh)

    def write() -> None:
        planned.save(runner.folder / "plan.toml")
        write_json(runner.folder / "plan.geojson", _geojson(best, mesh, budget))
        with replacing(runner.folder / names.MESH) as partial_copy:
            shutil.copyfile(problem.mesh_file.path, partial_copy)

    on_root(runner.comm, write)
    curves = {"no release": runs[0], "even": runs[1], "optimised": check}
    return {
        "species": scenario.release[0].species,
        "counted": check.summary["model"]["females"],
        "budget": budget,
        "zone": zone,
        "points": [list(point) for point in planned.release[0].where.points or ()],
        "female_days": {
            "optimised": female_days,
            "even": by_even,
            "best random": min(by_chance),
            "no release": untreated,
        },
        "random_plans": by_chance,
        "even_points": mesh.frame.to_map(even.positions).tolist(),
        "descents": [history for _, history in found],
        "days": check.days.tolist(),
        "females": {name: run.females.tolist() for name, run in curves.items()},
    }


@dataclass(frozen=True)
class _Evaluation:
    """The objective J of a plan, in female-days, and what its adjoint gives."""

    female_days: float
    sensitivity: Floats  # the fall in J for a further release at each point
    gradient: Floats  # of the sensitivity at each point, up to a factor
    best_place: Floats  # the allowed place with the highest sensitivity


class _Search:
    """Each rank descends from its own starting plans, alone."""

    def __init__(
        self, scenario: Scenario, runner: Runner, mesh: Mesh, candidates: Candidates
    ) -> None:
        self.scenario, self._runner = scenario, runner
        self._mesh, self._candidates = mesh, candidates

    def scenario_of(self, plan: Plan) -> Scenario:
        return with_plan(self.scenario, plan, self._mesh)

    def compact_plans(self, even: Plan, random: np.random.Generator) -> list[Plan]:
        """Return plans gathered about the best place: neighbours shield each other's edges."""
        candidates = self._candidates
        (found,) = succeeded(self._runner.share([partial(self._evaluate, even)]))
        distance = np.linalg.norm(candidates.centres - found.best_place, axis=1)
        return [
            candidates.spread(
                len(even.shares), 1.0 * (distance <= np.quantile(distance, share)), random
            )
            for share in _COMPACT_SHARES
        ]

    def descend(self, plan: Plan, trials: int) -> tuple[Plan, list[float]]:
        """Return the best plan found, and the best female-days after each trial."""
        candidates = self._candidates
        reach = np.sqrt(candidates.areas.sum() / len(plan.shares)) / 6  # metres in a move
        step_lengths, exponent = np.full(len(plan.shares), reach), 0.5
        best = self._evaluate(plan)
        history = [best.female_days]
        for attempt in range(1, trials):
            relocating = attempt % 5 == 0 and len(plan.shares) > 1
            if relocating:
                candidate = _relocated(plan, best, attempt // 5)
            else:
                direction = _unit(best.gradient)
                positions = candidates.nearest(plan.positions + step_lengths[:, None] * direction)
                sensitivity = best.sensitivity.clip(1e-300)
                shares = (
                    plan.shares
                    * (sensitivity / (sensitivity @ plan.shares)).clip(0.3, 3) ** exponent
                )
                candidate = Plan(positions, shares / shares.sum())
            tried = self._evaluate(candidate)
            better = tried.female_days < best.female_days
            if not relocating:
                # A point whose slope has turned round has overshot; the others may go faster.
                onward = (tried.gradient * best.gradient).sum(axis=1) > 0
                step_lengths *= np.where(onward, 1.3 if better else 0.7, 0.5)
                step_lengths = step_lengths.clip(candidates.spacing / 2, 2 * reach)
                exponent = min(1.0, exponent * (1.2 if better else 0.6))
            elif better:
                step_lengths[:] = np.maximum(step_lengths, reach / 3)
            if better:
                plan, best = candidate, tried
            history.append(best.female_days)
        return plan, history

    def _evaluate(self, plan: Plan) -> _Evaluation:
        scenario, candidates = with_default_scheme(self.scenario_of(plan)), self._candidates

        def compute(watch: Callable[[float], None]) -> dict[str, object]:
            problem = self._runner.problem(scenario, ALONE)
            space = problem.space
            objective, release = Objective(FEMALE_DAYS, problem.model), ReleaseSlopes(problem, 0)
            found = gradient(
                problem, objective.weights, release.windows, only_windows=True, watch=watch
            )
            sensitivity = -release.by_place(found.windows)
            around = plan.positions[:, None] + 3 * candidates.spacing * _STENCIL
            location = locate(space, around.reshape(-1, 2))
            sampled = location.sample(space, sensitivity).reshape(-1, len(_STENCIL))
            sampled = np.where(location.found.reshape(sampled.shape), sampled, sampled[:, :1])
            by_cell = np.empty(len(candidates.centres))
            by_cell[space.cell_numbers] = space.at_corners(sensitivity).mean(axis=1)
            return {
                "female_days": objective.value(found.result),
                "worth": sampled[:, 0].tolist(),
                "slopes": (sampled @ _STENCIL).tolist(),
                "best_place": candidates.centres[
                    candidates.allowed[by_cell[candidates.allowed].argmax()]
                ].tolist(),
            }

        kind = f"gradient over {len(candidates.allowed)} cells from {candidates.allowed[0]}"
        stored = self._runner.remembered(kind, scenario, ALONE, compute)
        arrays = (np.array(stored[key]) for key in ("worth", "slopes", "best_place"))
        return _Evaluation(stored["female_days"], *arrays)


def _relocated(plan: Plan, found: _Evaluation, turn: int) -> Plan:
    """Move one of the points that achieve least to the place of highest sensitivity."""
    weakest = np.argsort(plan.shares * found.sensitivity)[(turn - 1) % min(3, len(plan.shares))]
    positions, shares = plan.positions.copy(), plan.shares.copy()
    positions[weakest], shares[weakest] = found.best_place, plan.shares.mean()
    return Plan(positions, shares / shares.sum())


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300)


def _geojson(plan: Plan, mesh: Mesh, budget: float) -> dict[str, object]:
    features = [
        {
            "type": "Feature",
            "properties": {"point": number, "share": share, "mosquitoes": share * budget},
            "geometry": {"type": "Point", "coordinates": position},
        }
        for number, (position, share) in enumerate(
            zip(mesh.frame.to_map(plan.positions).tolist(), plan.shares.tolist(), strict=True), 1
        )
    ]
    crs = {"crs": {"type": "name", "properties": {"name": mesh.frame.crs}}}
    return {
        "type": "FeatureCollection",
        **(crs if mesh.frame.crs != WGS84 else {}),
        "features": features,
    }
