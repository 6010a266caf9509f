"""A model's reaction at one site as straight-line C: the rates, and three uses of the Jacobian.

In the generated code, u0, u1... are the densities, p0... the inputs, x0... a given vector and y0...
the results. A *pool* q0... is a sum over species that several rates share, such as all the gametes
of one kind. It is kept as a further unknown, which keeps the Jacobian sparse: see sparse_lu.py.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import sympy
from sympy.printing.c import C99CodePrinter
from sympy.printing.codeprinter import PrintMethodNotImplementedError

from aedes_fem.base.errors import InputError
from aedes_fem.models import Model, Species
from aedes_fem.models.pools import pooled
from aedes_fem.models.smoothings import LocalForm
from aedes_fem.models.terms import guarded, reciprocal
from aedes_fem.solver.reaction.site_loops import HIGHEST_MULTIPLIED_POWER, loop_over_sites
from aedes_fem.solver.reaction.sparse_lu import (
    Entries,
    Lines,
    elimination,
    inverse_pivots,
    substitution,
)

# The well-mixed Jacobian of a model with pools, by the chain rule.
_THROUGH_POOLS = """double partials[{size}][{size}] = {{{{0}}}};
{body}
EACH(i, N) {{
    EACH(j, N) {{
        y[i * N + j] = partials[i][j];
    }}
    for (int pool = N; pool < {size}; pool++) {{
        EACH(j, N) {{
            y[i * N + j] += partials[i][pool] * partials[pool][j];
        }}
    }}
}}"""


class _Reaction(NamedTuple):
    """A model in the symbols of the C code."""

    state: Sequence[sympy.Symbol]
    inputs: Sequence[sympy.Symbol]  # parameters, any smoothed fields, sources, and death rates
    rates: list[sympy.Expr]
    cases: sympy.Expr
    jacobian: Entries  # its rows and columns are the species, and then the pools
    stage_jacobian: Entries  # the same, with a stand-in for what passes through smoothings
    pools: int
    pool_lines: Lines  # the values of the pools, which the other terms use


class _Printer(C99CodePrinter):
    """Prints without library calls where it can, as they stop a loop from being vectorised."""

    def _print_Pow(self, power: sympy.Pow) -> str:
        base = self._print(power.base)
        if power.exp == sympy.S.Half:
            return f"sqrt(fabs({base}))"
        if not power.exp.is_Integer:
            return f"power({base}, {self._print(power.exp)})"
        if abs(power.exp) > HIGHEST_MULTIPLIED_POWER:
            return super()._print_Pow(power)
        product = "*".join(f"({base})" for _ in range(abs(int(power.exp))))
        return f"({product})" if power.exp > 0 else f"(1.0/({product}))"

    def _print_Max(self, call: sympy.Max) -> str:
        return self._nested("larger", call.args)

    def _print_Min(self, call: sympy.Min) -> str:
        return self._nested("smaller", call.args)

    def _print_Heaviside(self, call: sympy.Heaviside) -> str:
        return f"({self._print(call.args[0])} > 0 ? 1.0 : 0.0)"

    def _print_reciprocal(self, call: reciprocal) -> str:
        return self._nested("reciprocal", call.args)

    def _nested(self, name: str, arguments: Sequence[Any]) -> str:
        """Return name(a, name(b, c)), for a C function of two arguments."""
        first, *rest = arguments
        if not rest:
            return self._print(first)
        return f"{name}({self._print(first)}, {self._nested(name, rest)})"


def site_code(model: Model, species: Sequence[Species]) -> dict[str, str]:
    """Return the body of each function in site_functions.c, for the species in this order."""
    count = len(species)
    array_sizes = {"u": count, "x": count, "p": len(model.site_parameters) + 2 * count}
    results = [f"y{row}" for row in range(count)]
    return {
        function: loop_over_sites(lines, array_sizes, results, partial(printed, model))
        for function, lines in site_lines(model, species).items()
    }


def site_lines(model: Model, species: Sequence[Species]) -> dict[str, Lines]:
    """Return each site function as assignments, of which the results are y0, y1 and so on."""
    count = len(species)
    reaction = _reaction(model, model.local_form, species)
    pools = reaction.pools
    x = sympy.symbols(f"x:{count}", real=True)
    y = sympy.symbols(f"y:{count}", real=True)
    z = tuple(sympy.Symbol(f"z{pool}", real=True) for pool in range(pools))  # the pools' changes

    def named(entries: Entries) -> tuple[Entries, Lines]:
        names = {(i, j): sympy.Symbol(f"j{i}_{j}") for i, j in entries}
        return names, reaction.pool_lines + _with_cse(list(names.values()), list(entries.values()))

    jacobian, jacobian_lines = named(reaction.stage_jacobian)
    exact, exact_lines = jacobian, jacobian_lines
    if model.local_form.smoothings:
        exact, exact_lines = named(reaction.jacobian)

    scaling, scaled_jacobian = _scaled_columns(jacobian, count, pools)
    scaled_steps, scaled_pivots = elimination(scaled_jacobian, x, pools)
    steps, pivots = elimination(jacobian, x, pools)
    zeros = [sympy.S.Zero for _ in y[1:]]
    return {
        "RATES": reaction.pool_lines + _with_cse(y, reaction.rates),
        "PRODUCT": exact_lines + _product(exact, x, y, z),
        "SOLVE": jacobian_lines + scaling + scaled_steps + substitution(scaled_pivots, (*y, *z)),
        "INVERSE_PIVOTS": jacobian_lines + steps + inverse_pivots(pivots, jacobian, y),
        "CASES": _with_cse(y, [reaction.cases, *zeros]),
    }


def well_mixed_code(model: Model) -> dict[str, str]:
    """Return the bodies of the functions in radau_step.c, which read u and p, and set y."""
    count = len(model.species)
    cases = guarded(sympy.sympify(model.cases or 0), set(model.species))
    reaction = _reaction(model, LocalForm(model.guarded_rates, cases, ()), model.species)
    loads = [f"const double {symbol} = u[{i}];" for i, symbol in enumerate(reaction.state)]
    loads += [f"const double {symbol} = p[{i}];" for i, symbol in enumerate(reaction.inputs)]

    def body(by_target: dict[str, sympy.Expr]) -> str:
        names = sympy.symbols(f"y:{len(by_target)}")
        lines = reaction.pool_lines + _with_cse(names, list(by_target.values()))
        stores = [f"{target} = {name};" for target, name in zip(by_target, names, strict=True)]
        return "\n".join([*loads, *printed(model, lines), *stores])

    rates = body({f"y[{i}]": rate for i, rate in enumerate([*reaction.rates, reaction.cases])})
    entries = reaction.jacobian.items()
    if reaction.pools:
        partials = body({f"partials[{i}][{j}]": entry for (i, j), entry in entries})
        jacobian = _THROUGH_POOLS.format(size=count + reaction.pools, body=partials)
    else:
        jacobian = body({f"y[{i * count + j}]": entry for (i, j), entry in entries})
    return {"RATES": rates, "JACOBIAN": jacobian}


def printed(model: Model, lines: Lines, in_c: Mapping[str, str] | None = None) -> list[str]:
    """Return assignments in C. `in_c` has the C names of any further SymPy functions."""
    printer = _Printer({"strict": True, "user_functions": in_c or {}})
    try:
        return [f"const double {name} = {printer.doprint(value)};" for name, value in lines]
    except (PrintMethodNotImplementedError, ValueError) as error:
        reason = str(error).splitlines()[0].rpartition(">: ")[2]
        raise InputError(
            f"{model.name}: a rate, or its derivative, uses something that cannot be compiled "
            f"({reason}). Use arithmetic, exp, log, sqrt, Max, Min, or Piecewise ending in True."
        ) from None


def _reaction(model: Model, form: LocalForm, species: Sequence[Species]) -> _Reaction:
    """Return a form of the model's rates, with a source and a death rate for each species."""
    count = len(species)
    parameters = (*model.reaction_parameters, *form.fields)
    declared_rates, pools = pooled(form.rates, species)

    u = sympy.symbols(f"u:{count}", real=True)
    p = sympy.symbols(f"p:{len(parameters) + 2 * count}", real=True)
    q = [sympy.Symbol(f"q{pool}", real=True) for pool in range(len(pools))]
    sources = p[len(parameters) : len(parameters) + count]
    deaths = p[len(parameters) + count :]
    in_c = dict(zip((*pools, *species, *parameters), (*q, *u, *p[: len(parameters)]), strict=True))

    rate_of = dict(zip(model.species, declared_rates, strict=True))
    rates = [
        rate_of[name].xreplace(in_c) + sources[i] - deaths[i] * u[i]
        for i, name in enumerate(species)
    ]
    pool_sums = [total.xreplace(in_c) for total in pools.values()]
    cases = form.cases.xreplace(in_c)
    arguments = {in_c[each.field]: each.argument.xreplace(in_c) for each in form.smoothings}

    magnitudes = {density: abs(density) for density in u}
    magnitudes |= {pool: sympy.Symbol(f"{pool}_size", real=True) for pool in q}
    pool_lines = [
        (pool, _bounded(total, magnitudes)) for pool, total in zip(q, pool_sums, strict=True)
    ]
    pool_lines += [(magnitudes[pool], total.xreplace(magnitudes)) for pool, total in pool_lines]

    jacobian = {}
    density_floor = sympy.Symbol("density_floor")
    for i, term in enumerate((*rates, *pool_sums)):
        used = term.free_symbols
        for j, unknown in enumerate((*u, *q)):
            derivative = term.diff(unknown) if unknown in used else 0
            if derivative != 0:
                jacobian[i, j] = derivative

    def bounded(entries: Entries) -> Entries:
        return {at: _bounded(entry, magnitudes, density_floor) for at, entry in entries.items()}

    exact = bounded(jacobian)
    for_stages = exact
    if arguments:
        for_stages = bounded(_with_smoothings(jacobian, (*rates, *pool_sums), u, arguments))

    return _Reaction(
        state=u,
        inputs=p,
        rates=[_bounded(rate, magnitudes) for rate in rates],
        cases=_bounded(cases, magnitudes),
        jacobian=exact,
        stage_jacobian=for_stages,
        pools=len(q),
        pool_lines=pool_lines,
    )


