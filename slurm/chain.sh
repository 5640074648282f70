#!/usr/bin/env bash
# Runs in a row, each of which starts from the results of the one before. Those of NAME.toml go to DIR/NAME.
# If one fails, the rest are cancelled.
#
#     chain.sh -t 2:00:00 -- DIR 4 coarse.toml 32 fine.toml [-- RUN OPTIONS]

source "$(dirname -- "$0")/common.sh" || exit 2
read_arguments "$@"
((${#operands[@]} >= 3 && ${#operands[@]} % 2)) ||
    fail "usage: chain.sh [SBATCH OPTIONS] -- DIR RANKS CASE [RANKS CASE]... [-- RUN OPTIONS]"

after=() start=()
for ((at = 1; at < ${#operands[@]}; at += 2)); do
    results_of "${operands[0]}" "${operands[at + 1]}"
    queue "${options[@]}" --ntasks="${operands[at]}" "${after[@]}" \
        "$scripts/requeue.sbatch" "${operands[at + 1]}" "$results" "${start[@]}" "${run_options[@]}"
    after=(--dependency="afterok:$job" --kill-on-invalid-dep=yes) start=(--start-from "$results")
done
