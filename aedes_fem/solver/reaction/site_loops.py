"""Assignments as the body of the loop over a block of sites, of the kernel and its adjoint.

A compiler's time grows about as the square of a loop's length. So a long body is not compiled, but
becomes a list of steps that one short loop carries out, for a strip of sites at a time.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import NamedTuple

import sympy

from aedes_fem.solver.reaction.sparse_lu import Lines

_LONGEST = 1200  # assignments in a body that is compiled
_ZERO, _ONE = 0, 1  # the first rows of the table; the inputs come next
_PRODUCT, _QUOTIENT = -1, -2
# The template's own loop is left empty, and its closing brace ends the loop over the strips.
_INTERPRETER = """}}
enum {{ STRIP = 16 }};
#define EACH_LANE _Pragma("omp simd") for (int i = 0; i < STRIP; i++)
static const struct {{ int32_t kind, to, plus, a, b; double times; }} steps[] = {{
{steps}
}};
static const int32_t results[] = {{{results}}};
static _Thread_local _Alignas(64) double storage[{rows}][STRIP];
double (*const table)[STRIP] = storage;
for (int first = 0; first < n; first += STRIP) {{
    EACH_LANE table[0][i] = 0, table[1][i] = 1;
{loads}
    for (unsigned k = 0; k < sizeof steps / sizeof *steps; k++) {{
        double *to = table[steps[k].to];
        const double *plus = table[steps[k].plus], *a = table[steps[k].a], *b = table[steps[k].b];
        const double times = steps[k].times;
        if (steps[k].kind == -1) {{ EACH_LANE to[i] = plus[i] + times * a[i] * b[i]; }}
        else if (steps[k].kind == -2) {{ EACH_LANE to[i] = a[i] / b[i]; }}
        else switch (steps[k].kind) {{
{cases}
        }}
    }}
    for (unsigned k = 0; k < sizeof results / sizeof *results; k++)
        EACH_LANE y[k][first + i] = table[results[k]][i];"""
_LOAD = """    for (int k = 0; k < {size}; k++)
        for (int i = 0; i < STRIP; i++)
            table[{row} + k][i] = {array}[k][first + i < n ? first + i : first];"""

type Printer = Callable[[Lines], list[str]]


class _Step(NamedTuple):
    """plus + times·a·b or a/b, of the values (plus, a, b) that it `reads`, or else a `call`."""

    kind: int
    reads: tuple[int, ...]
    times: float = 1
    call: sympy.Basic | None = None


def loop_body(
    lines: Lines, arrays: Mapping[str, int], results: Sequence[str], printed: Printer
) -> str:
    """Return C that reads u0 from u[0], and so on for all `arrays`, and stores `results` in y."""
    if len(lines) > _LONGEST:
        program = _Program([f"{a}{k}" for a, n in arrays.items() for k in range(n)])
        for name, value in lines:
            program.named[name.name] = program.value_of(sympy.sympify(value))
        return _interpreted(program, arrays, [program.named[name] for name in results], printed)
    reads = {array: "INPUT({})" if array == "p" else array + "[{}][i]" for array in arrays}
    loads = [
        f"const double {a}{k} = {reads[a].format(k)};" for a, n in arrays.items() for k in range(n)
    ]
    stores = [f"y[{row}][i] = {name};" for row, name in enumerate(results)]
    return "\n".join([*loads, *printed(lines), *stores])


class _Program:
    """Steps, each of which makes a new value. Values are numbered from `_ZERO` and the inputs."""

    def __init__(self, inputs: Sequence[str]) -> None:
        self.named = {name: value for value, name in enumerate(inputs, 2)}
        self.given = 2 + len(inputs)
        self.steps: dict[_Step, int] = {}

    def value_of(self, term: sympy.Basic) -> int:
        """Return the value of a term, after adding the steps that it needs."""
        if term.is_Symbol and term.name in self.named:
            return self.named[term.name]
        if (term.is_Add or term.is_Mul or term.is_Number) and not term.has(sympy.oo, -sympy.oo):
            return self._sum(sympy.Add.make_args(term))
        if term.is_Pow and term.exp.is_Integer and abs(term.exp) <= 8:
            base = self.value_of(term.base)
            base = base if term.exp > 0 else self._step(_QUOTIENT, (_ZERO, _ONE, base))
            return self._product(_ZERO, 1, [base] * abs(int(term.exp)))
        return self._step(0, tuple(self.named[name] for name in self.inputs_of(term)), 1, term)

    def inputs_of(self, call: sympy.Basic) -> list[str]:
        """Return the names of the values that a call reads."""
        return sorted(symbol.name for symbol in call.free_symbols if symbol.name in self.named)

    def _sum(self, terms: Sequence[sympy.Expr]) -> int:
        total = _ZERO
        for term in sorted(terms, key=lambda term: not term.is_Symbol):
            times, rest = term.as_coeff_Mul()
            factors = [] if rest == 1 else list(map(self.value_of, sympy.Mul.make_args(rest)))
            total = self._product(total, float(times), factors)
        return total

    def _product(self, plus: int, times: float, factors: list[int]) -> int:
        if plus == _ZERO and times == 1 and len(factors) == 1:
            return factors[0]
        a, *middle, b = factors + [_ONE] * (2 - len(factors))
        for factor in middle:
            a = self._step(_PRODUCT, (_ZERO, a, factor))
        return self._step(_PRODUCT, (plus, a, b), times)

    def _step(
        self, kind: int, reads: tuple[int, ...], times: float = 1, call: sympy.Basic | None = None
    ) -> int:
        return self.steps.setdefault(_Step(kind, reads, times, call), self.given + len(self.steps))


def _interpreted(
    program: _Program, arrays: Mapping[str, int], results: list[int], printed: Printer
) -> str:
    """Return C for the steps that the results need. A row is reused after the last read of it."""
    last_use = dict.fromkeys([_ZERO, _ONE, *results], -1)
    for step, value in reversed(program.steps.items()):
        if value in last_use:
            for read in step.reads:
                last_use.setdefault(read, value)
    rows = {value: value for value in range(program.given)}
    fresh, spare, steps, cases = count(program.given), list[int](), [], list[str]()
    for step, value in program.steps.items():
        if value not in last_use:
            continue
        kind, reads = step.kind, [rows[read] for read in step.reads]
        if step.call is not None:
            inputs = zip(program.inputs_of(step.call), reads, strict=True)
            loads = "".join(f"const double {name} = table[{row}][i]; " for name, row in inputs)
            (line,) = printed([(sympy.Symbol("value"), step.call)])
            kind, reads = len(cases), [_ZERO] * 3
            cases.append(f"case {kind}: EACH_LANE {{ {loads}{line} to[i] = value; }} break;")
        spare += [rows.pop(read) for read in sorted(set(step.reads)) if last_use[read] == value]
        rows[value] = spare.pop() if spare else next(fresh)
        steps.append(f"{{{', '.join(map(repr, (kind, rows[value], *reads, step.times)))}}}")
    return _INTERPRETER.format(
        steps=",\n".join(steps),
        results=", ".join(str(rows[value]) for value in results),
        rows=next(fresh),
        loads="\n".join(
            _LOAD.format(array=array, size=size, row=program.named[f"{array}0"])
            for array, size in arrays.items()
        ),
        cases="\n".join(cases),
    )
