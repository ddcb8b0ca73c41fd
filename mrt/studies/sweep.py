"""`sweep`: every measure over a grid of parameter values."""

import math
import numbers
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from itertools import islice
from typing import Any

import numpy as np

from mrt import limits
from mrt.errors import AnalysisError, brief
from mrt.expressions import canonical_name
from mrt.progress import progress
from mrt.sources import Source
from mrt.studies.batch import Rows
from mrt.studies.subject import Subject

# How many points a worker takes at a time when they cannot be solved together.
_LONE_POINTS = 4


def sweep(G: Any, values: Mapping[str, Iterable[Any]], executor: Executor | None = None) -> Any:
    """A pandas table with a row for each combination of `values`; the last one varies fastest.

    `G` is a graph, a function that builds one, or anything that `load` takes. There is a column
    for each parameter varied and each measure, then `method`, `error` and `problem`. A point
    that fails has NaN for its measures and the reason under `problem`. An `executor` shares out
    the work and never changes the result.
    """
    import pandas as pd

    axes = _axes(values)
    subject = Subject(G, {canonical_name(str(name)): axis[0] for name, axis in axes.items()})
    places = np.indices([len(axis) for axis in axes.values()]).reshape(len(axes), -1)
    grid = {name: axis[place] for (name, axis), place in zip(axes.items(), places, strict=True)}
    points = {
        subject.parameter(name): column.astype(float) if column.dtype.kind in "iuf" else column
        for name, column in grid.items()
    }
    parts = _solve(subject, points, executor)
    names = dict.fromkeys(name for part in parts for name in part.measures)
    columns = {
        name: np.concatenate(
            [part.measures.get(name, np.full(len(part.error), np.nan)) for part in parts]
        )
        for name in names
    }
    for key in ("method", "error", "problem"):
        title = key + "_" * (key in names or key in grid)
        columns[title] = np.concatenate([getattr(part, key) for part in parts])
    table = pd.DataFrame(grid | columns, copy=False)
    table.attrs.update(study="sweep", parameters=list(grid), measures=list(names))
    return table


def _axes(values: Mapping[str, Iterable[Any]]) -> dict[str, Any]:
    if not isinstance(values, Mapping) or not values:
        raise AnalysisError(f"cannot sweep over {brief(values)}; give {{parameter: values}}")
    axes = {}
    for name, given in values.items():
        if isinstance(given, np.ndarray) and given.dtype.kind in "iuf":
            axes[name] = given.ravel()
        else:
            single = isinstance(given, str) or not isinstance(given, Iterable)
            listed = [given] if single else list(islice(given, limits.SWEEP_POINTS + 1))
            numerical = all(isinstance(v, numbers.Real) and not isinstance(v, bool) for v in listed)
            axes[name] = np.array(listed) if numerical else np.fromiter(listed, dtype=object)
        if not len(axes[name]):
            raise AnalysisError(f"there are no values for {name!r}; give at least one")
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise AnalysisError(
            f"the sweep is over the limit of {limits.SWEEP_POINTS:,} points; use fewer values"
        )
    return axes


def _solve(subject: Subject, points: dict[str, Any], executor: Executor | None) -> list[Rows]:
    """Chunks are the same with and without an executor, so the numbers are too."""
    count, size = len(next(iter(points.values()))), subject.chunk_size(points) or _LONE_POINTS
    starts = range(0, count, size)
    chunks = [{name: column[at : at + size] for name, column in points.items()} for at in starts]
    parts: list[Rows] = []
    with progress("Sweeping") as report:
        if executor is None:
            for at, chunk in zip(starts, chunks, strict=True):
                parts.append(
                    subject.rows(chunk, True, lambda index, at=at: report((at + index) / count))
                )
                report((at + size) / count)
        else:
            # A worker elsewhere may not have the file, so a finished graph is sent if it will do.
            source = subject.source if subject.rebuilds(points) else Source(subject.source.graph())
            for part in executor.map(_solve_chunk, [source] * len(chunks), chunks):
                parts.append(part)
                report(len(parts) / len(chunks))
    return parts


def _solve_chunk(source: Source, points: dict[str, Any]) -> Rows:
    return Subject(source).rows(points, simulate=True)