def _with_smoothings(
    jacobian: Entries,
    rows: Sequence[sympy.Expr],
    u: Sequence[sympy.Symbol],
    arguments: Mapping[sympy.Symbol, sympy.Expr],
) -> Entries:
    """Return the Jacobian with what would pass through the smoothings, were their reach 0.

    A W-method may use any matrix. But one that damps more than the equations do slows every change
    down, and the estimate of the error does not see that. For c (smoothed(u) − u), the local part
    alone would damp a level disturbance at the rate c, though it is neutral. So the rest is added,
    except in the column of a species that it would damp, since a short wave escapes that. Taking
    whole columns preserves every linear invariant of the rates.
    """
    entries = dict(jacobian)
    for j, density in enumerate(u):
        responses: dict[sympy.Symbol, sympy.Expr] = {}  # of each field to this species
        for field, argument in arguments.items():
            inner = sum(argument.diff(earlier) * change for earlier, change in responses.items())
            responses[field] = argument.diff(density) + inner

        column = [
            sympy.Add(*(row.diff(field) * change for field, change in responses.items()))
            for row in rows
        ]
        is_kept = sympy.Piecewise((0, column[j] < 0), (1, True))
        for i, entry in enumerate(column):
            if entry != 0:
                entries[i, j] = entries.get((i, j), 0) + is_kept * entry
    return entries


