"""A model's rates and Jacobian as NumPy functions, for many places at once."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np
import sympy

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.models import Model, Species

type Values = Mapping[str, float | Floats]  # parameters by name
type Evaluator = Callable[[Floats, Values], Floats]


def numpy_function(
    symbols: Sequence[sympy.Symbol], terms: Sequence[sympy.Expr]
) -> Callable[..., list[Floats]]:
    """Return a function of arrays, one for each symbol, that lists the values of the terms."""
    # SymPy's own Max and Min cannot mix numbers with arrays, and the name "numpy" imports it all.
    names = {"reciprocal": _reciprocal, "largest": np.maximum, "smallest": np.minimum}
    # SymPy would rename its dummy symbols one at a time, in a pass over all the terms for each.
    renamed = {s: sympy.Symbol(f"_{i}", real=True) for i, s in enumerate(symbols) if s.is_Dummy}
    plain = [
        sympy.sympify(term)
        .replace(sympy.Max, lambda *args: _fold("largest", args))
        .replace(sympy.Min, lambda *args: _fold("smallest", args))
        .xreplace(renamed)
        for term in terms
    ]
    arguments = [renamed.get(symbol, symbol) for symbol in symbols]
    return sympy.lambdify(arguments, plain, [names, np], docstring_limit=0)


def evaluator(model: Model, species: Sequence[Species], terms: Sequence[sympy.Expr]) -> Evaluator:
    """Return f(state, values), which stacks the `terms`. The state has a row per species."""
    parameters = model.reaction_parameters
    function = numpy_function([*species, *parameters], terms)

    def evaluate(state: Floats, values: Values) -> Floats:
        arguments = [*state, *(np.asarray(values[p.name], dtype=float) for p in parameters)]
        result = np.empty((len(terms), *np.broadcast(*arguments[:64]).shape))
        with np.errstate(all="ignore"):
            for row, term in enumerate(function(*arguments)):
                result[row] = term
        return result

    return evaluate


class Reaction:
    """The well-mixed equations of some of a model's species, with the others absent."""

    def __init__(self, model: Model, species: Sequence[Species]) -> None:
        absent = {other: 0 for other in model.species if other not in species}
        rates = dict(zip(model.species, model.guarded_rates, strict=True))
        terms = [rates[member].xreplace(absent) for member in species]
        derivatives = [sympy.diff(term, member) for term in terms for member in species]
        self.species = tuple(species)
        self.rates = evaluator(model, species, terms)
        self._derivatives = evaluator(model, species, derivatives)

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


def _fold(name: str, arguments: Sequence[sympy.Expr]) -> sympy.Expr:
    first, *rest = arguments
    return sympy.Function(name)(first, _fold(name, rest)) if rest else first


def _reciprocal(x: Floats, empty: float) -> Floats:
    return np.where(np.abs(x) > empty, np.divide(1.0, x), 0.0)
