"""Numbers and formulas copied from print mean what they show, or are refused."""

import sys
import unicodedata

import pytest

from aedes_fem import InputError, Scenario
from aedes_fem.inputs.tables.dates import date_or_none
from aedes_fem.inputs.tables.numbers import parse_number
from aedes_fem.models import load_model
from aedes_fem.scenario.formula import Formula
from aedes_fem.studies.goals import Goal


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5×10⁶", 1.5e6),
        ("2·10⁻³", 0.002),
        ("10⁺²", 100),
        ("x²", 9),
        ("2¹²", 4096),
        ("2²³", 2**23),
        ("-x²", -9),
        ("1/x³ + x⁰", 1 + 1 / 27),
        ("(x + 1)² × x²", 144),
        ("2ˣ⁻¹", 4),
        ("2^x²", 512),
        ("1½", 1.5),
        ("6 / 1 ½", 4),
        ("¾ × x", 2.25),
        ("4^½", 2),
        ("log₁₀(1000)", 3),
        ("x₁ ÷ 2", 2.5),
        ("１２ ≥ x", 1),
    ],
)
def test_a_formula_means_what_it_shows(text, value):
    assert Formula(text)({"x": 3, "x1": 5}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    ["10₂", "1e3₂", "1·5", "1·5×10⁶", "x²^3", "x² ³", "1①", "⒈5", "1.5½", "x⁰·⁵", "²", "1²3"],
)
def test_a_formula_that_is_in_doubt_is_refused(text):
    with pytest.raises(InputError, match="in the formula"):
        Formula(text)


def test_no_sign_passes_for_a_digit_that_it_is_not():
    for sign in map(chr, range(128, sys.maxunicode + 1)):
        plain = unicodedata.normalize("NFKC", sign)
        if sign.isdecimal() or not plain[:1].isdecimal():
            continue
        try:
            value = Formula(f"7{sign}")({})
        except InputError:
            continue
        worth = unicodedata.numeric(sign)
        assert value == pytest.approx(7**worth if worth % 1 == 0 and sign != "↉" else 7 + worth)


def test_scenarios_and_goals_read_powers():
    content = {"model": "gm-males", "days": 1, "domain": {"interval": 100}}
    release = {"species": "gm_males", "per_day": "1.5×10⁶"}
    assert Scenario.from_dict(content | {"release": [release]}).release[0].per_day == 1_500_000
    goal = Goal("females ≤ 10³", load_model("gm-males"))
    assert goal.met({"females": 999})
    assert not goal.met({"females": 1001})


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.5×10⁶", 1.5e6),
        ("2,5 x 10⁻³", 0.0025),
        ("−3×10^2", -300),
        ("1½", 1.5),
        ("-1 ¼", -1.25),
        ("12³", None),
        ("10₂", None),
        ("1,500×10³", None),
    ],
)
def test_a_cell_of_a_table(cell, value):
    assert parse_number(cell) == value


def test_the_mark_of_a_footnote_is_no_part_of_a_date():
    assert date_or_none("2024-03-1²", None) is None
    assert date_or_none("1º de marzo de 2024", "day-first") == date_or_none("1 marzo 2024", None)
