"""What became of the mosquitoes, the alleles and the virus in a run's replicates."""

from collections.abc import Iterator

from aedes_fem.base.files import csv_text
from aedes_fem.chance.lineages import lineages_of
from aedes_fem.models import Model
from aedes_fem.results.odds import odds_of, wilson_interval
from aedes_fem.results.replicates import Presence, Replicates
from aedes_fem.results.summary_format import Fate


def fates_of(model: Model, replicates: Replicates) -> list[Fate]:
    """Return the fate of each lineage that occurs, on the map and then in each area.

    The first is always that of the mosquitoes on the map. What all of them carry has no other.
    """
    mosquitoes, *others = lineages_of(model)
    everyone = replicates.count(mosquitoes.species)
    occurring = []
    for lineage in others:
        carriers = replicates.count(lineage.species)
        if carriers.any() and (carriers != everyone).any():
            occurring.append(lineage)
    fates: list[Fate] = []
    for area in (None, *replicates.areas):
        for lineage in (mosquitoes, *occurring):
            presence = Presence(replicates.count(lineage.species, area) > 0)
            fate: Fate = {
                "of": lineage.name,
                "area": area,
                "species": list(lineage.species),
                "none_left": odds_of(presence.none_left[:, -1]),
                "vanished": odds_of(presence.has_vanished[:, -1]),
                "came_back": odds_of(presence.came_back[:, -1]),
                "never_there": odds_of(presence.none_left.all(axis=1)),
            }
            fates.append(fate)
    return fates


def elimination_table(fates: list[Fate], replicates: Replicates) -> str:
    """Return the text of elimination.csv, with a line for each fate and day."""

    def lines(fate: Fate) -> Iterator[list[object]]:
        presence = Presence(replicates.count(fate["species"], fate["area"]) > 0)
        columns = []
        for happened in (presence.none_left, presence.came_back):
            counts = happened.sum(axis=0)
            columns += [counts / len(replicates), *wilson_interval(counts, len(replicates))]
        for day, *values in zip(replicates.days, *columns, strict=True):
            yield [day, fate["of"], fate["area"], *values]

    header = ["day", "of", "area"]
    for name in ("none_left", "came_back"):
        header += [name, f"{name}_low", f"{name}_high"]
    return csv_text([header, *(line for fate in fates for line in lines(fate))])
