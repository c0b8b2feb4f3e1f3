"""Workers on every node of the SLURM job that the driver is in."""

import contextlib
import os
import re
import socket
import subprocess
import sys
from collections.abc import Iterator

from farm.errors import FarmError
from farm.schedule.batch import jobs
from farm.schedule.batch.fleet import broken_nodes, tell
from farm.schedule.batch.system import command
from farm.schedule.place import THREAD_LIMITS, NodeFault, host
from farm.schedule.pool import Pool, interrupts_deferred
from farm.schedule.profile import Profile
from farm.schedule.scheduler import allow_open_files, own_scheduler
from farm.store import durable
from farm.store.store import Store


def cores_by_node() -> dict[str, int]:
    """This job's nodes, and the cores that it has on each."""
    names = command(["scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]]).split()
    counts = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_JOB_CPUS_PER_NODE"])
    cores = [int(count) for count, times in counts for _ in range(int(times or 1))]
    return dict(zip(names, cores, strict=True))


def _address_towards(node: str) -> str:
    """This node's address on the network that leads to another. Its name may be of a different one."""
    with contextlib.suppress(FarmError, OSError, IndexError):
        theirs = re.findall(r"NodeAddr=(\S+)", command(["scontrol", "show", "node", node]))[0]
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as route:
            route.connect((theirs, 9))  # which only chooses the route, and sends nothing
            return str(route.getsockname()[0])
    return socket.gethostname()


def _step(store: Store, node: str, cores: int) -> subprocess.Popen[bytes]:
    """A step for each node, so that one's failure does not end the others."""
    words = ["srun", "--overlap", "--nodes=1", "--ntasks=1", f"--nodelist={node}"]
    words += [f"--cpus-per-task={cores}", "--cpu-bind=none", "--mpi=none", "--export=ALL"]
    words += [sys.executable, "-P", "-m", "farm.schedule.node", str(store.path)]
    inherited = ("SLURM_NTASKS", "SLURM_NPROCS", "SLURM_TASKS_PER", "SLURM_CPUS_PER", "SLURM_TRES_")
    env = {name: x for name, x in os.environ.items() if not name.startswith(inherited)}
    path = store.records / "logs" / f"node-{node}.log"
    with durable.writing(path):
        path.parent.mkdir(exist_ok=True)
        with path.open("wb") as log:
            return subprocess.Popen(
                [*words, "--nworkers", str(cores)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=env | dict.fromkeys(THREAD_LIMITS, "1"),
                start_new_session=True,
            )


@contextlib.contextmanager
def allocation_pool(store: Store, token: str) -> Iterator[Pool]:
    """A worker on each of the job's cores."""
    nodes = cores_by_node()
    allow_open_files(sum(nodes.values()))
    profile = Profile(host=_address_towards(next(node for node in nodes if node != host())))
    steps: dict[str, subprocess.Popen[bytes]] = {}
    excluded: dict[str, str] = {}

    def exclude(fault: NodeFault) -> None:
        for one in scheduler.connected():
            if one.node == fault.node:
                scheduler.drop(one.address)
        if fault.node not in excluded:
            store.check_space()
            excluded[fault.node] = fault.reason
            steps[fault.node].terminate()
            tell(
                f"Warning: the node {fault.node} is left out, and its runs go elsewhere. {fault.reason}"
            )
        if len(excluded) == len(nodes):
            raise FarmError(f"No node is left that can do the work.{broken_nodes(excluded)}")

    def watch(items: int) -> None:
        for node, step in steps.items():
            if node not in excluded and step.poll() is not None:
                exclude(NodeFault(f"Its workers ended. {jobs.log_of(store, 'node', node)}", node))

    with own_scheduler(profile, store, token) as scheduler:
        try:
            tell(f"Note: using this job's {sum(nodes.values()):,} cores, on {len(nodes)} nodes.")
            steps.update((node, _step(store, node, cores)) for node, cores in nodes.items())
            yield Pool(scheduler.client, watch, exclude=exclude)
        finally:
            with interrupts_deferred():
                for step in steps.values():
                    step.terminate()
                for step in steps.values():
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        step.wait(10)
