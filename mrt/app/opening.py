"""The text that the page starts from: a file's own, or any other model's written as TOML."""

from pathlib import Path
from typing import Any

import mrt
from mrt._support.disk import as_path, read_bytes, read_text
from mrt._support.notices import held_back
from mrt._support.problems import suggest
from mrt.app.folder import Folder
from mrt.app.parts import MOST_BYTES, encoded
from mrt.errors import ModelError, ModelWarning
from mrt.io import catalog_index
from mrt.io.sources import Source
from mrt.io.system_contents import system_to_contents
from mrt.io.tables.models import has_transitions, table_in
from mrt.io.tables.reading import file_and_sheet
from mrt.io.tables.table import Table
from mrt.io.to_contents import to_contents
from mrt.io.toml_editing import edited


def opened(model: str | None) -> tuple[Folder, dict[str, Any] | None]:
    """The folder to work in, and the first document. A TOML file opens whatever is wrong in it."""
    if model is None:
        return Folder(Path.cwd()), None
    path = as_path(model).absolute()
    if path.suffix.lower() == ".toml" and path.parent.is_dir():
        folder = Folder(path.parent, path.name)
        folder.read(path.name)
        return folder, {"name": path.name}
    if not path.is_file() and catalog_index.find(model):
        return Folder(Path.cwd()), from_catalog(model)
    if (source := Source(model)).is_table:
        return Folder(file_and_sheet(path)[0].parent), _table(model, source.is_list)
    stem = path.name.partition(".")[0]
    return Folder(path.parent), {"text": as_toml(mrt.load(model)), "suggested": f"{stem}.toml"}


def _table(name: str, is_list: bool) -> dict[str, Any]:
    """As the browser would have sent it. Any table but a list or a graph is taken for records."""
    path, sheet = file_and_sheet(as_path(name))
    table = table_in(as_path(name), False, {})
    if not is_list and (not isinstance(table, Table) or has_transitions(table)):
        raise ModelError(
            f"{name} is a table of transitions; make a model file of it first, as in: mrt export "
            f"{name} --down STATE -o model.toml"
        )
    if len(content := read_bytes(path)) > MOST_BYTES:
        raise ModelError(f"{name} is over the page's limit of {MOST_BYTES // 10**6} MB")
    return {
        "kind": "list" if is_list else "records",
        "file": {"name": path.name, "data": encoded(content)},
        "sheet": sheet or "",
    }


def from_catalog(name: str) -> dict[str, Any]:
    """Never a path, since the name may come from the page."""
    if (entry := catalog_index.find(name)) is None:
        known = (entry.name for entry in catalog_index.entries())
        raise ModelError(f"{name!r} is not in the catalog; {suggest(name, known)}")
    found = entry.resolve()
    is_toml = isinstance(found, Path) and found.suffix.lower() == ".toml"
    with held_back(ModelWarning):  # The page shows them.
        text = read_text(found) if is_toml else as_toml(mrt.load(found))
    return {"text": text, "suggested": f"{entry.name}.toml"}


def as_toml(model: Any) -> str:
    is_system = isinstance(model, mrt.System)
    return edited("", system_to_contents(model) if is_system else to_contents(model))
