"""The chances that a goal names, as in `chance(females < 1) >= 0.95`, and their estimates."""

import ast
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.models import Model
from aedes_fem.results.odds import Odds, fewest_replicates, odds_of
from aedes_fem.results.result import Result
from aedes_fem.scenario.areas import name_in_formulas
from aedes_fem.scenario.formula import FigureFormula, is_chance
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.observers.cases import Cases
from aedes_fem.simulation.observers.catches import Caught
from aedes_fem.simulation.observers.counts import FinalCount
from aedes_fem.simulation.observers.figure import Figure
from aedes_fem.studies.measures import meanings, require_costs, values_of

_EXAMPLE = "as in 'chance(females < 1) >= 0.95'"
_SURVIVORS = "survivors"


class ChanceFormula(FigureFormula):
    """A formula in which each `chance(…)` is one name."""

    def _parse(self, source: str) -> ast.expr:
        return self._with_dotted_names(_ChancesAsNames().visit(ast.parse(source, mode="eval").body))

    def chances(self) -> list[str]:
        """Return those of its names that are chances."""
        return sorted(name for name in self.names if name.startswith("chance("))

    def levels(self, constants: Mapping[str, float]) -> list[float]:
        """Return the probabilities with which its chances are compared, as each must be."""
        chances = self.chances()
        levels = []
        for one, other in _compared(self._tree):
            if isinstance(one, ast.Name) and one.id in chances:
                level = FigureFormula(ast.unparse(other)).with_values(constants)
                if not level.names:
                    levels.append(float(level({})))
        named = [node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)]
        uses = sum(name in chances for name in named)
        if len(levels) < uses or not all(0 < level < 1 for level in levels):
            raise InputError(
                f"goal: compare each chance, by < or >, with a number above 0 and below 1, "
                f"{_EXAMPLE}; found '{self.text}'"
            )
        return levels


class Event:
    """What stands within a `chance(…)`: a comparison of the figures of one replicate."""

    def __init__(
        self, name: str, model: Model, areas: Sequence[str], constants: Mapping[str, float]
    ) -> None:
        text = name.removeprefix("chance(").removesuffix(")")
        formula = FigureFormula(text)
        self.constants = formula.names & constants.keys()
        self._formula = formula.with_values(constants)
        survivors = {} if _SURVIVORS in model.names else _survivors(model, areas)
        self._figures, self.warnings = meanings(
            text, formula.names, model, "goal", list(survivors), areas, constants
        )
        self._figures |= {name: survivors[name] for name in formula.names & survivors.keys()}
        if not self._formula.is_comparison:
            raise InputError(f"goal: a chance is that of a comparison, {_EXAMPLE}; found '{name}'")
        for figure in self._figures.values():
            if isinstance(figure, Caught | Cases):
                raise InputError(f"goal: replicates do not record {figure}, which '{name}' needs")

    def require_figures(self, scenario: Scenario) -> None:
        """Refuse a scenario whose replicates would lack one of the figures."""
        require_costs(self._figures, scenario)

    def odds(self, replicates: Iterable[Result]) -> Odds:
        """Return how often it happens."""
        values = [values_of(self._figures, replicate) for replicate in replicates]
        columns = {name: np.array([row[name] for row in values]) for name in self._figures}
        return odds_of(self._formula(columns) != 0)


def require_replicates(scenario: Scenario, levels: Sequence[float]) -> None:
    """Refuse replicates that are too few to tell a chance from one of these probabilities."""
    needed = max(fewest_replicates(level) for level in levels)
    if scenario.chance is None:
        raise InputError(
            f"goal: a chance needs a [chance] table in the scenario, with {needed:,} replicates or "
            "more. Add one, or give --set chance.replicates=N."
        )
    if scenario.chance.replicates < needed:
        level = max(levels, key=fewest_replicates)
        raise InputError(
            f"goal: {scenario.chance.replicates:,} replicates are too few to show a chance beyond "
            f"{level:g}, since its interval of 95% would be too wide even if all of them agreed. "
            f"Set chance.replicates to {needed:,} or more."
        )


def _survivors(model: Model, areas: Sequence[str]) -> dict[str, Figure]:
    """Return the count of all that elimination must remove, on the map and in each area."""
    from aedes_fem.chance.lineages import lineages_of  # which other goals do not pay for

    species = lineages_of(model)[0].species
    figures: dict[str, Figure] = {_SURVIVORS: FinalCount(species)}
    for area in areas:
        figures[f"{name_in_formulas(area)}.{_SURVIVORS}"] = FinalCount(species, area)
    return figures


def _compared(tree: ast.expr) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Yield the two sides of each inequality that is no chain, in both orders."""
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()], [right]):
                yield left, right
                yield right, left


class _ChancesAsNames(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not is_chance(node):
            return self.generic_visit(node)
        if len(node.args) != 1 or node.keywords:
            raise InputError(f"goal: chance takes one comparison, {_EXAMPLE}")
        return ast.Name(id=ast.unparse(node))
