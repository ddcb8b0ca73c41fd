"""`importance`: which components matter most.

With φ the truth of `up`, and φ(best) and φ(0) that with one component's value replaced:

    Birnbaum           P(φ(best)) - P(φ(0))                       (Birnbaum, 1969)
    share of downtime  P(not φ, and φ(best)) / unavailability     (criticality: Lambert, 1975)
    share of failures  the system's failures at which its value changed, over all of them
                                                                  (Barlow and Proschan, 1975)
    gain               unavailability - that of the system in which it never fails

A unit that stops because it is not wanted causes no failure, so a planned stop is nobody's.

For a reward f, the *loss* |f(all at their best) - f| takes the place of being down, in all but the
share of failures. A measure that is no formula of the components has only its gain.

A simulation takes the first three from one run. A gain is the downtime that the component causes
directly, from that run too, plus what its absence spares the others. That takes a run without it,
whose noise is lessened by a control variate: the whole system's run of the same length and seed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt._support.problems import Problems, suggest
from mrt._support.progress import progress
from mrt.analysis.analysis import checked_rtol
from mrt.analysis.asking import Backends, backends_of, simulator_of
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.long_run import LONG_RUN_SECONDS, allowance_for, shortfall
from mrt.analysis.questions import LONG_RUN, VALUE, Answer, Backend, Question, answer_of, within
from mrt.analysis.steady import unanswered
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike, as_source
from mrt.laws.formulas import (
    Expression,
    canonical_name,
    parse_expression,
    with_values,
)
from mrt.model.standard import SHARES
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import Estimate
from mrt.simulation.long_runs import UNSETTLED
from mrt.simulation.wiring import (
    CAUSES,
    HELPS,
    HINDERS,
    UNWANTED,
    WANTED,
    Wiring,
    best_values,
    with_best,
)
from mrt.solvers.methods import SIMULATION
from mrt.studies.response import Paired
from mrt.systems.checking import check_system
from mrt.systems.description import System
from mrt.systems.independent.apart import Apart
from mrt.systems.independent.decision import Decisions, Weighing
from mrt.systems.independent.levels import Presence
from mrt.systems.independent.truncation import USELESS
from mrt.systems.layout import Layout, Tie, TieKind
from mrt.systems.planned import over_periods

if TYPE_CHECKING:
    import pandas as pd

_Columns: TypeAlias = dict[str, list[Estimate]]
_DOWN = "unavailability"
# The counted work of the run that gives the shares.
_SHARE_SECONDS = 4.0
# And that of all the simulations in which one component never fails.
_GAIN_SECONDS = 10.0
# Each of them gets at least this much, however many there are.
_LEAST_SECONDS = 0.3
# One stops once its margin is this part of the downtime that the component causes directly.
_GAIN_RTOL = 0.1


def importance(
    G: ModelLike, *, measure: str = "availability", rtol: float | None = None
) -> "pd.DataFrame":
    """Rank the components of a system by what they do to its availability, or to a reward.

    Parameters
    ----------
    G : System, str, path or callable
        A system of components, in any form that `load` takes.
    measure : str, default "availability"
        Or a reward, such as ``production``. Its loss, against its value with all components at
        their best, then stands for the downtime. A reward that is no formula of the components,
        such as ``repairs``, has only the column ``gain``: how much of it would be saved.
    rtol : float, optional
        The relative accuracy to aim for, as in `analyze`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``component``, the greatest gain first. ``birnbaum`` is how much more often
        the system is up with it at its best than at 0. ``downtime_share`` is the share of the
        downtime in which it alone keeps the system down, and ``failure_share`` the share of the
        failures that it causes. ``gain`` is the availability won if it were never down; only this
        counts the work that a shared crew is spared. ``attrs`` has ``measure``, ``method``,
        ``error`` and ``notes``. Simulated columns have 95% intervals, such as ``gain_low``.

    Raises
    ------
    ModelError
        If the system is not valid.
    AnalysisError
        If the model is a state graph, which has no components, or has no such reward.

    Warns
    -----
    AccuracyWarning
        If the table misses `rtol` or had to be simulated.

    Examples
    --------
    >>> import mrt
    >>> mrt.importance("three-pipes")[["component", "failure_share"]].round(2)
      component  failure_share
    0     first           0.39
    1    second           0.31
    2      main           0.31
    >>> mrt.importance("three-pipes", measure="flow")["gain"].round().tolist()
    [206.0, 133.0, 90.0]
    """
    source, problems, rtol = as_source(G), Problems(), checked_rtol(rtol)
    with source.naming_the_file():
        if not isinstance(system := source.described(None, problems), System):
            raise AnalysisError(
                "importance ranks the components of a system, and this model is a state graph; "
                "sensitivity ranks its parameters"
            )
        layout = check_system(system, problems)
    table = ranking(layout, canonical_name(str(measure)), rtol)
    for note in table.attrs["notes"]:
        warn_of_accuracy(note)
    return table


def ranking(layout: Layout, measure: str, rtol: float, gains: bool = True) -> "pd.DataFrame":
    """Without `gains` it takes one solution or run, and is in the order of the shares."""
    if reason := unanswered(layout).get(LONG_RUN.kind):
        raise AnalysisError(
            f"components are ranked by the long run, but {reason.partition(';')[0]}; rank the "
            'parameters, as in mrt sensitivity MODEL --measure "total(downtime, 8760)"'
        )
    if measure in SHARES:
        measure, layout = "availability", replace(layout, rewards={})
    elif measure in layout.rewards:
        layout = replace(layout, rewards={measure: loss_of(layout, measure)})
    elif measure in (rates := layout.outline.blueprint.rate_names):
        return _table(layout, measure, rtol, *_gains_alone(layout, measure, rtol))
    else:
        raise AnalysisError(f"cannot rank by {measure!r}; {suggest(measure, rates)}")
    simulator = _Simulated(layout, Sampling.at(rtol)._replace(seconds=_SHARE_SECONDS))
    found = Backends(layout, rtol, [_Solved(layout, rtol), simulator]).ask(LONG_RUN)
    notes = list(found.told("the table is"))
    columns_of = _simulated_columns if found.is_simulated else _solved_columns
    columns = columns_of(layout, sharing_components(layout) if gains else [], rtol, found, notes)
    if not gains:
        del columns["gain"]
    return _table(layout, measure, rtol, columns, found.method, notes)


def planned_loss(layout: Layout, measure: str, rtol: float) -> float:
    """The loss that would remain if nothing ever failed, which is that of the periods."""
    if not layout.periods:
        return 0.0
    rewards = {} if measure in SHARES else {measure: loss_of(layout, measure)}
    ideal = reduce(Layout.never_failing, layout.components, replace(layout, rewards=rewards))
    return backends_of(ideal, rtol).ask(LONG_RUN).estimate(_loss_name(ideal)).value


def at_best(layout: Layout, reward: str) -> float:
    """A reward's rate with every component at its best while it is wanted, in the best period."""
    return _best(layout, reward)[0]


