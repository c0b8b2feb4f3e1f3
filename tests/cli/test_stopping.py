"""A signal stops a command even when it arrives where Python drops exceptions."""

import signal
import subprocess
import sys

import pytest

SCRIPT = """
import signal, sys, time, weakref
from farm import cli

@cli.app.command()
def wait():
    weakref.finalize(set(), lambda: 1 / 0)
    weakref.finalize(set(), signal.raise_signal, {number})
    time.sleep(60)

signal.signal({number}, signal.SIG_DFL)
sys.argv[1:] = ["wait"]
cli.main()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_that_arrives_in_a_finaliser_still_stops_the_command(number):
    script = SCRIPT.format(number=int(number))
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 130
    assert "KeyboardInterrupt" not in done.stderr
    assert "ZeroDivisionError" in done.stderr  # other faults in a finaliser are still shown
