"""Batches of histories, which the compiled loop follows on all cores or on an executor.

Each batch has its own random numbers, and the tables grow only between rounds in which all batches
have stopped. So the result does not depend on who does the work. Each source has a stream of its
own, found from its name, so that neighbouring models share their luck.
"""

import os
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from copy import copy, deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import AnalysisError, ModelError
from mrt.simulation import tables as t
from mrt.simulation.batches import Batch, added
from mrt.simulation.clockwork import Clockwork
from mrt.systems.rules import LINE_FULL

#: They give the variance to about a quarter, and keep as many cores busy.
BATCHES = 32
# Stretched batches have their times longer or shorter by up to this part.
_STRETCH = 0.2
# Measured, in events: learning one outcome.
_LEARNING_WORK = 1500
# So many outcomes are learnt without charge, or a small budget would buy nothing else.
_LEARNT_FREELY = 1000
# The events of a batch in one round. Shorter rounds are quicker in one thread, and longer ones
# would hold up the progress bar and Ctrl-C.
_ROUND = 5e3, 1e6
# Times that differ only by chance may pass for a tie so often in a run.
_CHANCE_TIES = 3
# And so often for each event.
_CHANCE_TIE_RATE = 1e-7

#: Works as `map` does, on workers.
Spread = Callable[..., Iterator[Any]]


class Tally(NamedTuple):
    """By (output, time, batch or history): the rates at each time, and what was earned up to it
    since the time before.
    """

    levels: Floats
    totals: Floats
    #: Over all batches, as in `tables.Batch`.
    stays: Floats
    passages: Floats
    #: In events. `learning` is the part of it that more histories would not add to.
    work: float
    learning: float
    complete: bool


