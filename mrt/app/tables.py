"""The jobs on an equipment list or on failure records, which the browser sends with each."""

import base64
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import mrt
from mrt._support.notices import held_back
from mrt.app.edits import with_edits
from mrt.app.opening import as_toml
from mrt.app.outline import contents_of, name_of
from mrt.app.parts import Answer, page_blocks
from mrt.app.table_words import OPTIONS, ROLES, in_table_words
from mrt.errors import ModelError, ModelWarning, MrtError
from mrt.io.tables.table import Table
from mrt.output.document import Heading, Paragraph
from mrt.records.columns import header_finder, label_codes
from mrt.records.results import Fit, Fits, OutageFit
from mrt.systems.keys import LAW_KEYS

#: Some 300,000 outages. The file is sent and read anew at each choice, which must stay quick.
MOST_BYTES = 20_000_000
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
# Enough to recognise a column, with room below for the fit on a laptop's screen.
_ROWS_SHOWN = 4
# A longer list of values is quicker to type than to tick.
_MOST_VALUES = 24
# With its suffix, even a name of wide letters then fits any file system.
_LONGEST_STEM = 60


@contextmanager
def _received(name: str, data: str, sheet: str = "") -> Iterator[Path]:
    """The library reads files, so this one is put alone in a folder while the block lasts."""
    stem, dot, suffix = name.rpartition(".")
    if (suffix := dot + suffix.lower()) not in _SUFFIXES:
        raise MrtError("only CSV and Excel files are read; save this one as .csv or .xlsx")
    if len(content := base64.b64decode(data)) > MOST_BYTES:
        raise MrtError(f"the file is over the page's limit of {MOST_BYTES // 10**6} MB")
    if re.search(r"[:/\\]", sheet := sheet.strip()):
        raise MrtError("no sheet has : / or \\ in its name")
    with _scratch() as folder:
        path = folder / (re.sub(r"[^\w ()-]", "_", stem[:_LONGEST_STEM] or "table") + suffix)
        path.write_bytes(content)
        yield Path(f"{path}:{sheet}") if sheet else path


@contextmanager
def _scratch() -> Iterator[Path]:
    """Messages leave it in the page's words, and without the name of a file in it."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            yield Path(folder)
        except MrtError as error:
            if isinstance(error, ModelError):
                error.source = None
            message = re.sub(rf"{re.escape(folder)}[/\\]", "", str(error))
            subject = "the file " if re.match(r"(has|is|unpacks) ", message) else ""
            raise MrtError(subject + in_table_words(message)) from None


def _preview(table: Table, kind: str) -> dict[str, Any]:
    def column(place: int) -> dict[str, Any]:
        codes, labels = label_codes(table, place)
        values = zip(labels, np.bincount(codes).tolist(), strict=True)
        return {
            "name": table.header[place] or f"column {table.positions[place]}",
            "cells": table.only(slice(_ROWS_SHOWN)).texts(place),
            "values": list(values) if len(labels) <= _MOST_VALUES else None,
        }

    columns = list(map(column, range(len(table.header))))
    return {"columns": columns, "size": len(table), "roles": ROLES[kind]}


def equipment(file: dict[str, str], roles: dict[str, str]) -> Answer:
    """`roles` are by column."""
    from mrt.io.tables.equipment import list_system
    from mrt.io.tables.equipment_columns import list_columns
    from mrt.io.tables.models import table_in

    mapped = {role: column for column, role in roles.items() if role != "ignore"}
    with _received(**file) as path, held_back(ModelWarning) as doubts:
        if not isinstance(table := table_in(path, True, mapped), Table):
            raise MrtError("this is a model file, and not a table; open it with mrt open")
        yield {"preview": (preview := _preview(table, "list"))}
        kept = [i for i, own in enumerate(preview["columns"]) if roles.get(own["name"]) != "ignore"]
        table = replace(
            table,
            header=[table.header[i] for i in kept],
            columns=[table.columns[i] for i in kept],
            positions=[table.positions[i] for i in kept],
        )
        places, system = list_columns(table, mapped).places, list_system(table, mapped, {})
    yield {
        "found": {table.header[place]: role for role, place in places.items()},
        "doubts": list(map(in_table_words, dict.fromkeys(doubts))),
        "model": as_toml(system),
    }
    yield {"picture": mrt.draw(system).svg}


def _clocks(text: str) -> list[str]:
    """Those that a fit can go into, as `into` names them."""

    def named(part: dict[str, Any]) -> list[str]:
        return [name_of(edge["clock"]) for edge in part.get("transitions", ()) if "clock" in edge]

    def laws(part: dict[str, Any]) -> list[str]:
        return ["life", "repair", *filter(part.__contains__, LAW_KEYS)]

    with suppress(ModelError, AttributeError, TypeError):  # The measures show what is wrong.
        parts = (contents := contents_of(text)).get("components", {}).items()
        own = [f"{name}.{clock}" for name, part in parts for clock in named(part) or laws(part)]
        return list(dict.fromkeys(own or named(contents)))
    return []


def _fit(path: Path, options: dict[str, Any]) -> Fits:
    """Never with `model`, which could name a file to read or to run."""
    if others := options.keys() - OPTIONS.keys():
        raise MrtError(f"the page does not fit with {', '.join(sorted(others))}")
    return mrt.fit(path, **options)


def records(text: str, file: dict[str, str], options: dict[str, Any]) -> Answer:
    """`options` are the arguments of `fit`."""
    from mrt.io.tables.reading import read_table
    from mrt.output.fits import fit_blocks, fits_of
    from mrt.records.request import Request

    with _received(**file) as path, held_back(ModelWarning) as doubts:
        table = read_table(path, header_finder(Request.of(None, options)))
        yield {"preview": (preview := _preview(table, "records"))}
        result = _fit(path, options)
    blocks = [
        replace(block, text=in_table_words(block.text))
        if isinstance(block, Heading | Paragraph)
        else block
        for block in fit_blocks(result)
    ]
    fits = fits_of(result) if isinstance(result, Fit | OutageFit) else {}
    yield {
        "found": {
            column["name"]: role
            for role, names in result.columns.items()
            for column in preview["columns"]
            if isinstance(names, str) and column["name"] in (names, *names.split(","))
        },
        "doubts": list(map(in_table_words, dict.fromkeys(doubts))),
        "laws": {side: fit.law for side, fit in fits.items() if isinstance(fit, Fit)},
        "clocks": _clocks(text),
        "blocks": page_blocks(blocks),
    }
    with suppress(MrtError):  # There may be too many groups to draw.
        yield {"picture": mrt.plot(result).render("svg").decode()}


def with_fit(
    text: str, file: dict[str, str], options: dict[str, Any], clocks: dict[str, str]
) -> Answer:
    """`clocks` are by the name of the law that each is to get."""
    with _received(**file) as path, held_back(ModelWarning):  # They were shown with the fit.
        result = _fit(path, options)
    with _scratch() as folder, held_back(ModelWarning) as remarks:
        (model := folder / "model.toml").write_text(with_edits(text, []), "utf-8", newline="")
        if isinstance(result, OutageFit):
            result.into(model, [f"{clock}={side}" for side, clock in clocks.items()])
        elif isinstance(result, Fit):
            result.into(model, *clocks.values())
        text = model.read_bytes().decode()
    yield {"text": text, "remarks": list(map(in_table_words, remarks))}


JOBS = (equipment, records, with_fit)
