from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from aedes_fem import RunError
from aedes_fem.base.cache import cached_folder, digest


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("AEDES_FEM_CACHE", str(tmp_path / "cache"))


def entry(text):
    folder = cached_folder("things", "key", lambda new: (new / "thing").write_text(text))
    return folder / "thing"


def test_an_entry_is_built_once():
    assert entry("first").read_text() == entry("second").read_text() == "first"


@pytest.mark.parametrize("damage", ["", "fir", "FIRST", None])
def test_a_damaged_entry_is_built_again(damage):
    path = entry("first")
    path.unlink() if damage is None else path.write_text(damage)
    assert entry("second").read_text() == "second"


def test_a_failed_build_leaves_nothing():
    with pytest.raises(ZeroDivisionError):
        cached_folder("things", "key", lambda new: (new / "thing").write_text("half") / 0)
    assert entry("whole").read_text() == "whole"


def test_concurrent_builders_agree():
    together = Barrier(4)

    def build(number):
        def fill(new):
            together.wait(10)
            (new / "thing").write_text(str(number))

        return (cached_folder("things", "key", fill) / "thing").read_text()

    assert len(set(ThreadPoolExecutor(4).map(build, range(4)))) == 1


def test_an_unusable_cache_says_how_to_move_it(tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(RunError, match="AEDES_FEM_CACHE"):
        entry("first")


def test_files_count_by_content(tmp_path):
    for name, text in {"a": "same", "b": "same", "c": "other"}.items():
        (tmp_path / name).write_text(text)
    assert digest(tmp_path / "a") == digest(tmp_path / "b") != digest(tmp_path / "c")