class Histories:
    """`stretched` batches differ in length, so that a cycle is not caught at one phase.

    `report` is told of the work that has been done since it was last called.
    """

    def __init__(
        self,
        clockwork: Clockwork,
        seed: list[int],
        report: Callable[[float], None] = lambda work: None,
        spread: Spread | None = None,
        stretched: bool = False,
        count: int = BATCHES,
    ) -> None:
        self.clockwork, self.plan, self._report, self._spread = clockwork, t.Plan(), report, spread
        self._rng = rng = np.random.default_rng(seed)
        wiring, tables = clockwork.wiring, clockwork.tables()
        names = np.array([zlib.crc32(name.encode()) for name in wiring.names], np.uint64)
        keys = rng.integers(2**64, size=(count, 3), dtype=np.uint64)
        stretches = 1 + stretched * _STRETCH * (
            2 * (np.arange(count) + rng.random(count)) / count - 1
        )
        self.batches = [
            Batch(wiring, tables, names * (own[0] | np.uint64(1)), own[1:], stretch)
            for own, stretch in zip(keys, stretches.tolist(), strict=True)
        ]

    def states(self) -> list[t.History]:
        """Each batch's last history."""
        return [batch.history for batch in self.batches]

    def restart(self) -> None:
        """The next run begins with new histories."""
        for batch in self.batches:
            batch.restart()

    def fork(self) -> "Histories":
        """Histories that go on from where these are."""
        other = copy(self)
        other.batches, other._rng = deepcopy((self.batches, self._rng))
        return other

    def run(
        self, order: t.Order, work: float, is_probe: bool = False, apart: bool = False
    ) -> Tally:
        """Unless the `work` runs out. With `apart` each history has its own sums.

        A probe has all its work for events, whatever must be learnt for them.
        """
        # numba would compile again for other types.
        order = order._replace(discount=float(order.discount), spacing=float(order.spacing))
        rows, outputs = order.histories if apart else 1, self.clockwork.wiring.output_count
        for batch in self.batches:
            batch.sums = np.zeros((2, rows, len(order.ends), outputs))
            batch.looks, batch.stays, batch.passages = (
                np.zeros((2, t.SITUATIONS)),
                *np.zeros((2, 0)),
            )
            batch.history.header["cell"] = batch.progress[["finished", "work", "ties"]] = 0
            batch.progress["countdown"] = self._rng.geometric(1 / min(order.spacing, 1e15))
        with ExitStack() as stack:
            spread = self._spread or stack.enter_context(ThreadPoolExecutor(os.cpu_count())).map
            events, learning, complete = self._rounds(order, work, is_probe, spread)
        self._refuse_ties(events)
        levels, totals = np.concatenate([b.sums for b in self.batches], 1).transpose(0, 3, 2, 1)
        stays = added(*(batch.stays for batch in self.batches))
        passages = added(*(batch.passages for batch in self.batches))
        return Tally(levels, totals, stays, passages, events + learning, learning, complete)

    def _rounds(
        self, order: t.Order, work: float, is_probe: bool, spread: Spread
    ) -> tuple[float, float, bool]:
        """The events, the work of learning, and whether all histories have ended."""
        batches, clockwork, going = self.batches, self.clockwork, list(range(len(self.batches)))
        events, learning, quota = 0.0, 0.0, _ROUND[0]
        while going and (left := work - events - learning) > 0:
            tables = clockwork.tables()
            for batch in batches:
                batch.fit(tables, order.weighted)
                batch.progress["limit"] = batch.progress["work"] + min(quota, left / len(going) + 1)
            batches[0].compile(tables, order, self.plan)
            is_shared = quota > _ROUND[0] and len(going) > 1
            task = partial(_advance, tables, order, self.plan, is_shared and bool(self._spread))
            results = (spread if is_shared else map)(task, [batches[index] for index in going])
            reasons = {}
            for index, result in zip(going, results, strict=True):
                batches[index], reasons[index] = result
                self._report(0.0)
            for index, reason in reasons.items():
                self._serve(batches[index], reason)
            is_free = is_probe or len(tables.outcomes) < clockwork.opened + _LEARNT_FREELY
            learnt = (
                0 if is_free else _LEARNING_WORK * (len(clockwork.edges) - len(tables.outcomes))
            )
            done = sum(batch.progress["work"].item() for batch in batches) - events
            events, learning = events + done, learning + learnt
            self._report(done + learnt)
            quota = min(max(8 * done / len(going), _ROUND[0]), _ROUND[1])
            going = [index for index, reason in reasons.items() if reason != t.DONE]
        return events, learning, not going

    def _serve(self, batch: Batch, reason: int) -> None:
        """Whatever a stopped batch waits for."""
        if reason in (t.NEEDS_MOVE, t.NEEDS_RESPONSE):
            clockwork = self.clockwork
            learn = clockwork.learn_move if reason == t.NEEDS_MOVE else clockwork.learn_response
            learn(*batch.progress[["needed_state", "needed_key"]].item())
        elif reason == t.NEEDS_LOOK:
            self.clockwork.learn_looks(batch.history)
        elif reason == t.CHASING:
            raise self.clockwork.wiring.chasing(batch.history.header["first_stale"].item())
        elif reason == t.TOO_OLD:
            law = self.clockwork.laws[batch.progress["needed_key"].item()]
            raise AnalysisError(
                f"an imperfectly repaired clock reaches an age at which {law} has ended, or "
                "cannot be computed; ask for earlier times, restore more, or use a Weibull law"
            )
        elif reason == t.LINE_FULL:
            raise ModelError(LINE_FULL)
        elif reason == t.UNDEFINED:
            self.clockwork.wiring.explain_undefined(batch.history.values)

    def _refuse_ties(self, events: float) -> None:
        """Those of a system have an order, and a graph's must be given one."""
        ties, graph = [b.progress["ties"].item() for b in self.batches], self.clockwork.wiring.graph
        if graph and sum(ties) > _CHANCE_TIES + _CHANCE_TIE_RATE * events:
            progress = self.batches[int(np.argmax(ties))].progress
            number, *clocks = progress[["tied_state", "rival_clock", "tied_clock"]].item()
            names = (graph.clock_name(self.clockwork.move_of(number, c).move) for c in clocks)
            raise ModelError(
                f"{graph.label(self.clockwork.locals[number].state)}: {' and '.join(names)} "
                "expired at the same instant, a tie; give one of them a higher priority"
            )


def _advance(
    tables: t.Tables, order: t.Order, plan: t.Plan, is_sent: bool, batch: Batch
) -> tuple[Batch, int]:
    if is_sent:
        # An executor may hand over read-only arrays, or run a task twice.
        tables, order, plan, batch = deepcopy((tables, order, plan, batch))
    return batch.advance(tables, order, plan)
