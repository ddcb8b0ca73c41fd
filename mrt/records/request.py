"""What `fit` was asked, and the command that would ask it with a doubt settled."""

import os
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from subprocess import list2cmdline
from typing import Any

import numpy as np

from mrt.io.tables.table import cell_text

#: These gather values, where the other options take one.
_LISTS = ("ignore", "by")
#: Any of these says that the table holds histories.
OF_HISTORIES = ("state", "model", "free", "panel", "exact", "down")


@dataclass(frozen=True)
class Request:
    #: None for a DataFrame.
    file: str | None
    #: Only those given, as the command line writes them. `where` is a list.
    options: dict[str, Any]

    @classmethod
    def of(cls, file: str | None, given: Mapping[str, Any]) -> "Request":
        options = {key: x for key, x in given.items() if x is not None and x is not False}
        where = options.pop("where", [])
        if isinstance(where, Mapping):
            where = [f"{name}={_joined(values)}" for name, values in where.items()]
        for key, value in options.items():
            if isinstance(value, Mapping):
                options[key] = ",".join(f"{name}={size}" for name, size in value.items())
            elif value is not True:
                options[key] = _joined(value, ".." if key == "window" else ",")
        where = [where] if isinstance(where, str) else list(where)
        return cls(file, options | ({"where": where} if where else {}))

    def get(self, option: str) -> Any:
        return self.options.get(option)

    @property
    def is_of_histories(self) -> bool:
        return not self.options.keys().isdisjoint(OF_HISTORIES)

    def command(self, *changes: tuple[str, str]) -> str:
        options = dict(self.options)
        for key, value in changes:
            if key == "where":
                options[key] = [*options.get(key, ()), value]
            else:
                options[key] = (
                    f"{options[key]},{value}" if key in _LISTS and key in options else value
                )
        if self.file is None:
            return f"mrt.fit(table, {', '.join(f'{k}={x!r}' for k, x in options.items())})"
        words = ["mrt", "fit", self.file]
        for key, value in options.items():
            for item in value if key == "where" else [value]:
                words += [f"--{key.replace('_', '-')}", item][: 1 if item is True else 2]
        return list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _joined(value: Any, sign: str = ",") -> str:
    is_many = np.iterable(value) and not isinstance(value, str)
    return sign.join(map(cell_text, value if is_many else [value]))


def items_of(text: str, is_known: Callable[[str], bool]) -> list[str]:
    """Those between its commas, unless a known one has commas in it."""
    pieces, items = text.split(","), []
    while pieces:
        runs = (",".join(pieces[:count]) for count in range(len(pieces), 0, -1))
        items.append(next(filter(is_known, runs), pieces[0]))
        del pieces[: items[-1].count(",") + 1]
    return [item.strip() for item in items]
