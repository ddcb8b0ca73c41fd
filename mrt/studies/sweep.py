"""`sweep`: every measure over a grid of parameter values."""

import math
import numbers
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrt._support import limits
from mrt._support.problems import brief
from mrt._support.progress import progress
from mrt.analysis.arguments import some_times
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike
from mrt.laws.formulas import canonical_name
from mrt.model.schema import as_names
from mrt.model.time_units import unit_of, with_unit
from mrt.studies.curves import curve_rows
from mrt.studies.point import Plan
from mrt.studies.subject import Subject

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    G: ModelLike,
    values: Mapping[str, Iterable[object]],
    executor: Executor | None = None,
    *,
    rtol: float | None = None,
    measures: Iterable[str] | str = (),
    times: ArrayLike | None = None,
) -> "pd.DataFrame":
    """Find every measure over a grid of parameter values.

    Parameters
    ----------
    G : graph, str, path or callable
        A graph, a catalog name, a model file, or a function that builds a graph.
        A function's arguments can be varied like parameters.
    values : mapping of str to iterable
        The values of each parameter. Every combination is solved; the last one varies fastest.
    executor : concurrent.futures.Executor, optional
        Shares out the work, and never changes the result.
    rtol : float, optional
        The relative accuracy to aim for at each point, as in `analyze`.
    measures : str or iterable of str, optional
        Measures to find even if they are costly, as MTSF is for a large system of components. A
        formula, such as ``"reliability(100)"``, gets a column of that name. Notes on accuracy
        are then about these alone.
    times : array_like, optional
        Follow each point over these times instead. The table then has a first column ``time``, and
        the columns of `Analysis.transient` as its measures.

    Returns
    -------
    pandas.DataFrame
        A row for each point. There is a column for each parameter varied and each measure, then
        ``method``, ``error`` and ``problem``. A point that fails has NaN for its measures and the
        reason under ``problem``, which also holds any note on accuracy. If any point is
        simulated, 95% intervals follow, in columns such as ``mtsf_low`` and ``mtsf_high``.

    Raises
    ------
    ModelError
        If the model is not valid, or a parameter is unknown.
    AnalysisError
        If there are no values, or too many points.

    Examples
    --------
    >>> import mrt
    >>> table = mrt.sweep("cold-standby", {"lambda": [0.01, 0.02], "mttr": [2, 5]})
    >>> table[["lambda", "mttr"]].values.tolist()
    [[0.01, 2.0], [0.01, 5.0], [0.02, 2.0], [0.02, 5.0]]
    >>> int(table["mtsf"].idxmax())
    0
    """
    import pandas as pd

    axes = _axes(values)
    start = {canonical_name(str(name)): axis.item(0) for name, axis in axes.items()}
    subject = Subject(G, start, as_given=True, rtol=rtol)
    named = [] if times is not None else list(map(subject.measure, as_names(measures)))
    asked = "mtsf" in subject.watch(named)
    subject.plan = Plan(subject.rtol, fallback=True, asked=asked, noted=tuple(named))
    places = np.indices([len(axis) for axis in axes.values()]).reshape(len(axes), -1)
    grid, points = {}, {}
    for (written, axis), place in zip(axes.items(), places, strict=True):
        name, column = subject.parameter(written), _as_numbers(axis)
        grid[written] = column[place]
        # A function gets each value as it was given; formulas work in floats.
        numerical = column.dtype.kind in "iuf" and not subject.rebuilds([name])
        points[name] = (column.astype(float) if numerical else axis)[place]
    with progress("Sweeping") as report:
        if times is None:
            rows = subject.swept(points, executor, report)
        else:
            moments, count = some_times(times), places.shape[1]
            rows = curve_rows(subject, points, moments, as_names(measures), executor, report)
            time_title = "time_" if "time" in grid or "time" in rows.measures else "time"
            clock = {time_title: np.tile(moments, count)}
            grid = clock | {name: column.repeat(len(moments)) for name, column in grid.items()}
    # A measure or a parameter may have taken one of these names.
    titles = {
        key: f"{key}_" if key in rows.measures or key in grid else key
        for key in ("method", "error", "problem")
    }
    columns = grid | rows.measures | {title: getattr(rows, key) for key, title in titles.items()}
    intervals: dict[str, list[str]] = {}
    for measure, ends in rows.intervals.items():
        for side, column in zip(("low", "high"), ends.T, strict=True):
            title = f"{measure}_{side}"
            while title in columns:
                title += "_"
            columns[title] = column
            intervals.setdefault(measure, []).append(title)
    table = pd.DataFrame(columns, copy=False)
    table.attrs.update(
        study="sweep", parameters=list(grid), measures=list(rows.measures), columns=titles
    )
    if time_unit := subject.blueprint.time_unit:
        timed = [*rows.measures, *list(grid)[: times is not None]]
        units = {name: unit for name in timed if (unit := unit_of(name, time_unit))}
        headings = {name: with_unit(name, unit) for name, unit in units.items()}
        table.attrs.update(time_unit=time_unit, headings=headings)
    if times is not None:
        table.attrs["over_time"] = True
    if intervals:
        table.attrs["intervals"] = intervals
    return table


def _axes(values: Mapping[str, Iterable[object]]) -> dict[str, NDArray[Any]]:
    if not isinstance(values, Mapping) or not values:
        raise AnalysisError(f"cannot sweep over {brief(values)}; give {{parameter: values}}")
    axes = {}
    for name, given in values.items():
        if isinstance(given, np.ndarray) and given.dtype.kind in "iuf":
            axes[name] = given.ravel()
        else:
            single = isinstance(given, str) or not isinstance(given, Iterable)
            listed = [given] if single else list(islice(given, limits.SWEEP_POINTS + 1))
            plain = (v.item() if isinstance(v, np.number) else v for v in listed)
            axes[name] = np.fromiter(plain, dtype=object)
        if not len(axes[name]):
            raise AnalysisError(f"there are no values for {name!r}; give at least one")
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise AnalysisError(
            f"the sweep is over the limit of {limits.SWEEP_POINTS:,} points; use fewer values"
        )
    return axes


def _as_numbers(axis: NDArray[Any]) -> NDArray[Any]:
    """An array of numbers, if the axis holds nothing else."""
    kinds = set(map(type, axis)) if axis.dtype == object else ()
    numerical = kinds and bool not in kinds and all(issubclass(k, numbers.Real) for k in kinds)
    return np.array(axis.tolist()) if numerical else axis
