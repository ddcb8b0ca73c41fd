"""Block diagrams, the ranking of components and the starter, for systems."""

import html
import itertools
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import mrt
from mrt.output.components import as_typed
from mrt.output.diagrams.blocks import block_diagram
from mrt.output.diagrams.structure import Block, Series, structure_of
from mrt.output.diagrams.wiring import ROW_WIDTH
from mrt.output.ranking import importance_blocks
from mrt.systems.checking import check_system

UNIT = {"life": "exponential(rate=0.1)", "repair": "exponential(rate=1)"}
# Many of these systems leave a component out of `up`.
pytestmark = pytest.mark.filterwarnings("ignore::mrt.ModelWarning")


def trio(up):
    parts = {"a": UNIT, "b": UNIT, "c": UNIT | {"count": 3}}
    return mrt.system(up=up, components=parts, parameters={"k": 2})


def line(stages):
    names = [f"s{i}" for i in range(stages)]
    return mrt.system(up=" and ".join(names), components=dict.fromkeys(names, UNIT | {"count": 2}))


def shared_fitter(crew="fitter"):
    parts = {"a": UNIT | {"crew": crew, "priority": 1}, "b": UNIT | {"crew": crew}}
    return mrt.system(up="a or b", components=parts, crews={crew: {"preempt": "resume"}})


def words(model):
    return {html.unescape(t) for t in re.findall(r">([^<>\n]+)</", mrt.draw(model).dot)}


def passes(structure, worth):
    """How many units' worth gets through, read from the diagram alone."""
    if isinstance(structure, Block):
        own = worth[structure.component]
        return own if structure.least is None else own >= structure.least
    parts = [passes(part, worth) for part in structure.parts]
    if isinstance(structure, Series):
        return all(parts)
    return sum(parts) >= (structure.vote[0] if structure.vote else 1)


@pytest.mark.parametrize(
    "up",
    [
        "a and b and c",
        "(a or b) and c >= k",
        "a * b or c == 3",
        "1.5 < c or a > 0",
        "a + b + c >= 3",
        "k <= a + b + (c > 1)",
        "a + b + (a and c) == 3",
        "a + c",
        "a + b + c >= 4 or a and b",
    ],
)
def test_the_diagram_is_up_exactly_when_the_formula_is(up):
    layout = check_system(trio(up))
    structure = structure_of(layout)
    for values in itertools.product(range(2), range(2), range(4)):
        worth = dict(zip("abc", values, strict=True))
        assert passes(structure, worth) == bool(layout.up.evaluate(worth | {"k": 2}))


@pytest.mark.parametrize(
    "up", ["a and not b", "c == 2 and a", "2*a + c >= 3", "a + b == 1", "c > a", "a and c >= 0"]
)
def test_another_formula_is_shown_as_text(up):
    assert structure_of(check_system(trio(up))) is None
    assert {f"The system is up while  {as_typed(up)}", "a", "3 × c"} <= words(trio(up))


def test_blocks_tell_of_votes_spares_crews_and_tests():
    assert {"2 out of 3 needed", "common cause: rate 3.5e-8", "every 720"} <= words("safety-loop")
    assert {"priority 1", "an interrupted job resumes", "for a, b"} <= words(shared_fitter())
    assert {"level ≥ 1800", "state graph, 3 states"} <= words("three-pipes")
    fans = UNIT | {"count": 3, "active": 1, "spare_life": "exponential(rate=0.01)"}
    assert "1 running, 2 warm spares" in words(mrt.system(up="fan", components={"fan": fans}))
    assert "dashed: one component, drawn in several places" in words(trio("a and b or a and c"))


def test_a_long_line_wraps_and_no_blocks_overlap():
    sheet = block_diagram(check_system(line(40)))
    boxes = np.array([[*box.corner, *box.size] for box in sheet.boxes if box.lines])
    low, high = boxes[:, :2], boxes[:, :2] + boxes[:, 2:]
    assert sheet.width < 1.2 * ROW_WIDTH
    assert ((low[:, None] < high) & (low < high[:, None])).all(axis=2).sum() == len(boxes) == 40


def test_a_name_stays_text_in_the_picture():
    name = '<b>&"\\N]'
    svg = ElementTree.fromstring(mrt.draw(shared_fitter(name)).svg)
    assert f"crew: {name}" in set(svg.itertext())


def test_the_state_graph_is_drawn_on_request(command):
    mrt.save(shared_fitter(), "pair.toml")
    for option, has_states in (("", 0), ("--states", 1), ("--around S1", 1), ("--embedded", 1)):
        assert command(f"draw pair.toml -o d.dot {option}").status == 0
        assert ("<B>S1</B>" in Path("d.dot").read_text(encoding="utf-8")) == has_states
    with pytest.raises(mrt.AnalysisError, match="draw its block diagram"):
        mrt.draw(line(40), states=True)
    with pytest.raises(mrt.AnalysisError, match="301 blocks"):
        mrt.draw(line(301))


def test_the_importance_command(command):
    run = command("importance three-pipes -o ranks.csv")
    assert "Only the gain counts the work" in run.out
    assert Path("ranks.csv").read_text().startswith("component,birnbaum,")
    rows = command("importance three-pipes --json").json
    assert sum(row["failure_share"] for row in rows) == pytest.approx(1)
    assert "state graph" in command("importance cold-standby").err


def test_the_chart_has_the_first_components_and_their_margins():
    table = mrt.importance(line(22))
    assert [len(ax.patches) for ax in mrt.plot(table).axes] == [20] * 4
    columns = list(table.columns[1:])
    for name in columns:
        table[f"{name}_low"], table[f"{name}_high"] = 0.9 * table[name], 1.1 * table[name]
    table.attrs["intervals"] = {name: [f"{name}_low", f"{name}_high"] for name in columns}
    (ax,) = mrt.plot(table, measures="gain").axes
    assert len(ax.containers[1].lines[2][0].get_segments()) == 20
    assert all("±" in cell for cell in importance_blocks(table)[0].rows[1][1:])


def test_the_catalog_describes_a_system(command):
    assert "first come, first served" in command("catalog pumping-station").out
    assert command("catalog three-pipes --json").json["components"] == ["first", "second", "main"]


@pytest.mark.filterwarnings("error")
def test_the_starter_is_a_valid_system(command):
    assert command("new --system plant").status == 0
    assert 0.99 < mrt.analyze("plant.toml").availability < 1
    assert command("new --system plant").status != 0
