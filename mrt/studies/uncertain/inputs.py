"""Which parameters are uncertain, and how: from the model, the caller, a table or a fit."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import special

from mrt._support.arrays import Floats
from mrt._support.problems import Problems
from mrt.errors import AnalysisError, ModelError
from mrt.io.sources import ModelLike, Source, as_source
from mrt.io.tables.numbers import numbers
from mrt.io.tables.reading import is_frame, read_table
from mrt.io.tables.table import Row, Table, first_header, heading
from mrt.laws.formulas import canonical_name
from mrt.model.schema import as_table, is_blank
from mrt.model.uncertain import Drawn, Entry, Joint, names_used, read_uncertainty
from mrt.records.entries import model_entries, prefix_of, require_no_spares, time_unit_for
from mrt.records.results import Fit, OutageFit
from mrt.records.ridge import ROLES, along_ridge
from mrt.records.sample import FEW_FAILURES
from mrt.studies.subject import Subject
from mrt.systems.description import System, attributes_of

# The draws of a weighted sample would give wrong numbers if they were taken as equals.
_WEIGHTS = ("weight", "weights", "log weight", "log weights")
# In brackets after a parameter's name, these say that the column holds a function of it.
_TRANSFORMED = re.compile(
    r"[(\[].*(?:(?<![a-z])(?:ln|lg|log|logarithm|logarithmic|logged|logit|probit|exp|sqrt|squared"
    r"|inverse|percent|scaled|standardi[sz]ed|thousands?|millions?)(?![a-z])|%|10\^|00|\de[-+]?\d)",
    re.IGNORECASE,
)
# In a file of Stan's, the rows above this comment are warm-up.
_WARMED_UP = "# Adaptation terminated"
# The standard error of a log shape from few failures, with which a likelihood is far from normal.
_UNSURE_SHAPE = FEW_FAILURES**-0.5
# Beyond this correlation, over half of one parameter's variance is shared with the other.
_STRONG = 0.5**0.5
# A Fibonacci lattice of this size covers the unit square well enough for three digits of a
# quantile.
_LATTICE_POINTS = 10946
# The lattice's generator: the Fibonacci number before its size.
_LATTICE_STEP = 6765


class Quantiles(Protocol):
    def __call__(self, chances: Floats, /) -> Floats:
        """From points of the unit cube to values, both by (draw, coordinate)."""


@dataclass(frozen=True)
class Factor:
    """Parameters that are drawn together, and independently of all others."""

    name: str
    parameters: tuple[str, ...]
    dimension: int
    values: Quantiles
    #: All the draws, if they come from a table.
    table: Floats | None = None


@dataclass
class Inputs:
    factors: list[Factor] = field(default_factory=list)
    #: By parameter: the two ends of a range, or the three corners of a fuzzy number.
    vague: dict[str, list[float]] = field(default_factory=dict)
    #: By entry, in words.
    described: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def with_fits(model: ModelLike, given: Mapping[str, Any]) -> tuple[ModelLike, dict[str, Any]]:
    """The model with each fit as the law of its clock, and the entries that take their place."""
    fits = {name: value for name, value in given.items() if isinstance(value, Fit)}
    entries = {name: x for name, x in given.items() if not isinstance(x, Fit | OutageFit)}
    logs = {name: value for name, value in given.items() if isinstance(value, OutageFit)}
    if not fits and not logs:
        return model, entries
    copy = as_source(model).own_copy()
    attributes = copy.contents if isinstance(copy, System) else copy.graph
    for name, log in logs.items():
        if not isinstance(copy, System) or name not in attributes["components"]:
            raise AnalysisError(
                f"{name!r} is no component, and a log gives two laws; for a clock, give the fit's "
                "life or its repair"
            )
        fits |= {f"{name}.life": log.life, f"{name}.repair": log.repair}
    for name, component in attributes["components"].items() if isinstance(copy, System) else ():
        if f"{name}.life" in fits:
            require_no_spares(fits[f"{name}.life"], name, component)
    parameters = attributes["parameters"] = as_table(attributes.get("parameters"))
    laws = {}
    unit = time_unit_for(attributes, fits)
    for clock, fit in fits.items():
        prefix = prefix_of(clock)
        # A parameter of the same name may serve other clocks too.
        while prefix in entries or any(f"{prefix}_{own}" in parameters for own in fit.parameters):
            prefix += "_fit"
        laws[clock], values, own = model_entries(fit, prefix, unit)
        parameters |= values
        entries = own | entries
    return Source(copy, clocks=laws), entries


def gather(subject: Subject, given: Mapping[str, Any], sample: Any) -> Inputs:
    """What the caller gives takes the place of what the model says of the same parameters."""
    inputs, problems = Inputs(), Problems()
    known = dict.fromkeys([*subject.source.arguments, *subject.blueprint.parameters])
    entries = read_uncertainty(given, known, problems)
    problems.raise_any()
    taken = {name for entry in entries.values() for name in entry.parameters}
    if sample is not None:
        table = _table_factor(sample, list(known), inputs)
        if both := sorted(taken.intersection(table.parameters)):
            raise AnalysisError(f"{both[0]!r} has a law and a column of the sample; keep one")
        taken.update(table.parameters)
        inputs.factors.append(table)
    own = _own(subject, known)
    kept = [(n, e, rest) for n, e in own.items() if (rest := _rest(n, e, taken, subject, inputs))]
    for name, entry, drawn in [*kept, *((n, e, e.parameters) for n, e in entries.items())]:
        with problems.at(f"uncertainty of {name!r}"):
            label = f"{name}'" if name in inputs.described else name
            _add(inputs, label, entry, drawn, subject.defaults)
    problems.raise_any()
    if not inputs.factors and not inputs.vague:
        example = next(iter(known), "lambda")
        raise AnalysisError(
            "no parameter is uncertain; give one a law, as in "
            f'--draw "{example}=lognormal(mean={example}, cv=0.3)", or add [uncertainty] to the '
            "model"
        )
    return inputs


def _own(subject: Subject, known: Mapping[str, None]) -> dict[str, Entry]:
    with subject.source.naming_the_file():
        attributes, problems = attributes_of(subject.source.described()), Problems()
        if is_blank(given := attributes.get("uncertainty")):
            return {}
        entries = read_uncertainty(given, known, problems)
        problems.raise_any()
    return entries


def _rest(
    name: str, entry: Entry, taken: set[str], subject: Subject, inputs: Inputs
) -> tuple[str, ...]:
    """The parameters that are left to a model's entry, beside the caller's laws and settings."""
    rest = tuple(own for own in entry.parameters if own not in taken)
    if not isinstance(entry, Joint):
        if rest and name in subject.source.params and name not in names_used(entry):
            inputs.notes.append(f"{name} is set, so the model's uncertainty of it is left out")
            return ()
    elif 0 < len(rest) < len(entry.parameters):
        lost = ", ".join(sorted(taken.intersection(entry.parameters)))
        note = f"{lost} is drawn as given, independently of the rest of {name}"
        if abs(correlation := _correlation(entry) or 0) > _STRONG:
            note += f"; without their correlation of {correlation:.2f}, intervals may be far off"
        inputs.notes.append(note)
    return rest


def _add(
    inputs: Inputs, name: str, entry: Entry, drawn: tuple[str, ...], values: Mapping[str, float]
) -> None:
    if missing := sorted(names_used(entry) - values.keys()):
        raise ModelError(f"{missing[0]!r} has no numerical value in the model; give it one")
    if isinstance(entry, Joint):
        _add_group(inputs, name, entry, drawn, values)
    elif isinstance(entry, Drawn):
        inputs.factors.append(Factor(name, (name,), 1, partial(_quantiles, entry.bound(values))))
        inputs.described[name] = str(entry.law)
    else:
        inputs.vague[name], inputs.described[name] = entry.bound(values), entry.text


def _add_group(
    inputs: Inputs, name: str, entry: Joint, drawn: tuple[str, ...], values: Mapping[str, float]
) -> None:
    """All of it is drawn, so that the members that are used keep their own laws."""
    for own, logarithmic in zip(entry.parameters, entry.logarithmic, strict=True):
        if logarithmic and values[own] <= 0:
            raise ModelError(f"{own} is {values[own]:g}, which has no logarithm; correct it")
        if own in entry.log_odds and not 0 < values[own] < 1:
            raise ModelError(f"{own} is {values[own]:g}, which has no log-odds; correct it")
    centre = np.array([values[own] for own in entry.parameters])
    draw = partial(_members, entry, centre, [entry.parameters.index(own) for own in drawn])
    factor = Factor(name, drawn, len(centre), draw)
    inputs.factors.append(factor)
    inputs.described[name] = _joint_text(entry, factor, values)
    if entry.family in ROLES and len(drawn) == 2:
        shape = ROLES[entry.family][0]
        if entry.covariance[shape, shape] > _UNSURE_SHAPE**2:
            inputs.notes.append(
                f"the records say little of {drawn[shape]}, so the draws of {name} are rough, and "
                "intervals may be too narrow or too wide"
            )


def _quantiles(ppf: Callable[[Floats], Floats], chances: Floats) -> Floats:
    return np.asarray(ppf(chances[:, 0]), float)[:, None]


def _root(covariance: Floats) -> Floats:
    """The symmetric root, through correlations, since the variances may differ by many orders."""
    spread = np.sqrt(np.diag(covariance))
    unit = np.where(spread > 0, spread, 1)
    sizes, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    return np.asarray((axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T * spread)


def _members(entry: Joint, centre: Floats, used: list[int], chances: Floats) -> Floats:
    steps = special.ndtri(chances) @ _root(entry.covariance)
    with np.errstate(over="ignore", invalid="ignore"):
        if entry.family in ROLES:
            steps = along_ridge(entry.family, centre, entry.covariance, steps)
    return entry.moved(centre, steps)[:, used]


def _correlation(entry: Joint) -> float | None:
    """That of a pair."""
    spreads = np.sqrt(np.diag(entry.covariance))
    is_pair = len(spreads) == 2 and spreads.all()
    return float(entry.covariance[0, 1] / spreads.prod()) if is_pair else None


def _joint_text(entry: Joint, factor: Factor, values: Mapping[str, float]) -> str:
    parts = []
    for column, name in enumerate(factor.parameters):
        own, value = entry.parameters.index(name), values[name]
        if entry.family in ROLES and own == ROLES[entry.family][1]:
            places = np.outer(np.arange(_LATTICE_POINTS), [1, _LATTICE_STEP]) % _LATTICE_POINTS
            scales = factor.values((places + 0.5) / _LATTICE_POINTS)[:, column]
            low, high = np.nanquantile(scales, [0.025, 0.975], method="nearest")
        else:
            steps = special.ndtri([0.025, 0.975]) * np.sqrt(entry.covariance[own, own])
            low, high = entry.moved(np.array(value), steps[:, None])[:, own]
        parts.append(f"{name} = {value:.4g} (95%: {low:.4g} to {high:.4g})")
    if len(parts) == 2 and (correlation := _correlation(entry)) is not None:
        parts.append(f"correlation {correlation:z.2f}")
    return "; ".join(filter(None, [entry.fit, ", ".join(parts)]))


def _sample_header(known: list[str], rows: Sequence[Row]) -> int | None:
    """A sampler's opening comments may outnumber its draws, and be as wide."""
    plain = [i for i, row in enumerate(rows) if not row[0].startswith("#")]
    found = first_header([rows[i] for i in plain])
    if found is not None and set(map(heading, known)) & set(map(heading, rows[plain[found]])):
        return plain[found]
    return first_header(rows)


