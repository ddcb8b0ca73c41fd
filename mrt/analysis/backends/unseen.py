"""What a simulation may have missed: failures that begin with an event that it seldom or never saw.

Their size is taken from a stand-in that is quick to solve, in which each law is the exponential one
of its mean and each unit has its own repairer: that with the seldom events, less that without.
"""

import math
from dataclasses import replace

from mrt.laws.families import Exponential
from mrt.numerics.budget import allowance
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import Estimate
from mrt.systems.independent.apart import Apart
from mrt.systems.layout import Group, Layout, Member
from mrt.systems.plant import LawLike

# An event that is expected fewer times than this does not show its effect in the spread.
_SELDOM = 30
# Waiting for a crew can make the real effect this many times that in the stand-in.
_MARGIN = 2.0
# The law of an event that never happens.
_NEVER = Exponential(mean=1e90)
# The counted work that solving the exponential approximation may take.
_SECONDS = 3.0
# Below this part of an interval's width, the addition is not worth a note.
_NOTABLE = 0.1


def widened(
    layout: Layout, span: float, found: dict[str, Estimate], notes: list[str]
) -> dict[str, Estimate]:
    """`span` is the time that was simulated in all. `found` may have the rates, MTSF or both."""
    down, failures = _missed(layout, span)
    wider = dict(found)
    for name, more in (("unavailability", down), ("failure_frequency", failures)):
        if name in found:
            wider[name] = found[name]._replace(high=found[name].high + more)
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
    """Of unavailability and of the failure frequency."""
    seldom = [
        member
        for member in layout.members
        if not isinstance(member, Group)
        and any(_is_seldom(layout, law, span) for law in member.model.laws)
    ]
    given = [
        (law, m.count)
        for m in layout.members
        if isinstance(m, Group)
        for law in (m.life, m.common_cause)
    ]
    if not seldom and not any(_is_seldom(layout, law, span * count) for law, count in given):
        return 0.0, 0.0
    plain = replace(layout, idle_when_down=False, rewards={})
    with_them = replace(
        plain, members=tuple(_stand_in(layout, m, math.inf) for m in layout.members)
    )
    without = replace(plain, members=tuple(_stand_in(layout, m, span) for m in layout.members))
    for name in dict.fromkeys(member.component for member in seldom):
        without = without.never_failing(name)
    try:
        with allowance(_SECONDS, math.inf):
            more, fewer = (
                Apart(each, 1e-3).long_run().values if each.members else {}
                for each in (with_them, without)
            )
    except OutOfReach:
        # Each seldom event may then be a failure, and last as long as the slowest way back.
        longest = max(law.median for law in layout.laws if not _is_seldom(layout, law, span))
        return min(_SELDOM / span * longest, 1.0), _SELDOM / span
    down, failures = (
        _MARGIN * max(float(more[n] - fewer.get(n, 0)), 0.0)
        for n in ("unavailability", "failure_frequency")
    )
    return down, failures


def _mean(layout: Layout, law: LawLike) -> float:
    bound = layout.law(law)
    return min(float(getattr(bound, "mean", bound.median)), _NEVER.mean)


def _is_seldom(layout: Layout, law: LawLike | None, span: float) -> bool:
    return law is not None and span < _SELDOM * _mean(layout, law)


def _stand_in(layout: Layout, member: Member, span: float) -> Member:
    """Failures that are seldom within the span never happen."""
    if not isinstance(member, Group):
        return member

    def plain(law: LawLike | None, within: float = math.inf) -> LawLike | None:
        if _is_seldom(layout, law, within):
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
