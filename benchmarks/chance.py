"""Whole individuals: against SLiM, and the time of a replicate at several densities."""

import shutil
from functools import partial
from itertools import product
from pathlib import Path

from mpi4py import MPI

import numpy as np

from aedes_fem import Scenario
from aedes_fem.base.arrays import Floats
from aedes_fem.chance.batch import simulate_batch
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.build import build_problem
from benchmarks.timing import Rows, processor_time, time_process

_SCRIPT = Path(__file__).with_name("peer.slim")
_SIDE = 1000.0  # m
_SQUARE = {"rectangle": [_SIDE, _SIDE], "cell_size": 25}
_NEIGHBOURHOOD = Path(__file__).parents[1] / "meshes" / "neighbourhood.geojson"
_ADULTS = 10_000
_CAPACITY = _ADULTS / _SIDE**2 / (1 - 0.1177 / 0.5)  # at which `wolbachia` rests at so many
_RADIUS = 300.0  # m, of the release
_REACH = 30.0  # m
_DAYS = 100
_REPLICATES = 200
_PAIRWISE_REPLICATES = 5  # which are slow
_RELEASES = (50, 2000)  # The first is often lost. The second takes hold where it is released.


def _square(**content: object) -> Scenario:
    return Scenario.from_dict({"domain": _SQUARE, "chance": {"reach": _REACH}} | content)


def _compiled(scenario: Scenario) -> Problem:
    """Return a scenario's problem, once its kernels are in the cache."""
    brief = scenario.with_changes({"days": 1})
    simulate_batch(build_problem(brief, MPI.COMM_SELF), [0])
    return build_problem(scenario, MPI.COMM_SELF)


def _ours(released: int) -> tuple[float, Floats]:
    """Return the processor seconds of a replicate, and the last counts by [replicate, species]."""
    where = {"circle": [_SIDE / 2, _SIDE / 2, _RADIUS]}
    scenario = _square(
        model="wolbachia",
        days=_DAYS,
        parameters={"capacity": _CAPACITY},
        initial={"wild": _ADULTS / _SIDE**2},
        release=[{"species": "infected", "count": released, "where": where}],
    )
    problem = _compiled(scenario)
    seconds, batch = processor_time(lambda: simulate_batch(problem, range(_REPLICATES)))
    return seconds / _REPLICATES, np.array([one.totals[-1] for one in batch], dtype=float)


def _slim(released: int, grid: int, count: int) -> tuple[float, Floats]:
    """Return the same for SLiM, less the time that it takes to start."""
    constants = {"SIDE": _SIDE, "CAPACITY": _CAPACITY, "WILD": _ADULTS, "RELEASED": released}
    constants |= {"RADIUS": _RADIUS, "DAYS": _DAYS, "REACH": _REACH, "GRID": grid}
    words = [word for name, value in constants.items() for word in ("-d", f"{name}={value}")]
    runs = [time_process(["slim", "-l", 0, "-s", seed, *words, _SCRIPT]) for seed in range(count)]
    starting = time_process(["slim", "-c", _SCRIPT]).processor_seconds
    seconds = float(np.mean([run.processor_seconds for run in runs])) - starting
    return seconds, np.array([run.last_line.split() for run in runs], dtype=float)


def _statistics(counts: Floats) -> list[str]:
    """Return each mean with its standard error, each spread, and the chance of no infected."""
    cells = []
    for column in counts.T:
        spread = column.std(ddof=1)
        cells += [f"{column.mean():,.1f} ± {spread / np.sqrt(len(column)):.1f}", f"{spread:.1f}"]
    lost = (counts[:, 1] == 0).mean()
    return [*cells, f"{lost:.2f} ± {np.sqrt(lost * (1 - lost) / len(counts)):.2f}"]


def against_slim(folder: Path, rio: Path | None) -> Rows:
    """A release of Wolbachia among 10,000 adults on 1 km², and the counts 100 days later."""
    counted = ["Wild", "Its spread", "Infected", "Its spread", "Chance of none"]
    yield ["Released", "Program", "Replicates", "Each takes", *counted]
    if shutil.which("slim") is None:
        yield ["Skipped: it needs `slim` on the PATH, which conda-forge has", *[""] * 8]
        return

    for released in _RELEASES:
        runs = {
            "aedes-fem, cells of 25 m": _ours(released),
            "SLiM, neighbours on a grid of 25 m": _slim(released, 41, _REPLICATES),
            "SLiM, neighbours pair by pair": _slim(released, 0, _PAIRWISE_REPLICATES),
        }
        for name, (seconds, counts) in runs.items():
            yield [
                f"{released:,}",
                name,
                str(len(counts)),
                f"{seconds:.3f} s",
                *_statistics(counts),
            ]


def replicate_year(folder: Path, rio: Path | None) -> Rows:
    """A year of `wolbachia-stages` on 1 km² at 25 m, with a release in each of 15 weeks."""
    yield ["Map", "Density", "Individuals at the end", "A replicate", "Once for all replicates"]
    maps = {"A square": _SQUARE, "The neighbourhood": {"map": _NEIGHBOURHOOD, "cell_size": 25}}
    for (name, domain), factor in product(maps.items(), (1, 100, 10_000)):
        release = {
            "species": {"infected_females": 0.5, "infected_males": 0.5},
            "count": 5000 * factor,
            "every": 7,
            "end": 105,
            "where": {"circle": [_SIDE / 2, _SIDE / 2, _RADIUS]},
        }
        scenario = _square(
            domain=domain,
            model="wolbachia-stages",
            days=365,
            parameters={"capacity": 0.05 * factor},
            initial={"state": "equilibrium"},
            release=[release],
        )
        problem = _compiled(scenario)
        first, _ = processor_time(partial(simulate_batch, problem, [0]))
        second, (replicate,) = processor_time(partial(simulate_batch, problem, [1]))
        times = [f"{seconds:.1f} s" for seconds in (second, first - second)]
        yield [name, f"{factor:,}×", f"{replicate.totals[-1].sum():,}", *times]
