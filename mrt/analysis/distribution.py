"""The law of a total over a period, as tables for people and for plots."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.asking import Backends
from mrt.analysis.questions import Question
from mrt.analysis.transient import total_title
from mrt.model.measures import total_names

if TYPE_CHECKING:
    import pandas as pd

_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The law of a total over a period, from `Analysis.distribution`. `plot` draws it.

    Each value comes with a low and a high end: its error on each side if it was solved, and a 95%
    interval if it was simulated.

    Attributes
    ----------
    name : str
        What is totalled.
    time : float
        The length of the period.
    mean : tuple of float
        The value, low and high.
    exceeds : ndarray
        A row for each limit: the limit, and the chance of being above it with its low and high.
    quantiles : ndarray
        A row for each usual level: the level, and its amount with its low and high.
    curve : ndarray
        Rows as in `exceeds`, over the bulk of the law and accurate enough to plot.
    method : str
        How the law was found.
    error : float
        The largest absolute error of the chances at the limits and the quantiles.
    notes : tuple of str
        Anything that qualifies the result.
    time_unit : str or None
        The model's, if it has one.
    after : float
        When the period begins. At 0 the system is as the model starts, and so as new.

    Examples
    --------
    >>> import mrt
    >>> law = mrt.analyze("series-standby").distribution("downtime", 8760, limits=[100])
    >>> law.exceeds[0, :2].round(3)
    array([100.   ,   0.149])
    """

    name: str
    time: float
    mean: tuple[float, float, float]
    exceeds: Floats
    quantiles: Floats
    curve: Floats
    method: str
    error: float
    notes: tuple[str, ...]
    time_unit: str | None = None
    after: float = 0.0

    def to_frame(self) -> "pd.DataFrame":
        """The chances, the mean and the quantiles as pandas has them.

        Returns
        -------
        pandas.DataFrame
            With the columns `quantity`, `at` (the limit or level), `value`, `low` and `high`.

        Examples
        --------
        >>> import mrt
        >>> law = mrt.analyze("series-standby").distribution("failures", 8760)
        >>> list(law.to_frame()["quantity"][:2])
        ['mean', 'quantile']
        """
        import pandas as pd

        rows = [("chance above", *row) for row in self.exceeds] + [("mean", np.nan, *self.mean)]
        rows += [("quantile", *row) for row in self.quantiles]
        return pd.DataFrame(rows, columns=["quantity", "at", "value", "low", "high"])


def distribution_of(
    backends: Backends, name: str, time: float, amounts: Floats, after: float
) -> Distribution:
    levels, blueprint = np.array(_LEVELS), backends.model.blueprint
    found = backends.ask(
        Question(
            "total_law", name, (time,), levels=levels, amounts=amounts, for_a_plot=True, after=after
        )
    )
    title = total_title(name, total_names(blueprint))
    mean = found.estimate("mean")
    notes = found.told("the law of the total is")
    for note in notes:
        warn_of_accuracy(note)
    return Distribution(
        title,
        time,
        (mean.value, mean.low, mean.high),
        np.column_stack([amounts, found.columns["exceeds"]]),
        np.column_stack([levels, found.columns["quantiles"]]),
        np.column_stack([found.columns["points"], found.columns["curve"]]),
        found.method,
        found.error,
        notes,
        blueprint.time_unit,
        after,
    )
