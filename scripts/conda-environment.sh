#!/bin/sh
# Make a conda environment in a folder, or bring it up to date: conda-environment.sh FOLDER FILE
set -eu

if ! tool=$(sh "$(dirname "$0")/find-conda.sh"); then
    cat >&2 <<'MESSAGE'
error: found none of conda, mamba and micromamba, which bring DOLFINx from conda-forge. Install
Miniforge or micromamba (neither needs root), or on a cluster load its conda module, and try again.
MESSAGE
    exit 1
fi
if [ -d "$1/conda-meta" ]; then
    action=update
else
    action=create
fi
# The tools differ in their flags for this, but each reads its variable.
export CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true
"$tool" env "$action" --quiet --prefix "$1" --file "$2"
