#!/bin/sh
# Make .venv, with pip's DOLFINx where that can be installed, and otherwise with conda-forge's.
# STACK=conda asks for conda-forge's in any case.
set -eu
cd "$(dirname "$0")/.."

case ${STACK:-} in
    conda) reason="STACK=conda was given" ;;
    "") reason=$(sh scripts/wheel-obstacle.sh) ;;
    *) echo "error: STACK=$STACK is unknown. Give STACK=conda, or leave it out." >&2 && exit 1 ;;
esac
if [ -z "$reason" ] && [ -d .venv/conda-meta ]; then
    reason=".venv is a conda environment"
fi
if [ -z "$reason" ] && [ -z "${PYTHON:-}" ] && [ ! -x .venv/bin/python ]; then
    if ! sh scripts/find-python.sh >/dev/null 2>&1 && sh scripts/find-conda.sh >/dev/null; then
        reason="there is no Python 3.12 or later"
    fi
fi

if [ -z "$reason" ]; then
    sh scripts/system-packages.sh
    if [ ! -x .venv/bin/python ]; then
        python=$(sh scripts/find-python.sh)
        "$python" -m venv .venv
    fi
    .venv/bin/python -m pip install --quiet --editable '.[dev]'
else
    echo "Installing from conda-forge, since $reason."
    if [ -f .venv/pyvenv.cfg ]; then
        echo "error: .venv was made for pip. Delete it, and try again." >&2
        exit 1
    fi
    sh scripts/conda-environment.sh "$PWD/.venv" environment.yml
    .venv/bin/python -m pip install --quiet --no-deps --editable .
    sh scripts/install-extra.sh dev
fi
.venv/bin/python -m compileall -q aedes_fem
