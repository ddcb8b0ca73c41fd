"""The records that the compiled loop reads and writes.

`Tables` describe the model, and `History` is one state of it. A *lottery* is a run of outcomes, of
which one happens. Indices are unsigned, which spares numba a test of their sign at each use.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Floats, Ints

#: An array of one of the records below, whose fields numba reads as attributes.
Records: TypeAlias = Any


def _record(floats: str = "", indices: str = "", counts: str = "", bits: str = "") -> np.dtype[Any]:
    kinds = (floats, "f8"), (bits, "u8"), (indices, "u4"), (counts, "i4")
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


#: In a lone graph's circuit, this node is the calendar time.
DATE = 1
#: The first outputs of every run.
UP, DOWN, FAILURES = range(3)
#: An index that points nowhere, such as a lottery that is not in the tables yet.
NONE = 2**32 - 1
#: No history reaches this time, and it can still be added to.
FOREVER = 1e200
#: Why the loop returns.
DONE, OUT_OF_WORK, NEEDS_MOVE, NEEDS_RESPONSE, NEEDS_LOOK = range(5)
LINE_FULL, UNDEFINED, CHASING, TOO_OLD, ENDED, SETTLED = range(5, 11)
#: The parts of an instant, and the wait for the next.
STARTING, WAITING, CHOSEN, SHARING = range(4)
#: What an outcome does: to a clock, to a rate of earning, or to a total.
START, STOP, RUN, RATE, JUMP = range(5)
#: Or it draws a clock again, given an age: `before` times its own, the same by Kijima's first kind,
#: `before` itself, or the calendar time.
RESTORE, RESTORE_RECENT, SET_AGE, SET_DATE = range(5, 9)
#: Kinds of law. Those from FIXED on can expire at a given instant, and so tie.
EXPONENTIAL, SMOOTH, FIXED, LISTED, ROUNDED_UP = range(5)
#: The shared events of a crew and a stock, in the order of each member's responses.
CALL_OUT, TAKE_OVER, INTERRUPT, PART = range(4)
#: Those of a supplier.
ORDER, CANCEL = range(2)
#: In place of a response: a member looks at its conditions.
LOOK = -1
GATES = (
    *("+", "min", "and", "or", ">=", "*", "max", "-", "/", "<=", ">", "<", "==", "!=", "not"),
    *("neg", "pow", "exp", "expm1", "log", "log10", "log1p", "sqrt", "sin", "cos"),
)

#: A member, test or the like. `cause` is the output that counts the failures that it causes.
#: `watcher` is its place in `Tables.watchers`.
SOURCE = _record("", "first last crew line stock stock_line component cause watcher", "priority")
#: A member with conditions, whose nodes are `Tables.watched` from `first` up to `end`.
WATCHER = _record("", "source first end")
#: A local state. Its moves are by the place of their clock, and `distance` is its steps to level 0.
#: Its view begins at `seen` in `Tables.views`, and `looks` is the first in its list of them.
LOCAL = _record("distance", "moves responses seen looks", "interruptible on_order")
#: The move of a local state on seeing the view at `seen`, and the `next` in the list.
SIGHT = _record("", "seen move next")
#: A lottery. Of clocks that tie, the move with the lowest of `Tables.ranks` goes first.
MOVE = _record("", "first last rank")
#: It causes the shared event whose participants are `first_told` up to `end_told`. If its
#: chance `varies` with the time, it is multiplied by that node.
OUTCOME = _record(
    "chance level",
    "varies after source first_action end_action first_told end_told",
    "released held joined to_order on_order lacking deeper",
)
#: `target` is a clock or an output. For a clock `amount` is the speed; a rate loses `before`.
ACTION = _record("amount before", "kind target law")
PARTICIPANT = _record("", "source response")
#: A clock that `idles` stands still while the system is down.
CLOCK = _record("", "owner place idles")
#: A time is `onset + scale * exp(y)`, with y from its knots. Other kinds use only `scale`.
LAW = _record("onset scale", "kind first last cubics")
#: The logarithms of a time and of its cumulative hazard, and the slope dx/dy from there on.
#: Of a LISTED law, a time and the chance of an earlier one.
KNOT = _record("y x slope")
CUBIC = _record("c0 c1 c2 c3")
#: A crew, or a stock, whose members here are its suppliers. `available` is a node.
CREW = _record("", "first_line first_member end_member available", "size preempts is_stock")
#: A ring within `History.jobs`, whose length is `mask + 1`.
LINE = _record("", "start mask")
#: A node of the circuit. If it is the rate of outputs, those are `Tables.readers`.
#: A reader beyond the outputs is a watcher.
GATE = _record("", "kind a b first_user end_user first_reader end_reader")

#: `now` counts from `origin`. `elapsed` is the same but discounted, and `worth` the factor at
#: `now`. `idle` is the time down. `salt` makes the streams of random numbers this history's own.
#: With `is_unread`, `was_up` has changed within an instant that is not over.
#: Only the watchers from `first_stale` up to `end_stale` may be stale.
HEADER = _record(
    "now origin idle elapsed worth tie_scale weight",
    "phase cursor end cell place first_stale end_stale",
    "looks depth was_up events copies is_root is_suspect is_tied is_unread",
    "salt",
)
MEMBER = _record("", "state", "", "stream")
#: `total` is what was earned up to the discounted time `since`.
OUTPUT = _record("rate total since")
#: Of a stock: the open orders, the repairs that lack a part, and the parts yet to be ordered.
WORKFORCE = _record("", "", "held waiting released")
QUEUE = _record("", "head length")
#: It had this `age` at the time `stamp`, and expires at the age `life`. `cells` has its exposure.
#: `restored` is its age after the last restoration.
TIMER = _record("due life age restored stamp speed began exposure", "law")
#: The node of a component that has changed in this instant, and its value before.
TOUCHED = _record("value", "cause node")
NODE = _record("key", "clock")


class Tables(NamedTuple):
    """What `Clockwork` knows so far."""

    sources: Records
    locals: Records
    moves: Records
    ranks: Ints
    outcomes: Records
    actions: Records
    participants: Records
    clocks: Records
    laws: Records
    knots: Records
    cubics: Records
    crews: Records
    crew_members: Ints
    lines: Records
    gates: Records
    users: Ints
    readers: Ints
    watchers: Records
    watched: Ints
    views: Floats
    sights: Records
    #: More looks than this in one instant never end.
    most_looks: int
    #: The node of `up`.
    up: int
    #: As `Layout.joins_ties`.
    joins_ties: bool
    #: The origin of time is moved when `now` passes this.
    latest: float
    #: Clocks that are further apart than this do not tie.
    widest_tie: float


class History(NamedTuple):
    """Views of one *frame*, a row of bytes that holds all of a history's state."""

    header: Records
    members: Records
    values: Floats
    outputs: Records
    workforces: Records
    queues: Records
    jobs: Ints
    timers: Records


