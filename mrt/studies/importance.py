"""`importance`: which components matter most.

With φ the truth of `up`, and φ(best) and φ(0) that with one component's value replaced:

    Birnbaum           P(φ(best)) - P(φ(0))                       (Birnbaum, 1969)
    share of downtime  P(not φ, and φ(best)) / unavailability     (criticality: Lambert, 1975)
    share of failures  the system's failures at which its value changed, over all of them
                                                                  (Barlow and Proschan, 1975)
    gain               unavailability - that of the system in which it never fails

A simulation takes the first three from one run. A gain is the downtime that the component causes
directly, from that run too, plus what its absence spares the others. That takes a run without it,
whose noise is lessened by a control variate: the whole system's run of the same length and seed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt._support.problems import Problems
from mrt._support.progress import progress
from mrt.analysis.analysis import checked_rtol
from mrt.analysis.asking import Backends, backends_of, simulator_of
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.long_run import LONG_RUN_SECONDS, allowance_for, shortfall
from mrt.analysis.questions import LONG_RUN, VALUE, Answer, Backend, Question, answer_of, within
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike, as_source
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import Estimate
from mrt.simulation.wiring import CAUSES, HELPS, HINDERS, UNWANTED, WANTED
from mrt.solvers.methods import SIMULATION
from mrt.studies.response import Paired
from mrt.systems.checking import check_system
from mrt.systems.description import System
from mrt.systems.independent.apart import Apart
from mrt.systems.independent.decision import Weighing
from mrt.systems.independent.levels import Presence
from mrt.systems.independent.truncation import USELESS
from mrt.systems.layout import Layout

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("birnbaum", "downtime_share", "failure_share", "gain")
_DOWN = "unavailability"
# The counted work of the run that gives the shares. Its many outputs make it a few times slower.
_SHARE_SECONDS = 1.5
# And that of all the simulations in which one component never fails.
_GAIN_SECONDS = 10.0
# Each of them gets at least this much, however many there are.
_LEAST_SECONDS = 0.3
# One stops once its margin is this part of the downtime that the component causes directly.
_GAIN_RTOL = 0.1


def importance(G: ModelLike, *, rtol: float | None = None) -> "pd.DataFrame":
    """Rank the components of a system by what they do to its availability.

    Parameters
    ----------
    G : System, str, path or callable
        A system of components, in any form that `load` takes.
    rtol : float, optional
        The relative accuracy to aim for, as in `analyze`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``component``, the greatest gain first. ``birnbaum`` is how much more often
        the system is up with it at its best than at 0. ``downtime_share`` is the share of the
        downtime in which it alone keeps the system down, and ``failure_share`` the share of the
        failures that it causes. ``gain`` is the availability won if it were never down; only this
        counts the work that a shared crew is spared. ``attrs`` has ``method``, ``error`` and
        ``notes``. Simulated columns have 95% intervals, such as ``gain_low`` and ``gain_high``.

    Raises
    ------
    ModelError
        If the system is not valid.
    AnalysisError
        If the model is a state graph, which has no components.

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
    """
    import pandas as pd

    source, problems, rtol = as_source(G), Problems(), checked_rtol(rtol)
    with source.naming_the_file():
        if not isinstance(system := source.described(None, problems), System):
            raise AnalysisError(
                "importance ranks the components of a system, and this model is a state graph; "
                "sensitivity ranks its parameters"
            )
        layout = check_system(system, problems)
    simulator = _Simulated(layout, Sampling.at(rtol)._replace(seconds=_SHARE_SECONDS))
    found = Backends(layout, rtol, [_Solved(layout, rtol), simulator]).ask(LONG_RUN)
    method, notes = found.method, list(found.told("the table is"))
    if found.is_simulated:
        columns = _simulated_columns(layout, rtol, found, notes)
    else:
        columns = _solved_columns(layout, rtol, found, notes)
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
    order = sorted(table.index, key=lambda row: -float(f"{table['gain'][row]:.6e}"))
    table = table.loc[order].reset_index(drop=True)
    table.attrs.update(
        study="importance", method=SIMULATION if simulated else method, error=error, notes=notes
    )
    if simulated:
        table.attrs["intervals"] = {name: [f"{name}_low", f"{name}_high"] for name in COLUMNS}
    for note in notes:
        warn_of_accuracy(note)
    return table


def _solved_columns(
    layout: Layout, rtol: float, found: Answer, notes: list[str]
) -> dict[str, list[Estimate]]:
    down, failures, *outputs = (Estimate(*row) for row in found.rows.tolist())
    rows, sharing = [outputs[kind::5] for kind in range(5)], _sharing(layout)
    gains = dict(zip(layout.components, map(_less, rows[WANTED], rows[UNWANTED]), strict=True))
    sampling = Sampling.at(rtol)._replace(seconds=_seconds(_GAIN_SECONDS, len(sharing)))
    with progress("Solving without each component") as report:
        for done, name in enumerate(sharing, 1):
            rest = backends_of(_without(layout, name), rtol, sampling=sampling).ask(LONG_RUN)
            if rest.is_simulated:
                notes.append(f"the gain of {name!r} is simulated, with a 95% interval")
            gains[name] = _less(down, rest.estimate(_DOWN))
            report(done / len(sharing))
    return {
        "birnbaum": list(map(_less, rows[HELPS], rows[HINDERS])),
        "downtime_share": [_share(own, down) for own in rows[WANTED]],
        "failure_share": [_share(own, failures) for own in rows[CAUSES]],
        "gain": list(gains.values()),
    }


def _simulated_columns(
    layout: Layout, rtol: float, found: Answer, notes: list[str]
) -> dict[str, list[Estimate]]:
    down, failures, *outputs = _paired(found)
    rows = [outputs[kind::5] for kind in range(5)]
    gains = dict(zip(layout.components, _differences(outputs, WANTED, UNWANTED), strict=True))
    sharing = _sharing(layout)
    usual = Sampling.at(rtol)._replace(seconds=_seconds(_GAIN_SECONDS, len(sharing) + 1))
    controls = dict[str, Paired]()
    if sharing:
        short, _, *own = _paired(_Simulated(layout, usual).long_run(LONG_RUN))
        direct = zip(layout.components, _differences(own, WANTED, UNWANTED), strict=True)
        controls = {name: short.less(own).less(down.less(gains[name])) for name, own in direct}
    with progress("Simulating without each component") as report:
        for done, name in enumerate(sharing, 1):
            aim = _GAIN_RTOL * abs(gains[name].mean.item()) / (down.mean.item() or 1)
            sampling = usual._replace(rtol=max(usual.rtol, aim))
            run = simulator_of(_without(layout, name), rtol, sampling).ask(LONG_RUN)
            rest = Paired.of([(run.estimate(_DOWN), (run.batches or {}).get(_DOWN))])
            gains[name] = down.less(_controlled(rest, controls[name]))
            notes += [f"without some component: {note}" for note in run.notes]
            report(done / len(sharing))
    notes[:] = dict.fromkeys(notes)

    def share(part: Paired, whole: Paired) -> Estimate:
        value, margin = part.over(whole)
        return Estimate(*np.clip([value, value - margin, value + margin], 0, 1).tolist())

    def estimate(own: Paired) -> Estimate:
        value, margin = own.mean.item(), own.margin().item()
        return Estimate(value, max(value - margin, -1.0), min(value + margin, 1.0))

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


def _sharing(layout: Layout) -> list[str]:
    """Any other component gains just the downtime that it causes directly."""
    company = [{layout.members[i].component for i in part} for part in layout.parts(True)]
    sharing = {name for names in company if len(names) > 1 for name in names}
    return [name for name in layout.components if name in sharing]


def _without(layout: Layout, name: str) -> Layout:
    return replace(layout.never_failing(name), rewards={})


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
    """Its rows are unavailability, failure frequency, and five outputs for each component."""

    layout: Layout
    rtol: float

    def long_run(self, _: Question) -> Answer:
        layout, rtol = self.layout, self.rtol
        with allowance_for(layout, 2 * LONG_RUN_SECONDS, rtol):
            apart = Apart(layout, rtol, whole_components=True)
            if apart.lost > rtol * (down := float(apart.long_run().values["unavailability"])) > 0:
                apart = Apart(layout, rtol, down, whole_components=True)
            values, errors = apart.average(_Outputs(apart))
        is_frequency = np.arange(len(values)) % 5 == 1
        errors = errors + apart.lost * np.where(is_frequency, values[1] / (values[0] or 1), 1)
        if not errors[0] <= USELESS * values[0]:
            raise OutOfReach("its parts cannot be solved accurately enough")
        return answer_of(within(values, errors), apart.method)


@dataclass
class _Simulated(Backend):
    """Its rows are the same, and its batches are those of every row."""

    layout: Layout
    sampling: Sampling

    def long_run(self, _: Question) -> Answer:
        laboratory = self.sampling.laboratory(layout := replace(self.layout, rewards={}))
        with progress("Simulating") as laboratory.report:
            result = laboratory.long_run(importance=True)[0]
        kept = np.r_[1, 2, len(layout.outline.blueprint.rate_names) : len(result.estimates)]
        rows, batches = np.array(result.estimates)[kept], {VALUE: result.samples[kept]}
        return answer_of(rows, SIMULATION, notes=result.notes, batches=batches)


class _Outputs:
    """From the decision diagram. Each component lies within one part."""

    def __init__(self, apart: Apart) -> None:
        self._apart, decisions, full = apart, apart.decisions, apart.layout.full
        self._own = {}
        for index, part in enumerate(apart.parts):
            owners, levels, changed = np.array(part.owners), part.levels, {}
            for name in dict.fromkeys(part.owners):
                worth = levels[:, owners == name].sum(axis=1)
                changed[name] = worth[part.pairs[:, 0]] != worth[part.pairs[:, 1]]
            count = np.maximum(np.sum(list(changed.values()), axis=0), 1)
            for name in changed:
                zero = np.where(owners == name, 0.0, levels)
                best = zero + full[name] * (np.arange(len(owners)) == part.owners.index(name))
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
        for index, falls, share in map(self._own.__getitem__, apart.layout.components):
            rows += [weighing.failing(each, presences[index].chance) for each in falls]
            rows.append(weighing.failing(apart.falls[index], presences[index].flow * share))
        return np.array(rows)
