"""The amounts that interventions take: a number, one for each species, or a formula of the day."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import PlainValidator

from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.values import number_or_formula

type Mix = str | Sequence[str] | Mapping[str, float]  # a species, several, or each with a weight


def by_species(mix: Mix) -> Mapping[str, float]:
    """Return the weight of each species. A species that is only named has a weight of 1."""
    if isinstance(mix, Mapping):
        return mix
    names = [mix] if isinstance(mix, str) else mix
    return dict.fromkeys(names, 1.0)


def _amount(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e308:
        raise ValueError(f"expected a finite number that is not negative; found {value!r:.80}")
    return float(value)


def _rates(value: object) -> float | dict[str, float]:
    if isinstance(value, dict) and value:
        return {str(name): _amount(rate) for name, rate in value.items()}
    return _amount(value)


def _name_or_shares(value: object) -> str | dict[str, float]:
    if isinstance(value, str):
        return value
    if not isinstance(value, dict):
        raise ValueError(
            "expected a name, or a table of shares such as { males = 0.99, females = 0.01 }; "
            f"found {value!r:.80}"
        )
    shares = {str(name): _amount(share) for name, share in value.items()}
    total = sum(shares.values())
    if abs(total - 1) > 1e-6:
        raise ValueError(f"the shares must add up to 1; found {total:.7g}")
    return shares


def _of_time(value: object) -> float | str:
    """Return the text of a formula of the day, or a finite number if the day does not occur."""
    number = number_or_formula(value)
    if isinstance(number, str):
        formula = Formula(number)
        if other_names := sorted(formula.names - {"t"}):
            raise ValueError(f"this formula may use the day t alone; found '{other_names[0]}'")
        if formula.names:
            return number
        number = float(formula({}))
    if not math.isfinite(number):
        raise ValueError(
            f"expected a finite number, or a formula of the day t; found {value!r:.80}"
        )
    return number


def _size(value: object) -> float | str:
    size = _of_time(value)
    if not isinstance(size, str) and size < 0:
        raise ValueError(f"should be greater than or equal to 0; found {value!r:.80}")
    return size


OfTime = Annotated[Any, PlainValidator(_of_time)]  # a number, or a formula of the day
Size = Annotated[Any, PlainValidator(_size)]  # the same, where a number must not be negative
Rates = Annotated[Any, PlainValidator(_rates)]  # a number, or a table of them by species
NameOrShares = Annotated[Any, PlainValidator(_name_or_shares)]  # a species, or shares by species
