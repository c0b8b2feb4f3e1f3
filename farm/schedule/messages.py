"""What passes between the driver, a worker and its child process. All of it is plain JSON."""

from pathlib import Path
from typing import Literal, TypedDict

from farm.store.shard import Block, SavedBlock, Shard
from farm.store.store import Store


class Build(TypedDict):
    """The code that fits one family's runs. `executable` is CmdStan's, and None for stanli."""

    source: str
    release: str
    executable: str | None
    versions: dict[str, str]


class Task(Build):
    """One run to fit, and where to store it.

    `settings` is JSON text, and `data` the hash of the run's data. `sampler` is as `Sampler.read`
    takes it. `seconds` is the time limit. `threads` changes how fast the run is fitted, and never
    its draws.
    """

    id: str
    model: str
    settings: str
    data: str
    sampler: dict[str, object]
    seed: int
    store: str
    block: SavedBlock
    slot: int
    seconds: float
    limit_set_by: str
    threads: int


def shard_of(task: Task) -> Shard:
    """The file that a task's run goes in."""
    return Store(Path(task["store"])).shard(Block.from_json(task["block"]), task["slot"])


Action = Literal["check", "prepare", "fit"]
"""What a child is asked: to show that its node works, to translate a program, or to fit a run."""


class Reply(TypedDict, total=False):
    """A run's `state` and the name of its `draft`, or an `error`; or only a line of `progress`.

    An error is `of_node` when the node is at fault, as when it cannot write to the store.
    """

    state: str
    draft: str
    error: str
    of_node: bool
    log: str
    interrupted: bool
    progress: str
