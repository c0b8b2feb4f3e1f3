"""Headless Chromium, and an explorer for it to drive. reports/report_speed.py uses these too."""

import contextlib
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass, field

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@dataclass
class Watched:
    """A page, with every request that it makes and everything that goes wrong in it."""

    page: object
    requests: list = field(default_factory=list)
    faults: list = field(default_factory=list)

    def __post_init__(self):
        page = self.page
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("console", lambda m: m.type == "error" and self.faults.append(m.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("dialog", lambda d: (self.faults.append(f"dialog: {d.message}"), d.dismiss()))


@contextlib.contextmanager
def chromium():
    """Gives a function that opens a watched page of a laptop's size."""
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=CHROMIUM, args=_QUIET, chromium_sandbox=not root
        )
        try:
            yield lambda: Watched(browser.new_page(viewport={"width": 1366, "height": 900}))
        finally:
            browser.close()


@contextlib.contextmanager
def explorer(store, *options):
    """Run `farm explore`, and give its address and process."""
    words = [sys.executable, "-m", "farm", "explore", str(store), "--no-browser", *options]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip(), server
        finally:
            server.terminate()
            try:
                server.wait(60)
            finally:
                server.kill()
