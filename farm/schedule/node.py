"""What a worker job runs: a check of its node, and then a Dask worker on each core.

The workers follow the store's driver, so a job outlasts the driver that submitted it. They are
forked from this process, so a node reads the libraries once however many cores it has.
"""

import argparse
import asyncio
import multiprocessing
import os
import signal
import sys
import time
import uuid
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

import dask
from distributed import Worker

from farm.schedule import place, worker
from farm.schedule.contact import LOOPBACK, Contact, key_file, read_contact, security_of
from farm.schedule.place import NodeFault
from farm.schedule.pool import DASK_SETTINGS
from farm.store.store import Store

_CONNECT_SECONDS = 60
_HANDOVER_SECONDS = 900  # an idle job is charged, so it waits no longer for the next driver
_LOOK_SECONDS = 2
_UNREACHED = 3


def main() -> None:
    """Serve until the job's time is up, or there is no driver."""
    parser = argparse.ArgumentParser()
    parser.add_argument("store", type=lambda path: Store(Path(path)))
    parser.add_argument("--nworkers", type=int, required=True)
    parser.add_argument("--lifetime", type=float, default=10**8)
    parser.add_argument("--interface")
    parser.add_argument("--ports", type=int, nargs=2)
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        worker.check_store(options.store)
        place.check_scratch()
        _serve(options, place.process_start() + options.lifetime)
    except NodeFault as fault:
        sys.exit(str(fault))


def _serve(options: argparse.Namespace, end: float) -> None:
    children: list[BaseProcess] = []
    serving, since, unreached = None, time.time(), 0
    try:
        while (now := time.time()) < end + 3:
            if (contact := read_contact(options.store)) != serving:
                _end(children)
                serving, since, unreached = contact, now, 0
            codes = [child.exitcode for child in children]
            children[:] = [child for child, x in zip(children, codes, strict=True) if x is None]
            if contact and contact.address:
                place.check_release(contact.release)
                unreached += codes.count(_UNREACHED)
                if unreached >= options.nworkers:
                    raise NodeFault(
                        f"A worker cannot reach the driver at {contact.address}. If the driver is "
                        "alive, set `interface`, `host` or `ports` in the profile, or use "
                        'mode = "array".'
                    )
                while len(children) < options.nworkers - unreached and now < end - 2:
                    fork = multiprocessing.get_context("fork")
                    children.append(fork.Process(target=_work, args=(options, contact, end - now)))
                    children[-1].start()
            elif now - since > (_HANDOVER_SECONDS if contact else _CONNECT_SECONDS):
                print("No driver has come, so the job ends.", file=sys.stderr)
                return
            if wait([child.sentinel for child in children], _LOOK_SECONDS):
                time.sleep(0.2)
    finally:
        _end(children)


def _end(children: list[BaseProcess]) -> None:
    while children:
        (child := children.pop()).kill()
        child.join()


def _work(options: argparse.Namespace, contact: Contact, seconds: float) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    address, parent = str(contact.address), os.getppid()
    cert, key = (str(key_file(options.store, contact.token, part)) for part in ("cert", "key"))

    async def work() -> int:
        one = Worker(
            address,
            name=f"{place.job()}/{place.host()}/{uuid.uuid4().hex[:8]}",
            nthreads=1,
            memory_limit=0,
            security=security_of(cert, cert, key) if address.startswith("tls") else None,
            host=LOOPBACK if f"//{LOOPBACK}:" in address and not options.interface else None,
            interface=options.interface,
            port=":".join(map(str, options.ports)) if options.ports else None,
            dashboard_address=f"{LOOPBACK}:0",
            death_timeout=_CONNECT_SECONDS,
            lifetime=seconds,
        )
        try:
            await one
        except Exception as error:
            print(f"A worker could not start: {error.__cause__ or error!r}", file=sys.stderr)
            return _UNREACHED
        while one.status.name not in ("closed", "failed") and os.getppid() == parent:
            await asyncio.sleep(0.5)
        return 0

    with dask.config.set(DASK_SETTINGS):
        # A fit in progress would hold up an orderly exit. Its process ends when this one does.
        os._exit(asyncio.new_event_loop().run_until_complete(work()))


if __name__ == "__main__":
    main()
