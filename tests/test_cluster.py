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

import numpy as np
import pytest
from support import BIN, MPIRUN, ROOT, TIME_LIMIT, kill, refusal, saved, town

import aedes_fem
from aedes_fem import RunError

MANUAL = (ROOT / "docs" / "performance.md").read_text()
JOB_SCRIPT = re.search(r"^```sh\n(#!/bin/bash\n#SBATCH.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)[
    1
]
JOB_SIGNAL = signal.Signals["SIG" + re.search(r"--signal=B:(\w+)@", JOB_SCRIPT)[1]]
OPEN_MPI = shutil.which("mpirun.openmpi")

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


@pytest.mark.slow
def test_the_job_script_stops_on_its_signal_and_resumes(tmp_path):
    town(days=300).save(tmp_path / "city.toml")
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    job = ["bash", "-c", JOB_SCRIPT], {"PATH": path, "SCRATCH": str(tmp_path), "SLURM_NTASKS": "2"}
    with launched(*job, cwd=tmp_path) as process:
        while not (tmp_path / "city" / "fields.xdmf").exists():
            assert process.poll() is None, process.communicate()
            time.sleep(0.001)
        process.send_signal(JOB_SIGNAL)
        _, err = process.communicate(timeout=TIME_LIMIT)
    assert "Continue with --resume" in err
    with launched(*job, cwd=tmp_path) as process:
        out, err = process.communicate(timeout=TIME_LIMIT)
    assert process.returncode == 0 and "Resuming from day" in out, out + err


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
