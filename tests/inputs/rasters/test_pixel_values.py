"""Where an extreme value of a raster begins to look like a code for no data."""

from pathlib import Path

import numpy as np
import pytest

from aedes_fem.inputs.rasters.pixel_values import undeclared_codes


@pytest.mark.parametrize(("extreme", "warnings"), [(800, 0), (80_000, 1)])
def test_a_repeated_extreme_is_doubted_only_far_from_all_other_values(extreme, warnings):
    values = np.array([extreme, extreme, 6.0, 7.0, 8.0])
    doubts = undeclared_codes(Path("a.tif"), values, np.dtype("float32"), refuse=True)
    assert len(doubts) == warnings
