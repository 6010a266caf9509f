"""The `trigger` of an intervention: the counts at which it starts and stops."""

from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.values import Positive, Section, number_or_formula

CATCHES = ("caught", "recent_catch")  # since day 0, and since the reading before


def _comparison(text: str) -> str:
    number_or_formula(text)
    if not Formula(text).is_comparison:
        raise ValueError(f"expected a comparison, such as 'females > 1000'; found {text!r:.80}")
    return text


_Condition = Annotated[str, AfterValidator(_comparison)]


class Trigger(Section):
    """Counts are read in a place `every` so many days. It acts from `when` to `until`."""

    when: _Condition | None = None
    until: _Condition | None = None
    every: Positive = 1
    where: Place = Place()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.given("when", "until"):
            raise ValueError('give when, until or both, as in when = "females > 1000"')
        return self

    @property
    def conditions(self) -> dict[str, Formula]:
        """The formulas of `when` and `until`, by key, where they are given."""
        return {key: Formula(getattr(self, key)) for key in self.given("when", "until")}

    @property
    def reads_catches(self) -> bool:
        """Whether a condition reads the catch of traps."""
        return any(not rule.names.isdisjoint(CATCHES) for rule in self.conditions.values())

    def describe(self) -> str:
        """Return its rule in words."""
        rules = [f"{key} {formula.text}" for key, formula in self.conditions.items()]
        return f"{' and '.join(rules)}, as read every {self.every:g} days"
