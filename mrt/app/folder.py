"""The only part of the page's server that touches the user's files."""

import hashlib
import re
import threading
from pathlib import Path
from typing import Any

from mrt._support.decoding import decode, encode_like
from mrt._support.disk import read_bytes, write_whole
from mrt._support.notices import held_back
from mrt._support.problems import brief
from mrt.errors import ModelWarning, MrtError

# No folder, drive or hidden file, and nothing that Windows forbids or takes for a device.
_PLAIN_NAME = re.compile(
    r'(?i)(?!(con|prn|aux|nul|com\d|lpt\d)\s*\.)[^.\s](?<![\\/:*?"<>|\x00-\x1f])'
    r'[^\\/:*?"<>|\x00-\x1f\ud800-\udfff]{0,150}\.toml'
)


class ChangedOnDisk(MrtError):
    """The file is not the one that the page last saw."""


class Folder:
    """A file is read or replaced only if it was opened from the command line, or made here.

    A *stamp* is a digest of a file's bytes, and None where there is no file.
    """

    def __init__(self, path: Path, opened: str | None = None) -> None:
        self.path, self.names = path, {opened} if opened else set()
        self._lock = threading.Lock()

    def read(self, name: str) -> dict[str, Any]:
        data = self._bytes(name)
        with held_back(ModelWarning) as doubts:
            text = None if data is None else decode(data)
        return {"stamp": _stamp(data), "text": text, "doubts": doubts}

    def stamp(self, name: str) -> str | None:
        return _stamp(self._bytes(name))

    def save(self, name: str, text: str, seen: str | None) -> str | None:
        """`seen` is the stamp of what the text is to replace. It gives the new stamp."""
        with self._lock:
            if name in self.names:
                if (old := self._bytes(name)) is not None and _stamp(old) != seen:
                    raise ChangedOnDisk(f"{name} has other contents on disk, and was left as it is")
                write_whole(self.path / name, data := encode_like(text, old or b""))
            elif _PLAIN_NAME.fullmatch(name):
                write_whole(self.path / name, data := encode_like(text, b""), overwrite=False)
                self.names.add(name)
            else:
                raise MrtError(
                    f"{brief(name)} cannot be used; give a plain name that ends in .toml, with no "
                    "folder"
                )
        return _stamp(data)

    def _bytes(self, name: str) -> bytes | None:
        if name not in self.names:
            raise MrtError(f"{brief(name)} was not opened here; open it with mrt open")
        return read_bytes(path) if (path := self.path / name).exists() else None


def _stamp(data: bytes | None) -> str | None:
    return None if data is None else hashlib.sha256(data).hexdigest()
