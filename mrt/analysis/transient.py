"""The table of measures over time."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.questions import VALUE, Answer, Question, margins_of
from mrt.model.standard import TOTAL_NAMES
from mrt.model.time_units import unit_of, with_unit
from mrt.solvers.methods import SIMULATION

if TYPE_CHECKING:
    import pandas as pd

    from mrt.analysis.asking import Backends

#: A total below this fraction of its column's largest has its error measured against that fraction.
MINOR_TOTAL = 1e-8
_T = TypeVar("_T")
_AT_A_TIME = ("times", "reliability", "availability", "unavailability")
_RESERVED = ("times", "reliability", *TOTAL_NAMES.values())


@dataclass(frozen=True, eq=False)
class Transient:
    """Measures at chosen times. ``table[name]`` gives a column.

    Attributes
    ----------
    times : ndarray
        As they were asked for.
    columns : mapping of str to ndarray
        `reliability` and `availability` at each time; and over (0, t] `uptime`, `downtime`,
        `failures`, each reward, and each of the model's measures that adds up over time.
        One of the model's own that is named as a standard column has `_total` added.
    method : str
        The route that gave the curves.
    error : float
        Absolute for the two probabilities and relative for totals, though a total below
        1e-8 of the largest in its column counts only against that size.
    intervals : mapping of str to ndarray, or None
        If the method is simulation, a 95% interval (a row of low and high) for every value.
    errors : mapping of str to ndarray
        The absolute error of every value. One that is below its own error is known only to
        be that small.
    time_unit : str or None
        The model's, if it has one.

    Examples
    --------
    >>> import mrt
    >>> table = mrt.analyze("cold-standby").transient([100, 1000])
    >>> table["reliability"].round(2), table.method
    (array([0.96, 0.63]), 'Markov renewal equation')
    """

    times: Floats
    columns: Mapping[str, Floats]
    method: str
    error: float
    intervals: Mapping[str, Floats] | None = None
    errors: Mapping[str, Floats] = field(default_factory=dict)
    time_unit: str | None = field(default=None, kw_only=True)

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def to_frame(self) -> "pd.DataFrame":
        """The table as pandas has it.

        Returns
        -------
        pandas.DataFrame
            A row for each time, with `times` as its first column.

        Examples
        --------
        >>> import mrt
        >>> list(mrt.analyze("cold-standby").transient([100]).to_frame())[:3]
        ['times', 'reliability', 'availability']
        """
        import pandas as pd

        frame = pd.DataFrame({"times": self.times, **self.columns})
        frame.attrs["headings"] = {name: heading(name, self.time_unit) for name in frame}
        return frame


def table_over_time(
    backends: "Backends", times: Floats, life: bool | None = None
) -> tuple[Transient, list[str]]:
    """With its notes. With `life` true or false it is for a plot: R(t) alone, or the rest."""
    answers, columns = [], dict[str, Floats]()
    if life is not False:
        answers.append(backends.ask(Question("reliability", times=times)))
        columns["reliability"] = answers[-1].rows
    if life is not True:
        answers.append(backends.ask(Question("curves", times=times, for_a_plot=life is False)))
        columns |= answers[-1].columns
    is_simulated = any(answer.is_simulated for answer in answers)
    table = Transient(
        times,
        {name: rows[:, 0] for name, rows in columns.items()},
        SIMULATION if is_simulated else answers[-1].method,
        max(answer.error for answer in answers),
        {name: rows[:, 1:] for name, rows in columns.items()} if is_simulated else None,
        {name: margins_of(rows) for name, rows in columns.items()},
        time_unit=backends.model.blueprint.time_unit,
    )
    subjects = ["values over time are"] * len(answers)
    if life is None and answers[0].is_simulated != answers[1].is_simulated:
        subjects = ["R(t) is", "A(t) and the totals are"]
    notes = (
        note for answer, said in zip(answers, subjects, strict=True) for note in answer.told(said)
    )
    return table, list(dict.fromkeys(notes))


def total_title(name: str, totals: Collection[str] = ()) -> str:
    """A total's column name. It displaces neither a standard column nor another of `totals`."""
    if name not in _RESERVED:
        return TOTAL_NAMES.get(name, name)
    title = f"{name}_total"
    while title in totals:
        title += "_total"
    return title


def titled(totals: Mapping[str, _T]) -> dict[str, _T]:
    return {total_title(name, totals): value for name, value in totals.items()}


def heading(column: str, time_unit: str | None = None) -> str:
    """A column's name for people, who would take a bare `PFDavg` for the value at t."""
    title = column if column in _AT_A_TIME else f"total {column}"
    return with_unit(title, unit_of(column, time_unit))


def simulated_curves(estimates: Mapping[str, Any]) -> Answer:
    """Its error is absolute for chances, and relative for totals."""
    columns, errors = {name: np.array(rows) for name, rows in estimates.items()}, []
    for name, rows in columns.items():
        is_chance = name in (VALUE, "availability")
        size = 1 if is_chance else np.where(rows[:, 0], np.abs(rows[:, 0]), 1)
        errors.append(np.max((rows[:, 2] - rows[:, 1]) / 2 / size))
    return Answer(columns, SIMULATION, float(np.max(errors)))
