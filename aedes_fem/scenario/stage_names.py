"""A stage in a list of species, such as `females`, stands for every genotype of that stage."""

from collections.abc import Iterator

from aedes_fem.models import load_model
from aedes_fem.scenario.schema import Schema

_LISTS_OF_SPECIES = ("spray", "larvicide", "trap", "movement", "barrier", "boundary")


def spelt_out(scenario: Schema) -> dict[str, list[str]]:
    """Return, by key, the species of each list that names such a stage."""
    model = load_model(scenario.model)
    stages = {s: list(map(str, own)) for s, own in model.stages.items() if s not in model.names}
    return {
        key: list(dict.fromkeys(each for name in names for each in stages.get(name, [name])))
        for key, names in _lists(scenario)
        if names and not stages.keys().isdisjoint(names)
    }


def _lists(scenario: Schema) -> Iterator[tuple[str, list[str] | None]]:
    for kind in _LISTS_OF_SPECIES:
        for number, table in enumerate(getattr(scenario, kind)):
            yield f"{kind}.{number}.species", table.species
    for number, release in enumerate(scenario.release):
        yield f"release.{number}.of", release.of
    if scenario.observations:
        yield "observations.species", scenario.observations.species
        yield "observations.among", scenario.observations.among
