"""A model's reaction at one site as straight-line C: the rates, and three uses of the Jacobian."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import sympy
from sympy.printing.c import C99CodePrinter
from sympy.printing.codeprinter import PrintMethodNotImplementedError

from aedes_fem.base.errors import InputError
from aedes_fem.models import Model, Species
from aedes_fem.models.pools import pooled
from aedes_fem.models.terms import guarded, reciprocal
from aedes_fem.solver.reaction.site_loops import loop_body
from aedes_fem.solver.reaction.sparse_lu import (
    Entries,
    Lines,
    elimination,
    inverse_pivots,
    substitution,
)

_THROUGH_POOLS = """double parts[{size}][{size}] = {{{{0}}}};
{body}
EACH(i, N) {{
    EACH(j, N) y[i * N + j] = parts[i][j];
    for (int pool = N; pool < {size}; pool++)
        EACH(j, N) y[i * N + j] += parts[i][pool] * parts[pool][j];
}}"""


class _Reaction(NamedTuple):
    """A model in the symbols of the C code."""

    state: Sequence[sympy.Symbol]
    inputs: Sequence[sympy.Symbol]  # parameters, then sources, then death rates
    rates: list[sympy.Expr]
    cases: sympy.Expr
    jacobian: Entries  # its rows and columns are the species, and then the pools
    pools: int
    sums: Lines  # the values of the pools, which the other terms use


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
    results, bodies = [f"y{row}" for row in range(count)], site_lines(model, species)
    return {n: loop_body(own, sizes, results, partial(printed, model)) for n, own in bodies.items()}


def site_lines(model: Model, species: Sequence[Species]) -> dict[str, Lines]:
    """Return each site function as assignments, of which the results are y0, y1 and so on."""
    count = len(species)
    _, _, rates, cases, jacobian, pools, sums = _reaction(model, species)
    x, y = (sympy.symbols(f"{letter}:{count}", real=True) for letter in "xy")
    z = tuple(sympy.Symbol(f"z{pool}", real=True) for pool in range(pools))
    names = {place: sympy.Symbol("j{}_{}".format(*place)) for place in jacobian}
    entries = sums + _with_cse(list(names.values()), list(jacobian.values()))
    product = [
        ((*y, *z)[row], sympy.Add(*(n * (*x, *z)[j] for (i, j), n in names.items() if i == row)))
        for row in [*range(count, count + pools), *range(count)]
    ]
    steps, pivots = elimination(names, x, pools)
    scaling, scaled = _scaled_columns(names, count, pools)
    scaled_steps, scaled_pivots = elimination(scaled, x, pools)
    return {
        "RATES": sums + _with_cse(y, rates),
        "PRODUCT": entries + product,
        "SOLVE": entries + scaling + scaled_steps + substitution(scaled_pivots, (*y, *z)),
        "PIVOTS": entries + steps + inverse_pivots(pivots, names, y),
        "CASES": _with_cse(y, [cases, *[sympy.S.Zero] * (count - 1)]),
    }


def well_mixed_code(model: Model) -> dict[str, str]:
    """Return the bodies of the functions in radau.c, which read u and p, and set y."""
    count = len(model.species)
    u, p, rates, cases, jacobian, pools, sums = _reaction(model, model.species)
    loads = [f"const double {s} = {s.name[0]}[{s.name[1:]}];" for s in (*u, *p)]

    def body(values: dict[str, sympy.Expr]) -> str:
        names = sympy.symbols(f"y:{len(values)}")
        lines = printed(model, sums + _with_cse(names, list(values.values())))
        return "\n".join([*loads, *lines, *map("{} = {};".format, values, names)])

    def place(i: int, j: int) -> str:
        return f"parts[{i}][{j}]" if pools else f"y[{i * count + j}]"

    slopes = body({place(i, j): entry for (i, j), entry in jacobian.items()})
    return {
        "RATES": body({f"y[{i}]": rate for i, rate in enumerate([*rates, cases])}),
        "JACOBIAN": _THROUGH_POOLS.format(size=count + pools, body=slopes) if pools else slopes,
    }


def _reaction(model: Model, species: Sequence[Species]) -> _Reaction:
    count, parameters = len(species), model.reaction_parameters
    u = sympy.symbols(f"u:{count}", real=True)
    p = sympy.symbols(f"p:{len(parameters) + 2 * count}", real=True)
    sources, deaths = p[len(parameters) :], p[len(parameters) + count :]
    terms, pools = pooled(model.guarded_rates, species)
    q = [sympy.Symbol(f"q{pool}", real=True) for pool in range(len(pools))]
    plain = dict(zip((*pools, *species, *parameters), (*q, *u, *p), strict=False))
    declared = dict(zip(model.species, terms, strict=True))
    rates = [
        declared[s].xreplace(plain) + sources[i] - deaths[i] * u[i] for i, s in enumerate(species)
    ]
    totals = [total.xreplace(plain) for total in pools.values()]
    cases = guarded(sympy.sympify(model.cases or 0), set(species)).xreplace(plain)
    sizes = {density: abs(density) for density in u}
    sizes |= {pool: sympy.Symbol(f"{pool}_size", real=True) for pool in q}

    def bounded(term: sympy.Expr, empty: sympy.Symbol | None = None) -> sympy.Expr:
        """Put |u| in denominators, so that M/(M + G) stays bounded if a stage leaves u < 0."""
        return term.replace(
            lambda part: isinstance(part, reciprocal) and not part.free_symbols.isdisjoint(sizes),
            lambda part: reciprocal(part.args[0].xreplace(sizes), empty or part.args[1]),
        )

    jacobian = {
        (i, j): bounded(entry, sympy.Symbol("empty"))
        for i, (term, used) in enumerate((term, term.free_symbols) for term in (*rates, *totals))
        for j, unknown in enumerate((*u, *q))
        if unknown in used and (entry := term.diff(unknown)) != 0
    }
    sums = [(pool, bounded(total)) for pool, total in zip(q, totals, strict=True)]
    sums += [(sizes[pool], total.xreplace(sizes)) for pool, total in sums]
    return _Reaction(u, p, list(map(bounded, rates)), bounded(cases), jacobian, len(q), sums)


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


def _with_cse(names: Sequence[sympy.Symbol], values: list[sympy.Expr]) -> Lines:
    common, reduced = sympy.cse(values, sympy.numbered_symbols("c", real=True))
    return [*common, *zip(names, reduced, strict=True)]


def _scaled_columns(jacobian: Entries, count: int, pools: int) -> tuple[Lines, Entries]:
    """Return the Jacobian with the columns of slow species scaled, and the lines that it needs.

    A W-method keeps its order with any matrix. With γ = (3 − √3)/6, `RALSTON` has order 3,
    but is not stable when it is long. So each species has that γ while its own rate is slow beside
    the step, and the usual one when it is fast. Scaling whole columns preserves every linear
    invariant of the rates.
    """
    tau, gamma_reduction = sympy.symbols("tau gamma_reduction")
    lines: Lines = []
    scaled: dict[tuple[int, int], sympy.Expr] = {}
    for column in range(count):
        own, factor = jacobian.get((column, column), 0), sympy.Symbol(f"g{column}")
        for pool in range(count, count + pools):
            own += jacobian.get((column, pool), 0) * jacobian.get((pool, column), 0)
        lines.append((factor, 1 - gamma_reduction / (1 + 2 * (tau * own) ** 2)))
        scaled |= {place: factor * name for place, name in jacobian.items() if place[1] == column}
    return lines, {**jacobian, **scaled}
