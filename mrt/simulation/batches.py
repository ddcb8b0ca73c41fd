"""The memory of one batch of histories: all that one thread writes to."""

import inspect
import zlib
from typing import Any

import numba
import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt._support.progress import announcement
from mrt.laws.arithmetic import EQUAL
from mrt.model.schema import TIE
from mrt.simulation import cells, cycles, loop, race, tables as t
from mrt.simulation.inversion import CUBICS
from mrt.simulation.wiring import Wiring

# The weighted copies that can wait in a batch: at least, and at most.
_WAITING = 16, 1000
# The bytes that they may take.
_WAITING_BYTES = 4e6
_SOURCES = [*map(inspect.getsource, (t, loop, race, cells)), TIE, EQUAL, CUBICS]
# See `cycles.advance`.
_EDITION = np.zeros(0, [(f"edition {zlib.crc32(repr(_SOURCES).encode())}", "u1")])


class Batch:
    """`streams` are by source, and `keys` are two more random numbers.

    Its times are `stretch` times those that are ordered.
    """

    def __init__(self, wiring: Wiring, tables: t.Tables, streams: Any, keys: Any, stretch: float):
        values, rates = wiring.first_values()
        # The parts of a frame, as in `History`. The clocks are last, since more may be met.
        self._kinds: tuple[Any, ...]
        self._kinds = t.HEADER, t.MEMBER, "f8", t.OUTPUT, t.WORKFORCE, t.QUEUE, "u4", t.TIMER
        self._counts = [1, len(streams), len(values), len(rates), len(tables.crews)]
        self._counts += [len(tables.lines), wiring.jobs + wiring.jobs % 2, 0]
        self.blank = np.zeros(sum(map(_words, self._kinds, self._counts)), np.int64)
        first = self._views(self.blank)
        first.header["was_up"], first.header["worth"], first.header["is_suspect"] = -1, 1, True
        first.header["first_stale"] = t.NONE
        first.values[:], first.outputs["rate"], first.members["stream"] = values, rates, streams
        self.frames = np.tile(self.blank, (cycles.QUEUE, 1))
        self.progress, self.stretch = np.zeros(1, t.PROGRESS), stretch
        self.progress["stream"], self.progress["histories"] = keys
        self._has_stays, self._entrants = wiring.graph is not None, np.zeros(2, t.ENTRANT)
        self._tree, self._pending = np.zeros(4, t.NODE), np.zeros(len(tables.users) + 1, np.uint32)
        self._touched, self._distances = np.zeros(len(streams), t.TOUCHED), np.zeros(tables.up + 1)
        self.sums = self.stays = self.passages = self.looks = self.inflow = np.zeros(0)
        self.log = np.zeros((0, 1))

    def _views(self, frame: Ints) -> t.History:
        found, start = [], 0
        for kind, count in zip(self._kinds, self._counts, strict=True):
            found.append(np.ndarray(count, kind, frame, 8 * start))
            start += _words(kind, count)
        return t.History(*found)

    @property
    def history(self) -> t.History:
        """The present one, or the last."""
        return self._views(self.frames[cycles.PRESENT])

    def restart(self) -> None:
        self.frames[cycles.PRESENT] = self.blank
        self.progress["stage"] = self.progress["size"] = 0

    def fit(self, tables: t.Tables, is_weighted: bool = False) -> None:
        """Makes room for all that has been met, and for copies if there are any."""
        if more := len(tables.clocks) - (known := self._counts[-1]):
            stopped = np.zeros(more, t.TIMER)
            stopped["due"], stopped["law"] = np.inf, t.NONE
            words = stopped.view(np.int64)
            self.blank = np.append(self.blank, words)
            self.frames = np.hstack([self.frames, np.tile(words, (len(self.frames), 1))])
            self._entrants = np.insert(self._entrants, known, np.zeros(more, t.ENTRANT))
            self.progress["entrant"] += more * (self.progress["entrant"].item() >= known)
            self._tree = np.zeros(4 << (known + more - 1).bit_length(), t.NODE)
            self._counts[-1], self.progress["is_stale"] = known + more, True
        if is_weighted and len(self.frames) == cycles.QUEUE:
            room = int(np.clip(_WAITING_BYTES // self.blank.nbytes, *_WAITING))
            self.frames = np.pad(self.frames, [(0, room), (0, 0)])
        self.stays = padded(self.stays, len(tables.locals) * self._has_stays)
        self.passages = padded(self.passages, len(tables.outcomes))

    def _arguments(self, tables: t.Tables, order: t.Order, plan: t.Plan) -> tuple[Any, ...]:
        frames, sums = self.frames, (self.sums, self.stays, self.passages)
        headers = np.ndarray(len(frames), t.HEADER, frames, strides=frames.strides[:1])
        records = self.looks, self.inflow, self.log
        return (
            tables,
            self.history,
            t.Batch(self.progress, self._tree, *sums, self._pending, self._touched),
            order._replace(ends=order.ends * self.stretch),
            t.Guide(*plan, *records, frames, headers, self.blank, self._entrants, self._distances),
            _EDITION,
        )

    def advance(self, tables: t.Tables, order: t.Order, plan: t.Plan) -> tuple["Batch", int]:
        """Itself, for an executor that has worked on a copy, and why it has stopped."""
        return self, cycles.advance(*self._arguments(tables, order, plan))

    def compile(self, tables: t.Tables, order: t.Order, plan: t.Plan) -> None:
        """Before any threads start, so that the user can be told."""
        if not cycles.advance.signatures:
            kinds = tuple(map(numba.typeof, self._arguments(tables, order, plan)))
            with announcement("Compiling the simulator, once for this installation"):
                cycles.advance.compile(kinds)


def _words(kind: Any, count: int) -> int:
    return int(-(-np.dtype(kind).itemsize * count // 8))


def padded(values: Floats, size: int) -> Floats:
    """With zeros, for what was met after they were counted."""
    return values if len(values) >= size else np.append(values, np.zeros(size - len(values)))


def added(*arrays: Floats) -> Floats:
    """The sum of counts, of which some may be longer."""
    size = max(map(len, arrays))
    return np.asarray(np.sum([padded(own, size) for own in arrays], axis=0))
