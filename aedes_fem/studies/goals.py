"""A goal such as "females < 100": whether a run meets it, and by how much."""

import ast
import math
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, product
from typing import Self

from aedes_fem.base.display import figure
from aedes_fem.base.errors import InputError
from aedes_fem.models import Model
from aedes_fem.results.odds import Odds
from aedes_fem.results.result import Result
from aedes_fem.scenario.formula import FigureFormula, Formula
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.answers import unmeasured_warning
from aedes_fem.studies.analyze.records import Persistence
from aedes_fem.studies.analyze.spatial import FIGURES, MapAnalysis
from aedes_fem.studies.analyze.spatial_words import assumptions, why_missing
from aedes_fem.studies.measures import meanings, require_costs, values_of
from aedes_fem.studies.odds import ChanceFormula, Event, require_replicates
from aedes_fem.studies.records import Verdict
from aedes_fem.studies.runner import Runner

type Figures = Mapping[str, float]
type Margin = Callable[[Figures], float]

# The figures of the map itself, by their names in a formula. A user may write spatial.r0 as well.
_ON_THE_MAP = {f"spatial_{name}": name for name in FIGURES}

# These were set by hand. If they are wrong, the plans of tests/studies/planning/test_cheapest.py
# no longer only just meet their goals.
_LINEAR_BELOW = 1e-3  # of a comparison's typical size
_INFINITE_MARGIN = 100.0  # for a side that has no finite value, as after a division by 0


class Goal:
    """Comparisons of the figures of a run, and of those of the map itself.

    Of its `names`, `of_run` says what those of a run stand for, and `on_map` lists the others.
    A goal that `takes_chances` may also name those of some `events`, as in `chance(females < 1)`.
    """

    def __init__(
        self,
        text: str,
        model: Model,
        areas: Sequence[str] = (),
        constants: Figures | None = None,
        takes_chances: bool = False,
    ) -> None:
        self.text = text
        constants = constants or {}
        kind = ChanceFormula if takes_chances else FigureFormula
        formula = kind(re.sub(r"\bspatial\.", "spatial_", text))
        self.events: dict[str, Event] = {}
        self._levels: list[float] = []  # with which the chances are compared
        if isinstance(formula, ChanceFormula):
            self._levels = formula.levels(constants)
            self.events = {name: Event(name, model, areas, constants) for name in formula.chances()}
        self.constants = formula.names & constants.keys()  # of the scenario, which it names
        self._formula = formula.with_values(constants)
        self.names = sorted(self._formula.names - self.events.keys())
        self.of_run, self.warnings = meanings(
            text,
            formula.names - self.events.keys(),
            model,
            "goal",
            list(_ON_THE_MAP),
            areas,
            constants,
        )
        for event in self.events.values():
            self.constants |= event.constants
            self.warnings += event.warnings
        if not self._formula.is_comparison:
            raise InputError(
                f"the goal must be a comparison, such as 'females < 1'; found '{text}'"
            )
        self.on_map = [name for name in self.names if name not in self.of_run]
        for name in self.of_run:
            if name in _ON_THE_MAP and re.search(rf"\bspatial\.{_ON_THE_MAP[name]}\b", text):
                raise InputError(
                    f"goal: spatial.{_ON_THE_MAP[name]} clashes with the species {name}. Rename it."
                )

    @classmethod
    def of_scenario(cls, text: str, scenario: Scenario) -> Self:
        """Return a goal that takes chances, with the names of a scenario."""
        model = scenario.solved_model
        return cls(text, model, scenario.area_names, scenario.constants, takes_chances=True)

    def require_figures(self, scenario: Scenario) -> None:
        """Refuse, before any run, a scenario that could not give all that the goal names."""
        require_costs(self.of_run, scenario)
        if self.events:
            require_replicates(scenario, self._levels)
        for event in self.events.values():
            event.require_figures(scenario)

    def odds(self, replicates: Sequence[Result]) -> dict[str, Odds]:
        """Return the estimate of each chance that the goal names."""
        return {name: event.odds(replicates) for name, event in self.events.items()}

    def verdict(self, figures: Figures, odds: Mapping[str, Odds]) -> Verdict:
        """Return whether the goal is met by these figures and the estimates of its chances."""
        estimated = {name: odds[name]["chance"] for name in odds} | dict(sorted(figures.items()))
        verdict: Verdict = {"met": self.met(estimated), "figures": estimated}
        if odds:
            tried = [self._telling_values(estimate) for estimate in odds.values()]
            verdicts = {
                self.met(estimated | dict(zip(odds, values, strict=True)))
                for values in product(*tried)
            }
            verdict["odds"] = dict(odds)
            verdict["is_clear"] = len(verdicts) == 1
        return verdict

    def _telling_values(self, odds: Odds) -> list[float]:
        """Return a value from each part into which the goal's levels cut an interval."""
        within = [level for level in self._levels if odds["low"] < level < odds["high"]]
        cuts = sorted([odds["low"], *within, odds["high"]])
        return [(low + high) / 2 for low, high in pairwise(cuts)]

    def run_figures(self, result: Result) -> dict[str, float]:
        """Return the figures of a run that the goal names."""
        return values_of(self.of_run, result)

    def met(self, figures: Figures) -> bool:
        """Return whether these figures meet the goal."""
        return bool(self._formula(figures))

    def margin(self, typical: Figures) -> Margin:
        """Return a continuous function of the figures that is positive where the goal is met.

        For a < b it is about ln(b/a), as populations grow and fall by ratios. It turns linear near
        0, far below the size that the two sides have in the `typical` figures.
        """
        (whole,) = self._formula.parts_in(self.names)
        return _margin(ast.parse(whole.text, mode="eval").body, typical)

    def map_figures(
        self, scenario: Scenario, runner: Runner, where: str
    ) -> tuple[dict[str, float], list[str]]:
        """Return the figures of the map that the goal names, and warnings about them. Collective.

        A figure that does not exist is refused, with a message that says `where`.
        """
        if not self.on_map:
            return {}, []
        wanted = tuple(_ON_THE_MAP[name] for name in self.on_map)

        def compute(_: object) -> tuple[Persistence, list[str]]:
            problem = runner.problem(scenario, runner.comm)
            return MapAnalysis(problem).record(wanted), list(problem.warnings)

        kind = f"{' '.join(wanted)} of the map"
        record, warnings = runner.cached(kind, scenario, runner.comm, compute)
        for name in wanted:
            if record[name] is None:
                raise InputError(
                    f"goal: there is no spatial.{name} {where}, since {why_missing(record, name)}"
                )
        figures = {name: record[_ON_THE_MAP[name]] for name in self.on_map}
        if scenario.solver.adapts:
            warnings.append(unmeasured_warning("the figures of the map"))
        return figures, [*warnings, *assumptions(record)]


