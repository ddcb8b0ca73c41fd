"""Bytes as text, however they were saved."""

import codecs
import locale
import re

from mrt._support.notices import warn_of_model
from mrt.errors import ModelError

# A few lines, which is enough to count zero bytes in.
_HEAD_BYTES = 400
# In Shift-JIS (cp932), kana and common kanji start with bytes that others use for punctuation.
_TWO_JAPANESE_CHARACTERS = rb"(?:[\x81-\x9f][\x40-\xfc]){2}"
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


def encode_like(text: str, old: bytes) -> bytes:
    """In UTF-8 unless its first line says otherwise, with the line ends and mark that it had."""
    text = text.replace("\n", "\r\n") if b"\r\n" in old else text
    encoding = _declared_encoding(text.encode("utf-8", "replace"))
    try:
        data = text.encode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        raise ModelError(
            f"the text cannot be saved in {encoding or 'UTF-8'}; remove the odd letters, or the "
            "coding on its first line"
        ) from None
    return codecs.BOM_UTF8 + data if old.startswith(codecs.BOM_UTF8) and not encoding else data


def _declared_encoding(data: bytes) -> str | None:
    """The one that a comment on the first line names."""
    if declared := re.match(rb"#[^\n]{0,40}coding[:=] *([-\w]{1,30})", data):
        name = declared[1].decode()
        if re.fullmatch(r"(?i)(cp|windows|iso|latin|utf|mac|koi|shift|euc|gb|big)[-\w]*", name):
            return name
    return None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if declared := _declared_encoding(data):
        return declared
    head = data.rstrip(b"\0")[:_HEAD_BYTES]
    # In Latin text half of the bytes are zero in UTF-16, and three quarters in UTF-32.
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
    """Accents stand among Latin letters, Greek mostly alone, and Cyrillic in whole words.

    Of 30 short model files in these five code pages, charset-normalizer 3.5 reads 15 to 24 rightly,
    by its settings, and chardet 7 reads 13 to 22. Neither reads more than 2 of the 6 in Greek,
    whose lone letters are common here as parameters. These rules read 24: all but those in cp1250.
    """
    letters = re.findall(rb"[\xc0-\xd6\xd8-\xdf\xe1-\xf6\xf8-\xff]", data)
    accents = re.findall(rb"(?<=[a-z])[\xc0-\xff]|[\xc0-\xff](?=[a-z])", data)
    # The Russian а, о and я make a fifth of its letters. In Greek these bytes are rare.
    cyrillic = len(re.findall(rb"[\xe0\xee\xff]", data)) > len(letters) / 8
    others = ["cp1251", "cp1253"] if cyrillic else ["cp1253", "cp1251"]
    pages = others if len(letters) > 2 * len(accents) else ["cp1252", "cp1250"]
    if re.search(_TWO_JAPANESE_CHARACTERS, data):
        pages.insert(0, "cp932")
    own = locale.getencoding().lower()
    return [own, *pages] if own.startswith("cp") and own != "cp1252" else pages


def without_xml_declaration(text: str) -> str:
    """The text is decoded already, so the encoding that it declares no longer holds."""
    return re.sub(r"^\s*<\?xml[^>]*>", "", text)
