"""The matching of `keep`, which observations and release logs share."""

import pytest

from aedes_fem.inputs.tables.labels import among, label

CELLS = ["OK", "not  Done", "007", "1,50", "2E1", "20.0", ""]


@pytest.mark.parametrize(
    ("values", "rows"),
    [(["ok", "Not done"], [0, 1]), (["7", "1.5"], [2, 3]), (["20"], [5]), (["2e1"], [4])],
)
def test_keep_ignores_case_spacing_and_how_a_number_is_written(values, rows):
    assert among(CELLS, values).nonzero()[0].tolist() == rows


def test_traps_numbered_by_block_stay_apart():
    assert label("1.10") != label("1.1")
