"""What one simulated event costs, so that a time can be turned into a budget without a clock.

The figures are seconds on one core of an ordinary machine.
"""

from mrt.laws.base import Family, Law
from mrt.laws.hazard import Hazard
from mrt.laws.modified import Shifted
from mrt.laws.outside import OutsideLaw
from mrt.laws.phase_type import PhaseType
from mrt.simulation.tables import Tables

# For an event, for each slot of clocks (the second if ties must be looked for), and for each
# halving of the widest lottery.
_EVENT, _SLOT, _TYING_SLOT, _HALVING = 6e-8, 4e-8, 7e-8, 1e-8
# Each law is called at each step, which about a thousand histories share. By event, for a law with
# a formula, for one from outside, for each phase that is stepped through, and for bisection.
_FORMULA, _OUTSIDE, _PHASE, _BISECTION = 1e-8, 5e-8, 5e-8, 3e-6


def event_seconds(tables: Tables) -> float:
    laws = [law for slot in tables.slots for mixture, _ in slot.mixtures for law in mixture]
    slots = len(tables.slots) * (_TYING_SLOT if tables.may_tie else _SLOT)
    return _EVENT + slots + _HALVING * tables.widest.bit_length() + sum(map(_drawing, laws))


def _drawing(law: Law) -> float:
    if isinstance(law, Shifted):
        return _drawing(law.law)
    if isinstance(law, Hazard):
        return _BISECTION
    kind = type(law.given if isinstance(law, OutsideLaw) else law)
    if kind.sample is Law.sample and kind.ppf is Law.ppf:
        return _BISECTION
    if isinstance(law, PhaseType):
        return _PHASE * (law.phase_count or 1)
    return _FORMULA if isinstance(law, Family) else _OUTSIDE
