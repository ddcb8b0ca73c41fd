"""A model with choices as a semi-Markov decision process on its regeneration points."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from mrt._support.arrays import Bools, Floats, Ints
from mrt._support.problems import Problems
from mrt.analysis.cycles import cycles_from
from mrt.errors import AnalysisError
from mrt.model.bound import Model
from mrt.model.earnings import Earning
from mrt.model.instants import find_ties
from mrt.model.options import Option
from mrt.model.regeneration import Ages
from mrt.model.schema import State
from mrt.numerics.policy_iteration import Actions
from mrt.solvers.methods import METHODS


class DecisionProcess:
    """Of a model from `options_model`.

    Its nodes are the regeneration points, whose `states` are listed, and after them any starts
    with aged clocks. `points` has the state or option from which each row's cycle begins.
    """

    def __init__(self, model: Model, discount: float, rtol: float) -> None:
        if model.is_dated:
            raise AnalysisError(
                "a rate or a chance depends on time, and so would the best action; make it "
                "constant, or compare policies over a span with --choose"
            )
        blueprint, self._discount = model.blueprint, discount
        number = {state: index for index, state in enumerate(blueprint.states)}
        home = np.array([number[s.state if isinstance(s, Option) else s] for s in number])
        is_option = home != np.arange(len(home))
        deciding = np.isin(np.arange(len(home)), home[is_option])
        stop = _regenerations(model, deciding)
        begins = is_option.copy()
        begins[blueprint.target[stop & model.live]] = True
        begins[[state for state in model.initial if state not in model.first_runs]] = True
        points = np.flatnonzero(begins & ~deciding)
        self.points = points = points[np.argsort(home[points], kind="stable")]
        if not model.markov:
            _refuse_ties(model, points[is_option[points]])
        own, node = np.unique(home[points], return_inverse=True)
        self.states = [blueprint.states[state] for state in own.tolist()]
        self._offered = [blueprint.states[point] for point in points.tolist()]

        aged = np.array(list(model.first_runs), dtype=np.intp)
        parts = [cycles_from(model.when_new, points, stop, discount, rtol)]
        parts += [cycles_from(model, aged, stop, discount, rtol)] if len(aged) else []
        self.method = max((name for part in parts for name in part.methods), key=METHODS.index)
        self.error = max(part.error for part in parts) + model.truncation_error
        self._time = sparse.vstack([part.time for part in parts], format="csr")
        self._passages = sparse.vstack([part.passages for part in parts], format="csr")
        self._node = np.append(node, len(own) + np.arange(len(aged)))

        edges, size = np.flatnonzero(stop & model.live), len(own) + len(aged)
        ends = own.searchsorted(blueprint.target[edges])
        leading = sparse.csr_array((np.ones(len(edges)), (edges, ends)), shape=(len(stop), size))
        self._moves = self._passages @ leading
        self._moves.eliminate_zeros()
        #: By node: the chance of starting there.
        self.start = np.array(
            [model.initial.get(s, 0.0) * (s not in model.first_runs) for s in own.tolist()]
            + [model.initial[state] for state in aged.tolist()]
        )

    def actions(self, earning: Earning) -> Actions:
        cost: Floats = self._time @ earning.by_state + self._passages @ earning.by_edge
        return Actions(self._node, self._moves, self._time.sum(axis=1), cost, self._discount)

    def rows_of(self, policy: Mapping[State, str]) -> Ints:
        """Each node's row under a policy, or its first if that says nothing."""
        rows = np.unique(self._node, return_index=True)[1]
        for row, option in enumerate(self._offered):
            if isinstance(option, Option) and policy.get(option.state) == option.action:
                rows[self._node[row]] = row
        return rows

    def policy_of(self, rows: Ints) -> dict[State, str]:
        chosen = (self._offered[row] for row in rows[: len(self.states)].tolist())
        return {option.state: option.action for option in chosen if isinstance(option, Option)}


def _regenerations(model: Model, deciding: Bools) -> Bools:
    """The edges that end a cycle. All that enter a `deciding` state must be among them."""
    blueprint, ages = model.blueprint, Ages(model)

    def refusal(state: int, clock: int, where: str, remedy: str) -> AnalysisError:
        return AnalysisError(
            f"{blueprint.state_name(state)}: its decision is not at a regeneration, since "
            f"{blueprint.clock_name(clock)} has an age {where}, on which the best action would "
            f"depend; {remedy}, or hold one action with --choose (in Python, choose)"
        )

    aged_entries = deciding[blueprint.target] & model.live & ~ages.regenerates
    for edge in np.flatnonzero(aged_entries).tolist():
        state, clock = int(blueprint.target[edge]), ages.carried(edge)[0]
        remedy = "restart the clock on that edge, decide in a state where it starts anew"
        raise refusal(state, clock, f"on {blueprint.edge_name(edge)}", remedy)
    for state in (state for state in model.initial if deciding[state]):
        for clock in blueprint.ages.keys() & model.present(state):
            ageing = (model.rate[model.live & (blueprint.clock == clock)] == 0).any()
            if ageing and blueprint.ages[clock].number(model.parameters):
                raise refusal(state, clock, "at the start", "remove the age")
    # Where nothing more can happen, the ages of paused clocks no longer matter.
    return ages.regenerates | ~np.isin(blueprint.target, blueprint.source[model.live])


def _refuse_ties(model: Model, options: Ints) -> None:
    """The model's own check looked only at what can happen before the first decision."""
    problems = Problems()
    find_ties(replace(model.when_new, initial=dict.fromkeys(options.tolist(), 1.0)), problems)
    problems.raise_any()
