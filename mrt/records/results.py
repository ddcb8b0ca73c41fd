"""What `fit` gives."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

from mrt._support.arrays import Floats
from mrt._support.disk import PathLike
from mrt.errors import AnalysisError
from mrt.model.configure import configure
from mrt.model.schema import Graph, State
from mrt.records.candidates import Candidate
from mrt.records.sample import Sample, rows_text


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A law fitted to durations.

    Attributes
    ----------
    law : str or None
        Text for a model. None if nothing failed: then there is only a bound, in `intervals`.
    family : str
        The law's name.
    parameters, standard_errors : dict
        By the parameter's name.
    intervals : dict
        The 95% confidence interval of each parameter.
    covariance : numpy.ndarray
        That of the parameters' logarithms, except that `mu` stands for itself.
    loglik, aic : float
        The greatest log-likelihood, and Akaike's criterion.
    ranking : list of dict
        The laws tried, best first: `family`, `law`, `parameters`, `loglik`, `aic`, `delta_aic`.
    failures, suspensions : int
        How many durations ended, and how many had not when last seen.
    unit : str or None
        The unit of time, if it is known.
    source : str
        The name of the file.
    notes : list of str
        What was assumed, and what the data cannot tell.
    columns : dict
        The column of each role, such as `time`. Under `where`, `by`, `ignore` and `unused`, lists.
    rows : dict
        How many were `read` and `used`. `left_out` has the others' numbers, by the reason.

    Examples
    --------
    >>> import mrt, pandas
    >>> mrt.fit(pandas.DataFrame({"hours": [10, 20, 30]}), "exponential").parameters
    {'rate': 0.05}
    """

    law: str | None
    family: str
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    covariance: Floats
    loglik: float
    aic: float
    ranking: list[dict[str, Any]]
    failures: int
    suspensions: int
    unit: str | None
    source: str
    notes: list[str]
    columns: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, Any] = field(default_factory=dict)
    _sample: Sample = field(kw_only=True)
    _candidates: dict[str, Candidate] = field(kw_only=True)
    _assets: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def sample(self) -> Sample:
        """The durations that were fitted: arrays `low`, `high`, `entry` and `count`."""
        return self._sample

    @property
    def assets(self) -> tuple[str, ...]:
        """The tags of a log's units, which were taken to be alike."""
        return self._assets

    @property
    def candidates(self) -> dict[str, Candidate]:
        """By family in the ranking: what makes its law, or its text, from parameters."""
        return self._candidates

    def into(self, path: PathLike, clock: str) -> None:
        """Write the law and its uncertainty into a model file, for a clock such as `pump.life`."""
        from mrt.records.writing import write_fits

        write_fits(path, self, [clock])

    def __repr__(self) -> str:
        return "\n".join([self.law or "no law", *account(self), *self.notes])


@dataclass(frozen=True, eq=False, repr=False)
class OutageFit:
    """The laws fitted to an outage log.

    Attributes
    ----------
    life, repair : Fit
        Those of the times up and of the times down. A log with no ends has no law of repair.
    fleet : int
        The number of units.
    outages : int
        The number in the window, after merging.
    merged, empty : int
        How many rows were merged into an earlier outage, and how many outages have no length.
    trend : float or None
        A standard normal score, negative if a unit's successive lives get shorter. None if no unit
        has two different lives.
    notes : list of str
        What was assumed or changed in reading the log. Each fit has its own notes too.
    columns, rows : dict
        As for a `Fit`.

    Examples
    --------
    >>> import mrt, pandas
    >>> log = pandas.DataFrame({"asset": "A", "failed": [10, 50], "restored": [12, 58]})
    >>> mrt.fit(log, "exponential", fleet=1, window=(0, 110)).life.law
    'exponential(rate=0.02)'
    """

    life: Fit
    repair: Fit
    fleet: int
    outages: int
    merged: int
    empty: int
    trend: float | None
    notes: list[str]
    columns: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, Any] = field(default_factory=dict)

    def into(self, path: PathLike, clock: str | Iterable[str]) -> None:
        """Write into a model file: for a component, `pump.life`, or clocks as in `wear=life`."""
        from mrt.records.writing import write_fits

        write_fits(path, self, [clock] if isinstance(clock, str) else list(clock))

    def __repr__(self) -> str:
        laws = [f"life: {self.life!r}", f"repair: {self.repair!r}"]
        return "\n".join([*laws, *account(self), *self.notes])


