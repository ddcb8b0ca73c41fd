"""Lets a Python file import the modules beside it, with no change to `sys.path`.

The file is run with built-ins of its own, whose `__import__` looks in its folder for what is not
installed. Modules found there are filed under a package named for the folder, so two folders may
each have a `helpers.py`, and the rest of the process sees neither.
"""

import builtins
import hashlib
import importlib.util
import sys
import threading
from collections.abc import Callable, Container, Mapping, Sequence
from importlib import machinery
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from mrt.io.current_folder import NotRun, refuse_if_shunned

_LOADERS = (
    (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
    (machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES),
    (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
)


def module_name(identity: bytes) -> str:
    """The same in every process, so that the module's classes can be pickled."""
    return f"_mrt_plugin_{hashlib.sha256(identity).hexdigest()[:16]}"


class Folder:
    """The modules of one folder. Names are as an import statement has them; "" is the folder."""

    def __init__(self, path: Path) -> None:
        self.path, self.package = path, module_name(bytes(path))
        self.builtins = vars(builtins) | {"__import__": self._import}
        self.modules: dict[str, ModuleType] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Callable[[str], "Folder"], tuple[str]]:
        return folder_at, (str(self.path),)

    def load(self, name: str) -> ModuleType:
        with self._lock:
            above, _, last = name.rpartition(".")
            parent = self.load(above) if name else None
            if name in self.modules:
                return self.modules[name]
            if parent is None:
                spec = machinery.ModuleSpec(self.package, None, is_package=True)
            elif found := self._find(name, getattr(parent, "__path__", ()) if above else None):
                spec = found
            else:
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)
            if spec.origin:
                refuse_if_shunned(Path(spec.origin))
            module = importlib.util.module_from_spec(spec)
            vars(module)["__builtins__"] = self.builtins
            try:
                self.modules[name] = sys.modules[spec.name] = module
                if spec.loader:
                    spec.loader.exec_module(module)
            except BaseException:
                self.modules.pop(name, None)
                sys.modules.pop(spec.name, None)
                raise
            if parent is not None:
                setattr(parent, last, module)
            return module

    def _find(self, name: str, places: Sequence[str] | None = None) -> machinery.ModuleSpec | None:
        for place in [str(self.path)] if places is None else places:
            if spec := machinery.FileFinder(place, *_LOADERS).find_spec(f"{self.package}.{name}"):
                return spec
        return None

    def _supplies(self, name: str) -> bool:
        """As if the folder were last in `sys.path`, where a module beats a bare directory."""
        if name in self.modules:
            return True
        if getattr(sys.modules.get(name), "__file__", None) or not (own := self._find(name)):
            return False
        try:
            installed = importlib.util.find_spec(name)
        except NotRun:
            return True
        except ValueError:  # It is loaded already, and was made by hand.
            return False
        return installed is None or (installed.origin is None and own.origin is not None)

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        if level:
            whole = importlib.util.resolve_name("." * level + name, (globals or {})["__package__"])
            name = whole.partition(".")[2]
        elif not self._supplies(name.partition(".")[0]):
            return builtins.__import__(name, globals, locals, fromlist or (), level)
        module = self.load(name)
        if not fromlist:
            return self.load(name.partition(".")[0])
        for part in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
            inner = f"{name}.{part}".lstrip(".")
            places = getattr(module, "__path__", ()) if name else None
            if not hasattr(module, part) and self._find(inner, places):
                self.load(inner)
        return module

    def remake(self, make: Callable[..., FunctionType], *arguments: Any) -> FunctionType:
        """A function that was pickled by value, with this folder's built-ins again."""
        made = make(*arguments)
        made.__globals__["__builtins__"] = self.builtins
        return FunctionType(
            made.__code__, made.__globals__, made.__name__, made.__defaults__, made.__closure__
        )


_folders: dict[Path, Folder] = {}


def folder_at(path: str | Path) -> Folder:
    return _folders.setdefault(Path(path), Folder(Path(path)))


def folder_of(function: FunctionType) -> Folder | None:
    """The folder whose modules a function can import, if it has one."""
    importer = function.__builtins__.get("__import__")  # type: ignore[attr-defined,unused-ignore]
    owner = getattr(importer, "__self__", None)
    return owner if isinstance(owner, Folder) else None


def among(modules: Container[str]) -> list[tuple[Folder, str]]:
    """What another process must load to have those of the named modules that are neighbours."""
    return [
        (folder, name)
        for folder in list(_folders.values())
        for name, module in list(folder.modules.items())
        if module.__name__ in modules
    ]
