"""Finding and installing CmdStan, and compiling each program with it once."""

import hashlib
import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import cmdstanpy
import filelock
import platformdirs

from farm.engines.base import FitError
from farm.engines.executables import Process
from farm.engines.messages import PROGRESS, located
from farm.engines.program import Program
from farm.errors import FarmError, InputError

VERSION = "2.37.0"
OLDEST = (2, 37)
HOW_TO_INSTALL = (
    "Run `farm doctor --install-cmdstan` (it needs make, a C++ compiler and the internet), "
    "or set CMDSTAN to the folder of CmdStan 2.37 or newer."
)

_EXTENSION = ".exe" if platform.system() == "Windows" else ""
_BUILD_SETTING = re.compile(
    r"O|O_STANC|CXX_TYPE|STANCFLAGS|MAKEFLAGS|(CXXFLAGS|CPPFLAGS|LDFLAGS|LDLIBS|TBB)(_\w+)?"
    r"|STAN_(?!NUM_THREADS)\w+"
)


def installation() -> Path:
    """The folder of a CmdStan that can compile programs, or an error that says what is missing."""
    try:
        folder = Path(cmdstanpy.cmdstan_path())
    except ValueError:
        raise InputError(f"CmdStan is not installed. {HOW_TO_INSTALL}") from None
    if (cmdstanpy.cmdstan_version() or ()) < OLDEST:
        raise InputError(f"The CmdStan in {folder} is too old. {HOW_TO_INSTALL}")
    if not (folder / "src" / "cmdstan" / "main.cpp").exists():
        raise InputError(f"The CmdStan in {folder} lacks its C++ source. {HOW_TO_INSTALL}")
    return folder


def compiler(cmdstan: Path | None = None) -> list[str]:
    """The C++ compiler's command. As in make, a CmdStan's make/local overrides the environment."""
    stated = re.findall(r"^\s*CXX\s*:?=([^#$\n]*)(?:#|$)", _local(cmdstan), re.MULTILINE)
    words = (stated[-1] if stated else os.environ.get("CXX", "")).split()
    return words or ["clang++" if platform.system() == "Darwin" else "g++"]


def missing_tools() -> list[str]:
    """The build tools that CmdStan needs and this machine lacks."""
    try:
        cxx = compiler(installation())[0]
    except InputError:
        cxx = compiler()[0]
    tools = {"make": os.environ.get("MAKE") or "make", f"a C++ compiler ({cxx})": cxx}
    return [tool for tool, command in tools.items() if not shutil.which(command)]


def install() -> Path:
    """Download and build CmdStan in cmdstanpy's usual place."""
    if missing := missing_tools():
        raise InputError(f"Building CmdStan needs {' and '.join(missing)}. Install that first.")
    if not cmdstanpy.install_cmdstan(version=VERSION, cores=os.cpu_count() or 1):
        raise FarmError(
            "CmdStan could not be downloaded or built. Without internet access, copy a built "
            "CmdStan folder here and set CMDSTAN to it. The default engine needs none of this."
        )
    return installation()


def cache_folder() -> Path:
    """Where compiled programs are kept. On a cluster, the workers must see it too."""
    return Path(os.environ.get("FARM_CACHE") or platformdirs.user_cache_dir("kobe-farm")).absolute()


def build_key(program: Program, cmdstan: Path) -> str:
    """A hash of all that decides the executable. It links to libraries in CmdStan's folder."""
    return key_of(
        program.source,
        _options(program),
        sorted(item for item in os.environ.items() if _BUILD_SETTING.fullmatch(item[0])),
        compiler(cmdstan),
        _version(compiler(cmdstan)),
        _local(cmdstan),
        (cmdstan / "makefile").read_bytes(),  # holds the version
        str(cmdstan),
    )


def key_of(*parts: object) -> str:
    """The name of a folder in the cache."""
    return hashlib.sha256(repr((parts, platform.machine())).encode()).hexdigest()[:20]


def cached(target: Path, make: Callable[[], None]) -> Path:
    """A file in the cache. If it is not there, one process makes it while any others wait."""
    try:
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            with _locked(target.parent / "compile.lock"):
                if not target.exists():
                    make()
    except OSError as error:
        raise InputError(
            f"Cannot keep compiled programs in {cache_folder()}: {error.strerror or error}. Set "
            "FARM_CACHE to a folder that you can write to, and that every worker can see."
        ) from None
    return target


