"""Ctrl-C, `kill` and a closed terminal all stop a command tidily, whatever it is doing."""

import _thread
import signal
import sys
import threading
import time
from typing import Any


def stop_on_signals() -> None:
    """Have each of them raise KeyboardInterrupt. A signal that `nohup` ignores stays ignored."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and (
            name == "SIGINT" or not signal.getsignal(number)
        ):
            signal.signal(number, _interrupt)
    report = sys.unraisablehook

    def dropped(found: Any) -> None:
        """Python drops what a finaliser raises, and a signal can arrive while one runs."""
        if isinstance(error := found.exc_value, KeyboardInterrupt):
            # A bare thread takes none of the locks that the interrupted code may hold.
            _thread.start_new_thread(_send_again, error.args or (signal.SIGINT,))
        else:
            report(found)

    sys.unraisablehook = dropped


def _interrupt(number: int, frame: Any) -> None:
    raise KeyboardInterrupt(number)


def _send_again(number: signal.Signals) -> None:
    time.sleep(0.05)
    if sys.platform == "win32":
        _thread.interrupt_main(number)
    else:  # a real signal also wakes a thread that is waiting
        signal.pthread_kill(threading.main_thread().ident or 0, number)
