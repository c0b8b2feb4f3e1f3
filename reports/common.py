"""What the reports share: where things are, and how a page is written."""

import os
import platform
import re
from pathlib import Path

import farm
from farm.resources import versions

HERE = Path(__file__).parent
SHARED = HERE.parents[1] / "shared"
STORES = HERE / ".stores"
"""Fits are kept here, so a report that is interrupted carries on. Delete it to start afresh."""

WORKERS = int(os.environ.get("WORKERS", 0)) or None

AUTO = {"sampler": {"draws": "auto"}}

JABBA_CASES = (
    *("albacore_schaefer", "bet_fox", "bum_shared_q_var", "hake_pella_m", "hake_plim_bprior"),
    *("iotc_bsh_schaefer", "iotc_swo_fox"),
)


def shared(folder: str) -> Path:
    """A folder of the real data, which belongs to others and is read in place."""
    if not (SHARED / folder).is_dir():
        raise SystemExit(f"This report needs the real data in ../shared/{folder}.")
    return SHARED / folder


def run(grid, name: str, client=None):
    """Run a grid in its own store."""
    return farm.run(grid, STORES / name, client, workers=None if client else WORKERS)


def table(header, rows) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine() -> str:
    """The hardware and software, in a sentence."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    software = ", ".join(f"{name} {versions()[name]}" for name in ("python", "stanli", "numpy"))
    return f"Measured on {os.cpu_count()} cores of {found[1] if found else platform.machine()}, with {software}."


def write(name: str, title: str, *parts: str) -> None:
    """Write and print reports/NAME.md."""
    head = f"# {title}\n\nWritten by `python reports/{name}.py`. {machine()}"
    text = "\n\n".join([head, *(part.strip() for part in parts)]) + "\n"
    (HERE / f"{name}.md").write_text(text, "utf-8")
    print(text)
