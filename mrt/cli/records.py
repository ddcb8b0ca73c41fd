"""The command that fits laws and models to records."""

from collections.abc import Callable
from typing import Any

import click

import mrt
from mrt._support.disk import chosen_format, require_output
from mrt._support.notices import held_back, warn_of_model
from mrt.cli import options
from mrt.cli.output import print_blocks, print_json, wrote
from mrt.cli.saving import PlotFile, plot_options
from mrt.errors import ModelWarning, MrtError


def _column(name: str, meaning: str) -> Callable[[options.Command], options.Command]:
    return click.option(f"--{name}", metavar="COLUMN", help=meaning)


@click.command()
@click.argument("file")
@click.option(
    "--law", metavar="NAME", help="Such as weibull. Default: the best of the four usual laws."
)
@_column(
    "time", "Durations: the age at failure or suspension. Log: an outage's length. Histories: when."
)
@_column("event", "1 or Failed, 0 or Suspended. COLUMN=A,B lists the failures.")
@_column("entry", "Durations: the age when watching began.")
@_column("count", "Durations: the number of like units.")
@_column("low", "Durations: the last age at which it worked.")
@_column("high", "Durations: the age by which it had failed (empty: never).")
@_column("asset", "Log, histories: the unit. May be two, as in Site,Tag.")
@_column("failed", "Log: when it went down. May be two, as in Date,Time.")
@_column("restored", "Log: when it came back (empty: still down).")
@_column("installed", "Lives between two dates: the first.")
@_column("removed", "Lives between two dates: the second (empty: in service).")
@_column("state", "Histories: the state entered, or with --panel the state seen.")
@click.option("--model", metavar="MODEL", help="Histories: fit this. Default: the moves seen.")
@click.option("--free", multiple=True, metavar="A,B", help="The parameters to fit. Default: all.")
@click.option("--panel", is_flag=True, help="Histories: states were seen only at those times.")
@click.option(
    "--exact", multiple=True, metavar="A,B", help="With --panel: states entered just then."
)
@click.option("--down", multiple=True, metavar="A,B", help="Without --model: the down states.")
@click.option("-o", "--output", metavar="FILE", help="Histories: save the fitted model.")
@click.option(
    "--where", multiple=True, metavar="COLUMN=A,B", help="Only such rows; != for the others."
)
@_column("by", "A fit for each of its values.")
@click.option("--ignore", multiple=True, metavar="A,B", help="Columns that change nothing.")
@click.option("--fleet", metavar="N", help="Log: all units, with those that never failed.")
@click.option("--window", metavar="FROM:TO", help="When the units were watched.")
@click.option(
    "--new", is_flag=True, help="The units were new when the window or their history opened."
)
@click.option(
    "--aged",
    is_flag=True,
    help="Log: not even the exponential law gets first lives. Histories: first ages unknown.",
)
@click.option("--repair-law", metavar="NAME", help="Log: the law of repairs, if it is not --law.")
@click.option("--dates", metavar="KIND", help="dmy, mdy, ymd, serial, unix, unix-ms or none.")
@click.option("--unit", metavar="NAME", help="The result's unit of time. With dates: hours.")
@click.option("--into", metavar="MODEL", help="Write the law and its uncertainty into this file.")
@click.option(
    "--clock",
    "clocks",
    multiple=True,
    metavar="NAME",
    help="The clock for --into, such as pump.life. For a log also pump, or NAME=life.",
)
@plot_options
@options.json_option
def fit(
    file: str,
    output: str | None,
    into: str | None,
    clocks: tuple[str, ...],
    plot: PlotFile | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Fit laws to failure records, or a model to histories.

    FILE is a table of durations, an outage log, or the states that units were seen in.
    """
    from mrt.io.formats import MODEL_FORMATS
    from mrt.output.fits import fit_blocks, fit_json
    from mrt.records.request import OF_HISTORIES
    from mrt.records.results import Fit, GroupFits, HistoryFit, OutageFit
    from mrt.records.writing import write_fits

    if bool(into) != bool(clocks):
        raise MrtError("--into MODEL and --clock NAME go together; give both")
    if into and settings["by"]:
        raise MrtError("--into takes one fit; choose a group with --where, in place of --by")
    for name in ("ignore", "free", "exact", "down"):
        settings[name] = settings[name] or None
    of_histories = any(settings[name] for name in OF_HISTORIES)
    if into and of_histories:
        raise MrtError("--into takes single laws; save a model fitted to histories with -o")
    if output and (settings["by"] or not of_histories):
        raise MrtError("-o saves one model fitted to histories; give --state, and no --by")
    if output:
        chosen_format(output, tuple(MODEL_FORMATS), "a fitted model")
        require_output(output)
    with held_back(ModelWarning) as warnings:
        result = mrt.fit(file, **settings)
    groups = result.values() if isinstance(result, GroupFits) else ()
    for warning in warnings:
        # A warning that is among the notes is printed with the table.
        if as_json or not any(warning in found.notes for found in (result, *groups)):
            warn_of_model(warning)
    if plot:
        plot.save(result)
    if output and isinstance(result, HistoryFit):
        mrt.save(result.model, output)
        wrote(output)
    if into and isinstance(result, Fit | OutageFit):
        write_fits(into, result, options.names(clocks))
        wrote(into)
    if as_json:
        print_json(fit_json(result))
    else:
        print_blocks(fit_blocks(result))


COMMANDS = (fit,)
