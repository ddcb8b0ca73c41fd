"""The model of a study, as a function from parameter values to measures."""

import math
import numbers
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import held_back
from mrt._support.problems import Problems, suggest
from mrt._support.progress import progress
from mrt.analysis.arguments import checked_number
from mrt.analysis.asking import backends_of
from mrt.analysis.long_run import DEFAULT_RTOL
from mrt.analysis.measures import answerable
from mrt.analysis.steady import unanswered
from mrt.analysis.summary import Summary
from mrt.errors import ModelError, ModelWarning, MrtError
from mrt.io.sources import Source, Untyped, solvable
from mrt.io.workers import OwnPool, spread
from mrt.laws.formulas import canonical_name, parse_expression
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.check import bind
from mrt.model.questions import asked_by, needing, used_by
from mrt.model.reader import read
from mrt.numerics.budget import allowance
from mrt.simulation.confidence import Estimate
from mrt.solvers.methods import EXPANSION
from mrt.studies.batch import Rows, solve_in_batches
from mrt.studies.point import LongRunUnsolved, Plan, Unsolved, summary_by
from mrt.studies.response import Paired
from mrt.systems.checking import check_system
from mrt.systems.description import System
from mrt.systems.layout import Layout, outline_of
from mrt.systems.state_graph import graph_of
from mrt.systems.unfolding import small_graph

#: The events of a whole study: about eight seconds of one core.
STUDY_BUDGET = 9e7
#: The seeds of the runs that choose a study's points, and of those that give its estimates.
PILOT, FULL = 0, 1
# A pilot run has this part of the events of a full one.
_PILOT_PART = 1 / 16
# A sweep shares a study's events among up to so many points, and gives further ones as many.
_SHARING_POINTS = 10
# A worker takes up to this many unbatched points in one task, to save messages.
_POINTS_PER_TASK = 8
# Points are grouped only if that leaves this many tasks to share among the workers.
_LEAST_TASKS = 64
# A thorough search takes some hundred points, so each may have this many estimated seconds.
_CHEAP_SECONDS = 0.25
# A shorter simulation would be dominated by its warm-up bias.
_FEWEST_EVENTS = 1e5
_UNSOLVED = "no route solves it: "


