"""A goal such as "females < 100": whether a run meets it, and by how much."""

import ast
import math
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

from aedes_fem.base.display import figure
from aedes_fem.base.errors import InputError
from aedes_fem.models import Model
from aedes_fem.results.result import Result
from aedes_fem.scenario.formula import FigureFormula, Formula
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.analyze.spatial import FIGURES, MapAnalysis
from aedes_fem.studies.analyze.spatial_words import assumptions, why_missing
from aedes_fem.studies.measures import meanings, values_of
from aedes_fem.studies.records import Persistence
from aedes_fem.studies.runner import Runner

type Figures = Mapping[str, float]
type Margin = Callable[[Figures], float]

_ON_THE_MAP = {f"spatial_{name}": name for name in FIGURES}  # a goal may have a dot for the first _
_LINEAR_BELOW = 1e-3  # of a comparison's usual size


class Goal:
    """Comparisons of the `measures` of a run, and of the figures of the map itself."""

    def __init__(self, text: str, model: Model, areas: Sequence[str] = ()) -> None:
        self.text, self._formula = text, FigureFormula(re.sub(r"\bspatial\.", "spatial_", text))
        self.names = sorted(self._formula.names)
        self.of_run, self.warnings = meanings(
            text, self.names, model, "goal", list(_ON_THE_MAP), areas
        )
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

    def run_figures(self, result: Result) -> dict[str, float]:
        """Return its figures of a run."""
        return values_of(self.of_run, result)

    def met(self, figures: Figures) -> bool:
        """Return whether these figures meet it."""
        return bool(self._formula(figures))

    def margin(self, usual: Figures) -> Margin:
        """Return a continuous function of the figures that is positive where the goal is met.

        For a < b it is about ln(b/a), as populations grow and fall by ratios. It turns linear near
        0, far below the size that the two sides have in the `usual` figures.
        """
        (whole,) = self._formula.parts_in(self.names)
        return self._margin(ast.parse(whole.text, mode="eval").body, usual)

    def map_figures(
        self, scenario: Scenario, runner: Runner, where: str
    ) -> tuple[dict[str, float], list[str]]:
        """Return its figures of the map itself, and the warnings about them. Collective.

        A figure that does not exist is refused.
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
        return figures, [*warnings, *assumptions(record)]

    def _margin(self, node: ast.expr, usual: Figures) -> Margin:
        match node:
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                opposite = self._margin(operand, usual)
                return lambda figures: -opposite(figures)
            case ast.BoolOp(op=op, values=values):
                parts = [self._margin(value, usual) for value in values]
                deciding = min if isinstance(op, ast.And) else max
                return lambda figures: deciding(part(figures) for part in parts)
            case ast.Compare(ops=ops) if not any(isinstance(o, ast.Eq | ast.NotEq) for o in ops):
                sides = [
                    FigureFormula(ast.unparse(side)) for side in (node.left, *node.comparators)
                ]
                links = [
                    _excess(a, b, usual)
                    if isinstance(op, ast.Gt | ast.GtE)
                    else _excess(b, a, usual)
                    for op, (a, b) in zip(ops, pairwise(sides), strict=True)
                ]
                return lambda figures: min(link(figures) for link in links)
        raise InputError(
            "a plan needs a goal made of comparisons with < or >, which may be joined by and, or "
            f"and not; found '{ast.unparse(node)}'"
        )


def in_words(figures: Figures) -> str:
    """Return figures as a message lists them."""
    return ", ".join(f"{name} = {figure(value)}" for name, value in figures.items())


def _excess(high: Formula, low: Formula, usual: Figures) -> Margin:
    sizes = (abs(float(side(usual))) for side in (high, low))
    unit = _LINEAR_BELOW * min((size for size in sizes if 0 < size < math.inf), default=1)

    def excess(figures: Figures) -> float:
        above, below = (math.asinh(float(side(figures)) / unit) for side in (high, low))
        return above - below if math.isfinite(above - below) else _beyond(above > below)

    return excess


def _beyond(met: bool) -> float:
    """Return a margin for a side that has no finite value, as after a division by 0."""
    return 100.0 if met else -100.0
