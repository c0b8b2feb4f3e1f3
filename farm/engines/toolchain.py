"""Finding and installing CmdStan, and compiling each program with it once."""

import hashlib
import logging
import os
import platform
import shutil
import tempfile
from pathlib import Path

import cmdstanpy
import filelock
import platformdirs

from farm.engines.program import Program
from farm.errors import FarmError, InputError

VERSION = "2.37.0"
OLDEST = (2, 37)
HOW_TO_INSTALL = (
    "Run `farm doctor --install-cmdstan` (it needs make, a C++ compiler and the internet), "
    "or set CMDSTAN to the folder of CmdStan 2.37 or newer."
)

_STANC_OPTIONS = {"O1": True}
_CPP_OPTIONS = {"STAN_NO_RANGE_CHECKS": True}
_FLAG_VARIABLES = ("CXX", "CXXFLAGS", "CPPFLAGS", "LDFLAGS")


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


def missing_tools() -> list[str]:
    """The build tools that CmdStan needs and this machine lacks."""
    compilers = (os.environ.get("CXX", "c++").split()[0], "g++", "clang++")
    found = {
        "make": shutil.which(os.environ.get("MAKE", "make")),
        "a C++ compiler": any(map(shutil.which, compilers)),
    }
    return [tool for tool, present in found.items() if not present]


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
    local = cmdstan / "make" / "local"
    parts = (
        program.source,
        _STANC_OPTIONS,
        _CPP_OPTIONS,
        [os.environ.get(name) for name in _FLAG_VARIABLES],
        local.read_text() if local.exists() else "",
        (cmdstan / "makefile").read_text(),  # holds the version
        str(cmdstan),
        platform.machine(),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def executable(program: Program, prebuilt: str | None = None) -> Path:
    """The program's executable: the prebuilt one, the cached one, or a new one."""
    logging.getLogger("cmdstanpy").disabled = True
    if prebuilt is not None:
        if not (Path(prebuilt).is_file() and os.access(prebuilt, os.X_OK)):
            raise InputError(f"[sampler] executables: {prebuilt} is not an executable file.")
        return Path(prebuilt)
    folder = cache_folder() / build_key(program, installation())
    target = folder / program.name
    if not target.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder / "lock"):
            if not target.exists():
                _compile(program, target)
    return target


def built_with(path: Path) -> str:
    """The version of Stan in an executable."""
    try:
        info = cmdstanpy.CmdStanModel(exe_file=path).exe_info()
        return ".".join(info[f"stan_version_{part}"] for part in ("major", "minor", "patch"))
    except (RuntimeError, ValueError, KeyError, OSError):
        raise InputError(f"{path} is not a program built by CmdStan 2.37 or newer.") from None


def _compile(program: Program, target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as work:
        source = Path(work) / f"{program.name}.stan"
        source.write_text(program.source, "utf-8")
        try:
            built = cmdstanpy.compile_stan_file(
                source, stanc_options=dict(_STANC_OPTIONS), cpp_options=dict(_CPP_OPTIONS)
            )
        except (ValueError, RuntimeError) as error:
            raise FarmError(
                f"CmdStan could not compile {program.name}.stan. Run `farm doctor`.\n"
                f"{str(error)[-2000:]}"
            ) from None
        os.replace(built, target)
