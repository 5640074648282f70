#!/usr/bin/env bash
# A job array with one member for each case, and a job that then gathers them into a table and a plot.
# The results of NAME.toml go to DIR/NAME.
#
#     array.sh -n 4 -t 2:00:00 -- DIR cases/*.toml [-- RUN OPTIONS]

source "$(dirname -- "$0")/common.sh" || exit 2
read_arguments "$@"
((${#operands[@]} >= 2)) || fail "usage: array.sh [SBATCH OPTIONS] -- DIR CASE... [-- RUN OPTIONS]"
twice=$(printf '%s\n' "${operands[@]:1}" | sed 's|.*/||' | sort | uniq -d)
[[ -z $twice ]] || fail "two cases are named $twice, and would share a folder"

queue --array="0-$((${#operands[@]} - 2))" "${options[@]}" \
    "$scripts/array.sbatch" "${operands[@]}" -- "${run_options[@]}"
queue_command 1 "afterany:$job" gather --ended "${operands[@]}"
