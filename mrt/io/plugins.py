"""Finding and running other people's code: folders in MRT_CATALOG_PATH, and entry points."""

import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any

from mrt._support.notices import warn_of_model
from mrt.errors import ModelError
from mrt.laws import registry

PATH_VARIABLE = "MRT_CATALOG_PATH"
MODEL_GROUP, LAW_GROUP = "mrt.models", "mrt.laws"

_shunning_here = ContextVar("shunning_here", default=False)
_modules: dict[tuple[Path, bytes], ModuleType] = {}


class NotRun(ModelError):
    """Code in the current folder was needed, at a time when it must not be run."""


@contextmanager
def shunning_current_folder() -> Iterator[None]:
    """Within the block no code is loaded from the current folder, not even by an import."""
    token, search_path = _shunning_here.set(True), list(sys.path)
    sys.path[:] = _search_path()
    try:
        yield
    finally:
        sys.path[:] = search_path
        _shunning_here.reset(token)


def _is_here(folder: str | Path) -> bool:
    return Path(folder).resolve() == Path.cwd().resolve()


def _search_path() -> list[str]:
    return [folder for folder in sys.path if not _is_here(folder)]


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Whatever goes wrong in someone else's code becomes a ModelError that names it."""
    try:
        # Its prints must not get into a table or JSON.
        with redirect_stdout(sys.stderr):
            yield
    except ModelError:
        raise
    except (Exception, SystemExit) as error:
        line = error.__traceback__
        while line and line.tb_next:
            line = line.tb_next
        place = (
            f" (line {line.tb_lineno} of {Path(line.tb_frame.f_code.co_filename).name})"
            if line
            else ""
        )
        detail = f"{type(error).__name__}: {error}" + (
            "" if isinstance(error, SyntaxError) else place
        )
        raise ModelError(f"{culprit} failed with {detail}; correct its code") from error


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


def entry_points(group: str) -> list[Any]:
    from importlib import metadata

    found = {}
    for distribution in metadata.distributions(path=_search_path()):
        try:
            points = distribution.entry_points.select(group=group)
        except (TypeError, ValueError):  # One package's garbled metadata must not hide the rest.
            continue
        found.update({(point.name, point.value): point for point in points})
    return list(found.values())


def load_entry_point(point: Any) -> Any:
    with blaming(f"the plug-in {point.name!r} ({point.value})"):
        if _shunning_here.get():
            top = point.module.partition(".")[0]
            if top not in sys.modules and (Path(top).is_dir() or Path(f"{top}.py").is_file()):
                spec = importlib.util.find_spec(top)
                origin = Path(spec.origin) if spec and spec.origin else Path(f"{top}.py")
                if _is_here(origin.parent.parent if origin.stem == "__init__" else origin.parent):
                    raise NotRun("its code is in the current folder")
        return point.load()


def import_file(path: Path) -> ModuleType:
    """Run a Python file once for each version of its text. It may import its neighbours."""
    path = path.resolve()
    if _shunning_here.get() and _is_here(path.parent):
        raise NotRun("its code is in the current folder")
    try:
        code = path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read {path} ({error.strerror}); check the path") from None
    return run_file(str(path), code)


def run_file(name: str, code: bytes) -> ModuleType:
    """The module of a file with this text. A worker need not have the file itself."""
    path = Path(name)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    if (path, code) not in _modules:
        # The name is the same in every process, so that the module's classes can be pickled.
        module = ModuleType(f"_mrt_plugin_{hashlib.sha256(bytes(path) + code).hexdigest()[:16]}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        with blaming(path.name):
            exec(compile(code, path, "exec"), vars(module))
        _modules[path, code] = module
    return _modules[path, code]


def files_of(modules: Container[str]) -> tuple[tuple[str, bytes], ...]:
    """What `run_file` needs to make those of the named modules that it made here."""
    return tuple((str(p), code) for (p, code), m in _modules.items() if m.__name__ in modules)


class LoadedCode:
    """Unpickling this runs, in a worker, the Python files that were loaded here."""

    def __reduce__(self) -> tuple[Callable[..., None], tuple[Any, ...]]:
        return _receive, (files_of({module.__name__ for module in _modules.values()}),)


def _receive(files: list[tuple[str, bytes]]) -> None:
    for name, code in files:
        run_file(name, code)


def discover_laws(name: str) -> None:
    """Look for a law of this name: by entry point, then in the folders' files that mention it."""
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
