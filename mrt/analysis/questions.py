"""A question, its answer, and what a way of answering must do."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from mrt._support.arrays import Floats
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.simulation.confidence import Estimate
from mrt.solvers.methods import SIMULATION

_T = TypeVar("_T")
#: The column of an answer that has only one.
VALUE = "value"


class Question(NamedTuple):
    """What is wanted. Each kind is a method of the backends that can answer it.

    ==================  =====================================================================
    long_run            A column for each long-run rate
    mtsf                The mean time to the first failure
    life_variance       Its variance
    life_quantile       The time by which it has come with the chance in `levels`
    first_failure       A row for each state: the chance that it is the first down state
    reliability         At rising `times`, the chance of no failure so far
    unreliability       The chance of one, with its own digits
    curves              At `times`, the column `availability` and one for each total
    availability        The same, but the totals may be missing
    presence            A row for each of `times` and each state: the chance of being there
    point               The rate `name` at one time
    total               Its total up to one time, which may be infinite if there is a `discount`
    total_law           The columns `exceeds` at `amounts` and `quantiles` at `levels`
    system_hazard       The hazard of the first failure at one time
    interval_...        `interval_reliability`: the chance of being up for one time from `after` on
    ==================  =====================================================================
    """

    kind: Literal[
        "long_run",
        "mtsf",
        "life_variance",
        "life_quantile",
        "first_failure",
        "reliability",
        "unreliability",
        "curves",
        "availability",
        "presence",
        "point",
        "total",
        "total_law",
        "system_hazard",
        "interval_reliability",
    ]
    #: The measure. For `curves`, the one total that must be accurate, if not all must.
    name: str = ""
    times: Any = ()
    discount: float = 0.0
    levels: Any = ()
    amounts: Any = ()
    #: Curves need only look right. The law of a total gets `points`, `curve` and `mean`.
    for_a_plot: bool = False
    #: The time at which the period of `total_law` or `interval_reliability` begins.
    after: float = 0.0

    @property
    def is_about_life(self) -> bool:
        """Whether it ends with the first failure."""
        kinds = "mtsf", "reliability", "unreliability", "system_hazard"
        return self.kind in kinds or self.kind.startswith(("life", "first"))


LONG_RUN = Question("long_run")
MTSF = Question("mtsf")


@dataclass(frozen=True, eq=False)
class Answer:
    """Rows of a value, its low and its high: by its error if solved, and at 95% if simulated."""

    columns: Mapping[str, Floats]
    #: Empty if the answer is plain from the graph alone.
    method: str
    #: As the kind of question states it: absolute for curves of chances, and else relative.
    error: float
    notes: tuple[str, ...] = ()
    #: Why it was simulated, if solving was tried.
    obstacle: str = ""
    #: Whether rare-event sampling gave it.
    weighted: bool = False
    #: Of a graph's long run: the share of time in each state, and the frequency of each edge.
    occupation: tuple[Floats, Floats] | None = None
    #: If simulated: the first row of each column by batch. A seed has the same luck in each batch.
    batches: Mapping[str, Floats] | None = None

    @property
    def is_simulated(self) -> bool:
        return self.method == SIMULATION

    @property
    def rows(self) -> Floats:
        return self.columns[VALUE]

    def estimate(self, column: str = VALUE) -> Estimate:
        """Its first row."""
        return Estimate(*self.columns[column][0].tolist())

    def margins(self, column: str = VALUE) -> Floats:
        return margins_of(self.columns[column])

    def told(self, subject: str) -> tuple[str, ...]:
        """The notes, after one that says why it was simulated. `subject` has its verb."""
        if not self.obstacle:
            return self.notes
        return f"{subject} simulated, with 95% intervals, because {self.obstacle}", *self.notes


def within(value: Floats | float, error: Floats | float) -> Floats:
    """Rows from values and their absolute errors."""
    error = np.where(np.isfinite(value), error, 0.0)
    # An error below the value's last digit must not vanish.
    low, high = value - error, value + error
    low = np.where((low == value) & (error > 0), np.nextafter(low, -np.inf), low)
    return np.column_stack([value, low, high])


def margins_of(rows: Floats) -> Floats:
    """The wider side of each row."""
    return np.asarray(np.abs(rows[:, 1:] - rows[:, :1]).max(axis=1))


def answer_of(rows: Any, method: str, **more: Any) -> Answer:
    """With one column, whose first row gives the relative error. 1 is a solved value's worst."""
    rows = np.array(rows, float).reshape(-1, 3)
    error = Estimate(*rows[0].tolist()).error
    return Answer({VALUE: rows}, method, error if method == SIMULATION else min(error, 1), **more)


def rates_answer(columns: Mapping[str, Floats], method: str, **more: Any) -> Answer:
    """A reward that a simulation never saw earned adds no error, but an unseen failure does."""
    estimates = {name: Estimate(*rows[0].tolist()) for name, rows in columns.items()}
    can_fail = "availability" in estimates and estimates["availability"].value > 0
    errors = [
        estimate.error
        for name, estimate in estimates.items()
        if estimate.value or (name == "failure_frequency" and can_fail) or method != SIMULATION
    ]
    return Answer(columns, method, max(errors, default=0.0), **more)


class Backend:
    """A way to answer. It has a method for each kind of question that it takes."""

    def answer(self, question: Question) -> Answer:
        """Raises OutOfReach with the reason, or LeftToOthers if there is none worth telling."""
        if (method := getattr(self, question.kind, None)) is None:
            raise LeftToOthers
        with self.allowance(question):
            found: Answer = method(question)
        return found

    def allowance(self, question: Question) -> AbstractContextManager[None]:
        return nullcontext()


class SharedWork(Generic[_T]):
    """What a backend sets up for its first question. If that is out of reach, it is not retried."""

    def __init__(self, make: Callable[[], _T]) -> None:
        self._make, self._obstacle = make, ""
        self.value: _T | None = None

    def get(self) -> _T:
        if self.value is None and not self._obstacle:
            try:
                self.value = self._make()
            except OutOfReach as obstacle:
                self._obstacle = str(obstacle)
        if self.value is None:
            raise OutOfReach(self._obstacle)
        return self.value
