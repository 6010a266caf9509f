"""Compilers that are old, broken, missing or changed."""

import json
import os
import shutil

import pytest
from support import refusal, saved, town

from aedes_fem import RunError
from aedes_fem.solver.backend.compiler import ffi, load_library

REAL = shutil.which("cc") or shutil.which("gcc")
ffi.cdef("int built_by(void);")


def stand_in(folder, version, options="", name="cc"):
    """Return the real compiler under another version, and with some options."""
    folder.mkdir()
    (folder / name).write_text(
        f'#!/bin/sh\n[ "$1" = --version ] && echo "{version}" && exit\n'
        f'PATH="{os.environ["PATH"]}" exec {REAL} {options} "$@"\n'
    )
    (folder / name).chmod(0o755)
    return str(folder / name)


def built_by():
    return load_library("built_by", lambda: "int built_by(void) { return MARK; }").built_by()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("AEDES_FEM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("sys.prefix", str(tmp_path))  # with no compiler of conda's
    monkeypatch.delenv("CC", raising=False)
    return tmp_path / "cache"


def test_each_compiler_has_its_own_kernels(tmp_path, cache, monkeypatch):
    for mark in (11, 12):
        monkeypatch.setenv("CC", stand_in(tmp_path / str(mark), f"cc {mark}", f"-DMARK={mark}"))
        assert built_by() == mark
    records = sorted(path.read_text() for path in cache.glob("kernels/*/compiler.txt"))
    assert [record.split(": ")[1] for record in records] == ["cc 11\n", "cc 12\n"]


def test_a_node_without_a_compiler_takes_what_the_cache_has(tmp_path, cache, monkeypatch):
    stand_in(tmp_path / "login", "cc 11", "-DMARK=11")
    monkeypatch.setenv("PATH", str(tmp_path / "node"))
    with pytest.raises(RunError, match="no C compiler was found"):
        built_by()
    for node in ("login", "node"):
        monkeypatch.setenv("PATH", str(tmp_path / node))
        assert built_by() == 11


def test_a_new_gcc_is_taken_before_an_old_cc_later_on_the_path(tmp_path, cache, monkeypatch):
    stand_in(tmp_path / "system", "cc 8", "-DMARK=8")
    stand_in(tmp_path / "module", "gcc 13", "-DMARK=13", name="gcc")
    monkeypatch.setenv("PATH", f"{tmp_path / 'module'}{os.pathsep}{tmp_path / 'system'}")
    assert built_by() == 13


def test_a_compiler_without_the_c_librarys_headers_is_named(tmp_path, cache, monkeypatch):
    monkeypatch.setenv("CC", stand_in(tmp_path / "bare", "cc 12", "-nostdinc"))
    with pytest.raises(RunError, match=r"(?s)does not work .*cc 12.*math\.h"):
        built_by()


def test_an_old_compiler_is_named_and_the_rates_are_not_blamed(tmp_path):
    old = stand_in(tmp_path / "old", "gcc (GCC) 8.5.0", "-D__builtin_convertvector=unknown")
    environment = os.environ | {"CC": old}
    words = ("run", saved(town(days=1), tmp_path), "--out", tmp_path / "out")
    message = refusal(*words, expect=1, env=environment, ranks=2)
    assert "too old" in message and "8.5.0" in message and "GCC 9" in message
    assert "rates" not in message


@pytest.mark.slow
def test_each_compiler_and_each_dolfinx_has_its_own_forms(tmp_path, cache, monkeypatch):
    import basix.ufl
    import ufl

    from aedes_fem.solver.backend.form_cache import cached_jit

    form = 1 * ufl.dx(ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,))))
    folders = set()
    for number, (compiler, dolfinx) in enumerate([(1, "a"), (1, "a"), (2, "a"), (2, "b")]):
        monkeypatch.setenv("CC", stand_in(tmp_path / str(number), f"cc {compiler}"))
        monkeypatch.setattr("dolfinx.__version__", dolfinx)
        folders.add(folder := cached_jit(form, "a length")["cache_dir"])
        assert "compiler.txt" in json.loads((folder / "manifest.json").read_text())
    assert len(folders) == 3
