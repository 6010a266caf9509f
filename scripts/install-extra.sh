#!/bin/sh
# Install into .venv the packages of one optional group in pyproject.toml, such as docs.
# Asking pip for '.[docs]' would also put its own DOLFINx and gmsh over those from conda.
set -eu
cd "$(dirname "$0")/.."

.venv/bin/python - "$1" <<'PYTHON'
import subprocess
import sys
import tomllib

with open("pyproject.toml", "rb") as file:
    wanted = tomllib.load(file)["project"]["optional-dependencies"][sys.argv[1]]
sys.exit(subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *wanted]))
PYTHON
