#!/usr/bin/env bash
# One run. Before the time limit it writes a checkpoint and ends with status 75.
#
#     sbatch -n 64 -t 2:00:00 run.sbatch CASE DIR [RUN OPTIONS]
#
#SBATCH --job-name=parflow-mp
#SBATCH --signal=B:USR1@300
#SBATCH --no-requeue

# Slurm runs a copy of this file, but knows where it came from.
origin=${PARFLOW_MP_SCRIPTS:-$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed 's/\.sbatch.*//; s|/[^/]*$||; q')}
source "$origin/common.sh" || exit 2
(($# >= 2)) || fail "usage: sbatch run.sbatch CASE DIR [RUN OPTIONS]"
launch run "$1" -o "$2" "${@:3}"
