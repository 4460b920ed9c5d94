#!/usr/bin/env bash
# Run the default analysis through a real one-node Slurm, and compare it with a local run.
# Needs root, Debian's slurm-wlm, munge and iproute2, and trialpool[slurm] on PATH. The daemons
# live in private namespaces, on loopback, and leave nothing behind.
set -euo pipefail
if [ "${1:-}" != inside ]; then
    exec unshare --mount --net --pid --uts --fork --mount-proc "$0" inside
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # without a second address, no name resolves
for folder in /etc/slurm /etc/munge /run; do mount -t tmpfs tmpfs "$folder"; done
mkdir /run/munge "$work/state" "$work/spool"

(umask 077 && head -c 1024 /dev/urandom > /etc/munge/munge.key)
munged --force --log-file "$work/munge.log" --seed-file "$work/munge.seed"
cat > /etc/slurm/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
slurmctld
slurmd
for _ in $(seq 30); do sinfo --noheader --states=idle | grep -q main && break || sleep 1; done

for place in local cluster; do trialpool init "$work/$place"; done
trialpool run "$work/local" --quiet all
trialpool run "$work/cluster" --profile "$work/cluster/profiles/slurm" \
    --slurm-init-seconds-before-status-checks 3 --seconds-between-status-checks 3
submitted=$(grep -c _slurm_rpc_submit_batch_job "$work/slurmctld.log")
for table in estimates weights studies; do
    cmp "$work/local/results/$table.csv" "$work/cluster/results/$table.csv"
done
echo "$submitted Slurm jobs gave the local run's tables, byte for byte."
