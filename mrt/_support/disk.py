"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import locale
import os
import re
import secrets
import shutil
from pathlib import Path
from typing import TypeAlias

from mrt._support import limits
from mrt._support.notices import warn_of_model
from mrt._support.problems import brief
from mrt.errors import ModelError, MrtError

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a Word, Excel or zip file",
    b"\xd0\xcf\x11\xe0": "a Word or Excel file",
    b"{\\rtf": "rich text",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise MrtError(f"{brief(path)} is not a file name; give a path")
    return Path(os.path.expanduser(path))


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot be read ({error.strerror}); check the path") from None
    if len(data) > limits.FILE_BYTES:
        raise ModelError(
            f"is over the limit of {limits.FILE_BYTES // 10**6} MB; "
            "build so large a model in Python, with mrt.explore"
        )
    return decode(data)


def decode(data: bytes) -> str:
    for mark, kind in _NOT_TEXT.items():
        if data.startswith(mark):
            raise ModelError(f"is {kind}, not plain text; save it as plain text (UTF-8)")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except (UnicodeError, LookupError):
        raise ModelError("is not text in any known encoding; save it as UTF-8") from None
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise ModelError("is not plain text; save it as plain text (UTF-8)")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if declared := re.match(rb"#[^\n]{0,40}coding[:=] *([-\w]{1,30})", data):
        name = declared[1].decode()
        if re.fullmatch(r"(?i)(cp|windows|iso|latin|utf|mac|koi|shift|euc|gb|big)[-\w]*", name):
            return name
    head = data.rstrip(b"\0")[:400]
    if head.count(0) > len(head) / 4:
        wide = "utf-32" if head.count(0) > 0.6 * len(head) else "utf-16"
        return wide + ("-be" if head[0] == 0 else "-le")
    if _decodes(data, "utf-8") or b"\0" in head:
        return "utf-8"
    page = next((page for page in _code_pages(data) if _decodes(data, page)), "latin-1")
    warn_of_model(
        f"the file is not UTF-8 and was read as {page}; if names look wrong, save it as UTF-8"
    )
    return page


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def _code_pages(data: bytes) -> list[str]:
    """Accents stand among Latin letters, Greek mostly alone, and Cyrillic in whole words."""
    letters = re.findall(rb"[\xc0-\xd6\xd8-\xdf\xe1-\xf6\xf8-\xff]", data)
    accents = re.findall(rb"(?<=[a-z])[\xc0-\xff]|[\xc0-\xff](?=[a-z])", data)
    cyrillic = len(re.findall(rb"[\xe0\xee\xff]", data)) > len(letters) / 8
    others = ["cp1251", "cp1253"] if cyrillic else ["cp1253", "cp1251"]
    pages = others if len(letters) > 2 * len(accents) else ["cp1252", "cp1250"]
    own = locale.getencoding().lower()
    return [own, *pages] if own.startswith("cp") and own != "cp1252" else pages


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