#: A batch's counts, and where `cycles.advance` left off.
PROGRESS = _record(
    "work limit countdown own_countdown weight cycle_work failing intensity comb",
    "needed_state needed_key tied_state tied_clock rival_clock head size entrant outcome "
    "last_outcome ending",
    "stage finished ties touched is_stale cycles enough logged",
    "stream histories",
)
#: A clock in one step of a copy: the part of the weight with which it is first, and when. Its
#: age lies in a `knot`, whose end is at `1 + room` times that age.
ENTRANT = _record("share part time hazard pace room", "knot")


class Batch(NamedTuple):
    """One thread's work, apart from the present history."""

    progress: Records
    tree: Records
    #: By (0 for the rates at a time or 1 for the totals since the one before, row, time, output).
    sums: Floats
    #: The time in each local state of a lone graph, and the passages of each outcome.
    stays: Floats
    passages: Floats
    #: The nodes that wait to be worked out, and the sources that have changed in this instant.
    pending: Ints
    touched: Records


class Order(NamedTuple):
    """Histories are followed to the last of `ends`, or `until_down`, until so many have ended."""

    ends: Floats
    histories: int = 1
    until_down: bool = False
    discount: float = 0.0
    #: Whether the histories only carry cycles, and earn nothing themselves.
    weighted: bool = False
    #: Whether a cycle stops at the last end. If not, it counts at the time when it began.
    clipped: bool = False
    #: The mean number of events from one look at a history to the next.
    spacing: float = np.inf
    #: Stays and passages count only from this time cell on.
    warm_cells: int = 0


#: A cell is a situation and one of so many levels. See `cells`.
SITUATIONS, DISTANCES, LEVELS = 4096, 16, 64
CELLS = SITUATIONS * LEVELS
#: The first columns of a survey's log. The amounts earned follow.
FROM, TO, WEIGHT, AMOUNTS = range(4)
#: What the column TO may hold in place of a cell: a stay in one, that of a cycle's root, the end.
#: A cell in which the next cycle begins has CELLS added.
STAY, ROOT, END = -1, -2, -3


class Plan(NamedTuple):
    """Where cycles begin, and where copies are worth making."""

    #: By situation: whether cycles begin there.
    usual: Ints = np.zeros(SITUATIONS, np.uint8)
    #: By law: the age beyond which none begins.
    overdue: Floats = np.zeros(0)
    #: By cell: its own importance, and that of its best child.
    importance: Floats = np.zeros((0, 2))


class Guide(NamedTuple):
    """A `Plan`, and the rest of what a batch needs to branch cycles off a history."""

    usual: Ints
    overdue: Floats
    importance: Floats
    #: By situation, in two rows: how often a look found it, and the time until the next event.
    looks: Floats
    #: By cell, and only in a survey: the weight that has come there.
    inflow: Floats
    log: Floats
    #: The present frame, the history's own, the parent of the present copies, and a queue.
    frames: Ints
    headers: Records
    blank: Ints
    entrants: Records
    distances: Floats
