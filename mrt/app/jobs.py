"""The page's questions, each a call of the library. A job yields its answer part by part."""

import io
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import mrt
from mrt._support.notices import held_back
from mrt._support.problems import Problems
from mrt.analysis.analysis import Analysis, shown, states_of, subject_of
from mrt.analysis.display import accurate_text, measure_rows, method_line, note_lines, number_text
from mrt.analysis.horizon import spans
from mrt.analysis.steady import unanswered
from mrt.app import decisions, tables
from mrt.app.curve_table import with_curves
from mrt.app.findings import located, marks, never_down
from mrt.app.lists import items_of
from mrt.app.narrowing import narrowing
from mrt.app.outline import MOST_STATES, contents_of
from mrt.app.parts import Answer, encoded, files_of, model_of, number_in, page_blocks
from mrt.app.references import unused_parameters
from mrt.app.wording import in_page_words
from mrt.errors import AccuracyWarning, ModelError, ModelWarning, MrtError
from mrt.io.formats import model_from
from mrt.io.sources import solvable
from mrt.model.time_units import units_line
from mrt.output import summaries
from mrt.output.document import Paragraph

# A page's table and plot hold this many points. The command takes more.
_MOST_POINTS = 1000
_ROWS_OVER_TIME = 11
_POINTS_AT_A_CUTOFF = 13
# As many as can be followed while a slider moves. Downloads have them all.
_DIGITS = 6
# Quicker where laws are fitted. The usual accuracy follows when the slider is let go.
_SLIDING_RTOL = 1e-4


def _contents(text: str, changes: dict[str, float]) -> dict[str, Any]:
    """`changes` are the values of sliders that have not been let go yet."""
    contents = contents_of(text)
    return contents | {"parameters": contents["parameters"] | changes} if changes else contents


def _numbers(text: str, field: str) -> list[float]:
    return [number_in(item, field) for item in items_of(text, f"{field}: ")]


@narrowing
def measures(text: str, changes: dict[str, float], every: bool = False) -> Answer:
    """First the faults and the marks, which cost little. `every` asks for a costly MTSF too."""
    contents, model, faults = dict[str, Any](), None, tuple[str, ...]()
    with held_back(ModelWarning) as doubts:
        try:
            contents, problems = _contents(text, changes), Problems()
            model = model_from(contents, problems)
            checked = solvable(model, problems)
        except ModelError as error:
            faults = error.problems
    graph = None if isinstance(model, mrt.System) else model
    is_drawn = graph is not None and len(graph) <= MOST_STATES
    doubts += [] if faults or graph is None else never_down(graph)
    yield {
        "problems": [located(fault, contents, graph if is_drawn else None) for fault in faults],
        "doubts": [
            located(doubt, contents, graph if is_drawn else None) for doubt in dict.fromkeys(doubts)
        ],
        "marks": marks(contents, graph) if is_drawn else None,
        "unused": unused_parameters(contents),
    }
    if faults:
        return
    with held_back(ModelWarning), held_back(AccuracyWarning):  # The notes repeat them.
        result = Analysis(checked, _SLIDING_RTOL if changes else None)
        values, notes = (dict(result.measures), result.notes) if every else shown(result)
        settles = not unanswered(subject_of(result))
        chances = zip(*states_of(result).shares(), strict=True) if is_drawn and settles else ()
        header, *rows = measure_rows(values, result.intervals, result.error, result.methods)
    if result.intervals is None:
        rows = [[name, number_text(values[name], result.error, _DIGITS)] for name, *_ in rows]
    yield {
        "measures": [
            dict(zip(header, row, strict=False)) | {"method": result.methods[row[0]]}
            for row in rows
        ],
        "method": result.method,
        "units": units_line(result.time_unit),
        "isSimulated": result.intervals is not None,
        "error": f"{result.error:.1g}",
        "notes": list(
            map(in_page_words, result.notes if len(values) < len(result.measures) else notes)
        ),
        "settles": settles,
        "waiting": [name for name in result.measures if name not in values],
        "probabilities": [accurate_text(*chance, digits=4) for chance in chances],
    }


def blocks(text: str) -> Answer:
    yield {"picture": mrt.draw(model_of(text)).svg}


def curves(text: str, names: list[str], until: str, times: str) -> Answer:
    moments, result = _numbers(times, "times"), mrt.analyze(model_of(text))
    end = number_in(until, "until") if until.strip() else None
    figure = mrt.plot(result, measures=names, times=None if end is None else [0, end])
    yield {"picture": figure.render("svg").decode()}
    life, rates = (end, end) if end is not None else spans(result)
    even = np.linspace(0, life if "reliability" in names else rates, _ROWS_OVER_TIME)
    table = result.transient(moments or [float(f"{time:.12g}") for time in even])
    table = with_curves(table, names)
    yield {
        "blocks": page_blocks(summaries.transient_blocks(table)),
        "files": files_of(table, figure),
    }


def _grid(
    model: Any,
    parameter: str,
    low: str,
    high: str,
    count: str,
    ratios: bool,
    second: str,
    values: str,
) -> dict[str, list[float]]:
    from mrt.studies.subject import Subject

    ends, points = (number_in(low, "from"), number_in(high, "to")), number_in(count, "points")
    if not (points.is_integer() and 2 <= points <= _MOST_POINTS):
        raise MrtError(f"points: give a whole number from 2 to {_MOST_POINTS:,}")
    if ratios and min(ends) <= 0:
        raise MrtError("equal ratios need both ends above 0")
    if second == parameter:
        raise MrtError("choose another parameter for the lines")
    axis = (np.geomspace if ratios else np.linspace)(*ends, int(points))
    if (axis % 1).any() and Subject(model).is_whole(parameter):
        axis = np.unique(axis.round().clip(np.ceil(min(ends)), np.floor(max(ends))))
    grid = {parameter: [float(f"{value:.12g}") for value in axis]}
    return grid | {second: _numbers(values, second)} if second else grid


