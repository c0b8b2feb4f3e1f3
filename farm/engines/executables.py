"""Running a program that CmdStan has compiled, and reading what it writes."""

import re
import signal
import subprocess
import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from farm.engines.base import Columns, Data, FitError

_LOG_BYTES = 1500
_NO_LIBRARY = re.compile(
    r"(?:error while loading shared libraries|Library not loaded): ([^\s:]+)|symbol lookup error"
)
_WINDOWS_NO_LIBRARY = 0xC0000135
_ECHOED_SETTINGS = re.compile(r"\A.*^num_threads = [^\n]*", re.DOTALL | re.MULTILINE)


class Process:
    """One call of an executable. Only the end of its log is kept, so it may print without limit."""

    def __init__(self, executable: Path, arguments: Sequence[str], folder: Path | None = None):
        self._executable, self._log = executable, deque[bytes](maxlen=_LOG_BYTES)
        try:
            self._process = subprocess.Popen(
                [executable.absolute(), *arguments],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
            )
        except OSError as error:
            raise FitError(
                f"Cannot run {executable}: {error.strerror}. Every worker must see this file, and "
                "be the kind of machine that built it. FARM_CACHE sets where compiled programs go."
            ) from None
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            while chunk := pipe.read(1 << 16):
                self._log.append(chunk[-_LOG_BYTES:])

    def ended(self, within: float | None) -> bool:
        """Wait for its end, for so many seconds at most."""
        self._reader.join(within)
        return not self._reader.is_alive()

    def stop(self) -> None:
        """End it, if it has not ended."""
        self._process.kill()
        self._process.wait()

    def log(self) -> str:
        """Wait for it, and give the last of what it printed. If it failed, raise `FitError`."""
        self.ended(None)
        status, text = self._process.wait(), b"".join(self._log).decode(errors="replace")
        text = _ECHOED_SETTINGS.sub("", text)[-_LOG_BYTES:].strip()
        if status == 0:
            return text
        if (library := _NO_LIBRARY.search(text)) or status == _WINDOWS_NO_LIBRARY:
            raise FitError(
                f"{self._executable} cannot load {(library and library[1]) or 'its TBB library'}. It "
                "links to libraries in the CmdStan that built it, so every worker must see "
                "CmdStan's folder (and TBB_LIB, if that is set) at the same path."
            )
        if status < 0:
            raise FitError(f"it was ended by a signal ({signal.strsignal(-status)}).\n{text}")
        raise FitError(f"it ended with status {status}.\n{text}")


def write_json(path: Path, values: Data) -> None:
    """Values by name, in CmdStan's JSON."""
    from cmdstanpy import write_stan_json  # slow to import

    try:
        write_stan_json(str(path), values)
    except (TypeError, ValueError) as error:
        raise FitError(f"These values cannot be given to Stan: {error}") from None


def read_csv(path: Path) -> tuple[Columns, Columns]:
    """An output file's rows: the algorithm's own columns, such as `lp__`, and then the program's."""
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            header, *rows = (line for line in file if line.strip() and line[0] != "#")
        names = bracketed(header.strip().split(","))
        values = np.loadtxt(rows, delimiter=",", ndmin=2) if rows else np.empty((0, len(names)))
    except (OSError, ValueError) as error:
        raise FitError(f"CmdStan's output cannot be read. Is the disk full? {error}") from None
    own = sum(name.endswith("__") for name in names)
    return Columns(names[:own], values[:, :own]), Columns(names[own:], values[:, own:])


def bracketed(names: Sequence[str]) -> list[str]:
    """Stan's `x.2.1` as `x[2,1]`."""
    return [re.sub(r"\.([\d.]+)$", lambda m: f"[{m[1].replace('.', ',')}]", name) for name in names]
