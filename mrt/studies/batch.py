"""Solves many points of a sweep together, with the model checked and laid out only once.

This covers small models with at most one ageing clock in each state. Any point that it leaves
unsolved, for whatever reason, is then solved on its own and so gets its own message.
"""

from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mrt._support import limits
from mrt._support.arrays import Bools, Floats, Ints
from mrt.analysis.long_run import DEFAULT_RTOL, Solver, mean_life, summarise
from mrt.errors import MrtError
from mrt.io.workers import spread
from mrt.laws.base import Law
from mrt.laws.formulas import Expression
from mrt.laws.text import BUILT_IN, LawText
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.check import PROBABILITY_SLACK, bind, outcome_totals
from mrt.model.earnings import earnings
from mrt.model.measures import failure_run, long_run_measures
from mrt.model.process import MEMORYLESS, START, Process, Run
from mrt.model.standard import TOTAL_NAMES
from mrt.solvers.chain import Occupation, occupation
from mrt.solvers.compact import MOST_STAGES, compact_chain
from mrt.solvers.markov import markov_chain
from mrt.solvers.routes import MARKOV, METHODS, exact_method

# A point on its own may find a better route than a batch with a larger error than this.
_WORST_ERROR = 1e-9
# A rate below this may have lost digits to underflow, so its point is solved on its own.
_UNDERFLOW = 1e-280


@dataclass
class Rows:
    """Results by point. `method` is "" where a point is still unsolved."""

    measures: dict[str, Floats]
    method: Any
    error: Floats
    problem: Any

    @staticmethod
    def blank(names: list[str], count: int) -> "Rows":
        texts = np.full((2, count), "", dtype=object)
        return Rows(
            {name: np.full(count, np.nan) for name in names},
            texts[0],
            np.full(count, np.nan),
            texts[1],
        )

    def put(
        self, place: Any, measures: Mapping[str, Any], method: Any, error: Any, problem: Any
    ) -> None:
        for name, values in measures.items():
            if name not in self.measures:
                self.measures[name] = np.full(len(self.error), np.nan)
            self.measures[name][place] = values
        self.method[place], self.error[place], self.problem[place] = method, error, problem


def solve_in_batches(
    blueprint: Blueprint, points: Mapping[str, Floats], executor: Executor | None
) -> Iterator[tuple[slice, Rows]]:
    """The rows of each stretch of points; nothing if this model's cannot be taken together."""
    if not (size := _batch_size(blueprint)):
        return
    places = [slice(at, at + size) for at in range(0, len(next(iter(points.values()))), size)]
    batches = ({name: values[place] for name, values in points.items()} for place in places)
    # A registered law is made by the user's function, which might give another on a worker.
    families = {law.family for law in blueprint.laws if isinstance(law, LawText)}
    portable = all(name in BUILT_IN or name.startswith("scipy.") for name in families)
    parts = spread(executor if portable else None, partial(_solve_together, blueprint), batches)
    yield from zip(places, parts, strict=True)


def _batch_size(blueprint: Blueprint) -> int:
    """How many points to take together; 0 if this model's cannot be."""
    named, first = blueprint.rivals
    mixtures = (blueprint.law[named] != blueprint.law[first]).any()
    if len(blueprint.states) + 2 > MOST_STAGES or mixtures or blueprint.paused:
        return 0
    return int(np.clip(4e5 / len(blueprint.states) ** 2, 256, 4096))


def _solve_together(blueprint: Blueprint, points: Mapping[str, Floats]) -> Rows:
    rows = Rows.blank(blueprint.measure_names, len(next(iter(points.values()))))
    with np.errstate(all="ignore"), suppress(MrtError):
        columns = _Columns(blueprint, points)
        for members in columns.alike():
            with suppress(MrtError):
                _solve_group(columns, members, rows)
    return rows


