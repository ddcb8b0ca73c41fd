"""The actions that states offer, and the edges that exist once a policy has chosen among them."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from mrt._support.problems import Problems, brief, suggest
from mrt.errors import ModelError
from mrt.laws.formulas import canonical_name
from mrt.model.schema import Graph, State, is_blank

# A message lists no more states than this.
_MOST_NAMED = 5
_tidy = lru_cache(maxsize=1024)(canonical_name)


def action_name(value: object) -> str:
    """Empty for an edge that exists under every action."""
    return "" if value is None or is_blank(value) else _tidy(str(value))


def offered_actions(graph: Graph) -> dict[State, list[str]]:
    """The actions of each state that has any, in the order of its edges."""
    found: dict[State, dict[str, None]] = {}
    for state, _, given in graph.edges(data="action"):
        if action := action_name(given):
            found.setdefault(state, {})[action] = None
    return {state: list(actions) for state, actions in found.items()}


def policy_table(given: Any) -> dict[State, str]:
    """A policy as it is written, with tidy names and no blanks."""
    if is_blank(given):
        return {}
    if not hasattr(given, "items"):
        raise ModelError(
            f"{brief(given)} is not a table; give state = action for each, or if this is an "
            "attribute of your own, rename it, since mrt uses that name"
        )
    return {state: name for state, action in given.items() if (name := action_name(action))}


def checked_policy(
    graph: Graph, offered: Mapping[State, list[str]], given: Any, problems: Problems
) -> dict[State, str]:
    """Those of the choices `given` that can be made. The others are noted as faults."""
    table, found = {}, {}
    with problems.at("policy"):
        table = policy_table(given)
    for state, action in table.items():
        place = f"policy, state {state!r}"
        if state not in graph:
            problems.add("policy", f"unknown state {brief(state)}; {suggest(state, graph)}")
        elif state not in offered:
            problems.add(place, "has no actions; remove the choice, or give its edges an action")
        elif action not in offered[state]:
            problems.add(place, f"unknown action {action!r}; {suggest(action, offered[state])}")
        else:
            found[state] = action
    return found


def open_choices(graph: Graph) -> dict[State, list[str]]:
    """The states with several actions of which the policy says nothing."""
    given = graph.graph.get("policy")
    settled = policy_table(given) if hasattr(given, "items") else {}
    return {s: own for s, own in offered_actions(graph).items() if own[1:] and s not in settled}


def refuse_open_choices(graph: Graph, problems: Problems, of_component: bool = False) -> None:
    if not (undecided := open_choices(graph)):
        return
    (state, actions), *others = undecided.items()
    more = ", ".join(repr(other) for other, _ in others[:_MOST_NAMED])
    more += f" and {len(others) - _MOST_NAMED:,} more" if others[_MOST_NAMED:] else ""
    remedy = (
        f'give this component its own policy = {{ "{state}" = "{actions[0]}" }}'
        if of_component
        else "find the best with mrt policy MODEL --minimize MEASURE (in Python, mrt.policy), or "
        f'name one with --choose "{state}={actions[0]}" (in the model, policy)'
    )
    problems.add(
        f"state {state!r}",
        f"the choice of {' or '.join(map(repr, actions))} is open"
        f"{f', as are those in {more}' if others else ''}; {remedy}",
    )


def existing(graph: Graph, problems: Problems) -> list[bool]:
    """For each edge, whether it exists. The first action stands in where a choice is open."""
    offered = offered_actions(graph)
    chosen = {state: actions[0] for state, actions in offered.items()}
    chosen |= checked_policy(graph, offered, graph.graph.get("policy"), problems)
    return [
        action_name(given) in ("", chosen.get(state))
        for state, _, given in graph.edges(data="action")
    ]


def existing_edges(graph: Graph) -> Iterator[tuple[State, State, dict[str, Any]]]:
    """With their attributes, in the order in which a blueprint numbers them."""
    marks = existing(graph, Problems())
    return (edge for edge, exists in zip(graph.edges(data=True), marks, strict=True) if exists)
