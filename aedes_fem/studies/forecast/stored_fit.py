"""A fit as it was stored, and the checks that a scenario is still the one that was fitted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, cast

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.text import read_json
from aedes_fem.models.catalogue import is_registered
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.schema import INTERVENTIONS
from aedes_fem.studies.fit.estimation import is_scenario_key
from aedes_fem.studies.fit.fit_data import FitTable, settings_with
from aedes_fem.studies.fit.inference.posterior import Hyperparameters
from aedes_fem.studies.fit.predictions import weekly_offsets
from aedes_fem.studies.fit.ranges import Range
from aedes_fem.studies.fit.records import ObservationsRecord, TableRecord

# The keys that may change from week to week. What the others of them do to the model, as a new
# weather file or mesh may, shows in the offsets.
_FREE_KEYS = (
    *("title", "days", "start", "output", "probe", "area", "sweep", "fit", "observations"),
    *("weather.file", "weather.years_back", "weather.longest_gap", "domain.mesh", *INTERVENTIONS),
)
# A fitted week's offset may move so far, in a tenth of the weeks, without a warning. This was set
# by hand, above the noise of the time steps. If it is too low, an unchanged scenario is warned of.
_MOST_MOVED = 0.05
_REMEDY = "Fit this scenario again, or forecast with the one that was fitted."


@dataclass(frozen=True)
class StoredFit:
    """What fit.json says."""

    path: Path
    record: ObservationsRecord

    @classmethod
    def read(cls, folder: Path) -> "StoredFit":
        """Read the fit in a folder, and refuse one from which nothing can be forecast."""
        path = folder / "fit.json" if folder.is_dir() else folder
        record = cast(ObservationsRecord, read_json(path))
        if not isinstance(record, dict) or record.get("kind") != "observations":
            raise InputError(f"{path}: --fit needs the results of `fit SCENARIO.toml`")
        tables = record.get("tables")
        if not tables or any("weekly_offsets" not in table for table in tables):
            raise InputError(
                f"{path} is from an earlier release, which did not store all that a forecast "
                "needs. Run `fit` again."
            )
        return cls(path, record)

    @property
    def ranges(self) -> dict[str, Range]:
        """The range of each unknown."""
        return {key: Range(low, high) for key, (low, high) in self.record["ranges"].items()}

    @property
    def values(self) -> dict[str, float]:
        """The fitted value of each unknown."""
        return {key: cast(float, self.record["parameters"][key]["value"]) for key in self.ranges}

    @property
    def point(self) -> Floats:
        """The fitted values, in the unit cube."""
        values = self.values
        return np.array([span.share(values[key]) for key, span in self.ranges.items()]).clip(0, 1)

    def interventions_in_place_of(self, scenario: Scenario) -> dict[str, list[Any]]:
        """Return the fit's tables for each kind of intervention in which a scenario differs.

        Refuse a scenario that differs in anything else on which the fitted values depend.
        """
        varied = [key for key in self.ranges if is_scenario_key(key)]
        then = cast(dict[str, Any], self.record["scenario"])
        now = scenario.to_dict()
        differing = [key for key in _differences("", then, now) if not _is_under(key, varied)]
        for key in differing:
            if not _may_differ(key, then):
                raise InputError(
                    f"the scenario differs in {key} from the one that {self.path} was fitted to. "
                    f"Only interventions, observations and the weather's file may. {_REMEDY}"
                )
        for key in varied:
            table = ".".join(key.split(".")[:2])
            changed = [other for other in differing if _is_under(other, [table])]
            if _is_under(key, INTERVENTIONS) and changed:
                raise InputError(
                    f"{key} was fitted, but {changed[0]} has changed since. Leave that table as it "
                    "was, and add the plan's tables after it."
                )

        earlier: dict[str, list[Any]] = {}
        for kind in INTERVENTIONS:
            if any(_is_under(key, [kind]) for key in differing):
                earlier[kind] = list(then.get(kind, []))
                # The scenario's own copy of a table has the paths that its files have today.
                for number in range(len(earlier[kind])):
                    if not any(_is_under(key, [f"{kind}.{number}"]) for key in differing):
                        earlier[kind][number] = now[kind][number]
        return earlier

    def require_same_tables(self, tables: list[FitTable], start: date | None) -> None:
        """Refuse tables that are not the fit's, or that count their days from another date."""
        first_day = start.isoformat() if start else None
        if first_day != self.record["start"]:
            raise InputError(
                f"the scenario starts on {first_day or 'no date'}, but the fit started on "
                f"{self.record['start'] or 'no date'}. {_REMEDY}"
            )
        stored = {table["name"]: table for table in self.record["tables"]}
        names = [table.name for table in tables]
        if set(names) != stored.keys():
            raise InputError(
                f"the scenario's tables of observations are {names}, but those of {self.path} are "
                f"{list(stored)}. {_REMEDY}"
            )
        for table in tables:
            record = stored[table.name]
            pairs = {
                "kind": (table.rows.kind, record["kind"]),
                "species": (table.caught.species, record["species"]),
                "among": (table.caught.among, record["among"]),
                "catch": (table.catch, record["given_catch"]),
            }
            for what, (now, then) in pairs.items():
                if now != then:
                    problem = f"the observations' {what} is {now}, but in the fit it was {then}"
                    raise InputError(f"{table.about(problem)}. {_REMEDY}")

    def of(self, table: FitTable) -> TableRecord:
        """Return what was found for a table."""
        return next(record for record in self.record["tables"] if record["name"] == table.name)

    def hyperparameters(self, table: FitTable) -> Hyperparameters:
        """Return θ, with the table's fitted rows as its sample."""
        record = self.of(table)
        if table.fitted.any():
            sample = replace(table.sample(settings_with(record["effects"])), unit=record["unit"])
            scales = {name: list(effect.scales) for name, effect in sample.effects.items()}
            if scales == {name: list(values) for name, values in record["effects"].items()}:
                return Hyperparameters(sample, record["concentration"], record["effects"])
        problem = (
            f"the rows that were fitted, up to day {record['last_fitted_day']:g}, are missing or "
            "have changed too much. Keep them among the observations, or fit again."
        )
        raise InputError(table.about(problem))

    def doubts(self, table: FitTable, offset: Floats) -> list[str]:
        """Return a warning for each way in which the fit may not serve a table with this offset."""
        record = self.of(table)
        doubts = []
        if record["rejections"]:
            doubts.append(
                f"the fit's residuals reject its model: {'; '.join(record['rejections'])}"
            )
        if table.fitted.sum() != record["fitted"]["rows"]:
            doubts.append(
                f"the fitted days now have {table.fitted.sum():,} rows, where the fit had "
                f"{record['fitted']['rows']:,}"
            )
        then = record["weekly_offsets"]
        now = weekly_offsets(table, offset)
        moves = [abs(now[week] - then[week]) for week in now.keys() & then.keys()]
        moved = float(np.quantile(moves, 0.9)) if moves else 0.0
        if moved > _MOST_MOVED:
            doubts.append(
                "the model no longer gives what it gave in the fitted weeks: a tenth of them are "
                f"off by a factor of {np.exp(moved):.3g} or more. Its file, the map, the weather "
                "or a past intervention has changed, so the fitted values may be wrong. Fit again."
            )
        return [table.about(doubt) for doubt in doubts]


