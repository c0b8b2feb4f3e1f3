"""The explorer's server. It answers on loopback alone, and only to a browser that has its token."""

import errno
import html
import os
import secrets
import socket
import sys
import tempfile
import threading
import webbrowser
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.server.auth_provider import AuthProvider
from tornado.web import HTTPError

from farm.errors import InputError
from farm.report.explorer.app import Explorer
from farm.report.figures.pool import DrawCache
from farm.store.snapshot import Snapshot

HOST = "127.0.0.1"
REFRESH_SECONDS = 5


class _TokenCheck(AuthProvider):  # type: ignore[misc]
    """The address holds the token, and a cookie carries it on to the websocket, as in Jupyter."""

    def __init__(self, token: str, port: int) -> None:
        self._token, self._cookie = token, f"farm-{port}"
        super().__init__()

    login_url = "/"

    @property
    def get_user_async(self) -> Any:
        """Bokeh calls this before it answers any request for a page or a websocket."""

        async def user(handler: Any) -> str:
            given = handler.get_query_argument("token", None) or handler.get_cookie(
                self._cookie, ""
            )
            if not secrets.compare_digest(given.encode(), self._token.encode()):
                raise HTTPError(403, reason="Open the whole address that farm explore printed")
            handler.set_cookie(self._cookie, self._token, httponly=True, samesite="Strict")
            return "owner"

        return user


def start(snapshot: Snapshot, token: str, port: int = 0) -> Any:
    """A server, ready to run. Port 0 is any that is free."""
    cache = DrawCache()
    for run in snapshot.ensembles[
        0
    ].weights:  # read the draws now, so that no filter waits for them
        cache.take(snapshot, run, 1)

    def app() -> Any:
        explorer = Explorer(snapshot, cache)
        explorer.refresh()
        pn.state.add_periodic_callback(explorer.refresh, 1000 * REFRESH_SECONDS)
        return explorer.layout()

    try:
        if not port:
            with socket.create_server((HOST, 0)) as probe:
                port = probe.getsockname()[1]
        pn.extension("tabulator", inline=True)
        return pn.serve(
            app,
            address=HOST,
            port=port,
            websocket_origin=[f"{HOST}:{port}", f"localhost:{port}"],
            auth_provider=_TokenCheck(token, port),
            title="kobe-farm explorer",
            show=False,
            start=False,
            verbose=False,
        )
    except OSError as error:
        why = "another program has it" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"Cannot use port {port}: {why}. Name another with --port.") from None


def serve(snapshot: Snapshot, port: int, browser: bool) -> None:
    """Run the explorer until it is interrupted."""
    server = start(snapshot, token := secrets.token_urlsafe(24), port)
    server.start()
    print(address := f"http://{HOST}:{server.port}/?token={token}", flush=True)
    print("The explorer is at that address. Ctrl-C stops it.", file=sys.stderr, flush=True)
    # Other users can read a browser's arguments, so it is given a private file that leads on.
    with tempfile.TemporaryDirectory(prefix="farm-explore-") as folder:
        if browser and _has_screen():
            page = Path(folder) / "open.html"
            page.write_text(f'<meta http-equiv="refresh" content="0;url={html.escape(address)}">')
            threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
        try:
            server.io_loop.start()
        finally:
            server.unlisten()


def _has_screen() -> bool:
    """Without one, Python would start a text browser in the user's terminal."""
    return sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ))
