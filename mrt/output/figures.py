"""A matplotlib figure as a file: the same bytes each time, and no lasting change to `rcParams`."""

import hashlib
import io
import re
import threading
from contextlib import nullcontext
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mrt.errors import MrtError

#: TrueType, since journals refuse matplotlib's usual Type 3 fonts.
_FONT_SETTINGS: dict[str, dict[Any, Any]] = {
    "pdf": {"pdf.fonttype": 42},
    "eps": {"ps.fonttype": 42},
}
# Sharp in print at the figure's own size.
_DOTS_PER_INCH = 200
# What journals ask of line art.
_TIFF_DOTS_PER_INCH = 600
# Some 320 MB while it is drawn, and about what Pillow opens without a warning.
_MOST_PIXELS = 80e6
_EPS_DATE = re.compile(rb"%%CreationDate: .*\n")
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_RANDOM_ID = re.compile(
    rb'(?:(?<=id=")|(?<=href="#)|(?<=url\(#))(?:[hmp]|C\w+_|image)[0-9a-f]{10}\b'
)
#: matplotlib has one parser of mathematics for all threads.
drawing_lock = threading.RLock()


class NotebookFigure(Figure):
    """It shows itself in a notebook without pyplot."""

    #: Dots per inch of its files, if they were chosen, and whether it has no colour.
    resolution: float | None = None
    is_grey = False

    def render(self, format: str) -> bytes:
        """The bytes of a "png", "svg", "pdf", "eps" or "tiff" file."""
        if format in ("tif", "tiff"):
            return self._tiff(self.resolution or _TIFF_DOTS_PER_INCH)
        saved = self._saved(format, self.resolution or _DOTS_PER_INCH)
        if format == "eps":
            return _EPS_DATE.sub(b"", saved, count=1)
        return _with_numbered_ids(saved) if format == "svg" else saved

    def _saved(self, format: str, dpi: float) -> bytes:
        if format == "png" and self.get_size_inches().prod() * dpi**2 > _MOST_PIXELS:
            raise MrtError(
                f"at {dpi:g} dpi the plot has over {_MOST_PIXELS:,.0f} pixels; choose a smaller "
                "size or dpi, or pdf or eps"
            )
        out = io.BytesIO()
        # Only rcParams can choose the kind of font. Other formats leave them untouched.
        fonts = _FONT_SETTINGS.get(format)
        with drawing_lock, matplotlib.rc_context(fonts) if fonts else nullcontext():
            self.savefig(out, format=format, dpi=dpi, metadata=_UNDATED.get(format))
        return out.getvalue()

    def _tiff(self, dpi: float) -> bytes:
        """Compressed and with no alpha channel, as journals want it and matplotlib's is not."""
        from PIL import Image

        out = io.BytesIO()
        with Image.open(io.BytesIO(self._saved("png", dpi))) as drawn:
            flat = Image.alpha_composite(Image.new("RGBA", drawn.size, "white"), drawn)
        flat = flat.convert("L" if self.is_grey else "RGB")
        flat.save(out, "tiff", compression="tiff_lzw", dpi=(dpi, dpi))
        return out.getvalue()

    def _repr_png_(self) -> bytes:
        return self.render("png")


def _with_numbered_ids(svg: bytes) -> bytes:
    """matplotlib's are random. The digest keeps those of two figures on one page apart."""
    digest = hashlib.sha256(_RANDOM_ID.sub(b"", svg)).hexdigest()[:10].encode()
    numbers = {name: number for number, name in enumerate(dict.fromkeys(_RANDOM_ID.findall(svg)))}
    return _RANDOM_ID.sub(lambda found: b"f%s-%d" % (digest, numbers[found[0]]), svg)
