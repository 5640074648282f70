#!/usr/bin/env bash
# A run that stops before the time limit and requeues itself, until it finishes or fails.
#
#     sbatch -n 64 -t 2:00:00 requeue.sbatch CASE DIR [RUN OPTIONS]
#
#SBATCH --job-name=parflow-mp
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm runs a copy of this file, but knows where it came from.
origin=${PARFLOW_MP_SCRIPTS:-$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed 's/\.sbatch.*//; s|/[^/]*$||; q')}
source "$origin/common.sh" || exit 2
(($# >= 2)) || fail "usage: sbatch requeue.sbatch CASE DIR [RUN OPTIONS]"
run_until_done "$@"
