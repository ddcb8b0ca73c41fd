"""`sensitivity`: how each measure responds to each parameter."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.progress import progress
from mrt.errors import AnalysisError
from mrt.model.schema import as_names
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
    wanted = [
        subject.measure(name) for name in as_names(measures)
    ] or subject.blueprint.measure_names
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
            if base.measures["unavailability"] < 0.5:
                slope, error = slopes["unavailability"]
                slopes["availability"] = 0.0 - slope, error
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
    """The step shrinks until the rules agree or rounding takes over.

    A measure can bend on a scale far below its parameter's size, as MTSF does for a chance near 1.
    """
    value = subject.defaults[name]
    first = (abs(value) or 1e-3) * float(np.clip(accuracy ** (1 / 3), 5e-4, 1e-2))
    steps = 2.0 ** (np.floor(np.log2(first)) - 4 * np.arange(10))
    steps = steps[steps > 1e-13 * (abs(value) or 1)]
    for rule, sign in ((_CENTRAL, 1), (_ONE_SIDED, 1), (_ONE_SIDED, -1)):
        best: dict[str, tuple[float, float]] = {}
        for step in sign * steps:
            rows = subject.rows({name: value + step * rule[0]})
            if np.isnan(rows.error).any():
                continue
            bent = False
            for measure, values in rows.measures.items():
                slope, bend, noise = _slope(values, rule, step, rows.error.max())
                if measure not in best or best[measure][1] > 1e-5 * abs(best[measure][0]):
                    # While the rules disagree widely, a small error is a matter of luck.
                    wild = measure not in best or best[measure][1] > 0.01 * abs(best[measure][0])
                    if bend + noise < best.get(measure, (0, 0))[1] or (wild and noise < bend):
                        best[measure] = slope, bend + noise
                    best.setdefault(measure, (slope, bend + noise))
                    bent = bent or bend > max(1e-5 * abs(slope), 16 * noise)
            if not bent:
                break
        if best:
            return best
    return None


def _slope(
    values: Floats, rule: Floats, width: float, accuracy: float
) -> tuple[float, float, float]:
    """The slope, its gap from the rougher rule's, and what the values' own errors can do to it."""
    if not np.isfinite(values).all():
        return np.nan, np.nan, np.nan
    fine, rough = rule[1:] @ (values - values[0]) / width
    noise = float(accuracy * np.abs(values).max() * np.abs(rule[1]).sum() / abs(width))
    # What is lost in rounding is no dependence at all.
    if np.ptp(values) <= min(accuracy, 1e-13) * np.abs(values).max():
        return 0.0, 0.0, noise
    return float(fine), float(abs(fine - rough)), noise
