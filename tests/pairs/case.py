"""A tiny scenario that features add to, and the roles that they and the studies refer to.

The map is 60 by 40 m. Whatever a feature does repeats every `HALF` days, so that the second half of
a run is the same scenario as the first.
"""

import itertools
from dataclasses import dataclass, field
from pathlib import Path

import shapely

import aedes_fem
from aedes_fem import Scenario

DAYS, HALF = 8, 4
WIDTH, HEIGHT = 60, 40


@dataclass
class Case:
    folder: Path
    content: dict = field(default_factory=dict)
    # Of the model
    females: str = ""  # a wild species that moves
    released: str = ""
    mortality: str = ""  # the parameter of the females' deaths
    # Of the domain
    dimension: int = 2
    crs: str | None = None
    origin: tuple = (0, 0)
    metre: tuple = (1, 1)  # in the map's coordinates
    zone: str = "domain"
    file_prefix: str = ""

    def __post_init__(self):
        self._numbers = itertools.count()
        self.content |= {
            "days": DAYS,
            "parameters": {"diffusion": 100},
            "solver": {"cross_check": False},  # `report` measures the error
            "output": {"report": False},
        }

    def add(self, kind, **table):
        self.content.setdefault(kind, []).append(table)

    def scale_capacity(self, factor):
        parameters = self.content["parameters"]
        parameters["capacity"] = f"{parameters.get('capacity', 0.14)} * ({factor})"

    def point(self, x, y):
        """Return a place, given in metres from the south-west corner, in the map's coordinates."""
        position = [self.origin[0] + x * self.metre[0], self.origin[1] + y * self.metre[1]]
        return position[: self.dimension]

    def box(self, west, east):
        return {"box": [*self.point(west, 0), *self.point(east, HEIGHT)]}

    def polygon(self, west, east, margin=0):
        """Return a band across the map, which reaches a `margin` beyond it."""
        (x, y), (dx, dy) = self.origin, self.metre
        return shapely.box(
            x + west * dx, y - margin * dy, x + east * dx, y + (HEIGHT + margin) * dy
        )

    @property
    def eastwards(self):
        """A formula that runs from 0 in the west to 1 in the east."""
        return f"((x - ({self.origin[0]})) / {WIDTH * self.metre[0]})"

    @property
    def size_key(self):
        """The dotted key that says how large the first release is."""
        (size,) = self.content["release"][0].keys() & {"per_day", "count", "ratio"}
        return f"release.0.{size}"

    @property
    def size(self):
        return self.content["release"][0][self.size_key.rpartition(".")[2]]

    def path(self, name):
        """Return a path that has not been used."""
        return self.folder / f"{self.file_prefix}{next(self._numbers)}-{name}"

    def table(self, name, header, rows):
        """Write a CSV file. A column called x is followed by y, unless this is an interval."""
        if "x" in header and self.dimension == 2:
            header = [*header[: header.index("x") + 1], "y", *header[header.index("x") + 1 :]]
        path = self.path(name)
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
        return path

    def scenario(self, changes=None):
        return Scenario.from_dict(self.content).with_changes(changes or {})

    def run(self, changes=None, out=None):
        """Return the plain run, which is what a study's answer is set against."""
        return aedes_fem.run(self.scenario(changes), out)
