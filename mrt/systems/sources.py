"""The rules of all that has events in a system, and what joins them: shared events and resources.

The unfolding and the simulator both begin here.
"""

from itertools import groupby
from typing import NamedTuple, assert_never

from mrt.laws.formulas import Expression
from mrt.systems.calendars import PeriodRules, calendars_of
from mrt.systems.graph_rules import ShockRules, SubgraphRules, TestRules
from mrt.systems.guarded_graphs import GuardedRules
from mrt.systems.layout import Group, Layout, Member, Period, TieKind
from mrt.systems.local import LocalRules, SharedEvent
from mrt.systems.stocks import suppliers_of
from mrt.systems.unit_rules import UnitRules

# Room in a waiting line for the jobs that features add to those of the units.
_EXTRA_JOBS = 2


class Resource(NamedTuple):
    """A shared crew, or a stock if it has `suppliers`.

    Its `lines` are by falling priority, each with its members and the most jobs that it may hold.
    """

    lines: list[tuple[list[int], int]]
    size: int
    preempts: bool = False
    available: Expression | None = None
    suppliers: range = range(0)

    @property
    def members(self) -> list[int]:
        return [member for members, _ in self.lines for member in members]


class Sources:
    """`rules` has those of the members first. `resources` has the stocks first."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._groups = groups = {i: m for i, m in enumerate(layout.members) if isinstance(m, Group)}
        served: dict[str, list[int]] = {}
        supplied: dict[str, list[int]] = {}
        shocked: dict[str, Group] = {}
        self.participants: dict[SharedEvent, list[int]] = {}
        for index, member in enumerate(layout.members):
            for tie in layout.shared_by(member):
                match tie.kind:
                    case TieKind.CREW:
                        served.setdefault(tie.name, []).append(index)
                    case TieKind.STOCK:
                        supplied.setdefault(tie.name, []).append(index)
                    case TieKind.TEST:
                        self.participants.setdefault(("test", tie.name), []).append(index)
                    case TieKind.SHOCK:
                        shocked[tie.name] = group = groups[index]
                        for shock in (("shock", tie.name, mode.name) for mode in group.modes):
                            self.participants.setdefault(shock, []).append(index)
                    case TieKind.STOPPAGE | TieKind.CONDITION | TieKind.CALENDAR:
                        pass  # They act through `up`, the members' views, and the calendars below.
                    case _:
                        assert_never(tie.kind)
        # A crew of one member is left to that member's rules, unless it has hours.
        self._shared = {n: own for n, own in served.items() if own[1:] or layout.crews[n].available}
        self.rules = list(map(self._rules_of, layout.members))
        self.rules += [ShockRules(layout, group) for group in shocked.values()]
        for name in layout.tests:
            if tested := self.participants.get(("test", name)):
                self.rules.append(TestRules(layout, name, max(groups[i].priority for i in tested)))
        for calendar in calendars_of(list(layout.periods.values())):
            self.rules.append(calendar)
            for event, names in calendar.concerns().items():
                told = [i for name in dict.fromkeys(names) for i in layout.named.get(name, ())]
                self.participants[event] = told
        self.resources = [self._stock(name, members) for name, members in supplied.items()]
        self.resources += [self._crew(name, members) for name, members in self._shared.items()]

    def _rules_of(self, member: Member) -> LocalRules:
        if isinstance(member, Group):
            return UnitRules(self._layout, member, member.crew in self._shared)
        if isinstance(member, Period):
            return PeriodRules(member)
        if member.guards:
            return GuardedRules(self._layout, member)
        return SubgraphRules(self._layout, member)

    def _stock(self, name: str, members: list[int]) -> Resource:
        units, first = sum(self._groups[index].count for index in members), len(self.rules)
        self.rules += suppliers_of(self._layout, name, units)
        suppliers = range(first, len(self.rules))
        return Resource([(members, units)], self._layout.stocks[name].size, suppliers=suppliers)

    def _crew(self, name: str, members: list[int]) -> Resource:
        """Members of one priority share a line."""
        groups, crew, lines = self._groups, self._layout.crews[name], []
        members = sorted(members, key=lambda index: -groups[index].priority)
        for _, peers in groupby(members, key=lambda index: groups[index].priority):
            alike = list(peers)
            jobs = sum(groups[i].count + _EXTRA_JOBS * bool(groups[i].features) for i in alike)
            lines.append((alike, jobs))
        return Resource(lines, crew.size, bool(crew.preempt), crew.available)
