"""The first runs of clocks that have an age at the start.

If a clock draws the law with the survival function S_k with the chance w_k, then at the age a it
has drawn that law with the chance

    w_k S_k(a) / Σ_j w_j S_j(a),

and has the residual of that law left.
"""

from dataclasses import replace

from mrt._support.arrays import EPSILON
from mrt._support.problems import Problems
from mrt.errors import ModelError
from mrt.laws.residual import LEAST_SURVIVAL, residual, survival, unreached
from mrt.model.bound import Clock, Draw, FirstRun, Model
from mrt.model.reader import UNREADABLE
from mrt.model.regeneration import same_law


def with_ages(model: Model, ages: dict[int, float], problems: Problems) -> Model:
    """The model with its `first_runs`, whose laws follow its own. A NaN age is already reported."""
    blueprint = model.blueprint
    aged = replace(model, laws=list(model.laws), first_runs={}, drawn_as={})
    places: dict[tuple[int, float], int] = {}
    for name, age in ages.items():
        with problems.at(f"ages, {blueprint.clock_name(name)}"):
            if age < 0:
                raise ModelError(f"the age is {age:g}; give a time of 0 or more")
            stopped = blueprint.source[model.never & (blueprint.clock == name)]
            if not any(name in model.present(s) or s in stopped for s in blueprint.initial):
                raise ModelError(
                    "it neither runs nor is paused at the start, so it has no age there; remove "
                    "the age, list the clock under paused in the initial state, or change initial"
                )
            for state in model.initial if age > 0 else ():
                clock = _as_it_first_runs(model, state, name)
                if clock and not clock.memoryless:
                    draws = _draws(aged, clock, age, places)
                    aged.first_runs.setdefault(state, {})[name] = FirstRun(age, draws)
    return aged


def _as_it_first_runs(model: Model, start: int, name: int) -> Clock | None:
    """The clock as it runs in `start`, or if it is paused there, where it next runs.

    None if it never runs with the age that it has at the start.
    """
    blueprint, found = model.blueprint, dict[int, Clock]()
    order, seen = [start], {start}
    for state in order if name in model.present(start) else ():
        if name in model.clocks(state):
            found[state] = model.clocks(state)[name]
            continue
        for edge in blueprint.edges_from(state):
            target = int(blueprint.target[edge])
            if target not in seen and model.live[edge] and name in model.kept(edge):
                seen.add(target)
                order.append(target)
    if not found:
        return None
    (first, clock), *others = found.items()
    for state, other in others:
        if not same_law(model, clock, other):
            raise ModelError(
                f"it is paused at the start, and goes on under one law in "
                f"{blueprint.state_name(first)} and another in {blueprint.state_name(state)}; "
                "use one law, or name two clocks"
            )
    return clock


def _draws(
    model: Model, clock: Clock, age: float, places: dict[tuple[int, float], int]
) -> tuple[Draw, ...]:
    """Adds the residual laws to the model. Like clocks of one age share theirs, in `places`."""
    laws = [model.laws[branch.law] for branch in clock.branches]
    if any(law is UNREADABLE for law in laws):
        return tuple(Draw(i, b.law, b.weight) for i, b in enumerate(clock.branches))
    chances = [survival(law, age) for law in laws]
    weights = [b.weight * chance for b, chance in zip(clock.branches, chances, strict=True)]
    reached = [i for i, chance in enumerate(chances) if chance >= LEAST_SURVIVAL and weights[i]]
    total = sum(weights[i] for i in reached)
    if not total or sum(weights) - total > len(weights) * EPSILON * total:
        missed = [law for i, law in enumerate(laws) if i not in reached]
        raise ModelError(unreached(max(missed, key=lambda law: law.support[1]), age))
    draws = []
    for i in reached:
        if (key := (clock.branches[i].law, age)) not in places:
            places[key] = len(model.laws)
            model.drawn_as[places[key]] = clock.branches[i].law
            model.laws.append(residual(laws[i], age))
        draws.append(Draw(i, places[key], weights[i] / total))
    return tuple(draws)
