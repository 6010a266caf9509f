"""A finished run compresses large fields, and loses nothing whatever happens meanwhile."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from support import town

import aedes_fem
from aedes_fem.base import hdf5
from aedes_fem.results import fields, packing

JUMPING = {"movement": [{"species": "females", "preference": {"house": 3, "default": 1}}]}


def content(folder):
    """Return the bytes and attributes of everything in fields.h5."""
    with hdf5.reading(folder / "fields.h5") as file:
        names = ["/"]
        file.visit_links(names.append)
        return {
            name: (
                dict(item.attrs),
                hasattr(item, "dtype") and (item.dtype, np.asarray(item[()]).tobytes()),
            )
            for name in names
            for item in [file[name]]
        }


def is_packed(folder):
    with hdf5.reading(folder / "fields.h5") as file:
        return file["fields/eggs/0"].compression == "gzip"


def size(folder):
    return (folder / "fields.h5").stat().st_size


@pytest.fixture(autouse=True)
def large(monkeypatch):
    monkeypatch.setattr(fields, "_LARGE", 0)
    monkeypatch.setattr(packing, "_SHORTEST", 0)


@pytest.mark.parametrize("chunk", [333, 1 << 20])
@pytest.mark.parametrize("changes", [{}, JUMPING])
def test_the_content_stays_the_same(changes, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_CHUNK", chunk)
    plain = aedes_fem.run(town(output__precision="single", **changes), tmp_path / "plain")
    packed = aedes_fem.run(town(**changes), tmp_path / "packed")
    assert content(packed.folder) == content(plain.folder)
    assert np.array_equal(packed.mesh().points, plain.mesh().points)
    assert packed.jumping() == (["females"] if changes else [])
    assert is_packed(packed.folder) and not is_packed(plain.folder)


def test_it_saves_room(tmp_path):
    aedes_fem.run(town(domain__cell_size=2, output__precision="single"), tmp_path)
    before = size(tmp_path)
    packing.pack_fields(tmp_path / "fields.h5")
    assert size(tmp_path) < 0.82 * before


def test_a_run_that_was_killed_meanwhile_is_whole_and_resumes(tmp_path, monkeypatch):
    def killed(*_):
        shutil.copytree(tmp_path / "run", tmp_path / "left", ignore=lambda *_: [".aedes-fem.lock"])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(packing, "_copy_frame", killed)
        aedes_fem.run(town(), tmp_path / "run")
    left = tmp_path / "left"
    assert list(left.glob(".partial-*"))
    eggs = aedes_fem.Result.load(left).field("eggs")
    before = content(left)

    assert np.array_equal(aedes_fem.run(town(), left, resume=True).field("eggs"), eggs)
    assert content(left) == before and is_packed(left)
    assert not list(left.glob(".partial-*"))


def test_a_full_disk_costs_only_a_warning(tmp_path, monkeypatch, caplog):
    aedes_fem.run(town(output__precision="single"), tmp_path)
    before = (tmp_path / "fields.h5").read_bytes()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=len(before)))
    packing.pack_fields(tmp_path / "fields.h5")
    assert "were not compressed" in caplog.text and "no room" in caplog.text
    assert (tmp_path / "fields.h5").read_bytes() == before


def test_a_reader_that_opened_the_plain_file_keeps_reading_it(tmp_path):
    cells = np.array(aedes_fem.run(town(output__precision="single"), tmp_path).mesh().cells)
    with hdf5.reading(tmp_path / "fields.h5") as file:
        packing.pack_fields(tmp_path / "fields.h5")
        assert np.array_equal(hdf5.mapped(file["mesh/cells"]), cells)
