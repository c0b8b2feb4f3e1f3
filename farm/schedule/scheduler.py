"""A Dask scheduler of the driver's own, for workers on other nodes."""

import asyncio
import contextlib
import errno
import json
import socket
import sys
import time
import warnings
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import Client, Scheduler, Security, SpecCluster

from farm.errors import InputError
from farm.resources import release
from farm.schedule.contact import LOOPBACK, Contact, contact_path, key_file, security_of
from farm.schedule.pool import close_quietly, interrupts_deferred, quiet_dask
from farm.schedule.profile import Profile
from farm.store import durable
from farm.store.store import Store

SILENT_SECONDS = 60.0
"""A worker that is not heard from for this long is dropped, and its runs are sent again."""

_CHECK_SECONDS = 5.0


class Connected(NamedTuple):
    """A worker, with the number of tasks that it has."""

    address: str
    job: str
    node: str
    tasks: int


def allow_open_files(workers: int) -> None:
    """Raise this process's limit of open files to what so many workers need, or refuse."""
    if sys.platform == "win32":
        return
    import resource

    needed = 3 * workers + 100  # for each worker's tasks, its heartbeat and its results
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed:
        most = (hard - 100) // 3
        raise InputError(
            f"The driver needs {needed:,} open files for {workers:,} workers, and this machine "
            f"allows {hard:,} (`ulimit -Hn`). Ask for at most {most:,} cores in all, or use "
            'mode = "array", which needs no driver.'
        )
    if soft != resource.RLIM_INFINITY:
        wanted = max(soft, 4 * needed, 2**16)  # a whole node may have more cores than were asked
        with contextlib.suppress(ValueError, OSError):
            most = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


async def drop_silent(scheduler: Scheduler, drop: Callable[[Any], Awaitable[Any]]) -> None:
    """Until the scheduler closes, `drop` each worker that has gone silent, as when it is suspended.

    Dask's own check takes up to ten minutes. Time for which the driver itself was held up counts
    against no worker.
    """
    awake = checked = time.time()
    while scheduler.status.name == "running":
        await asyncio.sleep(_CHECK_SECONDS)
        if (now := time.time()) - checked > 3 * _CHECK_SECONDS:
            awake = now
        checked = now
        limit = SILENT_SECONDS + len(scheduler.workers) / 100  # more workers beat more slowly
        for worker in list(scheduler.workers.values()):
            if now - max(worker.last_seen, awake) > limit:
                with contextlib.suppress(Exception):
                    await drop(worker)


@dataclass(frozen=True)
class OwnScheduler:
    """A running scheduler, with a client."""

    cluster: Any
    client: Client

    def connected(self) -> list[Connected]:
        """Its workers, which are named JOB/NODE/anything."""

        async def look() -> list[Connected]:
            found = []
            for address, worker in self.cluster.scheduler.workers.items():
                job, node, *_ = f"{worker.name}//".split("/")
                found.append(Connected(address, job, node, len(worker.processing)))
            return found

        return list(self.cluster.sync(look))

    def drop(self, address: str) -> None:
        """Disconnect a worker. Its tasks go to others."""
        self.cluster.sync(self._drop, address)

    async def _drop(self, address: str) -> None:
        await self.cluster.scheduler.remove_worker(address, expected=True, stimulus_id="farm-drop")


@contextlib.contextmanager
def own_scheduler(profile: Profile, store: Store, token: str) -> Iterator[OwnScheduler]:
    """A scheduler, which workers find through the store for the length of the block."""

    def withdraw() -> None:
        for part in ("cert", "key"):
            key_file(store, token, part).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            if token in contact_path(store).read_text():
                contact_path(store).unlink()

    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_dask())
        stack.callback(withdraw)
        with interrupts_deferred(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cluster = _listen(profile, _keys(store, token) if profile.tls else None)
            stack.callback(close_quietly, cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(close_quietly, client)
        found = OwnScheduler(cluster, client)
        cluster.loop.add_callback(drop_silent, cluster.scheduler, lambda w: found._drop(w.address))
        announce(store, Contact(token, cluster.scheduler_address, release()))
        yield found


def announce(store: Store, contact: Contact) -> None:
    """Tell the store's worker jobs where their driver is."""
    with durable.new_file(contact_path(store), mode=0o600) as file:
        file.write(json.dumps(contact).encode())


def _listen(profile: Profile, security: Security | None) -> Any:
    interface = profile.scheduler_interface or profile.interface
    place = (
        {"interface": interface} if interface else {"host": profile.host or socket.gethostname()}
    )
    options = {**place, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    options |= {"protocol": "tls" if security else "tcp", "security": security}
    first, last = profile.ports or (0, 0)
    for port in range(first, last + 1):
        try:
            scheduler = {"cls": Scheduler, "options": options | {"port": port}}
            return SpecCluster(scheduler=scheduler, security=security, silence_logs=False)
        except (RuntimeError, OSError, ValueError) as error:
            problem: BaseException = error
            while problem.__cause__:
                problem = problem.__cause__
            if getattr(problem, "errno", None) != errno.EADDRINUSE:
                break
    raise InputError(
        f"The driver cannot listen on {next(iter(place.values()))}: {problem}. Set "
        "`scheduler_interface`, `host` or `ports` in the profile."
    )


def _keys(store: Store, token: str) -> Security:
    """New keys, in files that only their owner can read."""
    fresh = Security.temporary()
    cert, key = (key_file(store, token, part) for part in ("cert", "key"))
    for path, text in ((cert, fresh.tls_ca_file), (key, fresh.tls_worker_key)):
        with durable.new_file(path, mode=0o600) as file:
            file.write(text.encode())
    return security_of(str(cert), str(cert), str(key))
