"""The parts of a user's form that are given functions of time, as the text of formulas.

Steps then follow their jumps and peaks, just as they follow those of a scenario's formulas.
"""

import re
from typing import Any

import dolfinx
import ufl
from ufl import classes

from aedes_fem.base import limits

_TEMPLATES: dict[type, str] = {
    classes.Sum: "({} + {})", classes.Product: "({} * {})", classes.Division: "({} / {})",
    classes.Power: "({} ** {})", classes.Abs: "abs({})", classes.Sqrt: "sqrt({})",
    classes.Exp: "exp({})", classes.Ln: "log({})", classes.Sin: "sin({})", classes.Cos: "cos({})",
    classes.Tan: "tan({})", classes.Tanh: "tanh({})", classes.MinValue: "min({}, {})",
    classes.MaxValue: "max({}, {})", classes.Conditional: "({1} if {0} else {2})",
    classes.LT: "({} < {})", classes.LE: "({} <= {})", classes.GT: "({} > {})",
    classes.GE: "({} >= {})", classes.EQ: "({} == {})", classes.NE: "({} != {})",
    classes.AndCondition: "({} and {})", classes.OrCondition: "({} or {})",
    classes.NotCondition: "(not {})",
}  # fmt: skip


def timed_parts(form: ufl.Form, time: dolfinx.fem.Constant) -> list[str]:
    """Return the largest parts of a form that depend on `time`, x and y, and on no species."""
    found: dict[str, None] = {}

    def text_of(node: Any) -> str | None:
        if node is time:
            return "t"
        if isinstance(node, dolfinx.fem.Constant | classes.ScalarValue | classes.Zero):
            return None if node.ufl_shape else f"({float(node)!r})"
        if isinstance(node, classes.Indexed) and not node.ufl_free_indices:
            whole, index = node.ufl_operands
            if isinstance(whole, classes.SpatialCoordinate):
                return "xy"[int(index[0])]
        parts = [text_of(operand) for operand in node.ufl_operands]
        if type(node) in _TEMPLATES and None not in parts:
            text = _TEMPLATES[type(node)].format(*parts)
            if len(text) < limits.FORMULA_CHARACTERS:
                return text
        found.update(dict.fromkeys(filter(None, parts)))
        return None

    for integral in form.integrals():
        text_of(integral.integrand())
    return [text for text in found if re.search(r"\bt\b", text)]
