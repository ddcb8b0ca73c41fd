"""The command that starts the page."""

import threading

import click

from mrt.cli.output import print_line


@click.command("open")
@click.argument("model", required=False)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@click.option("--port", type=click.IntRange(0, 65535), help="[default: one for each folder]")
def open_page(model: str | None, no_browser: bool, port: int | None) -> None:
    """Draw a model in the browser, and see its measures follow.

    MODEL may also be an equipment list or failure records, in CSV or Excel.
    """
    import webbrowser

    from mrt.app.serving import serve

    def ready(address: str) -> None:
        print_line(address, flush=True)
        click.echo("mrt is open at this address, on this computer only. Ctrl-C stops it.", err=True)
        if not no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(model, port, ready)


COMMANDS = (open_page,)
