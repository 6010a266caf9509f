"""The cases of `gm-males` on regular grids, for the programs that need one. Arrays are [x, y]."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely

from aedes_fem import Scenario
from aedes_fem.base.arrays import Floats
from aedes_fem.geometry.pixels import pixel_overlaps
from aedes_fem.meshing.places.shapes import as_shape, resolve_place
from aedes_fem.meshing.zones.zoning import zone_map
from benchmarks import cases

DAYS = 100
DIFFUSION = 111.0  # m² a day, of wild adults
GM_DIFFUSION = 331.4062
_FINE_SNAP = 0.1  # metres; the grids see the map as it is, whatever their cells


@dataclass(frozen=True)
class GridCase:
    """A square of cells, each of which knows the share of it that has each capacity."""

    cell: float  # metres
    capacities: Floats  # the first is that of houses
    shares: Floats  # [capacity, x, y]; what is left of a cell is water
    release: Floats  # GM males for each m² and day
    weekly: bool = False  # whether each week's release comes at its start
    seasonal: bool = False  # whether diffusion is `seasonal_diffusion`
    wind: Floats = field(default_factory=lambda: np.zeros((2, 1)))  # east and north, at each noon
    # Larvae are stiff where eggs far exceed the capacity: in the street of a cell that is mostly
    # houses, or where a wind heaps the adults up. Taking them implicitly keeps the steps long.
    implicit_larvae: bool = False

    @property
    def steady_release(self) -> Floats:
        """The `release` that goes on all the time, which is none if it is `weekly`."""
        return np.zeros_like(self.release) if self.weekly else self.release

    @property
    def noons(self) -> Floats:
        """The days at which the `wind` is given."""
        return np.arange(self.wind.shape[1]) + 0.5

    @cached_property
    def steps_a_day(self) -> int:
        """The fewest Euler steps that are stable, which the GM males decide."""
        fastest = _fastest_seasonal_decay(self) if self.seasonal else 8 * GM_DIFFUSION
        return math.ceil((fastest / self.cell**2 + 0.62) / 2)


def equilibrium(capacity: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the eggs, the larvae and the adults of each sex that a capacity keeps.

    The numbers follow from the default parameters of `gm-males`.
    """
    larvae = capacity * (1 + np.sqrt(1 - 0.1402 / (11.519951 * capacity))) / 2
    adults = 0.2798 * larvae / 0.1177
    return 34 * adults**2 / 0.24, larvae, adults


def seasonal_diffusion(day: float) -> Floats:
    """Return a row for females, males and GM males: in streets, across a kerb, among houses."""
    wild = 1 + 0.3 * math.sin(2 * math.pi * day / 365)
    gm_street = 400 * (1 + 0.2 * math.cos(2 * math.pi * day / 365))
    table = np.empty((3, 3))
    table[:2, 0] = 150 * wild
    table[:2, 2] = 60 * wild
    table[2, 0] = gm_street
    table[2, 2] = 200 * wild
    table[:, 1] = 2 / (1 / table[:, 0] + 1 / table[:, 2])
    return table


def _fastest_seasonal_decay(case: GridCase) -> float:
    """Return the largest eigenvalue of diffusion on unit cells, by power iteration on four blocks.

    Streets are narrow, so this allows longer steps than their own diffusion would.
    """
    cells = round(100 / case.cell)
    house = case.shares[0, :cells, :cells].round().astype(int)
    largest = 0.0
    for day in range(0, DAYS + 1, 20):
        faces = seasonal_diffusion(day)[2][house[1:] + house[:-1]]
        mode: Floats = np.where(np.indices(house.shape).sum(axis=0) % 2 == 0, 1.0, -1.0)
        for _ in range(300):
            diffused = _diffused_along_x(mode, faces) + _diffused_along_x(mode.T, faces).T
            mode = diffused / np.linalg.norm(mode)
        largest = max(largest, float(np.linalg.norm(mode)))
    return largest


