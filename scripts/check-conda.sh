#!/usr/bin/env bash
# Make an environment from environment.yml, install the package there, and run the examples as a
# user's scripts, and then a part of the tests. Without arguments, do so with the file as it is
# written, and again with DOLFINx 0.10 and Open MPI.
#   check-conda.sh [DOLFINX MPI [ARGUMENTS OF PYTEST]], as in: check-conda.sh 0.10 mpich tests/solver
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
export MPLBACKEND=agg OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

# What touches DOLFINx, PETSc, MPI, HDF5 or the compiler directly is tried on every stack.
everywhere=(
    tests/base tests/cli tests/formats tests/results/test_{files,full_disk,open_files}.py
    tests/simulation/test_parallel.py tests/api/test_scripting.py tests/solver/{space,user_terms}
    tests/studies/{test_runner.py,sensitivities} tests/test_cluster.py tests/adjoint/test_forms.py
    tests/scenario/test_given_fields.py tests/api/test_steady_states.py
)
once=(
    tests/geometry tests/inputs tests/results/test_{exports,gis_export,packing}.py
    tests/meshing/test_{maps,rasters}.py tests/solver/{reaction,transport}
    tests/solver/stepping/test_schemes.py
    tests/studies/test_{converge,threshold}.py tests/test_docs.py
    tests/chance/test_{batch,streams}.py
    tests/studies/{fit/test_fit.py,planning/test_optimize.py,analyze/test_spatial.py}
)

check() {
    local dolfinx=$1 mpi=$2 examples=$3
    shift 3
    local folder=$scratch/$dolfinx-$mpi
    local bin=$folder/env/bin
    echo "== DOLFINx $dolfinx with $mpi, after $SECONDS s"
    mkdir "$folder"
    cd "$folder"
    export AEDES_FEM_CACHE=$folder/cache
    local edits=(-e "s/- mpich$/- $mpi/")
    if [ "$mpi" = openmpi ]; then # docs/how-to/install.md gives the reason
        edits+=(-e "s/- netcdf4.*/- netcdf4=1.7.4=nompi_*_108/")
    fi
    if [ "$dolfinx" != newest ]; then
        edits+=(-e "s/- fenics-dolfinx.*/- fenics-dolfinx=$dolfinx/")
    fi
    sed "${edits[@]}" "$root/environment.yml" > environment.yml
    sh "$root/scripts/conda-environment.sh" "$folder/env" environment.yml
    "$bin/python" -m pip install --quiet --no-deps "$root"
    "$bin/python" -m pip install --quiet hypothesis pandas pytest pytest-timeout pytest-xdist selenium

    "$bin/python" -c "import dolfinx; print('This is DOLFINx', dolfinx.__version__)"
    "$bin/aedes-fem" init example
    timeout 600 "$bin/mpirun" -n 2 "$bin/aedes-fem" run example/scenario.toml --out example/results
    ln -s "$root/scenarios" "$root/meshes" .
    for example in $examples; do
        timeout 600 "$bin/python" "$root/examples/$example.py"
    done

    cd "$root"
    "$bin/python" -m pytest --numprocesses 2 -p no:cacheprovider -m "not slow or imports" "$@"
    rm -rf "$folder"
}

all_examples="feedback taxis neighbourhood island"
if [ $# = 0 ]; then
    check newest mpich "$all_examples" "${everywhere[@]}" "${once[@]}"
    check 0.10 openmpi "feedback taxis" "${everywhere[@]}"
elif [ $# = 1 ]; then
    echo "error: give a version of DOLFINx and an MPI, such as: 0.11 openmpi" >&2
    exit 2
elif [ $# = 2 ]; then
    check "$1" "$2" "$all_examples" "${everywhere[@]}" "${once[@]}"
else
    check "$1" "$2" "" "${@:3}"
fi
echo "conda-forge's stack passed, in $SECONDS s."
