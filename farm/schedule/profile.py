"""A cluster profile: what each job asks for, and how workers reach the driver."""

import os
import re
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from farm.errors import InputError, suggest
from farm.inputs.files import read_toml
from farm.resources import shipped
from farm.schema import Positive, SettingError, Settings

_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")


def seconds(walltime: str) -> int:
    """The length of a wall time."""
    if not (found := _WALLTIME.fullmatch(walltime)):
        raise ValueError(f'must be "HH:MM:SS" or "D-HH:MM:SS", but is "{walltime}".')
    days, hours, minutes, rest = (int(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + rest


def _walltime(given: str) -> str:
    if (length := seconds(given)) < 10:
        raise ValueError(f'is too short: "{given}".')
    return f"{length // 3600:02}:{length // 60 % 60:02}:{length % 60:02}"


def _memory(given: str) -> str:
    from dask.utils import parse_bytes

    if not re.fullmatch(r"\d+(\.\d+)? ?[MGT]i?B", given) or parse_bytes(given) < 10**8:
        raise ValueError(f'must be an amount with its unit, such as "8GB", but is "{given}".')
    return given


def _line(given: str) -> str:
    if not given.isprintable():
        raise ValueError(f"must be one line of text, but is {given!r}.")
    return given


def _name(given: str) -> str:
    if not re.fullmatch(r"[\w.,:@+/-]+", given):
        raise ValueError(f"must be a name without spaces or quotes, but is {given!r}.")
    return given


def _words(given: Any) -> Any:
    return shlex.split(given) if isinstance(given, str) else given


def _ports(given: Any) -> tuple[int, int] | None:
    if isinstance(given, str) and (found := re.fullmatch(r"(\d+)[:-](\d+)", given)):
        given = [int(port) for port in found.groups()]
    match given:
        case None:
            return None
        case [int(first), int(last)] if 1024 <= first <= last <= 65535:
            return first, last
    raise ValueError(
        f"must be a first and a last port from 1024 to 65535, as in [50000, 50200], but is {given!r}."
    )


Line = Annotated[str, AfterValidator(_line)]
Name = Annotated[str, AfterValidator(_name)]
Walltime = Annotated[str, AfterValidator(_walltime)]
Memory = Annotated[str, AfterValidator(_memory)]


class DriverJob(Settings):
    """The job in which `farm submit` runs the driver."""

    partition: Name | None = None
    walltime: Walltime | None = None
    memory: Memory = "4GB"
    directives: list[Line] | None = None


class Keys(Settings):
    """The TLS files of a scheduler that is already running."""

    ca_file: str
    cert: str
    key: str


class Profile(Settings):
    """See cluster/slurm.toml."""

    scheduler: Literal["slurm", "pbs", "sge", "lsf", "htcondor"] = "slurm"
    mode: Literal["dask", "array"] = "dask"
    address: Name | None = None
    keys: Keys | None = None

    partition: Name | None = None
    account: Name | None = None
    cores: Annotated[int, Field(ge=1, le=4096)] = 1
    memory: Memory | None = None
    request_memory: bool = True
    whole_node: bool = False
    walltime: Walltime = "01:00:00"
    jobs: Annotated[int, Field(ge=1, le=10_000)] = 1
    directives: list[Line] = []

    modules: list[Name] = []
    setup: list[Line] = []
    python: Line | None = None
    prefix: Annotated[list[Line], BeforeValidator(_words)] = []
    scratch: Line | None = None

    host: Name | None = None
    interface: Name | None = None
    scheduler_interface: Name | None = None
    ports: Annotated[tuple[int, int] | None, PlainValidator(_ports)] = None
    tls: bool = True
    poll_seconds: Positive = 15.0
    driver: DriverJob = DriverJob()

    @property
    def job_memory(self) -> str:
        """The memory of a job. By default each core has room for a worker and its fit."""
        return self.memory or f"{self.cores}GiB"

    @property
    def unused(self) -> list[str]:
        """The stated keys that have no effect in this mode."""
        network = {"host", "interface", "scheduler_interface", "ports", "tls"}
        return sorted(network & self.model_fields_set) if self.mode == "array" else []

    @property
    def warnings(self) -> list[str]:
        """What the profile says that its batch system is not told."""
        found, directives = [], " ".join(self.directives)
        if self.scheduler == "sge" and self.cores > 1 and "-pe " not in directives:
            found.append(
                f"each job uses {self.cores} cores, but Grid Engine gives it one. Add your site's "
                f'parallel environment, as in directives = ["-pe smp {self.cores}"].'
            )
        unasked = {"sge": {"memory"}, "htcondor": {"partition", "account"}}.get(self.scheduler, ())
        found += [
            f"`{key}` is not passed to {self.scheduler}, where each site has its own name for it. "
            "Ask for it in `directives`."
            for key in sorted(self.model_fields_set.intersection(unasked))
        ]
        if not self.request_memory and self.scheduler != "slurm":
            found.append("`request_memory` is for SLURM only, and has no effect here.")
        return found

    @property
    def prologue(self) -> list[str]:
        """The shell lines that come before Python in every job."""
        return [f"module load {module}" for module in self.modules] + self.setup


def find_profile(name: str | os.PathLike[str]) -> Path:
    """A profile's file: a path, or the name of one that ships with the farm."""
    path, examples = Path(name).expanduser(), {p.stem: p for p in shipped("cluster").glob("*.toml")}
    if path.is_file():
        return path.absolute()
    if str(name) in examples:
        return examples[str(name)]
    raise InputError(
        f"There is no cluster profile '{name}'. Give the path of a .toml file, or a shipped "
        f"profile's name. {suggest(str(name), sorted(examples))}"
    )


def read_profile(name: Any) -> Profile:
    """A checked profile, from a file or from a dict."""
    path = None if isinstance(name, dict) else find_profile(name)
    try:
        profile = Profile.read(name if path is None else read_toml(path))
        if profile.host and (profile.interface or profile.scheduler_interface):
            raise SettingError("host", "cannot be set together with an interface. Keep one.")
        if profile.whole_node and profile.scheduler != "slurm":
            raise SettingError("whole_node", "is for SLURM only. Set `cores` to a node's cores.")
        if profile.ports and profile.ports[1] - profile.ports[0] < profile.cores:
            raise SettingError(
                "ports", "must hold a port for each core of a node, and one for the driver."
            )
        if profile.mode == "array" and (profile.scheduler != "slurm" or profile.address):
            raise SettingError(
                "mode",
                '"array" is for SLURM only. Elsewhere, have each task of your own array run '
                "`farm run GRID --store DIR --part I/N`.",
            )
    except SettingError as error:
        raise InputError(f"{path or 'the cluster profile'}: {error}") from None
    return profile