class _Columns:
    """Every formula of the model at every point."""

    def __init__(self, blueprint: Blueprint, points: Mapping[str, Floats]) -> None:
        self.blueprint, self.points, self.count = (
            blueprint,
            points,
            len(next(iter(points.values()))),
        )
        self.parameters: dict[str, Any] = {}
        self.valid: Bools = np.ones(self.count, dtype=bool)
        self.varied = set(points)
        for name, formula in blueprint.parameters.items():
            if not self.varied.isdisjoint(formula.names):
                self.varied.add(name)
            self.parameters[name] = (
                points[name] if name in points else formula.evaluate(self.parameters)
            )
            self.valid &= np.isfinite(self.parameters[name])
        structural = [
            *blueprint.initial.values(),
            *blueprint.priority.formulas,
            blueprint.truncation_error,
        ]
        if any(formula and not self.varied.isdisjoint(formula.names) for formula in structural):
            self.valid[:] = False

        self.laws: dict[int, list[Law | None]] = {}
        self.kinds: list[Ints] = []
        self.rate = np.array([self._rates(index, law) for index, law in enumerate(blueprint.laws)])
        self.prob = np.ones((len(blueprint.source), 1))
        if blueprint.prob.formulas or (blueprint.prob.constants != 1).any():
            prob = blueprint.prob.over(self.parameters, self.count)
            totals = outcome_totals(blueprint, prob)
            self.valid &= ((prob >= 0) & (np.abs(totals - 1) <= PROBABILITY_SLACK)).all(axis=0)
            self.prob = prob / totals
            self.kinds += list(self.prob > 0)
        self.rewards = [
            {
                n: c.over(self.parameters, self.count) if c.formulas else c.constants
                for n, c in table.items()
            }
            for table in (blueprint.state_rewards, blueprint.edge_rewards)
        ]

    def _rates(self, index: int, law: Law | LawText) -> Floats:
        """0 where the law is not exponential."""
        if isinstance(law, Law) or self.varied.isdisjoint(law.names):
            same = law if isinstance(law, Law) else law.bind(self.parameters)
            return np.full(self.count, same.constant_rate or 0.0)
        (key, formula), *_ = law.arguments.items()
        if law.family == "exponential" and isinstance(formula, Expression):
            value = formula.evaluate(self.parameters)
            self.valid &= (value >= limits.SMALLEST_SCALE) & (value <= limits.LARGEST_SCALE)
            return np.asarray(value if key == "rate" else 1 / value)
        names = sorted(law.names.intersection(self.parameters))
        table = np.column_stack([np.broadcast_to(self.parameters[n], self.count) for n in names])
        distinct, place = np.unique(table, axis=0, return_inverse=True)
        made = [_bound(law, dict(zip(names, row, strict=True))) for row in distinct.tolist()]
        self.laws[index] = [made[i] for i in place.tolist()]
        self.valid &= np.array([one is not None for one in made])[place]
        rate = np.array([(one and one.constant_rate) or 0.0 for one in made])[place]
        self.kinds += [
            rate > 0,
            np.array([one is not None and one.fixed_value == 0 for one in made])[place],
        ]
        return np.asarray(rate)

    def model(self, point: int) -> Model:
        return bind(
            self.blueprint, {name: float(values[point]) for name, values in self.points.items()}
        )

    def alike(self) -> list[Ints]:
        """Groups of valid points at which the model has one structure."""
        points = np.flatnonzero(self.valid)
        kinds = [
            kind[points] for kind in self.kinds if kind[points].any() and not kind[points].all()
        ]
        if not kinds:
            return [points] if len(points) else []
        _, group = np.unique(np.column_stack(kinds), axis=0, return_inverse=True)
        return [points[group == label] for label in range(group.max() + 1)]


def _bound(law: LawText, parameters: dict[str, float]) -> Law | None:
    """None leaves the point to be solved on its own, with its own message or error."""
    try:
        bound = law.bind(parameters)
        return bound if bound.verify() < _WORST_ERROR / 1000 else None
    except MrtError:
        return None


def _at(values: Any, members: Ints, count: int) -> Any:
    """The chosen points of an array whose last axis is the points, if it has one."""
    whole = len(members) == count or np.ndim(values) == 0 or np.shape(values)[-1] != count
    return values if whole else values[..., members]


def _solve_group(columns: _Columns, members: Ints, rows: Rows) -> None:
    model, blueprint, count = columns.model(members[0]), columns.blueprint, columns.count
    prob = _at(columns.prob, members, count)
    rate = _at(columns.rate, members, count)[blueprint.law]
    known: dict[Hashable, Any] = {}

    def solve(run: Run) -> tuple[Occupation, str]:
        if model.markov:
            return occupation(markov_chain(run, rate * prob)), MARKOV
        process = Process(run)
        weights = np.empty((len(process.arcs), len(members)))
        for weight, arc in zip(weights, process.arcs, strict=True):
            edges = list(arc.edges)
            weight[:] = prob[edges].prod(axis=0)
            if arc.source == START:
                weight *= arc.weight / model.prob[edges].prod()
            elif arc.clock == MEMORYLESS:
                weight *= rate[edges[0]]
        laws: dict[int, list[Any]] = {}
        for clock, _ in process.timers:
            texts = np.unique(blueprint.law[blueprint.clock == clock]).tolist()
            if any(text in columns.laws for text in texts):
                if len(texts) > 1:
                    raise MrtError("a clock with several laws")
                laws[clock] = [columns.laws[texts[0]][point] for point in members.tolist()]
        if (chain := compact_chain(process, known, weights, laws)) is None:
            raise MrtError("the points cannot be solved together")
        return occupation(chain), exact_method(process)

    whole, method = solve(Run(model, model.initial))
    run, working = failure_run(model)
    mtsf, error = np.full(len(members), np.inf if working else 0.0), whole.error
    good = np.ones(len(members), dtype=bool)
    if working and blueprint.failing.any():
        life, other = solve(run)
        mtsf, error = mean_life(life) * working, max(error, life.error)
        method = max(method, other, key=METHODS.index)
        good = np.isfinite(mtsf) | (life.endless & ~np.isnan(mtsf))
    state_rewards, edge_rewards = (
        {
            name: amounts if amounts.ndim == 1 else _at(amounts, members, count)
            for name, amounts in table.items()
        }
        for table in columns.rewards
    )
    found = {
        n: e.of(whole.share, whole.frequency)
        for n, e in earnings(blueprint, state_rewards, edge_rewards).items()
    }
    parameters = {name: _at(values, members, count) for name, values in columns.parameters.items()}
    good &= np.isfinite(sum(found.values())) & (error < _WORST_ERROR)
    for name in TOTAL_NAMES:
        good &= (found[name] > _UNDERFLOW) | ~found[name].any()
    solved, error, notes = members[good], error + model.truncation_error, []
    if len(solved) and error > DEFAULT_RTOL:
        # Only truncation gives so large an error, and that is the same at every point.
        notes = summarise(Solver(columns.model(solved[0]))).notes
    measures = long_run_measures(blueprint, parameters, found, mtsf)
    rows.put(solved, {n: v[good] for n, v in measures.items()}, method, error, "; ".join(notes))
