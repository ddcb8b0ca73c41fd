"""The PRISM language, for models that are a Markov chain once phase-type laws are expanded."""

import json
import re
import unicodedata
from collections.abc import Collection, Iterator
from itertools import groupby

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats, Ints, Sparse
from mrt.errors import AnalysisError
from mrt.laws.calendar_time import VARIES
from mrt.model.bound import Model
from mrt.model.check import check
from mrt.model.process import END, START, Process, Run
from mrt.model.schema import Graph
from mrt.solvers.expansion import exact_phases, has_phases
from mrt.solvers.network import Network

#: The words of PRISM and Storm, in families so that those of their variants are caught too.
_RESERVED = re.compile(
    r"""
    (end)?(init|invariant|module|observables?|player|rewards|system)            # blocks
    | i?(dt|ct)mc | (ct|i?po|i)?mdp | (po)?pta | ma | smg | csg | tptg | lts    # kinds of model
    | nondeterministic | probabilistic | stochastic
    | bool | clock | const | double | formula | global | int | label | prob | rate  # declarations
    | true | false | ceil | floor | filter | func | log | max | min | mod | pow | round
    | of | (atLeast|atMost|exactly)OneOf
    | [ACEFGISUWX] | [PR](min|max){0,2}                                         # in properties
    | time | failures                                                           # mrt's own rewards
    """,
    re.VERBOSE,
)
# A random start is left this many times faster than any state, so that it barely delays a query.
_DRAW_SPEED = 1e4


def prism_text(graph: Graph) -> str:
    model = check(graph)
    network = _expansion(model)
    size, first = len(network.stage), END + 1
    entry = network.entry.matrix(len(network.continues), size)
    moves = network.exits.matrix(size, len(network.continues)) @ entry
    moves = sparse.csr_array(moves + network.inner.matrix(size, size))
    _refuse_instant_failures(model, network)
    start, state = moves[[START]].toarray()[0, first:], network.state[first:]
    moves, up = moves[first:, first:], model.blueprint.up[state]
    commands, initial = list(_commands(model, moves, state)), int(start.argmax())
    if start.max() < start.sum():
        initial, up = len(state), np.append(up, True)
        speed = _DRAW_SPEED * float(moves.sum(axis=1).max() or 1)
        draws = " + ".join(f"{float(speed * start[s])!r}:(s'={s})" for s in np.flatnonzero(start))
        commands += [
            "  // The random start. It earns no reward, so only bounds on time feel its "
            "short stay.",
            f"  [] s={initial} -> {draws};",
        ]
    lines = [
        f"// {_comment(graph.graph.get('name') or 'A model')}, exported by mrt",
        '// Availability is S=? [ "up" ] and MTSF is R{"time"}=? [ F "down" ].',
        '// The rate of a reward is R{"name"}=? [ S ].',
        "ctmc",
        "",
        "module model",
        f"  s : [0..{len(up) - 1}] init {initial};",
        *commands,
        "endmodule",
        "",
        f'label "up" = {_among(np.flatnonzero(up))};',
        f'label "down" = {_among(np.flatnonzero(~up))};',
    ]
    for name, comment, amounts in _rewards(model, network):
        items = [f"  s={s} : {amount!r};" for s, amount in enumerate(amounts[first:]) if amount]
        lines += ["", f'rewards "{name}"{comment}', *(items or ["  true : 0;"]), "endrewards"]
    return "\n".join(lines) + "\n"


def _expansion(model: Model) -> Network:
    if model.is_dated or model.restoration:
        cause = VARIES if model.is_dated else "a clock is imperfectly repaired"
        raise AnalysisError(
            f"PRISM takes only constant rates, but {cause}; export it as TOML, JSON or GraphML"
        )
    process = Process(Run(model, model.initial))
    if others := sorted(t for t in process.timers if not has_phases(model.laws[t[1]])):
        named = ", ".join(
            f"{model.blueprint.clock_name(c)} is {model.laws[law]}" for c, law in others[:6]
        )
        raise AnalysisError(
            f"PRISM takes only exponential and phase-type laws, but {named}; "
            "replace each by an erlang, hyperexponential or phase_type law of at most 1,000 phases"
        )
    return exact_phases(process)


def _refuse_instant_failures(model: Model, network: Network) -> None:
    blueprint = model.blueprint
    for arc in network.process.arcs:
        down = [edge for edge in arc.edges if not blueprint.up[blueprint.target[edge]]]
        if down and blueprint.up[network.process.stages[arc.target].state]:
            raise AnalysisError(
                f"{blueprint.state_name(blueprint.target[down[0]])} is down and left at once, a "
                "failure that a PRISM chain cannot show; give it a duration"
            )


def _commands(model: Model, moves: Sparse, state: Ints) -> Iterator[str]:
    for source in range(len(state)):
        row = slice(moves.indptr[source], moves.indptr[source + 1])
        pairs = zip(moves.indices[row].tolist(), moves.data[row].tolist(), strict=True)
        updates = [f"{rate!r}:(s'={target})" for target, rate in pairs if rate and target != source]
        name = _comment(model.blueprint.states[state[source]])
        yield f"  [] s={source} -> {' + '.join(updates) or '1:true'}; // {name}"


def _rewards(model: Model, network: Network) -> Iterator[tuple[str, str, list[float]]]:
    """An amount per passage is written as that amount times its rate: the expectation is equal."""
    blueprint = model.blueprint

    def rate(amounts: Floats) -> Floats:
        each = network.exits.value[:, 0] * network.by_arc(amounts)[network.exit_arc]
        return np.bincount(network.exits.row, each, len(network.stage))

    yield "time", "", [1.0] * len(network.stage)
    names = {"failure_frequency": "failures", **_identifiers(blueprint.reward_names)}
    for measure, name in names.items():
        by_state, by_edge = model.earnings[measure]
        amounts = np.append(by_state, 0.0)[network.state] + rate(by_edge * 1.0)
        renamed = name != measure and measure in blueprint.reward_names
        yield name, f" // {_comment(measure)}" if renamed else "", amounts.tolist()


def _identifiers(rewards: Collection[str]) -> dict[str, str]:
    """A name that is valid as it stands is kept, and never given to another reward."""

    def is_valid(name: str) -> bool:
        return bool(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)) and not _RESERVED.fullmatch(name)

    names, taken = {}, set(rewards)
    for reward in rewards:
        name = re.sub(r"\W", "_", unicodedata.normalize("NFKD", reward), flags=re.ASCII)
        while not is_valid(name) or (name != reward and name in taken):
            name = f"reward_{name}"
        taken.add(name)
        names[reward] = name
    return names


def _among(states: Ints) -> str:
    runs = [
        [s for _, s in run] for _, run in groupby(enumerate(states.tolist()), lambda p: p[1] - p[0])
    ]
    tests = [f"s={run[0]}" if len(run) == 1 else f"(s>={run[0]} & s<={run[-1]})" for run in runs]
    return " | ".join(tests) or "false"


def _comment(text: object) -> str:
    """Quoted ASCII on one line, so that nothing in it can end the comment."""
    return json.dumps(str(text))
