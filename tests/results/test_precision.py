"""Large fields are stored in single precision, and nothing else is."""

import numpy as np
import pytest
import pyvista
from support import town

import aedes_fem
from aedes_fem.results import fields


def size(result):
    return (result.folder / "fields.h5").stat().st_size


@pytest.fixture(scope="module")
def double(tmp_path_factory):
    return aedes_fem.run(town(), tmp_path_factory.mktemp("double"))


def test_large_fields_are_the_exact_ones_rounded_in_half_the_room(double, tmp_path, monkeypatch):
    monkeypatch.setattr(fields, "_LARGE", size(double) / 2)
    single = aedes_fem.run(town(), tmp_path)
    reader = pyvista.get_reader(tmp_path / "fields.xdmf")
    saved = 0
    for day in double.field_days():
        reader.set_active_time_value(day)
        grid = reader.read()
        for name in double.totals:
            rounded = double.field(name, day).astype(np.float32)
            in_single = single.field(name, day)
            assert in_single.dtype == float
            assert np.array_equal(in_single, rounded) and np.array_equal(grid[name], rounded)
            saved += rounded.nbytes
    assert size(double) - size(single) == pytest.approx(saved, rel=0.01)
    assert np.array_equal(single.females, double.females)


def test_a_chosen_precision_holds_at_any_size(double, tmp_path, monkeypatch):
    single = aedes_fem.run(town(output__precision="single"), tmp_path / "single")
    assert size(single) < 0.6 * size(double)
    monkeypatch.setattr(fields, "_LARGE", 0)
    chosen = aedes_fem.run(town(output__precision="double"), tmp_path / "double")
    assert np.array_equal(chosen.field("eggs"), double.field("eggs"))

    start = {"from": single.folder}
    later = aedes_fem.run(town(initial=start, days=1, output__precision="double"), tmp_path / "on")
    assert later.field("eggs", 0) == pytest.approx(double.field("eggs"), rel=1e-14)
