#!/usr/bin/env bash
# Sets up .venv on a PETSc that Python can import already, or else on Debian's packages.
# PYTHON=/path/to/python chooses the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/packages.sh

DEBIAN_PYTHON=/usr/bin/python3
# Without libpetsc-real-dev, Debian's petsc4py cannot be imported; nor can h5py without python3-h5py.
DEBIAN_PACKAGES=(
    python3-petsc4py libpetsc-real-dev python3-mpi4py python3-h5py python3-h5py-mpi python3-venv openmpi-bin
)

runs() { "$1" -c "$2" >/dev/null 2>&1; }

# Loads the library without starting MPI, which a login node may forbid.
has_petsc() { runs "$1" 'import petsc4py.lib; petsc4py.lib.ImportPETSc()'; }

choose_python() {
    if [[ -n ${PYTHON:-} ]]; then
        python=$PYTHON
        has_petsc "$python" || fail "$python cannot import petsc4py. Load your PETSc first, or unset PYTHON."
        return
    fi
    for python in python3 python "$DEBIAN_PYTHON"; do
        if has_petsc "$python"; then return; fi
    done
    install_packages "${DEBIAN_PACKAGES[@]}"
    has_petsc "$python" ||
        fail "$python cannot import Debian's petsc4py.${PETSC_DIR:+ Unset PETSC_DIR, which is $PETSC_DIR.}"
}

create_environment() {
    choose_python
    runs "$python" 'import sys; assert sys.version_info >= (3, 11)' ||
        fail "this needs Python 3.11 or later, but PETSc belongs to $("$python" --version)."
    runs "$python" 'import ensurepip' || install_packages python3-venv
    echo "Creating .venv on the PETSc of $(command -v "$python")"
    "$python" -m venv --clear --system-site-packages .venv
    # If that Python is itself a virtual environment, the new one would see only the system behind it.
    "$python" -c '
import sys, sysconfig
if sys.prefix != sys.base_prefix:
    print("import site; site.addsitedir(%r)" % sysconfig.get_path("platlib"))
' >"$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/parent.pth"
}

if [[ -x .venv/bin/pip ]] && has_petsc .venv/bin/python; then
    echo "Using the existing .venv; remove it to start again on another Python or PETSc."
else
    create_environment
fi
numpy=$(.venv/bin/python scripts/keep_site_builds.py)
echo "Installing the Python packages of pyproject.toml into .venv"
.venv/bin/python -m pip install --quiet --editable '.[dev]' "$numpy"
has_petsc .venv/bin/python || fail "petsc4py cannot be imported in .venv, although it could be before."
echo "Set up. The command is .venv/bin/parflow-mp"
