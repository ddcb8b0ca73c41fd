"""A system's reliability block diagram.

A block names its crew, tests, stock and conditions. Those and the periods have boxes below, as
lines to them would tangle.
"""

import textwrap
from collections import Counter
from collections.abc import Mapping

from mrt._support.text import printable
from mrt.errors import AnalysisError
from mrt.laws.formulas import Expression
from mrt.output import components
from mrt.output.components import brief_law, members_of, short_number
from mrt.output.diagrams import wiring
from mrt.output.diagrams.lettering import Line, size_of, wrapped
from mrt.output.diagrams.sheet import BARE, Sheet
from mrt.output.diagrams.structure import (
    Block,
    Series,
    Structure,
    blocks_in,
    counts_units,
    structure_of,
)
from mrt.output.markup import literal
from mrt.systems.layout import Group, Layout
from mrt.systems.plant import LawLike

# A page holds so many blocks.
_MOST_BLOCKS = 300
# With more than these there is no room for their laws.
_MOST_WITH_LAWS = 60
# Stages also say what they are and what they pass, so their room runs out sooner.
_MOST_STAGES_WITH_LAWS = 12
_LETTERS_IN_A_BOX_LINE = 36
_LETTERS_IN_A_STAGE_LINE = 20
_LETTERS_IN_A_PAGE_LINE = 100
# In letters. Nobody reads more of a formula.
_LONGEST_FORMULA = 1500
# In points: between the cards of a stack.
_OFFSET = 3
_SERVICE_FILL = "#e8e8e8"


def block_diagram(
    layout: Layout,
    with_key: bool = True,
    descriptions: Mapping[str, str] | None = None,
    up: str = "",
) -> Sheet:
    """`up` is the formula as it was typed, with the names of rewards still in it."""
    structure = structure_of(layout)
    wired = blocks_in(structure) if structure else []
    uses = Counter(block.component for block in wired)
    loose = [Block(name) for name in layout.components if name not in uses]
    if (count := len(wired) + len(loose)) > _MOST_BLOCKS:
        raise AnalysisError(
            f"a diagram of {count:,} blocks would be too large to read (the limit is "
            f"{_MOST_BLOCKS}); make like units one component with a count, or draw a part of the "
            "system from a file of its own"
        )
    repeated = [name for name in layout.components if uses[name] > 1]
    staged = any(block.capacity is not None for block in wired)
    with_laws = len(layout.components) <= (_MOST_STAGES_WITH_LAWS if staged else _MOST_WITH_LAWS)
    painter = _Painter(layout, repeated, with_laws, descriptions or {})
    formula = textwrap.shorten(
        components.as_typed(up or layout.up.text), _LONGEST_FORMULA, placeholder=" …"
    )
    rule = _note(f"The system is up while  {formula}", size=11)
    if structure:
        rows = [wiring.with_ends(painter.wired(structure))]
        # Periods are not blocks, so the wiring does not show their part.
        rows += [rule] if layout.up.names & layout.periods.keys() else []
        if loose:
            rows.append(_note("Not needed for the system to be up:"))
    else:
        rows = [rule]
    rows += wiring.side_by_side([painter.block(block) for block in loose])
    rows += wiring.side_by_side([*painter.law_boxes(), *_service_boxes(layout)])
    legend = ["dashed: one component, drawn in several places"] if repeated else []
    if any("%" in (block.capacity or "") for block in wired):
        legend.append("units × capacity of each, in percent of the plant's")
    if not painter.with_laws:
        legend.append("failure and repair times are not shown")
    if with_key and legend:
        rows.append(_note(";  ".join(legend)))
    return wiring.one_below_another(rows)


