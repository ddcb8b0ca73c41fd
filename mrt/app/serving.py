"""Listening for the page, on this computer alone."""

import os
import secrets
import signal
import socket
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import waitress

from mrt.app.opening import opened
from mrt.app.server import make_app
from mrt.app.workers import Workers
from mrt.errors import MrtError

LOOPBACK = "127.0.0.1"
# Above the usual services, and below the ports that systems hand out by themselves.
_PORTS = range(20000, 30000)
_PORTS_TRIED = 20
# A job holds a thread while it runs, and a browser opens six connections.
_THREADS = 16


def serve(model: str | None, port: int | None, ready: Callable[[str], None]) -> None:
    """Until Ctrl-C. `ready` is given the page's address."""
    folder, first = opened(model)
    with _listener(folder.path, port) as listener, closing(Workers()) as workers:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        app = make_app(folder, first, workers, port, token)
        server = waitress.create_server(app, sockets=[listener], threads=_THREADS, ident="mrt")
        with _stopping(workers):
            ready(f"http://{LOOPBACK}:{port}/?token={token}")
            server.run()


@contextmanager
def _stopping(workers: Workers) -> Iterator[None]:
    """The work ends first, since the server waits for each request that is under way."""

    def stop(*_: object) -> None:
        workers.close()
        raise KeyboardInterrupt

    numbers = [own for own in signal.Signals if own.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    before = {own: signal.getsignal(own) for own in numbers}
    for number in numbers:
        if before[number] != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _listener(folder: Path, port: int | None) -> socket.socket:
    """By default a folder has the same port each time, since a browser keeps drafts by port."""
    own = _PORTS[zlib.crc32(os.fsencode(folder)) % len(_PORTS)]
    for candidate in range(own, own + _PORTS_TRIED) if port is None else [port]:
        with suppress(OSError):
            return socket.create_server((LOOPBACK, candidate))
    raise MrtError(f"port {port or own} is taken or not allowed; choose another with --port")
