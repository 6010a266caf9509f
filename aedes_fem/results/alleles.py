"""Allele frequencies, from the counts of the species that carry them."""

from collections.abc import Mapping, Sequence

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.base.files import csv_text
from aedes_fem.results.summary_format import ModelSummary


def carriers(model: ModelSummary, among: str | Sequence[str] | None = None) -> list[str]:
    """Return the species with alleles that `among` names, each by itself or by its stage.

    By default they are all the mobile ones, or all of them if none is mobile.
    """
    with_alleles = _species_with_alleles(model)
    if not with_alleles:
        raise InputError(f"this run of {model['name']} has no species with alleles")
    if among is None:
        mobile = [name for name in with_alleles if name in model["mobile"]]
        return mobile or with_alleles

    groups = {name: [name] for name in with_alleles} | carrier_groups(model)
    chosen = []
    for name in [among] if isinstance(among, str) else among:
        require_known(name, groups, "stage or species with alleles", "among")
        chosen += groups[name]
    if not chosen:
        raise InputError("among: name at least one stage or species")
    return list(dict.fromkeys(chosen))


def carrier_groups(model: ModelSummary) -> dict[str, list[str]]:
    """Return the species of each stage that has several genotypes, or else the `carriers`."""
    with_alleles = set(_species_with_alleles(model))
    stages = {
        stage: species
        for stage, species in model["stages"].items()
        if len(species) > 1 and set(species) <= with_alleles
    }
    return stages or {"adults": carriers(model)}


def _species_with_alleles(model: ModelSummary) -> list[str]:
    carrying = {name for shares in model.get("alleles", {}).values() for name in shares}
    return [name for name in model["species"] if name in carrying]


def frequency(shares: Mapping[str, float], counts: Mapping[str, Floats]) -> Floats:
    """Return an allele's frequency among the species in `counts`, and NaN where there are none.

    `shares` has the allele's share of its locus in each species that carries it.
    """
    present = np.clip(list(counts.values()), 0, None)
    with np.errstate(invalid="ignore"):
        return np.array([shares.get(name, 0) for name in counts]) @ present / present.sum(axis=0)


def allele_table(model: ModelSummary, days: Floats, totals: Mapping[str, Floats]) -> str:
    """Return the text of alleles.csv, with a row for each day and stage."""
    frequencies = {}  # by stage, and then by allele and day
    for stage, species in carrier_groups(model).items():
        counts = {name: totals[name] for name in species}
        frequencies[stage] = [frequency(shares, counts) for shares in model["alleles"].values()]

    rows: list[list[object]] = [["day", "stage", *model["alleles"]]]
    for index, day in enumerate(days):
        for stage, by_allele in frequencies.items():
            rows.append([day, stage, *(by_day[index] for by_day in by_allele)])
    return csv_text(rows)
