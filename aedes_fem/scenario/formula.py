"""Users' formulas. They are parsed into NumPy calls, and never executed as Python."""

import ast
import functools
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Self

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, suggest
from aedes_fem.inputs.typography import plain_arithmetic

type Variables = Mapping[str, float | Floats]
type _Node = Callable[[Variables], Any]

SPACE = ("x", "y")
TIME = ("t", "temperature", "rain", "recent_rain")

_CONSTANTS = {"pi": math.pi}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative, ast.UAdd: np.positive, ast.Not: np.logical_not,
    ast.And: np.logical_and, ast.Or: np.logical_or,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "tanh": np.tanh, "floor": np.floor,
    "min": np.minimum, "max": np.maximum, "hypot": np.hypot,
}  # fmt: skip
BUILT_IN = (*SPACE, *TIME, *_CONSTANTS, *_FUNCTIONS)  # the names that mean the same everywhere


class Formula:
    """Arithmetic, comparisons, `a if test else b` and common functions of named variables."""

    def __init__(self, text: str) -> None:
        limits.refuse_above(
            limits.FORMULA_CHARACTERS, len(text), "characters in a formula", "Shorten it."
        )
        self.text = text
        self.names: set[str] = set()  # of its variables, which `_build` collects
        try:
            self._source = plain_arithmetic(text).strip()
        except ValueError as error:
            raise self._error(str(error)) from None
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = self._parse(self._source)
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise self._error(getattr(error, "msg", "it cannot be read")) from None
        self._evaluate = self._build(self._tree, 0)

    def __call__(self, variables: Variables) -> Floats:
        """Return the value, which is NaN or infinite where the arithmetic fails."""
        with np.errstate(all="ignore"):
            return np.asarray(self._evaluate(variables), dtype=float)

    @property
    def is_comparison(self) -> bool:
        """Whether it compares variables by < or >."""
        return bool(self.names) and ("<" in self._source or ">" in self._source)

    def with_values(self, values: Mapping[str, float]) -> Self:
        """Return the formula with these numbers in place of their names."""
        if self.names.isdisjoint(values):
            return self
        tree = _Numbers(values).visit(self._parse(self._source))
        return type(self)(ast.unparse(tree))

    def parts_in(self, variables: Collection[str]) -> list["Formula"]:
        """Return the largest parts that depend on some of these variables, and on no other."""

        def search(node: ast.AST) -> Iterator[str]:
            names = self._names_in(node)
            if names and names <= set(variables):
                yield ast.unparse(node)
            elif names:
                for child in ast.iter_child_nodes(node):
                    yield from search(child)

        return [type(self)(text) for text in dict.fromkeys(search(self._tree))]

    def switches_in(self, variables: Collection[str]) -> list["Formula"]:
        """Return the comparisons and roundings that depend on these variables alone."""
        nodes = [node for part in self.parts_in(variables) for node in ast.walk(part._tree)]
        return [type(self)(ast.unparse(node)) for node in nodes if _is_switch(node)]

    def factors_in(self, variables: Collection[str]) -> "tuple[Formula, Formula] | None":
        """Return a factor without these variables and one with no others, if it is so made."""
        without = "1"
        within = "1"
        pending = [(self._tree, False)]  # each with whether it divides
        while pending:
            node, divides = pending.pop()
            names = self._names_in(node)
            operator = "/" if divides else "*"
            if names <= set(variables):
                within += f"{operator}({ast.unparse(node)})"
            elif names.isdisjoint(variables):
                without += f"{operator}({ast.unparse(node)})"
            elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                pending += [(node.left, divides), (node.right, divides)]
            elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
                pending += [(node.left, divides), (node.right, not divides)]
            else:
                return None
        return Formula(without), Formula(within)

    def _names_in(self, node: ast.AST) -> set[str]:
        """Return the variables in a part of the formula."""
        return {child.id for child in ast.walk(node) if isinstance(child, ast.Name)} & self.names

    def _parse(self, source: str) -> ast.expr:
        return ast.parse(source, mode="eval").body

    def _error(self, problem: str) -> InputError:
        return InputError(f"in the formula {self.text[:80]!r}: {problem}")

    def _build(self, node: ast.expr, depth: int) -> _Node:
        """Return the function that evaluates a node, and refuse any syntax that is not allowed."""
        if depth > limits.FORMULA_DEPTH:
            raise self._error(f"it is nested more than {limits.FORMULA_DEPTH} deep")

        def apply(function: Callable[..., Any], *arguments: ast.expr) -> _Node:
            operands = [self._build(argument, depth + 1) for argument in arguments]

            def evaluate(variables: Variables) -> Floats:
                values = [operand(variables) for operand in operands]
                return np.asarray(function(*values), float)

            return evaluate

        def fold(function: np.ufunc, arguments: list[ast.expr]) -> _Node:
            return apply(lambda *values: functools.reduce(function, values), *arguments)

        match node:
            case ast.Constant(value=int(number) | float(number)) if abs(number) < 1e308:
                return lambda _: float(number)
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            case ast.Name(id=name):
                self.names.add(name)
                return lambda variables: variables[name]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.BoolOp(op=op, values=values):
                return fold(_OPERATORS[type(op)], values)
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                tests = [_OPERATORS[type(op)] for op in ops]
                return apply(functools.partial(_chain, tests), node.left, *node.comparators)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return apply(np.where, test, body, otherwise)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in _FUNCTIONS:
                    raise self._error(f"unknown function '{name}'. {suggest(name, _FUNCTIONS)}")
                function = _FUNCTIONS[name]
                if function.nin == 1 and len(arguments) == 1:
                    return apply(function, *arguments)
                if function.nin == 2 and len(arguments) >= 2:
                    return fold(function, arguments)
                needs = "one argument" if function.nin == 1 else "two or more arguments"
                raise self._error(f"{name} takes {needs}")
            case ast.Tuple():
                raise self._error("a comma stands outside a function. Write decimals with a point.")
        raise self._error("only numbers, names, arithmetic, comparisons and functions are allowed")


