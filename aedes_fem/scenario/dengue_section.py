"""`[dengue]`: the people, the virus, and the females that carry it."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import PlainValidator

from aedes_fem.base.errors import InputError, require_known
from aedes_fem.models import Model
from aedes_fem.models.dengue import PREFIX, DengueModel
from aedes_fem.scenario.stage_names import species_and_stages
from aedes_fem.scenario.values import (
    ByZone,
    Fraction,
    Names,
    NumberOrFormula,
    Quantity,
    Section,
    by_zone,
)


def _by_species(value: object) -> Quantity | dict[str, Quantity]:
    if isinstance(value, dict):
        return {str(name): by_zone(entry) for name, entry in value.items()}
    return by_zone(value)


class Dengue(Section):
    """Each key but `biting` and `reported` sets a parameter of `models/dengue.py`."""

    people: ByZone
    immune: ByZone | None = None
    infectious: ByZone | None = None
    imports: NumberOrFormula | None = None
    away: ByZone | None = None
    reach: NumberOrFormula | None = None
    blocking: Annotated[Any, PlainValidator(_by_species)] | None = None
    biting: Names | None = None
    reported: Fraction = 1.0

    biting_rate: ByZone | None = None
    to_people: ByZone | None = None
    to_mosquitoes: ByZone | None = None
    incubation_rate: ByZone | None = None
    onset_rate: ByZone | None = None
    recovery_rate: ByZone | None = None
    waning_rate: ByZone | None = None

    @property
    def parameters(self) -> dict[str, Quantity]:
        """The values that are given, by the name of their parameter."""
        keys = [key for key in type(self).model_fields if key not in ("biting", "reported")]
        given = {PREFIX + key: getattr(self, key) for key in self.given(*keys)}
        if isinstance(self.blocking, dict):
            for name, share in given.pop(f"{PREFIX}blocking").items():
                given[f"{PREFIX}blocking_{name}"] = share
        return given

    def added_to(self, model: Model) -> DengueModel:
        """Return a model with the virus. It is one object for all values of the parameters."""
        from aedes_fem.analysis.transmission import with_dengue  # which is slow to import

        if model.people or model.cases is not None:
            raise InputError(
                f"dengue: {model.name} has people and a disease of its own. Remove [dengue], or "
                "take a model of mosquitoes alone."
            )
        blocking = tuple(sorted(self.blocking)) if isinstance(self.blocking, dict) else None
        return with_dengue(model, self._biters(model, blocking or ()), blocking)

    def warnings(self, model: Model) -> list[str]:
        """Return a warning if the model seems to have females that do not bite."""
        from aedes_fem.analysis.transmission import other_females

        assert isinstance(model, DengueModel)
        if self.biting or model.mosquitoes.biting:
            return []
        others = other_females(model.mosquitoes, model.biting)
        if not others:
            return []
        return [
            f"dengue: {', '.join(others)} may be females too, but only "
            f"{', '.join(map(str, model.biting))} are taken to bite. Name all that do in "
            "dengue.biting, or in Model(..., biting=[...])."
        ]

    def _biters(self, model: Model, blocking: Iterable[str]) -> tuple[str, ...]:
        """Return the names of the species that bite, in the model's order."""
        blockers = _species_of(blocking, model, "dengue.blocking")
        if self.biting:
            biters = _species_of(self.biting, model, "dengue.biting")
        elif model.biting:
            biters = {species.name for species in model.biting}
        elif model.females:
            others = {species.name for species in (*model.males, *model.larvae)}
            biters = {species.name for species in model.females} | (blockers - others)
        else:
            raise InputError(
                f"dengue: {model.name} does not say which of its species are females. Declare "
                "them, as in Model(..., females=[F]), or name those that bite in dengue.biting."
            )

        for name in blocking:
            if biters.isdisjoint(model.members(name)):
                raise InputError(
                    f"dengue.blocking.{name}: those do not bite, so they have nothing to block. "
                    f"The species that bite are {', '.join(sorted(biters))}; dengue.biting can "
                    "name others."
                )
        return tuple(name for name in model.names if name in biters)


def _species_of(names: Iterable[str], model: Model, key: str) -> set[str]:
    """Return the species that some names of species or stages stand for."""
    species = set()
    for name in names:
        require_known(name, species_and_stages(model), "species", key)
        species.update(model.members(name))
    return species
