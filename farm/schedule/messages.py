"""What passes between the driver, a worker and its child process. All of it is plain JSON."""

from typing import Any, Literal, TypedDict


class Build(TypedDict):
    """The code that fits one family's runs. `executable` is CmdStan's, and None for stanli."""

    source: str
    release: str
    executable: str | None
    versions: dict[str, str]


class Task(Build):
    """One run to fit, and where to store it.

    `settings` is JSON text, and `data` the hash of the run's data. `sampler` and `block` are as
    `Sampler.read` and `Block.from_json` take them. `seconds` is the time limit. `threads` changes
    how fast the run is fitted, and never its draws.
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
    threads: int


Action = Literal["check", "prepare", "fit"]
"""What a child is asked: to show that its node works, to translate a program, or to fit a run."""


class Reply(TypedDict, total=False):
    """A stored run's `state`, or an `error`; or only a line of `progress`, before either.

    An error is `of_node` when the node is at fault, as when it cannot write to the store.
    """

    state: str
    error: str
    of_node: bool
    log: str
    interrupted: bool
    progress: str
