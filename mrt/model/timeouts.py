"""A warning of a common slip: a timer that outlives the job that it started with.

A patience time races a repair. When that repair ends and the next begins in one transition, the
timer keeps its age unless the edge restarts it, and the next job gets only what is left.
"""

import numpy as np

from mrt._support.notices import warn_of_model
from mrt.model.bound import Model


def warn_of_timers_that_outlive_their_jobs(model: Model) -> None:
    blueprint, named = model.blueprint, len(model.blueprint.clock_names)
    if named < 2 or model.markov:
        return
    timers = set(blueprint.clock[model.live & (model.rate == 0)].tolist())
    moves = np.flatnonzero(model.live & (blueprint.source != blueprint.target))
    columns = (blueprint.source[moves], blueprint.target[moves], blueprint.clock[moves])
    edges = list(zip(moves.tolist(), *(column.tolist() for column in columns), strict=True))
    # By (job, timer): the edges on which the job starts again and the timer keeps its age.
    suspects: dict[tuple[int, int], list[int]] = {}
    for edge, _, target, job in edges:
        for timer in model.kept(edge) & timers if job in model.present(target) else ():
            suspects.setdefault((job, timer), []).append(edge)
    if not suspects:
        return
    # By timer: the clocks that start whenever it does, and the states where that happens.
    partners: dict[int, set[int]] = {}
    starts: dict[int, set[int]] = {}
    # The pairs of clocks in which the first one's expiry ever ends the second.
    ends: set[tuple[int, int]] = set()

    def start(state: int, new: set[int]) -> None:
        for clock in new:
            partners[clock] = partners.get(clock, new) & new
            starts.setdefault(clock, set()).add(state)

    for state in model.initial:
        start(state, model.present(state))
    for edge, source, target, job in edges:
        there = model.present(target)
        start(target, there - model.kept(edge))
        ends.update((job, clock) for clock in model.present(source) - there)
    for (job, timer), suspected in suspects.items():
        if job in partners.get(timer, ()) and {(job, timer), (timer, job)} <= ends:
            for edge in [e for e in suspected if blueprint.target[e] in starts[timer]][:1]:
                name = blueprint.clock_names[timer]
                warn_of_model(
                    f"clock {name!r} always starts with {blueprint.clock_name(job)}, but keeps its "
                    f"age when that starts again on {blueprint.edge_name(edge)}; if it is to time "
                    "each run anew, list it in that edge's restart"
                )
