"""A matplotlib figure as a file: the same bytes each time, and no change to `rcParams`."""

import hashlib
import io
import pickle
import re
import threading
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure

from mrt.errors import MrtError
from mrt.output.own_process import ProgramFailed, run_python

#: TrueType, since journals refuse matplotlib's usual Type 3 fonts.
PDF_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42}
# Sharp in print at the figure's own size.
_DOTS_PER_INCH = 200
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_RANDOM_ID = re.compile(
    rb'(?:(?<=id=")|(?<=href="#)|(?<=url\(#))(?:[hmp]|C\w+_|image)[0-9a-f]{10}\b'
)
_PDF_PROGRAM = """
import pickle, matplotlib
from matplotlib.font_manager import fontManager
settings, fontManager.ttflist, figure = pickle.load(sys.stdin.buffer)
matplotlib.rcParams.update(settings)
sys.stdout.buffer.write(figure.render("pdf"))
"""
#: matplotlib has one parser of mathematics for all threads.
drawing_lock = threading.RLock()


class NotebookFigure(Figure):
    """It shows itself in a notebook without pyplot."""

    def render(self, format: str) -> bytes:
        """The bytes of a "png", "svg" or "pdf" file."""
        if format == "pdf" and any(matplotlib.rcParams[k] != v for k, v in PDF_SETTINGS.items()):
            return self._pdf_from_own_process()
        out = io.BytesIO()
        with drawing_lock:
            self.savefig(out, format=format, dpi=_DOTS_PER_INCH, metadata=_UNDATED.get(format))
        return _with_numbered_ids(out.getvalue()) if format == "svg" else out.getvalue()

    def _pdf_from_own_process(self) -> bytes:
        """Only `rcParams` can choose the kind of font, and they belong to the whole process."""
        rc = matplotlib.rcParams
        settings = {key: rc[key] for key in rc if key != "backend"} | PDF_SETTINGS
        with drawing_lock:
            given = pickle.dumps((settings, font_manager.fontManager.ttflist, self))
        try:
            return run_python(_PDF_PROGRAM, given)
        except ProgramFailed as reason:
            raise MrtError(f"the plot could not be made a PDF ({reason}); try svg or png") from None

    def _repr_png_(self) -> bytes:
        return self.render("png")


def _with_numbered_ids(svg: bytes) -> bytes:
    """matplotlib's are random. The digest keeps those of two figures on one page apart."""
    digest = hashlib.sha256(_RANDOM_ID.sub(b"", svg)).hexdigest()[:10].encode()
    numbers = {name: number for number, name in enumerate(dict.fromkeys(_RANDOM_ID.findall(svg)))}
    return _RANDOM_ID.sub(lambda found: b"f%s-%d" % (digest, numbers[found[0]]), svg)
