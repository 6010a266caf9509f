"""The one name that a formula of counts cannot give to a species."""

import re

from aedes_fem.base.errors import InputError
from aedes_fem.models import Model


def refuse_constant_species(formula: str, model: Model, key: str) -> None:
    """Refuse a formula in which a species would be read as a constant."""
    if "pi" in model.names and re.search(r"\bpi\b", formula):
        raise InputError(
            f"{key}: 'pi' is a species of {model.name}, but in a formula it is the number 3.14159. "
            "Rename the species."
        )
