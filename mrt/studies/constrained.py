"""The search of `optimize` over lists or under conditions. A range is first taken as a list."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.analysis.summary import Summary
from mrt.studies.allocation import middle_of, search_lists
from mrt.studies.point import Unsolved
from mrt.studies.response import Scale
from mrt.studies.subject import FULL, PILOT
from mrt.studies.trials import Setting, Trials

# Up to this many settings are all tried, which takes some seconds.
_EXHAUSTIVE = 500
# The same where a point is costly or simulated: about what a search would take anyway.
_FEW_EXHAUSTIVE = 64
# No round of a search begins after this many trials. A dozen lists usually take 200 for each start.
_MOST_TRIALS = 2000
# The same where a point is costly or simulated: three rounds for a dozen lists.
_FEW_TRIALS = 200
# Refining the ranges can reorder the listed settings, so this many of the best are refined.
_REFINED = 6
# The points that refining may solve for each range, and the same where they are costly.
_STEPS, _FEW_STEPS = 100, 15
# Refining stops at this part of half a range, since a smooth optimum is flat.
_PLACE_ATOL = 1e-8
# It aims this far inside each limit, relative to its change over a step, so as to end feasible.
_INSIDE = 1e-7
# The best settings of the short runs that get a full run.
_FINALISTS = 12
# A simulated setting is clearly worse at this significance level, shared among the finalists.
_SIGNIFICANCE = 0.05


class Chosen(NamedTuple):
    """`spans` are the intervals of simulated settings."""

    settings: dict[str, float]
    summary: Summary
    notes: list[str]
    proven: bool = False
    spans: dict[str, tuple[float, float]] | None = None
    rivals: tuple[dict[str, float], ...] = ()


def constrained_optimum(trials: Trials, axes: list[Floats], continuous: Bools) -> Chosen:
    subject = trials.subject
    wanted = [name for each in trials.constraints for name in each.measures.values()]
    typical = (middle_of(axes), *(tuple(axis.item(end) for axis in axes) for end in (0, -1)))
    subject.prepare([trials.measure, *wanted], map(trials.named, typical))
    try:
        if not subject.obstacle:
            return _solved(trials, axes, continuous)
    except Unsolved as obstacle:
        subject.obstacle = str(obstacle)
    return _simulated(trials.afresh(PILOT), axes, continuous)


def _solved(trials: Trials, axes: list[Floats], continuous: Bools) -> Chosen:
    sizes = (_FEW_EXHAUSTIVE, _FEW_TRIALS) if trials.subject.costly else (_EXHAUSTIVE, _MOST_TRIALS)
    proven = search_lists(trials, axes, *sizes) and not continuous.any()
    if continuous.any():
        _refine_best(trials, axes, continuous)
    if not trials.is_feasible(best := trials.best()):
        raise trials.failure(proven)
    if proven:
        note = "this is the optimum: every setting that could be better was tried"
    else:
        total = "" if continuous.any() else f" of the {math.prod(map(len, axes)):,}"
        note = f"this is the best found in {len(trials.seen):,}{total} settings, and is not proven"
    summary = trials.with_objective(trials.subject.summary(settings := trials.named(best)), best)
    return Chosen(settings, summary, [note, *trials.passed_over()], proven)


def _refine_best(trials: Trials, axes: list[Floats], continuous: Bools) -> None:
    """The best few listed settings, and then the neighbours of the best for as long as it moves."""
    done: set[Setting] = set()

    def refine(starts: list[Setting], count: float) -> None:
        for start in starts:
            listed = tuple(np.compress(~continuous, start).tolist())
            if listed not in done and len(done) < count and not trials.at(start).problem:
                done.add(listed)
                _refine(trials, start, axes, continuous)

    refine(sorted(trials.seen, key=trials.rank), _REFINED)
    before = None
    while (best := trials.best()) != before and len(trials.seen) < _MOST_TRIALS:
        if trials.subject.costly:
            break
        for i in np.flatnonzero(~continuous):
            near = axes[i].take(axes[i].searchsorted(best[i]) + np.array([-1, 1]), mode="clip")
            refine([(*best[:i], x, *best[i + 1 :]) for x in near.tolist()], math.inf)
        before = best


def _refine(trials: Trials, start: Setting, axes: list[Floats], continuous: Bools) -> None:
    """By quadratic models (COBYQA), which need no derivatives and pass over invalid points."""
    from scipy import optimize as local

    scales = {int(i): Scale(*axes[i][[0, -1]]) for i in np.flatnonzero(continuous)}

    def quantities(place: Floats) -> Floats:
        moved = list(start)
        for (i, scale), x in zip(scales.items(), place, strict=True):
            moved[i] = float(scale.value(np.clip(x, -1, 1)))
        trial = trials.at(tuple(moved))
        return np.append(trials.sign * trial.value, trial.sides[:, 0] - trial.sides[:, 1])

    place = np.array([scale.place(np.array(start[i])) for i, scale in scales.items()])
    step = min(2 / min(len(axes[i]) for i in scales), 1 / 2)
    with np.errstate(all="ignore"):
        here, moves = quantities(place), np.diag(np.where(place > 0, -step, step))
        size = np.fmax.reduce([np.abs(quantities(place + move) - here) for move in moves])
        # What the ranges do not move cannot guide them.
        active = 1 + np.flatnonzero(size[1:] > 0)
        size = np.where((size > 0) & np.isfinite(size), size, 1.0)
        limits = local.NonlinearConstraint(
            lambda at: (quantities(at) / size)[active], -np.inf, -_INSIDE
        )
        local.minimize(
            lambda at: (quantities(at)[0] - here[0]) / size[0],
            place,
            method="COBYQA",
            bounds=[(-1, 1)] * len(place),
            constraints=[limits] if len(active) else [],
            options={
                "maxfev": (_FEW_STEPS if trials.subject.costly else _STEPS) * len(place),
                "initial_tr_radius": step,
                "final_tr_radius": _PLACE_ATOL,
            },
        )


def _simulated(pilots: Trials, axes: list[Floats], continuous: Bools) -> Chosen:
    """Short runs choose the finalists, and full runs with another seed compare them."""
    subject, finals = pilots.subject, pilots.afresh(FULL)
    count = math.prod(map(len, axes))
    with subject.simulating(min(count, _FINALISTS), min(count, _FEW_TRIALS), part=0.9):
        is_complete = search_lists(pilots, axes, _FEW_EXHAUSTIVE, _FEW_TRIALS)
        if pilots.at(leader := pilots.best()).problem:
            raise pilots.failure(False)
        # Those that look feasible take turns with better ones that only noise may rule out.
        doubtful = [s for s in _rivals(pilots, leader) if not pilots.is_feasible(s)]
        ranked = sorted(pilots.seen, key=pilots.rank)
        hopeful = sorted(doubtful, key=pilots.rank)[: _FINALISTS // 2]
        for setting in [*dict.fromkeys([*hopeful, *ranked])][:_FINALISTS]:
            finals.at(setting)
        if not finals.is_feasible(best := finals.best()):
            raise finals.failure(False)
        rivals = sorted(_rivals(finals, best), key=finals.rank)
        others = [s for s in _rivals(pilots, best) if s not in finals.seen]
        verdicts = zip(finals.constraints, finals.verdicts(best), strict=True)
        unsure = dict.fromkeys(each.text for each, verdict in verdicts if False in verdict)
    notes = [*subject.simulation_notes()[:1], *pilots.passed_over()]
    if continuous.any():
        notes.append("a range was tried only in steps; a narrower one gives finer steps")
    elif not is_complete:
        notes.append(f"this is the best found in {len(pilots.seen):,} of the {count:,} settings")
    notes += [f"the noise cannot tell whether {text!r} holds there" for text in unsure]
    notes += [f"the noise cannot rule out a change to {finals.text(s, best)}" for s in rivals]
    if others:
        notes.append(f"{len(others)} more had only a short run, which does not rule them out")
    spans = []
    for axis, column, more in zip(
        axes, np.transpose([best, *rivals, *others]), continuous.astype(int), strict=True
    ):
        ends = axis.searchsorted([column.min(), column.max()]) + np.array([-more, more])
        spans.append(tuple(axis.take(ends, mode="clip").tolist()))
    # A new seed, since the runs that chose the best point have a selection bias.
    subject.plan = replace(subject.plan, mtsf=True)
    with subject.simulating(1, part=0.1):
        summary = subject.at(settings := finals.named(best), FULL + 1)
    named = tuple(map(finals.named, rivals))
    summary = finals.with_objective(summary, best)
    return Chosen(settings, summary, notes, False, finals.named(spans), named)


def _rivals(trials: Trials, best: Setting) -> list[Setting]:
    """The other settings that may be feasible, and are not clearly worse."""
    settings = [
        setting
        for setting, trial in trials.seen.items()
        if setting != best and not trial.problem and all(map(any, trials.verdicts(setting)))
    ]
    if trials.is_parameter:
        return [setting for setting in settings if trials.bound(setting) <= trials.bound(best)]
    columns = trials.named(np.transpose([best, *settings]))
    found = trials.subject.levels(columns, trials.measure, trials.seed).scaled(trials.sign)
    gaps = found.less(found.row(0))
    is_worse = (gaps.mean > gaps.margin(_SIGNIFICANCE / _FINALISTS)) | (gaps.mean == math.inf)
    return [setting for setting, worse in zip(settings, is_worse[1:], strict=True) if not worse]
