"""Settings of a graph that cannot act.

One that was probably meant to change the numbers is refused. One that only asks for what holds
anyway gets a warning. A file with either still opens, so that it can be mended.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems
from mrt.laws.base import Law
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.time_units import SPELLINGS, fitted_units

_opening = ContextVar("opening", default=False)


@contextmanager
def only_opening() -> Iterator[None]:
    """For loading, drawing and saving, which give no number: refusals become warnings."""
    token = _opening.set(True)
    try:
        yield
    finally:
        _opening.reset(token)


def is_only_opening() -> bool:
    return _opening.get()


def refuse_inert(problems: Problems, place: str, problem: str) -> None:
    if _opening.get():
        warn_of_model(f"{place}: {problem}")
    else:
        problems.add(place, problem)


def refuse_mixed_units(
    attributes: Mapping[str, Any], problems: Problems, parts: Mapping[str, Any] | None = None
) -> None:
    """A fit, and a graph among the `parts`, may record a unit of time, which converts nothing."""
    fits = {f"the fit {n!r}": u for n, u in fitted_units(attributes.get("uncertainty")).items()}
    given = {"the model": attributes.get("time_unit"), **fits, **(parts or {})}
    places = {SPELLINGS.get(str(unit).strip().casefold()): place for place, unit in given.items()}
    if len(found := [f"{place} is in {unit}" for unit, place in places.items() if unit]) > 1:
        remedy = "give the model one time_unit, and fit or restate the others in it"
        refuse_inert(problems, "time_unit", f"{' and '.join(found)}; {remedy}")


def refuse_pauses_after_expiry(blueprint: Blueprint, problems: Problems) -> None:
    for state, clock in _pauses_after_expiry(blueprint):
        refuse_inert(
            problems,
            f"{blueprint.state_name(state)}, paused",
            f"{blueprint.clock_name(clock)} has just expired on every way into this state, so it "
            "has no age to keep and starts anew; remove it from paused, or for minimal repair give "
            f"those edges restoration = {{ {blueprint.clock_names[clock]} = 0 }}",
        )


def _pauses_after_expiry(blueprint: Blueprint) -> Iterator[tuple[int, int]]:
    """Each (state, clock) where the clock is paused, though only its own expiry leads there.

    The user probably means minimal repair. But an expired clock has no age to keep, so the unit
    would come back as new.
    """
    if not blueprint.paused:
        return
    least, most = np.full((2, len(blueprint.states)), [[np.iinfo(int).max], [-1]])
    np.minimum.at(least, blueprint.target, blueprint.clock)
    np.maximum.at(most, blueprint.target, blueprint.clock)
    memoryless = [
        law.constant_rate is not None if isinstance(law, Law) else law.is_exponential
        for law in blueprint.laws
    ]
    ageing = set(blueprint.clock[~np.array(memoryless, bool)[blueprint.law]].tolist())
    most[blueprint.target[list(blueprint.restoration)]] = -1
    for state, clocks in blueprint.paused.items():
        clock = int(most[state])
        if least[state] == clock and clock in clocks & ageing and state not in blueprint.initial:
            yield from [(state, clock)] if clock not in _clocks_of_edges(blueprint, state) else ()


def warn_of_needless_settings(model: Model) -> None:
    for message in (*_needless_pauses(model), *_needless_restarts(model)):
        warn_of_model(message)
    ranked = np.flatnonzero(model.priority)
    if len(ranked) and not any(law.has_atoms for law in model.laws):
        warn_of_model(
            f"{model.blueprint.edge_name(ranked[0])}: priority only orders fixed clocks that "
            "expire at one instant, and the model has none; to let one job interrupt another, "
            "list the other's clock under paused"
        )


def _needless_pauses(model: Model) -> Iterator[str]:
    """The clocks whose pauses change nothing: they keep no age, and stop no edge."""
    blueprint = model.blueprint
    unused = {clock: state for state, clocks in blueprint.paused.items() for clock in clocks}
    acting = {*blueprint.clock[blueprint.idle].tolist()}
    acting.update(*blueprint.restoration.values())
    acting.update(*(blueprint.paused.get(state, ()) for state in blueprint.initial))
    for edge in np.flatnonzero(np.isin(blueprint.target, list(blueprint.paused))).tolist():
        if acting >= unused.keys():
            return
        running = _clocks_of_edges(blueprint, blueprint.source[edge]) - {blueprint.clock[edge]}
        acting |= running & blueprint.paused[blueprint.target[edge]]
    for clock in sorted(unused.keys() - acting - {c for _, c in _pauses_after_expiry(blueprint)}):
        yield (
            f"{blueprint.state_name(unused[clock])}, paused: {blueprint.clock_name(clock)} never "
            "comes here with an age, so it starts anew afterwards; remove it, or list it in each "
            "state on the way"
        )


def _needless_restarts(model: Model) -> Iterator[str]:
    """Clocks that start anew, or are dropped, on all their edges anyway."""
    blueprint = model.blueprint
    needless: dict[int, int] = {}
    acting = set[int]()
    for edge, clocks in blueprint.restart.items():
        for clock in clocks - acting:
            target = int(blueprint.target[edge])
            there = _clocks_of_edges(blueprint, target).union(blueprint.paused.get(target, ()))
            if clock != blueprint.clock[edge] and clock in there:
                acting.add(clock)
            else:
                needless.setdefault(clock, edge)
    for clock in sorted(needless.keys() - acting):
        yield (
            f"{blueprint.edge_name(needless[clock])}, restart: {blueprint.clock_name(clock)} keeps "
            "no age here anyway; remove it, or move it to an edge across which the clock runs on"
        )


def _clocks_of_edges(blueprint: Blueprint, state: int) -> set[int]:
    return set(blueprint.clock[slice(*blueprint.first_edge[state : state + 2])].tolist())
