"""`report`: writes the study as HTML, as Word, or as LaTeX with its figures."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from mrt._support.disk import (
    PathLike,
    as_path,
    chosen_format,
    require_output,
    sparing_inputs,
    write_whole,
)
from mrt._support.notices import held_back
from mrt.errors import ModelWarning, MrtError
from mrt.io.sources import ModelLike, Source, as_source
from mrt.model.check import check
from mrt.model.schema import as_text
from mrt.output.document import Block, Figure
from mrt.output.html import html_document
from mrt.output.latex import latex_document
from mrt.output.sections import graph_sections, written
from mrt.output.system_sections import SystemStudy
from mrt.output.word import require_converter, word_document
from mrt.systems.description import System


@sparing_inputs()
def report(
    G: ModelLike,
    path: PathLike,
    *,
    sweeps: Mapping[str, Any] | Iterable[Mapping[str, Any]] = (),
    times: ArrayLike | None = None,
    rtol: float | None = None,
) -> None:
    """Write a model's whole study as HTML, Word or LaTeX.

    For a system of components it opens with the answer: production, availability, downtime, the
    largest losses and a typical year, or a safety function's SIL band. The assumptions follow.

    Parameters
    ----------
    G : networkx.DiGraph, System, str, path or callable
        The model, in any form that `load` takes.
    path : str or path
        An ``.html``, ``.docx`` or ``.tex`` file. Word needs the extra ``word``. LaTeX figures go
        into a folder named after the file, with ``-figures`` added.
    sweeps : mapping or iterable of mappings, optional
        Each is ``{parameter: values}``, as for `sweep`.
    times : array_like, optional
        For the table over time. By default they are chosen to suit the model.
    rtol : float, optional
        The relative accuracy to aim for, as in `analyze`.

    Raises
    ------
    ModelError
        If the model is not valid.
    MrtError
        If the extension is unknown, the extra is missing, or the file cannot be written.

    Warns
    -----
    AccuracyWarning
        If a section cannot be had. The report itself does not mention it.

    Examples
    --------
    >>> import mrt
    >>> mrt.report("cold-standby", "study.html", times=[10, 100])
    """
    suffix = chosen_format(path, ("html", "htm", "tex", "docx"), "a report")
    require_output(path)
    if suffix == "docx":
        require_converter()
    title, blocks = _study(
        as_source(G), [sweeps] if isinstance(sweeps, Mapping) else list(sweeps), times, rtol
    )
    if suffix != "tex":
        document = word_document if suffix == "docx" else html_document
        write_whole(path, document(title, blocks))
        return
    folder = as_path(path).with_name(f"{_plain_name(as_path(path).stem)}-figures")
    pictures = {block.name: block.render("pdf") for block in blocks if isinstance(block, Figure)}
    text = latex_document(title, blocks, {name: f"{folder.name}/{name}.pdf" for name in pictures})
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise MrtError(
            f"cannot make the folder {folder} ({error.strerror}); write the report elsewhere"
        ) from None
    for name, data in pictures.items():
        write_whole(folder / f"{name}.pdf", data)
    write_whole(path, text)


def _study(
    source: Source, sweeps: list[Mapping[str, Any]], times: Any, rtol: float | None
) -> tuple[str, list[Block]]:
    described = source.own_copy()
    if isinstance(described, System):
        study = SystemStudy(source, described, rtol)
        sections, layout = study.contents(sweeps, times), study.layout
        parameters, names = (
            layout.parameters,
            [*layout.named, *layout.crews, *layout.tests, *layout.stocks],
        )
    else:
        with held_back(ModelWarning):  # Loading the model has given the warnings.
            model = check(described)
        sections = graph_sections(source, described, model, sweeps, times, rtol)
        parameters, names = model.parameters, []
    title = (
        as_text(described.name) or re.sub(r"\.[a-z]+$", "", source.name) or "A repairable system"
    )
    return title, written(sections, parameters, names)


def _plain_name(stem: str) -> str:
    """One that LaTeX accepts in a path, and that no other report's name leads to."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "-", stem).strip("-")
    mark = hashlib.sha256(stem.encode("utf-8", "replace")).hexdigest()[:6]
    return plain if plain == stem else f"{plain or 'report'}-{mark}"
