"""The catalog: built-in entries, then those in MRT_CATALOG_PATH, then other packages'."""

import inspect
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mrt._support.problems import suggest
from mrt.errors import ModelError
from mrt.io import plugins
from mrt.io.formats import MODEL_FORMATS
from mrt.io.python_files import import_file

BUILT_IN = "built in"


@dataclass(frozen=True)
class Entry:
    """`resolve` gives a model file's path, a function that builds a graph, or a graph."""

    name: str
    origin: str
    resolve: Callable[[], Any]


def _built_in_folder() -> Path:
    packaged = Path(__file__).parent.parent / "catalog_entries"
    # An editable install runs from the source tree, where the entries lie beside the package.
    return packaged if packaged.is_dir() else packaged.parent.parent / "catalog"


def model_function(path: Path, name: str | None = None) -> Callable[..., Any]:
    """A file's function `name`; by default `model`, the one named as the file, or its only one."""
    module = import_file(path)
    own = {
        key: value
        for key, value in vars(module).items()
        if inspect.isfunction(value) and value.__module__ == module.__name__ and key[0] != "_"
    }
    usual = ["model", path.stem.replace("-", "_"), *(own if len(own) == 1 else ())]
    for candidate in [name] if name else usual:
        if callable(function := getattr(module, candidate, None)):
            return function  # type: ignore[no-any-return]
    raise ModelError(
        f"{path.name} has no function {name or 'model'!r}; {suggest(name or 'model', own)}"
    )


def _in_folder(folder: Path, origin: str) -> Iterator[Entry]:
    for path in plugins.files_in(folder):
        name, suffix = path.stem, path.suffix.lower()[1:]
        if suffix in MODEL_FORMATS:
            yield Entry(name, origin, partial(Path, path))
        elif suffix == "py" and not _only_registers(path):
            yield Entry(name, origin, partial(model_function, path))


def _only_registers(path: Path) -> bool:
    code = path.read_bytes() if os.access(path, os.R_OK) else b""
    return (b"register_law" in code or b"register_feature" in code) and b"def model(" not in code


def entries() -> Iterator[Entry]:
    """In order of precedence. Finding them runs no code."""
    yield from _in_folder(_built_in_folder(), BUILT_IN)
    for folder in plugins.folders():
        yield from _in_folder(folder, str(folder))
    for point in plugins.entry_points(plugins.MODEL_GROUP):
        yield Entry(point.name, point.value, partial(plugins.load_entry_point, point))


def lookup_key(name: str) -> str:
    return name.strip().casefold().replace("_", "-")


def find(name: str) -> Entry | None:
    return next((entry for entry in entries() if lookup_key(entry.name) == lookup_key(name)), None)
