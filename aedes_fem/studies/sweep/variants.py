"""The scenarios that a `[sweep]` stands for: each case, with each listed value and each sample."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.errors import AedesError, InputError, require_known
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import Sweep
from aedes_fem.studies.runner import with_few_rows


@dataclass(frozen=True)
class Variant:
    """One run of a sweep."""

    case: str  # or "" in a sweep without cases
    label: str  # shared by the samples of one choice of listed values
    swept: dict[str, object]  # the listed, sampled and linked keys, which are columns of its row
    changes: dict[str, object]  # those, and the changes of its case

    def applied_to(self, scenario: Scenario) -> Scenario | AedesError:
        """Return the scenario with these changes, or why there is none."""
        try:
            return with_few_rows(scenario.with_changes({"sweep": None} | self.changes))
        except InputError as error:
            return error

    def describe(self, number: int) -> str:
        """Return how a warning names the run of this number."""
        parts = [f"run {number}"]
        if self.case:
            parts.append(self.case)
        parts += [f"{key} = {_as_text(value)}" for key, value in self.swept.items()]
        return ", ".join(parts)


def variants_of(sweep: Sweep) -> list[Variant]:
    """Return every combination of a case, the listed values and a sample."""
    if sweep.is_empty:
        raise InputError("there is nothing to sweep: give --vary, or a [sweep] table")
    if both := sweep.vary.keys() & sweep.sample.keys():
        raise InputError(
            f"sweep: {min(both)} has both a list of values and a range. Give one of them."
        )
    cases = sweep.cases or {"": {}}
    samples = _samples(sweep)
    count = len(cases) * len(samples) * math.prod(len(values) for values in sweep.vary.values())
    limits.refuse_above(limits.RUNS, count, "runs in the sweep", "Vary fewer keys at once.")

    variants = []
    for case, case_changes in cases.items():
        for values in itertools.product(*sweep.vary.values()):
            listed = dict(zip(sweep.vary, values, strict=True))
            label = _label(sweep, case, listed)
            for sample in samples:
                swept = listed | sample | _linked(sweep, listed | sample)
                variants.append(Variant(case, label, swept, changes=case_changes | swept))
    return variants


def check_cases(scenario: Scenario) -> None:
    """Refuse a `[sweep]` with a case whose first variant is no valid scenario."""
    first_by_case = {variant.case: variant for variant in reversed(variants_of(scenario.sweep))}
    for case, variant in first_by_case.items():
        built = variant.applied_to(scenario)
        if isinstance(built, AedesError):
            key = f"sweep.cases.{case}" if case else "sweep"
            raise InputError(f"{key}: {built}")


def _samples(sweep: Sweep) -> list[dict[str, float]]:
    """Return a Latin hypercube. Every case gets the same one, so that comparisons are paired."""
    if not sweep.sample:
        return [{}]
    random = np.random.default_rng(sweep.seed)
    count = sweep.samples
    columns = {}
    for key, (low, high) in sweep.sample.items():
        in_strata = random.permutation(count) + random.random(count)
        columns[key] = low + (high - low) * in_strata / count
    return [{key: float(column[n]) for key, column in columns.items()} for n in range(count)]


def _linked(sweep: Sweep, values: Mapping[str, object]) -> dict[str, float]:
    """Return the value of each key that is a formula of the swept numbers."""
    numbers = {
        _short_name(key, sweep): value
        for key, value in values.items()
        if isinstance(value, int | float)
    }
    linked = {}
    for key, text in sweep.link.items():
        formula = Formula(str(text))
        for name in sorted(formula.names):
            require_known(name, numbers, "swept number", f"sweep.link.{key}")
        linked[key] = float(formula(numbers))
    return linked


def _label(sweep: Sweep, case: str, listed: Mapping[str, object]) -> str:
    parts = [case] if case else []
    parts += [f"{_short_name(key, sweep)} = {_as_text(value)}" for key, value in listed.items()]
    return ", ".join(parts) or "the scenario"


def _short_name(key: str, sweep: Sweep) -> str:
    """Return the last part of a key, or all of it where that part is shared or is a number."""
    last = key.rpartition(".")[2]
    others = [other for other in (*sweep.vary, *sweep.sample) if other != key]
    shared = any(other.endswith(f".{last}") for other in others)
    if last.isidentifier() and not shared:
        return last
    return key.replace(".", "_")


def _as_text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
