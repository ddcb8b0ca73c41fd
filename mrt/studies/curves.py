"""The curves over time at each point of a sweep."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.problems import suggest
from mrt.analysis.asking import backends_of
from mrt.analysis.transient import Transient, table_over_time, titled
from mrt.errors import AnalysisError, MrtError
from mrt.io.workers import spread
from mrt.laws.formulas import canonical_name
from mrt.model.bound import Model
from mrt.model.measures import total_names
from mrt.studies.batch import Rows
from mrt.studies.subject import Subject, first_problem
from mrt.systems.layout import Layout


def curve_rows(
    subject: Subject,
    points: Mapping[str, Any],
    times: Floats,
    wanted: list[str],
    executor: Executor | None,
    report: Callable[[float], None],
) -> Rows:
    """A row for each point and time, the times changing fastest."""
    count = len(next(iter(points.values())))
    if count * len(times) > limits.SWEEP_POINTS:
        raise AnalysisError(
            f"the sweep is over the limit of {limits.SWEEP_POINTS:,} rows; use fewer values"
        )
    names = ["reliability", "availability", *titled({n: n for n in total_names(subject.blueprint)})]
    for name in map(canonical_name, wanted):
        if name not in names:
            raise AnalysisError(f"{name!r} is no curve over time; {suggest(name, names)}")
    rows = Rows.blank(names, count * len(times))
    models = (subject.model_at(points, index) for index in range(count))
    for index, (table, problem) in enumerate(
        spread(executor, partial(_table, times, subject.rtol), models)
    ):
        place = slice(index * len(times), (index + 1) * len(times))
        if table:
            rows.put(place, table.columns, table.method, table.error, problem, table.intervals)
        rows.problem[place] = problem
        report((index + 1) / count)
    return rows


def _table(times: Floats, rtol: float, model: Model | Layout | str) -> tuple[Transient | None, str]:
    """With what qualifies it, or why there is none. The long run is not needed."""
    if isinstance(model, str):
        return None, model
    try:
        table, notes = table_over_time(backends_of(model, rtol), times)
    except MrtError as error:
        return None, first_problem(error)
    return table, "; ".join(notes)