def _best(layout: Layout, reward: str) -> tuple[float, bool]:
    """With whether it is a cost, which failures do not lower."""
    whole, failed = layout.outline.state_rewards[reward][:2, None]
    if layout.periods or layout.watched:
        whole, failed = over_periods(layout, layout.rewards[reward])
    is_cost = bool(failed.sum() >= whole.sum())
    return float(whole.min() if is_cost else whole.max()), is_cost


def loss_of(layout: Layout, reward: str) -> Expression:
    """How much worse a reward is than at best."""
    (best, is_cost), text = _best(layout, reward), layout.rewards[reward].text
    return parse_expression(f"({text}) - ({best!r})" if is_cost else f"{best!r} - ({text})")


def _table(
    layout: Layout, measure: str, rtol: float, columns: _Columns, method: str, notes: list[str]
) -> "pd.DataFrame":
    import pandas as pd

    values = {name: np.array(estimates, float) for name, estimates in columns.items()}
    table = pd.DataFrame(
        {"component": list(layout.components)} | {n: x[:, 0] for n, x in values.items()}
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = [
            np.ptp(x[:, 1:], axis=1).max() / 2 / np.abs(x[:, 0]).max() for x in values.values()
        ]
    error = float(np.nanmax([0, *errors]))
    simulated = any("simulated" in note for note in notes)
    for name, x in values.items() if simulated else ():
        table[f"{name}_low"], table[f"{name}_high"] = x[:, 1], x[:, 2]
    if not simulated and error > max(rtol, 1e-6):
        notes.append(shortfall(rtol, error))
    key = table["gain" if "gain" in table else "downtime_share"]
    order = sorted(table.index, key=lambda row: -float(f"{key[row]:.6e}"))
    table = table.loc[order].reset_index(drop=True)
    method = SIMULATION if simulated else method
    table.attrs.update(study="importance", measure=measure, method=method, error=error, notes=notes)
    if simulated:
        table.attrs["intervals"] = {name: [f"{name}_low", f"{name}_high"] for name in columns}
    return table


def _gains_alone(layout: Layout, rate: str, rtol: float) -> tuple[_Columns, str, list[str]]:
    """Of a rate that events or repairers earn. A gain is a fall in it."""
    names, layout = list(layout.components), replace(layout, rewards={})
    sampling = Sampling.at(rtol)._replace(seconds=_seconds(_GAIN_SECONDS, len(names) + 1))
    whole = backends_of(layout, rtol, sampling=sampling).ask(LONG_RUN)
    notes, gains = list(whole.told("the table is")), []
    with progress("Solving without each component") as report:
        for done, name in enumerate(names, 1):
            rest = Estimate(0.0, 0.0, 0.0)
            if (others := layout.never_failing(name)).members:
                found = backends_of(others, rtol, sampling=sampling).ask(LONG_RUN)
                notes += found.told("the table is")
                rest = found.estimate(rate) if rate in found.columns else rest
            gains.append(_less(whole.estimate(rate), rest))
            report(done / len(names))
    return {"gain": gains}, whole.method, list(dict.fromkeys(notes))[:1]


def _solved_columns(
    layout: Layout, sharing: list[str], rtol: float, found: Answer, notes: list[str]
) -> _Columns:
    down, failures, *outputs = (Estimate(*row) for row in found.rows.tolist())
    rows = [outputs[kind::5] for kind in range(5)]
    gains = dict(zip(layout.components, map(_less, rows[WANTED], rows[UNWANTED]), strict=True))
    sampling = Sampling.at(rtol)._replace(seconds=_seconds(_GAIN_SECONDS, len(sharing)))
    with progress("Solving without each component") as report:
        for done, name in enumerate(sharing, 1):
            rest = backends_of(layout.never_failing(name), rtol, sampling=sampling).ask(LONG_RUN)
            if rest.is_simulated:
                notes.append(f"the gain of {name!r} is simulated, with a 95% interval")
            gains[name] = _less(down, rest.estimate(_loss_name(layout)))
            report(done / len(sharing))
    return {
        "birnbaum": list(map(_less, rows[HELPS], rows[HINDERS])),
        "downtime_share": [_share(own, down) for own in rows[WANTED]],
        "failure_share": [_share(own, failures) for own in rows[CAUSES]],
        "gain": list(gains.values()),
    }


def _simulated_columns(
    layout: Layout, sharing: list[str], rtol: float, found: Answer, notes: list[str]
) -> _Columns:
    down, failures, *outputs = _paired(found)
    rows = [outputs[kind::5] for kind in range(5)]
    gains = dict(zip(layout.components, _differences(outputs, WANTED, UNWANTED), strict=True))
    loss, most = _loss_name(layout), math.inf if layout.rewards else 1.0
    usual = Sampling.at(rtol)._replace(seconds=_seconds(_GAIN_SECONDS, len(sharing) + 1))
    controls, longest = dict[str, Paired](), 0 if UNSETTLED in found.notes else _SHARE_SECONDS
    if sharing:
        # As many events as the runs without a component have, though each costs more here.
        alike = usual._replace(
            seconds=math.inf, events=usual.seconds / Wiring(layout).event_seconds
        )
        short, _, *own = _paired(_Simulated(layout, alike).long_run(LONG_RUN))
        direct = zip(layout.components, _differences(own, WANTED, UNWANTED), strict=True)
        controls = {name: short.less(own).less(down.less(gains[name])) for name, own in direct}
    with progress("Simulating without each component") as report:
        for done, name in enumerate(sharing, 1):
            aim = _GAIN_RTOL * abs(gains[name].mean.item()) / (down.mean.item() or 1)
            while True:
                sampling = usual._replace(rtol=max(usual.rtol, aim))
                run = simulator_of(layout.never_failing(name), rtol, sampling).ask(LONG_RUN)
                if UNSETTLED not in run.notes or usual.seconds >= longest:
                    break
                # It ended within its warm-up, as the runs without the others would.
                usual = usual.part(2)
            rest = Paired.of([(run.estimate(loss), (run.batches or {}).get(loss))])
            gains[name] = down.less(_controlled(rest, controls[name]))
            notes += [f"without some component: {note}" for note in run.notes]
            report(done / len(sharing))
    notes[:] = dict.fromkeys(notes)

    def share(part: Paired, whole: Paired) -> Estimate:
        value, margin = part.over(whole)
        return Estimate(*np.clip([value, value - margin, value + margin], 0, 1).tolist())

    def estimate(own: Paired) -> Estimate:
        value, margin = own.mean.item(), own.margin().item()
        return Estimate(value, max(value - margin, -most), min(value + margin, most))

    return {
        "birnbaum": list(map(estimate, _differences(outputs, HELPS, HINDERS))),
        "downtime_share": [share(own, down) for own in rows[WANTED]],
        "failure_share": [share(own, failures) for own in rows[CAUSES]],
        "gain": list(map(estimate, gains.values())),
    }


def _paired(found: Answer) -> list[Paired]:
    rows = zip(found.rows.tolist(), (found.batches or {})[VALUE], strict=True)
    return [Paired.of([(Estimate(*row), own)]) for row, own in rows]


def _differences(outputs: list[Paired], one: int, other: int) -> list[Paired]:
    return list(map(Paired.less, outputs[one::5], outputs[other::5]))


def _controlled(found: Paired, control: Paired) -> Paired:
    """Less its regression on a `control` whose true mean is 0, if that narrows the interval."""
    if not (found.is_finite and control.is_finite and control.values.any()):
        return found
    (_, covariance), (_, variance) = np.cov(found.values, control.values)
    other = found.less(control.scaled(covariance / (variance or 1)))
    return other if other.margin() < found.margin() else found


def sharing_components(layout: Layout) -> list[str]:
    """Any other component gains just the downtime that it causes directly.

    No component moves a period, so to share one does not count.
    """
    company: dict[Tie, set[str]] = {}
    for member in layout.members:
        for tie in layout.ties(member):
            is_period = tie.kind is TieKind.CONDITION and tie.name in layout.periods
            if not (is_period or tie.kind is TieKind.CALENDAR):
                company.setdefault(tie, set()).add(member.component)
    sharing = {name for names in company.values() if len(names) > 1 for name in names}
    return [name for name in layout.components if name in sharing]


def _loss_name(layout: Layout) -> str:
    return next(iter(layout.rewards), _DOWN)


def _seconds(total: float, runs: int) -> float:
    return max(total / max(runs, 1), _LEAST_SECONDS)


def _less(one: Estimate, other: Estimate) -> Estimate:
    if not other.value:
        return one
    return Estimate(one.value - other.value, one.low - other.high, one.high - other.low)


def _share(part: Estimate, whole: Estimate) -> Estimate:
    if not whole.value:
        return Estimate(math.nan, math.nan, math.nan)
    high = part.high / whole.low if whole.low > 0 else 1.0
    return Estimate(min(part.value / whole.value, 1.0), part.low / whole.high, min(high, 1.0))


@dataclass
class _Solved(Backend):
    """Its rows are the loss, failure frequency, and five outputs for each component."""

    layout: Layout
    rtol: float

    def long_run(self, _: Question) -> Answer:
        layout, rtol = self.layout, self.rtol
        with allowance_for(layout, 2 * LONG_RUN_SECONDS, rtol):
            apart = Apart(layout, rtol, whole_components=True)
            if apart.lost > rtol * (down := float(apart.long_run().values["unavailability"])) > 0:
                apart = Apart(layout, rtol, down, whole_components=True)
            values, errors = apart.average(_Outputs(apart))
            rates = apart.long_run() if layout.rewards else None
        is_frequency = np.arange(len(values)) % 5 == 1
        scale = max((np.ptp(layout.outline.state_rewards[n]) for n in layout.rewards), default=1)
        errors = errors + apart.lost * np.where(is_frequency, values[1] / (values[0] or 1), scale)
        if rates:
            values[0], errors[0] = (own[_loss_name(layout)] for own in (rates.values, rates.errors))
        if not errors[0] <= USELESS * abs(values[0]):
            raise OutOfReach("its parts cannot be solved accurately enough")
        return answer_of(within(values, errors), apart.method)


@dataclass
class _Simulated(Backend):
    """Its rows are the same, and its batches are those of every row."""

    layout: Layout
    sampling: Sampling

    def long_run(self, _: Question) -> Answer:
        laboratory = self.sampling.laboratory(self.layout)
        with progress("Simulating") as laboratory.report:
            result = laboratory.long_run(importance=True)[0]
        names = self.layout.outline.blueprint.rate_names
        kept = np.r_[names.index(_loss_name(self.layout)), 2, len(names) : len(result.estimates)]
        rows, batches = np.array(result.estimates)[kept], {VALUE: result.samples[kept]}
        return answer_of(rows, SIMULATION, notes=result.notes, batches=batches)


class _Outputs:
    """From the decision diagram. Each component lies within one part."""

    def __init__(self, apart: Apart) -> None:
        self._apart, decisions = apart, apart.decisions
        self._own = {}
        #: For a reward, by component: the nodes of its loss at 0 and as it is, less that at best.
        self._excesses = {
            name: [
                _excess(decisions, other, with_best(apart.layout, loss, name))
                for other in (parse_expression(with_values(loss, {name: 0})), loss)
            ]
            for loss in apart.layout.rewards.values()
            for name in apart.layout.components
        }
        for index, part in enumerate(apart.parts):
            owners, levels, (before, after) = np.array(part.owners), part.levels, part.pairs.T
            worths = {name: levels[:, owners == name].sum(axis=1) for name in part.owners}
            bests, changed = {}, {}
            for name in filter(apart.layout.components.__contains__, worths):
                # All that conditions tie to it is in the same part.
                values, worth = best_values(apart.layout, name), worths[name]
                bests[name] = {n: apart.layout.evaluate(x, worths) for n, x in values.items()}
                is_wanted = (bests[name][name] != 0) | (apart.layout.full[name] == 0)
                changed[name] = (worth[before] != worth[after]) & is_wanted[after]
            count = np.maximum(np.sum(list(changed.values()), axis=0), 1)
            for name in changed:
                zero = np.where(owners == name, 0.0, levels)
                best = np.where(np.isin(owners, list(bests[name])), 0.0, levels)
                for other, value in bests[name].items():
                    best[:, part.owners.index(other)] = value
                pairs = (best, zero), (zero, best), (best, levels), (levels, best)
                falls = [decisions.falls(index, *pair) for pair in pairs]
                self._own[name] = index, falls, (changed[name] / count)[:, None]

    def __call__(self, presences: Sequence[Presence]) -> Floats:
        apart = self._apart
        weighing = Weighing(apart.decisions, [presence.chance for presence in presences])
        failures = sum(
            map(weighing.failing, apart.falls, (presence.flow for presence in presences))
        )
        rows = [weighing.means([apart.decisions.up], "zero")[0], failures]
        for name in apart.layout.components:
            index, falls, share = self._own[name]
            if nodes := self._excesses.get(name):
                rows += [weighing.means([n], side)[0] for n in nodes for side in ("above", "below")]
            else:
                rows += [weighing.failing(each, presences[index].chance) for each in falls]
            rows.append(weighing.failing(apart.falls[index], presences[index].flow * share))
        return np.array(rows)


def _excess(decisions: Decisions, one: Expression, other: Expression) -> int:
    """The node of one formula less another.

    Terms that the two share cancel here, or a long sum would make a huge diagram.
    """
    nodes, factors = decisions.nodes, dict[int, float]()
    for sign, formula in ((1.0, one), (-1.0, other)):
        for factor, term in nodes.terms(decisions.node(formula), sign):
            factors[term] = factors.get(term, 0.0) + factor
    terms = [nodes.chain("*", [nodes.constant(x), term]) for term, x in factors.items() if x]
    return nodes.chain("+", terms)
