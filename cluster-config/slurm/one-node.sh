#!/bin/sh
# Try the Slurm recipe on a throwaway one-node Slurm, in a network namespace that has only loopback.
# Needs root, Debian's slurm-wlm, munge and iproute2, and a `python` with gbdask and dask-jobqueue.
# The job is as shipped, but its workers leave after LIFETIME (30s), so that it has to be replaced.
#
#   sudo cluster-config/slurm/one-node.sh run points.zarr result.zarr --n-clusters 8
set -eu
if [ -z "${GBDASK_IN_NAMESPACE:-}" ]; then
    GBDASK_IN_NAMESPACE=1 exec unshare --net --uts "$0" "$@"
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, Slurm's resolver finds no IPv4
hostname localhost

state=$(mktemp -d)
chmod 755 "$state"
daemons=
trap 'kill $daemons || true; wait; rm -rf "$state"' EXIT

export SLURM_CONF="$state/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16384
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

mungekey --create --keyfile "$state/munge.key"
munged --foreground --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" 2>"$state/munge.log" &
daemons=$!
sleep 1
slurmctld -D 2>"$state/slurmctld.log" &
daemons="$daemons $!"
slurmd -D 2>"$state/slurmd.log" &
daemons="$daemons $!"
timeout 60 sh -c 'until sinfo --noheader 2>/dev/null | grep -q idle; do sleep 1; done' ||
    { tail "$state"/*.log; exit 1; }

export DASK_JOBQUEUE__SLURM__INTERFACE=lo
export DASK_JOBQUEUE__SLURM__WORKER_EXTRA_ARGS="['--lifetime', '${LIFETIME:-30s}', '--lifetime-stagger', '2s']"
export DASK_JOBQUEUE__SLURM__LOG_DIRECTORY="$state/jobs"
python "$(dirname "$0")/run.py" --jobs 1 "$@"
timeout 60 sh -c 'while squeue --noheader | grep -q .; do sleep 1; done'
squeue --states all
