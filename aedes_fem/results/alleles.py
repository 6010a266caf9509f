"""Allele frequencies, from the counts of the species that carry them."""

from collections.abc import Mapping, Sequence

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.base.files import csv_text
from aedes_fem.results.summary_format import ModelSummary


def carriers(model: ModelSummary, among: str | Sequence[str] | None = None) -> list[str]:
    """Return the species of these stages or names. By default, all with alleles that move."""
    alleles = model.get("alleles", {})
    known = [name for name in model["species"] if any(name in own for own in alleles.values())]
    if not known:
        raise InputError(f"this run of {model['name']} has no species with alleles")
    if among is None:
        return [name for name in known if name in model["mobile"]] or known
    groups = {name: [name] for name in known} | carrier_groups(model)
    chosen = []
    for name in [among] if isinstance(among, str) else among:
        require_known(name, groups, "stage or species with alleles", "among")
        chosen += groups[name]
    if not chosen:
        raise InputError("among: name at least one stage or species")
    return list(dict.fromkeys(chosen))


def carrier_groups(model: ModelSummary) -> dict[str, list[str]]:
    """Return the species of each stage that has several genotypes, or else the `carriers`."""
    known = {name for shares in model["alleles"].values() for name in shares}
    stages = {stage: own for stage, own in model["stages"].items() if own[1:] and {*own} <= known}
    return stages or {"adults": carriers(model)}


def frequency(shares: Mapping[str, float], counts: Mapping[str, Floats]) -> Floats:
    """Return an allele's share of its locus among these species, and NaN where there are none."""
    present = np.clip(list(counts.values()), 0, None)
    with np.errstate(invalid="ignore"):
        return np.array([shares.get(name, 0) for name in counts]) @ present / present.sum(axis=0)


def allele_table(model: ModelSummary, days: Floats, totals: Mapping[str, Floats]) -> str:
    """Return the text of alleles.csv, with a row for each day and stage."""
    columns = {
        stage: [
            frequency(s, {name: totals[name] for name in own}) for s in model["alleles"].values()
        ]
        for stage, own in carrier_groups(model).items()
    }
    rows = [
        [day, stage, *(values[index] for values in found)]
        for index, day in enumerate(days)
        for stage, found in columns.items()
    ]
    return csv_text([["day", "stage", *model["alleles"]], *rows])
