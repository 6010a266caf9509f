"""A model's reaction at one site as straight-line C: the rates, and three uses of the Jacobian."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy
from sympy.printing.c import C99CodePrinter
from sympy.printing.codeprinter import PrintMethodNotImplementedError

from aedes_fem.base.errors import InputError
from aedes_fem.models import Model, Species
from aedes_fem.models.terms import guarded, reciprocal

type Lines = list[tuple[sympy.Symbol, sympy.Expr]]


@dataclass(frozen=True)
class _Pivot:
    """A row of the eliminated system: y[row] = inverse · (right − Σ entry · y[column])."""

    row: int
    inverse: sympy.Symbol
    right: sympy.Symbol
    entries: dict[int, sympy.Symbol]  # by column


class _Reaction(NamedTuple):
    """A model in the symbols of the C code."""

    state: Sequence[sympy.Symbol]
    inputs: Sequence[sympy.Symbol]  # parameters, then sources, then death rates
    rates: list[sympy.Expr]
    cases: sympy.Expr
    jacobian: dict[tuple[int, int], sympy.Expr]  # by rate and species, where it is not 0


class _Printer(C99CodePrinter):
    """Prints without library calls where it can, as they stop a loop from being vectorised."""

    def _print_Pow(self, power: sympy.Pow) -> str:
        base = self._print(power.base)
        if power.exp.is_Integer and abs(power.exp) <= 8:
            product = "*".join([f"({base})"] * abs(int(power.exp)))
            return f"({product})" if power.exp > 0 else f"(1.0/({product}))"
        if power.exp.is_Integer:
            return super()._print_Pow(power)
        return f"power({base}, {self._print(power.exp)})"

    def _print_Max(self, call: sympy.Max) -> str:
        return self._nested("larger", call.args)

    def _print_Min(self, call: sympy.Min) -> str:
        return self._nested("smaller", call.args)

    def _print_Heaviside(self, call: sympy.Heaviside) -> str:
        return f"({self._print(call.args[0])} > 0 ? 1.0 : 0.0)"

    def _print_reciprocal(self, call: reciprocal) -> str:
        return self._nested("reciprocal", call.args)

    def _nested(self, name: str, arguments: Sequence[Any]) -> str:
        first = self._print(arguments[0])
        return f"{name}({first}, {self._nested(name, arguments[1:])})" if arguments[1:] else first


def site_code(model: Model, species: Sequence[Species]) -> dict[str, str]:
    """Return the body of each site function in kernel.c, for the species in this order.

    The bodies read u (state), p (parameters, then sources, then death rates) and x, and set y.
    """
    count = len(species)
    sizes = {"u": count, "x": count, "p": len(model.reaction_parameters) + 2 * count}
    loads = [f"const double {a}{k} = {a}[{k}][i];" for a, n in sizes.items() for k in range(n)]
    stores = [f"y[{row}][i] = y{row};" for row in range(count)]
    bodies = site_lines(model, species)
    return {n: "\n".join([*loads, *printed(model, lines), *stores]) for n, lines in bodies.items()}


def site_lines(model: Model, species: Sequence[Species]) -> dict[str, Lines]:
    """Return each site function as assignments, of which the results are y0, y1 and so on."""
    count = len(species)
    x, y = (sympy.symbols(f"{letter}:{count}", real=True) for letter in "xy")
    _, _, rates, cases, jacobian = _reaction(model, species)
    names = {place: sympy.Symbol("j{}_{}".format(*place)) for place in jacobian}
    entries = _shared(list(names.values()), list(jacobian.values()))
    product = [
        (y[row], sympy.Add(*(name * x[j] for (i, j), name in names.items() if i == row)))
        for row in range(count)
    ]
    elimination, pivots = _elimination(names, x)
    easing, eased = _eased(names, count)
    eased_elimination, eased_pivots = _elimination(eased, x)
    return {
        "RATES": _shared(y, rates),
        "PRODUCT": entries + product,
        "SOLVE": entries + easing + eased_elimination + _substitution(eased_pivots, y),
        "PIVOTS": entries + elimination + [(y[p.row], p.inverse) for p in pivots],
        "CASES": _shared(y, [cases, *[sympy.S.Zero] * (count - 1)]),
    }


def well_mixed_code(model: Model) -> dict[str, str]:
    """Return the bodies of the functions in radau.c, which read u and p, and set y."""
    count = len(model.species)
    u, p, rates, cases, jacobian = _reaction(model, model.species)
    loads = [f"const double {s} = {s.name[0]}[{s.name[1:]}];" for s in (*u, *p)]

    def body(values: dict[int, sympy.Expr]) -> str:
        lines = _shared([sympy.Symbol(f"y{index}") for index in values], list(values.values()))
        return "\n".join([*loads, *printed(model, lines), *(f"y[{i}] = y{i};" for i in values)])

    return {
        "RATES": body(dict(enumerate([*rates, cases]))),
        "JACOBIAN": body({i * count + j: entry for (i, j), entry in jacobian.items()}),
    }


def _reaction(model: Model, species: Sequence[Species]) -> _Reaction:
    count, parameters = len(species), model.reaction_parameters
    u = sympy.symbols(f"u:{count}", real=True)
    p = sympy.symbols(f"p:{len(parameters) + 2 * count}", real=True)
    sources, deaths = p[len(parameters) :], p[len(parameters) + count :]
    plain = dict(zip((*species, *parameters), (*u, *p), strict=False))
    declared = dict(zip(model.species, model.guarded_rates, strict=True))
    rates = [
        declared[s].xreplace(plain) + sources[i] - deaths[i] * u[i] for i, s in enumerate(species)
    ]
    cases = guarded(sympy.sympify(model.cases or 0), set(species)).xreplace(plain)

    def bounded(term: sympy.Expr, empty: sympy.Symbol | None = None) -> sympy.Expr:
        """A stage may leave a density just below zero: M/(M + G) must not blow up on that."""
        sizes = {density: abs(density) for density in u}
        return term.replace(
            lambda part: isinstance(part, reciprocal) and part.has(*u),
            lambda part: reciprocal(part.args[0].xreplace(sizes), empty or part.args[1]),
        )

    jacobian = {
        (i, j): bounded(entry, sympy.Symbol("empty"))
        for i, rate in enumerate(rates)
        for j, density in enumerate(u)
        if (entry := rate.diff(density)) != 0
    }
    return _Reaction(u, p, [bounded(rate) for rate in rates], bounded(cases), jacobian)


def printed(model: Model, lines: Lines, in_c: Mapping[str, str] | None = None) -> list[str]:
    """Return assignments in C. `in_c` has the names there of any further functions."""
    printer = _Printer({"strict": True, "user_functions": in_c or {}})
    try:
        return [f"const double {name} = {printer.doprint(value)};" for name, value in lines]
    except (PrintMethodNotImplementedError, ValueError) as error:
        reason = str(error).splitlines()[0].rpartition(">: ")[2]
        raise InputError(
            f"{model.name}: a rate, or its derivative, uses something that cannot be compiled "
            f"({reason}). Use arithmetic, exp, log, sqrt, Max, Min, or Piecewise ending in True."
        ) from None


def _shared(names: Sequence[sympy.Symbol], values: list[sympy.Expr]) -> Lines:
    common, reduced = sympy.cse(values, sympy.numbered_symbols("c", real=True))
    return [*common, *zip(names, reduced, strict=True)]


def _eased(
    jacobian: dict[tuple[int, int], sympy.Symbol], count: int
) -> tuple[Lines, dict[tuple[int, int], sympy.Expr]]:
    """Return the Jacobian with the columns of slow species scaled, and the lines that it needs.

    A W-method keeps its order with any matrix. With γ = (3 − √3)/6, `THIRDS` has order 3,
    but is not stable when it is long. So each species has that γ while its own rate is slow beside
    the step, and the usual one when it is fast. Scaling whole columns keeps every sum that the
    rates keep.
    """
    tau, easing = sympy.symbols("tau easing")
    lines: Lines = []
    eased: dict[tuple[int, int], sympy.Expr] = {}
    for column in range(count):
        own, factor = jacobian.get((column, column), 0), sympy.Symbol(f"g{column}")
        lines.append((factor, 1 - easing / (1 + 2 * (tau * own) ** 2)))
        eased |= {place: factor * name for place, name in jacobian.items() if place[1] == column}
    return lines, eased


def _elimination(
    jacobian: Mapping[tuple[int, int], sympy.Expr], x: Sequence[sympy.Symbol]
) -> tuple[Lines, list[_Pivot]]:
    """Make (I − τJ) y = x triangular by sparse Gaussian elimination, in the order of least fill.

    There is no pivoting. A pivot can vanish only when the step is as long as the fastest growth,
    and the error control rejects such a step.
    """
    lines: Lines = []
    fresh = sympy.numbered_symbols("e")

    def let(value: sympy.Expr) -> sympy.Symbol:
        lines.append((next(fresh), value))
        return lines[-1][0]

    tau, left = sympy.Symbol("tau"), list(range(len(x)))
    matrix = {
        (i, j): let(int(i == j) - tau * jacobian.get((i, j), 0))
        for i in left
        for j in left
        if i == j or (i, j) in jacobian
    }
    right, done = list(x), []
    while left:
        rows = {k: [i for i in left if i != k and (i, k) in matrix] for k in left}
        columns = {k: [j for j in left if j != k and (k, j) in matrix] for k in left}
        k = min((len(rows[k]) * len(columns[k]), k) for k in left)[1]
        inverse = let(1 / matrix[k, k])
        for i in rows[k]:
            factor = let(matrix[i, k] * inverse)
            right[i] = let(right[i] - factor * right[k])
            for j in columns[k]:
                matrix[i, j] = let(matrix.get((i, j), 0) - factor * matrix[k, j])
        left.remove(k)
        done.append(_Pivot(k, inverse, right[k], {j: matrix[k, j] for j in columns[k]}))
    return lines, done


def _substitution(pivots: list[_Pivot], y: Sequence[sympy.Symbol]) -> Lines:
    return [
        (y[p.row], p.inverse * (p.right - sum(entry * y[j] for j, entry in p.entries.items())))
        for p in reversed(pivots)
    ]
