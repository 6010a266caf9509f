"""The checks that set a scenario against its model. Zones wait until the map is read."""

import sys
from collections.abc import Iterable
from itertools import product

from aedes_fem.base import limits
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.models import Model, load_model
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.interventions import Repeated
from aedes_fem.scenario.schema import Schema
from aedes_fem.scenario.sections import Placed
from aedes_fem.scenario.stage_names import require_species
from aedes_fem.scenario.trigger import CATCHES
from aedes_fem.scenario.values import Quantity, entries, range_text


def check_consistency(scenario: Schema) -> None:
    """Refuse names that the model lacks, values out of its range, and sizes over the limits."""
    model = load_model(scenario.model)
    parameters = {parameter.name: parameter for parameter in model.parameters}
    for name, quantity in scenario.parameters.items():
        require_known(name, parameters, f"{model.name} parameter", "parameters")
        low, high = parameters[name].minimum, parameters[name].maximum
        _check_range(f"parameters.{name}", quantity, low, high)
    for name, start in scenario.initial.species.items():
        require_species(name, model, "initial", ("state", "from"))
        if not isinstance(start, Placed):
            _check_range(f"initial.{name}", start, 0, float("inf"))
    _check_movement(scenario, model)
    _check_interventions(scenario, model)
    _check_triggers(scenario, model)
    _check_sizes(scenario)


def _check_names(names: Iterable[str] | None, known: Iterable[str], kind: str, key: str) -> None:
    for name in names or ():
        require_known(name, known, kind, key)


def _species_and_stages(model: Model) -> list[str]:
    return list(dict.fromkeys([*model.names, *model.stages]))


def _check_range(key: str, quantity: Quantity, low: float, high: float) -> None:
    for path, entry in entries(key, quantity):
        if isinstance(entry, str):
            if Formula(entry).names:
                continue
            entry = float(Formula(entry)({}))
        if not low <= entry <= high:
            raise InputError(f"{path}: {range_text(low, high)}; found {entry:g}")


def _check_movement(scenario: Schema, model: Model) -> None:
    mobile = [species.name for species in model.mobile]
    for number, boundary in enumerate(scenario.boundary):
        _check_names(boundary.species, mobile, "mobile species", f"boundary.{number}.species")
        _check_range(f"boundary.{number}.value", boundary.value, 0, float("inf"))
    for number, barrier in enumerate(scenario.barrier):
        if not mobile:
            raise InputError(f"barrier.{number}: no species of {model.name} moves")
        _check_names(barrier.species, mobile, "mobile species", f"barrier.{number}.species")
    first: dict[tuple[str, str], int] = {}
    for number, movement in enumerate(scenario.movement):
        key = f"movement.{number}"
        if not mobile:
            raise InputError(f"{key}: no species of {model.name} moves")
        _check_names(movement.species, mobile, "mobile species", f"{key}.species")
        _check_range(f"{key}.preference", movement.preference or 0.0, 0, sys.float_info.max)
        for name, what in product(
            movement.species or mobile, movement.given("preference", "law", "drift")
        ):
            if (earlier := first.setdefault((name, what), number)) != number:
                raise InputError(f"{key}: movement.{earlier} has given {name} a {what} already")


def _check_interventions(scenario: Schema, model: Model) -> None:
    for number, release in enumerate(scenario.release):
        for name in release.shares:
            require_species(name, model, f"release.{number}.species")
        _check_names(release.of, model.names, "species", f"release.{number}.of")
    for kind, rate, usual, stage in (
        ("spray", "kill_rate", model.mobile, "mobile species"),
        ("larvicide", "kill_rate", model.larvae, "larvae"),
        ("trap", "clears", model.mobile, "mobile species"),
    ):
        for number, treatment in enumerate(getattr(scenario, kind)):
            _check_names(treatment.species, model.names, "species", f"{kind}.{number}.species")
            if isinstance(rates := getattr(treatment, rate), dict):
                _check_names(
                    rates, _species_and_stages(model), "species", f"{kind}.{number}.{rate}"
                )
            elif not treatment.species and not usual:
                raise InputError(
                    f"{kind}.{number}: {model.name} declares no {stage}. Give species = [...]."
                )
    if scenario.source_reduction and model.capacity_name is None:
        raise InputError(f"source_reduction cuts the parameter capacity, which {model.name} lacks")


def _check_triggers(scenario: Schema, model: Model) -> None:
    names = dict.fromkeys(["females", *_species_and_stages(model)])
    counts = [kind + name for kind in ("", "initial_") for name in names]
    for key, item in scenario.interventions().items():
        for name, formula in item.trigger.conditions.items() if item.trigger else ():
            known = [*counts, *CATCHES, "t"]
            _check_names(sorted(formula.names), known, "count", f"{key}.trigger.{name}")


def _check_sizes(scenario: Schema) -> None:
    days, output, solver = scenario.days, scenario.output, scenario.solver
    limits.refuse_above(limits.ROWS, days / output.every, "output rows", "Raise output.every.")
    if output.fields_every:
        frames = days / output.fields_every
        limits.refuse_above(limits.FRAMES, frames, "field frames", "Raise output.fields_every.")
    for key in solver.given("step", "max_step"):
        steps = days / getattr(solver, key)
        limits.refuse_above(limits.STEPS, steps, "time steps", f"Raise solver.{key}.")
    events = 0
    for key, item in scenario.interventions().items():
        try:
            events += len(item.instants(days)) if isinstance(item, Repeated) else 1
            events += len(item.readings(days))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        limits.refuse_above(limits.EVENTS, events, "releases and treatments", "Raise `every`.")
