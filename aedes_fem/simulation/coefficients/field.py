"""Numbers, tables by zone and formulas, as values on the mesh at any day."""

from functools import cached_property

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import reduce
from aedes_fem.scenario.formula import SPACE, TIME, Formula
from aedes_fem.scenario.values import range_text
from aedes_fem.scenario.weather import Climate
from aedes_fem.simulation.coefficients.column_gaps import column_gap
from aedes_fem.simulation.coefficients.zone_entries import Entry, names_in
from aedes_fem.solver.space.space import Space

_ALL = slice(None)
_MOST_SHAPES = 8  # each of which makes a matrix that is kept
_SAMPLES = 64  # of a cell in which a formula jumps


class Field:
    """A quantity at the owned sites, or at the cells. It is one number where it is uniform.

    Where a formula jumps inside a cell, it is averaged over that cell, unless it is `pointwise`.
    That mean is `harmonic` for a diffusion, whose resistances add up.
    """

    def __init__(
        self,
        key: str,
        zone_entries: list[Entry],
        space: Space,
        climate: Climate,
        *,
        on_cells: bool = False,
        bounds: tuple[float, float] = (0, np.inf),
        pointwise: bool = False,
        harmonic: bool = False,
    ) -> None:
        self.key, self.entries = key, zone_entries
        self._space, self._climate, self.on_cells, self.bounds = space, climate, on_cells, bounds
        self._power, names = -1 if on_cells or harmonic else 1, names_in(zone_entries)
        self.spatial = bool(names - set(TIME))  # whether it differs within a zone
        self.varies = "t" in names or any(
            climate.series[name].varies for name in names & climate.series.keys()
        )
        self.uniform = not self.spatial and all(e == zone_entries[0] for e in zone_entries)
        formulas = [] if pointwise else [e for e in zone_entries if isinstance(e, Formula)]
        self.switches = [s for e in dict.fromkeys(formulas) for s in e.switches_in(SPACE)]
        self._at_corners = not on_cells and bool(names & space.mesh.columns.keys() or self.switches)
        alike = len({getattr(entry, "text", entry) for entry in zone_entries}) == 1
        self.jumps = len(zone_entries) > 1 and (self._at_corners or not alike)  # at a kerb
        self._last: tuple[float, float | Floats] | None = None

    def at(self, day: float) -> float | Floats:
        """Return the values on a day. Collective."""
        if self._last is None or (self.varies and self._last[0] != day):
            self._last = (day, self._evaluate(day))
        return self._last[1]

    def by_zone(self, day: float) -> Floats:
        """Return the mean in each zone. Collective if the field is `spatial`."""
        space = self._space
        if self.spatial:
            zones, weights = space.site_zones, space.site_weights
            if self.on_cells:
                zones, weights = space.cell_zones, space.cell_areas
            sums = np.bincount(zones, weights * self.at(day), len(self.entries))
            return reduce(space.comm, sums) / space.zone_areas
        moment = self._moment(day)
        found = {e: e if isinstance(e, float) else e(moment) for e in set(self.entries)}
        values = np.array([found[entry] for entry in self.entries])
        self._check(~self._allowed(values), values, day)
        return values

    def values_on(self, entry: Entry, days: Floats) -> Floats:
        """Return an entry that does not depend on place, unchecked, on many days."""
        series = self._climate.series
        weather = {name: series[name].on(days) for name in names_in([entry]) & series.keys()}
        found = entry if isinstance(entry, float) else entry({"t": days} | weather)
        return np.broadcast_to(found, days.shape)

    def check(self, days: Floats) -> None:
        """Refuse a value that is out of bounds on any of these days. Collective."""
        if not self.spatial:
            allowed = [self._allowed(self.values_on(e, days)) for e in set(self.entries)]
            days = days[~np.all(allowed, axis=0)]
        for day in days:
            self.by_zone(day)

    @cached_property
    def shapes(self) -> list[float | Floats] | None:
        """Fields whose sum with the `weights` of any day it is, if a few will do. Collective."""
        if not self.varies or self.uniform:
            return [1.0 if self.uniform else self.at(0)]
        if self.spatial or len(firsts := self._distinct_zones) > _MOST_SHAPES:
            return None
        zones = self._space.cell_zones if self.on_cells else self._space.site_zones
        return [
            np.array([1.0 * (e == self.entries[z]) for e in self.entries])[zones] for z in firsts
        ]

    def weights(self, day: float) -> Floats:
        """Return the weight of each of the `shapes`."""
        return (
            self.by_zone(day)[self._distinct_zones] if self.varies or self.uniform else np.ones(1)
        )

    @cached_property
    def _distinct_zones(self) -> list[int]:
        return sorted(set(map(self.entries.index, self.entries)))

    @cached_property
    def factors(self) -> tuple[list[Entry], list[Entry]] | None:
        """By zone, a factor of place and one of time, if every entry is such a product."""
        pairs: dict[Entry, tuple[Entry, Entry]] = {}
        for entry in self.entries:
            if names_in([entry]) <= set(TIME):
                pairs[entry] = 1.0, entry
            elif isinstance(entry, Formula) and (found := entry.factors_in(TIME)):
                pairs[entry] = found
            else:
                return None
        return [pairs[e][0] for e in self.entries], [pairs[e][1] for e in self.entries]

    def mean(self, day: float) -> float:
        """Return the mean over the domain. Collective if the field is `spatial`."""
        return float(self.by_zone(day) @ self._space.zone_areas) / self._space.area

    def in_cells(self, points: Floats, day: float, cells: Integers | slice = _ALL) -> Floats:
        """Return the entries themselves, unchecked, at points given as [cell, point, axis]."""
        values = np.empty(points.shape[:2])
        for entry, (members, place) in zip(
            self.entries, self._places(self._space.cell_zones[cells], points, cells), strict=True
        ):
            values[members] = (
                entry if isinstance(entry, float) else entry(self._moment(day) | place)
            )
        return values

    def under(self, climate: Climate) -> "Field":
        """Return the same quantity in other weather."""
        return Field(
            self.key,
            self.entries,
            self._space,
            climate,
            on_cells=self.on_cells,
            bounds=self.bounds,
        )

    def _evaluate(self, day: float) -> float | Floats:
        space = self._space
        if self.uniform:
            return float(self.by_zone(day)[0])
        if not self.spatial:
            return self.by_zone(day)[space.cell_zones if self.on_cells else space.site_zones]
        shape, parts = self._parts
        values = np.empty(shape)
        wrong = np.zeros(len(self.entries))
        for zone, (entry, (members, place)) in enumerate(zip(self.entries, parts, strict=True)):
            values[members] = (
                entry if isinstance(entry, float) else entry(self._moment(day) | place)
            )
            wrong[zone] = not self._allowed(values[members]).all()
        self._check(space.largest(wrong) > 0, None, day)
        power = self._power
        with np.errstate(divide="ignore"):
            if self.switches:
                cells, weights, points = self._cut_cells
                samples = self.in_cells(points, day, cells) ** power
                values[cells] = (
                    samples.mean(axis=1)
                    if self.on_cells
                    else (samples[..., None] * weights).sum(axis=1) / weights.sum(axis=1)
                ) ** power
            # A site may span blocks with different columns, so average last.
            return space.site_mean(values**power) ** power if self._at_corners else values

    @cached_property
    def _cut_cells(self) -> tuple[Integers, Floats, Floats]:
        """The cells whose corners differ in a switch, with weights and points that sample them."""
        space = self._space
        place = dict(zip(SPACE, space.mesh.frame.to_map(space.points).T, strict=False))
        sides = (np.broadcast_to(s(place), len(space.points))[space.cells] for s in self.switches)
        cells = np.flatnonzero(sum(np.ptp(side, axis=1) for side in sides))
        weights = space.sample_weights(cells, _SAMPLES)
        return cells, weights, weights @ space.points[space.cells[cells]]

    @cached_property
    def _parts(self) -> tuple[tuple[int, ...], list[tuple[Integers, dict[str, Floats]]]]:
        """The shape of the values, and by zone their indices and the variables of place."""
        space = self._space
        if self.on_cells:
            zones, points = space.cell_zones, space.points[space.cells].mean(axis=1)
        elif self._at_corners:
            zones, points = space.cell_zones, space.points[space.cells]
        else:
            zones, points = space.site_zones, space.points[space.site_vertex]
        return points.shape[:-1], self._places(zones, points, _ALL)

    def _places(
        self, zones: Integers, points: Floats, cells: Integers | slice
    ) -> list[tuple[Integers, dict[str, Floats]]]:
        space, mesh, shape = self._space, self._space.mesh, points.shape[:-1]
        coordinates = mesh.frame.to_map(points.reshape(-1, mesh.dimension)).T
        place = {name: axis.reshape(shape) for name, axis in zip(SPACE, coordinates, strict=False)}
        for name in names_in(self.entries) & mesh.columns.keys():
            column = mesh.columns[name][space.cell_numbers[cells]]
            place[name] = column[:, None] if len(shape) > 1 else column
        members = [np.flatnonzero(zones == zone) for zone in range(len(self.entries))]
        used = names_in(self.entries) & place.keys()
        return [(m, {name: place[name][m] for name in used}) for m in members]

    def _moment(self, day: float) -> dict[str, float | Floats]:
        return {"t": day, **{name: series(day) for name, series in self._climate.series.items()}}

    def _allowed(self, values: Floats) -> np.ndarray:
        low, high = self.bounds
        return (values >= low) & (values <= high)

    def _check(self, wrong: np.ndarray, values: Floats | None, day: float) -> None:
        for zone in np.flatnonzero(wrong):
            entry = self.entries[zone]
            found = (
                "is outside that, or has no value," if values is None else f"is {values[zone]:g}"
            )
            columns = names_in([entry]) & self._space.mesh.columns.keys()
            if columns and (gap := column_gap(self._space.mesh, columns, int(zone), entry)):
                raise InputError(f"{self.key}: {gap}")
            raise InputError(
                f"{self.key}: {range_text(*self.bounds)}, but '{getattr(entry, 'text', entry)}' "
                f"{found} in the zone {self._space.mesh.zones[zone]} on day {day:g}"
            )
