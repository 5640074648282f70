#!/usr/bin/env bash
# Usage: test_install.sh PYTHON
# Installs the last commit in a new environment on the PETSc of PYTHON, first from a wheel and then from git.
# Each installation must run an example on 2 ranks, far from the checkout, and give out all its files.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$("$1" -c 'import sys; print(sys.executable)')
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH NUMBA_CACHE_DIR

git clone --quiet "$checkout" source
"$python" -m pip wheel --quiet --no-deps --wheel-dir wheels ./source
"$python" -m venv --system-site-packages environment
# PETSc may belong to an environment behind that of PYTHON; see setup.sh.
find "$(dirname "$python")/.." -name parent.pth -exec cp {} environment/lib/python*/site-packages \;
numpy=$("$python" -c 'import numpy; print("numpy==%s.*" % numpy.__version__.partition(".")[0])')
PATH=$scratch/environment/bin:$PATH

for origin in wheels/*.whl "git+file://$checkout"; do
    echo "Installing $origin"
    pip install --quiet "$origin" "$numpy"
    rm -rf work && mkdir work && cd work
    parflow-mp example beauce >my.toml
    bash "$checkout/scripts/mpirun.sh" 2 parflow-mp run my.toml -o results --set 'grid.cells=[12,12,12]'
    grep -q '"status": "finished"' results/summary.json
    grep -q '"ranks": 2' results/summary.json
    test -s results/report.html
    for example in ../source/meshes/*.toml; do
        parflow-mp check "$(parflow-mp example "$(basename "$example")" -o examples)" >/dev/null
    done
    parflow-mp scripts slurm >/dev/null
    diff -r slurm ../source/slurm
    cd ..
    pip uninstall --quiet --yes parflow-mp
done
echo "Both installations work."
