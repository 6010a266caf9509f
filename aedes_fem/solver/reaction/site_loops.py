"""Assignments as a C loop over a block of sites, for the kernel and for its adjoint.

A compiler's time grows about as the square of a loop's length. So a long body is not compiled, but
becomes a list of instructions that one short loop carries out, for a strip of sites at a time. The
values are then rows of a table, with a column for each site of the strip.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import sympy

from aedes_fem.solver.reaction.sparse_lu import Lines

HIGHEST_MULTIPLIED_POWER = 8  # a higher one calls pow
_LONGEST = 1200  # assignments in a body that is compiled

# The first values, and rows of the table, are constants. The inputs come next.
_ZERO = 0
_ONE = 1
_FIRST_INPUT = 2

# The kinds of instruction. In C, each call has a kind of its own, from 0 up.
_PRODUCT = -1
_QUOTIENT = -2
_CALL = 0

_COMPILED = """#pragma omp simd
for (int i = 0; i < n; i++) {{
{body}
}}"""

_INTERPRETER = """enum {{ STRIP = 16, PRODUCT = {product}, QUOTIENT = {quotient} }};
#define EACH_LANE _Pragma("omp simd") for (int i = 0; i < STRIP; i++)
static const struct {{
    int32_t kind, to, plus, a, b;
    double times;
}} instructions[] = {{
{instructions}
}};
static const int32_t results[] = {{{results}}};
static _Thread_local _Alignas(64) double storage[{rows}][STRIP];
double (*const table)[STRIP] = storage;

