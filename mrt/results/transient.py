"""The table of measures over time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from mrt.arrays import Floats
from mrt.model.measures import TOTAL_NAMES
from mrt.solvers.routes import SIMULATION

_T = TypeVar("_T")
_RESERVED = ("times", "reliability", *TOTAL_NAMES.values())


@dataclass(frozen=True, eq=False)
class Transient:
    """Measures at chosen times.

    `columns` holds `reliability` and `availability` at each time, and over (0, t] `uptime`,
    `downtime`, `failures`, each reward, and each of the model's measures that adds up over time.
    `error` is absolute for the two probabilities and relative for totals, though a total below
    1e-8 of its long-run size may be accurate only against that size. If the method is
    simulation, `intervals` has a 95% interval (a row of low and high) for every value.
    """

    times: Floats
    columns: Mapping[str, Floats]
    method: str
    error: float
    intervals: Mapping[str, Floats] | None = None

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def to_frame(self) -> Any:
        """A pandas table with a row for each time."""
        import pandas as pd

        return pd.DataFrame({"times": self.times, **self.columns})


def rows_at(table: Transient, times: Floats) -> Transient:
    """Some of the rows of a table whose times rise."""
    rows = table.times.searchsorted(times)
    columns = {name: values[rows] for name, values in table.columns.items()}
    intervals = table.intervals and {name: ends[rows] for name, ends in table.intervals.items()}
    return Transient(times, columns, table.method, table.error, intervals)


def total_title(name: str) -> str:
    """A total's column name. A reward never displaces a standard column."""
    return TOTAL_NAMES.get(name, f"{name}_total" if name in _RESERVED else name)


def titled(totals: Mapping[str, _T]) -> dict[str, _T]:
    return {total_title(name): value for name, value in totals.items()}


def simulated_transient(laboratory: Any, times: Floats) -> Transient:
    from mrt.simulation.estimates import curve_estimates

    reliability, availability, totals = curve_estimates(laboratory, times)
    named = {"reliability": reliability, "availability": availability, **titled(totals)}
    table = {name: np.array(estimates) for name, estimates in named.items()}
    errors = [
        (rows[:, 2] - rows[:, 1]) / 2 / np.where(rows[:, 0] * (i > 1), np.abs(rows[:, 0]), 1)
        for i, rows in enumerate(table.values())
    ]
    return Transient(
        times,
        {name: rows[:, 0] for name, rows in table.items()},
        SIMULATION,
        float(np.max(errors)),
        {name: rows[:, 1:] for name, rows in table.items()},
    )