def _may_differ(key: str, fitted: dict[str, Any]) -> bool:
    section, _, name = key.partition(".")
    if section == "constants":  # a plan may bring its own
        return name not in fitted.get("constants", {})
    if section == "solver":
        return name != "well_mixed"
    if section == "model":  # a script's model is written to a file for fitted.toml
        return is_registered(fitted["model"])
    return _is_under(key, _FREE_KEYS)


def _is_under(key: str, tables: list[str] | tuple[str, ...]) -> bool:
    return any(key == table or key.startswith(f"{table}.") for table in tables)


def _differences(key: str, then: Any, now: Any) -> Iterator[str]:
    """Yield the dotted keys whose values differ. A file may have moved to another folder."""
    if isinstance(then, list) or isinstance(now, list):
        then, now = (dict(enumerate(one)) if isinstance(one, list) else one for one in (then, now))
    if isinstance(then, dict | None) and isinstance(now, dict | None):
        then, now = then or {}, now or {}
        for name in dict.fromkeys([*then, *now]):
            yield from _differences(f"{key}.{name}".lstrip("."), then.get(name), now.get(name))
    elif _comparable(then) != _comparable(now):
        yield key


def _comparable(value: object) -> object:
    if isinstance(value, str | Path) and Path(value).is_absolute():
        return Path(value).name
    return str(value) if isinstance(value, date) else value
