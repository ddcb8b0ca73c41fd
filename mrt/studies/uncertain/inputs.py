"""Which parameters are uncertain, and how: from the model, the caller, a table or a fit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import special

from mrt._support.arrays import Floats
from mrt._support.problems import Problems
from mrt.builders.systems.description import System, attributes_of
from mrt.errors import AnalysisError, ModelError
from mrt.io.sources import ModelLike, Source, as_source
from mrt.io.tables.numbers import numbers
from mrt.io.tables.reading import is_frame, read_table
from mrt.io.tables.table import heading
from mrt.laws.base import Law
from mrt.laws.formulas import canonical_name
from mrt.model.schema import as_table, is_blank
from mrt.model.uncertain import Drawn, Entry, Joint, names_used, read_uncertainty
from mrt.records.entries import model_entries
from mrt.records.results import Fit, OutageFit
from mrt.studies.subject import Subject

# The draws of a weighted sample would give wrong numbers if they were taken as equals.
_WEIGHTS = ("weight", "weights", "log weight", "log weights")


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
    parameters = attributes["parameters"] = as_table(attributes.get("parameters"))
    laws = {}
    for clock, fit in fits.items():
        prefix = re.sub(r"\W+|^(?=\d)", "_", clock)
        # A parameter of the same name may serve other clocks too.
        while prefix in entries or any(f"{prefix}_{own}" in parameters for own in fit.parameters):
            prefix += "_fit"
        laws[clock], values, own = model_entries(fit, prefix)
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
    own = _own(subject, known, bool(taken), inputs)
    kept = [(n, e) for n, entry in own.items() if (e := _rest(n, entry, taken, subject, inputs))]
    for name, entry in [*kept, *entries.items()]:
        with problems.at(f"uncertainty of {name!r}"):
            _add(inputs, name + "'" * (name in inputs.described), entry, subject.defaults)
    problems.raise_any()
    if not inputs.factors and not inputs.vague:
        example = next(iter(known), "lambda")
        raise AnalysisError(
            "no parameter is uncertain; give one a law, as in "
            f'--draw "{example}=lognormal(mean={example}, cv=0.3)", or add [uncertainty] to the '
            "model"
        )
    return inputs


def _own(
    subject: Subject, known: Mapping[str, None], others: bool, inputs: Inputs
) -> dict[str, Entry]:
    with subject.source.naming_the_file():
        attributes, problems = attributes_of(subject.source.described()), Problems()
        if is_blank(given := attributes.get("uncertainty")):
            return {}
        entries = read_uncertainty(given, known, problems)
        if problems and others and not entries:
            inputs.notes.append("the graph's attribute uncertainty is not mrt's, and is left alone")
            return {}
        problems.raise_any()
    return entries


def _rest(
    name: str, entry: Entry, taken: set[str], subject: Subject, inputs: Inputs
) -> Entry | None:
    """What is left of a model's entry, beside the caller's laws and settings."""
    if not isinstance(entry, Joint):
        if name in subject.source.params and name not in names_used(entry) and name not in taken:
            inputs.notes.append(f"{name} is set, so the model's uncertainty of it is left out")
            return None
        return None if name in taken else entry
    keep = [i for i, own in enumerate(entry.parameters) if own not in taken]
    if 0 < len(keep) < len(entry.parameters):
        lost = ", ".join(sorted(taken.intersection(entry.parameters)))
        inputs.notes.append(f"{lost} is drawn as given, independently of the rest of {name}")
    rest = replace(
        entry,
        parameters=tuple(entry.parameters[i] for i in keep),
        logarithmic=tuple(entry.logarithmic[i] for i in keep),
        covariance=entry.covariance[np.ix_(keep, keep)],
    )
    return rest if keep else None


def _add(inputs: Inputs, name: str, entry: Entry, values: Mapping[str, float]) -> None:
    if missing := sorted(names_used(entry) - values.keys()):
        raise ModelError(f"{missing[0]!r} has no numerical value in the model; give it one")
    if isinstance(entry, Joint):
        centre = np.array([values[own] for own in entry.parameters])
        for own, logarithmic in zip(entry.parameters, entry.logarithmic, strict=True):
            if logarithmic and values[own] <= 0:
                raise ModelError(f"{own} is {values[own]:g}, which has no logarithm; correct it")
        draw = partial(_normal, centre, np.array(entry.logarithmic), _root(entry.covariance))
        inputs.factors.append(Factor(name, entry.parameters, len(centre), draw))
        inputs.described[name] = _joint_text(entry, values)
    elif isinstance(entry, Drawn):
        inputs.factors.append(Factor(name, (name,), 1, partial(_quantiles, entry.bound(values))))
        inputs.described[name] = str(entry.law)
    else:
        inputs.vague[name], inputs.described[name] = entry.bound(values), entry.text


def _quantiles(law: Law, chances: Floats) -> Floats:
    return np.asarray(law.ppf(chances[:, 0]), float)[:, None]


def _root(covariance: Floats) -> Floats:
    """The symmetric root, through correlations, since the variances may differ by many orders."""
    spread = np.sqrt(np.diag(covariance))
    unit = np.where(spread > 0, spread, 1)
    sizes, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    return np.asarray((axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T * spread)


def _normal(centre: Floats, logarithmic: Any, root: Floats, chances: Floats) -> Floats:
    steps = special.ndtri(chances) @ root
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.where(logarithmic, centre * np.exp(steps), centre + steps))


def _joint_text(entry: Joint, values: Mapping[str, float]) -> str:
    spreads, parts = np.sqrt(np.diag(entry.covariance)), []
    for name, logarithmic, spread in zip(entry.parameters, entry.logarithmic, spreads, strict=True):
        value, steps = values[name], special.ndtri(0.975) * spread * np.array([-1, 1])
        with np.errstate(over="ignore"):
            low, high = value * np.exp(steps) if logarithmic else value + steps
        parts.append(f"{name} = {value:.4g} (95%: {low:.4g} to {high:.4g})")
    if len(spreads) == 2 and spreads.all():
        parts.append(f"correlation {entry.covariance[0, 1] / spreads.prod():z.2f}")
    return "; ".join(filter(None, [entry.fit, ", ".join(parts)]))


def _table_factor(sample: Any, known: list[str], inputs: Inputs) -> Factor:
    try:
        table = read_table(sample)
        columns: dict[str, int] = {}
        for column, title in enumerate(table.header):
            alike = [name for name in known if heading(name) == heading(title)]
            name = alike[0] if len(alike) == 1 else canonical_name(title)
            if name in known and columns.setdefault(name, column) != column:
                raise ModelError(f"two columns are for {name!r}; keep one")
            if name not in known and heading(title) in _WEIGHTS:
                raise ModelError(f"has weights under {title!r}; resample it to equal draws first")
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
