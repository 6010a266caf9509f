"""A finished run, in memory or read back from its folder."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self, cast

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.base.files import require_format, write_json, write_text, writing
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.inputs.text import read_json
from aedes_fem.results import folder as names
from aedes_fem.results.alleles import allele_table, carriers, frequency
from aedes_fem.results.fields import BY_CELL, reading_fields
from aedes_fem.results.replicates import SURVIVORS, Replicates
from aedes_fem.results.series import Series
from aedes_fem.results.summary_format import Summary

FORMAT = 1

type BySpecies = dict[str, Floats]


@dataclass(frozen=True)
class Result:
    """Counts over the domain, by zone and by area, and densities at probes, on each of `days`."""

    days: Floats
    totals: BySpecies
    zones: dict[str, BySpecies]
    probes: dict[str, BySpecies]
    summary: Summary
    folder: Path | None = None
    _stamp: str | None = field(default=None, repr=False, compare=False)  # see `_summary_digest`
    areas: dict[str, BySpecies] = field(default_factory=dict)
    _replicates: Replicates | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, series: Series, summary: Mapping[str, Any]) -> Self:
        """Return the result of a series and its summary."""

        def columns(values: Floats) -> BySpecies:
            return dict(zip(series.species, values.T, strict=True))

        counts = np.array([row.counts for row in series.rows])
        densities = np.array([row.densities for row in series.rows])
        area_counts = np.array([row.area_counts for row in series.rows])
        axes = {"zones": series.zones, "probes": series.probes, "areas": series.areas}
        return cls(
            days=np.array([row.day for row in series.rows]),
            totals=columns(counts.sum(axis=1)),
            zones={name: columns(counts[:, i]) for i, name in enumerate(series.zones)},
            probes={name: columns(densities[:, i]) for i, name in enumerate(series.probes)},
            areas={name: columns(area_counts[:, i]) for i, name in enumerate(series.areas)},
            summary=json.loads(json.dumps({**summary, **axes}, default=str)),
        )

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read the folder of a finished run."""
        folder = Path(folder)
        if not (folder / names.SUMMARY).exists():
            raise InputError(f"{folder} holds no finished run.{_why_unfinished(folder)}")
        stamp = _summary_digest(folder)
        with _same_run(folder, stamp):
            return replace(cls._read(folder), _stamp=stamp)

    @classmethod
    def _read(cls, folder: Path) -> Self:
        summary = cast(Summary, read_json(folder / names.SUMMARY))
        require_format(summary.get("format"), FORMAT, folder / names.SUMMARY)
        species = summary["model"]["species"]

        def by_place(name: str, places: list[str]) -> dict[str, BySpecies]:
            """Read a table that has a line for each place on each day."""
            if not places:
                return {}
            values = _numbers(folder / name, len(species))
            return {
                place: dict(zip(species, values[i :: len(places), 1:].T, strict=True))
                for i, place in enumerate(places)
            }

        days, *totals = _numbers(folder / names.TOTALS, len(species)).T
        return cls(
            days=days,
            totals=dict(zip(species, totals, strict=True)),
            zones=by_place(names.ZONES, summary["zones"]),
            probes=by_place(names.PROBES, summary["probes"]),
            summary=summary,
            folder=folder,
            areas=by_place(names.AREAS, summary.get("areas", [])),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain lists and dictionaries, which `from_dict` reads."""
        keys = ("days", "totals", "zones", "areas", "probes", "summary")
        content = {key: getattr(self, key) for key in keys}
        return _converted(content, np.ndarray.tolist, np.ndarray)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """Return the result that `to_dict` described."""
        tables = {key: value for key, value in content.items() if key != "summary"}
        return cls(**_converted(tables, np.array, list), summary=content["summary"])

    def save(self, folder: Path) -> Self:
        """Write summary.json, which marks the run as finished, and drop the checkpoint.

        A model with alleles also gets their table. Return the result with that folder as its own.
        """
        if self.summary["model"].get("alleles"):
            write_text(
                folder / names.ALLELES, allele_table(self.summary["model"], self.days, self.totals)
            )
        write_json(folder / names.SUMMARY, self.summary)
        for path in (folder / names.CHECKPOINT, folder / names.COARSE_MESH):
            with writing(path):
                path.unlink(missing_ok=True)
        names.clear_replicate_journal(folder)
        return replace(self, folder=folder, _stamp=_summary_digest(folder))

    @property
    def females(self) -> Floats:
        """The count of the species that the model calls females, or else of its wild adults."""
        return np.sum([self.totals[name] for name in self.summary["model"]["females"]], axis=0)

    @cached_property
    def replicates(self) -> Replicates:
        """The replicates of `[chance]`: `totals[species]` and `areas[area][species]`.

        Each is an array of counts as [replicate, day], on the run's own `days`.
        """
        if self._replicates is not None:
            return self._replicates
        if "chance" not in self.summary or self.folder is None:
            raise InputError("this run has no replicates: give its scenario a [chance] table")
        with _same_run(self.folder, self._stamp):
            return Replicates.read(self.folder, self.summary, self.days)

    def survivors(self) -> tuple[Mesh, Floats]:
        """Return the replicates' mesh, and where their mosquitoes were on the last day.

        That is the density per m² by vertex, as a mean over the replicates that have any.
        """
        if "chance" not in self.summary or not self.has_fields:
            raise InputError("survivors: only a run with [chance], a map and a folder has them")
        with self._fields_file() as fields:
            path = fields.with_name(names.SURVIVORS)
            with hdf5.reading(path) as file:
                densities = file[SURVIVORS][()]
            return StoredMesh(path).open(), densities

    def allele_frequencies(
        self,
        among: str | Sequence[str] | None = None,
        zone: str | None = None,
        area: str | None = None,
    ) -> dict[str, Floats]:
        """Return each allele's share of its locus on each of `days`: on the map, or in one place.

        They count the adults, or the stages or species `among`, and are NaN while there are none.
        """
        place = self.totals
        if zone is not None and area is not None:
            raise InputError("allele_frequencies: give a zone or an area, not both")
        if zone is not None:
            require_known(zone, self.zones, "zone", "allele_frequencies")
            place = self.zones[zone]
        if area is not None:
            require_known(area, self.areas, "area", "allele_frequencies")
            place = self.areas[area]
        model = self.summary["model"]
        counts = {name: place[name] for name in carriers(model, among)}
        return {allele: frequency(shares, counts) for allele, shares in model["alleles"].items()}

    def table(
        self, kind: Literal["totals", "zones", "areas", "probes"] = "totals"
    ) -> dict[str, np.ndarray]:
        """Return the columns of totals.csv or of another table, as `pandas.DataFrame` takes them.

        They are `day`, then `zone`, `area` or `probe` if there is one, and then each species.
        """
        require_known(kind, ("totals", "zones", "areas", "probes"), "table", "table")
        if kind == "totals":
            places = [self.totals]
            labels = {"day": self.days.copy()}
        else:
            by_name = {"zones": self.zones, "areas": self.areas, "probes": self.probes}[kind]
            places = list(by_name.values())
            labels = {
                "day": self.days.repeat(len(places)),
                kind.removesuffix("s"): np.tile(np.array(list(by_name), str), len(self.days)),
            }

        clashes = labels.keys() & self.totals.keys()
        if clashes:
            raise InputError(f"the {kind} table has a column '{min(clashes)}' besides that species")
        return labels | {
            name: np.array([place[name] for place in places]).T.ravel() for name in self.totals
        }

    @property
    def has_fields(self) -> bool:
        """Whether the run wrote fields. Well-mixed runs do not."""
        if self.folder is None:
            return False
        with self._fields_file() as path:
            return path.exists()

    def mesh(self) -> Mesh:
        """Return the mesh: `points` in local metres, `cells`, `cell_zones` and `zones`."""
        with self._fields_file() as path:
            return StoredMesh(path).open()

    def field_days(self) -> Floats:
        """Return the days that have fields."""
        with self._fields_file() as path, reading_fields(path) as file:
            return file["days"][()]

    def field(self, species: str, day: float | None = None) -> Floats:
        """Return a species' densities per m² on a day, which by default is the last.

        They are by vertex if the species is mobile, and otherwise by cell.
        """
        (field,) = self._frames("fields", species, [day])
        return field

    def fields(self, species: str, days: Iterable[float]) -> Iterator[Floats]:
        """Yield the `field` of each of these days, which is quicker than asking for each."""
        return self._frames("fields", species, days)

    def jumping(self) -> list[str]:
        """Return the mobile species that jump at a kerb, and so have a `field_by_cell` too."""
        with self._fields_file() as path, reading_fields(path) as file:
            return list(file.get(BY_CELL, ()))

    def field_by_cell(self, species: str, day: float | None = None) -> Floats:
        """Return the densities per m² of a `jumping` species, which are sharp at kerbs."""
        (field,) = self._frames(BY_CELL, species, [day])
        return field

    def _frames(self, group: str, species: str, wanted: Iterable[float | None]) -> Iterator[Floats]:
        require_known(species, self.totals, "species", "field")
        with self._fields_file() as path, reading_fields(path) as file:
            days = file["days"][()]
            for day in wanted:
                frame = len(days) - 1 if day is None else int(np.abs(days - day).argmin())
                if day is not None and not np.isclose(days[frame], day):
                    raise InputError(f"no field on day {day:g}; the nearest is on {days[frame]:g}")
                yield file[f"{group}/{species}/{frame}"][()].astype(float, copy=False)

    @contextmanager
    def _fields_file(self) -> Iterator[Path]:
        """Yield the path of fields.h5, and check afterwards that it is still this run's."""
        if self.folder is None and self.days[-1] < self.summary["scenario"]["days"]:
            raise InputError(
                f"this result is from day {self.days[-1]:g}, and only a finished run has fields. "
                "Until then, Simulation.function gives a density."
            )
        if self.folder is None:
            raise InputError("this run was given no folder, so it has no files")
        with _same_run(self.folder, self._stamp):
            yield self.folder / names.FIELDS


def _why_unfinished(folder: Path) -> str:
    if (folder / names.CHECKPOINT).exists():
        return " Finish it with --resume."
    if (folder / names.TOTALS).exists():
        return " Its run is still going, or it stopped early and left no checkpoint."
    return ""


def _summary_digest(folder: Path) -> str:
    """Return a digest of summary.json, whose timings tell even two runs of one scenario apart."""
    try:
        return digest(folder / names.SUMMARY)
    except OSError:
        return ""


@contextmanager
def _same_run(folder: Path, stamp: str | None) -> Iterator[None]:
    """Raise on leaving the block if the digest of summary.json is no longer `stamp`.

    A run deletes summary.json before it touches the other files, so one check afterwards is enough.
    """
    try:
        yield
    finally:
        if stamp is not None and _summary_digest(folder) != stamp:
            raise InputError(
                f"{folder} no longer holds the run that this result came from: it was overwritten, "
                "changed or moved. Give each run a folder of its own, or read what a folder holds "
                "now with Result.load."
            ) from None


def _converted(content: Any, convert: Callable[[Any], Any], kind: type) -> Any:
    """Return nested dictionaries with `convert` applied to each value of this `kind`."""
    if isinstance(content, dict):
        return {key: _converted(value, convert, kind) for key, value in content.items()}
    return convert(content) if isinstance(content, kind) else content


def _numbers(path: Path, species: int) -> Floats:
    """Return the day and the species' columns of a table."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            rows = list(csv.reader(file))[1:]
        return np.array([[row[0], *row[-species:]] for row in rows], dtype=float)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path} is missing or was changed ({error})") from None
