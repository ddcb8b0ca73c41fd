"""The likelihood of a Markov model whose states are seen only at inspections.

With the rate matrix Q and P(t) = exp(Q t), a unit seen in i, and after a time t in j, gives

    P_ij(t),    or if it has just entered j,    sum over k of P_ik(t) q_kj.

Entries into such states are never missed, so P has only the paths with none.
Sources: Kalbfleisch and Lawless, JASA 80 (1985); Jackson, J. Stat. Softw. 38(8) (2011).
"""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from mrt._support.arrays import Bools, Floats
from mrt.errors import ModelError
from mrt.model.bound import Model
from mrt.numerics.exponential import Propagator, with_sink
from mrt.records.histories.reading import Stays

# Each step of a search squares dense matrices, which with more states takes minutes in all.
_MOST_STATES = 200


class PanelLikelihood:
    def __init__(self, model: Model, stays: Stays, exact: list[int]) -> None:
        _require_markov(model)
        states = model.blueprint.states
        self._is_exact = np.isin(np.arange(len(states)), exact)
        entered = self._is_exact[stays.target] & (stays.source != stays.target)
        self._refuse_impossible(model, stays, entered)
        #: By the state seen first: the distinct lengths, ends and counts.
        self._groups = {}
        for state in np.unique(stays.source).tolist():
            ends = np.c_[stays.length, stays.target + len(states) * entered][stays.source == state]
            distinct, counts = np.unique(ends, axis=0, return_counts=True)
            self._groups[state] = distinct[:, 0], distinct[:, 1].astype(np.intp), counts
        self._scale = float(np.median(stays.length[stays.length > 0]))

    def __call__(self, model: Model) -> float:
        rates, total = self._rates(model), 0.0
        size, unseen = len(rates), rates * ~self._is_exact
        flow = with_sink(unseen - np.diag(rates.sum(axis=1)), rates @ self._is_exact)
        propagator = Propagator(flow, self._scale)
        # A row for being in each state, and then one for entering each.
        weights = np.vstack([np.eye(size), rates.T])
        for state, (lengths, ends, counts) in self._groups.items():
            chances = propagator(np.eye(1, size + 1, state), lengths)[:, 0, :size]
            total += counts @ np.log(np.einsum("ij,ij->i", chances, weights[ends]))
        return float(total)

    @staticmethod
    def _rates(model: Model) -> Floats:
        """Between different states, since no inspection sees a self-loop."""
        blueprint, size = model.blueprint, len(model.blueprint.states)
        rates, moves = np.zeros((size, size)), blueprint.source != blueprint.target
        flows = model.rate * model.prob * model.live * moves
        np.add.at(rates, (blueprint.source, blueprint.target), flows)
        return rates

    def _refuse_impossible(self, model: Model, stays: Stays, entered: Bools) -> None:
        states, moves = model.blueprint.states, self._rates(model) > 0
        reached = np.isfinite(shortest_path(moves & ~self._is_exact, unweighted=True))
        ends = stays.source, stays.target
        stays.refuse(
            ~np.where(entered, (reached @ moves)[ends], reached[ends]),
            states,
            "has no path in the model"
            + (" without an entry into a state of --exact" if self._is_exact.any() else "")
            + "; correct the row, or add the move",
        )
        at_once = np.where(entered, moves[ends], stays.source == stays.target)
        stays.refuse(
            (stays.length == 0) & ~at_once, states, "takes no time; correct one of the two"
        )


def _require_markov(model: Model) -> None:
    blueprint = model.blueprint
    if len(blueprint.states) > _MOST_STATES:
        raise ModelError(f"--panel takes up to {_MOST_STATES} states; merge some")
    for state in range(len(blueprint.states)):
        for clock, _ in model.ageing(state):
            raise ModelError(
                f"{blueprint.clock_name(clock)} is not exponential, and with --panel all must be: "
                "between inspections the times of the moves, and so the clocks' ages, are unknown; "
                "give it one exponential law, or record when each move was made"
            )
