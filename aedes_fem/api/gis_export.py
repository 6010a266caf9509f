"""The call that writes a finished run for a GIS."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import replacing, writing
from aedes_fem.base.notices import warn
from aedes_fem.base.parallel import Comm, on_root
from aedes_fem.geometry.frame import LOCAL
from aedes_fem.inputs.vector import read_layer
from aedes_fem.results import folder as names
from aedes_fem.results.export import count_tables
from aedes_fem.results.export.bands import Bands
from aedes_fem.results.export.polygon_counts import PolygonCounts
from aedes_fem.results.export.snapshots import Days, Snapshots
from aedes_fem.results.result import Result
from aedes_fem.simulation.environment import collective

_RASTER_ENDINGS = (".tif", ".tiff")
_TABLE_ENDINGS = (".gpkg", ".csv")
_NOTICEABLE_SHARE = 1e-3  # of a total, that polygons miss or count twice


def export(
    results: Result | str | Path,
    out: str | Path | Sequence[str | Path],
    *,
    polygons: str | Path | None = None,
    layer: str | None = None,
    crs: str | None = None,
    day: Days = None,
    species: str | Sequence[str] | None = None,
    pixel_size: float | None = None,
    density: bool = False,
    overwrite: bool = False,
    comm: Comm | None = None,
) -> dict[str, Any]:
    """Write a run as a GeoTIFF (.tif), or as counts in each of `polygons` (.gpkg or .csv).

    `out` is one file or several. `layer` and `crs` say how `polygons` is read. `day` is a number,
    a list or "all", and by default the last. A pixel is `pixel_size` metres wide, and holds a
    count, or with `density` the mean per m².

    Return `files`, with a description of each, `days`, and `totals`, which has a list by day for
    each species. With polygons, `outside` and `counted_twice` have the same form.
    """
    listed = [out] if isinstance(out, str | Path) else out
    paths = list(dict.fromkeys(Path(name) for name in listed))

    def write() -> dict[str, Any]:
        rasters = [path for path in paths if path.suffix.lower() in _RASTER_ENDINGS]
        tables = [path for path in paths if path.suffix.lower() in _TABLE_ENDINGS]
        others = [str(path) for path in paths if path not in rasters and path not in tables]
        if others or not paths:
            raise InputError(
                f"export writes .tif, .gpkg and .csv files; found '{', '.join(others)}'"
            )
        if tables and polygons is None:
            raise InputError(f"{tables[0]} holds counts by polygon: name a layer with --polygons")
        if not tables and (polygons or layer or crs):
            raise InputError("--polygons, --layer and --crs need a .gpkg or .csv file in --out")
        if not rasters and (pixel_size is not None or density):
            raise InputError("--pixel-size and --density need a .tif file in --out")

        result = results if isinstance(results, Result) else Result.load(results)
        _refuse_to_replace(paths, result, polygons, overwrite)
        snapshots = Snapshots.of(result, day, species)
        totals = snapshots.totals()

        def by_species(counts: Floats) -> dict[str, list[float]]:
            return dict(zip(snapshots.species, counts.T.tolist(), strict=True))

        files: dict[str, str] = {}
        answer = {"files": files, "days": snapshots.days, "totals": by_species(totals)}
        with ExitStack() as stack:  # no file is replaced until all are whole
            if polygons is not None:
                in_polygons = _count_in_polygons(snapshots, polygons, layer, crs)
                _warn_of_misfit(in_polygons, totals)
                answer["outside"] = by_species(in_polygons.outside)
                answer["counted_twice"] = by_species(in_polygons.twice)
            if rasters:
                bands = Bands.of(snapshots, pixel_size, density)
                for path in rasters:
                    bands.write(stack.enter_context(replacing(path)))
                    files[str(path)] = bands.describe()
            if tables:
                _write_tables(in_polygons, tables, stack)
                files |= dict.fromkeys(map(str, tables), in_polygons.describe())

        for path in rasters:
            with writing(path):  # a GIS would show the new file by the old one's statistics
                for ending in (".aux.xml", ".ovr"):
                    Path(f"{path}{ending}").unlink(missing_ok=True)
        if snapshots.mesh.frame.crs == LOCAL:
            warn(
                "this run is in plain metres, so a GIS cannot tell where on Earth it lies. "
                "Set domain.crs before the run, or assign the system in the GIS."
            )
        return answer

    with collective(comm) as comm:
        return on_root(comm, write)


def _count_in_polygons(
    snapshots: Snapshots, polygons: str | Path, layer: str | None, crs: str | None
) -> PolygonCounts:
    shapes = read_layer(Path(polygons).absolute(), layer, "--layer")
    if not (crs or shapes.crs or shapes.usually_degrees):
        warn(f"{polygons} declares no coordinate system, so it takes the map's")
    return PolygonCounts.of(snapshots, replace(shapes, crs=crs or shapes.crs))


def _write_tables(in_polygons: PolygonCounts, paths: list[Path], stack: ExitStack) -> None:
    table = count_tables.table_of(in_polygons)
    for path in paths:
        partial = stack.enter_context(replacing(path))
        if path.suffix.lower() == ".gpkg":
            count_tables.write_geopackage(in_polygons, table, partial)
        else:
            count_tables.write_csv(table, partial)
            types = stack.enter_context(replacing(path.with_suffix(".csvt")))
            count_tables.write_csv_types(table, types)


def _refuse_to_replace(
    paths: list[Path], result: Result, polygons: str | Path | None, overwrite: bool
) -> None:
    inputs = [Path(polygons)] if polygons else []
    if result.folder:
        tables = (names.TOTALS, names.ZONES, names.AREAS, names.PROBES, names.ALLELES)
        inputs += [result.folder / name for name in tables]
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on an overlong name)
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if path.resolve() in [file.resolve() for file in inputs]:
            raise InputError(f"{path} is one of the files that are exported. Use another name.")
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} already exists. Use another name, or --overwrite.")
        if os.path.lexists(f"{path}-wal"):  # SQLite would apply that log to the new file
            raise InputError(
                f"{path} is open in another program, which keeps {path.name}-wal beside it. "
                "Close it there, or use another name."
            )


def _warn_of_misfit(in_polygons: PolygonCounts, totals: Floats) -> None:
    for counts, what in (
        (in_polygons.outside, "lies in no polygon"),
        (in_polygons.twice, "is counted again where polygons overlap"),
    ):
        share = (counts / abs(totals).clip(1e-300)).max()
        if share > _NOTICEABLE_SHARE:
            warn(
                f"{in_polygons.layer.path}: up to {share:.1%} of a species {what}, so the "
                "counts do not add up to the totals"
            )
