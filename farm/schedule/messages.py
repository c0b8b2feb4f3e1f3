"""What passes between the driver, a worker and its child process. All of it is plain JSON."""

from typing import Any, TypedDict


class Build(TypedDict):
    """The code that fits one family's runs. `executable` is CmdStan's, and None for stanli."""

    source: str
    release: str
    executable: str | None
    versions: dict[str, str]


class Task(Build):
    """One run to fit, and where to store it.

    `settings` is JSON text, and `data` the hash of the run's data. `sampler` and `block` are as
    `Sampler.read` and `Block.from_json` take them. `seconds` is the time limit.
    """

    id: str
    model: str
    settings: str
    data: str
    sampler: dict[str, Any]
    seed: int
    store: str
    block: dict[str, Any]
    slot: int
    seconds: float
    limit_set_by: str


class Reply(TypedDict, total=False):
    """A stored run's `state`, or an `error`. That is `fatal` when the store cannot be written."""

    state: str
    error: str
    fatal: bool
    log: str
    interrupted: bool
    timed_out: bool
