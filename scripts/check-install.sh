#!/usr/bin/env bash
# Install into a new environment outside the checkout, and run the example alone and on two ranks.
# The argument is what pip installs, such as git+file:///path; by default, a wheel built here.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$(sh "$root/scripts/find-python.sh")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export AEDES_FEM_CACHE=$scratch/cache
unset PYTHONDONTWRITEBYTECODE # Python then compiles what it imports, which is quicker than pip

"$python" -m venv env
if [ $# = 0 ]; then
    env/bin/pip wheel --quiet --no-deps --wheel-dir dist "$root"
    set -- dist/*.whl
fi
env/bin/pip install --quiet --no-compile "$1"

env/bin/aedes-fem init example
timeout 600 env/bin/aedes-fem run example/scenario.toml --out alone
timeout 600 env/bin/mpirun -n 2 env/bin/aedes-fem run example/scenario.toml --out together
env/bin/python - <<'PYTHON'
from importlib.resources import files

import numpy as np

from aedes_fem import Result

alone, together = Result.load("alone"), Result.load("together")
np.testing.assert_allclose(together.females, alone.females, rtol=1e-3)
assert together.summary["ranks"] == 2
assert (files("aedes_fem") / "py.typed").is_file()
print("The installed package runs the example alone and under mpirun.")
PYTHON
