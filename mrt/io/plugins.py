"""Finding other people's models and laws: folders in MRT_CATALOG_PATH, and entry points."""

import os
import sys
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
    for path in (p for folder in folders() for p in files_in(folder) if p.suffix == ".py"):
        try:
            code = path.read_bytes().lower()
            if b"register_law" in code and name.encode() in code:
                import_file(path)
        except NotRun:
            raise
        except (ModelError, OSError) as error:
            warn_of_model(f"a plug-in is broken: {error}")


registry.finders.append(discover_laws)
