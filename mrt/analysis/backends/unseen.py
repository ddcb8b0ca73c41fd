"""What a simulation may have missed: failures that begin with an event that it seldom or never saw.

Their effect is estimated on an approximation that is quick to solve, in which each law is the
exponential one of its mean and each unit has its own repairer. It is the difference between that
model with the rare events and without them.
"""

import math
from dataclasses import replace

from mrt.laws.families import Exponential
from mrt.numerics.budget import allowance
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import UNSEEN, Estimate
from mrt.systems.independent.apart import Apart
from mrt.systems.layout import Group, Layout, Member
from mrt.systems.plant import LawLike

# An event that is expected fewer times than this is not reflected in the sample variance.
_FEWEST_EVENTS = 30
# Waiting for a crew can make the real effect this many times that in the approximation.
_MARGIN = 2.0
# The law of an event that never happens.
_NEVER = Exponential(mean=1e90)
# The counted work that solving the exponential approximation may take.
_SECONDS = 3.0
# Below this part of an interval's width, the addition is not worth a note.
_NOTABLE = 0.1


def widened(
    layout: Layout, span: float, found: dict[str, Estimate], notes: list[str], is_split: bool
) -> dict[str, Estimate]:
    """`span` is the time that was simulated in all. `found` may have the rates, MTSF or both."""
    down, failures = _missed(layout, span)
    graphs = [member.model for member in layout.members if not isinstance(member, Group)]
    if is_split and graphs:
        # Splitting follows failed units, and does not help a history through a component's graph.
        medians = [law.median for model in graphs for law in model.laws]
        longest = max((median for median in medians if median < span / _FEWEST_EVENTS), default=0.0)
        down, failures = down + UNSEEN / span * longest, failures + UNSEEN / span
    wider = dict(found)
    for name, more, most in (
        ("unavailability", down, 1.0),
        ("failure_frequency", failures, math.inf),
    ):
        if name in found:
            wider[name] = found[name]._replace(high=min(found[name].high + more, most))
    if up := found.get("availability"):
        wider["availability"] = up._replace(low=max(up.low - down, 0.0))
    if (life := found.get("mtsf")) and failures and life.low:
        wider["mtsf"] = life._replace(low=1 / (1 / life.low + failures))
    if any(
        wider[n].high - wider[n].low > (1 + _NOTABLE) * (e.high - e.low) for n, e in found.items()
    ):
        notes.append(
            "some failures are too seldom to be seen, so the intervals are widened for them"
        )
    return wider


def _missed(layout: Layout, span: float) -> tuple[float, float]:
    """What rare events may add to the unavailability and to the failure frequency."""
    rare = [
        member
        for member in layout.members
        if not isinstance(member, Group)
        and any(_is_rare(layout, law, span) for law in member.model.laws)
    ]
    given = [
        (law, m.count)
        for m in layout.members
        if isinstance(m, Group)
        for law in (m.life, m.common_cause)
    ]
    if not rare and not any(_is_rare(layout, law, span * count) for law, count in given):
        return 0.0, 0.0
    plain = replace(layout, idle_when_down=False, rewards={})
    with_them = replace(
        plain, members=tuple(_approximated(layout, m, math.inf) for m in layout.members)
    )
    without = replace(plain, members=tuple(_approximated(layout, m, span) for m in layout.members))
    for name in dict.fromkeys(member.component for member in rare):
        without = without.never_failing(name)
    try:
        with allowance(_SECONDS, math.inf):
            more, fewer = (
                Apart(each, 1e-3).long_run().values if each.members else {}
                for each in (with_them, without)
            )
    except OutOfReach:
        # Each rare event may then be a failure, and last as long as the slowest repair.
        longest = max(law.median for law in layout.laws if not _is_rare(layout, law, span))
        return min(_FEWEST_EVENTS / span * longest, 1.0), _FEWEST_EVENTS / span
    down, failures = (
        _MARGIN * max(float(more[n] - fewer.get(n, 0)), 0.0)
        for n in ("unavailability", "failure_frequency")
    )
    return down, failures


def _mean(layout: Layout, law: LawLike) -> float:
    bound = layout.law(law)
    return min(float(getattr(bound, "mean", bound.median)), _NEVER.mean)


def _is_rare(layout: Layout, law: LawLike | None, span: float) -> bool:
    return law is not None and span < _FEWEST_EVENTS * _mean(layout, law)


def _approximated(layout: Layout, member: Member, span: float) -> Member:
    """The member with exponential laws, and without the failures that are rare within the span."""
    if not isinstance(member, Group):
        return member

    def plain(law: LawLike | None, within: float = math.inf) -> LawLike | None:
        if _is_rare(layout, law, within):
            return _NEVER
        return law if law is None or not (mean := _mean(layout, law)) else Exponential(mean=mean)

    return replace(
        member,
        life=plain(member.life, span * member.count),
        spare_life=plain(member.spare_life),
        repair=plain(member.repair),
        common_cause=plain(member.common_cause, span),
        modes=tuple(mode._replace(repair=plain(mode.repair)) for mode in member.modes),
        crew="",
        features=(),
        ages=(),
    )
