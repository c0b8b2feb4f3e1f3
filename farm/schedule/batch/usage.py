"""What a submission was charged and what it used, with the profile to use next time."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import islice

from farm.ensemble.member import Member
from farm.errors import StoreError
from farm.schedule.batch.jobs import JobRecord
from farm.schedule.profile import Profile, seconds
from farm.store import durable
from farm.store.store import Store, StoredGrid

_WORKER_BYTES = 200 * 2**20  # the process that waits on a fit
_LEAST_WORK_SECONDS = 600  # for each core, beside which a job's start and end cost little


@dataclass(frozen=True)
class Usage:
    """`peak_bytes` is the largest run's memory, and `profile` the keys to use for a like grid."""

    runs: int
    charged_core_hours: float
    used_core_hours: float
    peak_bytes: int
    profile: dict[str, int | str]

    def __str__(self) -> str:
        charged, used = self.charged_core_hours, self.used_core_hours
        share = f" ({used / charged:.0%})" if charged else ""
        keys = ", ".join(
            f'{k} = "{x}"' if isinstance(x, str) else f"{k} = {x}" for k, x in self.profile.items()
        )
        return (
            f"The jobs were charged {charged:.3g} core-hours, and their {self.runs:,} stored "
            f"run(s) used {used:.3g}{share}. Peak memory was {self.peak_bytes / 2**20:,.0f} MiB "
            f"a run.\nFor a grid like this, the profile could have: {keys}"
        )


def usage_of(fitted: Sequence[Member], charged: float, profile: Profile) -> Usage:
    """The usage of these runs, for which `charged` core-seconds were spent."""
    costs = [member.head["cpu_seconds"] for member in fitted]
    peak = max(member.head.get("peak_bytes", 0) for member in fitted)
    busy = max(math.floor(sum(costs) / max(_LEAST_WORK_SECONDS, max(costs))), 1)
    cores = profile.cores if profile.whole_node else min(profile.cores, busy)
    jobs = min(profile.jobs, max(busy // cores, 1))
    needed = 1.5 * sum(costs) / (jobs * cores) + 2 * max(costs) + 300
    # Jobs are replaced, so a limit that was long enough for every run need never be raised.
    minutes = math.ceil(min(needed, max(seconds(profile.walltime), 3 * max(costs))) / 300) * 5
    memory = cores * math.ceil((1.5 * peak + _WORKER_BYTES) / 2**27) * 128
    keys: dict[str, int | str] = {"jobs": jobs, "cores": cores}
    keys |= {"memory": f"{memory}MiB"} if profile.request_memory else {}
    keys["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}:00"
    return Usage(len(costs), charged / 3600, sum(costs) / 3600, peak, keys)


def keep(
    grid: StoredGrid, members: Sequence[Member], record: JobRecord, profile: Profile
) -> Usage | None:
    """Work out a submission's usage, and keep it for `farm status`. The caller's job counts too."""
    new = set(islice(grid.store.finished(), record.finished_before, None))
    if not (fitted := [one for one in members if one.head and one.entry.id in new]):
        return None
    own = sum(x.seconds * x.cores for x in record.jobs.values() if x.role in ("driver", "finish"))
    found = usage_of(fitted, record.charged + own, profile)
    durable.write_json(grid.store.records / "usage.json", asdict(found))
    return found


def latest(store: Store) -> Usage | None:
    """The usage of the latest submission that has ended."""
    with contextlib.suppress(StoreError, TypeError):
        return Usage(**durable.read_json(store.records / "usage.json"))
    return None