def in_words(figures: Figures) -> str:
    """Return figures as a message lists them."""
    return ", ".join(f"{name} = {figure(value)}" for name, value in figures.items())


def _margin(node: ast.expr, typical: Figures) -> Margin:
    """Return the margin of a part of a goal. `and` takes the least margin, and `or` the largest."""
    match node:
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            opposite = _margin(operand, typical)
            return lambda figures: -opposite(figures)
        case ast.BoolOp(op=operator, values=operands):
            margins = [_margin(operand, typical) for operand in operands]
            deciding = min if isinstance(operator, ast.And) else max
            return lambda figures: deciding(margin(figures) for margin in margins)
        case ast.Compare() if not _has_equality(node):
            margins = _inequalities(node, typical)
            return lambda figures: min(margin(figures) for margin in margins)
    raise InputError(
        "a plan needs a goal made of comparisons with < or >, which may be joined by and, or "
        f"and not; found '{ast.unparse(node)}'"
    )


def _has_equality(comparison: ast.Compare) -> bool:
    return any(isinstance(operator, ast.Eq | ast.NotEq) for operator in comparison.ops)


def _inequalities(comparison: ast.Compare, typical: Figures) -> list[Margin]:
    """Return the margin of each inequality in a chain, such as a < b < c."""
    sides = [
        FigureFormula(ast.unparse(side)) for side in (comparison.left, *comparison.comparators)
    ]
    margins = []
    for operator, (left, right) in zip(comparison.ops, pairwise(sides), strict=True):
        if isinstance(operator, ast.Gt | ast.GtE):
            margins.append(_excess(left, right, typical))
        else:
            margins.append(_excess(right, left, typical))
    return margins


def _excess(high: Formula, low: Formula, typical: Figures) -> Margin:
    """Return the margin of high > low, which is asinh(high/unit) − asinh(low/unit)."""
    sizes = [abs(float(side(typical))) for side in (high, low)]
    usable_sizes = [size for size in sizes if 0 < size < math.inf]
    unit = _LINEAR_BELOW * min(usable_sizes, default=1)

    def excess(figures: Figures) -> float:
        above = math.asinh(float(high(figures)) / unit)
        below = math.asinh(float(low(figures)) / unit)
        if math.isfinite(above - below):
            return above - below
        return _INFINITE_MARGIN if above > below else -_INFINITE_MARGIN

    return excess
