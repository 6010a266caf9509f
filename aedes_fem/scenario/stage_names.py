"""A stage in a list of species, such as `females`, stands for every genotype of that stage."""

from collections.abc import Iterator, Sequence

from aedes_fem.base.errors import InputError, require_known
from aedes_fem.inputs.tables.columns import listed
from aedes_fem.models import Model, load_model
from aedes_fem.scenario.schema import Schema

_LISTS_OF_SPECIES = ("spray", "larvicide", "trap", "movement", "barrier", "boundary")


def spelt_out(scenario: Schema) -> dict[str, list[str]]:
    """Return, by key, the species of each list that names such a stage."""
    model = load_model(scenario.model)
    stages = model.stages.keys() - model.names
    return {
        key: list(dict.fromkeys(each for name in names for each in model.members(name)))
        for key, names in _lists(scenario)
        if names and not stages.isdisjoint(names)
    }


def require_species(name: str, model: Model, key: str, others: Sequence[str] = ()) -> None:
    """Refuse a name that is no single species, where an amount of one is given."""
    members = model.members(name)
    if members != [name]:
        raise InputError(
            f"{key}: '{name}' is a stage, and that does not say how many are of each kind. Name "
            f"its species: {listed(members, 12)}."
        )
    require_known(name, (*model.names, *others), "species", key)


def _lists(scenario: Schema) -> Iterator[tuple[str, list[str] | None]]:
    for kind in _LISTS_OF_SPECIES:
        for number, table in enumerate(getattr(scenario, kind)):
            yield f"{kind}.{number}.species", table.species
    for number, release in enumerate(scenario.release):
        yield f"release.{number}.of", release.of
    if scenario.observations:
        yield "observations.species", scenario.observations.species
        yield "observations.among", scenario.observations.among
