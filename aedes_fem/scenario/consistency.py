"""The checks that set a scenario against its model. Zones wait until the map is read."""

import math
import sys
from collections.abc import Iterable, Sequence
from itertools import product

from aedes_fem.base import limits
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.models import Model, dengue
from aedes_fem.scenario.given_fields import formula_or_field
from aedes_fem.scenario.interventions.release import Release
from aedes_fem.scenario.interventions.trigger import CATCHES, Trigger
from aedes_fem.scenario.schema import Schema
from aedes_fem.scenario.sections import Placed
from aedes_fem.scenario.stage_names import (
    refuse_parts,
    refuse_residents,
    require_species,
    species_and_stages,
)
from aedes_fem.scenario.values import Quantity, entries, range_text


def check_consistency(scenario: Schema) -> None:
    """Refuse names that the model lacks, values out of its range, and sizes over the limits."""
    model = scenario.solved_model
    _check_parameters(scenario, model)
    _check_starts(scenario, model)
    _check_edges(scenario, model)
    _check_movement(scenario, model)
    _check_interventions(scenario, model)
    _check_observations(scenario, model)
    _check_sizes(scenario)


def _check_names(names: Iterable[str] | None, choices: Iterable[str], kind: str, key: str) -> None:
    for name in names or ():
        require_known(name, choices, kind, key)


def _check_range(key: str, quantity: Quantity, low: float, high: float) -> None:
    """Refuse a number out of range. A formula of variables is checked later, on the mesh."""
    for path, entry in entries(key, quantity):
        if isinstance(entry, str):
            formula = formula_or_field(entry)
            if formula.names:
                continue
            entry = float(formula({}))
        if not low <= entry <= high:
            raise InputError(f"{path}: {range_text(low, high)}; found {entry:g}")


def _check_parameters(scenario: Schema, model: Model) -> None:
    parameters = {parameter.name: parameter for parameter in model.parameters}
    own = [name for name in parameters if model.key_of(name).startswith("parameters.")]
    for name in scenario.parameters:
        if name in parameters and name not in own and name != dengue.population.name:
            raise InputError(f"parameters.{name}: set it under [dengue], as {model.key_of(name)}")
        require_known(name, own, f"{model.name} parameter", "parameters")
    for name, quantity in scenario.given_parameters.items():
        if name not in parameters:
            raise InputError("dengue.blocking: a stage is named, and so is every species of it")
        parameter = parameters[name]
        _check_range(model.key_of(name), quantity, parameter.minimum, parameter.maximum)


def _check_starts(scenario: Schema, model: Model) -> None:
    for name, start in scenario.initial.species.items():
        require_species(name, model, "initial", others=("state", "period", "from", "first_shares"))
        refuse_residents([name], model, "initial")
        if not isinstance(start, Placed):
            _check_range(f"initial.{name}", start, 0, math.inf)
    for pair in (scenario.initial.first_shares or {}).items():
        for name in pair:
            require_species(name, model, "initial.first_shares")
        refuse_residents(pair, model, "initial.first_shares")
        refuse_parts(pair, model, "initial.first_shares")


def _check_movers(names: Sequence[str] | None, model: Model, key: str) -> None:
    refuse_parts(names or (), model, key)
    mobile = [species.name for species in model.mobile if species not in model.parts]
    _check_names(names, mobile, "mobile species", key)


def _check_edges(scenario: Schema, model: Model) -> None:
    for number, boundary in enumerate(scenario.boundary):
        _check_movers(boundary.species, model, f"boundary.{number}.species")
        _check_range(f"boundary.{number}.value", boundary.value, 0, math.inf)
    for number, barrier in enumerate(scenario.barrier):
        if not model.mobile:
            raise InputError(f"barrier.{number}: no species of {model.name} moves")
        _check_movers(barrier.species, model, f"barrier.{number}.species")


def _check_movement(scenario: Schema, model: Model) -> None:
    mobile = [species.name for species in model.mobile]
    first_table: dict[tuple[str, str], int] = {}  # by a species, and a setting that it is given
    for number, movement in enumerate(scenario.movement):
        key = f"movement.{number}"
        if not mobile:
            raise InputError(f"{key}: no species of {model.name} moves")
        _check_movers(movement.species, model, f"{key}.species")
        _check_range(f"{key}.preference", movement.preference or 0.0, 0, sys.float_info.max)

        settings = movement.given("preference", "law", "drift")
        for name, setting in product(movement.species or mobile, settings):
            first = first_table.setdefault((name, setting), number)
            if first != number:
                raise InputError(f"{key}: movement.{first} has given {name} a {setting} already")


def _check_interventions(scenario: Schema, model: Model) -> None:
    for key, intervention in scenario.interventions().items():
        for name, species in intervention.species_lists().items():
            _check_names(species, model.names, "species", f"{key}.{name}")
            refuse_parts(species, model, f"{key}.{name}")
        changed = intervention.species_lists().get("species", [])
        if isinstance(intervention, Release):
            changed = list(intervention.shares)
        refuse_parts(changed, model, f"{key}.species")
        refuse_residents(changed, model, f"{key}.species")
        intervention.check_against(model, key)
        if intervention.trigger:
            _check_trigger(intervention.trigger, model, f"{key}.trigger")


def _check_trigger(trigger: Trigger, model: Model, key: str) -> None:
    counts = list(dict.fromkeys(["females", *species_and_stages(model)]))
    initial_counts = [f"initial_{name}" for name in counts]
    variables = [*counts, *initial_counts, *CATCHES, "t"]
    for name, formula in trigger.conditions.items():
        _check_names(sorted(formula.names), variables, "count", f"{key}.{name}")


def _check_observations(scenario: Schema, model: Model) -> None:
    for key, section in scenario.observations_by_key().items():
        among = section.among
        for name in section.species or ():
            if among and name not in among and model.whole_of.get(name) not in among:
                raise InputError(f"{key}: among must include the positive species '{name}'")
            if model.residents and name == dengue.C.name:
                raise InputError(
                    f"{key}.species: cases add up from day 0, so they are no density that a trap "
                    "or a survey reads. For notified cases, leave species out and name their "
                    f"column as {key}.columns.cases."
                )


def _check_sizes(scenario: Schema) -> None:
    days = scenario.days
    output = scenario.output
    limits.refuse_above(limits.ROWS, days / output.every, "output rows", "Raise output.every.")
    if output.fields_every:
        frames = days / output.fields_every
        limits.refuse_above(limits.FRAMES, frames, "field frames", "Raise output.fields_every.")
    for key in scenario.solver.given("step", "max_step"):
        steps = days / getattr(scenario.solver, key)
        limits.refuse_above(limits.STEPS, steps, "time steps", f"Raise solver.{key}.")

    events = 0
    for key, intervention in scenario.interventions().items():
        try:
            events += intervention.count_events(days)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        limits.refuse_above(limits.EVENTS, events, "releases and treatments", "Raise `every`.")
