"""What every law provides, and checks on laws' arguments."""

import math
import numbers
from collections.abc import Callable, Hashable
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.problems import brief, suggest
from mrt.errors import ModelError
from mrt.laws.tabulation import Tabulation

#: Stands for infinity in the text of a law, since any reader of format 1 accepts it.
WRITTEN_INFINITY = 1e300
#: A chance below this is about to underflow, and counts as none.
LEAST_CHANCE = 1e-300
#: Chances may miss a total of 1 by rounding, but not by a digit that someone typed.
TOTAL_SLACK = 1e-9
# Quantiles are found by bisection of their logarithm. This lower end is near the least float.
_LOG_EARLIEST = -700.0
# The upper end: a time whose square is still a float.
_LATEST = 1e150
# That range of logarithms is about 2**10 wide, so 62 halvings leave the 52 bits of a float.
_HALVINGS = 62
# Two spellings of one law, such as by rate and by mean, agree to this many decimals.
_SHARED_DECIMALS = 12
# Just under the greatest float, so that a larger int is refused before it can overflow.
_LARGEST_ARGUMENT = 1e308

_Init = TypeVar("_Init", bound=Callable[..., None])


class Phases(NamedTuple):
    """A law as a linear system: survival is `start @ expm(flow * t) @ ones`.

    `exit` equals `-flow @ ones`, and is kept so that nobody has to subtract to get it.
    """

    start: Floats
    flow: Floats
    exit: Floats


class Atoms(NamedTuple):
    """The rising times at which a law can expire with a chance above 0, and those chances."""

    times: Floats
    chances: Floats


