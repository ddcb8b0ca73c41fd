"""Batches of a system's histories, which the compiled loop follows on all cores.

Each batch has its own random numbers, and the tables grow only between rounds in which all batches
have stopped. So the result does not depend on the number of threads.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numba
import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt._support.progress import announcement
from mrt.errors import ModelError
from mrt.simulation import loop
from mrt.simulation.clockwork import Clockwork
from mrt.systems.rules import LINE_FULL

BATCHES = 32
# Measured: a step of the loop, for each level of the tree of clocks.
_STEP_SECONDS = 2.5e-8
# Measured: what each output adds to a step.
_OUTPUT_SECONDS = 1.5e-9
# Measured: learning what one local state leads to.
_LEARNING_SECONDS = 3e-4
# Batches come back after so many steps, for progress and Ctrl-C.
_STEPS_PER_ROUND = 100_000
# A round of fewer steps than this for each batch is quicker in one thread.
_WORTH_THREADS = 2000


class Effort(NamedTuple):
    """By number of failed units: the weighted moves from there, and the weighted time down."""

    moves: Floats
    downtime: Floats
    failures: int
    events: int
    seconds: float
    #: The part of those seconds that more histories would not add to.
    fixed: float
    complete: bool


class ComponentHistories:
    """`copies` is by number of failed units: how many histories stand for one there."""

    def __init__(self, clockwork: Clockwork, rng: np.random.Generator, copies: Ints) -> None:
        self._clockwork, self._copies = clockwork, copies.astype(np.int64)
        self.outputs, tables = clockwork.outputs, clockwork.tables()
        # At each depth that splits, a history waits under its copies.
        frames = 1 + 2 * int(np.count_nonzero(np.diff(copies)))
        self._batches = [
            loop.Batch(
                ints=np.tile(tables.blank_ints, (frames, 1)),
                floats=np.tile(tables.blank_floats, (frames, 1)),
                times=np.zeros((frames, 0, 3)),
                running=np.zeros((frames, 0), np.int64),
                streams=streams,
                counts=np.zeros(loop.COUNTS, np.int64),
                sums=np.zeros(0),
                effort=np.zeros((len(copies), 2)),
                touched=np.zeros((len(tables.causes), 2)),
            )
            for streams in rng.integers(2**64, size=(BATCHES, len(tables.sources)), dtype=np.uint64)
        ]

    @property
    def reached(self) -> Floats:
        """The time of each batch's last history."""
        return np.array([b.floats[0, loop.ORIGIN] + b.floats[0, loop.NOW] for b in self._batches])

    def run(
        self,
        times: Floats,
        count: int,
        seconds: float,
        report: Callable[[float], None],
        until_down: bool = False,
        apart: bool = False,
    ) -> tuple[Floats, Effort]:
        """Follows `count` histories of each batch to the last time, unless `seconds` run out.

        The first goes on from where the last run ended. Gives the sums of the rates at each time
        and of the totals up to it, by (0 or 1, output, time, batch), or by history if `apart`.
        """
        shape = 2, count if apart else 1, len(times), self.outputs
        self._batches = [batch._replace(sums=np.zeros(shape)) for batch in self._batches]
        for batch in self._batches:
            batch.ints[0, loop.CELL] = batch.counts[:] = batch.effort[:] = 0
        spent, fixed, complete = self._follow(
            np.array(times, float), until_down, count, seconds, report
        )
        sums = np.concatenate([batch.sums for batch in self._batches], axis=1).transpose(0, 3, 2, 1)
        sums[1] = sums[1].cumsum(axis=1)
        counts = np.sum([batch.counts for batch in self._batches], axis=0)
        moves, downtime = np.sum([batch.effort for batch in self._batches], axis=0).T
        seen = int(counts[loop.SEEN_FAILURES]), int(counts[loop.EVENTS])
        return sums, Effort(moves, downtime, *seen, spent, fixed, complete)

    def _follow(
        self,
        times: Floats,
        until_down: bool,
        count: int,
        seconds: float,
        report: Callable[[float], None],
    ) -> tuple[float, float, bool]:
        """The seconds of work, those of them for learning, and whether all histories finished."""
        levels = math.log2(16 + 2 * len(self._clockwork.rules.sources))
        each = _STEP_SECONDS * levels + _OUTPUT_SECONDS * self.outputs
        going, spent, fixed, steps, last = list(range(BATCHES)), 0.0, 0.0, 0, 0

        def advance(index: int) -> int:
            batch = self._batches[index]
            work = int(batch.counts[loop.WORK]) + quota
            return int(loop.advance(tables, batch, times, self._copies, until_down, count, work))

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            while going and spent < seconds:
                tables = self._tables()
                quota = int(min((seconds - spent) / each / len(going) + 1, _STEPS_PER_ROUND))
                _compile(tables, self._batches[0], times, self._copies)
                is_long = last > _WORTH_THREADS * len(going) or not steps
                reasons = list((pool.map if is_long else map)(advance, going))
                needs = {
                    self._need(self._batches[i], reason): 0
                    for i, reason in zip(going, reasons, strict=True)
                }
                for learn, *arguments in filter(None, needs):
                    learn(*arguments)
                    fixed += _LEARNING_SECONDS
                going = [i for i, reason in zip(going, reasons, strict=True) if reason != loop.DONE]
                last = sum(int(batch.counts[loop.WORK]) for batch in self._batches) - steps
                steps += last
                report(spent := fixed + each * steps)
        return spent, fixed, not going

    def _tables(self) -> loop.Tables:
        """Gives the batches room for the clocks that have been met since."""
        if (more := self._clockwork.clock_count - self._batches[0].running.shape[1]) > 0:
            for index, batch in enumerate(self._batches):
                stopped = np.tile([np.inf, 0.0, np.nan], (len(batch.times), more, 1))
                self._batches[index] = batch._replace(
                    times=np.concatenate([batch.times, stopped], axis=1),
                    running=np.pad(batch.running, [(0, 0), (0, more)], constant_values=-1),
                )
        return self._clockwork.tables()

    def _need(self, batch: loop.Batch, reason: int) -> tuple[Any, ...]:
        """The call that a stopped batch waits for, if any."""
        clockwork, layout = self._clockwork, self._clockwork.layout
        if reason == loop.LINE_FULL:
            raise ModelError(LINE_FULL)
        if reason == loop.UNDEFINED:
            worth = layout.worth(batch.floats[0, loop.REAL :][: len(layout.members), None])
            for formula in (layout.up, *layout.rewards.values()):
                layout.evaluate(formula, worth)
            raise ModelError(
                "a formula has no finite value in some state; look for a division by 0"
            )
        if reason not in (loop.NEEDS_MOVE, loop.NEEDS_RESPONSE):
            return ()
        learn = clockwork.learn_move if reason == loop.NEEDS_MOVE else clockwork.learn_response
        return learn, int(batch.counts[loop.NEEDED_STATE]), int(batch.counts[loop.NEEDED_KEY])


def _compile(*arrays: Any) -> None:
    """Before the threads start, so that the user can be told."""
    function: Any = loop.advance
    if not function.signatures:
        with announcement("Compiling the simulator, once for this installation"):
            function.compile(tuple(map(numba.typeof, (*arrays, False, 0, 0))))
