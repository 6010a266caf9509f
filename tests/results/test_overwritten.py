"""A `Result` in hand never gives the fields of another run."""

import shutil

import pytest
from support import town

import aedes_fem
from aedes_fem import InputError, Result


@pytest.mark.parametrize("changes", [{"release__0__per_day": 5}, {"solver__well_mixed": True}])
def test_a_result_refuses_the_files_of_the_run_that_replaced_it(tmp_path, changes):
    returned = aedes_fem.run(town(days=1), tmp_path)
    held = returned, Result.load(tmp_path), aedes_fem.run(town(days=1), tmp_path, resume=True)
    mesh = returned.mesh()
    points = mesh.points.copy()
    aedes_fem.run(town(days=1, domain__cell_size=20, **changes), tmp_path, overwrite=True)
    for result in held:
        for read in (lambda r=result: r.field("gm_males"), result.field_days, result.mesh):
            with pytest.raises(InputError, match="no longer holds the run"):
                read()
    assert (mesh.points == points).all()


def test_it_is_refused_while_the_other_run_is_still_going(tmp_path):
    first = aedes_fem.run(town(days=1), tmp_path)
    with pytest.raises(InputError, match="no longer holds the run"):
        aedes_fem.run(
            town(days=1), tmp_path, overwrite=True, progress=lambda *_: first.field("eggs")
        )


def test_a_folder_that_was_copied_moved_or_restored_opens(tmp_path):
    first = aedes_fem.run(town(days=1), tmp_path / "out")
    eggs = first.field("eggs")
    shutil.copytree(tmp_path / "out", tmp_path / "copy", copy_function=shutil.copyfile)
    (tmp_path / "out").rename(tmp_path / "moved")
    for name in ("copy", "moved"):
        assert (Result.load(tmp_path / name).field("eggs") == eggs).all()
    (tmp_path / "copy").rename(tmp_path / "out")
    first.summary["note"] = "mine"
    assert (first.field("eggs") == eggs).all()
