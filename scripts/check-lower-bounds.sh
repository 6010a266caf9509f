#!/usr/bin/env bash
# Install exactly the oldest versions that pyproject.toml allows into a new environment, and run
# tests that use each of those libraries. Arguments replace that choice, and are given to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
obstacle=$(sh scripts/wheel-obstacle.sh)
if [ -n "$obstacle" ] || [ -d .venv/conda-meta ]; then
    echo "note: the oldest versions come from pip, so they are not tried: ${obstacle:-.venv is from conda}."
    exit
fi
python=$(sh scripts/find-python.sh)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export AEDES_FEM_CACHE=$scratch/cache
unset PYTHONDONTWRITEBYTECODE # Python then compiles what it imports, which is quicker than pip

"$python" - > "$scratch/oldest.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        print(requirement.replace(">=", "=="))
PYTHON
"$python" -m venv "$scratch/env"
"$scratch/env/bin/pip" install --quiet --no-compile --only-binary :all: \
    --requirement "$scratch/oldest.txt" \
    --editable . hypothesis pandas pytest pytest-timeout pytest-xdist selenium

if [ $# = 0 ]; then
    set -- tests/formats tests/results/test_{files,checksum}.py tests/reports tests/inputs \
        tests/meshing tests/scenario tests/models tests/analysis tests/studies/planning/test_cheapest.py
fi
"$scratch/env/bin/python" -m pytest --numprocesses 2 -m "not slow" -p no:cacheprovider "$@"
