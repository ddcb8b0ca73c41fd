"""Reading a file's text, and writing files whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path
from typing import TypeAlias

from mrt._support import limits
from mrt._support.decoding import decode
from mrt._support.problems import brief
from mrt.errors import ModelError, MrtError

PathLike: TypeAlias = str | os.PathLike[str]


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
            data = file.read(most + 1)
    except OSError as error:
        raise ModelError(f"cannot be read ({error.strerror}); check the path") from None
    if len(data) > most:
        raise ModelError(f"is over the limit of {most // 10**6} MB; {remedy}")
    return data


def write_whole(path: PathLike, content: str | bytes, overwrite: bool = True) -> None:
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
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def require_folder(path: PathLike) -> None:
    """For refusing before a long piece of work rather than after it."""
    if not as_path(path).parent.is_dir():
        raise MrtError(f"cannot write {path}; check that its folder exists")


def chosen_format(path: PathLike, formats: tuple[str, ...], what: str) -> str:
    """The file's extension, which must be one of `formats`."""
    suffix = as_path(path).suffix.lower().removeprefix(".")
    if suffix not in formats:
        endings = ", ".join(f".{name}" for name in formats)
        raise MrtError(
            f"cannot tell how to write {what} to {path}; end its name in one of {endings}"
        )
    return suffix
