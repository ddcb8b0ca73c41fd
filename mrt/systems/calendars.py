"""Periods, such as shifts and shutdowns, and the calendar whose one clock begins and ends them.

A *phase* is the time from one date on which a period begins or ends to the next. After the last
first date the phases repeat, with the least common multiple of the periods' intervals. Periods that
change on one date do so in one shared event, so no state stands between them.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from mrt.systems.graph_rules import Autonomous
from mrt.systems.layout import Period
from mrt.systems.local import Condition, Move, Outcome, Precedence, SharedEvent

# Periods that would give one calendar more phases get separate ones. A week's shifts beside a
# yearly shutdown have 6,000.
_MOST_PHASES = 20_000
# A time is taken for the nearest fraction with at most this denominator, so that 0.1 is 1/10.
_DENOMINATOR = 10**9
#: The signs before a period's name in a shared event: it now lasts, is now over, or has just ended.
_ON, _OFF, _ENDED = "+", "-", "!"


def _times(period: Period) -> tuple[Fraction, Fraction, Fraction]:
    first, lasts, every = (
        Fraction(time).limit_denominator(_DENOMINATOR)
        for time in (period.first, period.lasts, period.every)
    )
    return first, lasts, every


def _span(periods: Sequence[Period]) -> tuple[Fraction, Fraction]:
    """The date after which they repeat, and their cycle. That is 0 if each comes only once."""
    times = list(map(_times, periods))
    intervals = [every for *_, every in times if every]
    unit = math.lcm(*(every.denominator for every in intervals))
    cycle = Fraction(math.lcm(*(int(every * unit) for every in intervals)), unit)
    return max(first + lasts for first, lasts, _ in times), cycle if intervals else Fraction(0)


def calendars_of(periods: Sequence[Period]) -> list["CalendarRules"]:
    """As few as will do."""
    sets: list[list[Period]] = []
    for period in periods:
        for others in sets:
            end = sum(_span(joined := [*others, period]))
            if sum(2 * (end - p.first) / p.every for p in joined if p.every) <= _MOST_PHASES:
                others.append(period)
                break
        else:
            sets.append([period])
    return list(map(CalendarRules, sets))


class CalendarRules(Autonomous):
    """Its state is the number of the phase."""

    def __init__(self, periods: Sequence[Period]) -> None:
        super().__init__()
        self._periods, (settled, cycle) = periods, _span(periods)
        signs: dict[Fraction, dict[str, str]] = {Fraction(0): {}}
        for period in periods:
            first, lasts, every = _times(period)
            for turn in range(int((settled + 2 * cycle - first) / every) + 1 if every else 1):
                # Each later entry for a date overrides the one before: a period may last no time.
                begins, name = first + turn * every, period.component
                signs.setdefault(begins, {})[name] = _ON
                signs.setdefault(begins + lasts, {}).update({name: _OFF, f"{_ENDED}{name}": ""})
        dates = sorted(signs)
        #: Each phase's length, and the shared event at its end.
        self.phases = [
            (float(end - start), ("period", *(sign + name for name, sign in signs[end].items())))
            for start, end in pairwise(dates)
        ]
        self._dates, self._again = dates, len(self.phases)
        if cycle:
            again = sum(date <= settled for date in dates)
            length = sum(settled < date <= settled + cycle for date in dates)
            while again and self.phases[again - 1] == self.phases[again - 1 + length]:
                again -= 1
            self._again, self.phases = again, self.phases[: again + length]
        self._clock = "calendar_" + periods[0].component
        self.laws = {self._clock: self._law(0)} if self.phases else {}

    def _law(self, phase: int) -> str:
        return f"deterministic(value={self.phases[phase][0]!r})".replace(".0)", ")")

    def concerns(self) -> dict[SharedEvent, list[str]]:
        """By shared event: the periods that change, and the components that are renewed."""
        return {
            event: [p.component for p in self._periods if _sign(event, p.component)]
            + [n for p in self._periods if _ENDED + p.component in event for n in p.renews]
            for event in dict.fromkeys(event for _, event in self.phases)
        }

    def moves(self, state: int) -> list[Move]:
        if state == len(self.phases):
            return []
        after = state + 1 if state + 1 < len(self.phases) else self._again
        outcome = Outcome(after, shared_event=self.phases[state][1])
        return [Move(self._clock, self._law(state), (outcome,), (Precedence.CALENDAR,))]

    def label(self, state: int) -> str:
        return f"from t = {float(self._dates[state]):g}" if len(self.phases) > 2 and state else ""


def _sign(event: SharedEvent, name: str) -> str:
    return next((sign for sign in (_ON, _OFF) if sign + name in event), "")


class PeriodRules(Autonomous):
    """Its state and its level are 1 while it lasts."""

    def __init__(self, period: Period) -> None:
        super().__init__()
        self._name, self.start = period.component, {int(period.first == 0 < period.lasts): 1}

    def condition(self, state: int) -> Condition:
        return Condition(level=state)

    def respond(self, state: int, shared_event: SharedEvent) -> list[Outcome]:
        return [Outcome(int(_sign(shared_event, self._name) == _ON))]

    def label(self, state: int) -> str:
        return "on" if state else "off"
