"""`sensitivity`: how each measure responds to each parameter."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mrt.arrays import Floats
from mrt.errors import AnalysisError
from mrt.model.schema import as_names
from mrt.progress import progress
from mrt.studies.subject import Subject

# Five-point rules of the fourth order: offsets, weights, and a rougher rule to compare with.
_CENTRAL = np.array(
    [[-2, -1, 0, 1, 2], [1 / 12, -2 / 3, 0, 2 / 3, -1 / 12], [0, -1 / 2, 0, 1 / 2, 0]]
)
_ONE_SIDED = np.array(
    [[0, 1, 2, 3, 4], [-25 / 12, 4, -3, 4 / 3, -1 / 4], [-11 / 6, 3, -3 / 2, 1 / 3, 0]]
)
_COLUMNS = ["measure", "parameter", "value", "derivative", "elasticity", "error"]


def sensitivity(
    G: Any, parameters: Iterable[str] | None = None, measures: Iterable[str] | None = None
) -> Any:
    """A pandas table with a row for each measure and parameter, ranked within each measure.

    `derivative` is by finite differences, and `error` its estimated absolute error. `elasticity`
    is the percentage change of the measure for one percent of the parameter, whose `value` is
    also given. Parameters that cannot move a little, such as an Erlang order, are left out and
    listed in `attrs["skipped"]`.
    """
    import pandas as pd

    subject = Subject(G)
    names = [subject.parameter(name) for name in as_names(parameters)] or list(subject.defaults)
    wanted = [subject.measure(name) for name in as_names(measures)] or subject.plan.measure_names
    if not names:
        raise AnalysisError(
            "the model has no parameters; name its rates and costs under parameters"
        )
    base, rows, skipped = subject.summary({}), [], []
    with progress("Differentiating") as report:
        for done, name in enumerate(names):
            movable = name in subject.defaults and not subject.is_whole(name)
            slopes = _slopes(subject, name, base.error) if movable else None
            if slopes is None:
                skipped.append(name)
                continue
            for measure in wanted:
                (slope, error), value = slopes[measure], subject.defaults[name]
                level = base.measures[measure]
                elasticity = slope * value / level + 0.0 if 0 < abs(level) < np.inf else np.nan
                rows.append((measure, name, value, slope, elasticity, error))
            report((done + 1) / len(names))
    rows.sort(key=lambda row: (wanted.index(row[0]), -abs(np.nan_to_num(row[4]))))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs.update(
        study="sensitivity", skipped=skipped, method=f"finite differences ({base.method})"
    )
    return table


def _slopes(subject: Subject, name: str, accuracy: float) -> dict[str, tuple[float, float]] | None:
    """The step shrinks if the valid range is near, and goes to one side at its very end."""
    value = subject.defaults[name]
    step = (abs(value) or 1e-3) * float(np.clip(accuracy ** (1 / 3), 5e-4, 1e-2))
    trials = [(_CENTRAL, step / 30**k) for k in range(3)] + [
        (_ONE_SIDED, step),
        (_ONE_SIDED, -step),
    ]
    for rule, width in trials:
        rows = subject.rows({name: value + width * rule[0]})
        if not np.isnan(rows.error).any():
            found = {
                m: _slope(values, rule, width, rows.error.max())
                for m, values in rows.measures.items()
            }
            if rows.measures["unavailability"][0] < 0.5:
                found["availability"] = (
                    0.0 - found["unavailability"][0],
                    found["unavailability"][1],
                )
            return found
    return None


def _slope(values: Floats, rule: Floats, width: float, accuracy: float) -> tuple[float, float]:
    if not np.isfinite(values).all():
        return np.nan, np.nan
    fine, rough = rule[1:] @ (values - values[0]) / width
    noise = accuracy * np.abs(values).max() * np.abs(rule[1]).sum() / abs(width)
    # What is lost in rounding is no dependence at all.
    flat = np.ptp(values) <= min(accuracy, 1e-13) * np.abs(values).max()
    return (0.0 if flat else float(fine)), float(abs(fine - rough) + noise)
