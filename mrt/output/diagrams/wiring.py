"""Joins sheets in series and in parallel, and sets them in rows."""

import statistics
from itertools import groupby, pairwise

from mrt.output.diagrams.lettering import Line, size_of
from mrt.output.diagrams.sheet import BARE, Sheet

#: In points. Reduced to the width of a page, 9-point text is then still about 6 points.
ROW_WIDTH = 720
#: Between two blocks, in points.
GAP = 18


def _rows(parts: list[Sheet]) -> list[list[Sheet]]:
    rows: list[list[Sheet]] = []
    for part in parts:
        if not rows or sum(other.width + GAP for other in rows[-1]) + part.width > ROW_WIDTH:
            rows.append([])
        rows[-1].append(part)
    return rows


def _in_a_row(parts: list[Sheet]) -> Sheet:
    tops = [0.0]
    for before, part in pairwise(parts):
        tops.append(tops[-1] + before.exit - part.entry)
    tops = [top - min(tops) for top in tops]
    row = Sheet(entry=tops[0] + parts[0].entry, exit=tops[-1] + parts[-1].exit)
    for part, top in zip(parts, tops, strict=True):
        if row.width:
            row.wire((row.width, top + part.entry), (row.width + GAP, top + part.entry))
        row.paste(part, row.width, top)
    return row


def in_series(parts: list[Sheet]) -> Sheet:
    """A long series is read like text: the wire runs back between its rows."""
    first, *others = rows = list(map(_in_a_row, _rows(parts)))
    if not others:
        return first
    right, side = max(row.width for row in rows) + 2 * GAP, GAP / 3
    sheet = Sheet(entry=first.entry)
    sheet.wire((0, first.entry), (GAP, first.entry))
    top = 0.0
    for row, following in zip(rows, [*others, None], strict=True):
        sheet.paste(row, GAP, top)
        sheet.exit, between = top + row.exit, top + row.height + GAP * 2 / 3
        end, top = (GAP + row.width, sheet.exit), between + GAP * 2 / 3
        if following is None:
            sheet.wire(end, (right, sheet.exit))
            break
        turn, back = (right - side, between), top + following.entry
        sheet.wire(end, (right - side, sheet.exit), turn)
        sheet.wire(turn, (right / 2, between), arrow=True)
        sheet.wire((right / 2, between), (side, between), (side, back), (GAP, back))
    return sheet


def in_parallel(parts: list[Sheet], vote: str = "") -> Sheet:
    """With a `vote`, the branches meet in a circle that shows it."""
    sheet, lead = Sheet(), GAP / 2
    right = max(part.width for part in parts) + 2 * lead
    entries, exits, top = [], [], 0.0
    for part in parts:
        left = (right - part.width) / 2
        sheet.paste(part, left, top)
        entries.append(top + part.entry)
        exits.append(top + part.exit)
        sheet.wire((0, entries[-1]), (left, entries[-1]))
        sheet.wire((left + part.width, exits[-1]), (right, exits[-1]))
        top += part.height + lead
    sheet.entry, sheet.exit = statistics.median(entries), statistics.median(exits)
    sheet.wire((0, entries[0]), (0, entries[-1]))
    if not vote:
        sheet.wire((right, exits[0]), (right, exits[-1]))
        return sheet
    across = size_of(lines := [Line(vote, 10, bold=True)])[0]
    for height in exits:
        sheet.wire((right, height), (right + GAP + across / 2, sheet.exit))
    sheet.box((right + GAP, sheet.exit - across / 2), (across, across), lines, shape="circle")
    return sheet


def with_ends(inner: Sheet) -> Sheet:
    sheet, dot = Sheet(), GAP / 3
    sheet.paste(inner, GAP, 0)
    right = inner.width + 2 * GAP
    for end, start, height in ((0.0, GAP, inner.entry), (right, right - GAP, inner.exit)):
        sheet.wire((start, height), (end, height))
        sheet.box((end - dot / 2, height - dot / 2), (dot, dot), [], shape="circle")
    return sheet


def side_by_side(parts: list[Sheet]) -> list[Sheet]:
    """Rows of them, with no wires."""
    rows = []
    for own in _rows(parts):
        rows.append(row := Sheet())
        for part in own:
            row.paste(part, row.width + GAP if row.width else 0, 0)
    return rows


def with_legend(sheet: Sheet, lines: list[Line]) -> Sheet:
    parts = [sheet]
    for _, alike in groupby(lines, lambda line: line.flush):
        parts.append(note := Sheet())
        note.box((0, 0), size_of(own := list(alike)), own, **BARE)
    return one_below_another(parts)


def one_below_another(parts: list[Sheet]) -> Sheet:
    sheet, width = Sheet(), max(part.width for part in parts)
    for part in parts:
        top = sheet.height + GAP * 2 / 3 if sheet.height else 0
        sheet.paste(part, (width - part.width) / 2, top)
    return sheet
