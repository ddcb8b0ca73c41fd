"""The command for uncertain parameters."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

import mrt
from mrt._support.notices import held_back
from mrt.cli import options
from mrt.cli.output import print_blocks, print_json
from mrt.cli.saving import PlotFile, TableFile, plot_options, table_options
from mrt.errors import AccuracyWarning, MrtError

if TYPE_CHECKING:
    from mrt.io.sources import Source


@click.command()
@options.model_argument
@click.option(
    "--draw",
    "laws",
    multiple=True,
    metavar="NAME=LAW",
    help="A parameter's law, range(LOW, HIGH) or fuzzy(LOW, PEAK, HIGH). Repeatable.",
)
@click.option("--sample", metavar="FILE", help="A table of draws, with a column a parameter.")
@click.option(
    "--target",
    "targets",
    multiple=True,
    metavar='"NAME>=VALUE"',
    help="Give the chance of meeting this. Repeatable.",
)
@options.measure_option
@click.option("--count", type=int, help="The number of draws.  [default: 4096, or fewer if slow]")
@click.option("--seed", type=int, default=0, show_default=True, help="Chooses the draws.")
@click.option("--save-draws", metavar="FILE", help="Save every draw and its measures (.csv).")
@table_options
@plot_options
@options.worker_options
@options.rtol_option
@options.json_option
def uncertainty(
    source: "Source",
    laws: tuple[str, ...],
    sample: str | None,
    targets: tuple[str, ...],
    measures: tuple[str, ...],
    count: int | None,
    seed: int,
    save_draws: str | None,
    output: TableFile | None,
    plot: PlotFile | None,
    jobs: int,
    scheduler: str | None,
    rtol: float | None,
    as_json: bool,
) -> None:
    """Carry uncertain parameters to intervals for the measures."""
    from mrt.laws.formulas import canonical_name
    from mrt.output.plots import uncertain_headline
    from mrt.output.uncertainty import uncertainty_blocks

    pairs = [options.assignment(x, "--draw", '"lambda=gamma(shape=4, mean=0.01)"') for x in laws]
    if len(given := dict(pairs)) < len(pairs):
        raise MrtError("--draw names a parameter twice; give each one law")
    draws = None if save_draws is None else TableFile(save_draws)
    if draws and output and Path(draws.path).resolve() == Path(output.path).resolve():
        raise MrtError("-o and --save-draws name the same file; give each its own")
    chosen = list(map(canonical_name, options.names(measures)))
    # Warnings about accuracy are printed as notes under the tables.
    quiet = nullcontext() if as_json else held_back(AccuracyWarning)
    with options.executor(jobs, scheduler) as executor, quiet:
        found = mrt.uncertainty(
            source,
            given,
            executor,
            sample=sample,
            measures=chosen,
            targets=targets,
            count=count,
            seed=seed,
            rtol=rtol,
        )
    if save_draws and not found.count:
        raise MrtError(
            "--save-draws: ranges and fuzzy numbers have no draws; use -o for the bounds"
        )
    if draws:
        draws.save(found.draws)
    if output:
        output.save(found)
    if plot:
        plot.save(found, chosen)
    if as_json:
        print_json({key: value for key, value in vars(found).items() if key != "columns"})
    else:
        print_blocks(uncertainty_blocks(found, chosen or uncertain_headline(found)))


COMMANDS = (uncertainty,)
