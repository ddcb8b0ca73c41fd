"""With no model given: the graph of the moves seen, and the best laws for it.

Every entry restarts the clocks, so the likelihood is a product over the states, and each is fitted
and ranked alone. Where a state has several exits, the kernel has two usual forms:

    drawn    dQ_j = p_j f_j dt                     the exit is drawn on entry, and has its own law;
    racing   dQ_j = f_j prod_{k != j} S_k dt       each exit has a clock, and the first is taken.

Under one family of laws they are different models, so both are ranked. Source: Król and
Saint-Pierre, J. Stat. Softw. 66(6) (2015), for the first.
"""

import re
from dataclasses import replace
from itertools import product
from typing import Any

import networkx as nx
import numpy as np
from scipy import linalg

from mrt._support import limits
from mrt._support.notices import held_back
from mrt.errors import AnalysisError, ModelError, ModelWarning
from mrt.laws.formulas import canonical_name
from mrt.model.check import check
from mrt.model.schema import Graph, State
from mrt.records.candidates import RANKED, Candidate, candidate
from mrt.records.estimation import CLOSE_AIC
from mrt.records.histories.estimation import Estimated, Watch, estimate_model
from mrt.records.histories.reading import Stays

# An unsettled rate tends to 0 if it would make fewer moves than this in all the time watched.
# Those that would make less than one move are dropped singly, since each may stand for another.
_NO_MOVES = 0.1
_EXPONENTIAL = candidate("exponential")


