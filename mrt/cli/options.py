"""Options that several commands share, and the values that people type for them."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from mrt._support import limits
from mrt._support.problems import brief
from mrt.errors import ModelError, MrtError

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from mrt.io.sources import Source

Command = Callable[..., Any]

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
measure_option = click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar="NAME,...",
    help="Show only these measures or formulas.",
)
times_option = click.option(
    "--times", metavar="A,B,C|LOW:HIGH:COUNT", help="Also give measures at these times."
)


def change_options(command: Command) -> Command:
    for option in (
        click.option(
            "--column",
            "columns",
            multiple=True,
            metavar="NAME=HEADER",
            help="Name a column of an equipment list. Repeatable.",
        ),
        click.option(
            "--step", type=Number(), help="A table holds chances for a step of this length."
        ),
        click.option("--down", multiple=True, metavar="A,B", help="The down states of a table."),
        click.option(
            "--assume-regenerative",
            "assumed",
            multiple=True,
            metavar="S0,S1|all",
            help="Restart every clock on entry to these states.",
        ),
        click.option(
            "--choose",
            "choices",
            multiple=True,
            metavar="STATE=ACTION",
            help="Take this action in this state. Repeatable.",
        ),
        click.option(
            "--define",
            "defined",
            multiple=True,
            metavar="NAME=FORMULA",
            help='Add a measure, such as "mission=reliability(8760)". Repeatable.',
        ),
        click.option(
            "--age",
            "ages",
            multiple=True,
            metavar="CLOCK=VALUE",
            help="Give a clock its age at the start. Repeatable.",
        ),
        click.option(
            "--clock",
            "clocks",
            multiple=True,
            metavar="NAME=LAW",
            help="Replace a clock's law. Repeatable.",
        ),
        click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="NAME=VALUE",
            help="Change a parameter. Repeatable.",
        ),
    ):
        command = option(command)
    return command


def model_argument(command: Command) -> Command:
    """Adds MODEL and the options that change it, and passes them on as one Source."""

    @functools.wraps(command)
    def with_source(
        model: str,
        settings: tuple[str, ...],
        clocks: tuple[str, ...],
        assumed: tuple[str, ...],
        ages: tuple[str, ...],
        defined: tuple[str, ...],
        down: tuple[str, ...],
        step: float | None,
        columns: tuple[str, ...],
        choices: tuple[str, ...],
        **rest: Any,
    ) -> Any:
        changed = source(
            model,
            settings,
            clocks,
            assumed,
            ages,
            defined,
            down=down,
            step=step,
            columns=columns,
            choices=choices,
        )
        return command(changed, **rest)

    return click.argument("model")(change_options(with_source))


def source(
    model: str,
    settings: Iterable[str],
    clocks: Iterable[str],
    assumed: Iterable[str],
    ages: Iterable[str] = (),
    defined: Iterable[str] = (),
    *,
    down: tuple[str, ...] = (),
    step: float | None = None,
    columns: Iterable[str] = (),
    choices: Iterable[str] = (),
) -> "Source":
    from mrt.io.sources import Source

    return Source(
        _unquoted(model),
        dict(assignment(text, "--set", "lambda=0.01") for text in settings),
        dict(assignment(text, "--clock", '"repair=weibull(shape=2, scale=10)"') for text in clocks),
        names(assumed) or None,
        ages=dict(assignment(text, "--age", "life=30") for text in ages),
        measures=dict(assignment(text, "--define", '"x=reliability(8760)"') for text in defined),
        down=names(down) if down else None,
        step=step,
        columns=dict(assignment(text, "--column", "count=Qty") for text in columns),
        choices=choices_of(choices),
    )


def choices_of(texts: Iterable[str]) -> dict[str, str]:
    return dict(map(_choice, texts))


def _choice(text: str) -> tuple[str, str]:
    """A state's name may hold brackets and = signs, so the action follows the last of those."""
    state, _, action = map(_unquoted, _unquoted(text).rpartition("="))
    if not (state and action):
        raise MrtError(f"--choose {text}: write a state, = and an action, as in --choose worn=run")
    return state, action


def worker_options(command: Command) -> Command:
    jobs = click.option(
        "--jobs", type=click.IntRange(1, 1024), default=1, help="Processes to use on this machine."
    )
    return jobs(
        click.option(
            "--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address."
        )(command)
    )


def _unquoted(text: str) -> str:
    """cmd.exe passes single quotes on, and text pasted from a document has curly ones."""
    text = text.strip()
    if len(text) > 1 and text[0] + text[-1] in ("''", '""', "“”", "‘’"):
        return text[1:-1].strip()
    return text


def assignment(text: str, option: str, example: str) -> tuple[str, str]:
    if tagged := re.fullmatch(r"`([^`]+)`([.\w]*)\s*=\s*(\S.*)", _unquoted(text)):
        return tagged[1] + tagged[2], _unquoted(tagged[3])
    name, sign, value = _unquoted(text).partition("=")
    if not (sign and name.strip() and value.strip()) or "(" in name:
        raise MrtError(
            f"{option} {text}: write a name, = and a value as one word, as in {option} {example}"
        )
    return name.strip(), _unquoted(value)


def _split(text: str, separators: str) -> list[str]:
    """At separators outside brackets."""
    parts, depth = [""], 0
    for sign in text:
        depth += (sign in "([") - (sign in ")]")
        if sign in separators and not depth:
            parts.append("")
        else:
            parts[-1] += sign
    return [part.strip() for part in parts]


