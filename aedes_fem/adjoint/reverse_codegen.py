"""The site functions of `codegen`, differentiated line by line in reverse mode.

For y = f(u, x, p) and a seed s, the reverse of f gives sᵀ∂f/∂u, sᵀ∂f/∂x and sᵀ∂f/∂p.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import reduce

import sympy

from aedes_fem.models import Model, Species
from aedes_fem.solver.reaction.codegen import printed, site_lines
from aedes_fem.solver.reaction.site_loops import loop_body
from aedes_fem.solver.reaction.sparse_lu import Lines


class larger(sympy.Function):
    """The larger of two values. In a tie they share the slope, unless one is a constant."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        own, other = self.args[argindex - 1], self.args[2 - argindex]
        tie = 1 if other.is_number else 0.5
        return sympy.Function("side")(own - other, tie)


class power(sympy.Function):
    """A power whose exponent is not whole. Its slopes are finite where the base is 0."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        base, exponent = self.args
        if argindex == 1:
            return exponent * power(base, exponent - 1)
        return self * sympy.log(larger(base, 1e-300))


class size(sympy.Function):
    """|u| of a density. It only guards against rounding below 0, so its slope is taken as 1."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One


_IN_C = {"larger": "larger", "power": "power", "side": "side", "size": "fabs"}


def reverse_code(
    model: Model, species: Sequence[Species], functions: Collection[str], killed: Sequence[str]
) -> dict[str, str]:
    """Return the bodies of these functions in reaction.c.

    They read u, p, x and the seeds s. The rows of y are the slopes by u, by x, by parameter, and
    by the death rates of the `killed` species.
    """
    count, parameters = len(species), len(model.reaction_parameters)
    u, x, y, s = (sympy.symbols(f"{letter}:{count}", real=True) for letter in "uxys")
    p = sympy.symbols(f"p:{parameters + 2 * count}", real=True)
    sizes = {"u": count, "x": count, "s": count, "p": len(p)}
    deaths = dict(zip(map(str, species), p[parameters + count :], strict=True))
    inputs = (*u, *x, *p[:parameters], *(deaths[name] for name in killed))
    magnitudes = {abs(density): size(density) for density in u}
    forward = site_lines(model, species)
    forward["INVERSE_PIVOTS"] = forward["PIVOTS"]
    forward["PIVOTS"] = [(v, 1 / term if v in y else term) for v, term in forward["PIVOTS"]]

    def body(name: str) -> str:
        lines = [(v, _differentiable(term, magnitudes)) for v, term in forward[name]]
        lines += _reversed(lines, dict(zip(y, s, strict=True)), inputs)
        results = [_slope(v).name for v in inputs]
        return loop_body(lines, sizes, results, lambda some: printed(model, some, _IN_C))

    return {name: body(name) if name in functions else "" for name in forward}


def _reversed(
    lines: Lines, seeds: dict[sympy.Symbol, sympy.Symbol], inputs: Sequence[sympy.Symbol]
) -> Lines:
    """Return the lines that carry the seeds of the results back to the inputs."""
    terms = defaultdict(list, {result: [seed] for result, seed in seeds.items()})
    known, backward = {*inputs, *(name for name, _ in lines)}, []
    for name, value in reversed(lines):
        if terms[name] and isinstance(value, sympy.Expr):  # a shared condition has no slope
            backward.append((_slope(name), sympy.Add(*terms[name])))
            for argument in value.free_symbols & known:
                partial = value.diff(argument).replace(sympy.DiracDelta, lambda *_: 0)
                terms[argument].append(_slope(name) * partial)
    return backward + [(_slope(name), sympy.Add(*terms[name])) for name in inputs]


def _slope(name: sympy.Symbol) -> sympy.Symbol:
    return sympy.Symbol(f"by_{name}")


def _differentiable(term: sympy.Expr, magnitudes: dict[sympy.Expr, size]) -> sympy.Expr:
    """Return a term whose kinks have the slopes that suit densities, which are never negative."""
    return (
        sympy.sympify(term)
        .xreplace(magnitudes)
        .replace(sympy.Max, lambda *values: reduce(larger, values))
        .replace(sympy.Min, lambda *values: -reduce(larger, [-value for value in values]))
        .replace(lambda part: part.is_Pow and not part.exp.is_Integer, lambda p: power(*p.args))
    )