def _bounded(
    term: sympy.Expr,
    magnitudes: Mapping[sympy.Symbol, sympy.Expr],
    floor: sympy.Symbol | None = None,
) -> sympy.Expr:
    """Put |u| in denominators, so that M/(M + G) stays bounded if a stage leaves u < 0.

    A `floor` replaces the density under which each such reciprocal falls to 0.
    """

    def divides_by_densities(part: sympy.Expr) -> bool:
        return isinstance(part, reciprocal) and not part.free_symbols.isdisjoint(magnitudes)

    def with_magnitudes(part: reciprocal) -> reciprocal:
        denominator, declared_floor = part.args
        new_floor = declared_floor if floor is None else floor
        return reciprocal(denominator.xreplace(magnitudes), new_floor)

    return term.replace(divides_by_densities, with_magnitudes)


def _with_cse(names: Sequence[sympy.Symbol], values: list[sympy.Expr]) -> Lines:
    """Return the lines that give the names these values, with common subexpressions found once."""
    common, reduced = sympy.cse(values, sympy.numbered_symbols("c", real=True))
    return [*common, *zip(names, reduced, strict=True)]


def _product(
    jacobian: Entries,
    x: Sequence[sympy.Symbol],
    y: Sequence[sympy.Symbol],
    z: Sequence[sympy.Symbol],
) -> Lines:
    """Return the lines of y = J x. The changes z of the pools come first, since y needs them."""
    factors = (*x, *z)
    results = (*y, *z)
    pool_rows = range(len(y), len(results))
    lines = []
    for row in (*pool_rows, *range(len(y))):
        terms = [entry * factors[j] for (i, j), entry in jacobian.items() if i == row]
        lines.append((results[row], sympy.Add(*terms)))
    return lines


def _scaled_columns(jacobian: Entries, count: int, pools: int) -> tuple[Lines, Entries]:
    """Return the lines of some factors, and the Jacobian with each species' column scaled by one.

    A W-method keeps its order with any matrix. With γ = (3 − √3)/6, `RALSTON` has order 3, but a
    long step is not stable. So each species has that γ while its own rate is slow beside the step,
    and the usual one when it is fast. Scaling whole columns preserves every linear invariant of the
    rates.
    """
    tau, gamma_reduction = sympy.symbols("tau gamma_reduction")
    lines: Lines = []
    scaled = dict(jacobian)
    for column in range(count):
        diagonal = jacobian.get((column, column), 0)
        for pool in range(count, count + pools):
            diagonal += jacobian.get((column, pool), 0) * jacobian.get((pool, column), 0)

        # The form of this blend was chosen by hand. It is judged by the orders in time in
        # tests/solver/test_convergence.py, and by `python -m benchmarks stiff`.
        factor = sympy.Symbol(f"g{column}")
        lines.append((factor, 1 - gamma_reduction / (1 + 2 * (tau * diagonal) ** 2)))
        for (i, j), entry in jacobian.items():
            if j == column:
                scaled[i, j] = factor * entry
    return lines, scaled
