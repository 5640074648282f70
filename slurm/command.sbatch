#!/usr/bin/env bash
# Any other command of parflow-mp, on a compute node.
#
#     sbatch -n 2 command.sbatch doctor
#
#SBATCH --job-name=parflow-mp

# Slurm runs a copy of this file, but knows where it came from.
origin=${PARFLOW_MP_SCRIPTS:-$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed 's/\.sbatch.*//; s|/[^/]*$||; q')}
source "$origin/common.sh" || exit 2
launch "$@"
