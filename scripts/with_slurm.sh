#!/usr/bin/env bash
# Usage: with_slurm.sh COMMAND...
# Runs a command beside a real Slurm of one node, which lives in a scratch folder and ends with the command.
# It needs no root, except to install Slurm, and leaves alone any Slurm or munge that the machine runs.
set -euo pipefail
source "$(dirname "$0")/packages.sh"
PATH=$PATH:/usr/sbin

missing=()
for pair in munged:munge slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client; do
    command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
done
((${#missing[@]} == 0)) || install_without_services "${missing[@]}"

unset "${!SLURM_@}" "${!SBATCH_@}" "${!SRUN_@}" "${!SQUEUE_@}" "${!SCANCEL_@}" "${!PARFLOW_MP_@}"
home=$(mktemp -d /tmp/slurm.XXXXXX) # short, as the names of sockets must be
chmod 755 "$home"                   # munge insists
export SLURM_CONF=$home/slurm.conf PARFLOW_MP_TEST_SLURM=$home
daemons=()

wait_until() {
    for _ in {1..300}; do
        "$@" && return
        sleep 0.2
    done
    return 1
}
node_is_ready() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader 2>/dev/null) ]]; }

stop() {
    local status=$? daemon
    if [[ -n ${ready:-} ]]; then
        scancel --partition=test && wait_until queue_is_empty || true
    fi
    for daemon in "${daemons[@]}"; do
        kill "$daemon" 2>/dev/null && wait "$daemon" || true
    done
    ((status == 0)) || tail -n 15 "$home"/*.log >&2
    rm -rf "$home"
}
trap stop EXIT

# In a session of its own, so that Ctrl-C leaves it there to cancel the jobs.
start() {
    setsid "$@" </dev/null &>"$home/$1.log" &
    daemons=($! "${daemons[@]}")
}

host=$(uname -n)
read -r control_port node_port address < <("${PYTHON:-python3}" -c '
import socket
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(each.getsockname()[1] for each in held), end=" ", flush=True)
print(socket.gethostbyname(socket.gethostname()))
' 2>/dev/null || echo)
# Slurm can listen on the address of the host's name or on all, and on no other.
binding=CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
if [[ $address != 127.* ]]; then
    echo "The name $host is no loopback address, so Slurm listens on all. Only this user holds its key."
    address=127.0.0.1 binding=
fi

mkdir "$home"/{state,spool,tmp}
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=${host%%.*}($address)
SlurmctldPort=$control_port
SlurmdPort=$node_port
$binding
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
# A requeued job waits until its credential has expired: two minutes by default.
AuthInfo=socket=$home/munge.socket,cred_expire=10
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
TmpFS=$home/tmp
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
EnforcePartLimits=ALL
KillWait=10
MessageTimeout=30
ReturnToService=2
SchedulerType=sched/builtin
SchedulerParameters=sched_interval=1,batch_sched_delay=0,sched_min_interval=0
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=${host%%.*} NodeAddr=$address CPUs=4 RealMemory=4000
PartitionName=test Nodes=ALL Default=YES MaxTime=60
CONF
# Nothing here uses control groups, but slurmd loads a plugin all the same, and that for v2 needs systemd.
# From 24.05 it can be turned off. Before, that for v1 loads anywhere.
version=$(sinfo --version | grep -oE '[0-9]+' | head -n 1)
if ((version >= 24)); then plugin=disabled; else plugin=cgroup/v1; fi
echo "CgroupPlugin=$plugin" >"$home/cgroup.conf"

(umask 077 && head -c 128 /dev/urandom >"$home/munge.key")
start munged --foreground --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munged.pid" --seed-file="$home/munge.seed"
wait_until test -S "$home/munge.socket" || fail "munged did not start"
start slurmctld -D
start slurmd -D
wait_until node_is_ready || fail "Slurm did not start"
ready=1
echo "Started $(sinfo --version) on $address"
"$@"
