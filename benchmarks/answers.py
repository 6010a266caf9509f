"""The time to an answer: a real study asked for an accuracy, and what makes its steps dear."""

import json
import shutil
from pathlib import Path

from aedes_fem import Simulation
from aedes_fem.base.notices import without_warnings
from benchmarks import cases
from benchmarks.timing import (
    Entrant,
    Rows,
    Stepped,
    in_turns,
    iterations_a_solve,
    processor_time,
    simulation_entrant,
    time_with_cache,
)

_NEEDS_RIO = "Wolbachia in Rio is skipped: it needs --rio"


def accuracy(folder: Path, rio: Path | None) -> Rows:
    """Whole commands, with their kernels in the cache and their meshes still to be made."""
    yield ["Wolbachia in Rio", "Vertices", "Steps", "The whole command", "Times faster"]
    if rio is None:
        yield [_NEEDS_RIO, "", "", "", ""]
        return

    scenario = cases.wolbachia(rio)
    warm_cache = folder / "kernels-alone"
    small = scenario.with_changes({"days": 30, "domain.size": 1000, "domain.cell_size": 50})
    time_with_cache(small, folder, warm_cache)

    ways: dict[str, dict[str, object]] = {
        "the default cells, with no measured error": {"solver.cross_check": False},
        "an accuracy of 1%": {"solver.accuracy": 0.01},
    }
    times = []
    for number, (title, changes) in enumerate(ways.items()):
        cache = shutil.copytree(warm_cache, folder / f"cache-{number}")
        seconds = time_with_cache(scenario.with_changes(changes), folder, cache).seconds
        times.append(seconds)
        summary = json.loads((folder / "out" / "summary.json").read_text())
        yield [
            title,
            f"{summary['mesh']['vertices']:,}",
            f"{summary['steps']:,}",
            f"{seconds:.1f} s",
            f"{times[0] / seconds:.2f}",
        ]


def step_cost(folder: Path, rio: Path | None) -> Rows:
    """The stepping's processor time for each vertex, species and step."""
    yield ["Case", "Vertices", "Steps", "Iterations a solve", "A vertex, species and step", "Ratio"]
    scenarios = {"A": cases.releases(folder)}
    if rio is not None:
        at_15_m = {"domain.cell_size": 15}
        scenarios["Wolbachia in Rio at 15 m"] = cases.wolbachia(rio).with_changes(at_15_m)
    summaries = {}

    def entrant(name: str) -> Entrant:
        scenario = scenarios[name].with_changes({"solver.cross_check": False})

        def run() -> Stepped:
            with without_warnings(), Simulation(scenario) as simulation:
                seconds, _ = processor_time(lambda: simulation.advance(scenario.days))
                summaries[name] = simulation.result().summary
                return Stepped(seconds, simulation.totals["females"], summaries[name]["steps"])

        return run

    costs = {}
    for name, run in in_turns({name: entrant(name) for name in scenarios}).items():
        summary = summaries[name]
        vertices = summary["mesh"]["vertices"]
        costs[name] = run.seconds / (vertices * len(summary["final"]) * run.steps)
        yield [
            name,
            f"{vertices:,}",
            f"{run.steps:,}",
            f"{iterations_a_solve(summary):.1f}",
            f"{1e9 * costs[name]:.0f} ns",
            f"{costs[name] / costs['A']:.1f}",
        ]
    if rio is None:
        yield [_NEEDS_RIO, "", "", "", "", ""]


def formulas(folder: Path, _: Path | None) -> Rows:
    """Case A with a diffusion that is a formula of place and time, against A itself."""
    yield ["Diffusion in case A", "Steps", "Stepping", "Over the plain run"]
    scenarios = cases.diffusion_formulas(folder)
    runs = in_turns({name: simulation_entrant(scenario) for name, scenario in scenarios.items()})
    for name, run in runs.items():
        ratio = run.seconds / runs["plain"].seconds
        yield [name, str(run.steps), f"{run.seconds:.2f} s", f"{ratio:.1f}"]
