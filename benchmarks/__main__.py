"""`python -m benchmarks [PART ...] [--rio FILE]` prints its measurements as Markdown tables."""

import argparse
import math
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from aedes_fem import analyze, run, sensitivities
from benchmarks import cases, kerbs, ordinary, peers, scale, waiting
from benchmarks.timing import Rows, Timed, ours

_SIZES = ["Run", "Vertices", "Steps", "Stepping", "Whole process", "Peak memory of a rank"]


def _size_row(name: str, timed: Timed) -> list[str]:
    counts = [f"{timed.summary['mesh']['vertices']:,}", str(timed.summary["steps"])]
    times = [f"{timed.stepping:.1f} s", f"{timed.whole:.1f} s"]
    return [name, *counts, *times, f"{timed.memory / 1e9:.2f} GB"]


def _ratio_row(name: str, top: Timed, bottom: Timed) -> list[str]:
    figures = ((timed.stepping, timed.whole, timed.memory) for timed in (top, bottom))
    return [name, "", "", *(f"{a / b:.2f}×" for a, b in zip(*figures, strict=True))]


def ranks(folder: Path, rio: Path | None) -> Rows:
    """Case C."""
    if rio is None:
        yield ["Case C is skipped: it needs --rio"]
        return
    yield _SIZES
    yield _size_row("1 rank", one := ours(cases.outbreak(rio), folder, 1))
    yield _size_row("2 ranks", two := ours(cases.outbreak(rio), folder, 2))
    yield _ratio_row("1 over 2", one, two)


def halo(folder: Path, _: Path | None) -> Rows:
    """Counts only, so the ranks may outnumber the cores."""
    yield ["Ranks", "Vertices a rank", "Largest halo", "Steps", "Iterations a solve"]
    for count in (1, 2, 4, 8):
        summary = ours(
            cases.releases(folder).with_changes({"days": 10, "output.every": 10}), folder, count
        ).summary
        work = summary["work"]
        each = f"{summary['mesh']['vertices'] // count:,}"
        iterations = f"{work['linear_iterations'] / work['linear_solves']:.2f}"
        yield [str(count), each, str(summary["largest_halo"]), str(summary["steps"]), iterations]


def well_mixed(folder: Path, _: Path | None) -> Rows:
    """Runs in one process with a parameter changed each time, as in a fit."""
    yield ["Well mixed, 4.4 years", "Steps", "Time"]
    scenario = cases.seasons(folder)
    timed = ours(scenario, folder, repeats=2)
    yield ["the whole command", str(timed.summary["steps"]), f"{timed.whole:.2f} s"]
    capacities = {
        "the first run": 1,
        "another capacity": 2,
        "one that follows rain": "1 + rain / 9",
    }
    for name, capacity in capacities.items():
        began = time.process_time()
        summary = run(scenario.with_changes({"parameters.capacity": capacity})).summary
        yield [name, str(summary["steps"]), f"{time.process_time() - began:.2f} s"]


def spatial_r0(folder: Path, _: Path | None) -> Rows:
    """Case B's town of 1 km² at 5 m, with an edge that leaks, against a run of it."""
    yield ["1 km² at 5 m", "Processor time", "Share of the run"]
    scenario = cases.spraying(folder).with_changes({"boundary": [{"permeability": 10}]})
    analyze(scenario.with_changes({"days": 1}))  # so that the mesh is in the cache
    seconds = {}
    calls: dict[str, Callable[..., object]] = {"a run of 112 days": run, "analyze": analyze}
    for name, call in calls.items():
        began = time.process_time()
        call(scenario)
        seconds[name] = time.process_time() - began
        yield [
            name,
            f"{seconds[name]:.1f} s",
            f"{seconds[name] / next(iter(seconds.values())):.2f}",
        ]


def movement(folder: Path, _: Path | None) -> Rows:
    """Runs in one process, in turns. Each figure is the least processor time of three."""
    yield ["Case A", "Steps", "Iterations a solve", "Time", "Over the plain run", "For each step"]
    scenarios, summaries = cases.movements(folder), {}
    seconds = dict.fromkeys(scenarios, math.inf)
    for name, scenario in 3 * list(scenarios.items()):
        began = time.process_time()
        summaries[name] = run(scenario).summary
        seconds[name] = min(seconds[name], time.process_time() - began)
    for name, summary in summaries.items():
        work = summary["work"]
        iterations = f"{work['linear_iterations'] / work['linear_solves']:.2f}"
        ratio = seconds[name] / seconds["plain"]
        by_step = ratio * summaries["plain"]["steps"] / summary["steps"]
        times = [f"{seconds[name]:.1f} s", f"{ratio:.2f}×", f"{by_step:.2f}×"]
        yield [name, str(summary["steps"]), iterations, *times]


def gradient(folder: Path, _: Path | None) -> Rows:
    """The derivatives of female-days by everything, against a run, in processor time."""
    yield ["1 km² at 5 m", "Steps of a run", "of a gradient", "A run", "A gradient", "Ratio"]
    for name, scenario in {"A": cases.releases(folder), "B": cases.spraying(folder)}.items():
        sensitivities(scenario.with_changes({"days": 0.01}))  # fills the cache
        began = time.process_time()
        steps = run(scenario).summary["steps"]
        one_run = time.process_time() - began
        more_steps = sensitivities(scenario)["steps"]
        both = time.process_time() - began - one_run
        times = [f"{one_run:.1f} s", f"{both:.1f} s", f"{both / one_run:.1f}"]
        yield [name, str(steps), str(more_steps), *times]


PARTS: dict[str, Callable[[Path, Path | None], Rows]] = {
    part.__name__: part
    for part in (
        peers.against_py_pde,
        peers.stiff,
        peers.textbook,
        ranks,
        halo,
        well_mixed,
        spatial_r0,
        movement,
        gradient,
        waiting.page,
        waiting.analysis,
        waiting.disk,
        scale.meshing,
        scale.set_up,
        scale.city,
        ordinary.ordinary,
        kerbs.kerbs,
    )
}


def _print(rows: Rows) -> None:
    """Print tables as their rows come. An empty row ends one table, and a header follows it."""
    is_header = True
    for row in rows:
        line = f"| {' | '.join(row)} |" + is_header * f"\n|{'---|' * len(row)}"
        print(line if row else "", flush=True)
        is_header = not row
    print()


def main() -> None:
    """Run the chosen parts, one process at a time."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    names = f"of {', '.join(PARTS)} (all), or references"
    parser.add_argument("parts", nargs="*", metavar="PART", help=names)
    parser.add_argument("--rio", type=Path, help="an OpenStreetMap export of Ilha do Governador")
    parser.add_argument("--picture", type=Path, help="a PNG file for the plot of kerbs")
    arguments = parser.parse_args()
    parts = PARTS | {"kerbs": partial(kerbs.kerbs, picture=arguments.picture)}
    parts["references"] = ordinary.references
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.parts or PARTS:
            _print(parts[name](Path(scratch), arguments.rio and arguments.rio.resolve()))


if __name__ == "__main__":
    main()
