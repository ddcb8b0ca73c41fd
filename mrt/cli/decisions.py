"""The command that finds the best actions."""

from typing import TYPE_CHECKING

import click

import mrt
from mrt.cli import options
from mrt.cli.output import print_blocks, print_json, state_keys, wrote
from mrt.output.document import Paragraph

if TYPE_CHECKING:
    from mrt.io.sources import Source


@click.command()
@options.model_argument
@click.option("--minimize", metavar="MEASURE")
@click.option("--maximize", metavar="MEASURE")
@click.option(
    "--discount",
    type=options.Number(),
    metavar="RATE",
    help="Take the total discounted at this rate, not the long-run rate.",
)
@click.option("-o", "--output", metavar="FILE", help="Save the model with the best policy.")
@options.rtol_option
@options.json_option
def policy(
    source: "Source",
    minimize: str | None,
    maximize: str | None,
    discount: float | None,
    output: str | None,
    rtol: float | None,
    as_json: bool,
) -> None:
    """Find the best action in each state. --choose holds one fixed."""
    from mrt.output.policies import policy_table

    best = mrt.policy(source, minimize=minimize, maximize=maximize, discount=discount, rtol=rtol)
    if output:
        mrt.save(best.model, output)
        wrote(output)
    names, values = state_keys(best.model), best.relative_values
    if as_json:
        print_json(
            {key: value for key, value in vars(best).items() if key != "model"}
            | {"policy": {names[state]: action for state, action in best.policy.items()}}
            | {"relative_values": {names[state]: value for state, value in values.items()}}
        )
        return
    first, *_, method = repr(best).split("\n")
    print_blocks([Paragraph(first), policy_table(best, names), Paragraph(method)])


COMMANDS = (policy,)
