"""The list of commands."""

import click

import mrt as package
from mrt._support.disk import sparing_inputs
from mrt.cli import decisions, distribution, files, page, records, solving, studies, uncertainty
from mrt.cli.output import only_results


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package.__version__, message="mrt %(version)s")
def mrt() -> None:
    """The Markov renewal toolkit: MTSF, availability and profit of repairable systems.

    MODEL is a catalog name, a model file, an equipment list or other table, or file.py:function.

    \b
    To draw in the browser:  mrt open
    To solve an example:     mrt analyze server-failure
    """


for _module in (page, solving, distribution, studies, decisions, records, uncertainty, files):
    for _command in _module.COMMANDS:
        assert _command.callback
        _command.callback = only_results()(sparing_inputs()(_command.callback))
        mrt.add_command(_command)
