"""A finished run, in memory or read back from its folder."""

import csv
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.base.files import read_json, require_format, write_json, writing
from aedes_fem.meshing.mesh import Mesh
from aedes_fem.meshing.store import StoredMesh
from aedes_fem.results import folder as names
from aedes_fem.results.series import Series

FORMAT = 1

type BySpecies = dict[str, Floats]


def are_females(species: list[str]) -> bool:
    """Return whether the species that `Result.females` sums may be called females in words."""
    return all("females" in name for name in species)


@dataclass(frozen=True)
class Result:
    """Counts over the domain and by zone, and densities at probes, on each of `days`."""

    days: Floats
    totals: BySpecies
    zones: dict[str, BySpecies]
    probes: dict[str, BySpecies]
    summary: dict[str, Any]  # the content of summary.json
    folder: Path | None = None

    @classmethod
    def of(cls, series: Series, summary: dict[str, Any]) -> Self:
        """Return the result that these rows make."""

        def columns(values: Floats) -> BySpecies:
            return dict(zip(series.species, values.T, strict=True))

        counts = np.array([row.counts for row in series.rows])
        densities = np.array([row.densities for row in series.rows])
        axes = {"zones": series.zones, "probes": series.probes}
        return cls(
            days=np.array([row.day for row in series.rows]),
            totals=columns(counts.sum(axis=1)),
            zones={name: columns(counts[:, i]) for i, name in enumerate(series.zones)},
            probes={name: columns(densities[:, i]) for i, name in enumerate(series.probes)},
            summary=json.loads(json.dumps(summary | axes, default=str)),
        )

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read the folder of a finished run."""
        folder = Path(folder)
        if not (folder / names.SUMMARY).exists():
            advice = " Finish it with --resume." if (folder / names.TOTALS).exists() else ""
            raise InputError(f"{folder} holds no finished run.{advice}")
        summary = read_json(folder / names.SUMMARY)
        require_format(summary.get("format"), FORMAT, folder / names.SUMMARY)
        species = summary["model"]["species"]

        def by_place(name: str, places: list[str]) -> dict[str, BySpecies]:
            values = _numbers(folder / name, len(species)) if places else np.empty((0, 0))
            return {
                place: dict(zip(species, values[i :: len(places), 1:].T, strict=True))
                for i, place in enumerate(places)
            }

        days, *totals = _numbers(folder / names.TOTALS, len(species)).T
        return cls(
            days,
            dict(zip(species, totals, strict=True)),
            by_place(names.ZONES, summary["zones"]),
            by_place(names.PROBES, summary["probes"]),
            summary,
            folder,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return it as plain lists and dictionaries, which `from_dict` reads."""
        return _converted(
            {k: v for k, v in vars(self).items() if k != "folder"}, np.ndarray.tolist, np.ndarray
        )

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """Return the result that `to_dict` described."""
        tables = {key: value for key, value in content.items() if key != "summary"}
        return cls(**_converted(tables, np.array, list), summary=content["summary"])

    def save(self) -> None:
        """Write summary.json, which marks the run as finished, and drop the checkpoint."""
        write_json(self._file(names.SUMMARY), self.summary)
        with writing(self._file(names.CHECKPOINT)):
            self._file(names.CHECKPOINT).unlink(missing_ok=True)

    @property
    def females(self) -> Floats:
        """The count of the species that the model calls females, or else of its wild adults."""
        return np.sum([self.totals[name] for name in self.summary["model"]["females"]], axis=0)

    @property
    def has_fields(self) -> bool:
        """Whether the run wrote fields. Well-mixed runs do not."""
        return self.folder is not None and (self.folder / names.FIELDS).exists()

    def mesh(self) -> Mesh:
        """Return the mesh: `points` in local metres, `cells`, `cell_zones` and `zones`."""
        return StoredMesh(self._file(names.FIELDS)).open()

    def field_days(self) -> Floats:
        """Return the days that have fields."""
        with hdf5.reading(self._file(names.FIELDS)) as file:
            return file["days"][()]

    def field(self, species: str, day: float | None = None) -> Floats:
        """Return densities per m², by vertex if mobile and else by cell; by default the last."""
        require_known(species, self.totals, "species", "field")
        with hdf5.reading(self._file(names.FIELDS)) as file:
            days = file["days"][()]
            frame = len(days) - 1 if day is None else int(np.abs(days - day).argmin())
            if day is not None and not np.isclose(days[frame], day):
                raise InputError(f"no field on day {day:g}; the nearest is on {days[frame]:g}")
            return file[f"fields/{species}/{frame}"][()]

    def _file(self, name: str) -> Path:
        if self.folder is None:
            raise InputError("this run was given no folder, so it has no files")
        return self.folder / name


def _converted(content: Any, convert: Callable[[Any], Any], kind: type) -> Any:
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
