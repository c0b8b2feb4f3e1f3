"""Many real Dask workers in one process, whose tasks sleep. Started by cluster.py.

python reports/stand_ins.py STORE WORKERS
"""

import asyncio
import os
import sys
import time
from pathlib import Path

import dask
from distributed import Worker

from farm.schedule.contact import LOOPBACK, key_file, read_contact, security_of
from farm.schedule.pool import DASK_SETTINGS
from farm.store.store import Store

TASK_SECONDS = 2.0


def sleep_through(tasks: list) -> list[tuple[float, float]]:
    """When each task began and ended."""
    spans = []
    for _ in tasks:
        start = time.time()
        time.sleep(TASK_SECONDS)
        spans.append((start, time.time()))
    return spans


async def serve(store: Store, count: int) -> None:
    contact = read_contact(store)
    cert, key = (str(key_file(store, contact.token, part)) for part in ("cert", "key"))
    options = {"nthreads": 1, "memory_limit": 0, "security": security_of(cert, cert, key)}
    options |= {
        "host": LOOPBACK,
        "dashboard_address": f"{LOOPBACK}:0",
        "profile_cycle_interval": "1h",
    }
    workers = [
        Worker(contact.address, name=f"{os.getpid()}/stand-in/{n}", **options) for n in range(count)
    ]
    for one in workers:  # a real worker has a core of its own for this housekeeping
        for name in ("monitor", "tick", "ticks", "shift_counters", "find-missing"):
            one.periodic_callbacks.pop(name, None)
    print("ready", flush=True)
    sys.stdin.readline()
    await asyncio.gather(*(one.start() for one in workers))
    await asyncio.to_thread(sys.stdin.read)
    os._exit(0)


if __name__ == "__main__":
    quiet = {"distributed.admin.system-monitor.gil.enabled": False}
    with dask.config.set(DASK_SETTINGS | quiet):
        asyncio.run(serve(Store(Path(sys.argv[1])), int(sys.argv[2])))
