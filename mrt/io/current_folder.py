"""Keeps a listing of the catalog from running code that happens to lie in the current folder."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from mrt.errors import ModelError

_shunning = ContextVar("shunning", default=False)
_one_listing = threading.RLock()
_REASON = "its code is in the current folder"


class NotRun(ModelError, ImportError):
    """Code in the current folder was needed, at a time when it must not be run."""


@contextmanager
def shunned() -> Iterator[None]:
    """Within the block this thread loads no code from the current folder, not even by an import.

    Only a finder sees what an installed package imports. This one has nothing to say to other
    threads, and is gone after the block.
    """
    guard = _Guard()
    with _one_listing:
        token, finders = _shunning.set(True), sys.meta_path
        try:
            # A list of its own, since another thread may be partway through the usual one.
            sys.meta_path = [guard, *finders]
            yield
        finally:
            finders[:] = [finder for finder in sys.meta_path if finder is not guard]
            sys.meta_path = finders
            _shunning.reset(token)


def refuse_if_shunned(file: Path) -> None:
    if _shunning.get() and _is_here(file.parent):
        raise NotRun(_REASON)


def path_without_it() -> list[str]:
    """A copy of `sys.path` that leaves the current folder out."""
    return [folder for folder in sys.path if not _is_here(folder)]


def _is_here(folder: str | Path) -> bool:
    return Path(folder).resolve() == Path.cwd().resolve()


def _lies_here(spec: ModuleSpec) -> bool:
    file = [spec.origin] if spec.origin and spec.has_location else []
    return any(_is_here(Path(place).parent) for place in spec.submodule_search_locations or file)


class _Guard:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if path is not None or not _shunning.get():
            return None
        others = [f for f in sys.meta_path if not isinstance(f, _Guard) and hasattr(f, "find_spec")]
        spec = next(filter(None, (finder.find_spec(name, None) for finder in others)), None)
        if spec is None or not _lies_here(spec):
            return spec
        if elsewhere := PathFinder.find_spec(name, path_without_it()):
            return elsewhere
        raise NotRun(_REASON)
