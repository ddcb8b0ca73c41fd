"""The likelihood of histories whose moves are all seen, when they are made.

It is a product over the clocks. A clock that runs from the age a to the age b gives

    p s f(b) / S(a)    if it then expires, at the speed s, with an outcome of the chance p and the
                       density f;
    S(b) / S(a)        if it is dropped or restored, or the watch ends.

Where outcomes have their own laws, S is the sum of p S_k over them. So a clock's runs are censored
and left-truncated durations. An exponential one needs only its count and its time at risk.
Source: Andersen, Borgan, Gill and Keiding, Statistical Models Based on Counting Processes (1993),
sections II.7 and X.1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.errors import ModelError
from mrt.laws.modified import has_masses
from mrt.laws.text import LawText
from mrt.model.bound import Branch, Model
from mrt.records.columns import refuse_rows
from mrt.records.durations import resolution
from mrt.records.histories.reading import Stays
from mrt.records.histories.runs import Runs
from mrt.records.histories.unknowns import ageing_parameters, sources
from mrt.records.likelihood import Likelihood, Logarithms
from mrt.records.sample import Sample

# A recorded time may miss a fixed one by this part of it, besides the step of its rounding.
_ON_TIME = 1e-2
# More than the points that one Hessian asks of a clock with a dozen parameters.
_REMEMBERED = 500


@dataclass(frozen=True)
class _Fixed:
    """A fixed time has no density. It gives the factor 1 if the records agree with it, or 0."""

    value: float
    slack: float

    def logpdf(self, t: Floats) -> Floats:
        return np.where(np.abs(t - self.value) <= self.slack, 0, -np.inf)

    def logsf(self, t: Floats) -> Floats:
        return np.where(t <= self.value + self.slack, 0, -np.inf)


@dataclass(frozen=True)
class _Mixture:
    laws: list[Logarithms]
    chances: list[float]

    def logpdf(self, t: Floats) -> Floats:
        raise NotImplementedError  # A clock that expires shows which law it drew.

    def logsf(self, t: Floats) -> Floats:
        terms = [np.log(p) + law.logsf(t) for p, law in zip(self.chances, self.laws, strict=True)]
        return np.asarray(np.logaddexp.reduce(terms))


class _Part(NamedTuple):
    """Durations under one law, or under the mixture of several. `stays` end them."""

    branches: tuple[Branch, ...]
    sample: Sample
    stays: Ints
    likelihood: Likelihood
    #: Of the intervals in which rounded expiries lie.
    widths: Floats


class ExactLikelihood:
    """`unknown` lists, by state, the clocks whose age is not known if a history begins there.

    The others begin new, or with the model's ages in the states of `aged`.
    """

    def __init__(
        self, model: Model, stays: Stays, unknown: dict[int, set[int]], aged: set[int]
    ) -> None:
        blueprint, size = model.blueprint, len(model.blueprint.states)
        self._model, self._stays = model, stays
        step = cache(partial(resolution, stays.length))
        #: By edge: the first of those that histories cannot tell from it.
        self._move = np.arange(len(blueprint.source))
        edge = self._edges()
        self._counts = np.bincount(edge[edge >= 0], minlength=len(self._move))
        self._memoryless = np.zeros(len(self._move), bool)
        for state in range(size):
            for clock in model.clocks(state).values():
                self._memoryless[list(clock.branches[0].edges)] = clock.memoryless
        self._exposure = np.bincount(stays.source, stays.length, size)[blueprint.source]
        ageing = sorted({c for state in range(size) for c, _ in model.ageing(state)})
        self._clocks = [
            _Clock(model, Runs(model, clock, stays, edge, unknown, aged), step) for clock in ageing
        ]
        for own in self._clocks:
            self._counts -= own.uninformative
            own.refuse_impossible(model, stays)

    def __call__(self, model: Model) -> float:
        rates = np.where(self._memoryless, model.rate, 1) * model.prob * self._model.live
        total = -rates[self._memoryless] @ self._exposure[self._memoryless]
        seen = self._counts > 0
        total += self._counts[seen] @ np.log(np.bincount(self._move, rates, len(seen))[seen])
        return float(total + sum(own(model) for own in self._clocks))

    def _edges(self) -> Ints:
        """That which ends each stay; -1 if the watch does."""
        model, blueprint, stays = self._model, self._model.blueprint, self._stays
        states, ways = blueprint.states, dict[int, list[int]]()
        for edge in np.flatnonzero(model.live).tolist():
            move = blueprint.source.item(edge) * len(states) + blueprint.target.item(edge)
            ways.setdefault(move, []).append(edge)
        moves = np.where(stays.censored, -1, stays.source * len(states) + stays.target)
        distinct, which = np.unique(moves, return_inverse=True)
        edges = [ways.get(move, [-1]) for move in distinct.tolist()]
        found = np.array([own[0] for own in edges], np.intp)[which]
        missing = (found < 0) & ~stays.censored
        stays.refuse(
            missing,
            states,
            "is no move of the model; correct the row, add the move, or if the states were seen "
            "only at inspections, give --panel",
        )
        for place, own in enumerate(edges):
            if own[1:] and any(self._effect(edge) != self._effect(own[0]) for edge in own[1:]):
                clocks = dict.fromkeys(blueprint.clock_name(blueprint.clock[e]) for e in own)
                ways_text = " or ".join(clocks) if len(clocks) > 1 else "either of two edges"
                stays.refuse(
                    which == place,
                    states,
                    f"could be by {ways_text}; give each cause its own state, in the model and "
                    "in the records",
                )
            self._move[own[1:]] = own[0]
        return found

    def _effect(self, edge: int) -> object:
        """Edges that differ only in their rewards make one move."""
        model, blueprint = self._model, self._model.blueprint
        restored = model.restoration.get(edge)
        return blueprint.clock[edge], model.laws[blueprint.law[edge]], model.kept(edge), restored


class _Clock:
    """An ageing clock's factor, without the chances of its outcomes.

    A search changes few parameters at a time, so it remembers its ages and its values.
    """

    def __init__(self, model: Model, runs: Runs, step: Callable[[], float]) -> None:
        blueprint, self._runs, self._step = model.blueprint, runs, step
        self._pace = ageing_parameters(blueprint, runs.clock)
        self._parts: tuple[list[float] | None, list[_Part]] = None, []
        self._values: dict[tuple[float, ...], float] = {}
        #: The states in which it runs, by the laws that it has there.
        self._kinds: dict[tuple[Branch, ...], list[int]] = {}
        for state in runs.states:
            branches = model.clocks(state)[runs.clock].branches
            kind = branches if branches[1:] else (Branch(branches[0].law, 1, ()),)
            self._kinds.setdefault(kind, []).append(state)
        own = blueprint.clock == runs.clock
        laws = [blueprint.laws[law] for law in set(blueprint.law[own].tolist())]
        chances = [x for x, edges in blueprint.prob.formulas.items() if own[edges].any()]
        used = sources(blueprint, [x for x in laws if isinstance(x, LawText)])
        self._names = [*self._pace, *sorted(used | sources(blueprint, chances))]
        mixed = [edge for kind in self._kinds for branch in kind for edge in branch.edges]
        #: By edge: the expiries at an unknown age, on which the chance of this outcome depends.
        self.uninformative = np.isin(np.arange(len(own)), mixed) * np.bincount(
            runs.edge[runs.expires & ~runs.known], minlength=len(own)
        )
        self._expiries = np.bincount(runs.last_state[runs.expires & runs.known])
        self._require_densities(model)

    def __call__(self, model: Model) -> float:
        key = tuple(model.parameters[name] for name in self._names)
        if key not in self._values:
            if len(self._values) > _REMEMBERED:
                self._values.clear()
            parts, counts = self._parts_at(model), enumerate(self._expiries.tolist())
            total = sum(part.likelihood(self._law(model, part.branches)) for part in parts)
            speeds = (n * np.log(model.speed(s, self._runs.clock)) for s, n in counts if n)
            # The chance of an interval becomes a density, as all else is, so that AICs compare.
            steps = sum(np.log(part.widths).sum() for part in parts)
            self._values[key] = total + sum(speeds) - steps
        return self._values[key]

    def _law(self, model: Model, branches: tuple[Branch, ...]) -> Logarithms:
        laws: list[Logarithms] = [
            law if (x := law.fixed_value) is None else _Fixed(x, self._step() + _ON_TIME * x)
            for law in (model.laws[branch.law] for branch in branches)
        ]
        if len(laws) == 1:
            return laws[0]
        return _Mixture(laws, [model.prob[list(branch.edges)].sum() for branch in branches])

    def _parts_at(self, model: Model) -> list[_Part]:
        if (pace := [model.parameters[name] for name in self._pace]) != self._parts[0]:
            self._parts = pace, list(self._split(model))
        return self._parts[1]

    def _split(self, model: Model) -> Iterator[_Part]:
        runs = self._runs
        entry, end = runs.ages(model)

        def part(kind: tuple[Branch, ...], own: Bools, high: Floats, step: float = 0) -> _Part:
            sample = Sample(end[own], high[own], entry[own], np.ones(own.sum()))
            sample = sample.rounded(step, of_dates=True)
            low, high = sample.low, sample.high
            # An expiry's entry is not that of its branch, and has a part of its own.
            sample = replace(sample, entry=np.where(np.isinf(high), sample.entry, 0))
            widths = (high - low)[np.isfinite(high) & (low < high)]
            return _Part(kind, sample, runs.last_stay[own], Likelihood(sample), widths)

        never, new = np.full(len(end), np.inf), np.zeros(len(end))
        for kind, states in self._kinds.items():
            own = runs.known & np.isin(runs.last_state, states)
            yield part(kind, own & ~runs.expires, never)
            if (late := own & runs.expires & (entry > 0)).any():
                # To divide by S(a) is to count a suspension at a negatively.
                ages = Sample(entry[late], never[late], new[late], -np.ones(late.sum()))
                yield _Part(kind, ages, runs.last_stay[late], Likelihood(ages), np.zeros(0))
            for branch in kind:
                drawn = own & runs.expires & (np.isin(runs.edge, branch.edges) | (len(kind) == 1))
                # An expiry at the age 0 shows that the rounding is coarse for this law.
                is_fixed = model.laws[branch.law].fixed_value is not None
                step = 0 if is_fixed or end[drawn].all() else self._step()
                yield part((branch,), drawn, end, step)

    def _require_densities(self, model: Model) -> None:
        for law in (model.laws[branch.law] for kind in self._kinds for branch in kind):
            if has_masses(law):
                raise ModelError(
                    f"{model.blueprint.clock_name(self._runs.clock)} has the {law.name} law, which "
                    "has no density for a likelihood; give it a smooth law or a fixed time"
                )

    def refuse_impossible(self, model: Model, stays: Stays) -> None:
        def refuse(ends: Ints, problem: str) -> None:
            name = model.blueprint.clock_name(self._runs.clock)
            faulty = np.isin(np.arange(len(stays.length)), ends)
            refuse_rows(stays.table, faulty, None, f"{name} {problem}")

        for branches, sample, ends, *_ in self._parts_at(model):
            law, expires = self._law(model, branches), sample.low == sample.high
            laws = " or ".join(str(model.laws[branch.law]) for branch in branches)
            with np.errstate(all="ignore"):
                logs = law.logsf(sample.low)
                if expires.any():
                    logs[expires] = law.logpdf(sample.low[expires])
            if not isinstance(law, _Fixed):
                problem = "expires at once, and the times are not rounded; correct one of them"
                refuse(ends[expires & (sample.low == 0)], problem)
            if len(faulty := np.flatnonzero(~np.isfinite(logs))):
                first = faulty[ends[faulty].argmin()]
                refuse(
                    ends[faulty],
                    f"{'expires at' if expires[first] else 'has reached'} the age "
                    f"{sample.low[first]:.6g}, which {laws} does not allow; correct the time or "
                    "the law, or if its age at the first row is unknown, give --aged",
                )
