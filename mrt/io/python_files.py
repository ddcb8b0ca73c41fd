"""Running a user's Python file, here or on a worker.

While the file or its model function runs, its folder is last in `sys.path`, so that it can import
its neighbours: the modules beside it. Afterwards they lose their names in `sys.modules`.
So two folders may each have a `helpers.py`, and the rest of the process sees neither.
"""

import hashlib
import importlib
import inspect
import os
import re
import sys
import threading
from collections.abc import Callable, Container, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from mrt._support.disk import read_bytes, spare
from mrt.errors import ModelError, MrtError

_PREFIX = "_mrt_plugin_"
_BESIDE = "_mrt_beside_"
_QUOTED_FILE = re.compile(rb"""(["'])([^"'\n\x00]{1,200}\.\w{1,8})\1""")

# All threads share `sys.path`, so only one at a time may change it.
_lock = threading.RLock()
#: By the path and the text of the file.
_modules: dict[tuple[Path, bytes], ModuleType] = {}
#: By their folder and their name.
_neighbours: dict[str, dict[str, ModuleType]] = {}
#: The folders of the files that are running. One model may load another.
_running: list["_Folder"] = []
_current_folder_is_barred = ContextVar("current_folder_is_barred", default=False)


class NotRun(ModelError):
    """Code in the current folder was needed within `without_current_folder`."""


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Whatever goes wrong in someone else's code becomes a ModelError that names it."""
    try:
        yield
    except ModelError:
        raise
    except (Exception, SystemExit) as error:
        if type(error) is MrtError:
            raise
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


def import_file(path: Path) -> ModuleType:
    """Run a Python file once for each version of its text. It may import its neighbours."""
    path = path.resolve()
    if _current_folder_is_barred.get() and is_current_folder(path.parent):
        raise NotRun(f"{path.name} is in the current folder")
    try:
        code = read_bytes(path)
    except ModelError as error:
        raise ModelError(f"{path} {error}") from None
    for _, name in _QUOTED_FILE.findall(code):
        spare(Path(os.fsdecode(name)))
        spare(path.parent / os.fsdecode(name))
    return run_file(str(path), code)


def run_file(name: str, code: bytes) -> ModuleType:
    """The module of a file with this text. A worker need not have the file itself."""
    path = Path(name)
    with _lock:
        if (path, code) not in _modules:
            # The name is the same in every process, so that the module's classes can be pickled.
            module = ModuleType(_PREFIX + hashlib.sha256(bytes(path) + code).hexdigest()[:16])
            module.__file__ = name
            try:
                sys.modules[module.__name__] = module
                with _importing_from(str(path.parent)), blaming(path.name):
                    exec(compile(code, path, "exec"), vars(module))
            except BaseException:
                sys.modules.pop(module.__name__, None)
                raise
            _modules[path, code] = module
        return _modules[path, code]


def files_run(modules: Container[str]) -> list[tuple[str, bytes]]:
    """What `run_file` was given here for the named modules."""
    return [
        (str(path), code)
        for (path, code), module in list(_modules.items())
        if module.__name__ in modules
    ]


def beside_its_file(function: Callable[..., Any]) -> AbstractContextManager[None]:
    """Within the block, a function of a user's file can import the modules beside that file."""
    module = getattr(function, "__module__", None) or ""
    if module.startswith(_PREFIX) and module in sys.modules:
        return _importing_from(os.path.dirname(inspect.getfile(sys.modules[module])))
    folder = _folder_of(function)
    return _importing_from(folder) if folder else nullcontext()


def reduce_neighbour(value: Any) -> tuple[Callable[..., Any], tuple[Any, ...]] | None:
    """How to pickle a neighbour, or a class or function of one, by name. None for anything else."""
    if not (folder := _folder_of(value)):
        return None
    if isinstance(value, ModuleType):
        return _import_neighbour, (folder, value.__name__)
    return getattr, (_neighbours[folder][value.__module__], value.__qualname__)


def _folder_of(value: Any) -> str | None:
    """That of the neighbour which `value` is, or which defines it."""
    for folder, modules in list(_neighbours.items()):
        if isinstance(value, ModuleType):
            found = modules.get(value.__name__)
        elif module := modules.get(getattr(value, "__module__", "")):
            found = getattr(module, getattr(value, "__qualname__", ""), None)
        else:
            continue
        if found is not None and found is value:
            return folder
    return None


def _import_neighbour(folder: str, name: str) -> ModuleType:
    with _importing_from(folder):
        return importlib.import_module(name)


@contextmanager
def _importing_from(path: str) -> Iterator[None]:
    with _lock:
        outer = _running[-1] if _running else None
        if outer:
            outer.close()
        _running.append(folder := _Folder(path))
        try:
            folder.open()
            yield
        finally:
            _running.pop().close()
            if outer:
                outer.open()


class _Folder:
    """Puts a folder and its modules within reach of `import`, and takes them out again."""

    def __init__(self, path: str) -> None:
        self.path, self.is_open = path, False

    def open(self) -> None:
        if self.path in map(os.path.abspath, sys.path):  # The program itself imports from there.
            return
        self.loaded_before, self.is_open = set(sys.modules), True
        for name, module in _neighbours.get(self.path, {}).items():
            if name.partition(".")[0] not in self.loaded_before:
                sys.modules[name] = module
        sys.path.append(self.path)

    def close(self) -> None:
        if not self.is_open:
            return
        added = sys.modules.keys() - self.loaded_before
        own = {name for name in added if "." not in name and self._holds(sys.modules.get(name))}
        for name in added:
            if name.partition(".")[0] in own:
                self._keep(name, sys.modules.pop(name))
        if self.path in sys.path:
            sys.path.remove(self.path)
        sys.path_importer_cache.pop(self.path, None)
        self.is_open = False

    def _keep(self, name: str, module: ModuleType) -> None:
        """It stays in `sys.modules` under a name of mrt's, by which pickle finds its classes."""
        alias = f"{_BESIDE}{hashlib.sha256(os.fsencode(self.path)).hexdigest()[:16]}_{name}"
        alias = alias.replace(".", "_")
        for value in list(vars(module).values()):
            if isinstance(value, type | FunctionType) and value.__module__ == name:
                with suppress(TypeError):  # A compiled class cannot be changed.
                    value.__module__ = alias
        _neighbours.setdefault(self.path, {}).update({name: module, alias: module})
        sys.modules[alias] = module

    def _holds(self, module: ModuleType | None) -> bool:
        if not (spec := getattr(module, "__spec__", None)):
            return False
        places = spec.submodule_search_locations or [spec.origin or ""]
        return all(os.path.dirname(place) == self.path for place in places)


def is_current_folder(folder: str | Path) -> bool:
    return Path(folder).resolve() == Path.cwd().resolve()


@contextmanager
def without_current_folder() -> Iterator[None]:
    """Within the block `import_file` refuses a file from there, and `import` finds none."""
    with _lock:
        hidden = [(i, folder) for i, folder in enumerate(sys.path) if is_current_folder(folder)]
        token = _current_folder_is_barred.set(True)
        try:
            for i, _ in reversed(hidden):
                del sys.path[i]
            yield
        finally:
            for i, folder in hidden:
                sys.path.insert(i, folder)
            _current_folder_is_barred.reset(token)
