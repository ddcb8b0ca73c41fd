"""The `mrt` command. It parses, calls the library and prints."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from mrt._support.text import printable
from mrt.errors import AccuracyWarning, ModelWarning, MrtError

_USER_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141
_ONE_WORD = (
    "An option starts with two plain hyphens, and its value is one word or in quotes: "
    '--set lambda=0.01 --clock "repair=weibull(shape=2, scale=10)"'
)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, io.StringIO())
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = _complain("Interrupted.", _INTERRUPTED)
    except BrokenPipeError:
        # Whoever was reading has seen enough. Python would flush once more on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = _PIPE_CLOSED
    except MrtError as error:
        status = _complain(f"Error: {error}", _USER_MISTAKE)
    except MemoryError:
        status = _complain(
            "Error: out of memory; make the model or the study smaller", _USER_MISTAKE
        )
    except OSError as error:
        status = _complain(f"Error: {error}", _USER_MISTAKE)
    sys.exit(status)


def _complain(message: str, status: int) -> int:
    print(printable(message, lines=True), file=sys.stderr)
    return status


def _run(arguments: Sequence[str] | None) -> int:
    import click

    from mrt.cli.commands import mrt

    said: set[str] = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _complain(f"Warning: {message}", 0)

    with warnings.catch_warnings():
        warnings.showwarning = show
        for category in (ModelWarning, AccuracyWarning):
            warnings.simplefilter("always", category)
        try:
            # Windows shells leave * alone, and so must click: it is the multiplication sign.
            with mrt.make_context(
                "mrt", list(sys.argv[1:] if arguments is None else arguments)
            ) as context:
                return int(mrt.invoke(context) or 0)
        except click.exceptions.Exit as done:
            return done.exit_code
        except click.ClickException as error:
            error.show()
            if "unexpected extra argument" in error.message:
                _complain(_ONE_WORD, 0)
            return error.exit_code
