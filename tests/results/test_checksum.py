"""A checkpoint that has changed on the disk is refused."""

import os
import shutil
import signal

import pytest
from support import ROOT, problem_of, refusal, saved, town

import aedes_fem
from aedes_fem import InputError, Interrupted
from aedes_fem.base.hdf5 import h5py
from aedes_fem.results.checkpoint import Checkpoints, read_checkpoint


def scenario():
    line = {"domain": {"interval": 20}, "parameters": None, "release": [], "probe": [{"at": [5]}]}
    return town(**line, solver={"step": 0.5})


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    with pytest.raises(Interrupted):
        aedes_fem.run(
            scenario(),
            folder,
            progress=lambda day, _: day > 1 and os.kill(os.getpid(), signal.SIGTERM),
        )
    return folder


@pytest.fixture
def out(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "out")


def flip(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 1
    path.write_bytes(data)


def start_of(path, dataset):
    with h5py.File(path, "r") as file:
        return file[dataset].id.get_offset()


@pytest.mark.parametrize("dataset", ["state/eggs", "state/females", "days", "counts", "densities"])
def test_one_flipped_bit_in_a_number_is_refused(out, dataset):
    flip(path := out / "checkpoint.h5", start_of(path, dataset))
    before = {file: file.read_bytes() for file in out.iterdir()}
    with pytest.raises(InputError, match=r"checkpoint\.h5 is damaged.*checksum.*--overwrite"):
        aedes_fem.run(scenario(), out, resume=True)
    assert {file: file.read_bytes() for file in out.iterdir()} == before


def test_notes_that_are_changed_but_still_valid_are_refused(out):
    flip(path := out / "checkpoint.h5", path.read_bytes().index(b'"frames": ') + 10)
    with pytest.raises(InputError, match="tables and notes do not match"):
        aedes_fem.run(scenario(), out, resume=True)


def test_every_rank_hears_of_the_damage(out, tmp_path):
    flip(path := out / "checkpoint.h5", start_of(path, "state/males") + 8)
    message = refusal("run", saved(scenario(), tmp_path), "--out", out, "--resume", ranks=2)
    assert "the state of males does not match its checksum" in message


def test_a_format_1_checkpoint_is_followed_by_one_with_checksums(tmp_path):
    stored = shutil.copytree(ROOT / "tests" / "formats" / "1", tmp_path / "stored")
    with pytest.raises(Interrupted):
        aedes_fem.run(
            stored / "scenario.toml",
            stored / "stopped",
            resume=True,
            progress=lambda *_: os.kill(os.getpid(), signal.SIGTERM),
        )
    flip(path := stored / "stopped" / "checkpoint.h5", start_of(path, "counts"))
    with pytest.raises(InputError, match="checksum"):
        read_checkpoint(stored / "stopped")


@pytest.mark.slow
def test_no_byte_of_the_file_changes_what_is_read(out):
    """This covers HDF5's own metadata too. Only bytes that nothing reads may pass."""
    path = out / "checkpoint.h5"
    checkpoints = Checkpoints(out, problem_of(scenario()).layout)

    def content():
        stored = read_checkpoint(out)
        rows = [(r.day, r.counts.tolist(), r.densities.tolist()) for r in stored.series.rows]
        return stored.notes, rows, list(stored.series.tables()), checkpoints.read_state().tolist()

    expected = content()
    for position in range(path.stat().st_size):
        flip(path, position)
        try:
            assert content() == expected, position
        except InputError as error:
            assert "is damaged" in str(error)
        flip(path, position)
