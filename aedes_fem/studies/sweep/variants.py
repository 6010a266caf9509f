"""The scenarios that a `[sweep]` stands for: each case, with each listed value and each sample."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.errors import AedesError, InputError, require_known
from aedes_fem.models import Model
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import Sweep
from aedes_fem.studies.fit.draws import Draws, draws_of
from aedes_fem.studies.runner import with_few_rows


@dataclass(frozen=True)
class Variant:
    """One run of a sweep."""

    case: str  # or "" in a sweep without cases
    label: str  # shared by the samples of one choice of listed values
    sample: int  # its number. Variants with the same one have the same sampled values
    swept: dict[str, object]  # the listed, sampled and linked keys, which are columns of its row
    changes: dict[str, object]  # those, and the changes of its case
    left_out: tuple[str, ...] = ()  # the sampled keys that only other variants' models have

    def applied_to(self, scenario: Scenario) -> Scenario | AedesError:
        """Return the scenario with these changes, or why there is none."""
        try:
            return with_few_rows(scenario.with_changes({"sweep": None} | self.changes))
        except InputError as error:
            return error

    def without(self, keys: tuple[str, ...]) -> "Variant":
        """Return the variant that leaves these sampled keys alone."""
        changes = {key: value for key, value in self.changes.items() if key not in keys}
        return replace(self, changes=changes, left_out=keys)

    def describe(self, number: int) -> str:
        """Return how a warning names the run of this number."""
        parts = [f"run {number}"]
        if self.case:
            parts.append(self.case)
        for key, value in self.swept.items():
            if key not in self.left_out:
                parts.append(f"{key} = {_as_text(value)}")
        return ", ".join(parts)


def fitted_draws(sweep: Sweep) -> Draws | None:
    """Return the draws from the sweep's `fit`, if it has one."""
    if sweep.fit is None:
        return None
    draws = draws_of(sweep.fit, sweep.samples, sweep.seed)
    for keys in (sweep.vary, sweep.sample, sweep.link, *sweep.cases.values()):
        if both := draws.best.keys() & keys.keys():
            raise InputError(
                f"sweep: {min(both)} is drawn from the fit, so the sweep cannot also set it"
            )
    return draws


def variants_of(scenario: Scenario, draws: Draws | None) -> list[Variant]:
    """Return every combination of a case, the listed values and a sample with one of the draws."""
    sweep = scenario.sweep
    if sweep.is_empty:
        raise InputError("there is nothing to sweep: give --vary, or a [sweep] table")
    if both := sweep.vary.keys() & sweep.sample.keys():
        raise InputError(
            f"sweep: {min(both)} has both a list of values and a range. Give one of them."
        )
    cases = sweep.cases or {"": {}}
    samples = _samples(sweep)
    if draws:
        in_ranges = samples if sweep.sample else [{}] * sweep.samples
        samples = [drawn | sample for drawn, sample in zip(draws.values, in_ranges, strict=True)]
    count = len(cases) * len(samples) * math.prod(len(values) for values in sweep.vary.values())
    limits.refuse_above(limits.RUNS, count, "runs in the sweep", "Vary fewer keys at once.")

    variants = []
    choices = {}  # by label, the changes that are not sampled
    for case, case_changes in cases.items():
        for values in itertools.product(*sweep.vary.values()):
            listed = dict(zip(sweep.vary, values, strict=True))
            label = _label(sweep, case, listed)
            choices[label] = case_changes | listed
            for number, sample in enumerate(samples):
                swept = listed | sample | _linked(sweep, listed | sample)
                variants.append(Variant(case, label, number, swept, changes=case_changes | swept))

    foreign = _foreign_keys(scenario, choices, list(samples[0]))
    return [variant.without(foreign.get(variant.label, ())) for variant in variants]


def _foreign_keys(
    scenario: Scenario, choices: Mapping[str, dict[str, object]], sampled: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """Return, by label, the sampled keys that its model lacks and another variant's model has."""
    if not any("model" in changes for changes in choices.values()):
        return {}
    models = {}
    for label, changes in choices.items():
        try:
            models[label] = scenario.with_changes({"sweep": None} | changes).solved_model
        except InputError:  # the variant's own run will say so, in its row
            continue
    known = [key for key in sampled if not all(_lacks(model, key) for model in models.values())]
    return {
        label: tuple(key for key in known if _lacks(model, key)) for label, model in models.items()
    }


def _lacks(model: Model, key: str) -> bool:
    """Return whether a key is about a parameter or a species that a model does not have."""
    match key.split("."):
        case ["parameters", name, *_]:
            return name not in [parameter.name for parameter in model.parameters]
        case ["initial", name, *_] | ["dengue", "blocking", name, *_]:
            return name not in (*model.names, *model.stages)
    return False


def check_cases(scenario: Scenario) -> None:
    """Refuse a `[sweep]` with a case whose first variant is no valid scenario."""
    variants = variants_of(scenario, fitted_draws(scenario.sweep))
    first_by_case = {variant.case: variant for variant in reversed(variants)}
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
        _short_name(key, values): value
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
    swept = [*sweep.vary, *sweep.sample]
    parts = [case] if case else []
    parts += [f"{_short_name(key, swept)} = {_as_text(value)}" for key, value in listed.items()]
    return ", ".join(parts) or "the scenario"


def _short_name(key: str, keys: Iterable[str]) -> str:
    """Return the last part of a key, or all of it where that part is shared or is a number."""
    last = key.rpartition(".")[2]
    others = [other for other in keys if other != key]
    shared = any(other.endswith(f".{last}") for other in others)
    if last.isidentifier() and not shared:
        return last
    return key.replace(".", "_")


def _as_text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
