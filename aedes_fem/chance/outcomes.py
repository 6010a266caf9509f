"""What is kept of many replicates, and the journal from which a stopped run takes them again."""

import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.files import replacing
from aedes_fem.chance.lineages import lineages_of
from aedes_fem.chance.places import Places
from aedes_fem.chance.replicate import Replicate
from aedes_fem.chance.step_choice import StepChoice
from aedes_fem.results.replicates import Replicates
from aedes_fem.results.result import Result
from aedes_fem.simulation.engines.recording import row_days
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.costs import costs_of, total_cost
from aedes_fem.simulation.problem import Problem


@dataclass(frozen=True)
class Outcomes:
    """The fields of some `Replicate`s, with the replicate as their first axis."""

    numbers: Integers
    totals: Integers
    areas: Floats
    means: Floats
    area_means: Floats
    effort: Floats  # [replicate, 3]: the individuals released, the dose, and the cost or NaN
    survivors: Integers  # the mosquitoes by vertex of `Places`, in all the replicates together
    steps: Floats  # their longest length in days, and their error or NaN
    warnings: np.ndarray  # of text

    @classmethod
    def of(
        cls,
        problem: Problem,
        batch: Sequence[Replicate],
        choice: StepChoice,
        warnings: Sequence[str],
    ) -> Self:
        """Return the outcomes of a batch of a problem's replicates."""
        return cls(
            numbers=np.array([replicate.number for replicate in batch]),
            totals=np.array([replicate.totals for replicate in batch]),
            areas=np.array([replicate.areas for replicate in batch]),
            means=np.array([replicate.means for replicate in batch]),
            area_means=np.array([replicate.area_means for replicate in batch]),
            effort=_efforts(problem, batch),
            survivors=_survivors(problem, batch),
            steps=np.array([choice.steps.length, choice.error], dtype=float),
            warnings=np.array(warnings, dtype=str),
        )

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """Return the outcomes of several batches, in the order of the replicates' numbers."""
        order = np.argsort(np.concatenate([batch.numbers for batch in batches]))

        def stacked(name: str) -> np.ndarray:
            return np.concatenate([getattr(batch, name) for batch in batches])[order]

        by_replicate = ("numbers", "totals", "areas", "means", "area_means", "effort")
        return cls(
            **{name: stacked(name) for name in by_replicate},
            survivors=np.sum([batch.survivors for batch in batches], axis=0),
            steps=batches[0].steps,
            warnings=np.unique(np.concatenate([batch.warnings for batch in batches])),
        )

    def replicates(self, problem: Problem) -> Replicates:
        """Return the counts by the names of a problem's species and areas."""
        by_area = {area: self.areas[:, :, index] for index, area in enumerate(problem.areas.names)}
        days = np.array(row_days(problem.scenario), dtype=float)
        return Replicates.of(days, problem.model.names, self.totals, by_area)

    def mean_cost(self) -> float | None:
        """Return what the interventions cost on average, if any of them has a cost."""
        cost = float(self.effort[:, 2].mean())
        return None if np.isnan(cost) else cost

    def results(self, problem: Problem) -> Iterator[Result]:
        """Yield each replicate as a result that has just what the figures of a goal read."""
        days = np.array(row_days(problem.scenario), dtype=float)
        areas = problem.areas.names

        def by_species(values: np.ndarray) -> dict[str, Any]:
            return dict(zip(problem.model.names, values.T, strict=True))

        for index, (released, dose, cost) in enumerate(self.effort.tolist()):
            summary: Any = {
                "mean": by_species(self.means[index]),
                "area_means": {
                    a: by_species(self.area_means[index, n]) for n, a in enumerate(areas)
                },
                "released": {"all": released},
                "dose": dose,
                "cost": None if np.isnan(cost) else cost,
            }
            in_areas = {a: by_species(self.areas[index, :, n]) for n, a in enumerate(areas)}
            yield Result(days, by_species(self.totals[index]), {}, {}, summary, areas=in_areas)


@dataclass(frozen=True)
class Journal:
    """A folder with a file for each finished batch. The `key` tells one run's from another's."""

    folder: Path
    key: str

    def keep(self, batch: Outcomes) -> None:
        """Write a batch. Any rank may."""
        path = self.folder / f"{self.key}-{batch.numbers[0]}.npz"
        arrays = {field.name: getattr(batch, field.name) for field in fields(batch)}
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez_compressed(file, **arrays)

    def read(self) -> list[Outcomes]:
        """Return the batches that can be read, with no replicate in two of them."""
        batches = []
        seen: set[int] = set()
        for path in sorted(self.folder.glob(f"{self.key}-*.npz")):
            try:
                with path.open("rb") as file, np.load(file) as arrays:
                    batch = Outcomes(**arrays)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
                continue  # cut short by a power failure
            if seen.isdisjoint(batch.numbers.tolist()):
                seen.update(batch.numbers.tolist())
                batches.append(batch)
        return batches


def _survivors(problem: Problem, batch: Sequence[Replicate]) -> Integers:
    places = Places(problem)
    counts = sum(replicate.survivors for replicate in batch)
    assert isinstance(counts, np.ndarray)
    by_vertex = np.zeros(places.vertices, np.int64)
    for name in lineages_of(problem.model)[0].species:
        if name in places.mobile:
            by_vertex += counts[places.slices[name]]
        else:
            np.add.at(by_vertex, places.site_vertex, counts[places.slices[name]])
    return by_vertex


def _efforts(problem: Problem, batch: Sequence[Replicate]) -> Floats:
    """Return what each replicate spent. Continuous releases count as they were planned."""
    days = problem.scenario.days
    continuous: dict[str, tuple[Counter[str], float]] = {}  # by the switches of the triggers
    efforts = []
    for replicate in batch:
        switches = str(replicate.switches)
        if switches not in continuous:
            schedule = problem.schedule.under(replicate.switches)
            _, dose = schedule.spent(problem.space, days)
            continuous[switches] = (schedule.released_by_key(problem.space, days), dose)
        by_key, dose = continuous[switches]

        pulsed = {key: float(count) for key, count in replicate.released.items()}
        history = History(day=days, switches=replicate.switches, pulsed_by_key=pulsed)
        cost = total_cost(costs_of(problem.schedule.prices, by_key, history, days))
        released = sum(by_key.values()) + sum(pulsed.values())
        efforts.append([released, dose, np.nan if cost is None else cost])
    return np.array(efforts, dtype=float)
