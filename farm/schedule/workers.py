"""Where the work is to be done: on local cores, on a cluster, or by the user's own Dask client."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from farm.errors import InputError
from farm.schedule.profile import Profile, read_profile
from farm.store.store import Store

if TYPE_CHECKING:
    from farm.schedule.pool import Pool


@dataclass(frozen=True)
class Workers:
    """A checked choice of workers. None is started until there is work for it."""

    client: Any = None
    count: int | None = None
    profile: Profile | None = None

    @classmethod
    def choose(cls, store: Store, client: Any, count: int | None, cluster: Any) -> Self:
        """Check the user's choice."""
        if sum(choice is not None for choice in (client, count, cluster)) > 1:
            raise InputError(
                "Choose one of workers, cluster and client. A profile's `jobs` and `cores` set "
                "the size of a cluster."
            )
        if count is not None and (not isinstance(count, int) or not 1 <= count <= 4096):
            raise InputError(f"workers must be a whole number from 1 to 4096, but is {count!r}.")
        if cluster is None:
            return cls(client, count)
        from farm.schedule.cluster import check_profile

        check_profile(profile := read_profile(cluster), store)
        return cls(profile=profile)

    @property
    def in_jobs(self) -> bool:
        """Whether the workers are in batch jobs that the driver submits."""
        return bool(self.profile and not self.profile.address)

    @contextlib.contextmanager
    def pool(self, store: Store, token: str, items: int) -> Iterator["Pool"]:
        """Start the workers. A client that the user gave is left open afterwards."""
        if self.client is not None:
            from farm.schedule.pool import Pool

            yield Pool(self.client)
        elif self.profile is None and self.count is None and token and _in_several_nodes():
            from farm.schedule.allocation import allocation_pool

            with allocation_pool(store, token) as pool:
                yield pool
        elif self.profile is None:
            from farm.schedule.local import local_pool

            with local_pool(self.count, items) as pool:
                yield pool
        else:
            from farm.schedule.cluster import cluster_pool

            with cluster_pool(self.profile, store, token) as pool:
                yield pool


def _in_several_nodes() -> bool:
    """Whether this is a SLURM job's own script, or its shell, and the job has other nodes."""
    get = os.environ.get
    one_of_many = int(get("SLURM_STEP_NUM_TASKS") or 1) > 1
    return int(get("SLURM_JOB_NUM_NODES") or 1) > 1 and not one_of_many
