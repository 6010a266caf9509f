"""Release points: where they may lie, and arrangements of them to start from."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import replacing
from aedes_fem.geometry.frame import WGS84, Frame
from aedes_fem.geometry.mesh import measures
from aedes_fem.inputs.zone_names import zone_named
from aedes_fem.meshing.places.shapes import Points
from aedes_fem.results import folder as names
from aedes_fem.simulation.problem import Problem

# The shares of the map over which compact starts are spread. They were set by hand. If they are
# wrong, the plan in tests/studies/planning/test_optimize.py no longer beats even and random ones.
COMPACT_SHARES = (0.6, 0.4, 0.25, 0.15)

_MOST_POINTS = 1000
_LLOYD_ROUNDS = 40
_LLOYD_SAMPLE = 20_000


@dataclass(frozen=True)
class Placement(Points):
    """The points of a plan."""

    @classmethod
    def equal(cls, positions: Floats) -> "Placement":
        """Return points with equal shares."""
        return cls(positions, np.full(len(positions), 1 / len(positions)))

    def on_map(self, frame: Frame) -> list[list[float]]:
        """Return x, y and the share of each point that has one, as a scenario lists them."""
        rows = np.column_stack([frame.to_map(self.positions), self.shares])
        return rows[self.shares > 0].tolist()

    def geojson(self, frame: Frame, total: float) -> dict[str, object]:
        """Return a layer of the points, among which this `total` is shared."""
        features = [
            {
                "type": "Feature",
                "properties": {"point": number, "share": share, "mosquitoes": share * total},
                "geometry": {"type": "Point", "coordinates": [x, y]},
            }
            for number, (x, y, share) in enumerate(self.on_map(frame), start=1)
        ]
        layer: dict[str, object] = {"type": "FeatureCollection"}
        if frame.crs != WGS84:
            layer["crs"] = {"type": "name", "properties": {"name": frame.crs}}
        layer["features"] = features
        return layer


class Candidates:
    """Where `count` points may lie: at the centroids of the cells of one zone, or of any cell."""

    def __init__(self, problem: Problem, zone: str | None, count: int) -> None:
        mesh = problem.space.mesh
        scenario = problem.scenario
        if scenario.solver.well_mixed or scenario.domain.release_cell_size:
            raise InputError(
                "--points needs one fixed mesh: unset well_mixed and release_cell_size"
            )
        if mesh.dimension != 2:
            raise InputError("release points can be placed on a map, but not on an interval")
        if zone is not None:
            zone = zone_named(zone, mesh.zones, "--zone")

        corners = mesh.points[mesh.cells]
        self.centres = corners.mean(axis=1)  # of all the cells of the mesh
        self.areas = measures(corners)
        self.spacing = float(np.sqrt(np.median(self.areas)))  # metres across a typical cell
        in_zone = np.isin(mesh.zones, zone or mesh.zones)[mesh.cell_zones]
        self.allowed = np.flatnonzero(in_zone)

        most = min(_MOST_POINTS, len(self.allowed))
        if not 1 <= count <= most:
            raise InputError(f"give from 1 to {most} points; found {count}")
        self.count = count
        self._tree = KDTree(self.centres[self.allowed])

    def nearest(self, positions: Floats) -> Floats:
        """Return the allowed place nearest to each position."""
        _, nearest = self._tree.query(positions)
        return self.centres[self.allowed[nearest]]

    def random(self, random: np.random.Generator) -> Placement:
        """Return points drawn uniformly from the zone."""
        chances = self.areas[self.allowed] / self.areas[self.allowed].sum()
        cells = random.choice(self.allowed, self.count, replace=False, p=chances)
        return Placement.equal(self.centres[cells])

    def spread(self, density: Floats | float, random: np.random.Generator) -> Placement:
        """Return points spread evenly over a density, given by cell, by Lloyd's algorithm."""
        mass = self.areas * density + 1e-300
        sample = self.centres[random.choice(len(mass), _LLOYD_SAMPLE, p=mass / mass.sum())]
        positions = sample[: self.count].copy()
        for _ in range(_LLOYD_ROUNDS):
            _, owner = KDTree(positions).query(sample)
            for index in np.unique(owner):
                positions[index] = sample[owner == index].mean(axis=0)
        return Placement.equal(self.nearest(positions))

    def compact(self, centre: Floats, random: np.random.Generator) -> list[Placement]:
        """Return placements that are gathered ever closer about a place.

        These can beat an even one, since neighbouring points shield each other.
        """
        distance = np.linalg.norm(self.centres - centre, axis=1)
        placements = []
        for share in COMPACT_SHARES:
            inside = distance <= np.quantile(distance, share)
            placements.append(self.spread(inside.astype(float), random))
        return placements


def keep_mesh(problem: Problem, folder: Path) -> None:
    """Copy the mesh into a study's folder, so that its map can be drawn again."""
    with replacing(folder / names.MESH) as partial_copy:
        shutil.copyfile(problem.mesh_file.path, partial_copy)
