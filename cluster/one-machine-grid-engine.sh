#!/usr/bin/env bash
# Runs a command beside a real, throw-away Grid Engine with one node of three slots.
#
#   sudo cluster/one-machine-grid-engine.sh /tmp/ge farm run GRID --store DIR --cluster PROFILE
#
# Debian's packages are unpacked in the folder, since installing them starts a mail server. Grid
# Engine listens on every interface, so everything runs in a network namespace with only loopback.
# The libraries that Debian's slurm-wlm needs must be installed.
set -euo pipefail

if [ $# -lt 2 ]; then
  echo "usage: $0 FOLDER COMMAND..." >&2
  exit 2
fi
mkdir -p "$1"
folder=$(cd "$1" && pwd -P)
shift
case $folder in *[!A-Za-z0-9_./-]*) echo "Grid Engine needs a plain folder name: $folder" >&2; exit 2 ;; esac

if [ -z "${IN_OWN_NETWORK:-}" ]; then
  if [ ! -d "$folder/usr" ]; then
    (cd "$folder" && apt-get download -qq gridengine-{master,exec,client,common} libjemalloc2 2>/dev/null)
    for package in "$folder"/*.deb; do dpkg-deb --extract "$package" "$folder"; done
  fi
  IN_OWN_NETWORK=1 exec unshare --net --mount "$0" "$folder" "$@"
fi
ip link set lo up
mount -t overlay overlay -o "lowerdir=$folder/usr:/usr" /usr  # its paths are compiled in; only we see this

programs=/usr/lib/gridengine
shared=/usr/share/gridengine
export SGE_ROOT=$folder/root SGE_CELL=default SGE_QMASTER_PORT=6444 SGE_EXECD_PORT=6445
export PATH=$programs:$PATH LD_LIBRARY_PATH=$programs${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
common=$SGE_ROOT/default/common
arch=$("$shared/util/arch")
rm -rf "$SGE_ROOT"
mkdir -p "$common" "$SGE_ROOT"/{qmaster/job_scripts,execd,bin,lib,utilbin}
for kind in bin lib utilbin; do ln -s "$programs" "$SGE_ROOT/$kind/$arch"; done

echo localhost >"$common/act_qmaster"
echo "localhost $(hostname)" >"$common/host_aliases"
sed -e 's/^admin_user.*/admin_user none/; s/berkeleydb/classic/; s/libspoolb/libspoolc/' \
  -e "s#^spooling_params.*#spooling_params $common;$SGE_ROOT/qmaster#" \
  -e "s#^binary_path.*#binary_path $SGE_ROOT/bin#; s#/var/spool/gridengine#$SGE_ROOT#" \
  "$shared/default-bootstrap" >"$common/bootstrap"
sed -e "s#/var/spool/gridengine#$SGE_ROOT#; s/^\(min_.id\).*/\1 0/; s#^mailer.*#mailer /bin/true#" \
  -e 's/^load_report_time.*/load_report_time 00:00:05/' \
  "$shared/default-configuration" >"$SGE_ROOT/configuration"

stop() {
  qdel -u "$(id -un)" >/dev/null 2>&1 || true
  qconf -kej all >/dev/null 2>&1 || true
  sleep 2
  kill "${daemons[@]}" 2>/dev/null || true
  wait
}

{
  spoolinit classic libspoolc "$common;$SGE_ROOT/qmaster" init
  spooldefaults.bin configuration "$SGE_ROOT/configuration"
  spooldefaults.bin complexes "$shared/util/resources/centry"
  spooldefaults.bin usersets "$shared/util/resources/usersets"
  spooldefaults.bin managers "$(id -un)"
  SGE_ND=1 sge_qmaster &
  daemons=($!)
  trap stop EXIT
  for _ in $(seq 60); do qconf -sh && break || sleep 1; done
  qconf -as localhost
  SGE_ND=1 sge_execd &
  daemons+=($!)
  qconf -ssconf | sed 's/^schedule_interval.*/schedule_interval 0:0:2/' >"$SGE_ROOT/scheduler"
  qconf -Msconf "$SGE_ROOT/scheduler"
  qconf -Ap "$shared/util/resources/pe/smp"
  qconf -sq | sed -e 's/^qname.*/qname main/; s/^hostlist.*/hostlist localhost/; s/^slots.*/slots 3/' \
    -e 's/^pe_list.*/pe_list smp/; s/^load_thresholds.*/load_thresholds NONE/' \
    -e 's/^h_rt.*/h_rt 24:00:00/' >"$SGE_ROOT/queue"
  qconf -Aq "$SGE_ROOT/queue"
  for _ in $(seq 60); do qselect -qs u || break; sleep 1; done
} >"$folder/log" 2>&1

"$@"