for (int first = 0; first < n; first += STRIP) {{
    EACH_LANE {{
        table[0][i] = 0;
        table[1][i] = 1;
    }}
{loads}

    for (unsigned k = 0; k < sizeof instructions / sizeof *instructions; k++) {{
        double *to = table[instructions[k].to];
        const double *plus = table[instructions[k].plus];
        const double *a = table[instructions[k].a];
        const double *b = table[instructions[k].b];
        const double times = instructions[k].times;
        if (instructions[k].kind == PRODUCT) {{
            EACH_LANE {{
                to[i] = plus[i] + times * a[i] * b[i];
            }}
        }} else if (instructions[k].kind == QUOTIENT) {{
            EACH_LANE {{
                to[i] = a[i] / b[i];
            }}
        }} else {{
            switch (instructions[k].kind) {{
{cases}
            }}
        }}
    }}

    for (unsigned k = 0; k < sizeof results / sizeof *results; k++) {{
        EACH_LANE {{
            y[k][first + i] = table[results[k]][i];
        }}
    }}
}}"""

# A strip that passes the end of the block is filled up with its own first site.
_LOAD = """    for (int k = 0; k < {size}; k++) {{
        for (int i = 0; i < STRIP; i++) {{
            table[{row} + k][i] = {array}[k][first + i < n ? first + i : first];
        }}
    }}"""

type Printer = Callable[[Lines], list[str]]


class _Instruction(NamedTuple):
    """plus + times·a·b, or a/b, where it `reads` the values (plus, a, b). Or else any `call`."""

    kind: int
    reads: tuple[int, ...]
    times: float = 1
    call: sympy.Basic | None = None


def loop_over_sites(
    lines: Lines, array_sizes: Mapping[str, int], results: Sequence[str], printed: Printer
) -> str:
    """Return C that carries out the lines at each of n sites, and stores the `results` in y.

    The lines read u0 from u[0], and so on for each row of each of the arrays.
    """
    if len(lines) > _LONGEST:
        return _interpreted(lines, array_sizes, results, printed)

    loads = []
    for array, size in array_sizes.items():
        for row in range(size):
            source = f"INPUT({row})" if array == "p" else f"{array}[{row}][i]"
            loads.append(f"const double {array}{row} = {source};")
    stores = [f"y[{row}][i] = {name};" for row, name in enumerate(results)]
    return _COMPILED.format(body="\n".join([*loads, *printed(lines), *stores]))


class _Program:
    """Instructions, of which each makes a new value. A value is known by its number."""

    def __init__(self, lines: Lines, array_sizes: Mapping[str, int]) -> None:
        self.named: dict[str, int] = {}
        for array, size in array_sizes.items():
            for row in range(size):
                self.named[f"{array}{row}"] = _FIRST_INPUT + len(self.named)
        self.first_computed = _FIRST_INPUT + len(self.named)

        self.instructions: dict[_Instruction, int] = {}  # in order, each with the value it makes
        for name, term in lines:
            self.named[name.name] = self._value_of(sympy.sympify(term))

    def inputs_of(self, call: sympy.Basic) -> list[str]:
        """Return the names of the values that a call reads."""
        return sorted(symbol.name for symbol in call.free_symbols if symbol.name in self.named)

    def last_readers(self, results: Sequence[int]) -> dict[int, int | None]:
        """Return, for each value that the results need, the last value that is made from it.

        The results and the constants have None, since they must last to the end.
        """
        readers: dict[int, int | None] = dict.fromkeys([_ZERO, _ONE, *results])
        for instruction, value in reversed(self.instructions.items()):
            if value in readers:
                for read in instruction.reads:
                    readers.setdefault(read, value)
        return readers

    def _value_of(self, term: sympy.Basic) -> int:
        """Return the value of a term, after adding the instructions that it needs."""
        if term.is_Symbol and term.name in self.named:
            return self.named[term.name]

        is_arithmetic = term.is_Add or term.is_Mul or term.is_Number
        if is_arithmetic and not term.has(sympy.oo, -sympy.oo):
            return self._sum(sympy.Add.make_args(term))

        if term.is_Pow and term.exp.is_Integer and abs(term.exp) <= HIGHEST_MULTIPLIED_POWER:
            base = self._value_of(term.base)
            if term.exp < 0:
                base = self._add(_Instruction(_QUOTIENT, (_ZERO, _ONE, base)))
            return self._product(_ZERO, 1, [base] * abs(int(term.exp)))

        reads = tuple(self.named[name] for name in self.inputs_of(term))
        return self._add(_Instruction(_CALL, reads, call=term))

    def _sum(self, terms: Sequence[sympy.Expr]) -> int:
        # A bare symbol goes first, since it then needs no instruction.
        total = _ZERO
        for term in sorted(terms, key=lambda term: not term.is_Symbol):
            times, rest = term.as_coeff_Mul()
            factors = []
            if rest != 1:
                factors = [self._value_of(factor) for factor in sympy.Mul.make_args(rest)]
            total = self._product(total, float(times), factors)
        return total

    def _product(self, plus: int, times: float, factors: list[int]) -> int:
        """Return the value of plus + times × the product of the factors."""
        if plus == _ZERO and times == 1 and len(factors) == 1:
            return factors[0]
        while len(factors) < 2:
            factors = [*factors, _ONE]
        a, *middle, b = factors
        for factor in middle:
            a = self._add(_Instruction(_PRODUCT, (_ZERO, a, factor)))
        return self._add(_Instruction(_PRODUCT, (plus, a, b), times))

    def _add(self, instruction: _Instruction) -> int:
        """Return the value of an instruction, which is added unless it is there already."""
        new_value = self.first_computed + len(self.instructions)
        return self.instructions.setdefault(instruction, new_value)


def _interpreted(
    lines: Lines, array_sizes: Mapping[str, int], results: Sequence[str], printed: Printer
) -> str:
    """Return the interpreter, with the instructions that the results need.

    A row of the table is reused once its value has been read for the last time.
    """
    program = _Program(lines, array_sizes)
    result_values = [program.named[name] for name in results]
    last_readers = program.last_readers(result_values)

    row_of = {value: value for value in range(program.first_computed)}
    row_count = program.first_computed
    free_rows: list[int] = []
    in_c = []
    cases: list[str] = []
    for instruction, value in program.instructions.items():
        if value not in last_readers:
            continue

        kind = instruction.kind
        rows_read = [row_of[read] for read in instruction.reads]
        if instruction.call is not None:
            kind = len(cases)
            inputs = dict(zip(program.inputs_of(instruction.call), rows_read, strict=True))
            cases.append(_case(kind, instruction.call, inputs, printed))
            rows_read = [_ZERO, _ZERO, _ZERO]

        for read in sorted(set(instruction.reads)):
            if last_readers[read] == value:
                free_rows.append(row_of.pop(read))
        if free_rows:
            row_of[value] = free_rows.pop()
        else:
            row_of[value] = row_count
            row_count += 1

        fields = (kind, row_of[value], *rows_read, instruction.times)
        in_c.append("{" + ", ".join(repr(field) for field in fields) + "}")

    loads = [
        _LOAD.format(array=array, size=size, row=program.named[f"{array}0"])
        for array, size in array_sizes.items()
    ]
    return _INTERPRETER.format(
        product=_PRODUCT,
        quotient=_QUOTIENT,
        instructions=",\n".join(in_c),
        results=", ".join(str(row_of[value]) for value in result_values),
        rows=row_count,
        loads="\n".join(loads),
        cases="\n".join(cases),
    )


def _case(kind: int, call: sympy.Basic, rows: Mapping[str, int], printed: Printer) -> str:
    """Return the branch of the interpreter for a call, whose inputs are in these rows."""
    loads = "".join(f"const double {name} = table[{row}][i]; " for name, row in rows.items())
    (line,) = printed([(sympy.Symbol("value"), call)])
    return f"case {kind}: EACH_LANE {{ {loads}{line} to[i] = value; }} break;"
