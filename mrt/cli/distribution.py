"""The command for the law of a total over a period."""

from contextlib import nullcontext
from typing import TYPE_CHECKING

import click

from mrt._support import limits
from mrt._support.notices import held_back
from mrt.cli import options
from mrt.cli.output import print_blocks, print_json
from mrt.cli.saving import PlotFile, TableFile, plot_options, table_options
from mrt.errors import AccuracyWarning
from mrt.model.schema import as_text
from mrt.output.document import Heading

if TYPE_CHECKING:
    from mrt.io.sources import Source

_ENDS = ("value", "low", "high")


@click.command()
@options.model_argument
@click.option(
    "--of",
    "name",
    default="downtime",
    show_default=True,
    metavar="NAME",
    help="downtime, uptime, failures, a reward, or a measure such as profit.",
)
@click.option("--time", type=options.Number(), required=True, help="The length of the period.")
@click.option(
    "--after", type=options.Number(), metavar="T", help="Begin the period at T, and not from new."
)
@click.option(
    "--limit", "given", multiple=True, metavar="A,B", help="Give the chance of exceeding these."
)
@plot_options
@table_options
@options.rtol_option
@options.json_option
def distribution(
    source: "Source",
    name: str,
    time: float,
    after: float | None,
    given: tuple[str, ...],
    plot: PlotFile | None,
    output: TableFile | None,
    rtol: float | None,
    as_json: bool,
) -> None:
    """Find the chance that a period's total exceeds a limit.

    The total may be the downtime, the failures, a reward or a profit.
    """
    from mrt.analysis.analysis import Analysis
    from mrt.output.distribution import distribution_blocks

    amounts = [x for text in given for x in options.values(text, "--limit", limits.TIME_POINTS)]
    described, model = source.solvable()
    # Warnings about accuracy are printed as notes under the table.
    with nullcontext() if as_json else held_back(AccuracyWarning):
        law = Analysis(model, rtol, measures=[]).distribution(name, time, amounts, after=after or 0)
    if plot:
        plot.save(law)
    if output:
        output.save(law)
    if not as_json:
        print_blocks([Heading(as_text(described.name) or source.name), *distribution_blocks(law)])
        return
    print_json(
        {
            "of": law.name,
            "time": law.time,
            "after": law.after,
            "time_unit": law.time_unit,
            "exceeds": [dict(zip(("limit", *_ENDS), row, strict=True)) for row in law.exceeds],
            "mean": dict(zip(_ENDS, law.mean, strict=True)) if after is None else law.mean[0],
            "mean_interval": law.mean[1:],
            "quantiles": [dict(zip(("p", *_ENDS), row, strict=True)) for row in law.quantiles],
            "method": law.method,
            "error": law.error,
            "notes": law.notes,
        }
    )


COMMANDS = (distribution,)
