"""Fixed times that end together, in a system with conditions: `up` is read after the last of them.

In a state graph, a down state that is left at once is still a failure. So where a second clock may
undo what the first has done, the first leads to a *passing* copy of its target, which reads as the
state before it. Clocks that are due expire there. Then an edge that takes no time, and has the
lowest priority, goes on to the target itself.

Only the structure says which clocks may coincide, so the graph holds for all values of the times.
"""

from dataclasses import replace

import numpy as np

from mrt._support.arrays import INDEX, Bools, Ints
from mrt.systems.rules import spans
from mrt.systems.unfolded import NO_MOVE, FiringSequence, Unfolded

_LAST = FiringSequence(NO_MOVE, None, "deterministic(value=0)", 1, {}, (), {})


def may_hide_a_failure(found: Unfolded) -> bool:
    """Whether a second fixed clock may be due as one leads to a down state."""
    if not found.layout.joins_ties or not found.priority.any():
        return False
    edges, _, also_due = _coinciding(found)
    return bool(also_due[~found.up[found.target[edges]]].any())


def with_passing_states(found: Unfolded) -> Unfolded:
    """The states and edges that there are keep their numbers."""
    if not found.layout.joins_ties or not found.priority.any():
        return found
    reading = found.up * 1
    if found.layout.is_part:
        reading = np.unique(found.levels.T, axis=0, return_inverse=True)[1].ravel()
    is_undone, count = _undone(found, reading), len(found.states)
    example = dict(zip(reading.tolist(), range(count), strict=True))
    copies: dict[tuple[int, int], int] = {}

    def target(edge: int, read_as: int) -> int:
        state: int = found.target.item(edge)
        if not is_undone[edge] or reading[state] == reading[read_as]:
            return state
        if (state, read_as) not in copies:
            copies[state, read_as] = count + len(copies)
            pending.append((state, read_as))
        return copies[state, read_as]

    pending: list[tuple[int, int]] = []
    targets = found.target.copy()
    for edge in np.flatnonzero(is_undone).tolist():
        targets[edge] = target(edge, example[reading[found.source[edge]]])
    if not copies:
        return found
    rows, first = [], found.source.searchsorted(np.arange(count + 1))
    for copy, (state, read_as) in enumerate(pending, count):
        # The random clocks cannot expire here, but must be here to keep their ages.
        own = range(first[state], first[state + 1])
        rows += [(copy, target(edge, read_as), found.sequence[edge]) for edge in own]
        rows.append((copy, state, len(found.sequences)))
    (source, after, sequence), (copied, read) = np.array(rows, INDEX).T, np.array(pending).T
    return replace(
        found,
        states=np.concatenate([found.states, found.states[copied]]),
        up=np.append(found.up, found.up[copied]),
        source=np.append(found.source, source),
        target=np.append(targets, after),
        sequence=np.append(found.sequence, sequence),
        sequences=[*found.sequences, _LAST],
        lost=np.append(found.lost, np.zeros(len(pending))),
        read_as=np.append(np.arange(count), read),
    )


def _undone(found: Unfolded, reading: Ints) -> Bools:
    """By edge: whether clocks that are due with it may go on to another reading."""
    edges, clock, also_due = _coinciding(found)
    source, target = found.source[edges], found.target[edges]
    begin = source.searchsorted(target)
    first, second = spans(begin, source.searchsorted(target, "right") - begin)
    # An edge that takes no time is no coincidence: a failure that is mended at once still counts.
    is_zero = np.array([found.layout.law(s.law).fixed_value == 0 for s in found.sequences])
    is_brief = np.isin(target, found.source[is_zero[found.sequence]])
    follows = also_due[first, clock[second]] & ~is_brief[first]
    first, second = first[follows], second[follows]
    changes, undone = reading[source] != reading[target], np.zeros(len(edges), bool)
    while (new := (changes | undone)[second] & ~undone[first]).any():
        undone[first[new]] = True
    by_edge = np.zeros(len(found.source), bool)
    by_edge[edges] = undone
    return by_edge


def _coinciding(found: Unfolded) -> tuple[Ints, Ints, Bools]:
    """The edges of fixed clocks, their clocks, and by (edge, clock) those that may be due next.

    A clock that only ever starts alone, and at a random time, coincides with no other.
    """
    sequences, priority = found.sequences, found.priority[found.sequence]
    names = list(dict.fromkeys(sequences[i].clock for i in np.flatnonzero(found.priority)))
    own = np.array([names.index(s.clock) if s.clock in names else -1 for s in sequences])
    lost = np.array([[name in (s.clock, *s.restart) for name in names] for s in sequences])
    edges = np.flatnonzero(priority)
    clock, priorities = own[found.sequence[edges]], np.zeros((len(found.states), len(names)), int)
    priorities[found.source[edges], clock] = priority[edges]
    runs = priorities > 0
    goes_on = runs[found.source] & ~lost[found.sequence]
    starts = runs[found.target] & ~goes_on
    in_step = starts[(priority > 0) | (starts.sum(axis=1) > 1)].any(axis=0)
    in_step |= runs[: len(found.chances)].any(axis=0)
    later = priorities[found.source[edges]] < priority[edges, None]
    return edges, clock, goes_on[edges] & later & in_step & in_step[clock, None]
