"""The long run, or a run to its end: a Markov renewal process of places with known ages.

From each node an epoch gives the time in each state, the passages of each edge and the next node.
Under minimal repair with an overhaul at T there is one, and the cost per unit time is
(c_r H(T) + c_o) / T for the cumulative hazard H (Barlow and Hunter, Oper. Res. 8, 1960).
"""

import math
from collections.abc import Iterator

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.process import END, START, Run, Timer
from mrt.numerics.errors import OutOfReach
from mrt.numerics.forward import FLOOR
from mrt.solvers.chain import Chain, Entries, Occupation, occupation
from mrt.solvers.one_age.chain import AgeChain, Ages, Move
from mrt.solvers.one_age.epoch import Epoch

# Ages that agree to so many digits are one node, so that those of partial overhauls settle.
_AGE_DIGITS = 11
# With more, the ages at the overhauls do not settle, or too slowly.
_MOST_AGES = 300
# An epoch that no fixed timer ends is followed by doublings, from the least median of its timers.
_MOST_DOUBLINGS = 60


def occupations(run: Run) -> tuple[Occupation, Occupation, float]:
    """The result, the same from times and chances with their errors added, and a relative error."""
    chain, blueprint = AgeChain(run, whole_run=True), run.model.blueprint
    nodes: list[tuple[int, tuple[tuple[Timer, float], ...]]] = [(START, ()), (END, ())]
    numbers = {node: number for number, node in enumerate(nodes)}
    moves, time, counts = (list[tuple[int, int, Floats]]() for _ in range(3))
    for number, (place, ages) in enumerate(nodes):
        spent, passages = _from_node(chain, place, dict(ages))
        time += [(number, chain.state[own], amount) for own, amount in spent if own != START]
        for amount, move, after in passages:
            counts += [(number, edge, amount) for edge in move.edges]
            if after is None or not amount[0]:
                continue
            node = move.target, tuple((t, float(f"{x:.{_AGE_DIGITS}g}")) for t, x in after.items())
            if numbers.setdefault(node, len(nodes)) == len(nodes):
                nodes.append(node)
            moves.append((number, numbers[node], amount))
        if len(nodes) > _MOST_AGES + chain.size:
            raise OutOfReach("the age of an imperfectly repaired clock does not settle")

    def solved(with_error: float) -> Occupation:
        onward, spent, passed = (_entries(own, with_error) for own in (moves, time, counts))
        sizes = len(nodes), len(blueprint.states), len(blueprint.source)
        return occupation(Chain(*sizes, onward, spent, passed))

    error = max(amount[1] / (amount[0] + FLOOR) for *_, amount in moves + time + counts)
    # A measure is a ratio, and either side may be off by so much.
    return solved(0), solved(1), 2 * error + 10.0 ** (1 - _AGE_DIGITS)


def _entries(listed: list[tuple[int, int, Floats]], with_error: float) -> Entries:
    rows, columns = (np.array([entry[i] for entry in listed], np.intp) for i in range(2))
    amounts = np.array([amount for *_, amount in listed]).reshape(-1, 2)
    return Entries(rows, columns, amounts @ np.array([[1], [with_error]]))


def _from_node(
    chain: AgeChain, place: int, ages: Ages
) -> tuple[list[tuple[int, Floats]], Iterator[tuple[Floats, Move, Ages | None]]]:
    """The time by place, and the count of each move, with the ages after it if it ends the row."""
    if not any(chain.speeds[place].values()):
        # No age grows here, so the row is one of a Markov chain: its rates, and the time 1.
        exact = np.array([1.0, 0.0])
        own = ((m.weight * exact, m, chain.ages_after(m, ages)) for m in chain.moves[place])
        return [(place, exact)], own
    epoch = Epoch(chain, {place: 1.0}, ages)
    end = epoch.length if epoch.length < math.inf else _emptied(chain, epoch, ages)
    chances, time, counts = (part[0] for part in epoch.at(np.array([end])))

    def passages() -> Iterator[tuple[Floats, Move, Ages | None]]:
        for move, count in zip(epoch.moves, counts.T, strict=True):
            yield count, move, chain.ages_after(move, ages) if epoch.ends(move) else None
        yield from epoch.sequels(chances) if epoch.length < math.inf else ()

    return list(zip(epoch.places, time.T, strict=True)), passages()


def _emptied(chain: AgeChain, epoch: Epoch, ages: Ages) -> float:
    """An age by which the epoch has all but surely ended."""
    age = min(chain.model.laws[law].median for _, law in ages)
    for _ in range(_MOST_DOUBLINGS if any(map(epoch.ends, epoch.moves)) else 0):
        if epoch.at(np.array([age]))[0].sum() < FLOOR:
            return age
        age *= 2
    raise OutOfReach("an imperfectly repaired clock may never be made new")
