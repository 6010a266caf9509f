"""A scenario as plain data, which both the product and the reference are given."""

import json
import shutil
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

import tomli_w

USER_MODELS = Path(__file__).parent / "user_models"
INTERVENTIONS = ("release", "spray", "larvicide", "trap", "source_reduction")
MAP, WEATHER = "map.geojson", "weather.csv"


@dataclass
class Case:
    """`scenario` is the content of the TOML file. The rest is what it names or implies."""

    scenario: dict
    size: list  # [length] or [width, height]
    zones: list = field(default_factory=list)  # (name, box) pairs that tile the map
    daily: dict = field(default_factory=dict)  # the weather file's columns, from day 0
    knots: list = field(default_factory=list)  # days that bracket the features of formulas
    edges: list = field(default_factory=list)  # the same, in x
    lines: dict = field(default_factory=dict)  # the points of a barrier, by the name of its file
    ranks: int = 1
    tags: list = field(default_factory=list)

    def ask_for(self, accuracy):
        """Leave the cells and the steps to the program."""
        del self.scenario["domain"]["cell_size"]
        self.scenario["solver"] = {"accuracy": accuracy}

    def interventions(self):
        """Return (kind, table) pairs."""
        return [(kind, item) for kind in INTERVENTIONS for item in self.scenario.get(kind, [])]

    def places(self):
        """Return every `where` in the scenario."""
        tables = [item for _, item in self.interventions()]
        tables += [item["trigger"] for item in tables if "trigger" in item]
        tables += self.scenario.get("initial", {}).values()
        return [item["where"] for item in tables if isinstance(item, dict) and "where" in item]

    def write(self, folder):
        """Write the scenario and the files that it names, and return its path."""
        folder.mkdir(parents=True, exist_ok=True)
        if self.scenario["model"].endswith(".py"):
            shutil.copy(USER_MODELS / self.scenario["model"], folder)
        if self.zones:
            (folder / MAP).write_text(json.dumps(self._map()))
        for name, points in self.lines.items():
            line = _feature("LineString", points)
            (folder / name).write_text(json.dumps(_collection([line])))
        if self.daily:
            (folder / WEATHER).write_text(self._weather())
        (folder / "scenario.toml").write_text(tomli_w.dumps(self.scenario))
        return folder / "scenario.toml"

    def _map(self):
        return _collection(
            [
                _feature("Polygon", [[[w, s], [e, s], [e, n], [w, n], [w, s]]], zone=name)
                for name, (w, s, e, n) in self.zones
            ]
        )

    def _weather(self):
        first = self.scenario.get("start", date(2023, 1, 1))
        rows = [
            [first + timedelta(day), *values]
            for day, values in enumerate(zip(*self.daily.values(), strict=True))
        ]
        return "".join(",".join(map(str, row)) + "\n" for row in [["date", *self.daily], *rows])


def _feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def _collection(features):
    crs = {"type": "name", "properties": {"name": "local"}}
    return {"type": "FeatureCollection", "crs": crs, "features": features}
