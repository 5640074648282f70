# What the scripts of this folder share. Source it.

scripts=$(CDPATH= cd -- "$(dirname -- "${BASH_SOURCE[0]}")" && pwd)
STOPPED=75 # the exit status of a run that has left a checkpoint

fail() {
    printf 'parflow-mp: %s\n' "$*" >&2
    exit 2
}

account= partition= sbatch_options=() modules=() launcher=(mpirun) cache= max_requeues=20 program=(parflow-mp)
prepare() { :; }
site=${PARFLOW_MP_SITE:-$scripts/site.sh}
[[ $site == /* ]] || site=$PWD/$site
[[ -f $site ]] && bash -n "$site" || fail "the site file $site is missing, or is not valid Bash"
unknown=$(compgen -v)
source "$site"
unknown=$(compgen -v | grep -vxF -e "$unknown" -e unknown | grep '^[a-z]')
[[ $max_requeues =~ ^(0|[1-9][0-9]*)$ ]] || fail "$site: max_requeues=$max_requeues must be a whole number"

# Sorts "[SBATCH OPTIONS] -- OPERANDS [-- RUN OPTIONS]" into three arrays.
read_arguments() {
    options=()
    while (($#)) && [[ $1 != -- ]]; do options+=("$1") && shift; done
    shift
    read_operands "$@"
}

read_operands() {
    operands=()
    while (($#)) && [[ $1 != -- ]]; do operands+=("$1") && shift; done
    run_options=("${@:2}")
}

# Sets `results` to the folder within $1 that is named after the case file $2.
results_of() {
    local name=${2##*/}
    results=$1/${name%.toml}
}

# ---- On the login node

queued=()

# sbatch with the site's settings. Sets `job`. If Slurm refuses a job, those before it are cancelled.
queue() {
    local words=(sbatch --parsable ${account:+"--account=$account"} ${partition:+"--partition=$partition"})
    words+=("${sbatch_options[@]}" "$@")
    if [[ -n $unknown ]] && ((${#queued[@]} == 0)); then
        echo "warning: the site file sets ${unknown//$'\n'/, }, which these scripts do not read" >&2
    fi
    if [[ -n $PARFLOW_MP_DRY_RUN ]]; then
        job=JOB$((${#queued[@]} + 1))
        printf '%q ' "${words[@]}" && echo
    elif job=$(PARFLOW_MP_SCRIPTS=$scripts PARFLOW_MP_SITE=$site "${words[@]}"); then
        job=${job%%;*}
        echo "Queued job $job"
    else
        ((${#queued[@]} == 0)) || scancel "${queued[@]}"
        fail "sbatch refused a job, so nothing is queued"
    fi
    queued+=("$job")
}

# Usage: queue_command RANKS DEPENDENCY ARGUMENTS... A small job for a command other than `run`.
queue_command() {
    local option kept=()
    for option in "${options[@]}"; do
        [[ $option == --array=* ]] || kept+=("$option")
    done
    queue "${kept[@]}" --nodes=1 --ntasks="$1" --ntasks-per-node="$1" ${2:+"--dependency=$2"} \
        "$scripts/command.sbatch" "${@:3}"
}

# ---- In a job

load_modules() {
    local start
    for start in /etc/profile.d/{modules,lmod,z00_lmod}.sh; do
        type module &>/dev/null || [[ ! -f $start ]] || source "$start"
    done
    module load "${modules[@]}"
}

# Runs `parflow-mp ARGUMENTS` on all ranks, and passes on Slurm's warning of the time limit.
launch() {
    local child= warned= interrupted= status
    trap 'warned=1 interrupted=1; [[ -z $child ]] || kill -USR1 "$child" 2>/dev/null' USR1
    trap 'cancelled=1 interrupted=1' TERM # Slurm sends this one to the ranks itself
    ((${#modules[@]} == 0)) || load_modules || fail "the modules of $site could not be loaded"
    prepare || fail "prepare() of $site failed"
    [[ -z $cache ]] || export NUMBA_CACHE_DIR=$cache
    [[ -z $warned$cancelled ]] || return $STOPPED
    "${launcher[@]}" -n "${SLURM_NTASKS:-1}" "${program[@]}" "$@" </dev/null &
    child=$!
    # A signal ends `wait`, but not the run.
    until
        interrupted=
        wait "$child"
        status=$?
        [[ -z $interrupted ]]
    do :; done
    # Ranks that are warned while they start die of it. The last checkpoint still holds.
    [[ -n $warned && $status == $((128 + $(kill -l USR1))) ]] && return $STOPPED
    return $status
}

# Usage: run_until_done CASE DIR [RUN OPTIONS]
run_until_done() {
    local status requeues=${SLURM_RESTART_COUNT:-0} job=$SLURM_JOB_ID
    launch run "$1" -o "$2" --resume "${@:3}"
    status=$?
    ((status == STOPPED)) && [[ -z $cancelled ]] || return $status
    if ((requeues >= max_requeues)); then
        echo "Not finished after $requeues requeues, the most allowed. Submit again with --resume to go on." >&2
        return $STOPPED
    fi
    # One member has the number of the whole array.
    [[ -z $SLURM_ARRAY_JOB_ID ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    echo "Requeueing job $job ($((requeues + 1)) of at most $max_requeues)"
    scontrol requeue "$job"
    return $STOPPED
}