def executable(program: Program, prebuilt: str | None = None) -> Path:
    """The program's executable: the prebuilt one, the cached one, or a new one."""
    logging.getLogger("cmdstanpy").disabled = True
    if prebuilt is not None:
        for path in (prebuilt, prebuilt + _EXTENSION):
            if os.path.isfile(path) and os.access(path, os.X_OK):
                return Path(path)
        raise InputError(f"[sampler] executables: {prebuilt} is not an executable file.")
    cmdstan = installation()
    target = cache_folder() / build_key(program, cmdstan) / (program.name + _EXTENSION)
    return cached(target, lambda: _compile(program, cmdstan, target))


def built_with(path: Path) -> str:
    """The version of Stan in an executable."""
    problem = f"{path} is not a program built by CmdStan 2.37 or newer"
    try:
        process = Process(path, ["info"])
        if not process.ended(60):
            process.stop()
        info = process.log()
    except FitError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{problem}: {error}") from None
    version = re.findall(r"^stan_version_(?:major|minor|patch) = (\d+)", info, re.MULTILINE)
    if tuple(map(int, version)) < OLDEST:
        raise InputError(f"{problem}.")
    return ".".join(version)


def _options(program: Program) -> tuple[dict[str, bool], dict[str, str]]:
    """For stanc, and for make.

    A user's program is compiled as it is written, and keeps its range checks whatever make/local
    says. Turning them off would also need a second copy of CmdStan's own objects, which a
    read-only CmdStan cannot make.
    """
    return ({}, {"STAN_NO_RANGE_CHECKS": ""}) if program.own else ({"O1": True}, {})


def _compile(program: Program, cmdstan: Path, target: Path) -> None:
    if missing := missing_tools():
        raise InputError(f"CmdStan needs {' and '.join(missing)} to compile. Install that first.")
    stanc, make = _options(program)
    if "CXX" in os.environ and not os.environ["CXX"].strip():
        make["CXX"] = shlex.join(compiler(cmdstan))
    # make may also build CmdStan's own objects, which all programs share.
    shared = cmdstan if os.access(cmdstan, os.W_OK) else target.parent
    with _locked(shared / ".farm.lock"), tempfile.TemporaryDirectory(dir=target.parent) as work:
        PROGRESS.warning(
            f"Compiling {program.name}.stan with CmdStan. This takes a few minutes, once."
        )
        started, source = time.monotonic(), Path(work) / f"{program.name}.stan"
        source.write_text(program.source, "utf-8")
        try:
            built = cmdstanpy.compile_stan_file(source, stanc_options=stanc, cpp_options=make)
        except (ValueError, RuntimeError) as error:
            raise FarmError(_why_not(program, cmdstan, str(error))) from None
        for file in (*Path(work).glob("*.dll"), source):
            os.replace(file, target.parent / file.name)
        os.replace(built, target)
    PROGRESS.warning(
        f"Compiled it in {time.monotonic() - started:.0f} s. Workers must be able to see "
        f"{cache_folder()} and {cmdstan}."
    )


def _why_not(program: Program, cmdstan: Path, log: str) -> str:
    start = f"CmdStan could not compile {program.name}.stan."
    if fault := re.search(r"^(Syntax|Semantic) error.*?(?=^\S*make|\Z)", log, re.DOTALL | re.M):
        return f"{start} {located(program, fault[0])}"
    mend = "Run `farm doctor`."
    if re.search("Permission denied|Read-only file system", log):
        mend = (
            f"It tried to build parts of itself in {cmdstan}, which is read-only. Unset any STAN_ "
            "variables that it was not built with, or ask its owner to compile one program there."
        )
    elif re.search("undefined reference to .*(CXXABI|GLIBCXX)", log):
        mend = (
            "It was built with a newer compiler than this one. Activate its conda environment or "
            "load its module, or set CXX to that compiler."
        )
    elif "Killed" in log:
        mend = "The compiler was killed. It can need 4 GB of memory."
    return f"{start} {mend}\n{log[-2000:]}"


def _locked(path: Path) -> filelock.BaseFileLock:
    lock = filelock.FileLock(path, mode=0o666)  # other users share a CmdStan
    try:
        with lock.acquire(timeout=0):
            pass
    except filelock.Timeout:
        PROGRESS.warning("Waiting for another process that is compiling a Stan program.")
    return lock


def _local(cmdstan: Path | None) -> str:
    path = cmdstan and cmdstan / "make" / "local"
    return path.read_text(errors="replace") if path and path.is_file() else ""


def _version(command: list[str]) -> bytes:
    try:
        return subprocess.run([*command, "--version"], capture_output=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return b""
