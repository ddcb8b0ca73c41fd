"""The `mrt` command. It parses, calls the library and prints."""

import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, NoReturn

from mrt._support.text import printable
from mrt.errors import AccuracyWarning, ModelWarning, MrtError

# The exit status that click gives for a wrong command line.
_USER_MISTAKE = 2
# As a shell reports SIGINT: 128 + 2.
_INTERRUPTED = 130
# As a shell reports SIGPIPE: 128 + 13.
_PIPE_CLOSED = 141
_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OPENBLAS_DEFAULT_NUM_THREADS",
    "GOTO_NUM_THREADS",
    "OMP_NUM_THREADS",
)
_ONE_WORD = (
    "An option starts with two plain hyphens, and its value is one word or in quotes: "
    '--set lambda=0.01 --clock "repair=weibull(shape=2, scale=10)"'
)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command and exit. Given `arguments`, it leaves the calling process as it was."""
    if arguments is None:
        _default_to_one_blas_thread()
    with _forgiving_streams():
        sys.exit(_status(arguments))


def _default_to_one_blas_thread() -> None:
    """More threads gain little on an idle machine, and wait for each other on a busy one."""
    # OpenBLAS reads these once, when NumPy or SciPy loads it.
    if "numpy" not in sys.modules and not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"


@contextmanager
def _forgiving_streams() -> Iterator[None]:
    """A program with no console has no streams, and an old console lacks most characters."""
    with ExitStack() as stack:
        if sys.stdout is None:
            stack.enter_context(redirect_stdout(io.StringIO()))
        if sys.stderr is None:
            stack.enter_context(redirect_stderr(io.StringIO()))
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stack.callback(_set_errors, stream, stream.errors)
                _set_errors(stream, "backslashreplace")
        yield


def _set_errors(stream: Any, errors: str | None) -> None:
    with suppress(OSError):  # It flushes first, perhaps into a closed pipe.
        stream.reconfigure(errors=errors)


def _status(arguments: Sequence[str] | None) -> int:
    try:
        status = _run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = _complain("Interrupted.", _INTERRUPTED)
    except BrokenPipeError:
        # Whoever was reading has seen enough. Python would flush once more on its way out.
        if arguments is None:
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
    return status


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
        warnings.filterwarnings("ignore", "Glyph")  # matplotlib has one for each missing letter.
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
