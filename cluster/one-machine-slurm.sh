#!/usr/bin/env bash
# A real, throw-away SLURM with two nodes on this machine's loopback, for trying profiles.
# It needs Debian's slurm-wlm and munge, and touches neither's own settings or services.
#
#   eval "$(cluster/one-machine-slurm.sh start /tmp/slurm)"    # sets SLURM_CONF
#   farm run GRID --store DIR --cluster one-machine
#   cluster/one-machine-slurm.sh stop /tmp/slurm
set -euo pipefail
PATH=$PATH:/usr/sbin

if [ $# -ne 2 ] || { [ "$1" != start ] && [ "$1" != stop ]; }; then
  echo "usage: $0 start|stop FOLDER" >&2
  exit 2
fi
mkdir -p "$2"
folder=$(cd "$2" && pwd -P)
export SLURM_CONF=$folder/slurm.conf

start() {
  case $folder in *[!A-Za-z0-9_./-]*) echo "SLURM needs a plain folder name: $folder" >&2; exit 2 ;; esac
  for tool in munged slurmctld slurmd python3; do
    command -v $tool >/dev/null || { echo "$tool is missing: apt-get install slurm-wlm munge" >&2; exit 2; }
  done
  if [ -e "$folder/slurmctld.pid" ]; then
    echo "A SLURM is running in $folder already. Stop it first." >&2
    exit 2
  fi
  # SLURM's daemons listen on the address of the host's name.
  host=$(hostname -s)
  if ! getent ahostsv4 "$(hostname)" | head -n 1 | grep -q '^127\.'; then
    echo "The host name must resolve to loopback. Add '127.0.0.1 $(hostname)' to /etc/hosts." >&2
    exit 2
  fi
  read -r control one two < <(python3 -c '
import socket
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]
print(*(server.getsockname()[1] for server in held))')
  mkdir -p "$folder/state"
  (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
  cat >"$SLURM_CONF" <<CONF
ClusterName=farm
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$control
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmctldPidFile=$folder/slurmctld.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdSpoolDir=$folder/spool-%n
SlurmdPidFile=$folder/slurmd-%n.pid
SlurmdLogFile=$folder/slurmd-%n.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/pgid
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=1024
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
ReturnToService=2
KillWait=5
NodeName=one NodeHostname=$host NodeAddr=127.0.0.1 Port=$one CPUs=3 RealMemory=8192
NodeName=two NodeHostname=$host NodeAddr=127.0.0.1 Port=$two CPUs=3 RealMemory=8192
PartitionName=main Nodes=ALL Default=YES MaxTime=1-00:00:00 State=UP
CONF
  trap stop ERR
  munged --force --socket "$folder/munge.socket" --key-file "$folder/munge.key" \
    --pid-file "$folder/munged.pid" --log-file "$folder/munged.log" --seed-file "$folder/munge.seed" >&2
  slurmctld -c >&2
  slurmd -N one >&2
  slurmd -N two >&2
  for _ in $(seq 100); do
    if [ "$(sinfo --noheader --states idle --format %D 2>/dev/null)" = 2 ]; then
      echo "export SLURM_CONF=$SLURM_CONF"
      return
    fi
    sleep 0.2
  done
  echo "SLURM did not start. See the logs in $folder." >&2
  stop
  exit 1
}

stop() {
  if [ -e "$folder/slurmctld.pid" ] && timeout 5 scancel --partition main 2>/dev/null; then
    for _ in $(seq 50); do
      [ -n "$(squeue --noheader)" ] || break
      sleep 0.2
    done
  fi
  for daemon in slurmd-one slurmd-two slurmctld munged; do
    pid=$(cat "$folder/$daemon.pid" 2>/dev/null) || continue
    # A stale file may hold an id that now belongs to another program.
    if [ "$(cat "/proc/$pid/comm" 2>/dev/null)" = "${daemon%-*}" ] && kill "$pid"; then
      for _ in $(seq 50); do
        grep -qs '^State:.[^Z]' "/proc/$pid/status" || break
        sleep 0.1
      done
    fi
    rm -f "$folder/$daemon.pid"
  done
}

"$1"
