"""A model's rates as they are computed on a map, where each `smoothed` is a field of its own.

Given those fields, the rates are local again. Each field is found from the species, the parameters
and the fields before it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy

from aedes_fem.base.errors import InputError
from aedes_fem.models.symbols import Parameter, Species
from aedes_fem.models.terms import SmoothedField, guarded, smoothed, vacancy, vacancy_of_arrivals


@dataclass(frozen=True)
class Smoothing:
    """The `field` w, where w − reach² Δw = argument."""

    field: SmoothedField
    argument: sympy.Expr
    reach: Parameter | float  # metres


@dataclass(frozen=True)
class LocalForm:
    """The rates and the cases, guarded, with a field in the place of each of the `smoothings`."""

    rates: tuple[sympy.Expr, ...]
    cases: sympy.Expr
    smoothings: tuple[Smoothing, ...]  # the inner ones first, and no two alike

    @property
    def fields(self) -> tuple[SmoothedField, ...]:
        """The field of each smoothing."""
        return tuple(smoothing.field for smoothing in self.smoothings)


class Localiser:
    """Guards terms, and puts a field in the place of each `smoothed` in them."""

    def __init__(self, species: Iterable[Species]) -> None:
        self._densities: set[sympy.Symbol] = set(species)
        self._smoothings: dict[tuple[sympy.Expr, Parameter | float], Smoothing] = {}

    def __call__(self, term: sympy.Expr, owner: Species | None) -> sympy.Expr:
        """Return the local form of a term in the rate of the `owner`."""
        return guarded(term.replace(smoothed, self._field_of), self._densities, owner)

    @property
    def smoothings(self) -> tuple[Smoothing, ...]:
        """Those that the terms so far have needed, the inner ones first."""
        return tuple(self._smoothings.values())

    def _field_of(self, argument: sympy.Expr, reach: sympy.Expr) -> SmoothedField:
        key = (argument, reach if isinstance(reach, Parameter) else float(reach))
        if key not in self._smoothings:
            field = SmoothedField(f"smoothed {len(self._smoothings)}", real=True)
            finite = guarded(argument.replace(vacancy, vacancy_of_arrivals), self._densities)
            self._smoothings[key] = Smoothing(field, finite, key[1])
            self._densities.add(field)
        return self._smoothings[key].field


def local_form(rates: Mapping[Species, sympy.Expr], cases: sympy.Expr) -> LocalForm:
    """Return the form of these rates and cases that a map needs."""
    localised = Localiser(rates)
    local_rates = tuple(localised(rate, species) for species, rate in rates.items())
    local_cases = localised(cases, None)
    return LocalForm(local_rates, local_cases, localised.smoothings)


def check_reaches(expression: sympy.Expr, owner: str) -> None:
    """Refuse a reach that is neither a distance nor a parameter."""
    for call in expression.atoms(smoothed):
        reach = call.args[1]
        is_distance = reach.is_number and reach.is_finite and reach.is_nonnegative
        if not (is_distance or isinstance(reach, Parameter)):
            raise InputError(
                f"{owner} has {call}, whose reach must be a Parameter, or a finite number of "
                "metres from 0 up"
            )
