"""The cases that each plan averts, and at what cost: in each run, and over a plan's samples.

A run is set against the same variant without control, and so with the same sample. A place is the
name of an area, or None for the whole map.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from aedes_fem.base.display import figure
from aedes_fem.base.errors import AedesError
from aedes_fem.results.dengue import CASES, has_dengue
from aedes_fem.results.result import Result
from aedes_fem.studies.sweep.records import Averted, AvertedInRun
from aedes_fem.studies.sweep.variants import Variant

BAND = (0.05, 0.5, 0.95)  # the quantiles over a variant's samples

# A smaller share of the cases cannot be told from the difference that other time steps make. It was
# set by hand. The plan that does nothing in tests/studies/test_sweep_cases.py shows if it is low.
NEGLIGIBLE_SHARE = 0.001
_UNREACHED = 1e-6  # of the map's cases: an area with fewer has only what rounding leaves there
_UNLIKE_BASELINES = 1.1  # a ratio of their cases
_UNBOUNDED = 1e300  # stands for an infinite cost, between which quantiles cannot interpolate


class Comparison(NamedTuple):
    """A variant's run and its run without control. An error stands for one that failed."""

    variant: Variant
    result: Result | AedesError
    control: Result | AedesError


def has_cases(comparisons: Iterable[Comparison]) -> bool:
    """Return whether every run that succeeded counts human cases."""
    results = [result for _, result, _ in comparisons if isinstance(result, Result)]
    return all(result.summary["cases"] is not None for result in results)


def averted_in_run(comparison: Comparison, place: str | None) -> AvertedInRun:
    """Return the figures of one run. Each is None where it is not known, or would mislead."""
    cases = _cases(comparison.result, place)
    without_control = _cases(comparison.control, place)
    figures: AvertedInRun = {
        "cases": cases,
        "cases_without_control": without_control,
        "cases_averted": None,
        "share_averted": None,
        "cost_per_case_averted": None,
    }
    if cases is None or without_control is None:
        return figures
    averted = without_control - cases
    figures["cases_averted"] = averted
    if without_control > _UNREACHED * (_cases(comparison.control, None) or 0):
        figures["share_averted"] = averted / without_control
    cost = _whole_cost(comparison.result)
    if cost is not None and _averts(figures):
        figures["cost_per_case_averted"] = cost / averted
    return figures


def averted_by_plan(
    plans: Mapping[str, Sequence[Comparison]], place: str | None
) -> dict[str, Averted]:
    """Return each plan's medians, bands and ranks in a place, from its runs that succeeded."""
    runs = {
        label: [averted_in_run(comparison, place) for comparison in samples]
        for label, samples in plans.items()
    }
    shares_best = _shares_best(plans, runs)
    records = {label: _over_samples(plans[label], runs[label]) for label in plans}

    def most_averted(label: str) -> tuple[float, float]:
        """Plans that avert the same, as all do without control, go by the fewest cases."""
        return -(records[label]["cases_averted"] or 0), records[label]["cases"] or 0

    known = [label for label in plans if records[label]["cases_averted"] is not None]
    for rank, label in enumerate(sorted(known, key=most_averted), start=1):
        records[label]["rank"] = rank
        records[label]["share_best"] = shares_best.get(label)

    ratios = {label: record["cost_per_case_averted"] for label, record in records.items()}
    known_ratios = {label: ratio for label, ratio in ratios.items() if ratio is not None}
    for rank, label in enumerate(sorted(known_ratios, key=known_ratios.__getitem__), start=1):
        records[label]["cost_rank"] = rank
    return records


def have_unlike_baselines(records: Iterable[Averted]) -> bool:
    """Return whether the plans have very different cases without control."""
    baselines = [record["cases_without_control"] for record in records]
    known = [cases for cases in baselines if cases is not None]
    return max(known, default=0) > _UNLIKE_BASELINES * min(known, default=0)


