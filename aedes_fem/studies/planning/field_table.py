"""A plan as a field team gets it: a row for each date and place, which `log` replays."""

from datetime import timedelta
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.files import csv_text
from aedes_fem.geometry.frame import in_degrees
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.planning.campaign import Campaign, Plan

_WHOLE_MAP = "the whole map"
_WHOLE_FROM = 100  # mosquitoes in a mean row. Fewer stand for densities, as on a map of 1 m².


def counts_of(campaign: Campaign, plan: Plan) -> tuple[Floats, Floats]:
    """Return the days, and the counts by day and place. They are rounded down, to keep to a cap."""
    days, totals = campaign.batches(plan)
    counts = np.outer(totals, plan.points.shares[plan.points.shares > 0] if plan.points else [1])
    return days, np.floor(counts + 1e-9) if counts.mean() >= _WHOLE_FROM else counts


def field_table(campaign: Campaign, plan: Plan) -> str:
    """Return the text of the table."""
    days, counts = counts_of(campaign, plan)
    start, frame = campaign.scenario.start, campaign.frame
    dated = start is not None and not (days % 1).any()
    times = [str(start + timedelta(day)) if start and dated else day for day in days.tolist()]
    if plan.points:
        columns = ["longitude", "latitude"] if in_degrees(frame.crs) else ["x", "y"]
        points = plan.points.on_map(frame)
        places: list[list[object]] = [
            [number, x, y] for number, (x, y, _) in enumerate(points, start=1)
        ]
    else:
        columns, places = [], [[_name_of(campaign.release.where)]]
    rows = [
        [time, *place, count]
        for time, by_place in zip(times, counts.tolist(), strict=True)
        for place, count in zip(places, by_place, strict=True)
        if count
    ]
    return csv_text([["date" if dated else "day", "place", *columns, "count"], *rows])


def replaying(campaign: Campaign, plan: Plan, table: Path) -> Scenario:
    """Return the scenario whose first release replays such a table."""
    release: dict[str, object] = {"species": campaign.release.species, "log": str(table.absolute())}
    if plan.points:
        return campaign.with_releases([release])
    if campaign.release.where == Place():  # a log with an unread column would warn of it
        release["keep"] = {"place": _WHOLE_MAP}
    else:
        release["where"] = campaign.scenario.to_dict()["release"][0]["where"]
    return campaign.with_releases([release])


def _name_of(place: Place) -> str:
    if place == Place():
        return _WHOLE_MAP
    return "the release area" if place != Place(zone=place.zone) else " and ".join(place.zone or ())