class _Painter:
    def __init__(
        self, layout: Layout, repeated: list[str], with_laws: bool, descriptions: Mapping[str, str]
    ) -> None:
        self.descriptions = descriptions
        self.layout, self.repeated, self.with_laws = layout, repeated, with_laws
        self.ranked = components.ranked_crews(layout)
        # The laws of repeated components stand below, once for all components that have the same.
        self.below: dict[tuple[str, ...], list[str]] = {}
        for name in layout.components if with_laws else ():
            self.below.setdefault(tuple(self._laws(name)), []).append(name)
        self.below = {laws: names for laws, names in self.below.items() if {*names} & {*repeated}}

    def wired(self, structure: Structure) -> Sheet:
        if isinstance(structure, Block):
            return self.block(structure)
        # Blocks of one width line up from row to row.
        own = [self.block(part).width for part in structure.parts if isinstance(part, Block)]
        parts = [
            self.block(part, max(own)) if isinstance(part, Block) else self.wired(part)
            for part in structure.parts
        ]
        if isinstance(structure, Series):
            return wiring.in_series(parts)
        return wiring.in_parallel(
            parts, structure.demand or "/".join(map(str, structure.vote or ()))
        )

    def block(self, block: Block, least_width: float = 0) -> Sheet:
        name, count = block.component, components.unit_count(self.layout, block.component)
        if block.capacity:
            lines = self._stage(block, count)
        else:
            lines = _lines([f"{count} × {name}" if count > 1 else name], 11, bold=True)
            lines += _lines([self._need(block)], bold=True)
        if self.with_laws and tuple(laws := self._laws(name)) not in self.below:
            lines += _lines(laws)
        service = _lines(self._service(name))
        (wide, high), (service_wide, service_high) = size_of(lines), size_of(service)
        behind = _OFFSET * min(count - 1, 2)
        width = max(wide, service_wide, least_width - behind)
        middle = behind + (high + service_high) / 2
        sheet, size = Sheet(entry=middle, exit=middle), (width, high + service_high)
        style = "filled,dashed" if name in self.repeated else "filled"
        for shift in range(behind, 0, -_OFFSET):
            sheet.box((shift, behind - shift), size, [], style=style)
        sheet.box((0, behind), (width, high), lines, penwidth="0")
        if service:
            place = (0, behind + high), (width, service_high)
            sheet.box(*place, service, fillcolor=_SERVICE_FILL, penwidth="0")
        sheet.box((0, behind), size, [], style="dashed" if name in self.repeated else "solid")
        return sheet

    def _stage(self, block: Block, count: int) -> list[Line]:
        name, running = block.component, int(self.layout.full[block.component])
        # Many stages are reduced to fit a page, so their type is larger.
        size, letters = (
            (9, _LETTERS_IN_A_BOX_LINE) if self.with_laws else (11, _LETTERS_IN_A_STAGE_LINE)
        )
        about = textwrap.shorten(self.descriptions.get(name, ""), 2 * letters, placeholder=" …")
        standby = f", {count - running} standby" if running < count else ""
        duty = [f"{running} duty{standby}"] if count > 1 else []
        if block.least is not None and block.least > 1:
            duty.append(f"{block.least:g} needed")
        return [
            *_lines([name], size + 2, bold=True),
            *_lines([about], size, most=letters),
            *_lines([f"{count} × {block.capacity}"], size, bold=True),
            *_lines(duty, size),
        ]

    def _need(self, block: Block) -> str:
        name, first = block.component, members_of(self.layout, block.component)[0]
        count = components.unit_count(self.layout, name)
        spares = components.spares_text(first) if isinstance(first, Group) else ""
        running = f"{self.layout.full[name]:g} running, {spares}" if spares else ""
        if block.least is None:
            return running
        if not counts_units(self.layout, name):
            return f"{'total level' if count > 1 else 'level'} ≥ {block.least:.12g}"
        return f"{block.least:g} out of {count} needed\n{running}" if count > 1 else ""

    def _laws(self, name: str) -> list[str]:
        layout, first = self.layout, members_of(self.layout, name)[0]
        if not isinstance(first, Group):
            levels = components.some_names(map(short_number, sorted(first.levels, reverse=True)))
            graph = f"state graph, {len(first.levels)} states"
            return [graph] if counts_units(layout, name) else [graph, f"levels {levels}"]
        laws = {
            "life": first.life,
            "as a spare": first.spare_life if first.active < first.count else None,
            **components.other_laws(first),
            "repair": first.repair,
        }
        texts = [f"{k}: {brief_law(layout, law)}" for k, law in laws.items() if law is not None]
        for index, mode in enumerate(first.modes):
            if mode.name:
                tests = components.mode_tests(layout, name, index)
                seen = f"found by {tests}" if tests else "seen at once"
                texts.append(
                    f"{short_number(100 * layout.number(mode.share))}% {mode.name}: {seen}"
                )
            if mode.repair is not None:
                texts.append(f"its repair: {brief_law(layout, mode.repair)}")
        if not first.features and first.repair is None:
            texts += [] if any(m.repair is not None for m in first.modes) else ["no repair"]
        features = ", ".join(map(components.feature_name, first.features))
        return [*texts, f"with {features}"] if features else texts

    def _service(self, name: str) -> list[str]:
        groups = [m for m in members_of(self.layout, name) if isinstance(m, Group)]
        texts = []
        if groups and (crew := groups[0].crew):
            texts.append(f"crew: {crew}")
            if crew in self.ranked:
                texts.append(f"priority {groups[0].priority:g}")
        if tests := list(dict.fromkeys(test for group in groups for test in group.tests)):
            texts.append(f"{'tests' if len(tests) > 1 else 'test'}: {components.some_names(tests)}")
        first = members_of(self.layout, name)[0]
        if isinstance(first, Group):
            texts += [f"stock: {first.stock}"] if first.stock else []
            texts += [f"runs while {_condition(first.runs)}"] if first.runs else []
            texts += [f"ages at speed {_condition(first.speed)}"] if first.speed else []
        else:
            used = (x for guard in first.guards if guard.when for x in sorted(guard.when.names))
            watched = components.some_names(x for x in used if x in self.layout.named)
            texts += [f"depends on {watched}"] if watched else []
        return texts

    def law_boxes(self) -> list[Sheet]:
        return [
            _boxed(", ".join(names), list(laws), style="rounded", penwidth="0.5")
            for laws, names in self.below.items()
        ]


