"""`audit`: a referee's check of a model against its paper, and of the solver against simulation."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrt._support.notices import held_back
from mrt._support.problems import Problems, suggest
from mrt.analysis.analysis import Analysis
from mrt.analysis.arguments import checked_number
from mrt.analysis.long_run import DEFAULT_RTOL
from mrt.analysis.simulation import simulate, whole_seed
from mrt.errors import AccuracyWarning, MrtError
from mrt.io.sources import ModelLike, Source, as_source, named_state
from mrt.model.bound import Model
from mrt.model.check import check
from mrt.model.configure import configure
from mrt.model.published import Claim, Published, read_published
from mrt.model.regeneration import Ages
from mrt.model.schema import Graph, State
from mrt.solvers.methods import SIMULATION
from mrt.studies.cutoff import cutoff

# The statuses of a row of the audit.
AGREES = "agrees"
ERRATUM = "erratum"
MISMATCH = "MISMATCH"
UNSEEN = "too rare to check"
# Twice a 95% half-width is about four standard errors: a false alarm once in thousands of measures.
_LEEWAY = 2.2
# A simulation with no finite estimate has only a rough bound, so a value must miss it this widely.
_BOUND_LEEWAY = 3
# An interval of no width, as fixed times give, still differs from the solver by summed rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class CheckedValue:
    """A published number beside the computed one.

    Attributes
    ----------
    where : str
        Its place in the publication.
    measure : str
        What it is a value of.
    settings : dict
        The parameters and clocks that were changed for it.
    printed : str
        The number as published.
    computed : float
        The number as mrt finds it.
    status : {"agrees", "erratum", "MISMATCH"}
        The verdict.
    erratum : str or None
        The name of the known mistake that explains a difference.

    Examples
    --------
    >>> import mrt
    >>> G = mrt.load("cold-standby")
    >>> G.graph["published"] = {"values": [{"where": "p. 3", "measure": "mtsf", "printed": "7"}]}
    >>> row = mrt.audit(G, rtol=0.2).values[0]
    >>> row.printed, row.status
    ('7', 'MISMATCH')
    """

    where: str
    measure: str
    settings: dict[str, Any]
    printed: str
    computed: float
    status: str
    erratum: str | None


@dataclass(frozen=True)
class BrokenClaim:
    """A state said to be regenerative, with an entry across which clocks keep their age.

    Attributes
    ----------
    state, entered_from : hashable
        The state, and where that entry comes from.
    clocks : list of str
        The clocks that keep their age.
    status : {"erratum", "MISMATCH"}
        Whether the mistake is a listed one.

    Examples
    --------
    >>> import mrt
    >>> fixed = {"repair": "deterministic(value=5)"}
    >>> G = mrt.configure(mrt.load("cold-standby"), clocks=fixed)
    >>> G.graph["published"] = {"regenerative": list(G)}
    >>> claim = mrt.audit(G, rtol=0.2).claims[0]
    >>> claim.clocks, claim.status
    (['repair'], 'MISMATCH')
    """

    state: State
    entered_from: State
    clocks: list[str]
    status: str


@dataclass(frozen=True)
class CrossCheck:
    """A measure as the system runs, under the shortcut, and by simulation.

    Attributes
    ----------
    measure : str
        Its name.
    value, with_shortcut, simulated : float
        The three values.
    interval : (float, float)
        The simulation's, at 95%.
    status : {"agrees", "MISMATCH", "too rare to check"}
        The verdict on `value` against the simulation.

    Examples
    --------
    >>> import mrt
    >>> row = mrt.audit("cold-standby", rtol=0.2).measures[0]
    >>> row.measure, row.status
    ('mtsf', 'agrees')
    """

    measure: str
    value: float
    with_shortcut: float
    simulated: float
    interval: tuple[float, float]
    status: str


@dataclass(frozen=True)
class Audit:
    """The result of `audit`.

    Attributes
    ----------
    source : str
        The publication.
    notes : list of str
        The model's notes on it, and anything that qualifies the solver's values.
    errata : dict of str to str
        Its known mistakes, by name.
    values : list of CheckedValue
        Each printed number beside the computed one.
    claims : list of BrokenClaim
        Each entry that breaks a claim of regeneration.
    shortcut : list
        The states that ``with_shortcut``, in `measures`, assumes regenerative.
    measures : list of CrossCheck
        Each measure as solved, under the shortcut, and as simulated.
    method : str
        How the model was solved.
    error : float
        The estimated relative error of that solution.
    seed : int
        Give it to `audit`, with the same other arguments, to repeat the simulation.

    Examples
    --------
    >>> import mrt
    >>> found = mrt.audit("cold-standby", rtol=0.2)
    >>> found.passed, found.claims
    (True, [])
    """

    source: str
    notes: list[str]
    errata: dict[str, str]
    values: list[CheckedValue]
    claims: list[BrokenClaim]
    shortcut: list[State]
    measures: list[CrossCheck]
    method: str
    error: float
    seed: int = 0

    @property
    def passed(self) -> bool:
        """True unless there is a mismatch that is not a listed erratum."""
        rows: list[CheckedValue | BrokenClaim | CrossCheck] = [
            *self.values,
            *self.claims,
            *self.measures,
        ]
        return all(row.status != MISMATCH for row in rows)


def published_of(graph: Graph) -> Published:
    problems = Problems()
    published = read_published(graph.graph.get("published"), problems)
    for name in published.regenerative:
        if named_state(graph, name) not in graph:
            problems.add(
                "published.regenerative", f"unknown state {name!r}; {suggest(name, graph)}"
            )
    problems.raise_any()
    return published


def audit(
    G: ModelLike,
    *,
    seed: int | np.random.Generator | None = 0,
    rtol: float = 0.02,
    budget: float = 2e7,
) -> Audit:
    """Check a model's published values, its claims of regeneration, and the solver itself.

    The values are those in the model's ``published`` table. The states claimed regenerative are
    those in ``published.regenerative`` or else in ``assume_regenerative``. With neither, the
    shortcut shown is that of restarting everywhere. The solver is checked by simulation, to about
    four standard errors.

    Parameters
    ----------
    G : graph, str, path or callable
        A graph, a catalog name, a model file, or a function that builds a graph.
    seed : int, numpy.random.Generator or None, default 0
        The same number gives the same answer. A Generator, or None for fresh entropy, is used to
        draw such a number, which the result keeps as ``seed``.
    rtol : float, default 0.02
        The relative precision of the simulation. The solver aims for it too, if it is below 1e-6.
    budget : float, default 2e7
        About the most events to simulate.

    Returns
    -------
    Audit
        Each check and its verdict.

    Raises
    ------
    ModelError
        If the model or its ``published`` table is not valid.
    MrtError
        If an argument is out of range, or a published value cannot be recomputed.

    Examples
    --------
    >>> import mrt
    >>> mrt.audit("cold-standby", rtol=0.2).passed
    True
    """
    source, seed = as_source(G), whole_seed(seed)
    accuracy = min(checked_number("rtol", rtol, 0, 1), DEFAULT_RTOL)
    graph = source.graph()
    published = published_of(graph)
    blueprint = check(graph).blueprint
    assumed = [blueprint.states[index] for index in sorted(blueprint.assumed)]
    claimed = [named_state(graph, name) for name in published.regenerative] or assumed
    true = configure(graph, assume_regenerative=[])
    model, shortcut = check(true), assumed or claimed or list(graph)
    result = Analysis(model, accuracy)
    short = Analysis(check(configure(graph, assume_regenerative=shortcut)), accuracy).measures
    with held_back(AccuracyWarning):
        # `analyze` may itself have simulated, with seed 0, and this run must be another.
        simulated = simulate(true, seed + 1, rtol, budget=budget)
    measures = []
    for name, value in result.measures.items():
        estimate, interval = simulated.measures[name], simulated.intervals[name]
        verdict = _against_simulation(result, name, estimate, interval)
        measures.append(CrossCheck(name, value, short[name], estimate, interval, verdict))
    notes = published.notes + list(result.notes)
    if result.method == SIMULATION:
        notes.append("with no numerical route, the cross-check is between two simulations")
    return Audit(
        source=published.source,
        notes=notes,
        errata=published.errata,
        values=checked_values(source, accuracy),
        claims=_broken_claims(
            model, claimed, ERRATUM if published.regenerative_erratum else MISMATCH
        ),
        shortcut=shortcut,
        measures=measures,
        method=result.method,
        error=result.error,
        seed=seed,
    )


def _against_simulation(
    result: Analysis, name: str, estimate: float, interval: tuple[float, float]
) -> str:
    value, (low, high) = result.measures[name], interval
    if value == estimate or (math.isnan(value) and math.isnan(estimate)):
        return AGREES
    if math.isnan(value) or not math.isfinite(estimate):
        return MISMATCH if value < low / _BOUND_LEEWAY or value > _BOUND_LEEWAY * high else UNSEEN
    slack = (
        abs(value) * (_ROUNDING + (result.error if result.intervals is None else 0))
        if math.isfinite(value)
        else 0
    )
    if result.intervals is not None:
        slack += result.intervals[name][1] - result.intervals[name][0]
    inside = (
        estimate - _LEEWAY * (estimate - low) - slack
        <= value
        <= estimate + _LEEWAY * (high - estimate) + slack
    )
    return MISMATCH if not inside else UNSEEN if estimate == 0 else AGREES


def _broken_claims(model: Model, claimed: list[State], status: str) -> list[BrokenClaim]:
    blueprint, ages = model.blueprint, Ages(model)
    entries = [
        (
            blueprint.states[blueprint.target[edge]],
            blueprint.states[blueprint.source[edge]],
            tuple(ages.carried(edge)),
        )
        for edge in np.flatnonzero(~ages.regenerates).tolist()
    ]
    return [
        BrokenClaim(state, origin, [blueprint.clock_names[clock] for clock in clocks], status)
        for state, origin, clocks in dict.fromkeys(entries)
        if state in claimed
    ]


def checked_values(source: Source, rtol: float | None = None) -> list[CheckedValue]:
    """Each printed number beside ours. They belong to the model as saved, before any changes."""
    if source.is_table:  # It has no place for published values.
        return []
    original = Source(source.origin)
    graph = original.graph() if not source.arguments else source.graph()
    published = published_of(graph)
    claimed = [named_state(graph, name) for name in published.regenerative] or "all"
    rows, solved = [], dict[str, Analysis]()
    for claim in published.claims:
        try:
            settings = published.parameters | claim.settings
            varied = Source(source.origin, settings, claim.clocks).asking([claim.measure]).graph()
            if claim.shortcut:
                varied = configure(varied, assume_regenerative=claimed)
            key = repr((settings, claim.clocks, claim.shortcut, varied.graph.get("measures")))
            rows.append(_checked(claim, *_compute(claim, varied, solved, key, rtol)))
        except MrtError as error:
            raise MrtError(f"published value {claim.printed} ({claim.where}): {error}") from None
    return rows


def _compute(
    claim: Claim, graph: Graph, solved: dict[str, Analysis], key: str, rtol: float | None
) -> tuple[float, float]:
    if claim.cutoff is not None:
        found = cutoff(graph, claim.cutoff, claim.measure, claim.target, rtol=rtol)
        return found.value, found.error * (1 if found.interval is None else _LEEWAY)
    if key not in solved:
        solved[key] = Analysis(check(graph), rtol)
    result = solved[key]
    if claim.measure not in result.measures:
        raise MrtError(
            f"unknown measure {claim.measure!r}; {suggest(claim.measure, result.measures)}"
        )
    return result.measures[claim.measure], result.error * (
        1 if result.intervals is None else _LEEWAY
    )


def _checked(claim: Claim, value: float, error: float) -> CheckedValue:
    agrees = math.isfinite(value) and abs(
        value - float(claim.printed)
    ) <= claim.tolerance + error * abs(value)
    status = AGREES if agrees else ERRATUM if claim.erratum else MISMATCH
    what = (
        f"{claim.cutoff} at {claim.measure} = {claim.target:g}" if claim.cutoff else claim.measure
    )
    if claim.shortcut:
        what += " (shortcut)"
    settings = claim.settings | claim.clocks
    return CheckedValue(
        claim.where, what, settings, claim.printed, value, status, None if agrees else claim.erratum
    )