class Law:
    """The distribution of a time. Subclass it to add a continuous law of your own.

    A subclass sets `name` and `arguments`, and defines `pdf`, `cdf` and `sf` for arrays of times
    inside `support`. `pdf` must keep its relative accuracy where it is tiny: rare failures live
    there. Quantiles and sampling then come by bisection. Two laws are equal if they are the same
    distribution.

    Attributes
    ----------
    name : str
        The name in the law's text form, ``name(key=value, ...)``.
    arguments : dict
        The keys and values in that form.
    support : tuple of float
        The least and the greatest time. By default ``(0, inf)``.
    constant_rate : float or None
        The rate, if the law is exponential however it was written.
    fixed_value : float or None
        The value, if the time is not random.
    constant_chance : float or None
        The chance in each step from the first of its times on, if the law is geometric.
    phase_count : int or None
        The number of phases, if the law is exactly of phase type.

    See Also
    --------
    register_law : Make a law usable as text, and so in files and with parameters.

    Examples
    --------
    >>> import mrt
    >>> class Ramp(mrt.Law):
    ...     name, arguments, support = "ramp", {}, (0, 1)
    ...     def pdf(self, t): return 2 * t
    ...     def cdf(self, t): return t**2
    ...     def sf(self, t): return 1 - t**2
    >>> round(Ramp().median, 4)
    0.7071
    >>> G = mrt.configure(mrt.load("cold-standby"), clocks={"repair": Ramp()})
    >>> mrt.analyze(G).availability > 0.9999
    True
    """

    name = "law"
    arguments: dict[str, Any]
    support = (0.0, math.inf)
    constant_rate: float | None = None
    fixed_value: float | None = None
    constant_chance: float | None = None
    phase_count: int | None = None

    def pdf(self, t: Floats) -> Floats:
        """The density.

        Parameters
        ----------
        t : array_like
            Times inside `support`.

        Returns
        -------
        numpy.ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import mrt
        >>> mrt.Uniform(low=0, high=4).pdf([1, 3])
        array([0.25, 0.25])
        """
        raise NotImplementedError

    def cdf(self, t: Floats) -> Floats:
        """The chance of having expired by `t`.

        Parameters
        ----------
        t : array_like
            Times inside `support`.

        Returns
        -------
        numpy.ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import mrt
        >>> mrt.Uniform(low=0, high=4).cdf([1, 3])
        array([0.25, 0.75])
        """
        raise NotImplementedError

    def sf(self, t: Floats) -> Floats:
        """The survival function: the chance of lasting beyond `t`.

        Parameters
        ----------
        t : array_like
            Times inside `support`.

        Returns
        -------
        numpy.ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import mrt
        >>> mrt.Uniform(low=0, high=4).sf([1, 3])
        array([0.75, 0.25])
        """
        raise NotImplementedError

    def logpdf(self, t: Floats) -> Floats:
        """The logarithm of the density. Define it if a fit needs times where `pdf` underflows.

        Parameters
        ----------
        t : array_like
            Times inside `support`.

        Returns
        -------
        numpy.ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import mrt
        >>> mrt.Exponential(rate=1).logpdf([1, 1000])
        array([   -1., -1000.])
        """
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.pdf(t)))

    def logsf(self, t: Floats) -> Floats:
        """The logarithm of survival. Define it if a fit needs times where `sf` underflows.

        Parameters
        ----------
        t : array_like
            Times inside `support`.

        Returns
        -------
        numpy.ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import mrt
        >>> mrt.Exponential(rate=1).logsf([1, 1000])
        array([   -1., -1000.])
        """
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.sf(t)))

    def ppf(self, chance: Floats) -> Floats:
        """The quantile: the time by which the law has expired with the given chance.

        Parameters
        ----------
        chance : array_like
            Probabilities.

        Returns
        -------
        numpy.ndarray
            Times, shaped like `chance`.

        Examples
        --------
        >>> import mrt
        >>> mrt.Uniform(low=0, high=4).ppf([0.25, 0.75])
        array([1., 3.])
        """
        chance = np.asarray(chance, dtype=float)
        origin, end = self.support
        low = np.full(chance.shape, _LOG_EARLIEST)
        high = np.full(chance.shape, math.log(min(end - origin, _LATEST)))
        with np.errstate(all="ignore"):
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                early = self.cdf(origin + np.exp(middle)) < chance
                low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.asarray(origin + np.exp(high))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent draws.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness.
        size : int
            How many to draw.

        Returns
        -------
        numpy.ndarray
            The times.

        Examples
        --------
        >>> import mrt
        >>> import numpy as np
        >>> mrt.Exponential(mean=5).sample(np.random.default_rng(0), 3).shape
        (3,)
        """
        return self.ppf(rng.random(size))

    def phases(self) -> Phases:
        """The exact phase-type form, for laws that set `phase_count`.

        Returns
        -------
        Phases
            A named tuple of the chance to ``start`` in each phase, the matrix ``flow`` of rates
            between phases, and the rates of ``exit``.

        Raises
        ------
        NotImplementedError
            If the law defines no such form.

        Examples
        --------
        >>> import mrt
        >>> mrt.Erlang(k=2, rate=3).phases().exit
        array([0., 3.])
        """
        raise NotImplementedError

    @cached_property
    def has_atoms(self) -> bool:
        """Whether it is fixed or discrete, and so can tie with another clock."""
        return self.fixed_value is not None

    def atoms(self, floor: float = LEAST_CHANCE) -> Atoms:
        """The times of a fixed or discrete law, with their chances. A continuous law has none.

        Parameters
        ----------
        floor : float, optional
            The list ends once the chance of a later time is no more than this.

        Returns
        -------
        Atoms
            A named tuple of the rising ``times`` and their ``chances``.

        Examples
        --------
        >>> import mrt
        >>> mrt.Geometric(p=0.5).atoms(0.2)
        Atoms(times=array([1., 2., 3.]), chances=array([0.5  , 0.25 , 0.125]))
        """
        times = np.array([] if self.fixed_value is None else [self.fixed_value])
        return Atoms(times, np.ones(len(times)))

    @cached_property
    def median(self) -> float:
        """The time by which the law has expired with a chance of one half."""
        return float(self.ppf(np.array([0.5]))[0])

    @property
    def kinks(self) -> tuple[float, ...]:
        """Positive times at which the density or its slope jumps."""
        return tuple(sorted({t for t in self.support if 0 < t < math.inf}))

    @property
    def landmarks(self) -> Floats:
        """Times that mark narrow features of the density, which a quadrature could step over."""
        return np.zeros(0)

    def verify(self) -> float:
        """How far the law's formulas contradict each other.

        Solvers call this on a checked wrapper of your law, so a subclass need not define it.

        Returns
        -------
        float
            A relative error; 0 for a built-in law.

        Raises
        ------
        ModelError
            If the contradiction is too large for the law to be used.

        Examples
        --------
        >>> import mrt
        >>> mrt.Exponential(rate=1).verify()
        0.0
        """
        return 0.0

    @cached_property
    def identity(self) -> Hashable:
        """Equal only for two laws that are the same distribution."""
        return Tabulation(self).identity

    @property
    def shape_identity(self) -> Hashable:
        """Equal only for two laws that differ at most in their unit of time. None if unknown."""
        return None

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Law) and self.identity == other.identity)

    def __hash__(self) -> int:
        return hash(self.identity)

    def __str__(self) -> str:
        return f"{self.name}({self._argument_text()})"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._argument_text()})"

    def _argument_text(self) -> str:
        given = getattr(self, "arguments", {})
        return ", ".join(f"{key}={number_text(value)}" for key, value in given.items())


def number_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return "[" + ", ".join(map(number_text, value)) + "]"
    return (
        repr(float(value))
        .removesuffix(".0")
        .replace("inf", f"{WRITTEN_INFINITY:g}".replace("+", ""))
    )


def rounded(*values: float) -> tuple[float, ...]:
    """Values without the last digits, in which two spellings of one law may differ."""
    return tuple(float(f"{value:.{_SHARED_DECIMALS}e}") for value in values)


class Family(Law):
    """A built-in law.

    A family sets `name`, and lists in `forms` the sets of keyword arguments that define a law. It
    shows them to users in an `__init__` marked `shows_arguments`. `_define` reads them and sets
    `mean`. Any family in a module that `text.BUILT_IN` lists can be written as text by its `name`.
    """

    forms: tuple[tuple[str, ...], ...]
    mean: float
    #: The arguments that are instants, if a location just moves them.
    instants: tuple[str, ...] = ()
    #: The parameters of `rough` that may be negative.
    signed: tuple[str, ...] = ()
    #: Its arguments in terms of those parameters, unless they are the same.
    fitted_as = ""

    def __init__(self, *positional: object, **arguments: Any) -> None:
        location = 0.0
        if "location" in arguments and type(self).__module__.startswith("mrt."):
            location = checked_location(self.name, arguments.pop("location"))
        if positional or set(arguments) not in map(set, self.forms):
            # None is the default that the signatures show, so it means "not given".
            known = {key for form in self.forms for key in form}
            arguments = {k: v for k, v in arguments.items() if v is not None or k not in known}
            if positional or set(arguments) not in map(set, self.forms):
                raise ModelError(self.usage_problem(list(arguments), [*map(brief, positional)]))
        self.arguments = arguments
        if location:
            arguments.update({key: self._moved(key, location) for key in self.instants})
        try:
            self._define(**arguments)
        except (OverflowError, ZeroDivisionError):
            raise ModelError(f"{self} is out of range; choose less extreme arguments") from None
        measure, size = self._size
        if self.fixed_value != 0 and not limits.SMALLEST_SCALE <= size <= limits.LARGEST_SCALE:
            raise ModelError(
                f"{self} has a {measure} of {size:.3g}; keep it between "
                f"{limits.SMALLEST_SCALE:g} and {limits.LARGEST_SCALE:g}"
            )

    def _define(self, **given: Any) -> None:
        raise NotImplementedError

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        """The parameters that `fit` estimates, for times near `time` with a cv near `spread`.

        Empty for a family that cannot be fitted by its name alone.
        """
        return {}

    def _moved(self, key: str, location: float) -> Any:
        return self._time(key) + location

    @property
    def _size(self) -> tuple[str, float]:
        """What must be of a usable size. That is not the mean if it may be infinite."""
        return "mean", self.mean

    @classmethod
    def usage_problem(cls, keys: list[str], positional: list[str]) -> str:
        """Say what is wrong with a set of arguments that matches none of the forms."""
        if positional:
            form = next((f for f in cls.forms if len(f) == len(positional) and not keys), None)
            values = positional if form else ["..."] * len(cls.forms[0])
            example = ", ".join(map("{}={}".format, form or cls.forms[0], values))
            return (
                f"{cls.name} needs named arguments, so that rate and scale cannot be confused; "
                f"write {cls.name}({example}) if that is what you mean"
            )
        known = dict.fromkeys(key for form in cls.forms for key in form)
        if unknown := [key for key in keys if key not in known]:
            remedy = suggest(
                unknown[0], known if unknown[0] == "location" else [*known, "location"]
            )
            return f"{cls.name} has no argument {unknown[0]!r}; {remedy}"
        choices = " or ".join(f"({', '.join(form)})" for form in cls.forms)
        return f"{cls.name} was given ({', '.join(keys)}); give it {choices}"

    def _real(self, key: str) -> float:
        value = self.arguments[key]
        if type(value) is not float and (
            isinstance(value, bool) or not isinstance(value, numbers.Real)
        ):
            raise ModelError(
                f"{self.name}: {key} is {brief(value)}; give a number (to use a parameter, "
                f'write the whole law as text: "{self.name}({key}=...)")'
            )
        if not abs(self.arguments[key]) < _LARGEST_ARGUMENT:
            raise ModelError(f"{self.name}: {key} is {brief(value)}; give a finite number")
        return float(value)

    def _positive(self, key: str) -> float:
        if (value := self._real(key)) <= 0:
            raise ModelError(f"{self.name}: {key} is {value:g}; it must be greater than 0")
        return value

    def _time(self, key: str) -> float:
        if (value := self._real(key)) < 0:
            raise ModelError(f"{self.name}: {key} is {value:g}; a time cannot be negative")
        return value

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        """The family, and the numbers that fix the shape apart from the unit of time."""
        raise NotImplementedError

    @cached_property
    def identity(self) -> Hashable:
        return self.shape_identity, rounded(self.mean)

    @cached_property
    def shape_identity(self) -> Hashable:
        if self.constant_rate is not None:
            return "exponential"
        family, shape = self._canonical
        return family, rounded(*shape)


def checked_location(name: str, value: Any) -> float:
    if value is None:
        return 0.0
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not 0 <= value <= limits.LARGEST_SCALE:
        raise ModelError(f"{name}: location is {brief(value)}; give a finite time of 0 or more")
    return float(value)


def shows_arguments(signature: _Init) -> _Init:
    """Mark a family's `__init__`, which has no body, as the signature for `help` and editors.

    The call itself goes to `Family.__init__`, whose errors say more than Python's TypeError.
    """

    @wraps(signature)
    def construct(self: Family, /, *positional: object, **arguments: Any) -> None:
        Family.__init__(self, *positional, **arguments)

    return cast(_Init, construct)
