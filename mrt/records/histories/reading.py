"""A table with a row for each entry into a state, or each inspection, read into numbers."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt._support.problems import suggest
from mrt.errors import ModelError
from mrt.io.tables.table import Table
from mrt.model.bound import Model
from mrt.model.schema import State
from mrt.records.columns import Records, label_codes, label_of, refuse_rows
from mrt.records.durations import lengths
from mrt.records.logs import read_assets
from mrt.records.moments import read_moments
from mrt.records.request import items_of
from mrt.records.sample import rows_text
from mrt.records.vocabulary import MISSING

# More labels than this are likelier to be remarks or readings than states.
_MOST_STATES = 50
# "none" may well be the state in which no unit works.
_BLANKS = MISSING - {"none"}


@dataclass(frozen=True)
class Histories:
    """The rows of each history are together, in order of time. `state` is a place in `states`."""

    table: Table
    asset: Ints
    time: Floats
    state: Ints
    states: list[State]
    unit: str | None

    def only(self, rows: Ints) -> "Histories":
        """`rows` are numbered as here."""
        asset, time, state = self.asset[rows], self.time[rows], self.state[rows]
        return replace(self, table=self.table.only(rows), asset=asset, time=time, state=state)

    @cached_property
    def first(self) -> Bools:
        return np.asarray(np.diff(self.asset, prepend=-1) != 0)

    @cached_property
    def last(self) -> Bools:
        return np.roll(self.first, -1)

    @cached_property
    def stays(self) -> "Stays":
        begins = np.flatnonzero(~self.last)
        source, target = self.state[begins], self.state[begins + 1]
        return Stays(
            self.table.only(begins + 1),
            source,
            target,
            self.time[begins + 1] - self.time[begins],
            self.first[begins],
            self.last[begins + 1] & (source == target),
        )


@dataclass(frozen=True)
class Stays:
    """The times between successive rows of a history. `table` has the row that ends each."""

    table: Table
    source: Ints
    target: Ints
    length: Floats
    #: Whether it opens a history.
    first: Bools
    #: Whether it ends with the watch, and not with a move.
    censored: Bools

    def only(self, kept: Bools) -> "Stays":
        arrays = self.source[kept], self.target[kept], self.length[kept]
        return Stays(self.table.only(kept), *arrays, self.first[kept], self.censored[kept])

    def refuse(self, faulty: Bools, states: list[State], problem: str) -> None:
        """`problem` follows the name of the first faulty move."""
        if faulty.any():
            source, target = (states[own[faulty.argmax()]] for own in (self.source, self.target))
            refuse_rows(self.table, faulty, None, f"from {source!r} to {target!r} {problem}")


def read_histories(records: Records, model: Model | None) -> Histories:
    if not len(records.table):
        raise ModelError("has no rows; give one for each entry into a state")
    (time, unit), (asset, _) = _times(records), read_assets(records)
    state, states = _states(records, model.blueprint.states if model else None)
    order = np.argsort(asset, kind="stable")
    found = Histories(records.table, asset, time, state, states, unit).only(order)
    records.table = found.table
    if (backwards := ~found.first & (np.diff(found.time, prepend=0) < 0)).any():
        problem = (
            f"is earlier than in row {found.table.rows[backwards.argmax() - 1]}, of the same "
            "history; correct it, sort the rows by time, or tell histories apart with --asset"
        )
        refuse_rows(found.table, backwards, records.roles["time"][0], problem)
    if "by" in records.roles:
        groups = label_codes(found.table, *records.roles["by"])[0]
        problem = "changes within a history, which --by would cut; choose another column"
        changes = ~found.first & (groups != np.roll(groups, 1))
        refuse_rows(found.table, changes, records.roles["by"][0], problem)
    _warn_of_cuts(records)
    return _without_copies(records, found, model)


def _times(records: Records) -> tuple[Floats, str | None]:
    column, *time_of_day = records.roles["time"]
    if time_of_day or records.kind(column) != "span":
        moments = read_moments(records, ["time"])
        return moments.start, moments.unit
    (time,), unit = lengths(records, [column], records.request.get("unit"), blank_ends=[])
    refuse_rows(records.table, np.isnan(time), column, "is empty; give the time, or delete the row")
    return time, unit


def _warn_of_cuts(records: Records) -> None:
    """The rows that remain look like whole histories, so nothing else would show the loss."""

    def assets(table: Table) -> list[tuple[str, ...]]:
        columns = [map(label_of, table.texts(i)) for i in records.roles.get("asset", ())]
        return list(zip(*columns, strict=True)) or [()] * len(table)

    if not len(unwanted := records.unwanted):
        return
    kept, states = set(assets(records.table)), unwanted.texts(*records.roles["state"])
    cut = [
        row
        for row, asset, state in zip(unwanted.rows.tolist(), assets(unwanted), states, strict=True)
        if asset in kept and label_of(state) not in _BLANKS
    ]
    if cut:
        records.cautions.append(
            f"--where takes rows out of histories that it keeps ({rows_text(cut)}), and the rest "
            "are taken to follow each other. If those were moves, the estimates are biased. If "
            "they are histories of their own, add the column that tells them apart to --asset."
        )


def _without_copies(records: Records, found: Histories, model: Model | None) -> Histories:
    """A row with the unit, time and state of the one before. It may be a move only by a loop."""
    copies = ~found.first
    copies[1:] &= (np.diff(found.time) == 0) & (np.diff(found.state) == 0)
    # A watch may end just as a move is made.
    moves = ~found.first & (found.state != np.roll(found.state, 1))
    copies &= ~(found.last & np.roll(moves, 1))
    if model and not records.request.get("panel"):
        source, target = model.blueprint.source, model.blueprint.target
        loops = copies & np.isin(found.state, source[model.live & (source == target)])
        if loops.any():
            records.cautions.append(
                f"A row is repeated ({rows_text(found.table.rows[loops].tolist())}), and counts "
                "as a self-loop at the same time. If it is a copy, delete it."
            )
        copies &= ~loops
    records.leave_out(copies, "a copy of the row before")
    return found.only(np.flatnonzero(~copies))


def _states(records: Records, known: list[State] | None) -> tuple[Ints, list[State]]:
    table, (column,) = records.table, records.roles["state"]
    texts = table.texts(column)
    spellings = {_bare(text): text for text in reversed(dict.fromkeys(texts))}
    firsts = (spellings[_bare(text)] for text in dict.fromkeys(texts))
    named = (_whole(text) for text in firsts if label_of(text) not in _BLANKS)
    states: list[State] = known or list(dict.fromkeys(named))
    if known is None and len(states) > _MOST_STATES:
        raise ModelError(
            f"has {len(states):,} different states, and without a model the limit is "
            f"{_MOST_STATES}; check --state, or give --model"
        )
    places = {text: place_of(text, states) for text in dict.fromkeys(texts)}
    state = np.fromiter(map(places.__getitem__, texts), np.intp, len(texts))
    if (state < 0).any():
        text = texts[state.argmin()]
        problem = f"{text!r} is no state of the model; {suggest(text, states)}"
        if label_of(text) in _BLANKS:
            problem = "names no state; give one, or delete the row"
        refuse_rows(table, state < 0, column, problem)
    return state, states


def place_of(text: str, states: list[State]) -> int:
    """Case and spaces count only where they tell two states apart. -1 if there is none."""
    names = list(map(str, states))
    if text in names:
        return names.index(text)
    bare = _bare(text)
    alike = [i for i, name in enumerate(names) if _bare(name) == bare]
    return alike[0] if len(alike) == 1 else -1


def _bare(text: str) -> str:
    return label_of(_whole(unicodedata.normalize("NFKC", text))).replace(", ", ",")


def _whole(text: str) -> str:
    """A spreadsheet may write the state 1 as 1.0."""
    return re.sub(r"^(\d+)\.0+([eE]\+?0+)?$", r"\1", text)


def states_named(text: str | None, states: list[State], option: str) -> list[int]:
    names = items_of(text, lambda name: place_of(name, states) >= 0) if text else []
    for name in names:
        if place_of(name, states) < 0:
            raise ModelError(f"--{option} has the unknown state {name!r}; {suggest(name, states)}")
    return [place_of(name, states) for name in names]