class Subject:
    """A graph is read once and only rebound; a function is called again when its arguments change.

    `start` gives values for a function's arguments that have no default. With `as_given`, floats
    are the user's own; otherwise a study picked them, and a whole one may stand for an int.

    After `prepare`, `costly` tells a search to be frugal, and `obstacle` is why the points are
    simulated, if they are; `mtsf_solved` tells that it concerns only the long run. `unsolved` has
    the reason for each point that a search had to pass over.
    """

    def __init__(
        self,
        model: Any,
        start: Mapping[str, Any] | None = None,
        as_given: bool = False,
        rtol: float | None = None,
    ) -> None:
        self.rtol = DEFAULT_RTOL if rtol is None else checked_number("rtol", rtol, 0, 1)
        self.plan, self.costly, self.obstacle = Plan(self.rtol), False, ""
        self.mtsf_solved = False
        self.unsolved: list[str] = []
        self._known: dict[Any, Summary | MrtError] = {}
        self._after_run: Callable[[], None] = lambda: None
        self._as_given = as_given
        self.source = source = model if isinstance(model, Source) else Source(model)
        needed = {
            name: value
            for name, value in self._marked(start or {}).items()
            if name in source.arguments
            and source.arguments[name].default is source.arguments[name].empty
        }
        if needed:
            self.source = replace(source, params=needed | source.params)

    def _marked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: Untyped(value) if isinstance(value, float) and not self._as_given else value
            for name, value in values.items()
        }

    @cached_property
    def _read(self) -> tuple[Blueprint, Container[str], Layout | None]:
        """With the parameters that shape a system's graph, and its layout if not one graph."""
        problems, shaping = Problems(), frozenset[str]()
        with self.source.naming_the_file():
            found = self.source.described(None, problems)
            if isinstance(found, System):
                layout = check_system(found, problems)
                if (small := small_graph(layout)) is None:
                    return layout.outline.blueprint, layout.parameters, layout
                found, shaping = graph_of(found, small), layout.shaping
            blueprint = read(found, problems)
            if problems:
                bind(blueprint, {}, problems)
        return blueprint, shaping, None

    @property
    def blueprint(self) -> Blueprint:
        """Of a system that is not one graph, it has only the parameters and the measures."""
        return self._read[0]

    def usual_measures(self) -> list[str]:
        """All, but for those that need an MTSF that would take a while."""
        names, layout = self.blueprint.measure_names, self._read[2]
        if unanswered(model := self.model({})):
            names = answerable(backends_of(model, self.rtol)) or names
        if layout and not backends_of(layout, self.rtol).mtsf_is_quick():
            return [name for name in names if name not in needing(self.blueprint, ["mtsf"])]
        return names

    @cached_property
    def defaults(self) -> dict[str, float]:
        """The present value of everything numerical that can be varied."""
        values = dict(self.model({}).parameters)
        for name, argument in self.source.arguments.items():
            value = self.source.params.get(name, argument.default)
            if isinstance(value, str) and name not in values:
                try:
                    value = parse_expression(value).number({})
                except ModelError:
                    continue
            if isinstance(value, numbers.Real) and not isinstance(value, bool):
                values[name] = float(value)
        return values

    def parameter(self, name: object) -> str:
        """The name as the model spells it."""
        known, name = (
            [*self.source.arguments, *self.blueprint.parameters],
            canonical_name(str(name)),
        )
        if name not in known and not self.source.builds_with(name):
            raise ModelError(f"unknown parameter {name!r}; {suggest(name, dict.fromkeys(known))}")
        return name

    def measure(self, name: object) -> str:
        """A formula becomes a measure of that name."""
        name = canonical_name(str(name))
        if name not in self.blueprint.measure_names and not name.isidentifier():
            self.source = replace(self.source, measures=self.source.measures | {name: name})
            self._known.clear()
            del self._read
        if name not in (known := self.blueprint.measure_names):
            raise ModelError(f"unknown measure {name!r}; {suggest(name, known)}")
        return name

    def rebuilds(self, names: Iterable[str]) -> bool:
        return any(self.source.builds_with(name) or name in self._read[1] for name in names)

    def model(self, changes: Mapping[str, Any]) -> Model | Layout:
        if self.rebuilds(changes) or not all(isinstance(v, float) for v in changes.values()):
            with held_back(ModelWarning):
                return solvable(self.source.described(self._marked(changes)))
        if layout := self._read[2]:
            return layout
        return bind(
            self.blueprint, {name: parse_expression(v).number({}) for name, v in changes.items()}
        )

    def summary(self, changes: Mapping[str, Any]) -> Summary:
        """Every measure, as `analyze` finds them."""
        return summary_by(
            Plan(self.rtol, fallback=True, asked=self.plan.asked), self.model(changes)
        )

    def watch(self, measures: Iterable[str]) -> set[str]:
        """Spares the work for MTSF unless these need it. Gives them, and all that they use."""
        wanted = used_by(self.blueprint, measures := tuple(measures))
        timed = needing(self.blueprint, [question.name for question in asked_by(self.blueprint)])
        rates = not wanted or bool(wanted.intersection(self.blueprint.measure_names) - set(timed))
        self.plan = Plan(self.rtol, rates, "mtsf" in wanted, asked="mtsf" in wanted, timed=measures)
        return wanted

    def spare_long_run(self, wanted: set[str]) -> None:
        """If only MTSF is wanted, which may be in reach where the long run is not."""
        if wanted == {"mtsf"}:
            self.plan = replace(self.plan, long_run=False)

    def prepare(self, measures: Iterable[str], typical: Iterable[Mapping[str, float]]) -> None:
        """Chooses how to find these measures, from the first valid one of the typical points."""
        wanted = self.watch(measures)
        if (point := next(filter(self.accepts, typical), None)) is None:
            return
        model = self.model(point)
        with suppress(MrtError), allowance(_CHEAP_SECONDS, math.inf):
            found = summary_by(self.plan, model)
            self.costly = EXPANSION in found.method or (
                found.error > max(self.rtol, DEFAULT_RTOL) + outline_of(model).truncation_error
            )
            if not self.costly:
                return
        self.costly = True
        self.spare_long_run(wanted)
        try:
            self.at(point)
        except MrtError as error:
            self.mtsf_solved = isinstance(error, LongRunUnsolved)
        self.obstacle = self.unsolved.pop() if self.unsolved else ""

    def swept(
        self, points: Mapping[str, Any], executor: Executor | None, report: Callable[[float], None]
    ) -> Rows:
        """As `rows`. If no route solves a plant's long run at either end, none is tried between."""
        count = len(next(iter(points.values())))
        if self.rtol == DEFAULT_RTOL:
            self.plan = replace(self.plan, budget=STUDY_BUDGET / min(count, _SHARING_POINTS))
        if count <= 2 or not self._read[2]:
            return self.rows(points, executor, report)
        rows, obstacles = Rows.blank(self.blueprint.measure_names, count), []
        for index in (0, count - 1):
            with suppress(MrtError):
                if not isinstance(model := self.model_at(points, index), str):
                    _put(rows, index, found := summary_by(self.plan, model))
                    if not found.obstacle:
                        break
                    obstacles.append(found.obstacle)
        if len(obstacles) == 2:
            self.plan = replace(self.plan, obstacle=obstacles[0])
        left = np.flatnonzero(np.isnan(rows.error))
        rest = self.rows({name: values[left] for name, values in points.items()}, executor, report)
        rows.put(left, **vars(rest))
        return rows

    @contextmanager
    def simulating(self, full: int, pilots: int = 0, part: float = 1.0) -> Iterator[None]:
        """Within this, points are simulated. So many runs share a `part` of a study's work."""
        has_life = self.plan.mtsf and (self.plan.asked or not self._read[2])
        questions = max(self.plan.long_run + has_life, 1)
        budget = part * STUDY_BUDGET / (full + _PILOT_PART * pilots) / questions
        budget, runs = max(budget, _FEWEST_EVENTS), full + pilots
        before, done = (self.plan, self.costly, self._after_run), len(self._known)
        with progress("Simulating") as report:
            self.plan, self.costly = replace(self.plan, budget=budget), True
            self._after_run = lambda: report(min((len(self._known) - done) / runs, 1.0))
            try:
                yield
            finally:
                self.plan, self.costly, self._after_run = before

    def at(self, changes: Mapping[str, float], seed: int = PILOT) -> Summary:
        """The prepared measures at one point, found only once."""
        plan = replace(self.plan, seed=seed if self.plan.budget else 0)
        if plan.budget and seed == PILOT:
            budget = max(_PILOT_PART * plan.budget, _FEWEST_EVENTS)
            plan = replace(plan, budget=budget, roughness=_PILOT_PART**-0.5)
        changed = {
            n: x
            for n, x in changes.items()
            if self.source.builds_with(n) or x != self.defaults.get(n)
        }
        if (key := (plan, *changed.items())) not in self._known:
            try:
                self._known[key] = summary_by(plan, self.model(changes))
            except MrtError as error:
                self._known[key] = error.with_traceback(None)
                if isinstance(error, Unsolved):
                    self.unsolved.append(str(error))
            self._after_run()
        if isinstance(found := self._known[key], MrtError):
            raise found
        return found

    def trials(self, points: Mapping[str, Floats]) -> Rows:
        """The prepared measures at each point; NaN where the model is not valid or not solved."""
        count = max(map(len, points.values()), default=1)
        if count > 1 and not self.costly:
            rows = self.rows(points)
            self.unsolved += [
                p.removeprefix(_UNSOLVED) for p in rows.problem if p.startswith(_UNSOLVED)
            ]
            return rows
        rows = Rows.blank(self.blueprint.measure_names, count)
        for index in range(count):
            with suppress(MrtError):
                _put(rows, index, self.at({n: x.item(index) for n, x in points.items()}))
        return rows

    def levels(self, points: Mapping[str, Floats], measure: str, seed: int = PILOT) -> Paired:
        """A measure at each point. A solved one has one batch, and its error as the bias."""
        if not self.plan.budget:
            values = (rows := self.trials(points)).measures[measure]
            with np.errstate(invalid="ignore"):
                return Paired(values[:, None], rows.error * np.abs(values))
        found: list[tuple[Estimate, Floats | None]] = []
        for index in range(max(map(len, points.values()), default=1)):
            try:
                run = self.at({name: x.item(index) for name, x in points.items()}, seed)
            except MrtError:
                found.append((Estimate(math.nan, math.nan, math.nan), None))
                continue
            value = run.measures[measure]
            ends = run.intervals[measure] if run.intervals else (value, value)
            found.append((Estimate(value, *ends), run.batches.get(measure)))
        return Paired.of(found)

    def simulation_notes(self) -> list[str]:
        """Why points were simulated, what most runs said of themselves, and why any failed."""
        runs = [s for key, s in self._known.items() if key[0].seed and isinstance(s, Summary)]
        said = Counter(note for run in runs for note in run.notes)
        reason = self.obstacle or self.unsolved[0]
        first = f"the points are simulated, with 95% intervals, because {reason}"
        common = [note for note, count in said.items() if 2 * count >= len(runs)]
        failed = [e for key, e in self._known.items() if key[0].seed and isinstance(e, MrtError)]
        return [first, *common, *(f"some runs failed: {first_problem(e)}" for e in failed[:1])]

    def is_whole(self, name: str) -> bool:
        """Whether a parameter takes whole numbers only, as an Erlang order does."""
        value = self.defaults.get(name, 0.5)
        if not value.is_integer():
            return False
        argument = self.source.arguments.get(name)
        if argument is not None and argument.annotation in (int, "int"):
            return True
        accepts = [self.accepts({name: value + step}) for step in (0.5, -0.5, 1, -1)]
        return not any(accepts[:2]) and any(accepts[2:])

    def accepts(self, changes: Mapping[str, float]) -> bool:
        try:
            self.model(changes)
        except MrtError:
            return False
        return True

    def rows(
        self,
        points: Mapping[str, Any],
        executor: Executor | None = None,
        report: Callable[[float], None] = lambda done: None,
    ) -> Rows:
        """Solve each point. One that fails gets its message, and the others are kept.

        Batches are the same with and without an executor, so the numbers are too.
        """
        count, done = len(next(iter(points.values()))), 0
        rows = Rows.blank(self.blueprint.measure_names, count)
        numerical = all(values.dtype == float for values in points.values())
        together = not self.rebuilds(points) and not asked_by(self.blueprint, self.plan.timed)
        if count > 1 and numerical and together:
            for stretch, part in solve_in_batches(self.blueprint, points, executor, self.rtol):
                rows.put(stretch, **vars(part))
                done += int(np.isfinite(part.error).sum())
                report(done / count)
        left = np.flatnonzero(np.isnan(rows.error))
        size = (
            1 if executor is None else int(np.clip(len(left) // _LEAST_TASKS, 1, _POINTS_PER_TASK))
        )
        places = [left[at : at + size] for at in range(0, len(left), size)]
        if isinstance(executor, OwnPool) and any(map(self.source.builds_with, points)):
            work = Subject(self.source, as_given=self._as_given)._build_and_solve
            portions = ({name: values[at] for name, values in points.items()} for at in places)
            parts = spread(executor, partial(work, plan=self.plan), portions)
        else:
            # Built here: on a worker, the user's function might see other files or globals.
            models = ([self.model_at(points, index) for index in at] for at in places)
            parts = spread(executor, partial(_solve_each, plan=self.plan), models)
        for part, place in zip(parts, places, strict=True):
            rows.put(place, **vars(part))
            done += len(place)
            report(done / count)
        return rows

    def _build_and_solve(self, points: Mapping[str, Any], plan: Plan) -> Rows:
        count = len(next(iter(points.values())))
        return _solve_each([self.model_at(points, i) for i in range(count)], plan)

    def model_at(self, points: Mapping[str, Any], index: int) -> Model | Layout | str:
        """The model at one point, or what is wrong with it."""
        try:
            return self.model({name: values.item(index) for name, values in points.items()})
        except MrtError as error:
            return first_problem(error)


def _put(rows: Rows, index: int, found: Summary) -> None:
    notes = "; ".join(found.notes)
    rows.put(index, found.measures, found.method, found.error, notes, found.intervals)


def _solve_each(models: list[Model | Layout | str], plan: Plan) -> Rows:
    rows = Rows.blank([], len(models))
    for index, model in enumerate(models):
        if isinstance(model, str):
            rows.problem[index] = model
            continue
        try:
            _put(rows, index, summary_by(plan, model))
        except MrtError as error:
            prefix = _UNSOLVED if isinstance(error, Unsolved) else ""
            rows.problem[index] = prefix + first_problem(error)
    return rows


def first_problem(error: MrtError) -> str:
    first, *others = getattr(error, "problems", [str(error)])
    return f"{first} (and {len(others)} more)" if others else str(first)
