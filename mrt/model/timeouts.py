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
    ageing = np.isin(blueprint.clock, blueprint.clock[model.live & (model.rate == 0)])
    # By timer: the clocks that start whenever it does, and the states where that happens.
    partners: dict[int, set[int]] = {}
    starts: dict[int, set[int]] = {}
    # By (job, timer): whether the first one's expiry ever ends the second; the suspect edges.
    ends, suspects = set[tuple[int, int]](), dict[tuple[int, int], list[int]]()

    def start(state: int, new: set[int]) -> None:
        for clock in new:
            partners[clock] = partners.get(clock, new) & new
            starts.setdefault(clock, set()).add(state)

    timers = set(blueprint.clock[ageing].tolist())
    for state in model.initial:
        start(state, model.present(state))
    for edge in np.flatnonzero(model.live & (blueprint.source != blueprint.target)).tolist():
        source, target, job = (
            int(x[edge]) for x in (blueprint.source, blueprint.target, blueprint.clock)
        )
        kept, there = model.kept(edge), model.present(target)
        start(target, there - kept)
        ends.update((job, clock) for clock in model.present(source) - there)
        for timer in kept & timers if job in there else ():
            suspects.setdefault((job, timer), []).append(edge)
    for (job, timer), edges in suspects.items():
        if job in partners.get(timer, ()) and {(job, timer), (timer, job)} <= ends:
            for edge in [e for e in edges if blueprint.target[e] in starts[timer]][:1]:
                name = blueprint.clock_names[timer]
                warn_of_model(
                    f"clock {name!r} always starts with {blueprint.clock_name(job)}, but keeps its "
                    f"age when that starts again on {blueprint.edge_name(edge)}; if it is to time "
                    "each run anew, list it in that edge's restart"
                )
