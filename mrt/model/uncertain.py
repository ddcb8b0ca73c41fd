"""The key `uncertainty`: what is known of the parameters that are not known exactly."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from mrt._support.arrays import Floats
from mrt._support.problems import Problems, brief, suggest
from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.laws.formulas import Expression, canonical_name, parse_call, parse_expression
from mrt.laws.named import Normal
from mrt.laws.scipy_laws import PREFIX, ScipyLaw, from_scipy, is_scipy
from mrt.laws.text import BUILT_IN, LawText, law_text, read_law
from mrt.model.schema import as_names, as_table, as_text, is_blank, reserved_table

_CORNERS = {"range": ("low", "high"), "fuzzy": ("low", "peak", "high")}
_GROUP_KEYS = ("parameters", "logarithmic", "log_odds", "covariance", "family", "fit")
_FORMS = (
    'a law such as "lognormal(mean=0.01, cv=0.3)", "range(low=1, high=3)" or '
    '"fuzzy(low=1, peak=2, high=4)"'
)
# Correlations that were printed to six digits may be this far from a valid matrix.
_ROUNDED_CORRELATION = 1e-5


@dataclass(frozen=True)
class Drawn:
    """One parameter with a law of its own. Unlike a time, it may be negative."""

    parameters: tuple[str]
    law: Law | LawText

    def bound(self, values: Mapping[str, float]) -> Callable[[Floats], Floats]:
        """Its quantile function."""
        law = self.law
        if isinstance(law, Law):
            return law.ppf
        if law.is_built_in and law.family in _SIGNED:
            quantiles = partial(_SIGNED[law.family], **_arguments(law, values))
            quantiles(np.zeros(0))  # To check the arguments.
            return quantiles
        if law.family.startswith(PREFIX):
            # Binding it names what is wrong with its arguments.
            with suppress(TypeError, ModelError):
                if signed := _signed_scipy(law.factory(**_arguments(law, values))):
                    return signed.ppf
        return law.bind(values).ppf


def _arguments(law: LawText, values: Mapping[str, float]) -> dict[str, float]:
    found, may_be_infinite = {}, law.family.startswith(PREFIX) and "inf" not in values
    for key, formula in law.arguments.items():
        if not isinstance(formula, Expression):
            raise ModelError(f"{law.family}: {key} is a list; give one number")
        is_infinite = may_be_infinite and re.fullmatch("[-+]?inf", formula.text)
        found[key] = float(formula.text) if is_infinite else formula.number(values)
    return found


def _signed_scipy(value: Any) -> ScipyLaw | None:
    """The law, if it is a SciPy distribution that can be negative; otherwise None."""
    law = from_scipy(value) if is_scipy(value) else None
    return law if isinstance(law, ScipyLaw) and law.support[0] < 0 else None


def _normal(chances: Floats, mean: float, sd: float, location: float = 0) -> Floats:
    if sd <= 0:
        raise ModelError(f"normal: sd is {sd:g}; make it above 0")
    return np.asarray(location + mean + sd * special.ndtri(chances))


def _uniform(chances: Floats, low: float, high: float, location: float = 0) -> Floats:
    if high <= low:
        raise ModelError(f"uniform: high is {high:g}, not above low ({low:g}); correct one")
    return location + low + (high - low) * chances


def _triangular(
    chances: Floats, low: float, mode: float, high: float, location: float = 0
) -> Floats:
    if not low <= mode <= high or low == high:
        raise ModelError("triangular needs low <= mode <= high, with high above low; reorder them")
    rising = low + np.sqrt(chances * (high - low) * (mode - low))
    falling = high - np.sqrt((1 - chances) * (high - low) * (high - mode))
    return location + np.where(rising < mode, rising, falling)


#: The quantiles of the laws that are held to positive values only where they are laws of time.
_SIGNED: dict[str, Callable[..., Floats]] = {
    "normal": _normal,
    "uniform": _uniform,
    "triangular": _triangular,
}


@dataclass(frozen=True)
class Vague:
    """A range, by its two ends, or a triangular fuzzy number, by its three corners."""

    parameters: tuple[str]
    corners: tuple[Expression, ...]
    text: str

    def bound(self, values: Mapping[str, float]) -> list[float]:
        found = [corner.number(values) for corner in self.corners]
        if found != sorted(found):
            raise ModelError(f"{brief(self.text)} is out of order; go from the least to the most")
        return found


@dataclass(frozen=True, eq=False)
class Joint:
    """Parameters, or their logarithms, that are jointly normal about their values in the model.

    If they are those of a fitted law, `family` names it, and draws follow its likelihood's ridge.
    """

    parameters: tuple[str, ...]
    logarithmic: tuple[bool, ...]
    covariance: Floats
    family: str
    fit: str
    #: The chances among them whose log-odds are normal.
    log_odds: tuple[str, ...] = ()

    def moved(self, centre: Floats, steps: Floats) -> Floats:
        """The parameters after normal `steps`, by (draw, parameter), from the values `centre`."""
        is_chance = np.isin(self.parameters, self.log_odds)
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.where(self.logarithmic, centre * np.exp(steps), centre + steps)
            return np.where(is_chance, special.expit(special.logit(centre) + steps), values)


Entry: TypeAlias = Drawn | Vague | Joint


def names_used(entry: Entry) -> frozenset[str]:
    """The parameters whose values in the model it depends on."""
    if isinstance(entry, Joint):
        return frozenset(entry.parameters)
    if isinstance(entry, Vague):
        return frozenset().union(*(corner.names for corner in entry.corners))
    if not isinstance(entry.law, LawText):
        return frozenset()
    return entry.law.names - {"inf"} if entry.law.family.startswith(PREFIX) else entry.law.names


def read_uncertainty(
    given: Any, parameters: Collection[str], problems: Problems
) -> dict[str, Entry]:
    """The valid entries, by name."""
    table: dict[str, Any] = {}
    with problems.at("uncertainty"):
        table = reserved_table(given)
    entries: dict[str, Entry] = {}
    owners: dict[str, str] = {}
    for name, value in table.items():
        if is_blank(value):
            continue
        with problems.at(f"uncertainty of {name!r}"):
            entry = _joint(as_table(value)) if isinstance(value, Mapping) else _single(name, value)
            for used in (*entry.parameters, *sorted(names_used(entry))):
                if used not in parameters:
                    raise ModelError(f"unknown parameter {used!r}; {suggest(used, parameters)}")
            if not isinstance(entry, Joint) and not names_used(entry):
                entry.bound({})
            for own in entry.parameters:
                if owners.setdefault(own, name) != name:
                    raise ModelError(f"{own!r} is also under {owners[own]!r}; keep one")
            entries[name] = entry
    return entries


def uncertainty_entries(attributes: Mapping[str, Any]) -> dict[str, Entry]:
    """The valid entries of a checked graph or system that concern its parameters, by name."""
    parameters = as_table(attributes.get("parameters"))
    return read_uncertainty(attributes.get("uncertainty"), parameters, Problems())


def written_uncertainty(given: Any) -> dict[str, Any]:
    """The table in text, numbers and lists."""

    def plain(value: Any) -> Any:
        return np.asarray(value).tolist() if hasattr(value, "shape") else _listed(value)

    return {
        name: {key: plain(item) for key, item in value.items() if not is_blank(item)}
        if isinstance(value, Mapping)
        else _law_text(value)
        for name, value in reserved_table(given).items()
        if not is_blank(value)
    }


def _law_text(value: Any) -> str:
    signed = _signed_scipy(value)
    return str(signed) if signed and signed.writable else law_text(value)


def _listed(value: Any) -> Any:
    return list(map(_listed, value)) if isinstance(value, list | tuple) else value


def _single(name: str, value: Any) -> Drawn | Vague:
    if isinstance(value, int | float | list | tuple) or (
        isinstance(value, str) and not re.match(r"\s*[\w.]+\s*\(", value)
    ):
        raise ModelError(f"{brief(value)} does not say how it is uncertain; give {_FORMS}")
    if isinstance(value, str) and (kind := value.partition("(")[0].strip().lower()) in _CORNERS:
        keys, given = _CORNERS[kind], parse_call(value)[1]
        found = {(key or usual).lower(): x for usual, (key, x) in zip(keys, given, strict=False)}
        corners = tuple(x for key in keys if isinstance(x := found.get(key), Expression))
        if not len(given) == len(corners) == len(keys):
            raise ModelError(f"write {kind}({', '.join(f'{key}=...' for key in keys)})")
        return Vague((name,), corners, value.strip())
    law = _signed_scipy(value) or read_law(value)
    # A normal law means the same as an object and as its text, which is how it is saved.
    is_normal = isinstance(getattr(law, "law", law), Normal)
    return Drawn((name,), read_law(str(law)) if is_normal else law)


def _joint(table: dict[str, Any]) -> Joint:
    for key in table:
        if key not in _GROUP_KEYS:
            raise ModelError(
                f"unknown key {key!r}; {suggest(key, _GROUP_KEYS)} (a law for one parameter goes "
                "directly under [uncertainty])"
            )
    names = tuple(canonical_name(str(name)) for name in as_names(table.get("parameters")))
    if not names or len(set(names)) < len(names):
        raise ModelError('list each of its parameters once, as in parameters = ["shape", "scale"]')
    logarithmic = as_names(table.get("logarithmic", False))
    logarithmic *= len(names) if np.isscalar(table.get("logarithmic", False)) else 1
    if len(logarithmic) != len(names) or not all(isinstance(x, bool) for x in logarithmic):
        raise ModelError(f"logarithmic needs true or false for each of {', '.join(names)}")
    covariance = _covariance(table.get("covariance"), len(names))
    family = _family(as_text(table.get("family")), list(logarithmic))
    odds = tuple(canonical_name(str(name)) for name in as_names(table.get("log_odds")))
    for name in odds:
        if name not in names or logarithmic[names.index(name)]:
            raise ModelError(
                f"log_odds has {name!r}; list only parameters of the group that are not logarithmic"
            )
    return Joint(names, tuple(logarithmic), covariance, family, as_text(table.get("fit")), odds)


def _family(given: str, logarithmic: list[bool]) -> str:
    if not (family := given.strip().lower()):
        return ""
    known = {name: own for name, kind in BUILT_IN.items() if (own := kind.rough(1, 1))}
    if family not in known:
        raise ModelError(f"unknown family {brief(given)}; {suggest(family, known)}")
    if logarithmic != (wanted := [name not in BUILT_IN[family].signed for name in known[family]]):
        raise ModelError(
            f"the family {family} needs parameters for its {' and then '.join(known[family])}, "
            f"with logarithmic = {str(wanted).lower()}; correct those, or remove family"
        )
    return family


def _covariance(given: Any, size: int) -> Floats:
    rows = [
        as_names(row) for row in as_names(np.asarray(given) if hasattr(given, "iloc") else given)
    ]
    if [len(row) for row in rows] != [size] * size:
        raise ModelError(f"covariance must be {size} by {size}; give a row for each parameter")
    matrix = np.array([[parse_expression(x).number({}) for x in row] for row in rows])
    if (np.diag(matrix) < 0).any():
        raise ModelError("covariance has a negative variance on its diagonal; correct it")
    spread = np.sqrt(np.diag(matrix))
    scale = np.outer(spread, spread)
    if (np.abs(matrix - matrix.T) > _ROUNDED_CORRELATION * scale).any():
        raise ModelError("covariance is not symmetric; make each row the same as its column")
    correlation = matrix / np.where(scale > 0, scale, 1)
    if matrix[scale == 0].any() or np.linalg.eigvalsh(correlation)[0] < -_ROUNDED_CORRELATION:
        raise ModelError(
            "covariance is not positive semidefinite; its diagonal takes variances, and the rest "
            "covariances, not correlations"
        )
    return np.asarray((matrix + matrix.T) / 2)
