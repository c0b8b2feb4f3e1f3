"""Workers on this machine's cores."""

import contextlib
import logging
import sys
import tempfile
import warnings
from collections.abc import Iterator
from importlib.machinery import ModuleSpec

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from farm.schedule.pool import Pool, interrupts_deferred, quiet_dask

LOOPBACK = "127.0.0.1"


@contextlib.contextmanager
def local_pool(workers: int | None, items: int) -> Iterator[Pool]:
    """A cluster on loopback, with keys of its own, since a login node has other users."""
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # started any later, it would let Ctrl-C through to workers
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_dask())
        stack.enter_context(_script_not_rerun())
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="farm-dask-"))
        with interrupts_deferred(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cluster = LocalCluster(
                n_workers=max(min(workers or CPU_COUNT, items), 1),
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
        yield Pool(client, cores=workers or CPU_COUNT)


def close_quietly(closable: Client | LocalCluster) -> None:
    """Close a client or a cluster. Trouble in doing so must not hide why the work ended."""
    with interrupts_deferred(), contextlib.suppress(Exception):
        closable.close(timeout=10)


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
