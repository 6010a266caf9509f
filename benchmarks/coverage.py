"""How often the 95% intervals of a fit hold the truth, for each kind of observation."""

import csv
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from aedes_fem import Scenario
from aedes_fem.base.notices import without_warnings
from aedes_fem.inputs.field.recaptures import read_recaptures
from aedes_fem.simulation.environment import no_progress
from aedes_fem.studies.fit.dispersal import Method, fit_dispersal
from aedes_fem.studies.fit.records import Estimate
from aedes_fem.studies.fit.study import fit_observations
from aedes_fem.studies.runner import Runner
from benchmarks import made_up
from benchmarks.timing import Rows

_RING_METHODS: dict[str, Method] = {"rings_poisson": "poisson", "rings_weighted": "weighted"}
KINDS = [*made_up.EXPERIMENTS, *_RING_METHODS]


@dataclass
class Tally:
    """Whether each interval held. An interval that is open on a side holds all of that side."""

    parameters: list[bool] = field(default_factory=list)
    held_out: list[bool] = field(default_factory=list)
    # For each parameter's interval that has both ends: the truth's distance from the estimate, in
    # the standard deviations that the interval implies. Their root mean square should be 1.
    errors: list[float] = field(default_factory=list)

    def add_estimates(self, estimates: Mapping[str, Estimate], truth: dict[str, float]) -> None:
        """Count the interval of each value whose truth is known."""
        for name, value in truth.items():
            best = estimates[name]["value"]
            low = estimates[name]["low"]
            high = estimates[name]["high"]
            self.parameters.append((low or 0) <= value <= (high or np.inf))
            if best and low and high:
                end = high if value > best else low
                self.errors.append(1.96 * np.log(value / best) / np.log(end / best))

    def add_predictions(self, path: Path) -> None:
        """Count the held-out rows of a predictions.csv."""
        with path.open() as file:
            for row in csv.DictReader(file):
                if row["held_out"] == "1":
                    observed = float(row["observed"])
                    self.held_out.append(float(row["low"]) <= observed <= float(row["high"]))


def tally_of(kind: str, seeds: Iterable[int], scratch: Path) -> Tally:
    """Make up one of the `KINDS` with each seed, fit it, and count."""
    tally = Tally()
    folder = scratch / kind
    out = folder / "out"
    out.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1), without_warnings():
        for seed in seeds:
            random = np.random.default_rng([seed, KINDS.index(kind)])
            if kind in _RING_METHODS:
                truth = made_up.rings(folder / "rings.csv", random)
                rings = read_recaptures(folder / "rings.csv", made_up.MARKED, None)
                estimates = fit_dispersal(rings, _RING_METHODS[kind], seed=0)["parameters"]
            else:
                content, truth = made_up.EXPERIMENTS[kind](folder, random)
                runner = Runner(out, MPI.COMM_SELF, False, no_progress)
                record = fit_observations(Scenario.from_dict(content, folder), runner)
                estimates = record["parameters"]
                tally.add_predictions(out / "predictions.csv")
            tally.add_estimates(estimates, truth)
    return tally


def coverage(scratch: Path, _: Path | None) -> Rows:
    """Count over the seeds 0 to 39. Develop on others, so that this count stays a fair test."""
    yield ["Kind", "Parameters", "Open on a side", "Error / stated", "Held-out observations"]
    for kind in KINDS:
        tally = tally_of(kind, range(40), scratch)
        yield [
            kind,
            _share(tally.parameters),
            str(len(tally.parameters) - len(tally.errors)),
            f"{np.sqrt(np.mean(np.square(tally.errors))):.2f}",
            _share(tally.held_out),
        ]


def _share(held: list[bool]) -> str:
    return f"{np.mean(held):.1%} of {len(held):,}" if held else ""