class FigureFormula(Formula):
    """A formula of a run's figures, in which `core.females` is one name."""

    def _parse(self, source: str) -> ast.expr:
        tree = super()._parse(source)
        if any(is_chance(node) for node in ast.walk(tree)):
            raise self._error(
                "chance(…) can stand only in the goal of `sweep` or `threshold`, and not within "
                "another. The other studies follow the deterministic equations."
            )
        return self._with_dotted_names(tree)

    def _with_dotted_names(self, tree: ast.expr) -> ast.expr:
        return _DottedNames().visit(tree)


def is_chance(node: ast.AST) -> bool:
    """Return whether a node is a call of `chance`."""
    match node:
        case ast.Call(func=ast.Name(id="chance")):
            return True
    return False


class _DottedNames(ast.NodeTransformer):
    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if isinstance(node.value, ast.Name):
            return ast.Name(id=f"{node.value.id}.{node.attr}")
        return node


class _Numbers(ast.NodeTransformer):
    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = values

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self._values:
            return node
        value = float(self._values[node.id])
        size = ast.Constant(abs(value))
        # As an operator, the sign gets the brackets that it needs under a power.
        return ast.UnaryOp(ast.USub(), size) if value < 0 else size


def _is_switch(node: ast.AST) -> bool:
    """Return whether a node is a comparison or a rounding, whose value jumps."""
    match node:
        case ast.Compare() | ast.BinOp(op=ast.FloorDiv()) | ast.Call(func=ast.Name(id="floor")):
            return True
    return False


def _chain(tests: list[np.ufunc], *values: Floats) -> Floats:
    """Return a chain of comparisons, such as a < b <= c."""
    links = (test(values[i], values[i + 1]) for i, test in enumerate(tests))
    return functools.reduce(np.logical_and, links)