@dataclass(frozen=True, eq=False, repr=False)
class HistoryFit:
    """A model fitted to histories of states.

    Attributes
    ----------
    parameters, standard_errors : dict
        By the parameter's name. None for one that the data cannot settle.
    intervals : dict
        The 95% confidence interval of each parameter, or None.
    covariance : numpy.ndarray
        That of the parameters in their order, each on its scale. NaN where one is not settled.
    scales : dict
        By parameter: ``"log"`` if it is positive, ``"log-odds"`` for a chance, or ``"plain"``.
    loglik, aic : float
        The greatest log-likelihood, and Akaike's criterion.
    ranking : list of dict
        If no model was given, the laws tried in each state, best first: `state`, `family`, `form`,
        `loglik`, `aic`, `delta_aic`.
    histories, moves : int
        How many there were, and how many moves or changes of state they show.
    unit, source, notes, columns, rows
        As for a `Fit`.

    Examples
    --------
    >>> import mrt, pandas
    >>> rows = pandas.DataFrame({"hours": [0, 40, 42, 102], "state": ["up", "down", "up", "up"]})
    >>> found = mrt.fit(rows, "exponential", state="state", down="down")
    >>> round(found.parameters["rate_up_down"], 6), round(mrt.analyze(found.model).mtsf)
    (0.01, 100)
    """

    parameters: dict[str, float | None]
    standard_errors: dict[str, float | None]
    intervals: dict[str, tuple[float, float] | None]
    covariance: Floats
    scales: dict[str, str]
    loglik: float
    aic: float
    ranking: list[dict[str, Any]]
    histories: int
    moves: int
    unit: str | None
    source: str
    notes: list[str]
    columns: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, Any] = field(default_factory=dict)
    _graph: Graph = field(kw_only=True)
    _shares: Callable[[], tuple[Floats, dict[State, Floats]]] = field(kw_only=True)

    @property
    def model(self) -> Graph:
        """A copy of the fitted model, with its uncertainty. Every parameter must be settled."""
        if unsettled := [name for name, value in self.parameters.items() if value is None]:
            raise AnalysisError(
                f"there is no fitted model, since the data cannot settle {', '.join(unsettled)}; "
                "give the model values for those, and name the others with --free"
            )
        return configure(self._graph)

    @cached_property
    def observed(self) -> tuple[Floats, dict[State, Floats]]:
        """Times since a history's first row, and the observed share of each state at them."""
        return self._shares()

    def __repr__(self) -> str:
        values = (
            f"{name} is not settled" if value is None else f"{name} = {value:.6g}"
            for name, value in self.parameters.items()
        )
        return "\n".join([*values, *account(self), *self.notes])


@dataclass(frozen=True, eq=False, repr=False)
class GroupFits(Mapping[str, Fit | OutageFit | HistoryFit]):
    """A fit for each value of the column `by`. It is a mapping, by that value.

    Attributes
    ----------
    groups : dict
        The fits.
    notes : list of str
        What was assumed in reading the table, and which groups have no fit.
    columns, rows : dict
        As for a `Fit`.

    Examples
    --------
    >>> import mrt, pandas
    >>> lives = pandas.DataFrame({"hours": [10, 30, 4, 6], "make": list("AABB")})
    >>> mrt.fit(lives, "exponential", by="make")["B"].law
    'exponential(rate=0.2)'
    """

    groups: dict[str, Fit | OutageFit | HistoryFit]
    notes: list[str]
    columns: dict[str, Any]
    rows: dict[str, Any]

    def __getitem__(self, name: str) -> Fit | OutageFit | HistoryFit:
        return self.groups[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.groups)

    def __len__(self) -> int:
        return len(self.groups)

    def __repr__(self) -> str:
        return "\n".join([*(f"{name}: {fit!r}" for name, fit in self.items()), *self.notes])


Fits: TypeAlias = Fit | OutageFit | HistoryFit | GroupFits


def account(result: Fits) -> list[str]:
    """Which column had which role, and which rows were used."""
    if not result.rows:
        return []
    roles = (
        f"{role} {', '.join(map(repr, names if isinstance(names, list) else [names]))}"
        for role, names in result.columns.items()
    )
    reasons = [
        f"{len(rows):,} ({reason}: {rows_text(rows)})"
        for reason, rows in result.rows["left_out"].items()
    ]
    used = f"Rows used: {result.rows['used']:,} of {result.rows['read']:,}."
    if reasons:
        used += f" Left out: {'; '.join(reasons)}."
    return [f"Columns: {'; '.join(roles)}.", used]
