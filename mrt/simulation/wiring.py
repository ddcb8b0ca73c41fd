"""A graph or a system as the loop needs it: sources of events, crews, and a circuit of formulas."""

import math
from typing import Any, cast

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.errors import AnalysisError, ModelError
from mrt.laws.base import Law
from mrt.laws.calendar_time import VARIES
from mrt.laws.formulas import Expression, parse_expression, with_formulas, written_name
from mrt.laws.hazard import TIME
from mrt.laws.modified import is_never
from mrt.model.bound import Model
from mrt.model.check import check_dated_chances
from mrt.simulation import tables as t
from mrt.simulation.circuit import Circuit
from mrt.simulation.graph_rules import GraphRules
from mrt.systems.conditions import chasing, most_looks, watchers_of
from mrt.systems.layout import WORK, Group, Layout, Subgraph, outline_of
from mrt.systems.local import (
    CALL_OUT,
    CANCEL,
    INTERRUPT,
    ORDER,
    PART,
    TAKE_OVER,
    Condition,
    LocalRules,
    SharedEvent,
)
from mrt.systems.plant import LawLike
from mrt.systems.sources import Resource, Sources
from mrt.systems.unit_events import good_spares, good_waiting

#: For importance, each component has five more outputs. The *loss* is the system's one reward, or
#: with none its being down. They are: how far the loss with it at 0 is above that with it at its
#: best, and below; the same for the loss as it is; and the rate of the failures that it causes.
HELPS, HINDERS, WANTED, UNWANTED, CAUSES = range(5)
# A graph with up to so many states has a situation for each.
_FEW_STATES = 600
# A unit counts for one more failed one each time that it fails this many times less often.
_RARER = 30
# No unit counts for more failed ones than this.
_MOST_RARITY = 6
# Measured: an event of one source.
_EVENT_SECONDS = 4e-8
# And what each doubling of the sources adds.
_LEVEL_SECONDS = 1e-8
# And what each source adds, as the tables outgrow the processor's cache.
_CACHE_SECONDS = 3e-11
# And each gate of a circuit for importance, where one level reaches a formula of every component.
_GATE_SECONDS = 1e-9