def sweep(text: str, axes: dict[str, Any], names: list[str]) -> Answer:
    from mrt.output.tables import (
        as_table,
        interval_columns,
        require_a_solved_point,
        sweep_method,
        widened,
        with_margins,
    )

    grid = _grid(model := model_of(text), **axes)
    table = mrt.sweep(model, grid, measures=names)
    method, error, problem = (table.attrs["columns"][key] for key in ("method", "error", "problem"))
    require_a_solved_point(table)
    figure = mrt.plot(table, measures=names, log="x" if axes["ratios"] else None)
    readable = with_margins(table)
    problems = [problem] if (table[problem] != "").any() else []
    is_wide = len(grid) > 1 and not problems
    tidy = widened(readable, names) if is_wide else readable[[*grid, *names, *problems]]
    yield {
        "picture": figure.render("svg").decode(),
        "blocks": page_blocks([sweep_method(table), as_table(tidy)]),
    }
    ends = interval_columns(table, names)
    yield {"files": files_of(table[[*grid, *names, *ends, method, error, *problems]], figure)}


def cutoff(
    text: str,
    parameter: str,
    name: str,
    target: str,
    low: str,
    high: str,
) -> Answer:
    bounds = (number_in(low, "from"), number_in(high, "to")) if (low + high).strip() else None
    model = model_of(text)
    with held_back(AccuracyWarning):  # The notes repeat them.
        found = mrt.cutoff(model, parameter, name, number_in(target, "target"), bounds=bounds)
    finding, *more = repr(found).split("\n")
    lines = dict.fromkeys([method_line(found.method, found.error), *more, *note_lines(found.notes)])
    yield {"finding": finding, "blocks": page_blocks(list(map(Paragraph, lines)))}
    if found.value and found.interval is None:
        around = found.value * np.linspace(0.5, 1.5, _POINTS_AT_A_CUTOFF)
        with held_back(AccuracyWarning), suppress(MrtError):  # The cut-off stands without it.
            grid = {parameter: np.unique(around.round()) if found.whole else around}
            table = mrt.sweep(model, grid, measures=name)
            figure = mrt.plot(table, measures=name)
            figure.axes[0].axhline(found.target, color="0.3", linewidth=0.8, linestyle="--")
            figure.axes[0].axvline(found.value, color="0.3", linewidth=0.8, linestyle=":")
            yield {"picture": figure.render("svg").decode(), "files": files_of(table, figure)}


def forms(text: str, laws: bool) -> Answer:
    from mrt.output.derivation import derivation_blocks

    yield {"blocks": page_blocks(derivation_blocks(mrt.derive(model_of(text), laws=laws)))}


def _measure_table(model: Any, path: Path) -> None:
    import pandas as pd

    result = mrt.analyze(model)
    values = dict(result.measures)
    table = pd.DataFrame({"measure": list(values), "value": list(values.values())})
    if result.intervals is not None:
        table[["95% low", "95% high"]] = [result.intervals[name] for name in values]
    table["method"], table["error"] = [result.methods[name] for name in values], result.error
    mrt.save_table(table, path)


def _state_table(model: Any, path: Path) -> None:
    import pandas as pd

    result = mrt.analyze(mrt.state_graph(model))
    chances = result.state_probabilities
    table = pd.DataFrame({"state": list(map(str, chances)), "probability": list(chances.values())})
    table["regenerative"] = [state in result.regenerative_states for state in chances]
    table["method"], table["absolute error"] = result.method, states_of(result).shares()[1]
    mrt.save_table(table, path)


#: What can be downloaded, with its extensions.
DOWNLOADS = {
    "diagram": "svg png pdf tikz",
    "notation": "svg png pdf tikz",
    "measures": "xlsx csv tex",
    "states": "xlsx csv tex",
    "forms": "docx html tex",
    "report": "docx html tex",
    "model": "json graphml prism",
}


def download(
    text: str, what: str, extension: str, axes: dict[str, Any] | None = None, laws: bool = False
) -> Answer:
    """Several files, as of a report in LaTeX, come as one archive."""
    if extension not in DOWNLOADS[what].split():
        raise MrtError(f"choose one of {DOWNLOADS[what]}")
    model = model_of(text)
    writers: dict[str, Callable[[Path], object]] = {
        "diagram": lambda path: mrt.draw(model, path),
        "notation": lambda path: mrt.draw(model, path, notation="papers"),
        "measures": lambda path: _measure_table(model, path),
        "states": lambda path: _state_table(model, path),
        "forms": lambda path: mrt.derive(model, laws=laws).save(path),
        "report": lambda path: mrt.report(
            model, path, sweeps=[_grid(model, **axes)] if axes else ()
        ),
        "model": lambda path: mrt.save(model, path),
    }
    with tempfile.TemporaryDirectory() as folder:
        writers[what](path := Path(folder, f"{what}.{extension}"))
        if len(written := sorted(Path(folder).rglob("*"))) == 1:
            yield {"files": {extension: encoded(path.read_bytes())}}
            return
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for file in written:
                archive.write(file, file.relative_to(folder))
    yield {"files": {"zip": encoded(packed.getvalue())}}


JOBS: dict[str, Callable[..., Answer]] = {
    job.__name__: job
    for job in (
        measures,
        blocks,
        curves,
        sweep,
        cutoff,
        forms,
        download,
        *decisions.JOBS,
        *tables.JOBS,
    )
}