class Seen:
    """After `fit`, `graph` has the laws chosen, in parameters, and `ranking` all those tried."""

    def __init__(self, stays: Stays, states: list[State], watch: Watch, notes: list[str]) -> None:
        self._stays, self._states, self._watch, self._notes = stays, states, watch, notes
        self._moved = stays.source != stays.target
        names = [re.sub(r"\W+", "_", canonical_name(str(state))).strip("_") for state in states]
        pairs = {f"{a}_{b}" for a in names for b in names}
        are_usable = len(pairs) == len(names) ** 2 and all(
            x and f"_{x}".isidentifier() for x in names
        )
        self._names = names if are_usable else [str(n + 1) for n in range(len(states))]
        self.graph, self.ranking = self._empty(), list[dict[str, Any]]()

    def fit(self, law: str | None) -> Estimated:
        if not self._moved.any():
            raise AnalysisError("no history changes its state, so there is no move to fit")
        return self._panel(law) if self._watch.panel else self._exact(law)

    def _empty(self) -> Graph:
        graph: Graph = nx.DiGraph(parameters={})
        graph.add_nodes_from(self._states)
        return graph

    def _estimate(self, graph: Graph, stays: Stays) -> Estimated:
        with held_back(ModelWarning):
            return estimate_model(check(graph), stays, self._watch, None, [])

    def _add(self, graph: Graph, move: tuple[int, int], law: Candidate, time: float) -> str:
        """An edge whose law starts near `time`. Gives the ending of its parameters' names."""
        ending = "_".join(self._names[state] for state in move)
        start = law.values(law.start(max(time, limits.SMALLEST_SCALE), 1)[0])
        graph.graph["parameters"] |= {f"{name}_{ending}": x for name, x in start.items()}
        text = law.text({name: f"{name}_{ending}" for name in start})
        graph.add_edge(*(self._states[state] for state in move), dist=text, clock=ending)
        return ending

    def _panel(self, law: str | None) -> Estimated:
        """A change between inspections may be by way of other states, and need no move."""
        if law not in (None, "exponential"):
            raise ModelError(
                f"with --panel the laws are exponential, not {law}: between inspections the times "
                "of the moves, and so the clocks' ages, are unknown; leave out --law"
            )
        stays = self._stays
        pairs = np.c_[stays.source, stays.target][self._moved]
        moves, counts = np.unique(pairs, axis=0, return_counts=True)
        exposure = np.bincount(stays.source, stays.length)[moves[:, 0]]
        times = dict(zip(map(tuple, moves.tolist()), (exposure / counts).tolist(), strict=True))
        while True:
            self.graph = self._empty()
            rates = {m: f"rate_{self._add(self.graph, m, _EXPONENTIAL, times[m])}" for m in times}
            found = self._estimate(self.graph, stays)
            expected = {
                move: found.parameters[name].value * stays.length[stays.source == move[0]].sum()
                for move, name in rates.items()
                if name in found.unsettled
            }
            if (fewest := min(expected.values(), default=1)) >= 1:
                return found
            for move in (move for move, n in expected.items() if n <= max(fewest, _NO_MOVES)):
                del times[move]
                source, target = (self._states[state] for state in move)
                self._notes.append(
                    f"There is no move from {source!r} to {target!r}: its rate cannot be told "
                    "from 0, since paths through other states explain those rows."
                )

    def _exact(self, law: str | None) -> Estimated:
        stays = self._stays
        stays.refuse(
            ~self._moved & ~stays.censored,
            self._states,
            "is no move, and only a history's last row may repeat its state; delete the row, or "
            "if the states were seen only at inspections, give --panel",
        )
        laws = [candidate(name) for name in ([law] if law else RANKED)]
        parts = [self._best(s, laws) for s in np.unique(stays.source[self._moved]).tolist()]
        return Estimated(
            {name: own for part in parts for name, own in part.parameters.items()},
            linalg.block_diag(*(part.covariance for part in parts)),
            sum(part.loglik for part in parts),
        )

    def _best(self, state: int, laws: list[Candidate]) -> Estimated:
        name, stays = self._states[state], self._stays
        stays = stays.only((stays.source == state) & ~(stays.first & self._watch.aged))
        exits = {
            target: stays.length[stays.target == target]
            for target in np.unique(stays.target[~stays.censored]).tolist()
        }
        if exits.keys() != set(self._stays.target[self._moved & (self._stays.source == state)]):
            raise AnalysisError(
                f"a move from {name!r} is seen only at the end of a first stay, whose age --aged "
                "leaves unknown; add histories, or give a Markov model with --model"
            )
        stays = replace(stays, first=np.zeros(len(stays.length), bool))
        shapeless = [target for target, lengths in exits.items() if not np.ptp(lengths)]
        if laws != [_EXPONENTIAL]:
            self._notes += [
                f"The move from {name!r} to {self._states[target]!r} is seen at one age only, "
                "which cannot show a law's shape, so its law is exponential."
                for target in shapeless
            ]
        laws = [_EXPONENTIAL] if len(shapeless) == len(exits) else laws
        fits = {}
        for law, form in product(laws, ("racing", "drawn") if len(exits) > 1 else (None,)):
            graph, endings = self._empty(), {}
            for target, lengths in exits.items():
                time = lengths.mean() if form == "drawn" else stays.length.sum() / len(lengths)
                own = _EXPONENTIAL if target in shapeless else law
                endings[target] = self._add(
                    graph, (state, target), own, time or stays.length.mean()
                )
            if form == "drawn":
                self._draw(graph, state, endings, {t: len(x) for t, x in exits.items()})
            try:
                if not (found := self._estimate(graph, stays)).unsettled:
                    fits[law.name, form] = graph, found
                    continue
            except AnalysisError:
                pass
            self._notes.append(
                f"In {name!r}, {_title(law.name, form)} is left out: its likelihood has no maximum."
            )
        if not fits:
            raise AnalysisError(
                f"the stays in {name!r} do not determine {'that law' if len(laws) == 1 else 'any'}"
                ": the likelihood has no maximum; add histories, or try --law exponential"
            )
        return self._ranked(name, fits)

    def _draw(
        self, graph: Graph, state: int, endings: dict[int, str], counts: dict[int, int]
    ) -> None:
        """Puts the exits on one clock. The commonest has the chance that the others leave."""
        *others, commonest = sorted(counts, key=counts.__getitem__)
        chances = {target: f"prob_{endings[target]}" for target in others}
        graph.graph["parameters"] |= {chances[t]: counts[t] / sum(counts.values()) for t in others}
        chances[commonest] = " - ".join(["1", *chances.values()])
        for target, chance in chances.items():
            edge = graph.edges[self._states[state], self._states[target]]
            edge.update(clock=f"leave_{self._names[state]}", prob=chance)

    def _ranked(
        self, state: State, fits: dict[tuple[str, str | None], tuple[Graph, Estimated]]
    ) -> Estimated:
        order = sorted(fits, key=lambda key: fits[key][1].aic)
        graph, best = fits[order[0]]
        self.graph.add_edges_from(graph.edges(data=True))
        self.graph.graph["parameters"] |= graph.graph["parameters"]
        rows = [
            {"state": state, "family": family, "form": form, "loglik": own.loglik, "aic": own.aic}
            | {"delta_aic": own.aic - best.aic}
            for family, form in order
            for own in [fits[family, form][1]]
        ]
        self.ranking += rows
        *others, last = [_title(*key) for key in order if fits[key][1].aic <= best.aic + CLOSE_AIC]
        if others:
            self._notes.append(
                f"In {state!r} the data cannot tell apart {', '.join(others)} and {last}: their "
                f"AICs are within {CLOSE_AIC:g} of the best. The intervals hold only if the choice "
                "is right."
            )
        return best


def _title(family: str, form: str | None) -> str:
    return f"{family} ({form})" if form else family
