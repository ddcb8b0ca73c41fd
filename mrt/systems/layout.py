"""A checked system with its parameters bound: the members that have a state, and their ties."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import networkx as nx
import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.laws.calendar_time import DatedRate
from mrt.laws.families import Deterministic
from mrt.laws.formulas import (
    Expression,
    Scope,
    Term,
    names_in,
    parse_expression,
    with_values,
    written_name,
)
from mrt.laws.text import read_law
from mrt.model.bound import Model
from mrt.systems.plant import Feature, LawLike

_Formula = TypeVar("_Formula", Expression, Expression | None)
#: The rewards that every component of units earns.
WORK = ("busy", "visits", "repairs")
#: Those that come with a crew that can keep a job waiting, and with a stock.
WAITS = AWAITING_CREW, AWAITING_PARTS, ORDERS = "awaiting_crew", "awaiting_parts", "orders"


class Mode(NamedTuple):
    """A way to fail. `tests` has none if it is seen at once, else one, or one for each unit."""

    name: str
    share: float | str
    tests: tuple[str, ...] = ()
    repair: LawLike | None = None


@dataclass(frozen=True, eq=False)
class Group:
    """Like units of one component: all of them, or the one that has this `number`.

    `required` is how many must run for the system to be up while all else is whole.
    """

    component: str
    count: int
    active: int
    life: LawLike
    modes: tuple[Mode, ...]
    repair: LawLike | None = None
    spare_life: LawLike | None = None
    spare_test: str = ""
    common_cause: LawLike | None = None
    crew: str = ""
    priority: float = 0.0
    features: tuple[Feature, ...] = ()
    ages: tuple[float | str, ...] = ()
    runs: Expression | None = None
    speed: Expression | None = None
    stock: str = ""
    restoration: float | str = 1
    kijima: int = 2
    #: Whether repair or maintenance may leave its unit with an age. It then has only one.
    is_imperfect: bool = False
    required: int = 1
    number: int = 0

    @property
    def full(self) -> float:
        return self.active

    @property
    def tests(self) -> list[str]:
        named = [*(test for mode in self.modes for test in mode.tests), self.spare_test]
        return [test for test in dict.fromkeys(named) if test]

    @property
    def is_repaired(self) -> bool:
        return all(mode.repair is not None or self.repair is not None for mode in self.modes)

    @property
    def can_split(self) -> bool:
        """Whether it makes no difference to tell its units apart as members of their own."""
        return self.active == self.count and not self.features

    def unit(self, index: int) -> "Group":
        modes = [m._replace(tests=m.tests[index : index + 1] or m.tests) for m in self.modes]
        ages = self.ages[index : index + 1]
        return replace(self, count=1, active=1, modes=tuple(modes), ages=ages, number=index + 1)


class Guard(NamedTuple):
    """Of an edge in a graph that has conditions."""

    when: Expression | None
    prob: Expression
    is_instant: bool


@dataclass(frozen=True, eq=False)
class Subgraph:
    """A component that is a state graph, or one of several like ones.

    `levels` is by state: what it adds there to its component's value in formulas.
    """

    component: str
    model: Model
    levels: tuple[float, ...]
    labels: tuple[str, ...]
    #: By edge, if any has a condition.
    guards: tuple[Guard, ...] = ()
    number: int = 0

    @property
    def full(self) -> float:
        return max(self.levels)


@dataclass(frozen=True, eq=False)
class Period:
    """A shift, season or shutdown. `component` is its name, and `every` is 0 if it comes once.

    `full` is its value, 0 or 1, while the system is at its best.
    """

    component: str
    every: float
    first: float
    lasts: float
    renews: tuple[str, ...] = ()
    full: float = 0.0
    number: int = 0


Member: TypeAlias = Group | Subgraph | Period


class Crew(NamedTuple):
    size: int
    preempt: str = ""
    available: Expression | None = None


class Stock(NamedTuple):
    size: int
    lead_time: LawLike


class Test(NamedTuple):
    """The laws of the time between tests, and to the first if that differs."""

    every: LawLike
    first: LawLike | None = None


class TieKind(Enum):
    """`Layout.shared_by` says who shares each, and `Rules` what it does to them."""

    CREW = auto()
    TEST = auto()
    SHOCK = auto()
    #: Units stop while the system is down.
    STOPPAGE = auto()
    STOCK = auto()
    #: A component or period, and all whose conditions name it.
    CONDITION = auto()
    #: The periods, and all that they renew.
    CALENDAR = auto()


class Tie(NamedTuple):
    """Something that units share. It makes them depend on each other, unless it `is_scheduled`:
    it then acts at times that are known in advance, and they are independent at each instant.
    """

    kind: TieKind
    name: str = ""
    is_scheduled: bool = False


@dataclass(frozen=True, eq=False)
class Layout:
    """`outline` is a model of two states, all whole and all failed. It has the system's parameters
    and the names of its measures. `shaping` are the parameters that its state graph depends on.
    """

    members: tuple[Member, ...]
    crews: dict[str, Crew]
    tests: dict[str, Test]
    up: Expression
    rewards: dict[str, Expression]
    idle_when_down: bool
    general: tuple[str, ...]
    outline: Model
    shaping: frozenset[str]
    #: Whether clocks are named without their component, there being only one.
    alone: bool
    #: The crews whose own share of `busy` is a reward.
    listed_crews: tuple[str, ...] = ()
    stocks: dict[str, Stock] = field(default_factory=dict)
    #: Those of `WAITS` that it earns.
    waits: tuple[str, ...] = ()
    #: Whether `up` is read only after the last of the fixed times that end together.
    joins_ties: bool = False
    #: Whether the rest of a system reads its levels, in place of its `up`.
    is_part: bool = False
    _laws: dict[Hashable, tuple[LawLike, Law]] = field(default_factory=dict, repr=False)

    @property
    def parameters(self) -> dict[str, float]:
        return self.outline.parameters

    @cached_property
    def named(self) -> dict[str, list[int]]:
        """The members of each component and period."""
        found: dict[str, list[int]] = {}
        for index, member in enumerate(self.members):
            found.setdefault(member.component, []).append(index)
        return found

    @cached_property
    def periods(self) -> dict[str, Period]:
        return {m.component: m for m in self.members if isinstance(m, Period)}

    @cached_property
    def components(self) -> dict[str, list[int]]:
        """The members of each."""
        return {name: own for name, own in self.named.items() if name not in self.periods}

    @cached_property
    def full(self) -> dict[str, float]:
        """The value in formulas of each component and period, while all is at its best."""
        return {n: sum(self.members[i].full for i in own) for n, own in self.named.items()}

    def watches(self, member: Member) -> dict[str, Expression]:
        """By key: its conditions, each as a formula that is 0 or 1, and its speed."""
        if isinstance(member, Subgraph):
            whens = [guard.when for guard in member.guards if guard.when]
            return {f"when {when.text}": truth(when) for when in whens}
        if isinstance(member, Period):
            return {}
        available = self.crews[member.crew].available if member.crew else None
        found = {"runs": truth(member.runs)} if member.runs else {}
        found |= {"available": truth(available)} if available else {}
        return found | ({"speed": member.speed} if member.speed else {})

    @cached_property
    def watched(self) -> frozenset[str]:
        """The members' names that conditions use, and those of the members that have any."""
        found = set[str]()
        for name, own in self.named.items():
            for formula in self.watches(self.members[own[0]]).values():
                found.update(formula.names & self.named.keys(), [name])
        return frozenset(found)

    @cached_property
    def renewed(self) -> frozenset[str]:
        return frozenset(name for period in self.periods.values() for name in period.renews)

    def law(self, given: LawLike) -> Law:
        key = given if isinstance(given, str) else id(given)
        if key not in self._laws or (key is not given and self._laws[key][0] is not given):
            read = read_law(given)
            self._laws[key] = given, read if isinstance(read, Law) else read.bind(self.parameters)
        return self._laws[key][1]

    @property
    def laws(self) -> list[Law]:
        """Those of its features are among them once it has been checked."""
        graphs = [member.model for member in self.members if isinstance(member, Subgraph)]
        found = [law for _, law in list(self._laws.values())] + [x for g in graphs for x in g.laws]
        return found + [Deterministic(value=p.lasts or p.first) for p in self.periods.values()]

    @cached_property
    def is_dated(self) -> bool:
        """Whether a rate depends on calendar time."""
        return any(isinstance(law, DatedRate) for law in self.laws)

    @cached_property
    def is_exponential(self) -> bool:
        return all(law.constant_rate is not None for law in self.laws)

    def number(self, given: float | str) -> float:
        return parse_expression(given).number(self.parameters) if isinstance(given, str) else given

    def worth(self, levels: Iterable[Floats]) -> dict[str, Floats]:
        """Each component's value in formulas: the sum of the levels of its members."""
        found: dict[str, Floats] = {}
        for member, level in zip(self.members, levels, strict=True):
            name = member.component
            found[name] = found[name] + level if name in found else level
        return found

    def evaluate(self, formula: Expression, components: Mapping[str, Floats]) -> Floats:
        shape = np.shape(next(iter(components.values())))
        # A condition counts near numbers as equal, so rounding does not decide it.
        evaluate = formula.in_floats if formula is self.up else formula.evaluate
        values = np.broadcast_to(evaluate(Scope(self.parameters) | components), shape)
        if not np.isfinite(values).all():
            at = int(np.isfinite(values).argmin())
            where = ", ".join(
                f"{n} = {components[n].flat[at]:g}" for n in components if n in formula.names
            )
            raise ModelError(
                f"{formula.text!r} has no finite value where {where}; look for a division by 0"
            )
        return values

    def only(self, members: Iterable[Member], up: Expression | None = None) -> "Layout":
        """Some members as a system of their own. By default it is up while all are whole.

        Members that idle when the system is down are all of it, and keep its condition.
        """
        part = replace(self, members=tuple(members), rewards={})
        if up is None and self.idle_when_down:
            return part
        if up is None:
            whole = " and ".join(
                f"{written_name(name)} >= {full!r}" for name, full in part.full.items()
            )
            up = parse_expression(whole)
        return replace(part, up=up)

    def with_units_apart(self, chosen: Iterable[Member]) -> "Layout":
        split = {id(m) for m in chosen if isinstance(m, Group) and m.can_split and m.count > 1}
        members: list[Member] = []
        for m in self.members:
            members += (
                map(m.unit, range(m.count)) if isinstance(m, Group) and id(m) in split else [m]
            )
        return replace(self, members=tuple(members))

    def never_failing(self, component: str) -> "Layout":
        """The rest of the system, with this component always at its best when it is wanted."""
        best, own = {component: self.full[component]}, self.members[self.components[component][0]]
        others = [member for member in self.members if member.component != component]
        if isinstance(own, Group) and own.runs:
            count, lasting = int(best[component]), "exponential(rate=0)"
            ideal = Group(component, count, count, lasting, (Mode("", 1),), runs=own.runs)
            return replace(self, members=(*others, ideal))

        def at_best(formula: _Formula) -> _Formula:
            return formula and parse_expression(with_values(formula, best))

        def following(member: Member) -> Member:
            if isinstance(member, Group):
                return replace(member, runs=at_best(member.runs), speed=at_best(member.speed))
            if isinstance(member, Subgraph):
                guards = tuple(guard._replace(when=at_best(guard.when)) for guard in member.guards)
                return replace(member, guards=guards)
            return member

        return replace(
            self,
            members=tuple(map(following, others)),
            crews={n: c._replace(available=at_best(c.available)) for n, c in self.crews.items()},
            up=at_best(self.up),
            rewards={name: at_best(formula) for name, formula in self.rewards.items()},
        )

    def is_random(self, test: str) -> bool:
        laws = [law for law in self.tests[test] if law is not None]
        return any(self.law(law).fixed_value is None for law in laws)

    def shared_by(self, member: Member) -> Iterator[Tie]:
        """All that joins the units of a member to each other, or to other members.

        Both the rules and the split into independent parts read this, so they cannot disagree.
        """
        if self.idle_when_down:
            yield Tie(TieKind.STOPPAGE)
        if member.component in self.watched:
            used = (name for formula in self.watches(member).values() for name in formula.names)
            for name in self.named.keys() & {member.component, *used}:
                yield Tie(TieKind.CONDITION, name)
        if isinstance(member, Period) or member.component in self.renewed:
            yield Tie(TieKind.CALENDAR)
        if isinstance(member, Group):
            if member.stock:
                yield Tie(TieKind.STOCK, member.stock)
            if member.crew:
                yield Tie(TieKind.CREW, member.crew)
            for test in member.tests:
                yield Tie(TieKind.TEST, test, is_scheduled=not self.is_random(test))
            if member.common_cause is not None:
                yield Tie(TieKind.SHOCK, member.component)

    def ties(self, member: Member) -> list[Tie]:
        """What makes the units of a member depend on each other, or on other members."""
        return [tie for tie in self.shared_by(member) if not tie.is_scheduled]

    @property
    def has_lone_units(self) -> bool:
        """Whether it is just one group, of several like units that are independent."""
        group, *others = self.members
        if others or not isinstance(group, Group) or self.ties(group):
            return False
        return group.can_split and group.count > 1 and len(set(group.ages)) < 2

    @property
    def has_parts(self) -> bool:
        return len(self.parts()) > 1 or self.has_lone_units

    def parts(self, whole_components: bool = False) -> list[list[int]]:
        """The independent sets of members, in the order in which `up` first names them."""
        ties: list[list[Hashable]] = [
            [*self.ties(m), m.component] if whole_components else [*self.ties(m)]
            for m in self.members
        ]
        named = dict.fromkeys(_in_order(self.up.tree))
        rank = {name: place for place, name in enumerate(named)}
        return sorted(
            _linked(ties),
            key=lambda part: min(rank.get(self.members[i].component, len(rank)) for i in part),
        )

    def failing_part(self) -> "Layout":
        """Without the components that `up` neither names nor depends on."""
        modules = self.in_series()
        return modules[0] if len(modules) == 1 else self

    def in_series(self) -> list["Layout"]:
        """Independent systems, all of which must be up for this one to be."""
        terms = _conjuncts(self.up.tree)
        uses = [names_in(term) & self.full.keys() for term in terms]
        ties: list[list[Hashable]] = [[*self.ties(m), m.component] for m in self.members]
        ties += [list(used) for used in uses]
        count, found = len(self.members), []
        for linked in _linked(ties):
            own = tuple(terms[i - count] for i in linked if i >= count)
            if members := [self.members[i] for i in linked if i < count and own]:
                tree = Term("call", "and", own)
                found.append(self.only(members, Expression(self.up.text, tree, names_in(tree))))
            elif own and not Expression("", Term("call", "and", own), frozenset()).evaluate(
                self.parameters
            ):
                return [self]
        return found or [self]


def truth(formula: Expression) -> Expression:
    """It is 1 where the formula is not 0."""
    return Expression(formula.text, Term("call", "and", (formula.tree,) * 2), formula.names)


def _linked(ties: list[list[Hashable]]) -> list[list[int]]:
    """The sets of items that are joined, directly or not, by a tie that they have in common."""
    sets, first = nx.utils.UnionFind(range(len(ties))), dict[Hashable, int]()
    for item, own in enumerate(ties):
        for tie in own:
            sets.union(first.setdefault(tie, item), item)
    return sorted(sorted(linked) for linked in sets.to_sets())


def _in_order(term: Term) -> Iterable[str]:
    if term.kind == "name":
        yield term.text
    for operand in term.operands:
        yield from _in_order(operand)


def _conjuncts(term: Term) -> list[Term]:
    if term.kind == "call" and term.text == "and":
        return [inner for operand in term.operands for inner in _conjuncts(operand)]
    return [term]


def outline_of(model: Model | Layout) -> Model:
    """A model that has the parameters and the names of the measures."""
    return model.outline if isinstance(model, Layout) else model
