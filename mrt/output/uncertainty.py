"""A study of uncertainty as tables and sentences."""

import math
from typing import Any

from mrt.analysis.display import number_text
from mrt.model.time_units import units_line
from mrt.output.document import Block, Paragraph, Table
from mrt.output.summaries import sentence
from mrt.studies.uncertain.result import Uncertainty

_KEYS = ("mean", "median", "low", "high")
# More columns of shares do not fit a page.
_MOST_RANKED = 4


def uncertainty_blocks(found: Uncertainty, headline: list[str]) -> list[Block]:
    """Shares, and bounds at every level, are given for the `headline` measures."""
    blocks: list[Block] = [Paragraph(f"{name}: {text}.") for name, text in found.inputs.items()]
    if found.measures:
        blocks.append(_statistics(found))
    if found.bounds:
        blocks.append(_bounds(found, headline))
    blocks += _shares(found, [name for name in headline if name in found.shares][:_MOST_RANKED])
    blocks += [Paragraph(text) for target in found.targets for text in _verdicts(target, found)]
    blocks += map(Paragraph, units_line(found.time_unit))
    blocks.append(
        Paragraph(
            f"Method: {found.method}. Largest estimated relative error at a point: "
            f"{found.error:.1g}." + (" Sampling errors are 95% margins." if found.measures else "")
        )
    )
    return blocks + [sentence(note) for note in found.notes]


def to_its_margin(value: float, margin: float) -> str:
    if not 0 < margin < math.inf or not 0 < abs(value) < math.inf:
        return number_text(value)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(margin / 2)) + 1
    return number_text(
        value, digits=min(max(digits, 2), 15 if 0.99 < value < 1 else 7), near_one=False
    )


def _statistics(found: Uncertainty) -> Table:
    rows = [["measure", "mean", "median", "2.5%", "97.5%", "sampling error"]]
    for name, values in found.measures.items():
        margins = found.margins[name]
        largest = max((x for x in margins.values() if not math.isnan(x)), default=math.nan)
        cells = [to_its_margin(values[key], margins[key]) for key in _KEYS]
        rows.append([name, *cells, number_text(largest, digits=1, near_one=False)])
    return Table(rows, "Measures over the draws, with the largest sampling error in each row")


def _bounds(found: Uncertainty, headline: list[str]) -> Table:
    rows = [["measure", "level", "low", "high", "search error"]]
    for name, cuts in found.bounds.items():
        for cut in cuts if name in headline else cuts[:1]:
            ends = [to_its_margin(cut[end], cut["error"]) for end in ("low", "high")]
            rows.append([name, f"{cut['level']:g}", *ends, f"{cut['error']:.1g}"])
    if all(len(cuts) == 1 for cuts in found.bounds.values()):
        return Table([[row[0], *row[2:]] for row in rows], "Bounds over the ranges")
    return Table(rows, "Bounds by level of membership")


def ranked_rows(shares: list[dict[str, Any]]) -> dict[str, tuple[float, bool]]:
    """By title, the share and whether it is that of one member of a group."""
    rows: dict[str, tuple[float, bool]] = {}
    for row in shares:
        rows[row["name"]] = row["share"], False
        rows |= {f"{name} alone": (share, True) for name, share in row["alone"].items()}
    return rows


def _shares(found: Uncertainty, names: list[str]) -> list[Block]:
    columns = [ranked_rows(found.shares[name]) for name in names]
    if not columns or len(columns[0]) < 2:
        return []
    rows = [[title, *(f"{column[title][0]:.0%}" for column in columns)] for title in columns[0]]
    margin = max(row["margin"] for name in names for row in found.shares[name])
    caption = "Share of the variance (of normal scores) that learning each would remove"
    return [Table([["learning", *names], *rows], f"{caption}, ± {math.ceil(100 * margin)}%")]


def _verdicts(target: dict[str, Any], found: Uncertainty) -> list[str]:
    texts, name = [], target["target"]
    if "chance" in target:
        places = 1 if target["margin"] < 0.01 else 0
        margin = math.ceil(target["margin"] * 10 ** (2 + places)) / 10**places
        texts.append(f"The chance that {name} is {target['chance']:.{places}%} ± {margin:g}%.")
        if target["unknown"]:
            texts[0] += (
                f" It is up to {100 * target['unknown']:.2g}% more, if failed draws meet it."
            )
    if "surely_from" in target:
        surely, possibly = target["surely_from"], target["possibly_to"]
        if surely == 0 or possibly is None:
            texts.append(
                f"{name} holds {'everywhere' if surely == 0 else 'nowhere'} in the ranges."
            )
        elif len(found.bounds[target["measure"]]) == 1:
            texts.append(f"{name} holds in a part of the ranges only.")
        elif surely is None:
            texts.append(f"{name} is possible up to level {possibly:g}, and sure at none.")
        else:
            texts.append(f"{name} is sure from level {surely:g} up.")
    return texts