class Wiring:
    """The outputs are the model's rates, and then any for `importance`.

    Histories end by the `horizon`. With `numbered`, a lone graph has one more output, whose rate is
    the number of its state.
    """

    def __init__(
        self,
        subject: Model | Layout,
        until_down: bool = False,
        importance: bool = False,
        numbered: bool = False,
        horizon: float = math.inf,
    ) -> None:
        if subject.is_dated and horizon >= t.FOREVER:
            raise AnalysisError(
                f"{VARIES}, so it is simulated only up to a time; ask for reliability(t)"
            )
        if subject.is_dated and isinstance(subject, Layout) and subject.idle_when_down:
            raise AnalysisError(
                f"{VARIES}; to simulate that under idle_when_down, export the states"
            )
        self.horizon = horizon
        #: By edge of a lone graph: the node of its chance, if that depends on the time.
        self.varying: dict[int, int] = {}
        self.subject, self.rate_names = subject, outline_of(subject).blueprint.rate_names
        self.outputs = {name: index for index, name in enumerate(self.rate_names)}
        self.output_count = len(self.outputs) + (numbered and isinstance(subject, Model))
        #: By source: what it responds to, in order. By shared event: the sources that do.
        self.responses: dict[int, list[SharedEvent]] = {}
        self.participants: dict[SharedEvent, list[int]] = {}
        self.sources: list[LocalRules]
        self.names: list[str]
        self.graph: GraphRules | None = None
        self.stops_when_down, self._groups = False, dict[int, Group]()
        self.waits = subject.waits if isinstance(subject, Layout) else ()
        self._graphs: dict[int, GraphRules] = {}
        #: Whether each local state is a situation of its own.
        self.numbers_states = (
            isinstance(subject, Model) and len(subject.blueprint.states) <= _FEW_STATES
        )
        if isinstance(subject, Layout):
            self._wire_system(subject, importance)
            return
        self.graph = GraphRules(subject, subject.blueprint.up.tolist(), until_down)
        self.sources, self.names, self._rarity = [self.graph], [""], [1]
        if numbered:
            self.outputs["the state"] = len(self.outputs)
            self.graph.extra["the state"] = np.arange(float(len(subject.blueprint.states)))
        self._circuit, self._up = Circuit(t.DATE + 1, {TIME: [t.DATE]}, {}), 0
        check_dated_chances(subject, horizon)
        self.varying = {e: self._circuit.formula(x.formula) for e, x in subject.dated_prob.items()}
        self._graphs[0] = self.graph
        self._lay_out([])
        self.records["component"] = 0

    def _wire_system(self, layout: Layout, importance: bool) -> None:
        self.subject = layout = _with_ageing_units_apart(layout)
        rules, members = Sources(layout), layout.members
        self._groups = {i: member for i, member in enumerate(members) if isinstance(member, Group)}
        self.sources, self.participants = list(rules.rules), rules.participants
        self.stops_when_down = layout.idle_when_down
        self.names = [f"{member.component} {member.number}" for member in members]
        self.names += [" ".join(source.laws) for source in self.sources[len(members) :]]
        for index, member in enumerate(members):
            self.responses[index] = [CALL_OUT, TAKE_OVER, INTERRUPT, PART]
            if isinstance(member, Subgraph):
                self._graphs[index] = graph = GraphRules(member.model, member.levels)
                if not member.guards and member.component not in layout.renewed:
                    self.sources[index] = graph
        for stock in rules.resources:
            self.responses |= {supplier: [ORDER, CANCEL] for supplier in stock.suppliers}
        for event, told in self.participants.items():
            for index in told:
                self.responses[index].append(event)
        self._rarity = self._rarities(layout)
        self._circuit = circuit = Circuit(len(self.sources), layout.named, layout.parameters)
        self._lay_out(rules.resources)
        self._up = circuit.formula(layout.up)
        circuit.outputs = {self.outputs[n]: circuit.formula(f) for n, f in layout.rewards.items()}
        for name, own in layout.named.items():
            self.records["component"][own] = circuit.components[name]
            if importance and name in layout.components:
                now, best, worst = _losses(circuit, layout, name)
                for pair in [(worst, best), (best, worst), (now, best), (best, now)]:
                    excess = circuit.gate("max", circuit.gate("-", *pair), circuit.constant(0.0))
                    circuit.outputs[self.output_count] = excess
                    self.output_count += 1
                self.records["component"][own] = _shortfall(circuit, layout, name)
                self.records["cause"][own] = self.output_count
                self.output_count += 1
        self._wire_conditions(layout)

    def _wire_conditions(self, layout: Layout) -> None:
        order, watchers, watched = watchers_of(layout), [], list[int]()
        for place, index in enumerate(order):
            nodes = list(map(self._circuit.formula, layout.watches(layout.members[index]).values()))
            watchers.append((index, len(watched), len(watched) + len(nodes)))
            watched += nodes
            self._circuit.watching += [(self.output_count + place, node) for node in nodes]
        self.records["watcher"][order] = range(len(order))
        self._tables["watchers"] = np.array(watchers, t.WATCHER)
        self._tables["watched"] = np.array(watched, np.uint32)
        self._tables["most_looks"] = most_looks(layout, order)
        self._tables["joins_ties"] = layout.joins_ties

    def chasing(self, watcher: int) -> ModelError:
        return chasing(cast(Layout, self.subject), self._tables["watchers"]["source"][watcher])

    def _lay_out(self, resources: list[Resource]) -> None:
        self.records = sources = np.zeros(len(self.sources), t.SOURCE)
        sources[["crew", "stock", "component", "cause", "watcher"]] = t.NONE
        crews, lines, served, self.jobs = [], list[tuple[int, int]](), list[int](), 0
        for number, resource in enumerate(resources):
            first, (kind, line) = (
                len(lines),
                ("stock", "stock_line") if resource.suppliers else ("crew", "line"),
            )
            sources[kind][[*resource.members, *resource.suppliers]] = number
            for alike, jobs in resource.lines:
                sources[line][alike] = len(lines)
                sources["priority"][alike] -= 0 if resource.suppliers else len(lines)
                lines.append((self.jobs, (1 << jobs.bit_length()) - 1))
                self.jobs += 1 << jobs.bit_length()
            ends = len(served), len(served := [*served, *(resource.suppliers or resource.members)])
            available = self._circuit.formula(resource.available) if resource.available else t.NONE
            crews.append(
                (
                    first,
                    *ends,
                    available,
                    resource.size,
                    resource.preempts,
                    bool(resource.suppliers),
                )
            )
        #: By shared event: where its participants begin and end in their table.
        self.told: dict[SharedEvent, tuple[int, int]] = {(): (0, 0)}
        told = list[tuple[int, int]]()
        for event, own in self.participants.items():
            self.told[event] = len(told), len(told) + len(own)
            told += [(index, self.responses[index].index(event)) for index in own]
        self._tables: dict[str, Any] = {
            "watchers": np.zeros(0, t.WATCHER),
            "watched": np.zeros(0, np.uint32),
            "most_looks": 0,
            "joins_ties": False,
            "sources": sources,
            "crews": np.array(crews, t.CREW),
            "crew_members": np.array(served, np.uint32),
            "lines": np.array(lines, t.LINE),
            "participants": np.array(told, t.PARTICIPANT),
        }

    def tables(self) -> dict[str, Any]:
        """Those of `Tables` that never grow."""
        return self._tables | self._circuit.tables() | {"up": self._up}

    def first_values(self) -> tuple[Floats, Floats]:
        """Of the nodes and of the rates, with every level at 0."""
        values, rates = self._circuit.values, np.zeros(self.output_count)
        rates[list(self._circuit.outputs)] = values[list(self._circuit.outputs.values())]
        return values, rates

    def law(self, given: LawLike) -> Law:
        """Those of a graph are already bound."""
        is_bound = isinstance(given, Law) and (self.graph or given.constant_rate is not None)
        if is_bound or not isinstance(self.subject, Layout):
            return cast(Law, given)
        return self.subject.law(given)

    def number(self, given: float | str) -> float:
        return self.subject.number(given) if isinstance(self.subject, Layout) else float(given)

    def rank(self, source: int, rank: tuple[float, ...], place: int) -> tuple[float, ...]:
        """Of fixed clocks that end at one instant, the one of the lowest rank goes first."""
        kind, *rest = rank
        if not isinstance(self.subject, Layout):
            return rank
        is_member = source < len(self.subject.members)
        return (kind, source, *rest, place) if is_member else (kind, *rest, source)

    def has_one_clock(self, source: int) -> bool:
        """Whether its clocks never run at once, so that they can share a place in the loop."""
        group = self._groups.get(source)
        if not group or group.features or group.is_imperfect or self.stops_when_down:
            return False
        return group.count == 1 and not (group.runs and group.spare_life)

    def restores(self, source: int) -> bool:
        """Whether any of its clocks is imperfectly repaired."""
        if graph := self._graphs.get(source):
            return bool(graph.model.restoration)
        return source in self._groups and self._groups[source].is_imperfect

    def whereabouts(
        self, number: int, source: int, state: Any, seen: Condition
    ) -> tuple[int, float]:
        """About how many failures a local state is from being whole, and from the level 0.

        A small graph spells out the `number` of the state instead.
        """
        if self.numbers_states:
            return divmod(number, t.DISTANCES)
        if graph := self._graphs.get(source):
            state = state[0] if seen.view else state
            return int(graph.depth[state]), min(graph.distance[state], t.DISTANCES)
        if source not in self._groups:
            return seen.on_order, float(t.DISTANCES * seen.level)
        left = len(state.units()) + len(good_spares(state)) + len(good_waiting(state))
        return (self._groups[source].count - left) * self._rarity[source], left * bool(seen.level)

    def wears_out(self, source: int, until_down: bool) -> bool:
        """Whether it has units that fail, never to be mended.

        Until the system is down, one whose failure brings it down does not count.
        """
        layout, group = self.subject, self._groups.get(source)
        if group is None or not isinstance(layout, Layout) or group.component in layout.renewed:
            return False
        repairs = [group.repair if mode.repair is None else mode.repair for mode in group.modes]
        is_lost = [
            (law is None or is_never(self.law(law))) and self.number(mode.share) > 0
            for law, mode in zip(repairs, group.modes, strict=True)
        ]
        lives = [law for law in (group.life, group.common_cause) if law is not None]
        if not any(is_lost) or all(is_never(self.law(law)) for law in lives):
            return False
        worth = layout.full | {group.component: layout.full[group.component] - 1}
        is_fatal = not layout.evaluate(layout.up, {n: np.array(x) for n, x in worth.items()})
        return not (until_down and is_fatal and group.count == group.active)

    @property
    def rhythm(self) -> float:
        """A time in which each period has come and gone: whole turns of the longest."""
        periods = self.subject.periods.values() if isinstance(self.subject, Layout) else ()
        longest = max((period.every for period in periods), default=0.0)
        latest = max((period.first + period.lasts for period in periods), default=0.0)
        return math.ceil(latest / longest or 1) * longest if longest else latest

    @property
    def event_seconds(self) -> float:
        """What an event costs on one core, which turns a time into work without a clock."""
        count = len(self.sources)
        gates = len(self._circuit.values) if (self.records["cause"] != t.NONE).any() else 0
        return _GATE_SECONDS * gates + (
            _EVENT_SECONDS + _LEVEL_SECONDS * math.log2(count) + min(_CACHE_SECONDS * count, 1e-6)
        )

    def reach(
        self, classes: dict[int, Ints], time: float, passages: float
    ) -> tuple[Floats, Floats]:
        """By rate: the least and the most that so much time and so many passages can earn.

        With a graph's `classes`, only the closed ones count. A system's amounts are taken for 1.
        """
        if not self.graph:
            ones = np.full(len(self.rate_names), float(max(time, passages)))
            ones[[t.UP, t.DOWN, t.FAILURES]] = time, time, passages
            return 0 * ones, ones
        model = self.graph.model
        states = classes[0] >= 0 if classes else np.ones(len(self.graph.distance), bool)
        edges = model.live & states[model.blueprint.source]
        least, most = (
            [
                time * float(pick(by_state[states], initial=0))
                + passages * float(pick(by_edge[edges], initial=0))
                for by_state, by_edge in model.earnings.values()
            ]
            for pick in (np.min, np.max)
        )
        return np.array(least), np.array(most)

    def limits(self) -> tuple[list[float], list[float]]:
        """By output: what its rate cannot pass, whatever the laws."""
        least, most = np.full(self.output_count, -math.inf), np.full(self.output_count, math.inf)
        if self.graph:
            held, earned = self.reach({}, 1.0, 0.0), self.reach({}, 0.0, 1.0)
            least, most = np.where(earned[0], least, held[0]), np.where(earned[1], most, held[1])
        else:
            least[[self.outputs[name] for name in (*WORK, *self.waits) if name in self.outputs]] = 0
            least[: t.FAILURES + 1], least[len(self.outputs) :], most[: t.FAILURES] = 0, 0, 1
        return least.tolist(), most.tolist()

    def only_end(self, classes: dict[int, Ints], has_old_clocks: bool) -> tuple[Any, Floats] | None:
        """If every history of a graph ends in one state: its occupation, and the rates."""
        # A clock that began with an age may allow, for a long while, what it never will again.
        if not self.graph or (has_old_clocks and self.graph.ages):
            return None
        model = self.graph.model
        is_end = classes[0] >= 0
        if is_end.sum() > 1 or model.live[is_end[model.blueprint.source]].any():
            return None
        rates = [earning.by_state[is_end][0] for earning in model.earnings.values()]
        return (1.0 * is_end, 0 * model.prob), np.array(rates, float)

    def _rarities(self, layout: Layout) -> list[int]:
        """So that a rare failure with a long repair is not lost among the common ones."""
        lives = {i: layout.law(group.life) for i, group in self._groups.items()}
        medians = {i: law.median for i, law in lives.items() if not is_never(law) and law.median}
        least, found = min(medians.values(), default=1.0), [1] * len(self.sources)
        for index, median in medians.items():
            found[index] += rarity(least / median)
        return found

    def explain_undefined(self, levels: Floats) -> None:
        """Raises the error of the formula that has no value at these levels of the members."""
        if isinstance(layout := self.subject, Layout):
            worth = layout.worth(levels[: len(layout.members), None])
            for formula in (layout.up, *layout.rewards.values()):
                layout.evaluate(formula, worth)
        raise ModelError("a formula has no finite value in some state; look for a division by 0")


