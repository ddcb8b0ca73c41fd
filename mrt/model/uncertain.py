"""The key `uncertainty`: what is known of the parameters that are not known exactly."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import Problems, brief, suggest
from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.laws.formulas import Expression, canonical_name, parse_call, parse_expression
from mrt.laws.text import LawText, law_text, read_law
from mrt.model.schema import as_names, as_table, as_text, is_blank

_CORNERS = {"range": ("low", "high"), "fuzzy": ("low", "peak", "high")}
_GROUP_KEYS = ("parameters", "logarithmic", "covariance", "fit")
_FORMS = (
    'a law such as "lognormal(mean=0.01, cv=0.3)", "range(low=1, high=3)" or '
    '"fuzzy(low=1, peak=2, high=4)"'
)
# Correlations that were printed to six digits may be this far from a valid matrix.
_ROUNDED_CORRELATION = 1e-5


@dataclass(frozen=True)
class Drawn:
    """One parameter with a law of its own."""

    parameters: tuple[str]
    law: Law | LawText

    def bound(self, values: Mapping[str, float]) -> Law:
        return self.law if isinstance(self.law, Law) else self.law.bind(values)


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
    """Parameters, or their logarithms, that are jointly normal about their values in the model."""

    parameters: tuple[str, ...]
    logarithmic: tuple[bool, ...]
    covariance: Floats
    fit: str


Entry: TypeAlias = Drawn | Vague | Joint


def names_used(entry: Entry) -> frozenset[str]:
    """The parameters whose values in the model it depends on."""
    if isinstance(entry, Joint):
        return frozenset(entry.parameters)
    if isinstance(entry, Vague):
        return frozenset().union(*(corner.names for corner in entry.corners))
    return entry.law.names if isinstance(entry.law, LawText) else frozenset()


def read_uncertainty(
    given: Any, parameters: Collection[str], problems: Problems
) -> dict[str, Entry]:
    """The valid entries, by name."""
    table: dict[str, Any] = {}
    with problems.at("uncertainty"):
        table = as_table(given)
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


def own_entries(attributes: Mapping[str, Any]) -> tuple[dict[str, Entry], bool]:
    """The valid entries of a graph's attribute, and whether it has nothing else.

    Release 0.1.0 left the name to the user. So a fault in a graph's attribute is raised only when
    the uncertainty is asked for, and the name is not in GRAPH_KEYS.
    """
    problems, given = Problems(), attributes.get("uncertainty")
    if not isinstance(given, Mapping):
        return {}, False
    entries: dict[str, Entry] = {}
    with problems.at(""):
        entries = read_uncertainty(given, as_table(attributes.get("parameters")), problems)
    return entries, bool(entries) and len(entries) == len(given) and not problems


def written_uncertainty(given: Any) -> dict[str, Any]:
    """A valid table in text, numbers and lists."""

    def plain(value: Any) -> Any:
        return np.asarray(value).tolist() if hasattr(value, "shape") else _listed(value)

    return {
        name: {key: plain(item) for key, item in value.items() if not is_blank(item)}
        if isinstance(value, Mapping)
        else law_text(value)
        for name, value in as_table(given).items()
    }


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
    return Drawn((name,), read_law(value))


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
    return Joint(names, tuple(logarithmic), covariance, as_text(table.get("fit")))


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