def _service_boxes(layout: Layout) -> list[Sheet]:
    texts = {}
    for name, crew in layout.crews.items():
        texts[f"crew: {name}"] = [
            f"{crew.size} {'repairers' if crew.size > 1 else 'repairer'}",
            *components.crew_order(layout, name).split("; "),
            f"works while {_condition(crew.available)}" if crew.available else "",
            f"for {components.served_by(layout, name) or 'nothing'}".replace(" (", "\n("),
        ]
    for name, (every, first) in layout.tests.items():
        texts[f"test: {name}"] = [
            _delay(layout, every, "every", "interval:"),
            "" if first is None else _delay(layout, first, "first at", "time to the first:"),
            f"for {components.tested_by(layout, name) or 'nothing'}",
        ]
    for name, (size, lead_time) in layout.stocks.items():
        texts[f"stock: {name}"] = [
            f"{size} on the shelf",
            _delay(layout, lead_time, "lead time", "lead time:"),
            f"for {components.stocked_for(layout, name) or 'nothing'}",
        ]
    for name, period in layout.periods.items():
        texts[f"period: {name}"] = [
            components.dates_of(period),
            f"lasts {short_number(period.lasts)}",
            f"renews {components.some_names(period.renews)}" if period.renews else "",
        ]
    looks = {"style": "filled,rounded", "fillcolor": _SERVICE_FILL, "penwidth": "0.5"}
    return [_boxed(title, lines, **looks) for title, lines in texts.items()]


def _condition(formula: Expression) -> str:
    text = components.as_typed(formula.text)
    return textwrap.shorten(text, 2 * _LETTERS_IN_A_BOX_LINE, placeholder=" …")


def _delay(layout: Layout, law: LawLike, if_fixed: str, if_random: str) -> str:
    time = layout.law(law).fixed_value
    return f"{if_random} {brief_law(layout, law)}" if time is None else f"{if_fixed} {time:.7g}"


def _lines(texts: list[str], size: float = 9, bold: bool = False, most: int = 0) -> list[Line]:
    whole = literal(printable("\n".join(texts), lines=True))
    return [Line(line, size, bold) for line in wrapped(whole, most or _LETTERS_IN_A_BOX_LINE)]


def _boxed(title: str, texts: list[str], **looks: str) -> Sheet:
    sheet, lines = Sheet(), _lines([title], 10, bold=True) + _lines(texts)
    sheet.box((0, 0), size_of(lines), lines, **looks)
    return sheet


def _note(text: str, size: float = 9) -> Sheet:
    sheet, lines = Sheet(), _lines([text], size, most=_LETTERS_IN_A_PAGE_LINE)
    sheet.box((0, 0), size_of(lines), lines, **BARE)
    return sheet
