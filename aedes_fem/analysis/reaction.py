"""A model's rates and Jacobian as NumPy functions, for many places at once."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy
from sympy.printing.numpy import NumPyPrinter

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.models import Model, Species

type Values = Mapping[str, float | Floats]  # parameters by name
type Evaluator = Callable[[Floats, Values], Floats]

_PAIRWISE = {sympy.Max: "maximum", sympy.Min: "minimum", sympy.Heaviside: "heaviside"}


class _Printer(NumPyPrinter):
    """Prints symbols under other names, since renaming them in SymPy rebuilds every term."""

    def __init__(self, names: Mapping[sympy.Symbol, str]) -> None:
        plain = {"fully_qualified_modules": False, "inline": True, "order": "none"}
        super().__init__(plain | {"allow_unknown_functions": True})
        self._names = names

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sympy.Symbol):
            return self._names[expr]
        # SymPy's own Max and Min cannot mix numbers with arrays, and its Heaviside is slow.
        if name := _PAIRWISE.get(type(expr)):
            return reduce(lambda a, b: f"{name}({a}, {b})", map(self._print, expr.args))
        return super()._print(expr, **settings)


def numpy_function(
    symbols: Sequence[sympy.Symbol], terms: Sequence[sympy.Expr]
) -> Callable[..., list[Floats]]:
    """Return a function of arrays, one for each symbol, that lists the values of the terms."""
    names = [f"_{index}" for index in range(len(symbols))]
    return sympy.lambdify(
        sympy.symbols(names),
        list(map(sympy.sympify, terms)),
        [{"reciprocal": _reciprocal}, np],  # the name "numpy" would import all of it
        _Printer(dict(zip(symbols, names, strict=True))),
        docstring_limit=0,
    )


def evaluator(model: Model, species: Sequence[Species], terms: Sequence[sympy.Expr]) -> Evaluator:
    """Return f(state, values), which stacks the `terms`. The state has a row per species."""
    names = [parameter.name for parameter in model.reaction_parameters]
    rows = [row for row, term in enumerate(terms) if term != 0]
    function = numpy_function([*species, *model.reaction_parameters], [terms[row] for row in rows])

    def evaluate(state: Floats, values: Values) -> Floats:
        # NumPy's numbers divide by 0 as arrays do, and are far quicker than arrays of no axes.
        arguments = [*state, *(np.asarray(values[name], dtype=float)[()] for name in names)]
        result = np.zeros((len(terms), *np.broadcast(*arguments[:64]).shape))
        with np.errstate(all="ignore"):
            for row, term in zip(rows, function(*arguments), strict=True):
                result[row] = term
        return result

    return evaluate


def gradients(terms: Sequence[sympy.Expr], species: Sequence[Species]) -> list[sympy.Expr]:
    """Return the derivative of each term by each species, term by term."""
    return [
        term.diff(member) if term.has(member) else sympy.S.Zero
        for term in map(sympy.sympify, terms)
        for member in species
    ]


class Reaction:
    """The well-mixed equations of some of a model's species, with the others absent."""

    def __init__(self, model: Model, species: Sequence[Species]) -> None:
        absent = {other: 0 for other in model.species if other not in species}
        rates = dict(zip(model.species, model.guarded_rates, strict=True))
        terms = [rates[member].xreplace(absent) for member in species]
        self.species = tuple(species)
        self.rates = evaluator(model, species, terms)
        self._derivatives = evaluator(model, species, gradients(terms, species))

    def jacobian(self, state: Floats, values: Values) -> Floats:
        """Return ∂rate/∂species, with the two species axes last."""
        entries = np.moveaxis(self._derivatives(state, values), 0, -1)
        return entries.reshape(*entries.shape[:-1], len(self.species), len(self.species))


@cache
def reaction_of(model: Model, species: tuple[Species, ...]) -> Reaction:
    """Return the `Reaction` of these species, built once."""
    return Reaction(model, species)


def undefined_rate(model: Model, species: str) -> InputError:
    """Return the error for a rate that is infinite or NaN from the start."""
    return InputError(
        f"{model.name}: the rate of '{species}' is not finite. Does it divide by a parameter that "
        "is 0 somewhere, as capacity is in water? Write 1 - n/capacity as vacancy(n, capacity)."
    )


def _reciprocal(x: Floats, empty: float) -> Floats:
    return np.where(np.abs(x) > empty, np.divide(1.0, x), 0.0)
