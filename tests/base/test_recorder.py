"""The recorder behind a run's warnings and the use of each table's columns."""

import pytest

from aedes_fem.base.recorder import Recorder

LETTERS = Recorder("letters")
NUMBERS = Recorder("numbers")


def test_an_entry_reaches_every_open_record_of_its_own_recorder():
    LETTERS.add("before")
    with LETTERS.recording() as outer, NUMBERS.recording() as numbers:
        LETTERS.add("a")
        with LETTERS.recording() as inner:
            LETTERS.add("b")
        with LETTERS.isolated():
            LETTERS.add("hidden")
            NUMBERS.add(1)
        LETTERS.add("c")
    assert outer == ["a", "b", "c"]
    assert inner == ["b"]
    assert numbers == [1]


def test_an_error_closes_the_blocks_that_it_leaves():
    with LETTERS.recording() as outer:
        with pytest.raises(KeyError), LETTERS.isolated(), LETTERS.recording() as inner:
            raise KeyError
        LETTERS.add("after")
    assert outer == ["after"]
    assert inner == []
