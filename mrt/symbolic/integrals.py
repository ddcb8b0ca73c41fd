"""Transition probabilities and mean times as integrals over the stays along each path.

A path with the stays t_1, ..., t_n has the chance

    ∫ ... ∫ Π f_c(age of c) Π (1 - F_d(age of d)) dt_1 ... dt_n,

over the clocks c that expire on it and the clocks d that are dropped or still run at its end. An
age is the sum of the stays in which the clock ran. If no clock ends the last stay, the same
integral is the mean time in the last state. With the sum of the stays held at t, it is the density
q(t) of the path, or the chance of being in its last state at t.
"""

from collections.abc import Iterator

import sympy

from mrt.symbolic.formulas import exponential
from mrt.symbolic.fractions import factored
from mrt.symbolic.limits import VISIT, Expr, expanded, spend, tree_size
from mrt.symbolic.model import SymbolicModel, clock_label
from mrt.symbolic.notation import CycleSymbols

# The first few paths to a state show the pattern of the rest.
_MOST_PATHS = 4
# A path with more stays is too long an integral to read.
_MOST_STAYS = 5
#: Stands for the terms of longer paths, where there are many or infinitely many.
AND_SO_ON = sympy.Symbol("...")


def cycle_integrals(model: SymbolicModel, cycle: CycleSymbols) -> Iterator[tuple[Expr, Expr]]:
    """Each symbol of a cycle with its definition: first the probabilities, then the times."""
    paths, unfinished = _paths(model, cycle)
    for edge, symbol in cycle.passages.items():
        state = int(model.blueprint.source[edge])
        if symbol.is_Symbol:
            terms = [_integral(model, cycle.point, path, edge) for path in paths[state]]
            yield symbol, sympy.Add(*terms, AND_SO_ON * int(state in unfinished))
    for state, symbol in cycle.time.items():
        terms = [_integral(model, cycle.point, path, None) for path in paths[state]]
        yield symbol, sympy.Add(*terms, AND_SO_ON * int(state in unfinished))


def cycle_densities(
    model: SymbolicModel, cycle: CycleSymbols, t: Expr
) -> tuple[dict[int, Expr], dict[int, Expr]]:
    """At the time `t` of a cycle: the density of each edge, and the chance of each state."""
    paths, unfinished = _paths(model, cycle)

    def total(state: int, edge: int | None) -> Expr:
        terms = [_at_time(model, cycle.point, path, edge, t) for path in paths[state]]
        return sympy.Add(*terms, AND_SO_ON * int(state in unfinished))

    return (
        {edge: total(int(model.blueprint.source[edge]), edge) for edge in cycle.passages},
        {state: total(state, None) for state in cycle.time},
    )


def _paths(
    model: SymbolicModel, cycle: CycleSymbols
) -> tuple[dict[int, list[tuple[int, ...]]], set[int]]:
    """The shortest paths to each state, and the states that have more."""
    blueprint = model.blueprint
    paths: dict[int, list[tuple[int, ...]]] = {state: [] for state in cycle.time}
    unfinished: set[int] = set()
    pending: list[tuple[int, tuple[int, ...], bool]] = [(cycle.point, (), False)]
    for state, path, cut in pending:
        visits = [cycle.point, *blueprint.target[list(path)]].count(state)
        cut = cut or visits > 2 or len(path) >= _MOST_STAYS or len(paths[state]) >= _MOST_PATHS
        if cut and state in unfinished:
            continue
        if cut:
            unfinished.add(state)
        else:
            paths[state].append(path)
        onward = [e for e in cycle.passages if blueprint.source[e] == state and not cycle.stop[e]]
        pending += [(int(blueprint.target[edge]), (*path, edge), cut) for edge in onward]
    return paths, unfinished


def _integral(model: SymbolicModel, point: int, path: tuple[int, ...], last: int | None) -> Expr:
    """The chance of taking `path` and then the edge `last`; or, with none, the time at its end."""
    blueprint = model.blueprint
    states, edges = [point, *blueprint.target[list(path)].tolist()], [*path, last]
    chance = sympy.Integer(1)
    # A clock that runs alone is sure to expire, so the last stay needs no integral.
    if last is not None and [
        len(clock.branches) for clock in model.clocks(states[-1]).values()
    ] == [1]:
        chance, states, edges = model.prob[last], states[:-1], edges[:-1]
    certain, integrand, stays = _along(model, states, edges)
    limits = [(stay, 0, sympy.oo) for stay in reversed(stays)]
    return chance * certain * (sympy.Integral(integrand, *limits) if limits else integrand)


