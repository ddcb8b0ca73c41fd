"""`importance`: which components matter most.

With φ the truth of `up`, and φ(best) and φ(0) that with one component's value replaced:

    Birnbaum           P(φ(best)) - P(φ(0))                       (Birnbaum, 1969)
    share of downtime  P(not φ, and φ(best)) / unavailability     (criticality: Lambert, 1975)
    share of failures  the system's failures at which its value changed, over all of them
                                                                  (Barlow and Proschan, 1975)
    gain               unavailability - that of the system in which it never fails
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
from mrt.analysis.questions import LONG_RUN, Answer, Backend, Question, answer_of, within
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike, as_source
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import Estimate
from mrt.simulation.wiring import CAUSES, HELPS, HINDERS, UNWANTED, WANTED
from mrt.solvers.methods import SIMULATION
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
# The counted work that is shared by all the simulations in which one component never fails.
_GAIN_SECONDS = 30.0
# Each of them gets at least this much, however many there are.
_LEAST_SECONDS = 1.5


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
    found = Backends(layout, rtol, [_Solved(layout, rtol), _Simulated(layout, rtol)]).ask(LONG_RUN)
    method, notes = found.method, list(found.told("the table is"))
    down, failures, *outputs = (Estimate(*row) for row in found.rows.tolist())
    rows = [outputs[kind::5] for kind in range(5)]
    columns = {
        "birnbaum": list(map(_less, rows[HELPS], rows[HINDERS])),
        "downtime_share": [_share(own, down) for own in rows[WANTED]],
        "failure_share": [_share(own, failures) for own in rows[CAUSES]],
        "gain": _gains(
            layout, rtol, down, list(map(_less, rows[WANTED], rows[UNWANTED])), method, notes
        ),
    }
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
    layout: Layout
    rtol: float

    def long_run(self, _: Question) -> Answer:
        laboratory = Sampling.at(self.rtol).laboratory(self.layout)
        with progress("Simulating") as laboratory.report:
            result = laboratory.long_run(importance=True)[0]
        found = result.estimates
        rows = found[1:3] + found[len(self.layout.outline.blueprint.rate_names) :]
        return answer_of(rows, SIMULATION, notes=result.notes)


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


def _gains(
    layout: Layout,
    rtol: float,
    down: Estimate,
    direct: list[Estimate],
    method: str,
    notes: list[str],
) -> list[Estimate]:
    """A component that shares nothing gains just the downtime that it causes, `direct`."""
    company = [{layout.members[i].component for i in part} for part in layout.parts(True)]
    sharing = {name for names in company if len(names) > 1 for name in names}
    seconds = max(_GAIN_SECONDS / max(len(sharing), 1), _LEAST_SECONDS)
    gains = dict(zip(layout.components, direct, strict=True))
    with progress("Solving without each component") as report:
        for done, name in enumerate(filter(sharing.__contains__, gains), 1):
            rest = replace(layout.never_failing(name), rewards={})
            sampling = Sampling.at(rtol)._replace(seed=done, seconds=seconds)
            if method == SIMULATION:
                found = simulator_of(rest, rtol, sampling).ask(LONG_RUN)
            else:
                found = backends_of(rest, rtol, sampling=sampling).ask(LONG_RUN)
            if found.method == SIMULATION != method:
                notes.append(f"the gain of {name!r} is simulated, with a 95% interval")
            gains[name] = _less(down, found.estimate("unavailability"))
            report(done / len(sharing))
    return list(gains.values())
