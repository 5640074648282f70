#!/usr/bin/env bash
# Any other command of parflow-mp, on a compute node.
#
#     sbatch -n 2 command.sbatch doctor
#
#SBATCH --job-name=parflow-mp

# Slurm runs a copy of this file, but knows where it came from.
origin=${PARFLOW_MP_SCRIPTS:-$(dirname "$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o | head -n 1)")}
source "$origin/common.sh" || exit 2
launch "$@"
