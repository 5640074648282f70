#!/usr/bin/env bash
# One case for each member of a job array, counted from 0. The results of NAME.toml go to DIR/NAME.
# Each member requeues itself until it is done. array.sh queues this, and gathers the results.
#
#     sbatch -n 4 --array=0-2 array.sbatch DIR a.toml b.toml c.toml [-- RUN OPTIONS]
#
#SBATCH --job-name=parflow-mp
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm runs a copy of this file, but knows where it came from.
origin=${PARFLOW_MP_SCRIPTS:-$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed 's/\.sbatch.*//; s|/[^/]*$||; q')}
source "$origin/common.sh" || exit 2
read_operands "$@"
member=${SLURM_ARRAY_TASK_ID:+${operands[SLURM_ARRAY_TASK_ID + 1]}}
[[ -n $member ]] || fail "usage: sbatch --array=0-LAST array.sbatch DIR CASE... with a case for each member"
results_of "$1" "$member"
run_until_done "$member" "$results" "${run_options[@]}"
