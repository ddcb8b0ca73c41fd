"""The options that save a table or a plot, which reach a command as one object each."""

import functools
from dataclasses import dataclass, field
from typing import Any

import click

import mrt
from mrt._support.disk import chosen_format, require_output
from mrt.cli.options import Command, Number
from mrt.cli.output import wrote
from mrt.errors import MrtError

_TEXTS = {
    "xlabel": "The plot's horizontal title",
    "ylabel": "Its vertical title",
    "xunit": "Its horizontal unit",
    "yunit": "Its vertical unit",
}
_STYLE = (*_TEXTS, "size", "dpi", "log", "black_and_white")


@dataclass(frozen=True)
class TableFile:
    """It is checked before the work, so that a slip in its name does not cost a long run."""

    path: str
    decimals: int | None = None

    def __post_init__(self) -> None:
        from mrt.output.decimals import check_decimals
        from mrt.output.table_files import TABLE_FORMATS, require_own_workbook

        if self.path.lower().endswith(".docx"):
            raise MrtError("for a table in Word, paste it from .xlsx, or use mrt report --vary")
        chosen_format(self.path, TABLE_FORMATS, "a table")
        require_output(self.path)
        require_own_workbook(self.path)
        check_decimals(self.decimals)

    @property
    def is_data(self) -> bool:
        """Whether the file is for further calculation rather than for reading."""
        return self.path.lower().endswith((".csv", ".xlsx"))

    def save(self, table: Any) -> None:
        mrt.save_table(table, self.path, decimals=self.decimals)
        wrote(self.path)


@dataclass(frozen=True)
class PlotFile:
    """It is checked before the work too."""

    path: str
    style: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        from mrt.output.plots import PLOT_FORMATS
        from mrt.output.plots.style import Style

        chosen_format(self.path, PLOT_FORMATS, "a plot")
        require_output(self.path)
        Style(**self.style)

    def save(self, result: Any, measures: Any = None, times: Any = None) -> None:
        mrt.plot(result, self.path, measures, times=times, **self.style)
        wrote(self.path)


_output_option = click.option(
    "-o", "--output", metavar="FILE", help="Save the table (.csv, .xlsx, .md, .tex)."
)


def table_options(command: Command) -> Command:
    """The command gets `output`: a TableFile, or None."""

    @_output_option
    @click.option("--decimals", type=int, metavar="N", help="Decimals of the saved table.")
    @functools.wraps(command)
    def with_file(*given: Any, output: str | None, decimals: int | None, **rest: Any) -> Any:
        if output is None and decimals is not None:
            raise MrtError("--decimals is for a saved table; add -o FILE")
        file = None if output is None else TableFile(output, decimals)
        return command(*given, output=file, **rest)

    return with_file


def shown_table_options(command: Command) -> Command:
    """As `table_options`, and the command gets `decimals` for the table on the screen."""

    @_output_option
    @click.option("--decimals", type=int, metavar="N", help="Decimals of the table.")
    @functools.wraps(command)
    def with_file(*given: Any, output: str | None, decimals: int | None, **rest: Any) -> Any:
        from mrt.output.decimals import check_decimals

        check_decimals(decimals)
        if output is None and decimals is not None and rest["as_json"]:
            raise MrtError("--json has every digit; leave out --decimals, or add -o FILE")
        file = None if output is None else TableFile(output, decimals)
        return command(*given, output=file, decimals=decimals, **rest)

    return with_file


def plot_options(command: Command) -> Command:
    """The command gets `plot`: a PlotFile, or None."""

    @functools.wraps(command)
    def with_file(*given: Any, plot: str | None, **rest: Any) -> Any:
        values = {name: rest.pop(name) for name in _STYLE}
        style = {n: v for n, v in values.items() if v not in (None, ()) and v is not False}
        if plot is None and style:
            raise MrtError(
                f"--{next(iter(style)).replace('_', '-')} is for a plot; add --plot FILE"
            )
        return command(*given, plot=None if plot is None else PlotFile(plot, style), **rest)

    options = [
        click.option("--plot", metavar="FILE", help="Save a plot (.png, .svg, .pdf, .eps, .tiff)."),
        *(
            click.option(
                f"--{name}", multiple=True, metavar="TEXT", help=f"{what}: once, or once a panel."
            )
            for name, what in _TEXTS.items()
        ),
        click.option("--size", metavar="W[xH]UNIT", help="Its size, such as 85mm or 17x6cm."),
        click.option("--dpi", type=Number(), help="Its dots per inch.  [default: 200; TIFF 600]"),
        click.option("--log", metavar="x|y|xy|none", help="Its logarithmic axes."),
        click.option("--black-and-white", is_flag=True, help="Draw it without colour."),
    ]
    wrapped: Command = with_file
    for option in reversed(options):
        wrapped = option(wrapped)
    return wrapped
