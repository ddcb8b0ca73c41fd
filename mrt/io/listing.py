"""`catalog`: the list of entries, each tried for its title."""

import inspect
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path

from mrt._support.notices import held_back, warn_of_model
from mrt.errors import ModelError, ModelWarning
from mrt.io import catalog_index, plugins
from mrt.io.formats import read_contents
from mrt.io.python_files import NotRun, without_current_folder
from mrt.io.sources import Source


@dataclass(frozen=True)
class CatalogEntry:
    """A model that `load` knows by name.

    Attributes
    ----------
    name : str
        What `load` takes.
    title : str
        What system it is.
    origin : str
        ``"built in"``, a folder, or a package's entry point.
    problem : str or None
        Why it does not load, if it does not.

    Examples
    --------
    >>> import mrt
    >>> mrt.catalog()[0].origin
    'built in'
    """

    name: str
    title: str
    origin: str
    problem: str | None = None


def catalog() -> list[CatalogEntry]:
    """Every model that can be used by name.

    Plug-ins are tried, but no code from the current folder is run. A broken one is listed with its
    problem, and raises nothing.

    Returns
    -------
    list of CatalogEntry
        Each has a ``name``, ``title``, ``origin`` and ``problem``. Built-in ones come first.

    Warns
    -----
    ModelWarning
        If ``MRT_CATALOG_PATH`` names something that is not a folder.

    Examples
    --------
    >>> import mrt
    >>> "cold-standby" in [entry.name for entry in mrt.catalog()]
    True
    """
    listed: list[CatalogEntry] = []
    taken: dict[str, str] = {}
    for folder in plugins.folders():
        if not folder.is_dir():
            message = f"{plugins.PATH_VARIABLE} names {folder}, which is not a folder"
            warn_of_model(message)
    with without_current_folder(), held_back(ModelWarning):
        for entry in catalog_index.entries():
            key, title, problem = catalog_index.lookup_key(entry.name), "", None
            try:
                if key in taken:
                    raise ModelError(f"hidden by the entry of that name ({taken[key]}); rename it")
                taken[key] = entry.origin
                title = _title(entry)
            except ModelError as error:
                if _needs_current_folder(error):
                    title = "(not tried: its code is in the current folder)"
                else:
                    problem = str(error)
            listed.append(CatalogEntry(entry.name, title, entry.origin, problem))
    return listed


def _needs_current_folder(error: ModelError) -> bool:
    cause = error.__cause__
    if isinstance(cause, ModuleNotFoundError) and cause.name and "." not in cause.name:
        return PathFinder.find_spec(cause.name, [str(Path.cwd())]) is not None
    return isinstance(error, NotRun)


def _title(entry: catalog_index.Entry) -> str:
    found = entry.resolve()
    summary = (
        (inspect.getdoc(found) or "").partition("\n")[0].rstrip(".") if callable(found) else ""
    )
    if entry.origin == catalog_index.BUILT_IN:
        return summary or str(read_contents(found)["name"])
    return str(Source(found).own_copy().name or summary)
