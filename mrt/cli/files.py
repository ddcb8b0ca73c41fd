"""Commands that list, start and write out models."""

import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

import mrt
from mrt._support.text import printable
from mrt.cli import options
from mrt.cli.output import print_blocks, print_json, print_line, wrote
from mrt.model.inert import only_opening
from mrt.model.schema import as_text
from mrt.output.document import Block, Heading, Paragraph, Table

if TYPE_CHECKING:
    from mrt.io.sources import Source


@click.command()
@click.argument("name", required=False)
@options.json_option
def catalog(name: str | None, as_json: bool) -> None:
    """List the models that can be used by name, or describe one."""
    if name is not None:
        _describe(name, as_json)
        return
    entries = mrt.catalog()
    for entry in entries:
        if entry.problem:
            print(
                printable(
                    f"Warning: the plug-in {entry.name!r} ({entry.origin}): {entry.problem}", True
                ),
                file=sys.stderr,
            )
    if as_json:
        print_json(entries)
    else:
        rows = [[entry.name, "(broken)" if entry.problem else entry.title] for entry in entries]
        hint = Paragraph("mrt catalog NAME describes an entry; mrt analyze NAME solves it.")
        print_blocks([Table([["name", "system"], *rows]), hint])


@only_opening()
def _describe(name: str, as_json: bool) -> None:
    from mrt._support.notices import held_back
    from mrt.io.sources import Source
    from mrt.model.check import check
    from mrt.output.description import description_blocks, source_blocks
    from mrt.output.system_description import system_blocks, without_states
    from mrt.systems.checking import check_system

    found = Source(name).own_copy()
    size: dict[str, object]
    with held_back(mrt.ModelWarning):  # `own_copy` has given the warnings.
        if isinstance(found, mrt.System):
            graph, layout = without_states(found), check_system(found)
            model, described = layout.outline, system_blocks(found, layout)
            size = {"components": list(layout.components), "up": layout.up.text}
        else:
            graph, model = found, check(found)
            described, size = description_blocks(graph, model), {"states": len(graph)}
    if as_json:
        parts = {
            key: graph.graph.get(key)
            for key in ("name", "description", "glossary", "published", "measures")
        }
        print_json(parts | {"parameters": model.parameters} | size)
    else:
        blocks: list[Block] = [Heading(as_text(graph.name) or name), *described]
        print_blocks(blocks + source_blocks(graph, errata=True))


@click.command()
@click.argument("file", default="model.toml")
@click.option("--system", is_flag=True, help="Describe components instead of states.")
def new(file: str, system: bool) -> None:
    """Write a starter model, of states or (--system) components. It overwrites nothing.

    A FILE that ends in .csv or .xlsx is an equipment list to fill in.
    """
    from mrt._support.disk import as_path, write_whole

    path = as_path(file)
    if path.suffix.lower() in (".csv", ".xlsx"):
        data = _starter_list(path.suffix.lower())
    else:
        path = path if path.suffix.lower() == ".toml" or path.exists() else Path(f"{path}.toml")
        name = "starter_system.toml" if system else "starter.toml"
        data = Path(__file__).with_name(name).read_bytes()
    write_whole(path, data, overwrite=False)
    print_line(printable(f"Wrote {path}. Edit it, then run: mrt analyze {path}"))


def _starter_list(suffix: str) -> bytes:
    starter = Path(__file__).with_name("starter_list.csv")
    if suffix == ".csv":
        return starter.read_bytes()
    import pandas as pd

    with pd.ExcelWriter(data := io.BytesIO(), engine="openpyxl") as book:
        pd.read_csv(starter).to_excel(book, sheet_name="Equipment", index=False)
        for column in book.sheets["Equipment"].iter_cols():
            book.sheets["Equipment"].column_dimensions[column[0].column_letter].width = 14
    return data.getvalue()


@click.command()
@options.model_argument
@click.option(
    "-o", "--output", required=True, metavar="FILE", help="A .svg, .png, .pdf, .tikz or .dot file."
)
@click.option("--states", is_flag=True, help="Draw a system of components as its state graph.")
@click.option("--embedded", is_flag=True, help="Draw the embedded chain instead.")
@click.option("--around", metavar="STATE", help="Draw only the neighbourhood of this state.")
@click.option(
    "--radius",
    type=click.IntRange(0),
    default=1,
    show_default=True,
    help="Transitions to go out from --around.",
)
@click.option(
    "--notation",
    type=click.Choice(["names", "papers"]),
    default="names",
    show_default=True,
    help="Label transitions by their clocks' names, or by rates and densities g(t).",
)
@click.option(
    "--legend",
    type=click.Choice(["key", "glossary", "none"]),
    default="key",
    show_default=True,
    help="Below the diagram: the key to its signs, also the model's glossary, or nothing.",
)
@options.rtol_option
def draw(
    source: "Source",
    output: str,
    states: bool,
    embedded: bool,
    around: str | None,
    radius: int,
    notation: Literal["names", "papers"],
    legend: Literal["key", "glossary", "none"],
    rtol: float | None,
) -> None:
    """Draw the state diagram, or a system's block diagram."""
    from mrt.io.sources import named_state
    from mrt.output.diagrams.drawing import states_to_draw

    model = source.described() if around is None and source.arguments else mrt.load(source)
    state = None
    if embedded or around is not None:
        graph = states_to_draw(model)
        state = None if around is None else named_state(graph, around)
        model = mrt.analyze(graph, rtol).embedded_chain if embedded else model
    mrt.draw(
        model, output, around=state, radius=radius, states=states, notation=notation, legend=legend
    )
    wrote(output)


@click.command()
@options.model_argument
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="A .toml, .json, .graphml, .mmd or .prism file.",
)
@click.option("--states", is_flag=True, help="Save a system of components as its state graph.")
def export(source: "Source", output: str, states: bool) -> None:
    """Save a model as TOML, JSON, GraphML, Mermaid or PRISM."""
    mrt.save(source.checked()[0] if states else mrt.load(source), output)
    wrote(output)


@click.command()
@options.model_argument
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="An .html or .docx file, or .tex with its figures beside it.",
)
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=LOW:HIGH:COUNT|NAME=A,B,C",
    help="Add a sweep, as in mrt sweep. Repeatable.",
)
@click.option(
    "--sweep",
    "sweeps",
    multiple=True,
    metavar='"NAME=... NAME=..."',
    help="Add a further sweep, its parameters apart by spaces. Repeatable.",
)
@options.times_option
@options.rtol_option
def report(
    source: "Source",
    output: str,
    vary: tuple[str, ...],
    sweeps: tuple[str, ...],
    times: str | None,
    rtol: float | None,
) -> None:
    """Write the whole study as HTML, Word or LaTeX."""
    grids = [options.grid(texts) for texts in (vary, *(text.split() for text in sweeps)) if texts]
    mrt.report(source, output, sweeps=grids, times=options.times(times), rtol=rtol)
    wrote(output)


COMMANDS = (catalog, new, draw, export, report)
