"""What a diagram shows, apart from how any tool draws it."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from mrt._support.arrays import Bools
from mrt._support.notices import held_back
from mrt._support.problems import suggest
from mrt._support.text import printable
from mrt.errors import AnalysisError, ModelWarning
from mrt.model.actions import action_name, existing_edges, open_choices
from mrt.model.appearance import OF_EDGES, OF_STATES, appearance
from mrt.model.check import check
from mrt.model.options import Option, options_graph
from mrt.model.reader import require_graph
from mrt.model.regeneration import NON_REGENERATIVE, PARTLY_REGENERATIVE, REGENERATIVE, Ages
from mrt.model.schema import Graph, State, as_text, state_label
from mrt.output.diagrams.lettering import Line
from mrt.output.diagrams.notation import (
    chance_of,
    formula_text,
    named_labels,
    papers_labels,
    with_indices,
)

# Past these, labels are too small to read on a page.
MOST_STATES = 60
MOST_EDGES = 200
MARKS = {REGENERATIVE: "●", PARTLY_REGENERATIVE: "○", NON_REGENERATIVE: ""}


class StateMark(NamedTuple):
    """`start` is None, or the label of the arrow that marks a starting state."""

    name: str
    label: str
    up: bool
    kind: str
    start: str | None
    continues: bool
    degraded: bool = False
    position: tuple[float, float] | None = None


class Arrow(NamedTuple):
    source: int
    target: int
    label: str


@dataclass(frozen=True)
class Scene:
    title: str
    nodes: list[StateMark]
    arrows: list[Arrow]
    #: For each node, the layer in which it stands; or none, to leave that to the tool.
    layers: tuple[int, ...] = ()
    #: What the brackets and symbols on the arrows mean.
    signs: tuple[str, ...] = ()
    legend: list[Line] = field(default_factory=list)


def _shown_states(graph: Graph, around: State, radius: int, limited: bool) -> set[State]:
    if around is not None and around not in graph:
        raise AnalysisError(f"unknown state {around!r}; {suggest(around, graph)}")
    shown = set(graph) if around is None else {around}
    for _ in range(0 if around is None else min(radius, MOST_STATES)):
        shown |= {other for state in shown for other in nx.all_neighbors(graph, state)}
        if len(shown) > MOST_STATES:
            break
    if limited and (
        len(shown) > MOST_STATES or graph.subgraph(shown).number_of_edges() > MOST_EDGES
    ):
        first = next(iter(graph))
        remedy = (
            f'draw the neighbourhood of one state with around={first!r} (--around "{first}")'
            if around is None
            else "choose a smaller radius, or a state with fewer neighbours"
        )
        raise AnalysisError(
            f"a diagram of {len(shown):,} states would be too large to read "
            f"(the limit is {MOST_STATES} states and {MOST_EDGES} transitions); {remedy}"
        )
    return shown


def model_scene(
    graph: Graph, around: State = None, radius: int = 1, limited: bool = True, papers: bool = False
) -> Scene:
    require_graph(graph)
    shown = _shown_states(graph, around, radius, limited)
    if not (undecided := open_choices(graph)):
        return _scene(graph, shown, papers)
    split = options_graph(graph, undecided)
    shown |= {node for node in split if isinstance(node, Option) and node.state in shown}
    with held_back(ModelWarning):
        scene = _scene(split, shown, papers)
    return _options_joined(scene, [node for node in split if node in shown])


def _options_joined(scene: Scene, states: list[State]) -> Scene:
    """An open choice is drawn as one state, with the arrows of all its actions."""
    home = [states.index(s.state if isinstance(s, Option) else s) for s in states]
    nodes = scene.nodes[: len(set(home))]
    for option, number in zip(scene.nodes[len(nodes) :], home[len(nodes) :], strict=True):
        continues = option.continues or nodes[number].continues
        nodes[number] = nodes[number]._replace(label=option.label, continues=continues)
    # An edge with no action leaves every option, and is drawn once.
    arrows: Counter[Arrow] = Counter()
    for arrow, count in Counter(scene.arrows).items():
        arrows |= Counter({arrow._replace(source=home[arrow.source]): count})
    return replace(scene, nodes=nodes, arrows=list(arrows.elements()))


def _scene(graph: Graph, shown: set[State], papers: bool) -> Scene:
    model = check(graph)
    blueprint, ages = model.blueprint, Ages(model)
    kinds = ages.kinds
    visible = np.array([state in shown for state in blueprint.states])
    number = np.cumsum(visible) - 1
    inside = visible[blueprint.source] & visible[blueprint.target]
    cut = {*blueprint.source[~inside].tolist(), *blueprint.target[~inside].tolist()}
    going_on, on_edges = _ages_shown(ages, visible)
    nodes = []
    for index in np.flatnonzero(visible).tolist():
        state = blueprint.states[index]
        label = printable(state_label(graph, state), lines=True)
        if paused := sorted(
            blueprint.clock_names[clock] for clock in blueprint.paused.get(index, ())
        ):
            label = f"{label}\n{printable(', '.join(paused))} paused".lstrip("\n")
        for clock, speed in blueprint.speeds.get(index, {}).items():
            if clock not in blueprint.paused.get(index, ()):
                line = f"{printable(blueprint.clock_names[clock])} at speed {formula_text(speed)}"
                label = f"{label}\n{line}".lstrip("\n")
        # The papers say that in the states' own labels.
        if going_on.get(index) and not papers:
            label = f"{label}\n{going_on[index]}".lstrip("\n")
        start = formula_text(blueprint.initial[index]) if index in blueprint.initial else None
        start = "" if start == "1" else start
        name, looks = printable(state, lines=True), appearance(graph.nodes[state], OF_STATES)
        nodes.append(
            StateMark(
                with_indices(name) if papers else name,
                label,
                bool(blueprint.up[index]),
                kinds[index],
                start,
                index in cut,
                bool(looks.get("degraded")),
                tuple(looks["position"]) if "position" in looks else None,
            )
        )
    chances = {
        edge: formula for formula, edges in blueprint.prob.formulas.items() for edge in edges
    }
    # The blueprint numbers the edges in the graph's own order.
    given = [data for *_, data in existing_edges(graph)]
    own = [as_text(appearance(data, OF_EDGES).get("label")) for data in given]
    edges = np.flatnonzero(inside & ~blueprint.idle).tolist()
    labels, signs = (papers_labels if papers else named_labels)(
        model,
        {edge: chance_of(model, edge, chances.get(edge)) for edge in edges if not own[edge]},
    )
    for edge in edges:
        if not own[edge] and (action := action_name(given[edge].get("action"))):
            labels[edge] = f"{printable(action)}: {labels[edge]}"
    arrows = [
        Arrow(
            number[blueprint.source[edge]],
            number[blueprint.target[edge]],
            printable(own[edge], lines=True) or "\n".join([labels[edge], *on_edges.get(edge, ())]),
        )
        for edge in edges
    ]
    texts = [*(node.label for node in nodes), *(arrow.label for arrow in arrows)]
    if any("\nkeeps " in f"\n{text}" for text in texts):
        signs.append("keeps: the clock's age carries over")
    return Scene(printable(as_text(graph.name)), nodes, arrows, signs=tuple(signs))


def _ages_shown(ages: Ages, visible: Bools) -> tuple[dict[int, str], dict[int, list[str]]]:
    """Lines for states and for edges. A kept age stands in the state if every entry keeps it."""
    model, blueprint = ages.model, ages.model.blueprint

    def listed(verb: str, clocks: Iterable[int]) -> list[str]:
        names = ", ".join(sorted(blueprint.clock_names[clock] for clock in clocks))
        return [f"{verb} {printable(names)}"] if names else []

    entries: dict[int, dict[int, set[int]]] = {}
    for edge in np.flatnonzero(visible[blueprint.target] & ~blueprint.idle).tolist():
        target = int(blueprint.target[edge])
        # A paused clock is shown as such, and a self-loop keeps all that it does not restart.
        kept = set(ages.carried(edge)).difference(blueprint.paused.get(target, ()))
        kept.difference_update(blueprint.restoration.get(edge, ()))
        entries.setdefault(target, {})[edge] = kept
    in_states, on_edges = {}, {}
    for state, kept_by_edge in entries.items():
        arrivals = [kept for e, kept in kept_by_edge.items() if blueprint.source[e] != state]
        always = set.intersection(*arrivals) if arrivals and state not in model.initial else set()
        in_states[state] = "".join(listed("keeps", always))
        for edge, kept in kept_by_edge.items():
            source = int(blueprint.source[edge])
            restarted = {
                clock
                for clock in blueprint.restart.get(edge, ())
                if clock in model.present(state) and ages.has_age(source, clock)
            }
            on_edges[edge] = listed("keeps", kept - always if source != state else ())
            on_edges[edge] += listed("restarts", restarted - {blueprint.clock[edge]})
            for clock, (share, kijima) in blueprint.restoration.get(edge, {}).items():
                name = printable(blueprint.clock_names[clock])
                is_minimal = share.tree.kind == "number" and not share.number({})
                words = f"restores {name} by {formula_text(share)}" + (
                    " (Kijima 1)" if kijima == 1 else ""
                )
                on_edges[edge].append(f"minimal repair of {name}" if is_minimal else words)
    return in_states, on_edges


def layered(scene: Scene) -> Scene:
    """For a system: a line for each component, and a layer for each step from the start.

    Graphviz would otherwise string its pairs of opposite transitions out in one long chain.
    """
    ties = nx.Graph((arrow.source, arrow.target) for arrow in scene.arrows)
    ties.add_nodes_from(range(len(scene.nodes)))
    starts = [number for number, node in enumerate(scene.nodes) if node.start is not None]
    steps = nx.multi_source_dijkstra_path_length(ties, starts or [0])
    nodes = [node._replace(label=node.label.replace("; ", "\n")) for node in scene.nodes]
    return replace(scene, nodes=nodes, layers=tuple(steps.get(i, 0) for i in range(len(nodes))))


def embedded_scene(
    chain: Graph, around: State = None, radius: int = 1, papers: bool = False
) -> Scene:
    """For `Analysis.embedded_chain`: an arrow for each route, with its probability."""
    shown = _shown_states(chain, around, radius, limited=True)
    states = [state for state in chain if state in shown]
    named: Callable[[str], str] = with_indices if papers else str
    nodes = [
        StateMark(
            named(printable(state, lines=True)),
            f"cycle {data['mean_cycle']:.4g}",
            data["up"],
            data["kind"],
            "" if data["initial"] else None,
            not shown.issuperset(nx.all_neighbors(chain, state)),
        )
        for state, data in ((state, chain.nodes[state]) for state in states)
    ]
    arrows = [
        Arrow(
            states.index(source),
            states.index(target),
            f"{chance:.4g}"
            + (f" via {named(printable(', '.join(map(str, via[:6]))))}" if via else "")
            + ("…" if len(via) > 6 else ""),
        )
        for source, target, routes in chain.edges(states, data="routes")
        if target in shown
        for via, chance in routes.items()
    ]
    return Scene(printable(as_text(chain.name)), nodes, arrows)
