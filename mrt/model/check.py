"""From a graph to a checked model, with every fault reported at once."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems
from mrt.errors import ModelError
from mrt.laws.calendar_time import checked_chances
from mrt.model.binding import Binder
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.inert import warn_of_needless_settings
from mrt.model.instants import find_ties, find_zero_time_cycles
from mrt.model.periodic import warn_of_missing_periodic_clocks
from mrt.model.questions import check_questions
from mrt.model.reader import read
from mrt.model.regeneration import find_changed_laws, find_partly_stopped_clocks
from mrt.model.restoration import check_restorations
from mrt.model.schema import Graph
from mrt.model.timeouts import warn_of_timers_that_outlive_their_jobs
from mrt.numerics.connectivity import reachable


def check(graph: Graph, problems: Problems | None = None) -> Model:
    """The checked model of a graph, or a ModelError that lists all that is wrong with it."""
    problems = Problems() if problems is None else problems
    model = bind(read(graph, problems), {}, problems)
    # What one policy never reaches or needs, another may.
    if not model.blueprint.has_choices:
        _warn_of_unreachable_states(model.blueprint)
        warn_of_needless_settings(model)
    warn_of_missing_periodic_clocks(model)
    warn_of_timers_that_outlive_their_jobs(model)
    return model


def bind(
    blueprint: Blueprint, changes: Mapping[str, float], problems: Problems | None = None
) -> Model:
    """The checked model of a blueprint, with some parameters changed."""
    problems = Problems() if problems is None else problems
    model = Binder(blueprint, changes, problems).model()
    if not problems:
        check_questions(model, problems)
    find_partly_stopped_clocks(model, problems)
    if blueprint.restoration and not problems:
        check_restorations(model, problems)
    if not model.markov:
        find_changed_laws(model, problems)
        # Restored ages are too many to list, and the simulator refuses the ties that it meets.
        if not find_zero_time_cycles(model, problems) and not model.restoration:
            find_ties(model, problems)
    problems.raise_any()
    return model


def check_dated_chances(model: Model, horizon: float) -> None:
    """Those that depend on the time need be valid only up to the last time that is asked for."""
    blueprint, problems, clocks = model.blueprint, Problems(), dict[tuple[int, int], list[int]]()
    for edge in model.dated_prob:
        clocks.setdefault((blueprint.source.item(edge), blueprint.clock.item(edge)), []).append(
            edge
        )
    for edges in clocks.values():
        with problems.at(f"{blueprint.edge_name(edges[0])}, prob"):
            checked_chances([model.dated_prob[edge] for edge in edges], horizon)
    problems.raise_any()


def bind_along(blueprint: Blueprint, changes: Mapping[str, Floats]) -> Iterator[tuple[Ints, Model]]:
    """Groups of points with one structure: their places, and a model that has them as its axis.

    Points that are not valid, or that differ in more than an axis holds, are left out.
    """
    for members, axis in Binder(blueprint, changes, Problems()).axes():
        with suppress(ModelError):
            first = bind(blueprint, {name: float(x[members[0]]) for name, x in changes.items()})
            yield members, replace(first, axis=axis)


def _warn_of_unreachable_states(blueprint: Blueprint) -> None:
    found = reachable(
        len(blueprint.states), blueprint.source, blueprint.target, np.array(list(blueprint.initial))
    )
    if not found.all():
        lost = np.flatnonzero(~found)
        names = ", ".join(repr(blueprint.states[state]) for state in lost[:8])
        names += f" and {len(lost) - 8} more" if len(lost) > 8 else ""
        warn_of_model(
            f"unreachable from the initial state: {names}; add a transition that leads there, "
            "or check the spelling and `initial`"
        )