def _losses(circuit: Circuit, layout: Layout, name: str) -> list[int]:
    """The nodes of the loss as it is, and with a component at its best and at 0."""
    loss = next(iter(layout.rewards.values()), layout.up)
    nodes = [circuit.formula(f) for f in (loss, with_best(layout, loss, name))]
    nodes.append(circuit.formula(loss, {name: 0.0}))
    return nodes if layout.rewards else [circuit.gate("not", node) for node in nodes]


def _shortfall(circuit: Circuit, layout: Layout, name: str) -> int:
    """The node of how far a component is below its best. A failure is blamed on a change in it.

    It is 0 from the moment that units are not wanted, and so does not change when they then stop.
    """
    best = circuit.formula(best_values(layout, name)[name])
    lack = circuit.gate("-", best, circuit.components[name])
    return circuit.gate("max", lack, circuit.constant(0.0))


def with_best(layout: Layout, formula: Expression, name: str) -> Expression:
    return with_formulas(formula, best_values(layout, name))


def best_values(layout: Layout, name: str) -> dict[str, Expression]:
    """Of a component at its best while it is wanted, and of those whose `runs` follow from it.

    A planned stop is not its fault. Its standby stops, and units that had stopped for it start:
    their value does not tell whether they could, so they are taken to be sound.
    """
    runs = {m.component: m.runs for m in layout.members if isinstance(m, Group) and m.runs}
    best = repr(float(layout.full[name]))
    values = {
        name: parse_expression(f"{best} * (({runs[name].text}) != 0)" if name in runs else best)
    }
    is_followed = any(name in condition.names for condition in runs.values())
    for index in watchers_of(layout) if is_followed else ():
        other = layout.members[index].component
        if other in runs and other not in values and runs[other].names & values.keys():
            now, then = runs[other].text, with_formulas(runs[other], values).text
            able = f"{written_name(other)} + {float(layout.full[other])!r} * (({now}) == 0)"
            values[other] = parse_expression(f"(({then}) != 0) * ({able})")
    return values


def rarity(chance: float) -> int:
    """The further failures that something counts for, if it comes so much less often than usual."""
    return min(int(-math.log(chance, _RARER)), _MOST_RARITY)


def _with_ageing_units_apart(layout: Layout) -> Layout:
    """One group of many ageing units would have more local states than could ever be listed."""
    # Apart, the choice of the job to interrupt would no longer be at random.
    choosy = [name for name, crew in layout.crews.items() if crew.preempt and crew.size > 1]
    return layout.with_units_apart(
        member
        for member in layout.members
        if isinstance(member, Group)
        and member.crew not in choosy
        and any(
            law is not None and layout.law(law).constant_rate is None
            for law in (member.life, member.repair)
        )
    )
