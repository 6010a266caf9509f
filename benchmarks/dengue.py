"""What the virus adds to the time of a run, and the time to an answer in cases."""

import json
from pathlib import Path

from aedes_fem import Scenario
from benchmarks import cases
from benchmarks.timing import Rows, in_turns, simulation_entrant, time_with_cache

_VIRUS = {"people": {"house": 0.012, "default": 0.002}, "immune": 0.3, "imports": 0.1}
_MOVEMENT = {"away": 0.4, "reach": 300}
_BLOCKING = {"blocking": {"infected_females": 0.7}}
# Made-up monthly means for a tropical coast, south of the equator.
_WEATHER = {
    "temperature": [28, 28.5, 27.5, 26, 24, 23, 22.5, 23, 23.5, 24.5, 25.5, 27],
    "rain": [4.5, 4, 4.5, 3.5, 2.5, 1.5, 1.5, 1.5, 2.5, 3, 3.5, 5],
}


def _years(domain: dict[str, object], where: dict[str, object]) -> dict[str, Scenario]:
    """Return a year of each model without the virus. Wolbachia is released in one place."""
    shared = {
        "days": 365,
        "domain": domain,
        "initial": {"state": "steady"},
        "output": {"report": False},
    }
    release = {
        "species": {"infected_females": 0.5, "infected_males": 0.5},
        "count": 20_000,
        "every": 7,
        "end": 105,
        "where": where,
    }
    thermal = {
        "model": "thermal",
        "parameters": {"capacity": {"house": 0.15, "default": 0.03}},
        "weather": _WEATHER,
    }
    wolbachia = {
        "model": "wolbachia-stages",
        "parameters": {"capacity": {"house": 0.1, "default": 0.02}},
        "release": [release],
    }
    return {
        "thermal": Scenario.from_dict(shared | thermal),
        "wolbachia-stages": Scenario.from_dict(shared | wolbachia),
    }


def _with_virus(scenario: Scenario, movement: dict[str, float]) -> Scenario:
    if scenario.model == "thermal":
        return scenario.with_changes({"dengue": _VIRUS | movement})
    changes = {"weather.temperature": 27, "dengue": _VIRUS | _BLOCKING | movement}
    return scenario.with_changes(changes)


def dengue(folder: Path, _: Path | None) -> Rows:
    """A year on the grid town with the virus and without, in turns."""
    yield ["Model", "Dengue", "Steps", "Stepping", "Over the run without"]
    town = cases.town_domain(folder, 1000, 10)
    for model, plain in _years(town, {"circle": [500, 500, 300], "zone": "street"}).items():
        scenarios = {
            "none": plain,
            "`away = 0`": _with_virus(plain, {}),
            "`away = 0.4`": _with_virus(plain, _MOVEMENT),
        }
        runs = in_turns({name: simulation_entrant(each) for name, each in scenarios.items()})
        for name, run in runs.items():
            ratio = run.seconds / runs["none"].seconds
            yield [f"`{model}`", name, str(run.steps), f"{run.seconds:.2f} s", f"{ratio:.1f}×"]


def rio_years(rio: Path) -> dict[str, Scenario]:
    """Return a year of each model with the virus on 2 × 2 km of Rio, to an accuracy of 1%."""
    window = {"map": rio, "centre": cases.RIO_CENTRE, "size": 2000}
    years = _years(window, {"circle": [*cases.RIO_CENTRE, 450], "zone": "street"})
    accuracy = {"solver.accuracy": 0.01}
    return {
        model: _with_virus(plain, _MOVEMENT).with_changes(accuracy)
        for model, plain in years.items()
    }


def cases_in_rio(folder: Path, rio: Path | None) -> Rows:
    """Whole commands on two ranks, with their kernels in the cache and no mesh in it."""
    yield [
        "A year of dengue in Rio, to 1%",
        "Vertices",
        "Steps",
        "The whole command",
        "Processor time",
    ]
    if rio is None:
        yield ["Skipped: it needs --rio", "", "", "", ""]
        return

    for model, scenario in rio_years(rio).items():
        cache = folder / f"cache-{model}"
        small = {"days": 1, "domain.size": 1000, "domain.cell_size": 50, "solver.accuracy": None}
        time_with_cache(scenario.with_changes(small), folder, cache)
        process = time_with_cache(scenario, folder, cache, ranks=2)
        summary = json.loads((folder / "out" / "summary.json").read_text())
        vertices = summary["mesh"]["vertices"]
        times = [f"{seconds:.0f} s" for seconds in (process.seconds, process.processor_seconds)]
        yield [f"`{model}`", f"{vertices:,}", f"{summary['steps']:,}", *times]
