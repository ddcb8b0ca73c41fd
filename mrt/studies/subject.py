"""The model of a study, as a function from parameter values to measures."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import held_back
from mrt._support.problems import Problems, suggest
from mrt.analysis.long_run import Solver, Summary, summarise
from mrt.errors import AnalysisError, ModelError, ModelWarning, MrtError
from mrt.io.sources import Source, Untyped
from mrt.io.workers import OwnPool, spread
from mrt.laws.formulas import canonical_name, parse_expression
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.check import bind, check
from mrt.model.reader import read
from mrt.studies.batch import Rows, solve_in_batches

# A worker takes several lone points at a time, to save messages, if that leaves enough tasks.
_LONE_POINTS, _LEAST_TASKS = 8, 64


class Subject:
    """A graph is read once and only rebound; a function is called again when its arguments change.

    `start` gives values for a function's arguments that have no default. With `as_given`, floats
    are the user's own; otherwise a study picked them, and a whole one may stand for an int.
    """

    def __init__(
        self, model: Any, start: Mapping[str, Any] | None = None, as_given: bool = False
    ) -> None:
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
    def blueprint(self) -> Blueprint:
        problems = Problems()
        with self.source.naming_the_file():
            blueprint = read(self.source.graph(None, problems), problems)
            if problems:
                bind(blueprint, {}, problems)
        return blueprint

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
        known, name = self.blueprint.measure_names, canonical_name(str(name))
        if name not in known:
            raise ModelError(f"unknown measure {name!r}; {suggest(name, known)}")
        return name

    def rebuilds(self, names: Iterable[str]) -> bool:
        return any(self.source.builds_with(name) for name in names)

    def model(self, changes: Mapping[str, Any]) -> Model:
        if self.rebuilds(changes) or not all(isinstance(v, float) for v in changes.values()):
            with held_back(ModelWarning):
                return check(self.source.graph(self._marked(changes)))
        return bind(
            self.blueprint, {name: parse_expression(v).number({}) for name, v in changes.items()}
        )

    def summary(self, changes: Mapping[str, Any], simulate: bool = False) -> Summary:
        return _summary(self.model(changes), simulate)

    def is_whole(self, name: str) -> bool:
        """Whether a parameter takes whole numbers only, as an Erlang order does."""
        value = self.defaults.get(name, 0.5)
        if not value.is_integer():
            return False
        argument = self.source.arguments.get(name)
        if argument is not None and argument.annotation in (int, "int"):
            return True
        accepts = [self._accepts({name: value + step}) for step in (0.5, -0.5, 1, -1)]
        return not any(accepts[:2]) and any(accepts[2:])

    def _accepts(self, changes: Mapping[str, float]) -> bool:
        try:
            self.model(changes)
        except MrtError:
            return False
        return True

    def rows(
        self,
        points: Mapping[str, Any],
        simulate: bool = False,
        executor: Executor | None = None,
        report: Callable[[float], None] = lambda done: None,
    ) -> Rows:
        """Solve each point. One that fails gets its message, and the others are kept.

        Batches are the same with and without an executor, so the numbers are too.
        """
        count, done = len(next(iter(points.values()))), 0
        rows = Rows.blank(self.blueprint.measure_names, count)
        numerical = all(values.dtype == float for values in points.values())
        if count > 1 and numerical and not self.rebuilds(points):
            for stretch, part in solve_in_batches(self.blueprint, points, executor):
                rows.put(stretch, **vars(part))
                done += int(np.isfinite(part.error).sum())
                report(done / count)
        left = np.flatnonzero(np.isnan(rows.error))
        size = 1 if executor is None else int(np.clip(len(left) // _LEAST_TASKS, 1, _LONE_POINTS))
        places = [left[at : at + size] for at in range(0, len(left), size)]
        if isinstance(executor, OwnPool) and self.rebuilds(points):
            work = Subject(self.source, as_given=self._as_given)._build_and_solve
            portions = ({name: values[at] for name, values in points.items()} for at in places)
            parts = spread(executor, partial(work, simulate=simulate), portions)
        else:
            # Built here: on a worker, the user's function might see other files or globals.
            models = ([self._model_at(points, index) for index in at] for at in places)
            parts = spread(executor, partial(_solve_each, simulate=simulate), models)
        for part, place in zip(parts, places, strict=True):
            rows.put(place, **vars(part))
            done += len(place)
            report(done / count)
        return rows

    def _build_and_solve(self, points: Mapping[str, Any], simulate: bool) -> Rows:
        count = len(next(iter(points.values())))
        return _solve_each([self._model_at(points, i) for i in range(count)], simulate)

    def _model_at(self, points: Mapping[str, Any], index: int) -> Model | str:
        """The model at one point, or what is wrong with it."""
        try:
            return self.model({name: values.item(index) for name, values in points.items()})
        except MrtError as error:
            return _problem(error)

    def curve(self, name: str, measure: str, values: Any) -> Floats:
        """A measure along one parameter; NaN where the model is not valid or not solved."""
        return self.rows({name: np.asarray(values, dtype=float)}).measures[measure]


def _summary(model: Model, simulate: bool) -> Summary:
    solver = Solver(model)
    if not simulate and (
        solver.long_run is None or (solver.failure_matters and not solver.to_failure)
    ):
        raise AnalysisError(
            f"this study needs a model that can be solved, but {solver.obstacles[0]}; "
            "sweep it instead, which simulates each point"
        )
    return summarise(solver)


def _solve_each(models: list[Model | str], simulate: bool) -> Rows:
    rows = Rows.blank([], len(models))
    for index, model in enumerate(models):
        if isinstance(model, str):
            rows.problem[index] = model
            continue
        try:
            found = _summary(model, simulate)
        except MrtError as error:
            rows.problem[index] = _problem(error)
        else:
            rows.put(index, found.measures, found.method, found.error, "; ".join(found.notes))
    return rows


def _problem(error: MrtError) -> str:
    first, *others = getattr(error, "problems", [str(error)])
    return str(first) + f" (and {len(others)} more)" * bool(others)
