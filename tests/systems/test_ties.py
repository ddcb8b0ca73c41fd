"""What units share decides which of them may be solved apart."""

import pytest

import mrt
from mrt.systems.checking import check_system
from mrt.systems.layout import TieKind

UNIT = {"life": "exponential(mean=10)", "repair": "exponential(mean=2)"}
RANDOM_TEST = {"proof": {"every": "exponential(mean=5)"}}
#: By kind: keys of the component, and of the system.
EXAMPLES = {
    TieKind.CREW: ({"crew": "fitter"}, {"crews": {"fitter": {"size": 1}}}),
    TieKind.TEST: ({"test": "proof"}, {"tests": RANDOM_TEST}),
    TieKind.SHOCK: ({"common_cause": "exponential(mean=30)"}, {}),
    TieKind.STOPPAGE: ({}, {"idle_when_down": True}),
    TieKind.STOCK: ({"stock": "s"}, {"stocks": {"s": {"size": 1, "lead_time": UNIT["life"]}}}),
    TieKind.CONDITION: ({"speed": "3 - pump"}, {}),
    TieKind.CALENDAR: ({}, {"periods": {"p": {"every": 3, "lasts": 0, "renews": "pump"}}}),
}


def pair(own, top):
    return mrt.system(up="pump >= 2", components={"pump": {"count": 2, **UNIT, **own}}, **top)


@pytest.mark.parametrize("kind", TieKind)
def test_tied_units_are_solved_together(kind):
    system = pair(*EXAMPLES[kind])
    layout = check_system(system)
    assert [tie.kind for tie in layout.ties(layout.members[0])] == [kind]
    assert not layout.has_parts
    assert len(layout.with_units_apart(layout.members).parts()) == 1
    whole = mrt.analyze(mrt.state_graph(system)).availability
    assert mrt.analyze(system).availability == pytest.approx(whole, rel=1e-9)
    assert whole != pytest.approx((10 / 12) ** 2)


def test_a_fixed_calendar_leaves_units_independent():
    layout = check_system(pair({"test": "proof"}, {"tests": {"proof": {"every": 5}}}))
    assert len(layout.with_units_apart(layout.members).parts()) == 2
