#!/usr/bin/env bash
# A job that compiles the kernels, timed runs on nodes of their own, and a job that tabulates and plots them.
# The cache must be one that all nodes share. The results of NAME.toml go to DIR/NAME.
#
#     scaling.sh -t 1:00:00 -- DIR 16 a.toml 64 b.toml [-- RUN OPTIONS]

source "$(dirname -- "$0")/common.sh" || exit 2
read_arguments "$@"
((${#operands[@]} >= 3 && ${#operands[@]} % 2)) ||
    fail "usage: scaling.sh [SBATCH OPTIONS] -- DIR RANKS CASE [RANKS CASE]... [-- RUN OPTIONS]"

queue_command 2 "" compile
compiled=afterany:$job timed=afterany cases=()
for ((at = 1; at < ${#operands[@]}; at += 2)); do
    results_of "${operands[0]}" "${operands[at + 1]}"
    queue --exclusive "${options[@]}" --ntasks="${operands[at]}" --dependency="$compiled" \
        "$scripts/run.sbatch" "${operands[at + 1]}" "$results" "${run_options[@]}"
    timed+=:$job cases+=("${operands[at + 1]}")
done
queue_command 1 "$timed" gather --ended --scaling "${operands[0]}" "${cases[@]}"
