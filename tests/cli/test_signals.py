"""A signal at each stage of a run and of a study."""

import json
import os
import signal

import numpy as np
import pytest
from support import TIME_LIMIT, command, saved, started, town

import aedes_fem
from aedes_fem import Interrupted, Result
from aedes_fem.base.hdf5 import h5py
from aedes_fem.results import packing
from aedes_fem.simulation import baseline, run_folder

# Signals the process group, as a launcher does, when a function is entered for the nth time.
SIGNALLED = """
import os, sys
from aedes_fem.cli import main
file, function, count, number = sys.argv[1].split(":")
del sys.argv[1]
calls = 0

def trace(frame, event, argument):
    global calls
    if frame.f_code.co_name == function and frame.f_code.co_filename.endswith(file):
        calls += 1
        if calls == int(count):
            sys.settrace(None)
            print("signalled", flush=True)
            if os.getpgid(0) == os.getpid():  # and not the group of a launcher
                os.killpg(0, int(number))
            else:
                os.kill(os.getpid(), int(number))

sys.settrace(trace)
sys.exit(main())
"""
STAGES = {
    "imports": "mpi4py/__init__.py:<module>:1",
    "set-up": "starts.py:starting_state:1",
    "laying out the fields": "hdf5.py:write:1",
    "stepping": "output.py:write:4",
    "the baseline": "run.py:advance:2",
    "the last state": "output.py:keep_state:1",
    "drawing": "pages/run.py:report_run:1",
}


def scenario():
    return town(days=3, output={"report": True, "baseline": True})


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return aedes_fem.run(scenario(), tmp_path_factory.mktemp("unbroken"))


def signalled(stage, number, *words, **options):
    """Return the exit code, which is 0 if the command finished and 1 if it said how to go on."""
    with started(f"{stage}:{number}", *words, program=("-c", SIGNALLED), **options) as process:
        out, err = process.communicate(timeout=TIME_LIMIT)
    assert "signalled" in out and "Traceback" not in err, out + err
    assert process.returncode == 0 or (process.returncode == 1 and "--resume" in err), out + err
    return process.returncode


def assert_complete(folder, unbroken):
    result = Result.load(folder)
    assert sorted(os.listdir(folder)) == sorted(os.listdir(unbroken.folder))  # noqa: PTH208
    np.testing.assert_allclose(result.field("females"), unbroken.field("females"), rtol=1e-3)
    np.testing.assert_allclose(result.females, unbroken.females, rtol=1e-3)
    baselines = [one.summary["baseline"]["totals"]["females"] for one in (result, unbroken)]
    np.testing.assert_allclose(*baselines, rtol=1e-3)


def cases():
    for stage in STAGES:
        for number, ranks in ((signal.SIGUSR1, 1), (signal.SIGTERM, 1), (signal.SIGUSR1, 2)):
            is_quick = (number, ranks) == (signal.SIGUSR1, 1) and stage in ("imports", "drawing")
            if ranks == 1 or stage in ("imports", "the baseline", "drawing"):
                yield pytest.param(stage, number, ranks, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(("stage", "number", "ranks"), list(cases()))
def test_a_run_finishes_or_resumes(tmp_path, unbroken, stage, number, ranks):
    out = tmp_path / "out"
    words = ("run", saved(scenario(), tmp_path), "--out", out)
    if signalled(STAGES[stage], number, *words, ranks=ranks):
        aedes_fem.run(scenario(), out, resume=True)
    assert_complete(out, unbroken)


@pytest.mark.slow
def test_gmsh_outlives_the_signal_and_the_mesh_and_the_start_are_kept(tmp_path):
    out = tmp_path / "out"
    environment = os.environ | {"AEDES_FEM_CACHE": str(tmp_path / "cache")}
    words = ("run", saved(scenario(), tmp_path), "--out", out, "--resume")
    while_gmsh_runs = "_base.py:as_completed:1"
    assert signalled(while_gmsh_runs, signal.SIGUSR1, *words, env=environment) == 1
    assert any(tmp_path.glob("cache/meshes/*/mesh.h5"))
    assert "Resuming from day 0" in command(*words, env=environment)[0]


def test_a_signal_in_the_baseline_keeps_every_step_of_the_run(tmp_path, unbroken, monkeypatch):
    simulate = baseline.simulate
    days = []

    def simulate_after_a_signal(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return simulate(*arguments)

    with monkeypatch.context() as patch, pytest.raises(Interrupted, match="day 3"):
        patch.setattr(baseline, "simulate", simulate_after_a_signal)
        aedes_fem.run(scenario(), tmp_path)
    aedes_fem.run(scenario(), tmp_path, resume=True, progress=lambda day, _: days.append(day))
    assert days == [3]
    assert_complete(tmp_path, unbroken)


def test_packing_stops_at_a_signal_and_is_done_on_resuming(tmp_path, monkeypatch):
    monkeypatch.setattr("aedes_fem.results.fields._LARGE", 0)
    monkeypatch.setattr(packing, "_SHORTEST", 0)
    with monkeypatch.context() as patch, pytest.raises(Interrupted, match="results are whole"):
        patch.setattr(packing, "_copy_frame", lambda *_: signal.raise_signal(signal.SIGTERM))
        aedes_fem.run(town(days=2), tmp_path)
    plain = Result.load(tmp_path).field("females")
    assert not any(tmp_path.glob(".partial-*"))
    np.testing.assert_array_equal(
        aedes_fem.run(town(days=2), tmp_path, resume=True).field("females"), plain
    )
    with h5py.File(tmp_path / "fields.h5") as file:
        assert file["fields/females/0"].compression == "gzip"


def test_a_script_learns_of_a_signal_that_came_while_its_run_was_finishing(tmp_path, monkeypatch):
    monkeypatch.setattr(run_folder, "pack_fields", lambda _: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(Interrupted, match="after the results were written"):
        aedes_fem.run(town(days=1), tmp_path)
    assert Result.load(tmp_path).days[-1] == 1
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL
    assert signal.SIGUSR1 not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stage", "ranks", "kept"),
    [
        ("runner.py:open_journal:1", 2, 0),
        ("runner.py:cached:3", 1, 2),
        ("pages/study.py:report_study:1", 2, 4),
    ],
    ids=["set-up", "between runs", "drawing"],
)
def test_a_study_finishes_or_resumes(tmp_path, stage, ranks, kept):
    study = town(days=2, sweep={"vary": {"release.0.per_day": [1e4, 1e5, 1e6]}})
    out = tmp_path / "out"
    code = signalled(
        stage, signal.SIGUSR1, "sweep", saved(study, tmp_path), "--out", out, ranks=ranks
    )
    assert len(list(out.glob("finished-runs/*.json"))) == kept
    if code:
        aedes_fem.sweep(study, out, resume=True)
    assert (out / "report.html").exists()
    assert json.loads((out / "sweep.json").read_text())["failed"] == 0