def names(texts: Iterable[str]) -> list[str]:
    return [name for text in texts for name in _split(_unquoted(text), ",;") if name]


def number(text: str, option: str) -> float:
    from mrt.laws.formulas import parse_expression

    try:
        return parse_expression(_unquoted(text)).number({})
    except ModelError as error:
        remedy = str(error).replace("define it under parameters", "give a number")
        raise MrtError(f"{option}: {remedy}") from None


class Number(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A number, written in any way that a model file allows."""

    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        return number(str(value), param.opts[0] if param else "value")


rtol_option = click.option(
    "--rtol", type=Number(), help="Relative accuracy to aim for.  [default: 1e-6]"
)


def values(text: str, option: str, most: int, words: bool = False) -> list[Any]:
    """`A,B,C` or `LOW:HIGH:COUNT[:log]`. With `words`, a list may hold other text."""
    import numpy as np

    text = _unquoted(text)
    if ":" not in text:
        items = [item for item in _split(text, ";" if ";" in text else ",") if item]
        # Decimal commas leave whole numbers with leading zeros, or the same one again and again.
        wholes = all(item.isdigit() for item in items) and len(set(items)) < len(items)
        if not items or wholes or any(re.fullmatch(r"0[0-9]+", item) for item in items):
            raise MrtError(
                f"{option} {text}: commas separate values, so a decimal comma is ambiguous; "
                "write decimals with a point, as in 0.01,0.02"
            )
        return [
            item if words and item[0].isalpha() and not _is_number(item) else number(item, option)
            for item in items
        ]
    parts = _split(text, ":")
    ratios = parts[-1].lower() == "log"
    if len(parts) != 3 + ratios:
        raise MrtError(
            f"{option} {text}: write LOW:HIGH:COUNT, such as 0.01:0.05:5, or a list A,B,C"
        )
    low, high, count = (number(part, option) for part in parts[:3])
    if not count.is_integer() or not 1 <= count <= most:
        raise MrtError(
            f"{option} {text}: COUNT is how many values to take; give a whole number up to the "
            f"limit of {most:,}"
        )
    if (ratios and min(low, high) <= 0) or not math.isfinite(high - low):
        raise MrtError(f"{option} {text}: choose finite ends, and for log both above 0")
    return [
        float(f"{value:.14g}")
        for value in (np.geomspace if ratios else np.linspace)(low, high, int(count))
    ]


def _is_number(text: str) -> bool:
    try:
        number(text, "")
    except MrtError:
        return False
    return True


def times(text: str | None) -> list[float] | None:
    return None if text is None else values(text, "--times", limits.TIME_POINTS)


def grid(texts: Iterable[str], option: str = "--vary") -> dict[str, list[Any]]:
    pairs = [assignment(text, option, "beta=0.01:0.05:5") for text in texts]
    _refuse_repeats([name for name, _ in pairs], option)
    return {name: _axis(text, f"{option} {name}") for name, text in pairs}


def _axis(text: str, option: str) -> list[Any]:
    """Whole numbers that were typed with no point may reach a model's function as ints."""
    from mrt.io.sources import Untyped

    found = values(text, option, limits.SWEEP_POINTS, words=True)
    if "." in text or not all(isinstance(v, str) or v.is_integer() for v in found):
        return found
    return [v if isinstance(v, str) else Untyped(v) for v in found]


def ranges_or_lists(texts: Iterable[str]) -> dict[str, Any]:
    """`NAME=LOW:HIGH` as a pair, and `NAME=A,B,C` as a set, since a list of two is a range."""
    found: list[tuple[str, Any]] = []
    for text in texts:
        name, _, given = _unquoted(text).partition("=")
        if ":" not in given and len(_split(_unquoted(given), ",;")) > 1:
            found.append((name.strip(), set(values(given, f"--vary {name}", limits.SWEEP_POINTS))))
        else:
            found += ranges([text], other=", or a list NAME=A,B,C").items()
    _refuse_repeats([name for name, _ in found], "--vary")
    return dict(found)


def conditions(texts: Iterable[str]) -> list[str]:
    return [_unquoted(text) for text in texts]


def ranges(texts: Iterable[str], optional: bool = False, other: str = "") -> dict[str, Any]:
    """`NAME=LOW:HIGH`; or, if the range is optional, `NAME` alone."""
    found: list[tuple[str, Any]] = []
    for text in texts:
        name, sign, ends = _unquoted(text).partition("=")
        parts = _split(_unquoted(ends), ":")
        if (sign or not optional) and len(parts) != 2:
            raise MrtError(
                f"--vary {text}: write NAME=LOW:HIGH, such as {brief(name.strip())[1:-1]}=10:3000"
                + other
            )
        found.append(
            (
                name.strip(),
                tuple(number(part, f"--vary {name}") for part in parts) if sign else None,
            )
        )
    _refuse_repeats([name for name, _ in found], "--vary")
    return dict(found)


def _refuse_repeats(given: list[str], option: str) -> None:
    if repeated := [name for name in given if given.count(name) > 1]:
        raise MrtError(f"{option} names {repeated[0]!r} twice; give all its values in one")


@contextmanager
def executor(jobs: int, scheduler: str | None) -> Iterator["Executor | None"]:
    from mrt.cli import workers

    if scheduler is not None and jobs > 1:
        raise MrtError("--jobs is for this machine and --scheduler for a cluster; give one of them")
    if scheduler is not None:
        with workers.dask_executor(scheduler) as cluster:
            yield cluster
    elif jobs > 1:
        with workers.process_executor(jobs) as pool:
            yield pool
    else:
        yield None
