"""What `fit` gives."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from mrt._support.arrays import Floats
from mrt._support.disk import PathLike
from mrt.records.sample import Sample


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
    _sample: Sample = field(kw_only=True)

    @property
    def sample(self) -> Sample:
        """The durations that were fitted: arrays `low`, `high`, `entry` and `count`."""
        return self._sample

    def into(self, path: PathLike, clock: str) -> None:
        """Write the law and its uncertainty into a model file, for a clock such as `pump.life`."""
        from mrt.records.writing import write_fits

        write_fits(path, self, [clock])

    def __repr__(self) -> str:
        return "\n".join([self.law or "no law", *self.notes])


@dataclass(frozen=True, eq=False, repr=False)
class OutageFit:
    """The laws fitted to an outage log.

    Attributes
    ----------
    life, repair : Fit
        Those of the times up and of the times down.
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

    def into(self, path: PathLike, clock: str | Iterable[str]) -> None:
        """Write into a model file: for a component, `pump.life`, or clocks as in `wear=life`."""
        from mrt.records.writing import write_fits

        write_fits(path, self, [clock] if isinstance(clock, str) else list(clock))

    def __repr__(self) -> str:
        return "\n".join([f"life: {self.life!r}", f"repair: {self.repair!r}", *self.notes])
