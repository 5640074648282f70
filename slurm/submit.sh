#!/usr/bin/env bash
# sbatch, with the account, partition and options of the site file.
#
#     submit.sh [SBATCH OPTIONS] SCRIPT [ARGUMENTS]

source "$(dirname -- "$0")/common.sh" || exit 2
(($#)) || fail "usage: submit.sh [SBATCH OPTIONS] SCRIPT [ARGUMENTS]"
queue "$@"