def _at_time(
    model: SymbolicModel, point: int, path: tuple[int, ...], last: int | None, t: Expr
) -> Expr:
    """As `_integral`, but over the times 0 < u_1 < u_2 < ... < t at which the stays end."""
    states = [point, *model.blueprint.target[list(path)].tolist()]
    chance, integrand, stays = _along(model, states, [*path, last])
    if not stays:
        return chance * integrand * sympy.DiracDelta(t)
    names = ["u"] if len(stays) == 2 else [f"u_{i}" for i in range(1, len(stays))]
    inner = [sympy.Dummy(name) for name in names]
    ends = [*inner, t]
    lengths = {stay: b - a for stay, a, b in zip(stays, [0, *inner], ends, strict=True)}
    spend(VISIT * tree_size(integrand))
    integrand = integrand.xreplace(lengths)
    if not inner or integrand == 0:
        return chance * integrand
    outside, inside = integrand.as_independent(*inner, as_Add=False)
    limits = [(u, 0, end) for u, end in zip(inner, ends[1:], strict=True)]
    return chance * outside * sympy.Integral(inside, *limits)


def _along(
    model: SymbolicModel, states: list[int], edges: list[int | None]
) -> tuple[Expr, Expr, list[Expr]]:
    """For a path: the chance of its immediate steps, a density, and that density's variables.

    The density is the joint one of the stays that take time.
    """
    blueprint, chance = model.blueprint, sympy.Integer(1)
    names = ["t"] if len(states) == 1 else [f"t_{i + 1}" for i in range(len(states))]
    stays = [sympy.Dummy(name) for name in names]
    ages: dict[int, tuple[int, Expr]] = {}
    factors = []
    for place, (state, edge, stay) in enumerate(zip(states, edges, stays, strict=True)):
        if any(
            model.laws[b.law].fixed_value == 0 and len(c.branches) == 1
            for c in model.clocks(state).values()
            for b in c.branches
        ):
            chance *= _at_once(model, state, edge)
            stays[place] = stay = sympy.Integer(0)
        for clock in model.clocks(state):
            ages[clock] = state, ages.get(clock, (0, 0))[1] + stay
        kept = set() if edge is None or place == len(states) - 1 else model.kept(edge)
        for clock, (where, age) in list(ages.items()):
            if clock not in kept or model.clocks(where)[clock].memoryless:
                fired = edge is not None and blueprint.clock[edge] == clock
                if not (fired and stay == 0):
                    factors.append(
                        _density(model, edge, age)
                        if fired and edge is not None
                        else _survival(model, where, clock, age)
                    )
                del ages[clock]
    stays = [stay for stay in stays if stay != 0]
    spend(VISIT * sum(VISIT + tree_size(factor) for factor in factors))
    return chance, _one_exponential(sympy.Mul(*factors), stays), stays


def _one_exponential(product: Expr, stays: list[Expr]) -> Expr:
    """Join the factors `exp(-rate * stay)`, with the rates of each stay together."""
    decays, others = sympy.sift(
        sympy.Mul.make_args(product), lambda x: x.func is sympy.exp and x.has(*stays), binary=True
    )
    exponent = expanded(-sympy.Add(*(decay.exp for decay in decays)))
    terms = [factored(exponent.coeff(stay)) * stay for stay in stays]
    rest = exponent.xreplace(dict.fromkeys(stays, sympy.S.Zero))
    return sympy.Mul(*others, exponential(-sympy.Add(*terms, rest)))


def _at_once(model: SymbolicModel, state: int, edge: int | None) -> Expr:
    """The chance of an edge out of a state that is left at once."""
    instant = {
        name: c
        for name, c in model.clocks(state).items()
        if model.laws[c.branches[0].law].fixed_value == 0
    }
    winner = max(instant, key=lambda name: instant[name].priority)
    return (
        model.prob[edge]
        if edge is not None and model.blueprint.clock[edge] == winner
        else sympy.Integer(0)
    )


def law_label(model: SymbolicModel, clock: int, law: int) -> str:
    """The part of `pdf_<clock>` and `sf_<clock>` that names a law. Several have their numbers."""
    blueprint, form = model.blueprint, model.forms[law]
    if form.family == "arbitrary":
        return str(form.values[0])
    # In the order of the edges, in which the arbitrary ones are numbered too.
    laws = list(dict.fromkeys(blueprint.law[blueprint.clock == clock].tolist()))
    return clock_label(model, clock) + (f"_{laws.index(law) + 1}" if len(laws) > 1 else "")


def _density(model: SymbolicModel, edge: int, age: Expr) -> Expr:
    blueprint = model.blueprint
    law, form = int(blueprint.law[edge]), model.forms[blueprint.law[edge]]
    if form.family == "exponential":
        return model.prob[edge] * form.values[0] * exponential(-form.values[0] * age)
    label = law_label(model, int(blueprint.clock[edge]), law)
    return model.prob[edge] * sympy.Function(f"pdf_{label}")(age)


def _survival(model: SymbolicModel, state: int, clock: int, age: Expr) -> Expr:
    total = sympy.Integer(0)
    for law, weight, _ in model.clocks(state)[clock].branches if age != 0 else ():
        form = model.forms[law]
        if form.family == "exponential":
            total += weight * exponential(-form.values[0] * age)
        else:
            total += weight * sympy.Function(f"sf_{law_label(model, clock, law)}")(age)
    return total if age != 0 else sympy.Integer(1)
