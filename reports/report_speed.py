"""The report's size and time, and the explorer's answer to a filter, for 1,000 simulated runs.

    python reports/report_speed.py [STORE [FOLDER FOR SCREENSHOTS]]

Needs Chromium and the `dev` extra. Exits with 1 if a target is missed. Given a store, it prints
the figures and leaves the page alone.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import psutil
from repeated import repeated_store

import farm
from farm.report.explorer.app import TABS
from farm.report.words import percent

sys.path.insert(0, str(common.HERE.parent))
from tests.report import browser

RUNS = 1000
MOST_MB, MOST_SECONDS, MOST_ANSWER, MOST_TAB, MOST_STATUS = 15, 60, 1, 2, 5

STORE = f"""
The store is simulated: {RUNS:,} production runs, each with 30 years and 4,000 draws, and a projection of three catches. The runs repeat
the draws of four real fits.
"""
METHOD = """
The explorer is timed in headless Chromium. A filter is timed from the click until the new probabilities and Kobe plot are painted, and a tab from the first
click on it until its plots are. Grid, Overlay and Advice show one figure at a time, and "All figures" takes longer. The definition of status is timed from opening
the store until the summary is made, with means over four years and a limit on B/K.
"""

_DRAWN = """(label) => [...Bokeh.index.all_views()].some(
    (view) => view.model.type == "Legend" && view.model.items[0].label.value == label
)"""
_SHOWN = """(table) => {
    const seen = [...Bokeh.index.all_views()].filter(
        (view) => view.model.type.endsWith(table ? "Tabulator" : "Figure")
            && view.el.checkVisibility({visibilityProperty: true}));
    return seen.length && seen.every((view) => view.has_finished());
}"""
_PAINTED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def report(store: Path, page: Path) -> tuple[float, float, float]:
    """The command's seconds and CPU seconds, and the file's MB."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, "-m", "farm", "report", store, "--output", page], check=True)
    seconds, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return seconds, sum(after[:2]) - sum(before[:2]), page.stat().st_size / 1e6


def _children_cpu() -> float:
    """What the server and the browser have used. Unlike the clock, it ignores other programs."""
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def filters(store: Path) -> tuple[list[float], float]:
    """Seconds from each click until the right probabilities and Kobe plot are on the screen."""
    results = farm.open(store)
    kept = {"shape": {"schaefer", "fox"}, "productivity": {"low", "high"}}
    clicks = [("shape", "fox"), ("productivity", "low")] * 2
    clicks += [("shape", "schaefer"), ("productivity", "high")] * 2
    times = []
    with browser.explorer(store) as (address, _), browser.chromium() as tab:
        page = tab().page
        page.goto(address, timeout=120_000)
        page.wait_for_selector("canvas", timeout=120_000)
        page.wait_for_timeout(2000)
        before = _children_cpu()
        for axis, level in clicks:
            kept[axis] ^= {level}
            green = results.select(only=kept).summary()["ensembles"][0]["kobe"]["green"]
            box = page.get_by_label(level, exact=True).element_handle()
            start = time.perf_counter()
            box.evaluate("(box) => box.click()")
            page.wait_for_selector(f"[data-colour=green]:text-is('{green:.1%}')")
            page.wait_for_function(_DRAWN, arg=f"Neither: {percent(green)}")
            page.evaluate(_PAINTED)
            times.append(time.perf_counter() - start)
        cpu = _children_cpu() - before
    return times, cpu / len(clicks)


def tabs(store: Path, pictures: Path | None) -> dict[str, float]:
    """Seconds from the first click on each tab until its plots are on the screen."""
    times = {}
    with browser.explorer(store) as (address, _), browser.chromium() as tab:
        page = tab().page
        page.goto(address, timeout=120_000)
        page.wait_for_selector("canvas", timeout=120_000)
        for name in TABS[1:] + TABS[:1]:
            page.wait_for_timeout(2000)
            heading, start = (
                page.locator(".bk-tab", has_text=name).element_handle(),
                time.perf_counter(),
            )
            heading.evaluate("(tab) => tab.click()")
            page.wait_for_function(_SHOWN, arg=name == "Runs", polling=50)
            page.evaluate(_PAINTED)
            times[name] = time.perf_counter() - start
            if pictures:
                page.wait_for_timeout(3000)
                page.screenshot(path=pictures / f"{name}.png", full_page=True)
    return times


def redefined(store: Path) -> float:
    """Seconds for a summary under another definition of status, from a store just opened."""
    start, years = (
        time.perf_counter(),
        {"biomass_years": [2019, 2022], "fishing_years": [2018, 2021]},
    )
    farm.open(store).select(**years, limit={"B_K": 0.2}).summary()
    return time.perf_counter() - start


def main() -> int:
    if not browser.CHROMIUM:
        raise SystemExit("This report needs Chromium on the PATH.")
    with tempfile.TemporaryDirectory() as folder:
        store = Path(sys.argv[1]) if sys.argv[1:] else repeated_store(Path(folder) / "store", RUNS)
        farm.open(store).project([500, 700, 900], progress=False)
        drawn, status = tabs(store, Path(sys.argv[2]) if sys.argv[2:] else None), redefined(store)
        seconds, cpu, size = report(store, Path(folder) / "report.html")
        times, answer_cpu = filters(store)
        runs = farm.open(store).summary()["runs"]["converged"]
    rows = [
        ["HTML report: size", f"{size:.1f} MB", f"under {MOST_MB} MB"],
        ["HTML report: time", f"{seconds:.1f} s ({cpu:.1f} CPU s)", f"under {MOST_SECONDS} s"],
        [f"Filter: slowest of {len(times)}", f"{max(times):.2f} s", f"under {MOST_ANSWER} s"],
        ["Filter: median", f"{statistics.median(times):.2f} s ({answer_cpu:.2f} CPU s)", ""],
        *([f"Tab: {name}", f"{x:.2f} s", f"under {MOST_TAB} s"] for name, x in drawn.items()),
        ["Another definition of status", f"{status:.1f} s", f"under {MOST_STATUS} s"],
    ]
    measured = common.table([f"{runs:,} runs", "Measured", "Target"], rows)
    measured += f"\n\nThe load average was {os.getloadavg()[0]:.1f}."
    if sys.argv[1:]:
        print(measured)
    else:
        common.write(
            "report_speed", "Speed of the report and the explorer", STORE, measured, METHOD
        )
    slow = max(drawn.values()) >= MOST_TAB or status >= MOST_STATUS
    return int(slow or size >= MOST_MB or seconds >= MOST_SECONDS or max(times) >= MOST_ANSWER)


if __name__ == "__main__":
    sys.exit(main())
