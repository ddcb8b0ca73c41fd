"""`policy`: the best action in each state."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mrt._support.arrays import EPSILON, Floats, Ints
from mrt._support.notices import out_of_reach, warn_of_accuracy
from mrt._support.problems import Problems, suggest
from mrt.analysis.analysis import checked_rtol
from mrt.analysis.arguments import checked_number
from mrt.analysis.decisions import DecisionProcess
from mrt.analysis.display import method_line, number_text
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike, Source, as_source, named_state
from mrt.laws.formulas import canonical_name
from mrt.model.actions import checked_policy, offered_actions
from mrt.model.bound import Model
from mrt.model.check import check
from mrt.model.configure import configure
from mrt.model.earnings import Earning
from mrt.model.measures import total_names, totals
from mrt.model.options import options_model
from mrt.model.schema import Graph, State
from mrt.numerics.errors import OutOfReach
from mrt.numerics.policy_iteration import TimelessCycleError, Values, best_policy, evaluate
from mrt.systems.description import System

# The text of a result lists no more choices than this.
_MOST_SHOWN = 20
# A value within this part of some state's own rate has spent three digits on repeating that rate.
_NEAR = 1e-3


@dataclass(frozen=True, repr=False)
class Policy:
    """The result of `policy`.

    Attributes
    ----------
    objective : str
        The measure that was made least or greatest.
    value : float
        Its long-run rate from the model's start, or with a discount its total.
    policy : dict of state to str
        The action to take in each state that has several.
    relative_values : dict of state to float
        For each regeneration point, how much more the total is from there than from the start.
        Only states with the same long-run rate can be compared. With a discount, the total itself.
    discount : float or None
        The discount rate.
    method : str
        How the model was solved.
    error : float
        The estimated relative error of `value`.
    model : networkx.DiGraph
        A copy of the model with this policy, which every function takes.

    Examples
    --------
    >>> import mrt
    >>> best = mrt.policy("condition-based-repair", minimize="cost")
    >>> round(mrt.analyze(best.model).availability, 4)
    0.9361
    """

    objective: str
    value: float
    policy: dict[State, str]
    relative_values: dict[State, float]
    discount: float | None
    method: str
    error: float
    model: Graph

    def __repr__(self) -> str:
        kind = f"total, discounted at {self.discount:g}" if self.discount else "long-run rate"
        lines = [f"Best {self.objective}: {number_text(self.value, self.error)} ({kind})"]
        lines += [f"{state}: {action}" for state, action in self.policy.items()][:_MOST_SHOWN]
        if (more := len(self.policy) - _MOST_SHOWN) > 0:
            lines.append(f"and {more:,} more")
        return "\n".join([*lines, method_line(self.method, self.error)])


def policy(
    G: ModelLike,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    discount: float | None = None,
    choose: Mapping[State, str] | None = None,
    rtol: float | None = None,
) -> Policy:
    """The best action in each state, by policy iteration on the embedded chain.

    The policy is the best from every state at once. The model's own ``policy`` is only where the
    search starts, so it comes back unchanged if none is better.

    Parameters
    ----------
    G : networkx.DiGraph, str, path or callable
        The model, in any form that `load` takes. Some of its edges have an ``action``.
    minimize, maximize : str
        Give one: a measure or formula that is linear in the rates, such as a reward,
        ``availability`` or a profit.
    discount : float, optional
        Optimise the total in which an amount at the time t counts exp(-discount t) times, and not
        the long-run rate.
    choose : mapping, optional
        Actions to hold fixed, by state.
    rtol : float, default 1e-6
        The relative accuracy to aim for.

    Returns
    -------
    Policy
        The actions, their value, and the model that takes them.

    Raises
    ------
    ModelError
        If the model is not valid under some action.
    AnalysisError
        If there is no choice, the measure is not linear in the rates, a decision is not at a
        regeneration, or a cycle cannot be solved.

    Examples
    --------
    >>> import mrt
    >>> best = mrt.policy("condition-based-repair", minimize="cost")
    >>> round(best.value, 5), best.policy
    (0.43379, {'slight': 'run', 'marked': 'run', 'severe': 'repair'})
    """
    if (minimize is None) == (maximize is None):
        raise AnalysisError("give either minimize or maximize, with the name of a measure")
    name = canonical_name(str(maximize if minimize is None else minimize))
    rate = 0.0 if discount is None else checked_number("discount", discount, 0)
    rtol = checked_rtol(rtol)
    source = as_source(G)
    source = replace(source, choices={**source.choices, **(choose or {})}).asking([name])
    with source.naming_the_file():
        graph, given, model = _with_options(source)
        sign = -1 if minimize is None else 1
        earning = Earning(*(sign * amounts for amounts in _earning(model, name)))
        process = DecisionProcess(model, rate, rtol)
        rows, value, relative, error = _least(process, earning, process.rows_of(given), rtol)
        chosen = configure(graph, policy=process.policy_of(rows))
        check(chosen)
    if error > rtol:
        warn_of_accuracy(f"for the best {name}, an accuracy of {out_of_reach(rtol, error)}")
    return Policy(
        objective=name,
        value=sign * value + 0.0,
        policy={s: a for s in graph if (a := chosen.graph["policy"].get(s))},
        relative_values=dict(zip(process.states, (sign * relative + 0.0).tolist(), strict=False)),
        discount=rate or None,
        method=f"policy iteration ({process.method})",
        error=error,
        model=chosen,
    )


def _with_options(source: Source) -> tuple[Graph, dict[State, str], Model]:
    """The graph, its own policy, and its model with options for all choices that are not held."""
    problems = Problems()
    graph = source.described(None, problems)
    if isinstance(graph, System):
        raise AnalysisError(
            "a system of components has no choices, since each component keeps its own policy; "
            "write the decision as a state graph with actions, or use optimize on a parameter"
        )
    offered = offered_actions(graph)
    given = checked_policy(graph, offered, graph.graph.get("policy"), problems)
    problems.raise_any()
    if not any(actions[1:] for actions in offered.values()):
        raise AnalysisError(
            "no state has a choice; give the edges of some state two or more values of action, "
            "or use optimize on a parameter"
        )
    held = {named_state(graph, state) for state in source.choices}
    choices = {state: own for state, own in offered.items() if own[1:] and state not in held}
    return graph, given, options_model(graph, choices, problems)


def _earning(model: Model, name: str) -> Earning:
    """The amounts by state and by edge of a measure that is linear in the rates."""
    blueprint = model.blueprint
    if name not in blueprint.measure_names:
        raise AnalysisError(f"unknown measure {name!r}; {suggest(name, blueprint.measure_names)}")
    if name not in (linear := total_names(blueprint)):
        raise AnalysisError(
            f"{name!r} is not linear in the long-run rates, so it is no sum of what each action "
            f"earns; choose one of {', '.join(linear)}, or a sum of multiples of them"
        )
    names = blueprint.rate_names
    units = dict(zip(names, np.eye(len(names), len(names) + 1, 1), strict=True))
    constant, *ends = totals(model, units, np.ones(len(names) + 1))[name]
    by_state, by_edge = np.full(len(blueprint.states), constant), np.zeros(len(blueprint.source))
    for rate, end in zip(names, ends, strict=True):
        by_state += (end - constant) * model.earnings[rate].by_state
        by_edge += (end - constant) * model.earnings[rate].by_edge
    if not (np.isfinite(by_state).all() and np.isfinite(by_edge).all()):
        raise AnalysisError(f"{name!r} is undefined at these parameters; look for a division by 0")
    return Earning(by_state, by_edge)


def _least(
    process: DecisionProcess, earning: Earning, rows: Ints, rtol: float
) -> tuple[Ints, float, Floats, float]:
    """The rows of least cost, their value from the start, the relative values, and the error."""
    discount = process.actions(earning).discount

    def mean_rate(values: Values) -> float:
        by_node = values.rates.sum(axis=1) + discount * values.relative.sum(axis=1)
        return float(process.start @ by_node)

    try:
        rows, values, resolution = best_policy(process.actions(earning), rows)
        # Availabilities near 1 differ only in their last digits. Less the rate of the usual
        # states, they are unavailabilities, which keep them all.
        usual = float(earning.by_state[np.abs(earning.by_state - mean_rate(values)).argmin()])
        if abs(mean_rate(values) - usual) < _NEAR * abs(usual):
            earning = earning._replace(by_state=earning.by_state - usual)
            rows, values, resolution = best_policy(process.actions(earning), rows)
        else:
            usual = 0.0
        rate, gross = usual + mean_rate(values), abs(mean_rate(values))
        # Where gains and losses cancel, the error is that of their sizes.
        if min(map(np.min, earning)) < 0 < max(map(np.max, earning)):
            gross = mean_rate(evaluate(process.actions(Earning(*map(abs, earning))).taking(rows)))
    except TimelessCycleError as cycle:
        raise AnalysisError(
            f"state {process.states[cycle.args[0]]!r}: the best actions go round a cycle that "
            "takes no time; give one of its edges a duration"
        ) from None
    except OutOfReach as obstacle:
        raise AnalysisError(
            f"policy iteration cannot solve this model: {obstacle}; give a discount rate, or "
            "start from a better policy"
        ) from None
    if resolution.max() > rtol:
        warn_of_accuracy(
            f"state {process.states[resolution.argmax()]!r}: it lies "
            "beyond moves so rare that its actions cannot be compared, so a better policy may exist"
        )
    error = max((process.error + values.error) * gross / (abs(rate) or gross or 1), EPSILON)
    relative = values.relative.sum(axis=1)
    if discount:
        return rows, rate / discount, relative + usual / discount, error
    return rows, rate, relative - process.start @ relative, error
