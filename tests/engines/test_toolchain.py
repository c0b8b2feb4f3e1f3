"""Compiling and caching, with a stand-in for CmdStan's makefile."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from farm.engines import toolchain
from farm.engines.program import Program
from farm.errors import FarmError, InputError
from tests.support import STARTER

TINY = Program("tiny", "parameters { real x; } model { x ~ std_normal(); }")
COPY = 'echo "[$(STAN_NO_RANGE_CHECKS)] $(CXX)" >> calls; sleep 0.3; cp $< $@'


def makefile(folder, recipe=COPY, version="2.37.0"):
    text = f"CMDSTAN_VERSION := {version}\n-include make/local\n%: %.stan\n\t{recipe}\n"
    (folder / "makefile").write_text(text)


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """A folder laid out like CmdStan, whose makefile copies the source and notes its calls."""
    folder = tmp_path / "cmdstan"
    (folder / "src/cmdstan").mkdir(parents=True)
    (folder / "src/cmdstan/main.cpp").touch()
    (folder / "make").mkdir()
    makefile(folder)
    monkeypatch.setenv("CMDSTAN", str(folder))
    monkeypatch.setenv("FARM_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("CXX", raising=False)
    return folder


def test_racing_first_compiles_make_one_and_say_so(stand_in, caplog):
    with ThreadPoolExecutor(4) as threads:
        (path,) = set(threads.map(toolchain.executable, [TINY] * 4))
    assert path.read_text() == TINY.source
    assert (stand_in / "calls").read_text().count("\n") == 1
    assert caplog.text.count("Compiling tiny.stan with CmdStan") == 1
    assert f"Workers must be able to see {toolchain.cache_folder()} and {stand_in}" in caplog.text


def test_first_compiles_of_different_programs_take_turns_in_cmdstans_folder(stand_in):
    makefile(stand_in, "mkdir busy && sleep 0.3 && rmdir busy && cp $< $@")
    programs = [replace(TINY, source=TINY.source + " " * n) for n in range(3)]
    with ThreadPoolExecutor(3) as threads:
        assert len(set(threads.map(toolchain.executable, programs))) == 3


def test_all_that_decides_an_executable_is_in_its_key(stand_in, monkeypatch, tmp_path):
    def key(program=TINY):
        return toolchain.build_key(program, stand_in)

    keys = [key(), key(replace(TINY, source=TINY.source + " ")), key(replace(TINY, own=True))]
    for name in ("CXXFLAGS", "O", "STAN_THREADS", "STAN_CPP_OPTIMS", "TBB_LIB"):
        monkeypatch.setenv(name, "1")
        keys.append(key())
    makefile(stand_in, version="2.38.0")
    keys.append(key())
    (stand_in / "make/local").write_text(f"CXX = {tmp_path}/cxx\n")
    for version in (12, 13):
        (tmp_path / "cxx").write_text(f"#!/bin/sh\necho {version}\n")
        (tmp_path / "cxx").chmod(0o755)
        keys.append(key())
    assert len(set(keys)) == len(keys)
    monkeypatch.setenv("STAN_NUM_THREADS", "4")
    assert key() == keys[-1]


def test_range_checks_stay_on_and_an_own_program_overrules_make_local(stand_in):
    toolchain.executable(TINY)
    (stand_in / "make/local").write_text("STAN_NO_RANGE_CHECKS = true\n")
    toolchain.executable(replace(TINY, own=True))
    assert (stand_in / "calls").read_text().count("[]") == 2


def test_an_empty_cxx_means_the_usual_compiler(stand_in, monkeypatch):
    monkeypatch.setenv("CXX", "")
    toolchain.executable(TINY)
    assert (stand_in / "calls").read_text().endswith("++\n")


def test_a_cache_that_cannot_be_written_is_a_clear_error(stand_in, monkeypatch):
    monkeypatch.setenv("FARM_CACHE", str(stand_in / "makefile/cache"))
    with pytest.raises(InputError, match="Set FARM_CACHE to a folder that you can write to"):
        toolchain.executable(TINY)


@pytest.mark.parametrize(
    ("log", "mend"),
    [
        ("main.o: Read-only file system", "which is read-only"),
        ("libtbb.so: undefined reference to terminate@CXXABI_1.3.15", "set CXX to that compiler"),
        ("g++: fatal error: Killed signal", "4 GB of memory"),
    ],
)
def test_a_failed_compile_says_how_to_mend_it(stand_in, log, mend):
    makefile(stand_in, f"@echo '{log}'; false")
    with pytest.raises(FarmError, match=mend):
        toolchain.executable(TINY)


def test_a_prebuilt_executable_may_end_in_exe(tmp_path, monkeypatch):
    monkeypatch.setattr(toolchain, "_EXTENSION", ".exe")
    (path := tmp_path / "tiny.exe").touch(0o755)
    assert toolchain.executable(TINY, str(tmp_path / "tiny")) == path


def test_the_mode_of_a_built_in_family_needs_no_compile(stand_in, fit):
    results = fit({"base": STARTER, "sampler": {"engine": "cmdstan", "method": "mode"}})
    assert "failed" not in results.runs.state.tolist()
    assert not (stand_in / "calls").exists()
