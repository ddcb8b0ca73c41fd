"""The changes that the page makes to a model's text.

States, transitions and rows are named by their places, so that a change made just after a renaming
still finds its target.
"""

import math
import re
from collections.abc import Iterator, Sized
from contextlib import contextmanager, nullcontext
from copy import copy
from itertools import count
from typing import Any

from mrt._support.problems import brief
from mrt.app import references
from mrt.app.lists import items_of, with_brackets
from mrt.app.outline import (
    MOST_STATES,
    MOST_TRANSITIONS,
    amounts_of,
    contents_of,
    name_of,
    names_of,
    starts,
    state_tables,
)
from mrt.app.restating import restated
from mrt.errors import MrtError
from mrt.io.fences import unfenced
from mrt.io.from_contents import as_truth
from mrt.io.toml_editing import Renaming, edited
from mrt.laws.formulas import ASKED, written_name
from mrt.model.schema import as_text, is_blank

Path = list[str | int]
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
# Formulas use these names, in backticks if need be.
_IN_FORMULAS = ("components", "periods", "rewards", "measures")
# These go with their last entry, since some are refused when empty.
_NEVER_EMPTY = ("rewards", "speeds", "restoration", "modes", "features", "ages", "policy")
# Small, so that several modes leave the first some share.
_NEW_SHARE = 0.1


def with_edits(text: str, edits: list[dict[str, Any]]) -> str:
    """Each edit has the name of a method of `_Editor` under "do", and its arguments.

    With "within", it changes the state graph of the component of that number.
    """
    editor = _Editor(contents_of(text))
    for edit in edits:
        arguments = dict(edit)
        within = arguments.pop("within", None)
        with nullcontext(editor) if within is None else editor.component(within) as own:
            getattr(own, f"do_{arguments.pop('do')}")(**arguments)
    if (model := unfenced(text)) == text or not (model := model.strip("\n")) or model not in text:
        return edited(text, editor.contents, editor.renamings)
    # The prose around a Markdown fence stays.
    return text.replace(
        model, edited(f"{model}\n", editor.contents, editor.renamings).strip("\n"), 1
    )


def _typed(text: str) -> Any:
    """A number if it is one, and otherwise a formula or a law."""
    if not _NUMBER.fullmatch(text := text.strip()) or not math.isfinite(float(text)):
        return text
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _new_name(given: str, taken: Any) -> str:
    if not (name := name_of(given)):
        raise MrtError("a name cannot be empty")
    if name in map(name_of, taken):
        raise MrtError(f"the name {brief(name)} is taken; choose another")
    return name


def _check_room(entries: Sized, most: int, what: str) -> None:
    if len(entries) >= most:
        raise MrtError(f"no more than {most} {what} can be drawn; add others in the Text tab")


def _in_series(condition: str) -> list[str]:
    """Its terms, if it is a plain chain of "and"."""
    terms = re.split(r"\s+and\s+(?=(?:[^`]*`[^`]*`)*[^`]*$)", condition.strip())
    is_whole = all(term.count("(") == term.count(")") for term in terms)
    outside = re.sub(r"`[^`]*`|\([^()]*\)", "", condition)
    return terms if is_whole and not re.search(r"\b(or|if)\b", outside) else []


