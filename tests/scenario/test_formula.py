import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aedes_fem import InputError
from aedes_fem.scenario.formula import Formula

X = np.array([0.0, 1.0, 4.0])
PIECES = [
    *[
        "x",
        "1",
        "0",
        "2.5",
        "1e400",
        "(",
        ")",
        "+",
        "-",
        "*",
        "/",
        "^",
        "**",
        ",",
        ".",
        "<",
        "==",
        "if",
        "else",
        "and",
        "not",
        "min",
        "exp",
        "[",
        "]",
        "'",
        ":",
        "lambda",
    ],
    " ",
]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * x^2", [1, 3, 33]),
        ("-x^2", [0, -1, -16]),
        ("sqrt(x) if 0 < x <= 1 else -1", [-1, 1, -1]),
        ("max(x, 2, 3) - min(x, 1)", [3, 2, 3]),
        ("(x > 0) + (x > 2) - (x < 1 or x > 3)", [-1, 1, 1]),
        ("cos(pi × x) − 1", [0, -2, 0]),
        ("x * 0 + 9^9^9^9", [np.inf] * 3),
    ],
)
def test_formulas_mean_what_they_say(text, expected):
    assert Formula(text)({"x": X}) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "x[0]",
        "'a'",
        "lambda: 1",
        "exp(1, 2)",
        "-" * 1500 + "1",
        "1j",
        "",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="formula"):
        Formula(text)


@settings(max_examples=600)
@given(st.text(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=9).map(" ".join))
def test_any_text_gives_numbers_or_a_clear_error(text):
    try:
        formula = Formula(text)
    except InputError as error:
        assert "formula" in str(error)
    else:
        assert formula(dict.fromkeys(formula.names, X)).shape in ((), X.shape)
