"""The amounts that interventions take: a number, one for each species, or a formula of the day."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import PlainValidator

from aedes_fem.models import Model
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.values import number_or_formula

type Mix = str | Sequence[str] | Mapping[str, float]  # a species, several, or each with a weight


def by_species(mix: Mix) -> Mapping[str, float]:
    """Return the weight of each species. One that is only named has 1."""
    if isinstance(mix, Mapping):
        return mix
    return dict.fromkeys([mix] if isinstance(mix, str) else mix, 1.0)


def rates_of(
    rates: float | dict[str, float],
    species: Sequence[str] | None,
    usual: Sequence[object],
    model: Model,
) -> dict[str, float]:
    """Return the rate of each species: from a table, or one for the `species` or the `usual` ones.

    In a table, a stage stands for those of its species that have no entry of their own.
    """
    if not isinstance(rates, dict):
        return dict.fromkeys(species or map(str, usual), rates)
    return {
        member: rates.get(member, rate)
        for name, rate in rates.items()
        for member in model.members(name)
    }


def _amount(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e308:
        raise ValueError(f"expected a finite number that is not negative; found {value!r:.80}")
    return float(value)


def _rates(value: object) -> float | dict[str, float]:
    if isinstance(value, dict) and value:
        return {str(name): _amount(entry) for name, entry in value.items()}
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
    if abs(sum(shares.values()) - 1) > 1e-6:
        raise ValueError(f"the shares must add up to 1; found {sum(shares.values()):.7g}")
    return shares


def _of_time(value: object) -> float | str:
    given = number_or_formula(value)
    if isinstance(given, str) and (names := Formula(given).names):
        if others := sorted(names - {"t"}):
            raise ValueError(f"this formula may use the day t alone; found '{others[0]}'")
        return given
    number = float(Formula(given)({})) if isinstance(given, str) else given
    if not math.isfinite(number):
        raise ValueError(
            f"expected a finite number, or a formula of the day t; found {value!r:.80}"
        )
    return number


def _size(value: object) -> float | str:
    if not isinstance(given := _of_time(value), str) and given < 0:
        raise ValueError(f"should be greater than or equal to 0; found {value!r:.80}")
    return given


OfTime = Annotated[Any, PlainValidator(_of_time)]
Size = Annotated[Any, PlainValidator(_size)]
Rates = Annotated[Any, PlainValidator(_rates)]
NameOrShares = Annotated[Any, PlainValidator(_name_or_shares)]
