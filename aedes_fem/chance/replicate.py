"""What is kept of one replicate."""

from dataclasses import dataclass

from aedes_fem.base.arrays import Floats, Integers


@dataclass(frozen=True)
class Replicate:
    """One course of a scenario with whole individuals.

    Rows are those of a run, on its `row_days`, and show the moment before a day's releases.
    Species are in the model's order, and include their parts. An individual near the edge of a
    zone or an area counts by the share of its place that lies inside, so those are not whole.
    """

    number: int
    totals: Integers  # [row, species], on the whole map
    zones: Floats  # [row, zone, species]
    areas: Floats  # [row, area, species]
    means: Floats  # [species], on the whole map over all the days
    area_means: Floats  # [area, species]
    survivors: Integers  # [index] of `Places`, on the last day, with the parts included
    released: dict[str, int]  # by the key of each release that comes in pulses
    switches: dict[str, list[float]]  # days on, off, on…, by the key of a triggered intervention
