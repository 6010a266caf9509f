"""The job script, the images' settings, and builds of PETSc that cannot be used."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager
from importlib.util import find_spec

from mpi4py import MPI

import numpy as np
import pytest
from support import BIN, MPIRUN, ROOT, TIME_LIMIT, kill, refusal, saved, town

import aedes_fem
from aedes_fem import RunError

MANUAL = (ROOT / "docs" / "how-to" / "cluster.md").read_text()
JOB_SCRIPT = re.search(r"^```sh\n(#!/bin/bash\n#SBATCH.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)[
    1
]
JOB_SIGNAL = signal.Signals["SIG" + re.search(r"--signal=B:(\w+)@", JOB_SCRIPT)[1]]
if MPI.get_vendor()[0] == "Open MPI":
    OPEN_MPI = MPIRUN
elif find_spec("dolfinx_solver"):  # pip's mpi4py can load the system's MPI in place of its own
    OPEN_MPI = shutil.which("mpirun.openmpi")
else:
    OPEN_MPI = None

# Its last step outlasts the moment after which Open MPI follows SIGTERM with SIGKILL.
SLOW_TO_STOP = """
import time
from mpi4py import MPI
from aedes_fem.base.parallel import stop_requests

comm = MPI.COMM_WORLD
with stop_requests(comm) as stop_requested:
    comm.Barrier()
    if comm.rank == 0:
        print("running", flush=True)
    while not stop_requested():
        time.sleep(0.05)
    time.sleep(4)
    comm.Barrier()
    if comm.rank == 0:
        print(comm.size, "ranks saved", flush=True)
"""


@contextmanager
def launched(words, environment, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    environment = os.environ | environment
    process = subprocess.Popen(words, env=environment, text=True, **pipes, **options)
    try:
        yield process
    finally:
        kill(process)


def job(folder, restarts=0, **stand_ins):
    """Start the job script, with an `scontrol` that leaves its arguments in a file."""
    (folder / "bin").mkdir(exist_ok=True)
    for name, body in ({"scontrol": 'echo "$@" > requeued'} | stand_ins).items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / "bin" / name).chmod(0o755)
    environment = {
        "PATH": os.pathsep.join([str(folder / "bin"), str(BIN), os.environ["PATH"]]),
        "SCRATCH": str(folder),
        "SLURM_NTASKS": "2",
        "SLURM_JOB_ID": "17",
        "SLURM_RESTART_COUNT": str(restarts),
    }
    return launched(["bash", "-c", JOB_SCRIPT], environment, cwd=folder)


def signal_on(path, process):
    """Send the job's signal once a file exists, and return what the job then says."""
    while not path.exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.001)
    process.send_signal(JOB_SIGNAL)
    return process.communicate(timeout=TIME_LIMIT)[1]


@pytest.mark.slow
def test_the_job_script_stops_on_its_signal_requeues_and_resumes(tmp_path):
    town(days=300).save(tmp_path / "city.toml")
    with job(tmp_path) as process:
        assert "Continue with --resume" in signal_on(tmp_path / "city" / "fields.xdmf", process)
    assert (tmp_path / "requeued").read_text() == "requeue 17\n"
    (tmp_path / "requeued").unlink()
    with job(tmp_path, restarts=1) as process:
        out, err = process.communicate(timeout=TIME_LIMIT)
    assert process.returncode == 0 and "Resuming from day" in out, out + err
    assert not (tmp_path / "requeued").exists()


@pytest.mark.parametrize(
    ("on_signal", "restarts", "code", "is_requeued"),
    [("'exit 0'", 0, 0, False), ("-", 0, 1, True), ("'exit 1'", 50, 1, False)],
    ids=["finishes after all", "dies while starting", "never gets anywhere"],
)
def test_a_signalled_job_is_requeued_only_if_that_helps(
    tmp_path, on_signal, restarts, code, is_requeued
):
    mpirun = f"trap {on_signal} USR1; touch started; while sleep 0.01; do :; done"
    with job(tmp_path, restarts, mpirun=mpirun) as process:
        signal_on(tmp_path / "started", process)
    assert process.returncode == code
    assert (tmp_path / "requeued").exists() == is_requeued


def test_a_job_that_fails_by_itself_is_not_requeued(tmp_path):
    with job(tmp_path, mpirun="exit 2") as process:
        assert process.wait(TIME_LIMIT) == 2
    assert not (tmp_path / "requeued").exists()


@pytest.mark.skipif(not OPEN_MPI, reason="Open MPI is not installed")
def test_open_mpi_leaves_the_ranks_time_after_the_job_scripts_signal():
    launcher = [OPEN_MPI, "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    words = [*launcher, sys.executable, "-c", SLOW_TO_STOP]
    with launched(words, {"MPI4PY_LIBMPI": "libmpi.so.40"}) as process:
        assert process.stdout.readline() == "running\n", process.communicate()
        process.send_signal(JOB_SIGNAL)
        out, err = process.communicate(timeout=TIME_LIMIT)
    assert out == "2 ranks saved\n", err


@pytest.mark.skipif(not (BIN / "mpiexec.hydra").exists(), reason="not the images' mpirun")
@pytest.mark.parametrize("recipe", ["Dockerfile", "aedes-fem.def"])
def test_the_images_mpirun_needs_no_srun_inside_a_slurm_job(recipe):
    text = (ROOT / "docker" / recipe).read_text()
    image = dict(re.findall(r"^\s*(?:ENV|export) (\w+)=(\S+)$", text, re.MULTILINE))
    job = {"JOBID": "1", "NODELIST": "localhost", "NNODES": "1", "TASKS_PER_NODE": "2"}
    environment = image | {f"SLURM_{key}": value for key, value in job.items()} | {"PATH": str(BIN)}
    script = "from mpi4py import MPI; print(MPI.COMM_WORLD.size, end='')"
    with launched([MPIRUN, "-n", "2", sys.executable, "-c", script], environment) as process:
        assert process.communicate(timeout=30)[0] == "22"


@pytest.mark.parametrize("scalar", [np.complex128, np.complex64, np.float32, np.longdouble])
def test_python_refuses_a_petsc_that_is_not_real_and_double(tmp_path, monkeypatch, scalar):
    monkeypatch.setattr("petsc4py.PETSc.ScalarType", scalar)
    with pytest.raises(RunError, match=rf"built for .*{np.dtype(scalar).name}.*solver-real"):
        aedes_fem.run(town(days=1), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_refuses_a_complex_petsc_once(tmp_path):
    script = (
        "import mpi4py.MPI, numpy, sys; from petsc4py import PETSc; from aedes_fem.cli import main;"
        "PETSc.ScalarType = numpy.complex128; sys.exit(main())"
    )
    message = refusal("check", saved(town(), tmp_path), expect=1, ranks=2, program=("-c", script))
    assert "built for complex numbers" in message


def test_conda_is_given_the_lower_bounds_that_pip_is():
    conda = {"gmsh": "python-gmsh", "matplotlib": "matplotlib-base"}
    listed = re.findall(r"^ +- (\S+)", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    for need in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        name, sign, bound = need.partition(">=")
        assert name == "dolfinx-solver-real" or conda.get(name, name) + sign + bound in listed
