"""Reading a file's text, and writing files whole or not at all."""

import os
import secrets
import shutil
import sys
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

from mrt._support import limits
from mrt._support.decoding import decode
from mrt._support.problems import brief
from mrt.errors import ModelError, MrtError

PathLike: TypeAlias = str | os.PathLike[str]

#: The files of one command, by their identity: whether each is read, and its name as given.
_files: ContextVar[dict[Hashable, tuple[bool, Path]] | None] = ContextVar("files", default=None)


@contextmanager
def sparing_inputs() -> Iterator[None]:
    """Within the block, no file is both read and written, by any spelling of its path."""
    files = _files.get()
    token = _files.set({} if files is None else files)
    try:
        yield
    finally:
        _files.reset(token)


def spare(path: Path) -> None:
    """Count as an input a file that other code may read."""
    if os.path.isfile(path):
        _claim(path, is_input=True)


def _claim(path: Path, is_input: bool) -> None:
    if (files := _files.get()) is None or (path.exists() and not path.is_file()):
        return
    known = path.stat() if path.exists() else None
    identity = (known.st_dev, known.st_ino) if known else os.path.realpath(path)
    was_input, earlier = files.setdefault(identity, (is_input, path))
    if was_input != is_input:
        output, given = (path, earlier) if was_input else (earlier, path)
        spelling = f" (as {given})" if given != output else ""
        raise MrtError(
            f"{output} is also read here{spelling}, and was left as it is; write to another file"
        )


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise MrtError(f"{brief(path)} is not a file name; give a path")
    return Path(os.path.expanduser(path))


def read_text(path: Path) -> str:
    return decode(read_bytes(path))


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """`most` replaces the limit for a model."""
    remedy = "split it" if most else "build so large a model in Python, with mrt.explore"
    most = most or limits.FILE_BYTES
    try:
        with path.open("rb") as file:
            _claim(path, is_input=True)
            data = file.read(most + 1)
    except OSError as error:
        raise ModelError(f"cannot be read ({error.strerror}); check the path") from None
    if len(data) > most:
        raise ModelError(f"is over the limit of {most // 10**6} MB; {remedy}")
    return data


def write_whole(path: PathLike, content: str | bytes, overwrite: bool = True) -> None:
    """Write a command's output."""
    require_output(path)
    rewrite(path, content, overwrite)


def rewrite(path: PathLike, content: str | bytes, overwrite: bool = True) -> None:
    """Write beside the file and then swap, so that a failure leaves an existing one whole."""
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    given = as_path(path)
    try:
        if not overwrite or (given.exists() and not given.is_file()):
            with given.open("wb" if overwrite else "xb") as file:
                file.write(data)
        else:
            _swap_in(given.resolve(), data)
    except FileExistsError:
        raise MrtError(
            f"{given} exists already and was left as it is; choose another name"
        ) from None
    except OSError as error:
        raise MrtError(
            f"cannot write {given} ({error.strerror}); check that its folder exists, "
            "and that no other program has it open"
        ) from None


def _swap_in(target: Path, data: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(13, "it is read-only")
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        _write_to_disk(draft, data, "xb")
        if not target.exists() or _takes_its_place(draft, target):
            draft.replace(target)
        else:
            # The draft has shown that there is room.
            _write_to_disk(target, data, "r+b")
    finally:
        draft.unlink(missing_ok=True)


def _write_to_disk(path: Path, data: bytes, mode: str) -> None:
    with path.open(mode) as file:
        file.write(data)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


def _takes_its_place(draft: Path, target: Path) -> bool:
    """Whether the draft can be given all that the file has: its links, owner and permissions."""
    old = target.stat()
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(draft, old.st_uid, old.st_gid)
    new = draft.stat()
    if old.st_nlink > 1 or (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        return False
    shutil.copystat(target, draft)
    os.utime(draft)
    return True


def require_output(path: PathLike) -> None:
    """For refusing before a long piece of work rather than after it."""
    if not as_path(path).parent.is_dir():
        raise MrtError(f"cannot write {path}; check that its folder exists")
    _claim(as_path(path), is_input=False)


def chosen_format(path: PathLike, formats: tuple[str, ...], what: str) -> str:
    """The file's extension, which must be one of `formats`."""
    suffix = as_path(path).suffix.lower().removeprefix(".")
    if suffix not in formats:
        endings = ", ".join(f".{name}" for name in formats)
        raise MrtError(
            f"cannot tell how to write {what} to {path}; end its name in one of {endings}"
        )
    return suffix
