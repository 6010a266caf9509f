"""Results that the user or a viewer has open."""

import os
import signal

import numpy as np
import pytest
from support import started, town

import aedes_fem
from aedes_fem import Interrupted, Result
from aedes_fem.base.hdf5 import h5py
from aedes_fem.results.cell_maps import read_cell_maps

HOLDER = (
    "import h5py, sys, time; f = h5py.File(sys.argv[1], 'r+'); print(flush=True); time.sleep(99)"
)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return aedes_fem.run(town(days=2), tmp_path_factory.mktemp("finished"))


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False])
def test_fields_are_read_while_the_user_has_them_open(finished, mode, locking):
    with h5py.File(finished.folder / "fields.h5", mode, locking=locking) as file:
        result = Result.load(finished.folder)
        last = file["fields/females"][str(len(file["days"]) - 1)]
        np.testing.assert_array_equal(result.field("females"), last)
        np.testing.assert_array_equal(result.mesh().points, file["mesh/points"])
        assert last[0] > 0  # the user's file is still open


def test_the_user_can_open_the_fields_while_they_are_being_read(finished):
    frames = finished.fields("females", finished.field_days())
    first = next(frames)
    with h5py.File(finished.folder / "fields.h5") as file:
        np.testing.assert_array_equal(first, file["fields/females/0"])
    frames.close()


def test_fields_are_read_while_another_process_has_them_locked(finished):
    expected = finished.field("females")
    with started(finished.folder / "fields.h5", program=("-c", HOLDER)) as holder:
        assert holder.stdout.readline() == "\n", holder.stderr.read()
        np.testing.assert_array_equal(Result.load(finished.folder).field("females"), expected)


def test_a_run_resumes_is_continued_and_is_replaced_while_its_files_are_open(tmp_path):
    out = tmp_path / "out"
    scenario = town(days=4)
    with pytest.raises(Interrupted):
        aedes_fem.run(
            scenario, out, progress=lambda day, _: day > 1 and os.kill(os.getpid(), signal.SIGTERM)
        )
    with h5py.File(out / "fields.h5"), h5py.File(out / "checkpoint.h5"):
        first = aedes_fem.run(scenario, out, resume=True)
        with h5py.File(out / "state.h5"):
            second = aedes_fem.run(town(days=1, initial={"from": out}))
        assert second.females[0] == pytest.approx(first.females[-1])
        assert aedes_fem.run(town(days=1), out, overwrite=True).field_days()[-1] == 1


def test_a_studys_maps_are_read_while_the_user_has_them_open(tmp_path):
    content = aedes_fem.sensitivities(town(days=1), tmp_path)
    with h5py.File(tmp_path / "maps.h5"):
        _, maps = read_cell_maps(tmp_path / "maps.h5")
    np.testing.assert_array_equal(maps["release.0"], content["fields"]["release.0"])
