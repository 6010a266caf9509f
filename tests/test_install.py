"""Which stack `make install` takes, on machines that stand-ins describe."""

import shutil
import subprocess

import pytest
from support import ROOT

TOOLS = ("sh", "awk", "cat", "dirname", "mkdir", "cp", "make", "touch")
CONDA = 'echo "$0 $*" >> "$LOG"; mkdir -p "$5/bin" "$5/conda-meta"; cp "$STAND_IN" "$5/bin/python"'
PYTHON = """echo "python $*" >> "$LOG"
[ "$2" != venv ] || { mkdir -p .venv/bin; cp "$STAND_IN" .venv/bin/python; }"""


def install(folder, system, machine, glibc, conda, *words, python="python3"):
    """Return how `make install` ends in a copy of the checkout, and the commands that it gave."""
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    for name in ("Makefile", "pyproject.toml", "environment.yml"):
        shutil.copy(ROOT / name, folder)
    (programs := folder / "bin").mkdir()
    for name in TOOLS:
        (programs / name).symlink_to(shutil.which(name))
    stand_ins = {
        "uname": f'[ "$1" = -s ] && echo {system} || echo {machine}',
        "getconf": f"echo glibc {glibc}" if glibc else "exit 1",
        python: PYTHON,
        conda: CONDA,
    }
    for name, body in stand_ins.items():
        (programs / name).write_text(f"#!/bin/sh\n{body}\n")
        (programs / name).chmod(0o755)
    (log := folder / "log").touch()
    environment = {"PATH": str(programs), "HOME": folder, "LOG": log, "STAND_IN": programs / python}
    done = subprocess.run(
        ["make", "install", *words], cwd=folder, env=environment, capture_output=True, text=True
    )
    return done, log.read_text()


@pytest.mark.parametrize(
    ("platform", "conda", "reason"),
    [
        (("Linux", "x86_64", "2.28"), "conda", "has glibc 2.28"),
        (("Linux", "x86_64", "2.5"), "conda", "has glibc 2.5"),
        (("Linux", "aarch64", "2.39"), "mamba", "Linux on aarch64"),
        (("Darwin", "arm64", None), "micromamba", "Darwin on arm64"),
    ],
)
def test_conda_is_used_where_the_wheel_cannot_be_installed(tmp_path, platform, conda, reason):
    done, commands = install(tmp_path, *platform, conda)
    assert done.returncode == 0 and reason in done.stdout, done.stdout + done.stderr
    assert f"/{conda} env create --quiet --prefix {tmp_path}/.venv" in commands
    assert "--no-deps --editable ." in commands and ".[dev]" not in commands


def test_without_conda_the_user_is_told_why_it_is_needed_and_what_to_get(tmp_path):
    done, commands = install(tmp_path, "Linux", "x86_64", "2.28", "something-else")
    assert done.returncode != 0 and commands == ""
    assert "needs glibc 2.34" in done.stdout and "Miniforge" in done.stderr
    assert not (tmp_path / ".venv").exists()


@pytest.mark.parametrize(
    ("words", "python", "is_conda"),
    [((), "python3", False), (("STACK=conda",), "python3", True), ((), "python2", True)],
)
def test_the_wheel_is_used_unless_conda_is_asked_for_or_python_is_missing(
    tmp_path, words, python, is_conda
):
    done, commands = install(tmp_path, "Linux", "x86_64", "2.34", "conda", *words, python=python)
    assert done.returncode == 0, done.stdout + done.stderr
    assert ("env create" in commands) == is_conda
    assert (".[dev]" in commands) != is_conda
