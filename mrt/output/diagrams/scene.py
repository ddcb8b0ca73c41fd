"""What a diagram shows, apart from how any tool draws it."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from mrt._support.problems import suggest
from mrt._support.text import printable, with_greek
from mrt.errors import AnalysisError
from mrt.laws.base import Law
from mrt.laws.formulas import Expression
from mrt.model.appearance import OF_EDGES, OF_STATES, appearance
from mrt.model.bound import Model
from mrt.model.check import check
from mrt.model.reader import require_graph
from mrt.model.regeneration import NON_REGENERATIVE, PARTLY_REGENERATIVE, REGENERATIVE, Ages
from mrt.model.schema import Graph, State, as_text, state_label
from mrt.output.diagrams.lettering import Line

# Past these, labels are too small to read on a page.
MOST_STATES, MOST_EDGES = 60, 200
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
    model = check(graph)
    blueprint, kinds = model.blueprint, Ages(model).kinds
    visible = np.array([state in shown for state in blueprint.states])
    number = np.cumsum(visible) - 1
    inside = visible[blueprint.source] & visible[blueprint.target]
    cut = {*blueprint.source[~inside].tolist(), *blueprint.target[~inside].tolist()}
    nodes = []
    for index in np.flatnonzero(visible).tolist():
        state = blueprint.states[index]
        label = printable(state_label(graph, state), lines=True)
        if paused := sorted(
            blueprint.clock_names[clock] for clock in blueprint.paused.get(index, ())
        ):
            label = f"{label}\n{printable(', '.join(paused))} paused".lstrip("\n")
        start = _formula(blueprint.initial[index]) if index in blueprint.initial else None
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
    own = [as_text(appearance(data, OF_EDGES).get("label")) for *_, data in graph.edges(data=True)]
    edges = np.flatnonzero(inside & ~blueprint.idle).tolist()
    labels, signs = (_papers_labels if papers else _named_labels)(
        model, {edge: _chance(model, edge, chances.get(edge)) for edge in edges if not own[edge]}
    )
    arrows = [
        Arrow(
            number[blueprint.source[edge]],
            number[blueprint.target[edge]],
            printable(own[edge], lines=True) or labels[edge],
        )
        for edge in edges
    ]
    return Scene(printable(as_text(graph.name)), nodes, arrows, signs=tuple(signs))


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


def _tidy(text: str) -> str:
    text = re.sub(r"\d+\.\d{5,}(?:e[-+]?\d+)?", lambda match: f"{float(match[0]):.4g}", text)
    return with_greek(printable(text)).replace("**", "^").replace("*", "·")


def _formula(formula: Expression) -> str:
    return _tidy(formula.text.removesuffix(".0") if formula.tree.kind == "number" else formula.text)


def _law_label(law: Any) -> tuple[str, bool]:
    """A rate if the law is exponential (and then True), otherwise the law in brief."""
    if isinstance(law, Law):
        if law.constant_rate is not None:
            return f"{law.constant_rate:.4g}", True
        family, text = law.name, str(law)
        arguments = {
            key: f"{value}".removesuffix(".0")
            for key, value in getattr(law, "arguments", {}).items()
        }
    else:
        family, text = law.family, law.text
        arguments = {key: getattr(value, "text", "") for key, value in law.arguments.items()}
    if "location" in arguments:
        family = "shifted"
    if family == "exponential":
        mean = arguments.get("mean", "")
        return _tidy(
            arguments.get("rate")
            or (f"1/{mean}" if re.fullmatch(r"[\w.]+", mean) else f"1/({mean})")
        ), True
    if family == "deterministic":
        return "at once" if arguments[
            "value"
        ] == "0" else f"after {_tidy(arguments['value'])}", False
    name, bracket, rest = text.partition("(")
    return printable(name) + bracket + _tidy(rest if len(rest) < 48 else "…)"), False


def with_indices(formula: str) -> str:
    """`λ1` as `λ_{1}`: a single letter's number is an index."""
    return re.sub(r"(?<![\w.{])([^\W\d_])([0-9][^\W_]*)(?![\w}])", r"\1_{\2}", formula)


def _chance(model: Model, edge: int, formula: Expression | None) -> str:
    constant = model.blueprint.prob.constants[edge]
    return _formula(formula) if formula is not None else "" if constant == 1 else f"{constant:.4g}"


def _clock(model: Model, edge: int) -> tuple[str, str, bool]:
    """An edge's clock by name if it has one, its law in brief, and whether that is a rate."""
    blueprint, clock = model.blueprint, int(model.blueprint.clock[edge])
    law, is_rate = _law_label(blueprint.laws[blueprint.law[edge]])
    name = printable(blueprint.clock_names[clock]) if clock < len(blueprint.clock_names) else ""
    return name, law, is_rate and clock not in blueprint.general


def _named_labels(model: Model, chances: dict[int, str]) -> tuple[dict[int, str], list[str]]:
    labels, has_rates = {}, False
    for edge, chance in chances.items():
        name, law, is_rate = _clock(model, edge)
        has_rates |= is_rate and bool(name)
        label = f"{name} ({law})" if name and is_rate else name or law
        labels[edge] = f"{label} [{chance}]" if chance else label
    return labels, ["( ) rate"] * has_rates + ["[ ] probability"] * any(chances.values())


def _papers_labels(model: Model, chances: dict[int, str]) -> tuple[dict[int, str], list[str]]:
    """A rate or a density, times the chance. The outcomes of a clock may differ in density."""
    clocks = {edge: _clock(model, edge) for edge in chances}
    timed = dict.fromkeys((name, law) for name, law, is_rate in clocks.values() if not is_rate)
    densities = {
        clock: "g(t)" if len(timed) == 1 else f"g_{{{number}}}(t)"
        for number, clock in enumerate(timed, 1)
    }
    labels = {}
    for edge, (name, law, is_rate) in clocks.items():
        factors = [with_indices(chances[edge])] if chances[edge] else []
        factors.append(with_indices(law) if is_rate else densities[name, law])
        if len(factors) > 1:
            factors = [f"({x})" if re.search(r"(?<!\de)[-+]", x) else x for x in factors]
        labels[edge] = "·".join(factors)
    names = [name for name, _ in timed]
    return labels, [
        f"{symbol}: {name if name and names.count(name) == 1 else f'{name} {law}'.strip()}"
        for (name, law), symbol in densities.items()
    ]


def embedded_scene(chain: Graph, around: State = None, radius: int = 1) -> Scene:
    """For `Analysis.embedded_chain`: an arrow for each route, with its probability."""
    shown = _shown_states(chain, around, radius, limited=True)
    states = [state for state in chain if state in shown]
    nodes = [
        StateMark(
            printable(state, lines=True),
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
            + (f" via {printable(', '.join(map(str, via[:6])))}" if via else "")
            + "…" * (len(via) > 6),
        )
        for source, target, routes in chain.edges(states, data="routes")
        if target in shown
        for via, chance in routes.items()
    ]
    return Scene(printable(as_text(chain.name)), nodes, arrows)
