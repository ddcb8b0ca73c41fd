"""Bytes as text, however they were saved."""

import codecs
import re
from contextlib import suppress

from mrt._support.notices import warn_of_model
from mrt.errors import ModelError

_UNICODE = (
    "utf-8",
    "utf-8-sig",
    *(f"utf-{n}{end}" for n in (16, 32) for end in ("", "-le", "-be")),
)
# Western, Greek, Cyrillic and Japanese. Each further one spoils the guess for short Western files.
_CODE_PAGES = ("cp1252", "cp1253", "cp1251", "cp932")
_CODING_LINE = re.compile(
    rb"(?i)#[^\n]{0,40}coding[:=] *((?:cp|windows|iso|latin|utf|mac|koi|shift|euc|gb|big)[-\w]*)"
)


def decode(data: bytes) -> str:
    """Valid UTF-8 is always read as that. A first line such as `# coding: cp1250` names a page."""
    declared = _declared(data)
    try:
        encoding = _encoding(data, declared)
        text = data.decode(encoding or "utf-8").replace("\ufeff", "").rstrip("\0\x1a")
        if "\0" in text or text.startswith(("{\\rtf", "%PDF")):
            raise ValueError
    except ValueError:
        raise ModelError(
            "is not plain text, but perhaps rich text, a Word file or a picture; save it as UTF-8"
        ) from None
    if encoding and not (declared or encoding in _UNICODE or text.isascii()):
        warn_of_model(
            f"the file is not UTF-8 and was read as {encoding}; "
            "if names look wrong, save it as UTF-8"
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes, declared: str | None) -> str | None:
    # Plain letters in UTF-16 are valid UTF-8 too, with zero bytes between them.
    if not declared and b"\0" not in data:
        with suppress(UnicodeDecodeError):
            data.decode()
            return "utf-8"
    import chardet

    return chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=[*_UNICODE, *([declared] if declared else _CODE_PAGES)],
        compat_names=False,
    )["encoding"]


def encode_like(text: str, old: bytes) -> bytes:
    """In UTF-8 unless its first line says otherwise, with the line ends and mark that it had."""
    text = text.replace("\n", "\r\n") if b"\r\n" in old else text
    encoding = _declared(text.encode("utf-8", "replace"))
    try:
        data = text.encode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        raise ModelError(
            f"the text cannot be saved in {encoding or 'UTF-8'}; remove the odd letters, or the "
            "coding on its first line"
        ) from None
    return codecs.BOM_UTF8 + data if old.startswith(codecs.BOM_UTF8) and not encoding else data


def _declared(data: bytes) -> str | None:
    return line[1].decode() if (line := _CODING_LINE.match(data)) else None


def without_xml_declaration(text: str) -> str:
    """The text is decoded already, so the encoding that it declares no longer holds."""
    return re.sub(r"^\s*<\?xml[^>]*>", "", text)
