"""Running a user's Python file, here or on a worker."""

import os
import re
import sys
import threading
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from mrt._support.disk import read_bytes, spare
from mrt.errors import ModelError, MrtError
from mrt.io.current_folder import refuse_if_shunned
from mrt.io.neighbours import folder_at, module_name

_modules: dict[tuple[Path, bytes], ModuleType] = {}
_locks: dict[Path, "threading.RLock"] = {}
_QUOTED_FILE = re.compile(rb"""(["'])([^"'\n\x00]{1,200}\.\w{1,8})\1""")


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
    refuse_if_shunned(path)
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
    with _locks.setdefault(path, threading.RLock()):
        if (path, code) not in _modules:
            module = ModuleType(module_name(bytes(path) + code))
            vars(module).update(__file__=name, __builtins__=folder_at(path.parent).builtins)
            try:
                sys.modules[module.__name__] = module
                with blaming(path.name):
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
