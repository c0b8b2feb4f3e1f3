"""Workers on this machine's cores."""

import contextlib
import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from typing import Any

import psutil
from distributed import Client, LocalCluster, Security

from farm.schedule import place
from farm.schedule.contact import LOOPBACK
from farm.schedule.pool import Pool, close_quietly, interrupts_deferred, quiet_dask
from farm.schedule.scheduler import allow_open_files, drop_silent


@contextlib.contextmanager
def local_pool(workers: int | None, items: int) -> Iterator[Pool]:
    """A cluster on loopback, with keys of its own, since a login node has other users."""
    cores = workers or place.default_cores()
    allow_open_files(2 * min(cores, items))  # each has a nanny
    with contextlib.ExitStack() as stack:
        stack.enter_context(_folder_not_imported())
        if sys.platform != "win32":
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # any later, it would let Ctrl-C through to workers
        stack.enter_context(quiet_dask())
        stack.enter_context(_script_not_rerun())
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="farm-dask-"))
        with interrupts_deferred(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cluster: Any = LocalCluster(
                n_workers=max(min(cores, items), 1),
                threads_per_worker=1,
                host=LOOPBACK,
                protocol="tls://",
                security=Security.temporary(),
                dashboard_address=None,
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
                memory_limit=0,
                local_directory=folder,
                silence_logs=logging.CRITICAL + 1,
            )
            stack.callback(close_quietly, cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(close_quietly, client)
        cluster.loop.add_callback(drop_silent, cluster.scheduler, _kill)
        yield Pool(client, cores=cores)


async def _kill(worker: Any) -> None:
    """Its nanny starts another."""
    psutil.Process(worker.pid).kill()


@contextlib.contextmanager
def _folder_not_imported() -> Iterator[None]:
    """A new Python would look for modules in the current folder first, and may find a user's file."""
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["PYTHONSAFEPATH"]


@contextlib.contextmanager
def _script_not_rerun() -> Iterator[None]:
    """Python runs the main script again in each new worker, which would start the grid again.

    It skips a module named __main__, so users' scripts need no `if __name__ == "__main__"`.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