def _sample_columns(table: Table, known: list[str], notes: list[str]) -> dict[str, int]:
    """By parameter."""
    columns: dict[str, int] = {}
    transformed: dict[str, str] = {}
    for column, title in enumerate(table.header):
        alike = [name for name in known if heading(name) == heading(title)]
        name = alike[0] if len(alike) == 1 else canonical_name(title)
        if name not in known:
            if heading(title) in _WEIGHTS:
                raise ModelError(f"has weights under {title!r}; resample it to equal draws first")
        elif _TRANSFORMED.search(title):
            transformed[name] = title
        elif columns.setdefault(name, column) != column:
            raise ModelError(f"two columns are for {name!r}; keep one")
        elif re.search(r"[(\[]", title):
            notes.append(f"the column {title!r} is taken as {name} itself, with no conversion")
    for name, title in transformed.items():
        if name not in columns:
            raise ModelError(
                f"the column {title!r} seems to hold a function of {name}; give its own values, "
                f"under {name!r}"
            )
    return columns


def _table_factor(sample: Any, known: list[str], inputs: Inputs) -> Factor:
    try:
        table = read_table(sample, partial(_sample_header, known))
        comments, table = table.only(table.comments()), table.without_comments()
        for line, comment in zip(comments.rows, comments.texts(0), strict=True):
            if comment == _WARMED_UP and (table.rows < line).any():
                raise ModelError(
                    f"the rows above row {line} ({comment}) may be warm-up; delete those, or if "
                    "chains were joined, that comment"
                )
        columns = _sample_columns(table, known, inputs.notes)
        if not columns:
            raise ModelError(f"no column is named after a parameter; use {', '.join(known[:16])}")
        values = numbers(table, list(columns.values())).T
        for row, place in np.argwhere(~np.isfinite(values))[:1]:
            where = table.place(row, list(columns.values())[place])
            raise ModelError(f"{where}: has no finite number; give one, or remove the row")
        if len(values) < 2:
            raise ModelError("has fewer than two draws; give a row for each")
    except ModelError as error:
        error.source = "the sample" if is_frame(sample) else str(sample)
        raise
    if unused := [t for i, t in enumerate(table.header) if t and i not in columns.values()]:
        inputs.notes.append(f"columns that name no parameter are left out: {', '.join(unused[:8])}")
    inputs.described["sample"] = f"a table of {len(values):,} draws of {', '.join(columns)}"
    return Factor("sample", tuple(columns), 1, partial(_rows, values), values)


def _rows(table: Floats, chances: Floats) -> Floats:
    return np.asarray(table[(chances[:, 0] * len(table)).astype(int)])