class _Editor:
    def __init__(self, contents: dict[str, Any]) -> None:
        self.contents, self.renamings = contents, list[Renaming]()

    @contextmanager
    def component(self, number: int) -> Iterator["_Editor"]:
        """One for its state graph. The system's `general` follows a clock that is renamed."""
        name, contents = list(self.contents["components"].items())[number]
        before = (own := _Editor(contents)).clocks
        yield own
        self.renamings += [r._replace(table=("components", name, *r.table)) for r in own.renamings]
        for old, new in zip(before - own.clocks, own.clocks - before, strict=False):
            listed, spellings = (
                names_of(self.contents.get("general")),
                {f"{name}.{old}", f"{name}_{old}"},
            )
            if spellings.union([old]).intersection(listed):
                # A bare name stays, since it may mean other components' clocks too.
                self.contents["general"] = [x for x in listed if x not in spellings] + [
                    f"{name}.{new}"
                ]

    @property
    def clocks(self) -> set[str]:
        return {name_of(edge.get("clock")) for edge in self.transitions} - {""}

    @property
    def states(self) -> dict[str, Any]:
        """All listed. That could move the default start, so the start is written down first."""
        tables, listed = state_tables(self.contents), amounts_of(self.contents.get("states"))
        if len(tables) != len(listed) and is_blank(self.contents.get("initial")):
            self.contents["initial"] = starts(self.contents)[0]
        self.contents["states"] = tables
        return tables

    @property
    def transitions(self) -> list[dict[str, Any]]:
        return self.contents.setdefault("transitions", [])  # type: ignore[no-any-return]

    def place_of(self, path: Path) -> tuple[Any, Any]:
        """The table or list that has the value, and its key there."""
        holder: Any = self.contents
        for depth, step in enumerate(path, 1):
            key = list(holder)[step] if isinstance(step, int) and isinstance(holder, dict) else step
            if depth == len(path):
                break
            if step == "states":
                holder = _Editor(holder).states
            elif isinstance(holder, list):
                holder = holder[int(key)]
            else:
                if step != "transitions":
                    holder[key] = amounts_of(holder.get(key))
                holder = holder[key]
        return holder, key

    def do_set(self, path: Path, value: Any) -> None:
        """A blank value removes the key."""
        holder, key = self.place_of(path)
        if not is_blank(value) and value != []:
            holder[key] = value
        elif key in holder:
            del holder[key]
        if not holder and path[1:] and path[-2] in _NEVER_EMPTY:
            self.do_set(path[:-1], None)

    def do_set_formula(self, path: Path, value: str) -> None:
        self.do_set(path, _typed(value))

    def do_set_numbers(self, path: Path, value: str) -> None:
        items = list(map(_typed, items_of(value)))
        self.do_set(path, items[0] if len(items) == 1 else items)

    def do_set_law_at(self, path: Path, law: str, form: list[str] | None = None) -> None:
        """With a `form`, the same law is given by those arguments."""
        law = with_brackets(law)
        self.do_set(path, restated(law, form) if form else law)

    def do_tick(self, path: Path, name: str, on: bool) -> None:
        holder, key = self.place_of(path)
        others = [item for item in names_of(holder.get(key)) if item != name]
        self.do_set(path, [*others, name] if on else others)

    def do_add(self, path: Path, name: str, value: Any) -> None:
        table, _ = self.place_of([*path, name])
        table[self.checked(path, name, table)] = _typed(value) if isinstance(value, str) else value

    def do_add_next(self, path: Path, stem: str, value: Any, named_at: Path | None = None) -> None:
        """Under a name that nothing has or waits for. A component goes in series."""
        table, _ = self.place_of([*path, stem])
        taken = set(table)
        if path[-1] in (*_IN_FORMULAS, "parameters"):
            taken |= references.own_names(self.contents) | references.used_names(self.contents)
        name = next(name for n in count(1) if (name := f"{stem}{n if n > 1 else ''}") not in taken)
        if path[-1] == "modes":
            # The first mode is the failure that the component had. Others take a share from it.
            owner, _ = self.place_of(path)
            own = {"test": owner.pop("test")} if "test" in owner else {}
            value = {"share": _NEW_SHARE} if table else own
        self.do_add(path, name, value)
        if named_at:
            self.do_set(named_at, name)
        if path == ["components"]:
            up = as_text(self.contents.get("up"))
            self.contents["up"] = " and ".join(
                filter(None, [*(_in_series(up) or [f"({up})"]), name])
            )

    def do_remove_component(self, component: int) -> None:
        """Any mention in a formula but one in series stays, and its fault is shown."""
        name = written_name(self.place_of(["components", component])[1])
        self.do_remove(["components", component])
        if name in (terms := _in_series(as_text(self.contents.get("up")))):
            self.contents["up"] = " and ".join(term for term in terms if term != name)

    def checked(self, path: Path, given: str, table: Any) -> str:
        """`path` leads to the table."""
        name = _new_name(given, table)
        if path == ["parameters"] and not name.isidentifier():
            raise MrtError(f"formulas cannot use {brief(name)}; keep to letters, digits and _")
        if path[-1] in _IN_FORMULAS and ("`" in name or name.startswith(ASKED)):
            raise MrtError(f"formulas cannot use {brief(name)}; leave out ` and a first ?")
        return name

    def do_rename(self, path: Path, name: str) -> None:
        """What refers to a reward, or to an entry of a table at the top, follows it."""
        (table, old), kind, at_top = self.place_of(path), str(path[-2]), len(path) == 2
        if name_of(name) == name_of(old):
            return
        new = self.checked(path[:-1], name, table)
        # The name of another reward moves just this amount there.
        follows = at_top or (
            kind == "rewards" and new not in references.reward_names(self.contents)
        )
        if follows and references.would_merge(self.contents, kind, name_of(old), new):
            raise MrtError(f"formulas use {brief(new)} for something else; choose another name")
        references.rename_key(table, old, new)
        keys = (self.place_of(path[:depth])[1] for depth in range(1, len(path)))
        self.renamings.append(Renaming(tuple(keys), old, new))
        if follows:
            references.follow(self.contents, kind, name_of(old), new)
            if references.rename_key(self.contents.get("glossary"), old, new):
                self.renamings.append(Renaming(("glossary",), old, new))

    def do_remove(self, path: Path) -> None:
        """An entry of a table at the top, and each mention of it outside formulas."""
        table, key = self.place_of(path)
        del table[key]
        references.follow(self.contents, str(path[0]), name_of(key), None)

    def do_place(self, positions: list[list[float] | None]) -> None:
        for data, position in zip(self.states.values(), positions, strict=False):
            if position is not None:
                data["position"] = position

    def do_add_state(self, position: list[float] | None = None) -> None:
        _check_room(states := self.states, MOST_STATES, "states")
        name = next(name for n in range(len(states) + 1) if (name := f"S{n}") not in states)
        states[name] = {"up": True, "position": position} if position else {}
        if len(states) == 1:
            self.contents["initial"] = name

    def do_remove_state(self, state: int) -> None:
        """A start that is deleted stays named, as a fault, until the user chooses another."""
        name = list(self.states)[state]
        initial = copy(self.contents.get("initial")) or starts(self.contents)[0]
        is_start = name in starts(self.contents)
        del self.contents["states"][name]
        for number, edge in reversed(list(enumerate(self.transitions))):
            if name in (name_of(edge["from"]), name_of(edge["to"])):
                self.do_remove_transition(number)
        references.follow(self.contents, "states", name, None)
        if is_start and self.contents["states"]:
            self.contents["initial"] = initial

    def do_turn(self, state: int) -> None:
        """From up to down, or back."""
        data = list(self.states.values())[state]
        data["up"] = as_truth(data.get("up")) is False
        data.pop("degraded", None)

    def do_start_in(self, state: int) -> None:
        self.contents["initial"] = list(self.states)[state]

    def do_add_transition(self, source: int, target: int) -> None:
        _check_room(self.transitions, MOST_TRANSITIONS, "transitions")
        names = list(self.states)
        self.transitions.append({"from": names[source], "to": names[target]})

    def do_set_end(self, transition: int, end: str, state: int) -> None:
        self.transitions[transition][end] = list(self.states)[state]

    def do_remove_transition(self, transition: int) -> None:
        """The default start may be where the first transition begins, and must not move."""
        before = starts(self.contents)
        self.forget_if_unused(name_of(self.transitions.pop(transition).get("clock")))
        if starts(self.contents) != before:
            self.contents["initial"] = before[0]

    def do_set_law(self, transition: int, law: str, form: list[str] | None = None) -> None:
        """The clock's, unless the transition has a law of its own."""
        edge = self.transitions[transition]
        if (clock := name_of(edge.get("clock"))) and is_blank(edge.get("dist")):
            self.do_set_law_at(["clocks", self.clock_key(clock)], law, form)
        else:
            self.do_set_law_at(["transitions", transition, "dist"], law, form)

    def do_set_clock(self, transition: int, name: str) -> None:
        """A new name renames the whole clock. A known clock brings its law, if it has one."""
        edge, laws = self.transitions[transition], self.contents.get("clocks", {})
        old, new = name_of(edge.get("clock")), name_of(name)
        known = {*map(name_of, laws), *(name_of(other.get("clock")) for other in self.transitions)}
        if new == old:
            return
        if old and new and new not in known:
            self.do_rename_clock(old, new)
            return
        law = edge.pop("dist", None) or laws.get(self.clock_key(old))
        self.do_set(["transitions", transition, "clock"], new)
        if law and not (new and laws.get(self.clock_key(new))):
            self.do_set_law(transition, law)
        self.forget_if_unused(old)

    def do_set_action(self, transition: int, name: str) -> None:
        """A new name renames the whole action of that state, also in the policy."""
        edge, new = self.transitions[transition], name_of(name)
        state, old = name_of(edge["from"]), name_of(edge.get("action"))
        actions = {
            number: name_of(other.get("action"))
            for number, other in enumerate(self.transitions)
            if name_of(other["from"]) == state
        }
        renames = old and new and new not in actions.values()
        for number in [n for n in actions if actions[n] == old] if renames else [transition]:
            self.do_set(["transitions", number, "action"], new)
            actions[number] = new
        chosen = name_of(amounts_of(self.contents.get("policy")).get(state))
        if old and chosen == old and old not in actions.values():
            self.do_set(["policy", state], new if renames else None)

    def do_rename_clock(self, old: str, name: str) -> None:
        new = _new_name(name, self.clocks - {old})
        if (key := self.clock_key(old)) in self.contents.get("clocks", {}):
            self.do_rename(["clocks", key], new)
        else:
            references.follow(self.contents, "clocks", old, new)

    def clock_key(self, name: str) -> str:
        return next((key for key in self.contents.get("clocks", ()) if name_of(key) == name), name)

    def users(self, clock: str) -> int:
        return sum(name_of(edge.get("clock")) == clock for edge in self.transitions)

    def forget_if_unused(self, clock: str) -> None:
        if clock and not self.users(clock):
            self.contents.get("clocks", {}).pop(self.clock_key(clock), None)
            references.follow(self.contents, "clocks", clock, None)