def baseline_warnings(records: Mapping[str, Averted]) -> list[str]:
    """Return what makes the cases averted on the whole map hard to compare."""
    baselines = {}
    for label, record in records.items():
        if record["cases_without_control"] is not None:
            baselines[label] = record["cases_without_control"]
    if not any(record["cases_averted"] for record in records.values()):
        return []
    fewest = min(baselines, key=baselines.__getitem__)
    most = max(baselines, key=baselines.__getitem__)
    warnings = []
    if have_unlike_baselines(records.values()):
        warnings.append(
            f"the plans do not start from the same epidemic: without control, '{most}' has "
            f"{figure(baselines[most])} cases and '{fewest}' has {figure(baselines[fewest])}. A "
            "plan can avert only the cases of its own baseline, so the ranking favours the first. "
            "Make the baselines agree, or compare the shares averted."
        )
    if baselines[most] < 1:
        warnings.append(
            "there is less than one case even without control, so the cases averted are fractions "
            "of a person"
        )
    return warnings


def quantiles(cells: Iterable[float | None]) -> list[float | None]:
    """Return the quantiles `BAND` of the cells that have a value. One with no bound is None."""
    values = [min(cell, _UNBOUNDED) for cell in cells if cell is not None]
    if not values:
        return [None] * len(BAND)
    ends = np.quantile(values, BAND)
    above = np.quantile(values, BAND, method="higher")
    return [float(end) if top < _UNBOUNDED else None for end, top in zip(ends, above, strict=True)]


def _cases(result: Result | AedesError, place: str | None) -> float | None:
    """Only `[dengue]` counts the cases by area."""
    if not isinstance(result, Result):
        return None
    if place is None:
        return result.summary["cases"]
    if place in result.areas and has_dengue(result.summary["model"]):
        return float(result.areas[place][CASES][-1])
    return None


def _whole_cost(result: Result | AedesError) -> float | None:
    """Return the cost of a run, unless some of its interventions have none."""
    if not isinstance(result, Result) or None in result.summary.get("costs", {}).values():
        return None
    return result.summary.get("cost")


def _averts(run: AvertedInRun) -> bool:
    return (run["share_averted"] or 0) > NEGLIGIBLE_SHARE


def _over_samples(samples: Sequence[Comparison], runs: Sequence[AvertedInRun]) -> Averted:
    """A sample that averts nothing has an unbounded cost for each case, and is not left out."""
    ratios = []
    for sample, run in zip(samples, runs, strict=True):
        if run["cases_averted"] is not None and _whole_cost(sample.result) is not None:
            ratios.append(run["cost_per_case_averted"] if _averts(run) else math.inf)

    _, cases, _ = quantiles(run["cases"] for run in runs)
    _, without_control, _ = quantiles(run["cases_without_control"] for run in runs)
    fewest, averted, most = quantiles(run["cases_averted"] for run in runs)
    lowest_share, share, highest_share = quantiles(run["share_averted"] for run in runs)
    cheapest, ratio, dearest = quantiles(ratios)
    return {
        "rank": None,
        "cost_rank": None,
        "cases": cases,
        "cases_without_control": without_control,
        "cases_averted": averted,
        "cases_averted_band": [fewest, most],
        "share_averted": share,
        "share_averted_band": [lowest_share, highest_share],
        "cost_per_case_averted": ratio,
        "cost_per_case_averted_band": [cheapest, dearest],
        "share_best": None,
    }


def _shares_best(
    plans: Mapping[str, Sequence[Comparison]], runs: Mapping[str, Sequence[AvertedInRun]]
) -> dict[str, float]:
    """Return how often each plan averts the most, in the samples that every plan has."""
    by_sample: dict[int, dict[str, float]] = {}
    for label, samples in plans.items():
        for sample, run in zip(samples, runs[label], strict=True):
            if (averted := run["cases_averted"]) is not None:
                in_sample = by_sample.setdefault(sample.variant.sample, {})
                in_sample[label] = averted if _averts(run) else 0.0

    complete = [averted for averted in by_sample.values() if len(averted) == len(plans)]
    if not complete:
        return {}
    wins: Counter[str] = Counter()
    for in_sample in complete:
        most = max(in_sample.values())
        if most > 0:
            wins.update(label for label in plans if in_sample[label] == most)
    return {label: wins[label] / len(complete) for label in plans}
