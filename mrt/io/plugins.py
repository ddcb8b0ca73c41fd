"""Finding plugged-in models, laws and features: folders in MRT_CATALOG_PATH, and entry points."""

import ast
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mrt._support.notices import warn_of_model
from mrt.errors import ModelError
from mrt.io.python_files import NotRun, blaming, import_file, is_current_folder
from mrt.laws import registry

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

PATH_VARIABLE = "MRT_CATALOG_PATH"
MODEL_GROUP = "mrt.models"
LAW_GROUP = "mrt.laws"
FEATURE_GROUP = "mrt.features"


def folders() -> list[Path]:
    """An empty part of the variable is not taken for the current folder, as shells would."""
    parts = os.environ.get(PATH_VARIABLE, "").split(os.pathsep)
    named = filter(None, (part.strip().strip('"') for part in parts))
    return [Path(os.path.expanduser(part)) for part in named]


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in "._")
    except OSError:
        return []


def _python_files(places: Iterable[Path]) -> list[Path]:
    return [path for folder in places for path in files_in(folder) if path.suffix == ".py"]


def entry_points(group: str) -> list["EntryPoint"]:
    from importlib import metadata

    found = {}
    elsewhere = [folder for folder in sys.path if not is_current_folder(folder)]
    for distribution in metadata.distributions(path=elsewhere):
        try:
            points = distribution.entry_points.select(group=group)
        except (TypeError, ValueError):  # One package's garbled metadata must not hide the rest.
            continue
        found.update({(point.name, point.value): point for point in points})
    return list(found.values())


def load_entry_point(point: "EntryPoint") -> Any:
    with blaming(f"the plug-in {point.name!r} ({point.value})"):
        return point.load()


def discover_laws(name: str) -> None:
    """Look for a law of this name: by entry point, then in the folders' files that mention it."""
    # It needs NumPy, which must not be loaded before the command has chosen its threads.
    from mrt.laws.text import register_law

    for point in entry_points(LAW_GROUP):
        if point.name.lower() == name:
            register_law(name, load_entry_point(point))
            return
    run_files(lambda code: b"register_law" in code and name.encode() in code)


def run_files(is_wanted: Callable[[bytes], bool]) -> None:
    """Those in the folders whose text, in small letters, is wanted."""
    for path in _python_files(folders()):
        try:
            if is_wanted(path.read_bytes().lower()):
                import_file(path)
        except NotRun:
            raise
        except (ModelError, OSError) as error:
            warn_of_model(f"a plug-in is broken: {error}")


def refuse_shadowed_law(name: str) -> None:
    """A model that was written for a plug-in's law must not get the built-in one in silence."""
    places = tuple(folders()), tuple(sys.path)
    if name in _law_owners(*places):
        _law_owners.cache_clear()  # The law may have been renamed since.
    if owner := _law_owners(*places).get(name):
        raise ModelError(
            f"{name!r} is a built-in law, but {owner} has its own law of that name; rename that "
            "law in the plug-in and in the models that use it, or remove it to use the built-in one"
        )


@lru_cache(maxsize=1)
def _law_owners(places: tuple[Path, ...], _import_path: tuple[str, ...]) -> dict[str, str]:
    """The plug-in that offers each name. No plug-in is run to find out."""
    owners = {p.name.lower(): f"the plug-in {p.value}" for p in entry_points(LAW_GROUP)}
    for path in _python_files(places):
        with suppress(OSError, SyntaxError, ValueError):  # It could register nothing either.
            if b"register_law" in (code := path.read_bytes()):
                owners |= dict.fromkeys(_registered_names(ast.parse(code)), f"the plug-in {path}")
    return owners


def _registered_names(module: ast.Module) -> set[str]:
    """A name that is computed may be any text, function, class or keyword of the file."""
    nodes = list(ast.walk(module))
    given: list[ast.AST] = [
        argument
        for call in nodes
        if isinstance(call, ast.Call) and ast.unparse(call.func).endswith("register_law")
        for argument in (*call.args[:1], *(k.value for k in call.keywords if k.arg == "name"))
    ]
    names = set()
    for node in given if all(isinstance(name, ast.Constant) for name in given) else nodes:
        match node:
            case (
                ast.Constant(value=str(name))
                | ast.FunctionDef(name=name)
                | ast.ClassDef(name=name)
                | ast.keyword(arg=str(name))
            ):
                names.add(name.lower())
    return names


registry.finders.append(discover_laws)
registry.guards.append(refuse_shadowed_law)
