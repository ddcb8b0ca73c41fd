"""Jobs run in processes of their own, which alone can be stopped at any moment."""

import multiprocessing
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Generator
from contextlib import suppress
from typing import Any

from mrt._support.notices import held_back
from mrt._support.progress import watcher
from mrt.errors import AccuracyWarning, ModelWarning, MrtError

# Seconds between signs of life. The server learns that the page has left only by writing to it.
_BEAT = 0.1
# Kept warm, since a new one takes a second to import the solvers. A page asks three things at most.
_MOST_IDLE = 3


class _Worker:
    def __init__(self, scratch: str) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_work, args=(far_end, scratch), daemon=True)
        self.process.start()
        far_end.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class Workers:
    """One always waits, so that neither long work nor its cancelling delays the next job."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="mrt-", ignore_cleanup_errors=True)
        self._lock, self._is_closed = threading.RLock(), False
        self._idle, self.busy = [_Worker(self._scratch.name)], set[_Worker]()

    def run(self, job: str, arguments: dict[str, Any]) -> Generator[dict[str, Any], None, None]:
        """The job's messages, down to one with `done`. Closing this early stops the work."""
        with self._lock:
            if self._is_closed:
                return
            self.busy.add(worker := self._idle.pop())
            self._idle = self._idle or [_Worker(self._scratch.name)]
        message: dict[str, Any] = {}
        try:
            worker.pipe.send((job, arguments))
            while "done" not in message:
                message = worker.pipe.recv() if worker.pipe.poll(_BEAT) else {}
                if "done" not in message:
                    yield message
        except (EOFError, OSError):
            pass
        finally:
            self._take_back(worker, "done" in message)
        lost = {"failure": "the work stopped, perhaps for lack of memory", "mayPass": True}
        if not self._is_closed:
            yield message if "done" in message else lost | {"done": True}

    def _take_back(self, worker: _Worker, is_free: bool) -> None:
        with self._lock:
            self.busy.discard(worker)
            if is_free:
                self._idle.append(worker)
            surplus = [worker] if not is_free else self._idle[:-_MOST_IDLE]
            del self._idle[:-_MOST_IDLE]
        for other in surplus:
            other.stop()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for worker in (*self._idle, *self.busy):
                worker.process.kill()
        self._scratch.cleanup()


def _end_with_server() -> None:
    """Also in the midst of a job, if the server was killed."""
    if server := multiprocessing.parent_process():
        server.join()
        signal.raise_signal(signal.SIGTERM)


def _work(pipe: Any, scratch: str) -> None:
    """A worker's life, which ends with its server's."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = scratch  # One that is stopped cannot tidy up.
    threading.Thread(target=_end_with_server, daemon=True).start()
    from mrt.app.jobs import JOBS
    from mrt.app.wording import in_page_words

    told = 0.0

    def tell(title: str, done: float) -> None:
        nonlocal told
        if time.monotonic() > told + _BEAT:
            told = time.monotonic()
            pipe.send({"progress": {"title": title, "done": float(done)}})

    watcher.set(tell)
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        while True:
            job, arguments = pipe.recv()
            last: dict[str, Any] = {"done": True}
            with held_back(AccuracyWarning) as warnings, held_back(ModelWarning):
                try:
                    for part in JOBS[job](**arguments):
                        pipe.send(part)
                except MrtError as error:
                    last["failure"] = in_page_words(str(error))
                except BrokenPipeError:
                    raise
                except Exception as error:
                    traceback.print_exc()
                    last["failure"] = f"a fault in mrt ({error!r}); the terminal has the details"
            pipe.send(last | {"warnings": list(map(in_page_words, dict.fromkeys(warnings)))})