def _diffused_along_x(values: Floats, faces: Floats) -> Floats:
    """Return the rates of diffusion along the first axis, with this diffusion at the `faces`."""
    fluxes = np.pad(faces * np.diff(values, axis=0), ((1, 1), (0, 0)))
    return np.diff(fluxes, axis=0)


def aligned(change: str, side: int, cell: float) -> GridCase:
    """Return one of `cases.ordinary`, on cells that line up with every kerb."""
    count = round(side / cell)
    x, y = (np.indices((count, count)) + 0.5) * cell
    house = (np.abs(x % 50 - 25) < 20) & (np.abs(y % 50 - 25) < 20)
    boxes = (np.abs(x % 200 - 100) < 15) & (np.abs(y % 200 - 100) < 15)

    speeds, origins = cases.station_winds()
    towards = -np.array([np.sin(np.radians(origins)), np.cos(np.radians(origins))])
    wind_fraction = cases.WIND_FRACTION if change == "wind" else 0
    return GridCase(
        cell,
        capacities=np.array([0.1402, 0.028]),
        shares=np.array([house, ~house], dtype=float),
        release=np.where(boxes, 110_000 / 900, 0),
        weekly=change == "weekly",
        seasonal=change == "season",
        wind=wind_fraction * 86_400 * speeds * towards,
        implicit_larvae=change == "wind",
    )


class Overlay:
    """The zones and the steady releases of a scenario on a square map, to be cut by any grid."""

    def __init__(self, scenario: Scenario, capacity: dict[str, float]) -> None:
        domain = scenario.domain.model_copy(update={"snap": _FINE_SNAP})
        zoning = zone_map(domain.map, domain)
        zones = np.array(zoning.zones)
        face_capacities = np.array([capacity.get(zone, capacity["default"]) for zone in zones])
        face_capacities[zones == "water"] = 0
        self._capacities = np.unique(face_capacities[face_capacities > 0])[::-1].copy()
        self._lands = [zoning.faces[face_capacities == value] for value in self._capacities]

        west, south, east, _ = shapely.total_bounds(zoning.faces)
        self._corner = np.array([west, south])
        self._side = east - west
        if abs(shapely.area(zoning.faces).sum() / self._side**2 - 1) > 1e-4:
            raise SystemExit(f"{domain.map} does not fill a square, which the grids need")

        self._releases = []  # each with its rate for a m², and the shapes that it covers
        for release in scenario.release:
            assert release.per_day is not None
            place = resolve_place(release.where, zoning.frame, 2, "release")
            assert place is not None
            within = np.isin(zones, release.where.zone or zones)
            parts = shapely.intersection(zoning.faces[within], as_shape(place))
            self._releases.append((release.per_day / shapely.area(parts).sum(), parts))

    def on_grid(self, cell: float) -> GridCase:
        """Return the case with the exact share of each zone, and of each release, in each cell."""
        count = round(self._side / cell)
        shares = np.array([self._covered(land, count) for land in self._lands])
        release = sum(rate * self._covered(parts, count) for rate, parts in self._releases)
        cell = self._side / count
        return GridCase(cell, self._capacities, shares, np.asarray(release), implicit_larvae=True)

    def _covered(self, shapes: np.ndarray, count: int) -> Floats:
        """Return the share of each cell that the shapes cover, with `count` cells to a side."""
        areas = shapes[shapely.area(shapes) > 0]
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(areas))
        points = (shapely.get_coordinates(triangles) - self._corner) * count / self._side
        corners = np.arange(len(points)).reshape(-1, 4)[:, :3]
        sizes = shapely.area(triangles) * (count / self._side) ** 2
        covered = np.zeros(count**2)
        for pieces in pixel_overlaps(points, corners, (count, count)):
            np.add.at(covered, pieces.targets, pieces.shares * sizes[pieces.cells])
        return covered.reshape(count, count).T.copy()
